//! A standby: a restore that never finishes, until it is promoted.

use std::path::Path;

use keel_storage::{Database, Error, LogChunk, Lsn, Replay, Result};

use crate::archive::{ArchiveState, Archiver, Setup};
use crate::repository::{Head, Repository};
use crate::restore::{Plan, claim};
use crate::work::Progress;

pub struct Follower {
    setup: Setup,
    /// None until it has been reached.
    repository: Option<Repository>,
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

    /// For a standby whose repository is lost, or was made anew: it can only be promoted alone.
    pub fn resume_alone(setup: Setup, replay: Replay) -> Result<Follower> {
        let state =
            ArchiveState::load(&*setup.location.io, &setup.home)?.ok_or_else(|| not_made_from(&setup))?;
        Ok(Follower { setup, repository: None, replay, archive_end: state.archived, state, seen: Vec::new() })
    }

    /// An outage of its repository does not keep a standby from starting, since it may still stream.
    pub fn resume(setup: Setup, replay: Replay) -> Result<Follower> {
        let mut follower = Follower::resume_alone(setup, replay)?;
        follower.replay.set_archive_hold(follower.state.archived);
        let location = &follower.setup.location;
        let is_away = follower.state.address == location.address
            && matches!(location.find(), Ok(None) | Err(Error::Io(_) | Error::Damaged { .. }));
        if !is_away {
            follower.repository()?;
        }
        Ok(follower)
    }

    fn repository(&mut self) -> Result<Repository> {
        if let Some(repository) = &self.repository {
            return Ok(repository.clone());
        }
        let repository = open_own(&self.setup, &self.state)?;
        // A promotion that was cut off after its claim.
        let timeline = repository.read_timeline(self.state.timeline)?;
        if !repository.heads()?.iter().any(|head| head.timeline == self.state.timeline) {
            self.state.timeline = timeline.parent.unwrap_or(self.state.timeline);
        }
        Ok(self.repository.insert(repository).clone())
    }

    /// A test, for another thread, of whether a promotion would find the repository.
    pub fn repository_probe(&self) -> impl Fn() -> Result<()> + Send + use<> {
        let (setup, state) = (self.setup.clone(), self.state.clone());
        move || open_own(&setup, &state).map(drop)
    }

    /// The log before this is durable here.
    pub fn position(&self) -> Lsn {
        self.replay.durable()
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
        let heads = self.repository()?.heads()?;
        if heads != self.seen {
            self.read_archive(progress)?;
            self.seen = heads;
        }
        Ok(())
    }

    fn read_archive(&mut self, progress: Progress) -> Result<()> {
        let lineage = self.repository()?.log_inventory()?.current_lineage()?;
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
        self.replay.check()?;
        self.read_archive(progress)?;
        claim(&self.repository()?, &self.setup.home, self.state.timeline, self.archive_end)
    }

    /// The second half: opens for work on the timeline that `claim` gave.
    pub fn promote(self, timeline: u32) -> Result<Database> {
        self.replay.finish(Some(timeline), Some(self.archive_end))
    }

    /// Opens for work with the log that it has, and with its archive given up. Nothing shuts the old primary out.
    pub fn promote_alone(self) -> Result<Database> {
        let database = self.replay.finish(Some(self.state.timeline.saturating_add(1)), None)?;
        Archiver::new(self.setup, database.clone())?.give_up().map(|()| database)
    }

    pub fn close(self) -> Result<()> {
        self.replay.close()
    }
}

fn open_own(setup: &Setup, state: &ArchiveState) -> Result<Repository> {
    let repository = setup.location.open()?;
    setup.location.check_owner(&repository, state.database)?;
    if state.is_for(&repository) { Ok(repository) } else { Err(not_made_from(setup)) }
}

fn not_made_from(setup: &Setup) -> Error {
    Error::refused(
        format!("{} was not made from {}", setup.home.display(), setup.location.address),
        "give the standby's own repository, or make a new standby in an empty directory",
    )
}
