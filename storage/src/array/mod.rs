//! The disk array: pages, log files and small documents on one or more disks, any of which may lie or die.
//!
//! 1. No block is believed unless it matches the version map, so a wrong page is never returned and parity
//!    is never computed from one.
//! 2. The saved map and the journal's batches together describe exactly what the disks should hold.
//! 3. Nothing is acknowledged without a disk until the labels of the others say that it is out.
//! 4. Past the layout's tolerance every call fails, and nothing more is written.
//!
//! Locks are taken in the order of the fields of [`Array`]. `docs/disks.md` describes the files.

mod codec;
mod disk;
mod documents;
mod entry;
mod history;
mod journal;
mod layout;
mod log_files;
mod members;
mod membership;
mod open;
pub mod parity;
mod read;
mod rebuild;
mod replicated;
mod roster;
mod scrub;
mod shell_word;
mod status;
mod stripe;
mod survey;
mod twin;
mod vacancy;
mod versions;
mod write;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use parking_lot::{Mutex, RwLock};

pub use disk::ErrorCounts;
pub use history::{ScrubRecord, Upkeep};
pub use layout::Layout;
pub use open::{Access, ArraySpec, Consent, OpenReport};
pub use rebuild::RebuildProgress;
pub use replicated::Replicated;
pub use scrub::Scrub;
pub use shell_word::shell_word;
pub use status::{DiskState, DiskStatus, Health, Peek, RunState, StripeRun};

use crate::Result;

pub struct Array {
    /// One change of membership, or one step of a rebuild, at a time.
    administering: Mutex<()>,
    /// For the one name under which new log files are filled.
    drafting: Mutex<()>,
    growing: Mutex<()>,
    writer: Mutex<write::Writer>,
    /// Exclusive while blocks are written in place; shared by whoever needs whole stripes to hold still.
    stripe_lock: RwLock<()>,
    versions: versions::Versions,

    open_logs: Mutex<log_files::OpenLogs>,
    documents: documents::Documents,
    history: Mutex<history::History>,
    members: Arc<members::Members>,

    identity: u128,
    report: OpenReport,
    /// Of a read-only array: the journal's blocks, by column and stripe.
    overlay: BTreeMap<(usize, u64), Vec<u8>>,
    syncers: Arc<replicated::Syncers>,
    durable_log: AtomicU64,
    /// How many stripes every disk has room for.
    capacity: AtomicU64,
}

impl Array {
    pub fn identity(&self) -> u128 {
        self.identity
    }

    pub fn layout(&self) -> Layout {
        self.members.roster().layout
    }

    pub fn opened(&self) -> &OpenReport {
        &self.report
    }

    /// The reason why every call fails, once there is one.
    pub fn check(&self) -> Result<()> {
        self.members.check()
    }

    /// Replaces a document on every disk, atomically and durably. Its name must be fit for a file.
    pub fn save_document(&self, name: &str, bytes: &[u8]) -> Result<()> {
        self.documents.save(name, bytes)
    }

    pub fn load_document(&self, name: &str) -> Result<Option<Vec<u8>>> {
        self.documents.load(name)
    }

    /// Lets go of the disks without writing. Later calls fail with `Error::Closed`.
    pub fn close(&self) {
        self.members.halt(crate::Error::Closed);
        // Whoever is in the middle of a write finishes before another process can have the disks.
        let _quiet = (self.writer.lock(), self.stripe_lock.write());
        self.members.close();
    }
}

impl Drop for Array {
    fn drop(&mut self) {
        self.members.close();
    }
}
