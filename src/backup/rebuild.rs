//! Makes a database directory from a plan: an independent copy, a successor or a standby.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::sync::Arc;

use keel_backups::{Archiver, Destination, Follower, Plan, Progress, Repository, replay_plan, take_over};
use keel_storage::io::RealIo;
use keel_storage::{Error, Options, TxnId};

use super::inherit::inherit;
use super::locate::{prepare_new, setup};
use crate::failure::{Failure, Result};
use crate::placement::{self, new_identity};
use crate::settings::Settings;

/// Replay needs no more, and the machine may be smaller than the one that the settings were made for.
const POOL_BYTES: u64 = 128 << 20;
const FIRST_TIMELINE: u32 = 1;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Copy,
    Successor,
    Standby,
}

#[derive(Default)]
pub struct Rebuilt {
    pub timeline: u32,
    pub last_commit: Option<(TxnId, i64)>,
    /// Why a successor could not archive yet.
    pub archive_error: Option<Error>,
}

pub fn engine_options(settings: &Settings) -> Options {
    Options { buffer_pool_bytes: settings.buffer_pool.min(POOL_BYTES), ..settings.engine_options() }
}

/// Completes the new database's settings, and returns notices about them. Writes nothing.
pub fn configure(
    settings: &mut Settings,
    repository: &Repository,
    plan: &Plan,
    role: Role,
) -> Result<Vec<String>> {
    let notices = inherit(settings, &plan.backup().settings, role == Role::Successor)?;
    if repository.is_encrypted() {
        settings.keep("backup_encryption", "on")?;
    } else {
        settings.keep("backup_encryption", "off")?;
        settings.keep("backup_key_file", "")?;
    }
    if role == Role::Copy {
        prepare_new(settings).map_err(|failure| {
            failure.hint("a copy needs a repository of its own: name one with --repo; to replace the original, add --take-over")
        })?;
    }
    Ok(notices)
}

/// If it fails before the database is whole, nothing is left of it.
pub fn rebuild(
    place: &placement::Plan,
    repository: &Repository,
    plan: &Plan,
    role: Role,
    progress: Progress,
) -> Result<Rebuilt> {
    let (settings, home) = (&place.settings, &place.settings.directory);
    let destination = Destination::prepare(Arc::new(RealIo), home, &settings.disks)?;
    let write_settings = || settings.create().map_err(|failure| Error::Io(failure.message));
    let build = || {
        for directory in settings.disks.iter().chain([home]).filter(|directory| directory.exists()) {
            let private = fs::set_permissions(directory, fs::Permissions::from_mode(0o700));
            private.map_err(|error| Error::io("make private", directory, &error))?;
        }
        let spec = place.array(if role == Role::Copy { new_identity() } else { repository.database() });
        let replay = replay_plan(plan, destination.create_array(&spec)?, engine_options(settings), progress)?;
        let mut rebuilt =
            Rebuilt { timeline: plan.timeline(), last_commit: replay.last_commit(), archive_error: None };
        let database = match role {
            Role::Copy => replay.finish(Some(FIRST_TIMELINE), None)?,
            Role::Successor => take_over(replay, home, plan)?,
            Role::Standby => {
                Follower::settle(plan, replay, home)?;
                return destination.finish(write_settings).map(|()| (rebuilt, None));
            }
        };
        rebuilt.timeline = database.timeline();
        destination.finish(write_settings).map(|()| (rebuilt, Some(database)))
    };
    let (mut rebuilt, database) = build().map_err(|error| Failure::from(destination.abandon(error)))?;
    let Some(database) = database else { return Ok(rebuilt) };
    // Only a database that can be started may archive: that is what makes its timeline the current one.
    if role == Role::Successor {
        let archiver = Archiver::new(setup(settings, Arc::new(RealIo)), database.clone());
        rebuilt.archive_error = archiver.and_then(|archiver| archiver.archive(&|_, _| Ok(()))).err();
    }
    database
        .close()
        .map_err(|error| Failure::from(error).safe("The restore is whole, and recovers at its start."))?;
    Ok(rebuilt)
}
