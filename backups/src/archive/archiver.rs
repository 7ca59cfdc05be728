//! The archiver of one open database.

use keel_storage::{Database, Error, Lsn, Result};
use parking_lot::Mutex;

use super::join::{check_timeline, join};
use super::own_log::{FILE_BYTES, gather};
use super::state::{ArchiveState, Setup};
use crate::repository::{Head, Lineage, Repository, log_name};
use crate::work::Progress;

/// May be shared between threads. It starts none: its owner calls `archive` when that is due.
pub struct Archiver {
    setup: Setup,
    pub(crate) database: Database,
    /// Held while writing. Some once `join` has passed, until the next failure.
    writer: Mutex<Option<Repository>>,
    state: Mutex<Option<ArchiveState>>,
}

impl Archiver {
    /// Does not touch the repository.
    pub fn new(setup: Setup, database: Database) -> Result<Archiver> {
        let (io, home) = (&*setup.location.io, &setup.home);
        let mut state =
            ArchiveState::load(io, home)?.filter(|state| state.database == database.array().identity());
        // The disks have lost archived log. Once new log has grown past it, only a comparison could tell.
        let found_end = database.recoveries().last().map_or(Lsn::MAX, |start| start.log_end);
        if let Some(state) = state.as_mut().filter(|state| state.archived > found_end) {
            state.archived = Lsn::ZERO;
            state.save(io, home)?;
        }
        Ok(Archiver { setup, database, writer: Mutex::new(None), state: Mutex::new(state) })
    }

    pub fn setup(&self) -> &Setup {
        &self.setup
    }

    pub fn state(&self) -> Option<ArchiveState> {
        self.state.lock().clone()
    }

    /// True from the first backup on, unless the operator gave up.
    pub fn is_active(&self) -> bool {
        self.database.archive_hold().is_some()
    }

    /// How much log the database keeps because it is not archived yet.
    pub fn backlog_bytes(&self) -> u64 {
        self.database.archive_hold().map_or(0, |hold| self.database.positions().end.0.saturating_sub(hold.0))
    }

    /// Whether a whole file's worth of log is waiting.
    pub fn has_full_file(&self) -> bool {
        self.backlog_bytes() >= FILE_BYTES
    }

    /// Returns, with the archive's end, once all log written so far is in the repository.
    pub fn archive(&self, progress: Progress) -> Result<Lsn> {
        let mut writer = self.writer.lock();
        self.check_active()?;
        let outcome = self.push(&mut writer, progress);
        self.note(&mut writer, outcome)
    }

    /// Lets the database recycle log that is not archived. The next backup records the gap and starts again.
    pub fn give_up(&self) -> Result<()> {
        let mut writer = self.writer.lock();
        if self.state().is_none() {
            self.check_active()?;
        }
        *writer = None;
        // The hold goes first: the disk may be too full for anything else.
        self.database.set_archive_hold(None)?;
        self.update(|state| (state.given_up, state.error) = (true, None))
    }

    /// The repository for a backup. It is made if the database has none, but never in place of one that is gone.
    pub(crate) fn repository(&self) -> Result<Repository> {
        let location = &self.setup.location;
        let in_use = |state: &ArchiveState| state.address == location.address && !state.given_up;
        if self.state().as_ref().is_some_and(in_use) {
            self.existing_repository()?;
        }
        location.open_or_create(self.database.array().identity(), self.database.log_format())
    }

    /// Makes sure that the log from `log_start` on will reach the repository.
    pub(crate) fn begin(&self, repository: &Repository, log_start: Lsn) -> Result<()> {
        let mut writer = self.writer.lock();
        let outcome = self.connect(&mut writer, repository.clone(), Some(log_start)).map(drop);
        self.note(&mut writer, outcome)
    }

    /// Reads back the archive from `from` to `to`, and writes again what is damaged or missing there.
    /// The caller's backup keeps that log in the database.
    pub(crate) fn secure(&self, repository: &Repository, from: Lsn, to: Lsn) -> Result<()> {
        let _writer = self.writer.lock();
        let lineage = repository.log_inventory()?.lineage(self.database.timeline())?;
        let mut position = from;
        while position < to {
            let file = lineage.stretch_at(position).map(|index| &lineage.stretches[index]);
            position = match file.filter(|file| file.start == position) {
                None => self.rewrite(&lineage, position)?,
                Some(file) => match repository.read_log_file(file.timeline, file.start) {
                    Ok(chunks) => chunks.last().map_or(file.until, |last| last.next.min(file.until)),
                    Err(Error::Damaged { .. }) => self.rewrite(&lineage, position)?,
                    Err(error) => return Err(error),
                },
            };
        }
        Ok(())
    }

    pub(crate) fn note_backup(&self, finished_at: i64) -> Result<()> {
        let _writer = self.writer.lock();
        self.update(|state| state.last_backup_at = Some(finished_at))
    }

    fn check_active(&self) -> Result<()> {
        if !self.is_active() {
            return Err(Error::refused(
                "log is not being archived: archiving starts with a backup",
                format!("keel backup create {}", self.setup.home.display()),
            ));
        }
        Ok(())
    }

