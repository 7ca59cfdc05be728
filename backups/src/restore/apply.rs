//! Carries out a plan: loads the pages, replays the log, and perhaps claims a new timeline.

use std::path::Path;

use keel_storage::{Database, Error, Lsn, Options, PAGE_BYTES, Page, PageId, Replay, Restore, Result};
use parking_lot::Mutex;

use super::plan::Plan;
use crate::archive::ArchiveState;
use crate::repository::{Repository, Timeline};
use crate::work::{Meter, Progress, in_parallel, workers};

/// Fills `restore` up to the plan's end. The database cannot be started until the replay is finished.
pub fn replay_plan(plan: &Plan, restore: Restore, options: Options, progress: Progress) -> Result<Replay> {
    let (repository, newest) = (&plan.lineage.repository, plan.backup());
    let page_bytes: u64 = plan.chain.iter().map(|backup| backup.pages() * PAGE_BYTES as u64).sum();
    let meter = Meter::new(progress, page_bytes + (plan.stop.0 - newest.log_start.0));
    let loaded = Mutex::new(PageSet::default());
    for backup in &plan.chain {
        in_parallel(&*repository.io, workers(), &backup.parts, |part| {
            repository.read_part(&backup.id, part, |pages| {
                let wanted = loaded.lock().move_new_to_front(pages);
                restore.load(&mut pages[..wanted])?;
                meter.advance((pages.len() * PAGE_BYTES) as u64)
            })
        })?;
    }
    let mut replay = restore.finish(&newest.restart_state, options)?;
    replay.set_archive_hold(plan.archive_end.min(plan.stop));
    let mut log = plan.lineage.read(replay.position(), plan.stop);
    while let Some(chunk) = log.next_chunk()? {
        // The last chunk is applied at once, so that the replay can tell its last commit.
        if chunk.next < plan.stop { replay.feed_lazily(&chunk) } else { replay.feed(&chunk) }?;
        meter.advance(chunk.next.0 - chunk.start.0)?;
    }
    Ok(replay)
}

/// Makes the replayed database the repository's owner, on a new timeline. From the claim on, the former owner
/// can add nothing.
pub fn take_over(replay: Replay, home: &Path, plan: &Plan) -> Result<Database> {
    let (repository, from) = (&plan.lineage.repository, plan.archive_end.min(replay.position()));
    if repository.timeline_numbers()?.last().is_some_and(|newest| *newest > plan.newest_timeline) {
        let address = repository.address();
        return Err(Error::Busy(format!("another database took over {address} while this restore ran")));
    }
    let timeline = claim(repository, home, plan.timeline(), from)?;
    replay.finish(Some(timeline), Some(from)).map_err(|error| {
        let message =
            format!("{error}\nTimeline {timeline} is claimed, so the original can no longer archive.");
        Error::refused(message, "run the restore again")
    })
}

/// Log from `from` on is the new timeline's to archive, even where the old database wrote it.
pub(crate) fn claim(repository: &Repository, home: &Path, parent: u32, from: Lsn) -> Result<u32> {
    let inventory = repository.inventory()?;
    let number = inventory.timelines.last().map_or(parent, |newest| newest.number).saturating_add(1);
    let (created_at, shown) = (repository.io.now_micros(), home.to_string_lossy().into_owned());
    let mut state = ArchiveState::new(repository, home, number, from);
    let backups = inventory.backups_in(&inventory.lineage(parent)?);
    state.last_backup_at = backups.iter().rfind(|backup| backup.end <= from).map(|backup| backup.finished_at);
    repository.claim(&Timeline { number, parent: Some(parent), from, created_at, home: shown })?;
    state.save(&*repository.io, home)?;
    Ok(number)
}

/// The pages for which a newer backup has supplied the image.
#[derive(Default)]
struct PageSet(Vec<u64>);

impl PageSet {
    /// Adds the pages, and returns how many were new. Those keep their order.
    fn move_new_to_front(&mut self, pages: &mut [Page]) -> usize {
        let mut count = 0;
        for index in 0..pages.len() {
            if self.insert(pages[index].id()) {
                pages.swap(count, index);
                count += 1;
            }
        }
        count
    }

    fn insert(&mut self, id: PageId) -> bool {
        let (word, bit) = (id.0 as usize / 64, 1 << (id.0 % 64));
        if word >= self.0.len() {
            self.0.resize(word + 1, 0);
        }
        let is_new = self.0[word] & bit == 0;
        self.0[word] |= bit;
        is_new
    }
}
