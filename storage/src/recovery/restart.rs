//! The restart pointer: where recovery begins, and what was true there. The array replaces it atomically.

use serde::{Deserialize, Serialize};

use crate::array::Array;
use crate::error::{Error, Result};
use crate::ids::Lsn;
use crate::log::{FORMAT_VERSION, LogFormat};
use crate::txn::SavedTable;

pub const DOCUMENT: &str = "checkpoint";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Condition {
    /// Every page is on disk, and nothing was written to the log after `durable`.
    Clean,
    Running,
    /// The log comes from another database: a restore that has not finished, or a standby.
    Replaying,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RestartPoint {
    pub version: u8,
    pub log: LogFormat,
    pub timeline: u32,
    pub condition: Condition,
    pub time: i64,
    /// `transactions` is true as of here.
    pub lsn: Lsn,
    /// Every change before this is on disk.
    pub redo: Lsn,
    /// A log that ends before this has lost something.
    pub durable: Lsn,
    pub purged: Lsn,
    pub archive_hold: Option<Lsn>,
    /// Restored pages hold changes up to here, so replay may not stop sooner.
    pub consistent: Lsn,
    pub transactions: SavedTable,
}

impl RestartPoint {
    pub fn load(array: &Array) -> Result<RestartPoint> {
        RestartPoint::from_document(array.load_document(DOCUMENT)?)
    }

    pub fn from_document(document: Option<Vec<u8>>) -> Result<RestartPoint> {
        RestartPoint::decode(&document.ok_or_else(|| {
            Error::damaged(
                "the database has no restart pointer: it was lost, or the init or restore that made it did not finish",
                "Restore from a backup into an empty directory: keel restore",
            )
        })?)
    }

    pub fn decode(bytes: &[u8]) -> Result<RestartPoint> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u64,
        }
        let unreadable = |why: &dyn std::fmt::Display| {
            Error::damaged(
                format!("the restart pointer is unreadable: {why}"),
                "Restore from a backup: keel restore",
            )
        };
        let Versioned { version } = serde_json::from_slice(bytes).map_err(|error| unreadable(&error))?;
        if version > FORMAT_VERSION.into() {
            let message =
                format!("the log has format version {version}, and this Keel reads up to {FORMAT_VERSION}");
            return Err(Error::refused(message, "Nothing was changed. Use a newer Keel."));
        }
        let point: RestartPoint = serde_json::from_slice(bytes).map_err(|error| unreadable(&error))?;
        let positions = [point.lsn, point.redo, point.durable, point.purged];
        let sound = point.log.is_sound()
            && positions.iter().all(|lsn| (point.log.segment_bytes..1 << 56).contains(&lsn.0));
        if sound { Ok(point) } else { Err(unreadable(&"its positions are out of range")) }
    }

    pub fn encode(&self) -> Vec<u8> {
        serde_json::to_vec(self).expect("plain data serializes")
    }

    pub fn save(&self, array: &Array) -> Result<()> {
        array.save_document(DOCUMENT, &self.encode())
    }

    /// The first record that a restart from here may read.
    pub fn oldest_needed(&self) -> Lsn {
        self.transactions.open.iter().map(|txn| txn.first).fold(self.redo.min(self.purged), Lsn::min)
    }
}
