//! Continuous archiving of a database's log.
//!
//! 1. The database keeps its log from the archive hold on. The hold passes only log that is in the repository.
//! 2. Before it writes, a database proves that the repository's log so far is its own (`join`).
//! 3. A file is published before the head that vouches for it, and the head before the state file.

mod archiver;
mod join;
mod own_log;
mod state;

pub use archiver::Archiver;
pub(crate) use own_log::agrees;
pub use state::{ArchiveState, Setup};
