//! What the array remembers of its own upkeep across restarts: error counts, the last scrub, rebuild speed.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::sync::atomic::Ordering::Relaxed;

use serde::{Deserialize, Serialize};

use super::Array;
use super::codec::to_json;
use super::disk::ErrorCounts;
use super::documents::Documents;
use super::members::Members;
use super::roster::MemberId;
use crate::{Error, PageId, Result};

pub(super) const HISTORY: &str = "upkeep";
const DAMAGED_PAGES_KEPT: usize = 200;

/// Times are microseconds since 1970.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ScrubRecord {
    pub started: i64,
    pub finished: i64,
    pub bytes_read: u64,
    pub repaired: u64,
    pub unrepairable: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Upkeep {
    pub created: i64,
    pub last_scrub: Option<ScrubRecord>,
    /// Measured in the latest full rebuild.
    pub rebuild_bytes_per_second: Option<u64>,
    /// When part of the version map was rebuilt by a scan, which cannot vouch for freshness.
    pub map_rebuilt_at: Option<i64>,
    /// Some of the pages that were found without a good copy and have not been written since.
    pub damaged_pages: BTreeSet<PageId>,
    pub(super) errors: BTreeMap<MemberId, ErrorCounts>,
}

pub(super) struct History {
    pub record: Upkeep,
    saved: Option<Upkeep>,
}

/// The record is only statistics, so one that is damaged starts afresh.
pub(super) fn decode(loaded: Result<Option<Vec<u8>>>) -> Result<Option<Upkeep>> {
    match loaded {
        Err(Error::Damaged { .. }) => Ok(None),
        loaded => Ok(loaded?.and_then(|bytes| serde_json::from_slice(&bytes).ok())),
    }
}

impl History {
    pub fn load(members: &Members, documents: &Documents) -> Result<History> {
        let saved = decode(documents.load(HISTORY))?;
        let record =
            saved.clone().unwrap_or_else(|| Upkeep { created: members.io.now_micros(), ..Upkeep::default() });
        for (id, seat) in members.seats.lock().iter() {
            let (before, mut now) =
                (record.errors.get(id).copied().unwrap_or_default(), seat.counters.errors.lock());
            now.read_errors += before.read_errors;
            now.write_errors += before.write_errors;
            now.checksum_errors += before.checksum_errors;
            now.repaired += before.repaired;
        }
        Ok(History { record, saved })
    }

    pub fn note_examined(&mut self, pages: RangeInclusive<PageId>, lost: &[PageId]) {
        self.record.damaged_pages.retain(|page| !pages.contains(page));
        let room = DAMAGED_PAGES_KEPT.saturating_sub(self.record.damaged_pages.len());
        self.record.damaged_pages.extend(lost.iter().take(room));
    }

    pub fn note_mended(&mut self, pages: impl Iterator<Item = PageId>) {
        if !self.record.damaged_pages.is_empty() {
            pages.for_each(|page| _ = self.record.damaged_pages.remove(&page));
        }
    }
}

impl Array {
    pub fn upkeep(&self) -> Upkeep {
        let (roster, seats) = (self.members.roster(), self.members.seats.lock().clone());
        let record = &mut self.history.lock().record;
        let members = seats.iter().filter(|(id, _)| roster.member(**id).is_some());
        record.errors = members.map(|(id, seat)| (*id, *seat.counters.errors.lock())).collect();
        if self.versions.was_scanned.swap(false, Relaxed) {
            record.map_rebuilt_at = Some(self.members.io.now_micros());
        }
        record.clone()
    }

    /// Does nothing if nothing has changed, or if the disk is too full for it.
    pub(super) fn save_history(&self) -> Result<()> {
        let record = self.upkeep();
        if self.history.lock().saved.as_ref() != Some(&record) {
            match self.documents.save(HISTORY, &to_json(&record)) {
                Ok(()) => self.history.lock().saved = Some(record),
                Err(Error::NoSpace(_)) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}
