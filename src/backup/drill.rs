//! A restore drill: restores to scratch space, checks the result, and records how long that took.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::{Duration, Instant};

use keel_backups::{Drill, Progress, Repository, Request, replay_plan};
use keel_storage::array::{ArraySpec, Layout};
use keel_storage::io::{Io, LockMode, RealIo};
use keel_storage::{Database, Error, Restore};
use serde::Serialize;

use super::rebuild::engine_options;
use crate::failure::{Failure, Result};
use crate::output::span;
use crate::placement::new_identity;
use crate::server::now;
use crate::settings::Settings;

const SCRATCH_PREFIX: &str = "keel-drill-";
const PROBLEMS_SHOWN: usize = 20;

#[derive(Serialize)]
pub struct Drilled {
    pub backup: String,
    pub lsn: String,
    pub pages: u64,
    pub restore_seconds: f64,
    pub check_seconds: f64,
    /// False if the repository could not be written to.
    pub recorded: bool,
    pub message: String,
}

pub fn drill(
    repository: &Repository,
    request: &Request,
    scratch: &Path,
    progress: Progress,
) -> Result<Drilled> {
    let plan = repository.inventory()?.plan(request)?;
    let failed =
        |error| Failure::file("use the scratch space", scratch, error).hint("choose another with --scratch");
    remove_abandoned(scratch).map_err(failed)?;
    let folder = tempfile::Builder::new().prefix(SCRATCH_PREFIX).tempdir_in(scratch).map_err(failed)?;
    let _in_use = RealIo.lock(folder.path(), LockMode::Exclusive).map_err(failed)?;
    let home = folder.path().join("db");
    RealIo.create_dir(&home).map_err(failed)?;
    let settings = Settings::new(home.clone(), vec![home.join("disk0")], String::new());
    let spec = ArraySpec { layout: Layout::Single, disks: settings.disks.clone(), identity: new_identity() };

    let started = Instant::now();
    let restore = Restore::create(RealIo::shared(), &home, &spec)?;
    let replay = replay_plan(&plan, restore, engine_options(&settings), progress)?;
    replay.finish(Some(plan.timeline()), None)?.close()?;
    let restore_time = started.elapsed();
    let report =
        crate::check::examine(&Database::open_read_only(&settings.site(), engine_options(&settings))?)?;
    let check_time = started.elapsed() - restore_time;
    folder.close().map_err(failed)?;

    let backup = plan.backup().id.clone();
    if !report.problems.is_empty() {
        let shown =
            report.problems.iter().take(PROBLEMS_SHOWN).map(|problem| format!("\n  {}", problem.message));
        let message =
            format!("the database restored from {backup} fails its check{}", shown.collect::<String>());
        return Err(Error::damaged(message, "run keel check on the original, then take a full backup").into());
    }
    let micros = |time: Duration| time.as_micros() as u64;
    let record = Drill {
        backup: backup.clone(),
        finished_at: now(),
        restore_micros: micros(restore_time),
        check_micros: micros(check_time),
    };
    let recorded = repository.record_drill(&record);
    let mut message = format!(
        "The drill passed: {backup} and its log were restored in {} and checked in {}.",
        span(restore_time),
        span(check_time)
    );
    message.extend(plan.notices.iter().map(|notice| format!("\nnote: {notice}")));
    message.extend(recorded.as_ref().err().map(|error| format!("\nwarning: it was not recorded: {error}")));
    Ok(Drilled {
        backup,
        lsn: plan.stop.to_string(),
        pages: report.pages,
        restore_seconds: restore_time.as_secs_f64(),
        check_seconds: check_time.as_secs_f64(),
        recorded: recorded.is_ok(),
        message,
    })
}

/// A drill that was killed leaves a whole database behind. A live one holds its folder's lock.
fn remove_abandoned(scratch: &Path) -> std::io::Result<()> {
    for name in RealIo.list(scratch)?.iter().filter(|name| name.starts_with(SCRATCH_PREFIX)) {
        let folder = scratch.join(name);
        let is_own =
            |found: fs::Metadata| found.is_dir() && found.uid() == rustix::process::geteuid().as_raw();
        if fs::symlink_metadata(&folder).is_ok_and(is_own)
            && RealIo.list(&folder).is_ok_and(|names| names == ["db"])
            && let Ok(_lock) = RealIo.lock(&folder, LockMode::Exclusive)
        {
            RealIo.remove_all(&folder)?;
        }
    }
    Ok(())
}
