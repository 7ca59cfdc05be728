//! Findings about the repository: whether there is something to restore from, and whether that was tried.

use std::path::Path;
use std::time::Duration;

use keel_backups::{ArchiveState, Repository, WindowKind};
use keel_storage::array::{DiskStatus, shell_word};
use keel_storage::io::{Io, RealIo};

use super::Severity::{Critical, Warning};
use super::{Diagnosis, Patient, age};
use crate::output::{one_line, size, span};

const STALE_BACKUP: Duration = Duration::from_secs(8 * 86_400);
const STALE_DRILL: Duration = Duration::from_secs(31 * 86_400);
const LAGGING_BYTES: u64 = 256 << 20;
const LOW_FREE_BYTES: u64 = 256 << 20;

pub fn examine(patient: &Patient, disks: &[DiskStatus], diagnosis: &mut Diagnosis) {
    let (home, repository) = (patient.home(), shell_word(patient.settings.repository.as_ref()));
    if patient.status.standby {
        return;
    }
    if let Some(error) = &patient.status.archive_error {
        diagnosis.add(
            Critical,
            "archive",
            format!("the log is not being archived: {}", one_line(error)),
            format!("keel backup archive {home}"),
        );
    }
    if let Ok(Some(state)) = ArchiveState::load(&RealIo, &patient.settings.directory)
        && state.given_up
    {
        let problem =
            format!("the archive was given up at {}, so no later commit can be restored", state.archived);
        diagnosis.add(Critical, "archive", problem, format!("keel backup create {home} --type full"));
    }
    let examined = match crate::backup::setup(patient.settings, RealIo::shared()).location.find() {
        Ok(Some(found)) => examine_content(patient, &found, diagnosis).map_err(|error| error.to_string()),
        Ok(None) if archive_hold(patient).is_some() => Err("it is not there; is its disk mounted?".into()),
        Ok(None) => {
            no_backup(patient, diagnosis);
            Ok(())
        }
        Err(error) => Err(error.to_string()),
    };
    if let Err(why) = examined {
        let problem = format!("the repository {repository} cannot be read: {why}");
        diagnosis.add(Critical, "backups", problem, format!("keel backup verify {home}"));
    }
    examine_device(patient, disks, diagnosis);
}

fn archive_hold(patient: &Patient) -> Option<keel_storage::Lsn> {
    match patient.database {
        Some(database) => database.archive_hold(),
        None => keel_storage::Database::peek(&patient.settings.site()).ok()?.archive_hold,
    }
}

fn no_backup(patient: &Patient, diagnosis: &mut Diagnosis) {
    let problem = "there is no backup, so nothing could undo a mistake or the loss of the machine";
    diagnosis.add(Warning, "backups", problem, format!("keel backup create {}", patient.home()));
}

fn examine_content(
    patient: &Patient,
    repository: &Repository,
    diagnosis: &mut Diagnosis,
) -> keel_storage::Result<()> {
    let (home, inventory) = (patient.home(), repository.inventory()?);
    for backup in &inventory.unreadable {
        let problem = format!("backup {} cannot be restored: {}", backup.id, backup.error);
        diagnosis.add(Critical, "backups", problem, format!("keel backup verify {home}"));
    }
    let Some(newest) = inventory.backups.last() else {
        no_backup(patient, diagnosis);
        return Ok(());
    };
    if let Some(timeline) = inventory.current_timeline()
        && !inventory.has_backup_for(timeline)?
    {
        let problem = format!("no backup leads to timeline {timeline}, so its commits cannot be restored");
        diagnosis.add(Critical, "backups", problem, format!("keel backup create {home} --type full"));
    }
    let windows = inventory.windows()?;
    let mut on_this_timeline =
        windows.iter().filter(|window| Some(window.timeline) == inventory.current_timeline());
    if let Some(gap) =
        on_this_timeline.find(|window| window.kind == WindowKind::Gap && window.to > newest.end)
    {
        let problem = format!(
            "the archive has a gap from {} to {}, so no later commit can be restored",
            gap.from, gap.to
        );
        diagnosis.add(Critical, "archive", problem, format!("keel backup create {home} --type full"));
    }
    let behind = patient
        .log_position()
        .zip(archive_hold(patient))
        .map_or(0, |(end, hold)| end.0.saturating_sub(hold.0));
    if behind > LAGGING_BYTES {
        let problem = format!("the archive is {} behind the log", size(behind));
        diagnosis.add(Warning, "archive", problem, format!("keel backup archive {home}"));
    }
    if age(newest.finished_at) > STALE_BACKUP {
        let problem = format!(
            "the newest backup is {} old, so a restore has much log to replay",
            span(age(newest.finished_at))
        );
        diagnosis.add(Warning, "backups", problem, format!("keel backup create {home}"));
    }
    let problem = match repository.last_drill()?.map(|drill| age(drill.finished_at)) {
        None => "no restore drill has ever shown that the backups work".to_owned(),
        Some(since) if since > STALE_DRILL => format!("the last restore drill was {} ago", span(since)),
        Some(_) => return Ok(()),
    };
    diagnosis.add(Warning, "drill", problem, format!("keel backup drill {home}"));
    Ok(())
}

fn examine_device(patient: &Patient, disks: &[DiskStatus], diagnosis: &mut Diagnosis) {
    let (home, repository) = (patient.home(), Path::new(&patient.settings.repository));
    // A repository that is yet to be made will be on the device of its parent. One at a URL is on none.
    let mut places = repository.ancestors().filter(|_| repository.is_absolute());
    let Some(space) = places.find_map(|place| RealIo.space(place).ok()) else { return };
    if let Some(disk) = disks.iter().find(|disk| disk.device == Some(space.device)) {
        let problem = format!(
            "the backups in {} are on the same device as the data in {}, and would be lost with it",
            shell_word(repository),
            shell_word(&disk.path)
        );
        diagnosis.add(Warning, "backups", problem, format!("keel backup copy {home} OTHER_REPOSITORY"));
    } else if space.free_bytes < LOW_FREE_BYTES.max(space.total_bytes / 20) {
        let problem = format!(
            "the repository has little free space: {} of {}",
            size(space.free_bytes),
            size(space.total_bytes)
        );
        diagnosis.add(Warning, "space", problem, format!("keel backup expire {home} --keep-full 2"));
    }
}