    fn rewrite(&self, lineage: &Lineage, from: Lsn) -> Result<Lsn> {
        let (timeline, until) = lineage.span_at(from);
        let next = lineage.stretches.iter().map(|file| file.start).find(|start| *start > from);
        let chunks = gather(&self.database, from, next.unwrap_or(lineage.end).min(until))?;
        let (repository, name) = (&lineage.repository, log_name(timeline, from));
        let end = chunks.last().ok_or_else(|| repository.missing(&name))?.next;
        repository.store.remove(&[name])?;
        if repository.create_log_file(timeline, &chunks)? { Ok(end) } else { Err(contended(repository)) }
    }

    fn existing_repository(&self) -> Result<Repository> {
        let (location, home) = (&self.setup.location, self.setup.home.display());
        let repository = location.find()?.ok_or_else(|| {
            let message = format!("the repository {} is not there", location.address);
            let hint = match self.state().is_some_and(|state| state.address == location.address) {
                true => format!(
                    "mount it or put it back; if it is lost for good: keel backup archive {home} --give-up, then \
                     keel backup create {home}"
                ),
                false => format!("keel backup create {home} makes it"),
            };
            Error::refused(message, hint)
        })?;
        location.check_owner(&repository, self.database.array().identity()).map(|()| repository)
    }

    fn connect(
        &self,
        writer: &mut Option<Repository>,
        repository: Repository,
        start: Option<Lsn>,
    ) -> Result<Repository> {
        let old = self.state();
        let position = join(&self.setup, &self.database, &repository, old.as_ref(), start)?;
        self.database.set_archive_hold(Some(position))?;
        let mut state = ArchiveState::new(&repository, &self.setup.home, self.database.timeline(), position);
        if let Some(old) = old.as_ref().filter(|old| old.repository_id == state.repository_id) {
            (state.complete_at, state.last_backup_at, state.error) =
                (old.complete_at, old.last_backup_at, old.error.clone());
        }
        self.update(|current| *current = state)?;
        Ok(writer.insert(repository).clone())
    }

    fn push(&self, writer: &mut Option<Repository>, progress: Progress) -> Result<Lsn> {
        let timeline = self.database.timeline();
        let archived = || self.state().map_or(Lsn::ZERO, |state| state.archived);
        let is_unchanged = |repository: &Repository| {
            let head = repository.heads()?.into_iter().rfind(|head| head.timeline == timeline);
            Ok::<_, Error>(
                head.is_some_and(|head| head.end == archived())
                    && check_timeline(repository, timeline).is_ok(),
            )
        };
        let repository = match writer.clone() {
            Some(repository) if is_unchanged(&repository) == Ok(true) => repository,
            _ => self.connect(writer, self.existing_repository()?, None)?,
        };
        // In this order, so that every commit up to that time is before that end.
        let now = self.setup.location.io.now_micros();
        let (start, end) = (archived(), self.database.flush_log()?);
        let (mut position, mut complete_at) = (start, self.state().and_then(|state| state.complete_at));
        loop {
            progress(position.0 - start.0, end.0.saturating_sub(start.0))?;
            let chunks = gather(&self.database, position, end)?;
            if let Some(last) = chunks.last() {
                if !repository.create_log_file(timeline, &chunks)? {
                    // Whoever wrote that file, `join` finds out and says so.
                    self.connect(writer, repository.clone(), None)?;
                    return Err(contended(&repository));
                }
                position = last.next;
            }
            if position >= end {
                complete_at = Some(now);
            }
            let head = Head { timeline, end: position, complete_at: complete_at.unwrap_or_default() };
            repository.advance_head(head, &repository.heads()?)?;
            // A successor that claimed its timeline meanwhile will never read what was just written.
            check_timeline(&repository, timeline)?;
            self.update(|state| {
                (state.archived, state.complete_at, state.error) = (position, complete_at, None)
            })?;
            self.database.set_archive_hold(Some(position))?;
            if position >= end {
                return Ok(position);
            }
        }
    }

    /// After a failure nothing is assumed about the repository, and the status says why.
    fn note<T>(&self, writer: &mut Option<Repository>, outcome: Result<T>) -> Result<T> {
        let Err(error) = outcome else { return outcome };
        *writer = None;
        let interrupted =
            matches!(error, Error::Canceled | Error::Terminated | Error::StatementTimeout | Error::Closed);
        if self.is_active() && !interrupted {
            let text = error.hint().map_or(error.to_string(), |hint| format!("{error}\n{hint}"));
            if self.update(|state| state.error = Some(text.clone())).is_err() {
                // A running server reports from memory; the first error is the one to return.
                self.state.lock().get_or_insert_default().error = Some(text);
            }
        }
        Err(error)
    }

    /// Call with `writer` locked. The change takes effect only once it is saved.
    fn update(&self, change: impl FnOnce(&mut ArchiveState)) -> Result<()> {
        let old = self.state();
        let mut state = old.clone().unwrap_or_default();
        change(&mut state);
        state.database = self.database.array().identity();
        if Some(&state) != old.as_ref() {
            state.save(&*self.setup.location.io, &self.setup.home)?;
            *self.state.lock() = Some(state);
        }
        Ok(())
    }
}

fn contended(repository: &Repository) -> Error {
    Error::Busy(format!("another writer has just added to the archive in {}", repository.address()))
}
