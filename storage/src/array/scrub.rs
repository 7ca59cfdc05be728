//! Reads every block of every disk in small steps, and repairs what it can.

use std::collections::BTreeSet;
use std::path::PathBuf;

use super::Array;
use super::history::ScrubRecord;
use super::layout::offset_of;
use super::stripe::{Plan, RUN_STRIPES};
use crate::io::{File, OpenMode};
use crate::{PageId, Result};

/// The cache is dropped this far ahead, so that it is the disk that answers and read-ahead still works.
const EVICT_STRIPES: u64 = 128 * RUN_STRIPES;

/// A scrub under way. On a read-only array it only counts: `repaired` is what could be repaired.
#[derive(Clone, Debug, Default)]
pub struct Scrub {
    pub done_stripes: u64,
    pub total_stripes: u64,
    pub bytes_read: u64,
    /// Bad copies of pages, parity, labels, documents, journal batches and the version map.
    pub repaired: u64,
    /// Pages of which no disk has a good copy.
    pub lost_pages: BTreeSet<PageId>,
    /// Documents of which no disk has a good copy.
    pub lost_documents: Vec<String>,
    /// The disks that had bad pages or parity.
    pub bad_disks: BTreeSet<PathBuf>,
    started_micros: Option<i64>,
    count_only: bool,
}

impl Scrub {
    /// A pass over pages and parity that repairs nothing, even on an array that could be written.
    pub fn counting_only() -> Scrub {
        Scrub { count_only: true, ..Scrub::default() }
    }
}

impl Array {
    /// Takes the scrub a little further. False when it is complete. The log's content is not the array's to verify.
    pub fn scrub_step(&self, scrub: &mut Scrub) -> Result<bool> {
        self.members.check()?;
        let holds_back = scrub.count_only && self.members.writable;
        if scrub.started_micros.is_none() {
            (scrub.started_micros, scrub.total_stripes) =
                (Some(self.members.io.now_micros()), self.versions.stripes());
            return if holds_back { Ok(true) } else { self.scrub_metadata(scrub).map(|()| true) };
        }
        let run = scrub.done_stripes..scrub.total_stripes.min(scrub.done_stripes + RUN_STRIPES);
        if run.is_empty() {
            if self.members.writable && !holds_back {
                self.members
                    .together(&self.members.active(), "sync the version map", |disk| disk.versions.sync())?;
                self.sync()?;
            }
            return Ok(false);
        }
        if run.start.is_multiple_of(EVICT_STRIPES) {
            for disk in self.members.current() {
                disk.data.evict(offset_of(run.start), offset_of(EVICT_STRIPES));
            }
        }
        let plan = Plan { recompute_parity: true, count_only: holds_back, ..Plan::default() };
        if !holds_back {
            scrub.repaired += self.verify_versions(run.clone())?;
        }
        let findings = self.mend(run.clone(), plan, |_| {})?;
        if !holds_back {
            self.settle(&findings.unsettled)?;
        }
        scrub.bad_disks.extend(findings.bad_disks);
        scrub.done_stripes = run.end;
        scrub.bytes_read += findings.bytes_read;
        scrub.repaired += findings.repaired + findings.unsettled.len() as u64;
        scrub.lost_pages.extend(findings.lost);
        Ok(true)
    }

    fn evict_cached_metadata(&self) -> Result<()> {
        let (io, names) = (&*self.members.io, self.log_files()?);
        for disk in self.members.current() {
            disk.journal.iter().chain([&disk.versions]).for_each(|file| file.evict(0, 0));
            // A file that cannot be opened is for the reading to find.
            let logs = names.iter().filter_map(|name| io.open(&disk.log_path(name), OpenMode::Read).ok());
            logs.for_each(|file| file.evict(0, 0));
        }
        Ok(())
    }

    fn scrub_metadata(&self, scrub: &mut Scrub) -> Result<()> {
        self.probe()?;
        self.evict_cached_metadata()?;

        let (repaired, lost) = self.documents.scrub()?;
        (scrub.repaired, scrub.lost_documents) = (repaired + self.members.scrub_labels()?, lost);
        let mut writer = self.writer.lock();
        let (batches, repaired) = writer.journal.recover()?;
        scrub.repaired += repaired;
        // What is in memory replaces a journal or a root that has no good copy.
        let intact: u64 = batches.iter().map(|batch| batch.stored_bytes()).sum();
        let is_journal_lost = writer.journal.end.is_some_and(|end| intact < end);
        let own = [super::versions::ROOT, super::history::HISTORY];
        let lost_own =
            scrub.lost_documents.extract_if(.., |name| own.contains(&name.as_str())).count() as u64;
        scrub.repaired += lost_own + u64::from(is_journal_lost);
        if self.members.writable && (is_journal_lost || lost_own > 0) {
            self.retire(&mut writer.journal)?;
        }
        Ok(())
    }

    /// Remembers a complete scrub, with its totals after the caller's own repairs.
    pub fn record_scrub(&self, scrub: &Scrub, repaired: u64, unrepairable: u64) -> Result<()> {
        let (now, mut history) = (self.members.io.now_micros(), self.history.lock());
        let started = scrub.started_micros.unwrap_or(now);
        let record = &mut history.record;
        record.last_scrub = Some(ScrubRecord {
            started,
            finished: now,
            bytes_read: scrub.bytes_read,
            repaired,
            unrepairable,
        });
        record.map_rebuilt_at =
            record.map_rebuilt_at.filter(|&at| at >= started || repaired + unrepairable > 0);
        drop(history);
        self.save_history()
    }
}
