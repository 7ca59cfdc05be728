//! Brings a new or stale disk up to date in small steps, while the array is in use.
//!
//! First the stripes that it lacks, with their part of the version map; the labels record the progress, so
//! that a start resumes there. Then the log. Last, with writers held off, the documents and its promotion.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use super::Array;
use super::disk::Disk;
use super::layout::offset_of;
use super::roster::Standing;
use super::stripe::{Plan, RUN_STRIPES};
use crate::Result;
use crate::io::File;

/// Progress is recorded at every eighth of the way, within these bounds.
const MIN_STRIPES_PER_RECORD: u64 = RUN_STRIPES;
const MAX_STRIPES_PER_RECORD: u64 = 1 << 17;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RebuildProgress {
    pub path: PathBuf,
    /// How far through the disk it is.
    pub done_bytes: u64,
    pub total_bytes: u64,
    /// Pages and parity written to it since this process took it on.
    pub copied_bytes: u64,
}

pub(super) fn progress_of(disk: &Disk) -> RebuildProgress {
    let catchup = disk.catchup.lock();
    RebuildProgress {
        path: disk.path.clone(),
        done_bytes: offset_of(catchup.next_stripe.min(catchup.end_stripe)),
        total_bytes: offset_of(catchup.end_stripe),
        copied_bytes: catchup.copied_bytes,
    }
}

impl Array {
    /// Does a little of the next pending rebuild. `None` if there is none.
    pub fn rebuild_step(&self) -> Result<Option<RebuildProgress>> {
        let _administering = self.administering.lock();
        self.members.check_writable()?;
        let Some(disk) = self.members.active().iter().find(|disk| !disk.is_current()).cloned() else {
            return Ok(None);
        };
        let started = self.members.io.now_micros();
        let catchup = disk.catchup.lock();
        let (next, end) = (catchup.next_stripe, catchup.end_stripe);
        drop(catchup);
        if next < end {
            self.rebuild_stripes(&disk, next..end.min(next + RUN_STRIPES))?;
            disk.catchup.lock().busy_micros += (self.members.io.now_micros() - started).max(0) as u64;
        } else if !self.rebuild_log_file(&mut self.open_logs.lock(), &disk)? {
            self.promote(&disk)?;
        }
        Ok(Some(progress_of(&disk)))
    }

    fn rebuild_stripes(&self, disk: &Arc<Disk>, run: Range<u64>) -> Result<()> {
        let (geometry, from_epoch) = (self.members.geometry, disk.catchup.lock().from_epoch);
        let mut missed = Vec::new();
        for stripe in run.clone() {
            let entry = self.versions.get(stripe, geometry.position(stripe, disk.column))?;
            missed.extend(entry.written_since(from_epoch).then_some(stripe));
        }
        let (plan, mut copied_bytes) =
            (Plan { blank: (from_epoch == 0).then_some(disk), ..Plan::default() }, 0);
        for stripes in missed.chunk_by(|left, right| left + 1 == *right) {
            let findings = self.mend(stripes[0]..stripes[0] + stripes.len() as u64, plan, |_| {})?;
            self.settle(&findings.unsettled)?;
            copied_bytes += findings.bytes_written;
        }
        disk.data.evict(offset_of(run.start), offset_of(run.end - run.start));
        self.verify_versions(run.clone())?;
        let mut catchup = disk.catchup.lock();
        (catchup.next_stripe, catchup.copied_bytes) = (run.end, catchup.copied_bytes + copied_bytes);
        let interval = (catchup.end_stripe / 8).clamp(MIN_STRIPES_PER_RECORD, MAX_STRIPES_PER_RECORD);
        if run.end < catchup.end_stripe && run.end - catchup.saved_stripe < interval {
            return Ok(());
        }
        catchup.saved_stripe = run.end;
        drop(catchup);
        self.members.absorb(disk, "sync the pages", disk.data.sync().and_then(|()| disk.versions.sync()))?;
        self.members.change(None, |roster| {
            if !disk.is_released() {
                roster.set_standing(disk.id, Standing::Rebuilding { next_stripe: run.end });
            }
            Ok(())
        })
    }

    pub(super) fn verify_versions(&self, stripes: Range<u64>) -> Result<u64> {
        let _no_saves = self.writer.lock();
        self.versions.verify(stripes)
    }

    fn promote(&self, disk: &Arc<Disk>) -> Result<()> {
        self.sync_pages()?;
        // A log file that is being made would appear only on disks that may be about to leave.
        let no_drafts = self.drafting.lock();
        let mut writer = self.writer.lock();
        // An empty journal is the only kind that the disk can be said to have.
        self.retire(&mut writer.journal)?;
        let mut open_logs = self.open_logs.lock();
        while self.rebuild_log_file(&mut open_logs, disk)? {}
        if disk.is_released() {
            return Ok(());
        }
        self.documents.copy_to(disk, || {
            self.members.change(None, |roster| {
                if !disk.is_released() {
                    roster.set_standing(disk.id, Standing::Current);
                    if let Some(predecessor) = roster.partner(disk.id) {
                        roster.dismiss(predecessor.id);
                    }
                }
                Ok(())
            })
        })?;
        drop((open_logs, writer, no_drafts));
        let mut catchup = disk.catchup.lock();
        catchup.log_files.clear();
        let speed = (catchup.copied_bytes as u128 * 1_000_000).checked_div(catchup.busy_micros.into());
        if let Some(speed) = speed.filter(|&speed| speed > 0 && catchup.from_epoch == 0) {
            self.history.lock().record.rebuild_bytes_per_second = Some(speed as u64);
        }
        drop(catchup);
        self.save_history()
    }
}
