//! Where a database is, and how the engine is tuned.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use crate::io::Io;

#[derive(Clone)]
pub struct Site {
    pub io: Arc<dyn Io>,
    /// The database directory.
    pub home: PathBuf,
    pub disks: Vec<PathBuf>,
}

#[derive(Clone, Debug)]
pub struct Options {
    pub buffer_pool_bytes: u64,
    pub checkpoint_interval: Duration,
    /// The background writer keeps restart's redo within about this much log.
    pub redo_distance_bytes: u64,
    /// Snapshots that hold back more log than this fail.
    pub snapshot_log_bytes: u64,
    /// Row locks on one table at which a transaction tries to lock the table instead.
    pub lock_escalation: usize,
    /// False: no threads, and the caller drives `Database::step`.
    pub background: bool,
    /// Used only to create a database. A power of two from 64 KiB; a tree's schema must fit half of it.
    pub segment_bytes: u64,
    /// Sabotage, to prove that the crash tests notice: rollbacks log no compensation records.
    #[doc(hidden)]
    pub skip_compensation: bool,
}

impl Default for Options {
    fn default() -> Options {
        Options {
            buffer_pool_bytes: 256 << 20,
            checkpoint_interval: Duration::from_secs(60),
            redo_distance_bytes: 128 << 20,
            snapshot_log_bytes: 16 << 30,
            lock_escalation: 100_000,
            background: true,
            segment_bytes: 8 << 20,
            skip_compensation: false,
        }
    }
}
