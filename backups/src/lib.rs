//! Keel's backups: repository, archive, restore and retention.
//!
//! Each module uses only those before it: `store` keeps named objects, `object` frames and seals them,
//! `repository` gives them meaning, and the jobs (`archive`, `backup`, `restore`, `verify`, `expire`,
//! `copy`, `repair`, `standby`) work on a repository. `docs/backups.md` has the format.

mod archive;
mod backup;
mod copy;
mod expire;
mod key;
mod object;
mod repair;
mod repository;
mod restore;
mod standby;
mod store;
pub mod time;
mod verify;
mod work;

pub use archive::{ArchiveState, Archiver, Setup};
pub use backup::{BackupOptions, BackupOutcome, back_up};
pub use copy::{Copied, copy};
pub use expire::{Expiry, Retention, expire};
pub use key::Secret;
pub use repair::Repairer;
pub use repository::{
    BackupKind, Drill, Inventory, Location, LogReader, Manifest, Repository, Unreadable, Window, WindowKind,
};
pub use restore::{Destination, Plan, Request, Target, UNFINISHED_RESTORE, replay_plan, take_over};
pub use standby::Follower;
pub use verify::{Problem, Verification, verify};
pub use work::Progress;

/// The file that makes a directory a database. Every backup includes it.
const SETTINGS_FILE: &str = "keel.toml";
