//! Keel's console and shell. Both are ordinary clients of the server's socket, so this crate uses no
//! other part of Keel, and works against PostgreSQL too.

pub mod client;
pub mod console;
mod host;
pub mod shell;
mod text;

pub use host::{Audit, Demo, Host};
