//! Keel's storage engine: a transactional store of many B+trees, on an array of disks.
//!
//! The layers, each of which uses only those before it: [`io`], [`array`], `log`, `pool`, `btree`, `lock`,
//! `txn`, `recovery`, and [`Database`] on top. docs/architecture.md is the tour.
//!
//! Times are microseconds since 1970, UTC.

pub mod array;
mod background;
mod backup;
mod btree;
mod check;
mod codec;
mod database;
mod error;
mod halt;
mod history;
mod ids;
pub mod io;
mod lock;
mod log;
mod options;
mod page;
mod pool;
mod recovery;
mod row;
mod signal;
mod slots;
mod tree;
mod txn;

pub use backup::{Backup, Restore};
pub use check::{CheckReport, Problem};
pub use database::{Database, Estimate, Positions, Stats};
pub use error::{Error, Result};
pub use history::{Decoder, Event, EventKind, FieldChange, History, Logged};
pub use ids::{Lsn, PageId, TableId, TxnId};
pub use lock::{Client, Deadlock, DeadlockParty, LockInfo, LockMode, Party, Resource, Wait};
pub use log::{Action, LogChunk, LogFormat, Mark, MarkKind};
pub use options::{Options, Site};
pub use page::{PAGE_BYTES, Page};
pub use recovery::{
    Cause, CheckpointInfo, InDoubt, Loser, PageSource, Peek, Phase, Progress, RecoveryReport, Replay,
};
pub use row::{Field, Fields, Large, MAX_KEY_BYTES, RowBuf};
pub use tree::{Tree, TreeInfo, TreeKind, TreeRef};
pub use txn::{
    CommitGate, Cursor, Direction, Isolation, Locked, Savepoint, TableActivity, Transaction, TransactionInfo,
    TxnState, TxnStatus, View,
};
