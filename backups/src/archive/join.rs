//! Decides whether a database may write to a repository, and where its archive goes on.

use keel_storage::{Database, Error, Lsn, Result};

use super::own_log::agrees;
use super::state::{ArchiveState, Setup};
use crate::repository::{ARCHIVE, Gap, HEADS, Lineage, Repository, TIMELINES, Timeline, timeline_name};
use crate::time;

const OWN_REPOSITORY: &str = "to protect this database on its own, set `repository` in its keel.toml to a new \
                              place, restart it and take a backup";

/// Returns the position from which to archive.
///
/// `backup_start` is given by a backup, which needs the log from there. Only a backup can begin an archive,
/// or take one up again after a gap.
pub(super) fn join(
    setup: &Setup,
    database: &Database,
    repository: &Repository,
    state: Option<&ArchiveState>,
    backup_start: Option<Lsn>,
) -> Result<Lsn> {
    let (io, timeline) = (&*setup.location.io, database.timeline());
    let state = state.filter(|state| state.is_for(repository) && state.timeline == timeline);
    if let Some(state) = state {
        refuse_copy(setup, repository, state)?;
    }
    if backup_start.is_some() && repository.timeline_numbers()?.is_empty() {
        let home = setup.home.to_string_lossy().into_owned();
        repository.claim(&Timeline {
            number: timeline,
            parent: None,
            from: Lsn::ZERO,
            created_at: io.now_micros(),
            home,
        })?;
    }
    check_timeline(repository, timeline)?;
    // A killed predecessor's files are about to be relied on.
    [TIMELINES, ARCHIVE].iter().try_for_each(|folder| repository.store.settle(folder))?;
    let lineage = repository.log_inventory()?.lineage(timeline)?;
    let oldest = database.positions().oldest;
    if lineage.end > Lsn::ZERO && !is_own(database, &lineage, state)? {
        let address = repository.address();
        return Err(Error::refused(
            format!(
                "{address} holds log that this database did not write: another copy of its directory archives \
                 there, or this one was put back from a file copy or an outdated disk\nNothing was written to the repository."
            ),
            OWN_REPOSITORY,
        ));
    }
    [ARCHIVE, HEADS].iter().try_for_each(|folder| repository.store.sweep(folder))?;
    repository.complete_pair(&timeline_name(timeline), &repository.read_timeline(timeline)?)?;

    let hold = database.archive_hold().map(|hold| database.log_format().segment_start(hold));
    match backup_start {
        _ if lineage.end == Lsn::ZERO => Ok(backup_start.or(hold).unwrap_or(oldest)),
        _ if lineage.end >= oldest => Ok(lineage.end),
        _ if let Some(resumed) = lineage.given_up_until().filter(|resumed| *resumed >= oldest) => Ok(resumed),
        Some(start) => {
            repository.store.create(&Gap { timeline, from: lineage.end, to: start }.name(), Vec::new())?;
            Ok(start)
        }
        None => Err(Error::refused(
            format!(
                "the archive in {} ends at {}, and this database's log begins at {oldest}",
                repository.address(),
                lineage.end
            ),
            "take a backup: it records the gap and starts the archive again",
        )),
    }
}

/// Fails unless `timeline` is the newest in the repository.
pub(super) fn check_timeline(repository: &Repository, timeline: u32) -> Result<()> {
    let address = repository.address();
    match repository.timeline_numbers()?.last() {
        Some(&newest) if newest == timeline => Ok(()),
        Some(&newest) if newest > timeline => {
            let Timeline { home, created_at, .. } = repository.read_timeline(newest)?;
            Err(Error::refused(
                format!(
                    "this database (timeline {timeline}) can no longer add to {address}: {home} took over on \
                     timeline {newest} at {}\nCommits made here are not backed up.",
                    time::utc_seconds(created_at)
                ),
                format!("stop this database and use its successor; or, {OWN_REPOSITORY}"),
            ))
        }
        _ => Err(Error::refused(
            format!("{address} does not have this database's timeline {timeline}"),
            "check that its disk is mounted and that it is not an old copy; a backup starts an empty repository",
        )),
    }
}

/// A directory that was moved leaves nothing behind. One that was copied leaves the original.
fn refuse_copy(setup: &Setup, repository: &Repository, state: &ArchiveState) -> Result<()> {
    if state.home == setup.home {
        return Ok(());
    }
    // An original that cannot be read proves nothing. The comparison of the logs still guards the repository.
    let original = ArchiveState::load(&*setup.location.io, &state.home).ok().flatten();
    let is_twin = |original: &ArchiveState| {
        (&original.repository_id, original.timeline, &original.home)
            == (&state.repository_id, state.timeline, &state.home)
    };
    if !original.as_ref().is_some_and(is_twin) {
        return Ok(());
    }
    let (original, address) = (state.home.display(), repository.address());
    Err(Error::refused(
        format!(
            "this directory is a copy of {original}, which archives to {address}\nNothing was written to the repository."
        ),
        format!("if the copy is to replace the original, remove or rename {original}; or, {OWN_REPOSITORY}"),
    ))
}

fn is_own(database: &Database, lineage: &Lineage, state: Option<&ArchiveState>) -> Result<bool> {
    let proven = state.map(|state| state.archived).filter(|archived| *archived > Lsn::ZERO);
    let Some(from) = proven.or(lineage.stretches.last().map(|last| last.start)) else { return Ok(false) };
    if database.positions().durable < lineage.end && database.flush_log()? < lineage.end {
        return Ok(false);
    }
    Ok(from >= lineage.end
        || from >= database.positions().oldest
            && lineage.stretch_at(from).is_some()
            && agrees(lineage, from, |position| database.read_log(position, 1 << 20))?)
}
