//! Restores: finds the point that was asked for, plans the way there, and builds the database.

mod apply;
mod destination;
mod plan;
mod surviving_log;
mod target;

pub(crate) use apply::claim;
pub use apply::{replay_plan, take_over};
pub use destination::{Destination, UNFINISHED_RESTORE};
pub use plan::{Plan, Request};
pub use target::Target;
