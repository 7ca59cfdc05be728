//! A blocking client for the simple-query part of the PostgreSQL protocol.
//!
//! A shell needs what drivers hide: rows as they arrive and as the server spells them, command tags, and
//! the transaction's state. A command needs the server's last error for its exit code, and the `postgres`
//! crate drops that error when the socket closes right behind it. So this works directly on
//! `postgres-protocol`, which has the codec and SCRAM.

mod connection;
mod endpoint;
mod error;
mod rows;
mod tls;
mod transport;

pub use connection::{Canceller, Column, Connection, Reply, TransactionStatus};
pub use endpoint::Endpoint;
pub use error::{ClientError, ServerMessage};
pub use rows::{Row, Rows};
