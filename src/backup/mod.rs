//! What the backup commands and the server's backup statements share.

pub mod drill;
mod inherit;
pub mod listing;
mod locate;
pub mod progress;
pub mod rebuild;

pub use locate::{
    become_owner_of, key_is_given, location_of, open_as_owner, open_repository, page_source, prepare_new,
    setup,
};
