//! A standby: a restore that never finishes, until it is promoted.

use std::path::Path;

use keel_storage::{Database, Error, LogChunk, Lsn, Replay, Result};

use crate::archive::{ArchiveState, Setup};
use crate::repository::{Head, Repository};
use crate::restore::{Plan, claim};
use crate::work::Progress;

pub struct Follower {
    setup: Setup,
    repository: Repository,
    replay: Replay,
    /// Its `archived` is how far the archive and this standby both have the log.
    state: ArchiveState,
    /// The heads as last seen, once all that they vouch for is applied.
    seen: Vec<Head>,
    archive_end: Lsn,
}

impl Follower {
    /// Closes a freshly replayed plan so that `resume` can go on from it.
    pub fn settle(plan: &Plan, replay: Replay, home: &Path) -> Result<()> {
        let repository = &plan.lineage.repository;
        replay.close()?;
        ArchiveState::new(repository, home, plan.timeline(), plan.stop).save(&*repository.io, home)
    }

    pub fn resume(setup: Setup, mut replay: Replay) -> Result<Follower> {
        let repository = setup.location.open()?;
        setup.location.check_owner(&repository, replay.array().identity())?;
        let state = ArchiveState::load(&*setup.location.io, &setup.home)?;
        let mut state = state.filter(|state| state.is_for(&repository)).ok_or_else(|| {
            let message = format!("{} was not made from {}", setup.home.display(), repository.address());
            Error::refused(
                message,
                "give the standby's own repository, or make a new standby in an empty directory",
            )
        })?;
        // A promotion that was cut off after its claim.
        let timeline = repository.read_timeline(state.timeline)?;
        if !repository.heads()?.iter().any(|head| head.timeline == state.timeline) {
            state.timeline = timeline.parent.unwrap_or(state.timeline);
        }
        replay.set_archive_hold(state.archived);
        Ok(Follower { setup, repository, replay, archive_end: state.archived, state, seen: Vec::new() })
    }

    /// The log before this is durable here.
    pub fn position(&self) -> Lsn {
        self.replay.position()
    }

    pub fn timeline(&self) -> u32 {
        self.state.timeline
    }

    pub fn replay(&self) -> &Replay {
        &self.replay
    }

    /// Applies log that was streamed from the primary, durably.
    pub fn feed(&mut self, chunk: &LogChunk) -> Result<()> {
        self.replay.feed(chunk)
    }

    /// Takes the primary's word for how far it has archived, so that streaming never waits for the repository.
    pub fn note_archived(&mut self, archived: Lsn) -> Result<()> {
        self.remember(self.state.timeline, archived.min(self.position()).max(self.state.archived))?;
        self.replay.set_archive_hold(self.state.archived);
        Ok(())
    }

    /// Applies what is new in the archive. `progress` is told the position and the archive's end.
    pub fn catch_up(&mut self, progress: Progress) -> Result<()> {
        let heads = self.repository.heads()?;
        if heads != self.seen {
            self.read_archive(progress)?;
            self.seen = heads;
        }
        Ok(())
    }

    fn read_archive(&mut self, progress: Progress) -> Result<()> {
        let lineage = self.repository.log_inventory()?.current_lineage()?;
        if !lineage.includes(self.state.timeline, self.position()) {
            return Err(Error::refused(
                format!(
                    "another database took over on timeline {}, from before this standby's position {}",
                    lineage.timeline,
                    self.position()
                ),
                "make a new standby in an empty directory; this one holds commits that the successor lacks",
            ));
        }
        // The timeline is saved first: after a crash the log here must never be newer than the name for it.
        self.remember(lineage.timeline, self.state.archived)?;
        let mut log = lineage.read(self.position(), Lsn::MAX);
        while let Some(chunk) = log.next_chunk()? {
            self.replay.feed(&chunk)?;
            progress(chunk.next.0, lineage.end.0)?;
        }
        self.archive_end = lineage.end;
        self.remember(lineage.timeline, lineage.end)?;
        // What only this standby and the primary have, a promotion will need to archive.
        self.replay.set_archive_hold(lineage.end);
        Ok(())
    }

    fn remember(&mut self, timeline: u32, archived: Lsn) -> Result<()> {
        let state = ArchiveState { timeline, archived, ..self.state.clone() };
        if state != self.state {
            state.save(&*self.setup.location.io, &self.setup.home)?;
            self.state = state;
        }
        Ok(())
    }

    /// The first half of a promotion: applies the rest of the archive and claims a new timeline.
    /// If it fails, the standby can go on following.
    pub fn claim(&mut self, progress: Progress) -> Result<u32> {
        self.read_archive(progress)?;
        claim(&self.repository, &self.setup.home, self.state.timeline, self.archive_end)
    }

    /// The second half: opens for work on the timeline that `claim` gave.
    pub fn promote(self, timeline: u32) -> Result<Database> {
        self.replay.finish(Some(timeline), Some(self.archive_end))
    }

    pub fn close(self) -> Result<()> {
        self.replay.close()
    }
}
