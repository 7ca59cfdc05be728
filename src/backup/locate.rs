//! Finds a repository and its key. A key comes from a file or the environment, never from the command line.

use std::env;
use std::fs::File;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use keel_backups::{Location, Repairer, Repository, Secret, Setup};
use keel_storage::io::{Io, RealIo};
use keel_storage::{Error, PageSource};

use crate::failure::{Failure, Result};
use crate::home;
use crate::settings::{FILE_NAME, Settings, absolute};

const KEY: &str = "KEEL_BACKUP_KEY";
const KEY_FILE: &str = "KEEL_BACKUP_KEY_FILE";
const MOST_KEY_BYTES: u64 = 4096;

/// Reads a `REPO` argument: a path, an `s3://` URL, or a database that stands for its own repository.
pub fn location_of(argument: &str) -> Result<Location> {
    let address = if argument.contains("://") {
        argument.trim_end_matches('/').to_owned()
    } else if argument.is_empty() {
        return Err(Failure::usage("the repository's path is empty"));
    } else if Path::new(argument).join(FILE_NAME).exists() {
        return Ok(setup(&Settings::load(Path::new(argument))?, Arc::new(RealIo)).location);
    } else {
        absolute(Path::new(argument))?.to_string_lossy().into_owned()
    };
    Ok(Location { io: Arc::new(RealIo), address, secret: secret(None) })
}

pub fn open_repository(argument: &str) -> Result<Repository> {
    Ok(location_of(argument)?.open()?)
}

/// For a command that writes there. Files that root made would lock the repository's owner out.
pub fn open_as_owner(argument: &str) -> Result<Repository> {
    let repository = open_repository(argument)?;
    become_owner_of(repository.address(), []).map(|()| repository)
}

/// `places`: the directories that the command is about to fill. Does nothing for a repository in S3.
pub fn become_owner_of<'a>(address: &str, places: impl IntoIterator<Item = &'a PathBuf>) -> Result<()> {
    if address.contains("://") { Ok(()) } else { home::become_owner_with(Path::new(address), places) }
}

/// Touches neither the database nor its repository.
pub fn setup(settings: &Settings, io: Arc<dyn Io>) -> Setup {
    let file = settings.backup_key_file.as_ref().map(|file| settings.resolve(file));
    let secret = secret(file).and_then(|secret| match secret {
        None if settings.backup_encryption => Err(Error::refused(
            format!("the backups of {} are encrypted, and no key was given", settings.directory.display()),
            format!("set {KEY} or {KEY_FILE}, for the server too, or backup_key_file in {FILE_NAME}"),
        )),
        given => Ok(given),
    });
    Setup {
        home: settings.directory.clone(),
        location: Location { io, address: settings.repository.clone(), secret },
    }
}

/// Where a page with no good copy can be rebuilt from.
pub fn page_source(settings: &Settings) -> Arc<dyn PageSource> {
    Arc::new(Repairer::new(setup(settings, Arc::new(RealIo))))
}

/// For a database that is about to be made: checks that its repository is free, and records a key's use.
pub fn prepare_new(settings: &mut Settings) -> Result<()> {
    remember_key(settings)?;
    let location = setup(settings, Arc::new(RealIo)).location;
    location.secret.clone()?;
    Ok(location.check_vacant()?)
}

/// A server that is later started without the key must fail to back up, not back up in the clear.
pub(super) fn remember_key(settings: &mut Settings) -> Result<()> {
    if key_is_given() {
        settings.keep("backup_encryption", "on")?;
    }
    match key_file().filter(|_| env::var_os(KEY).is_none()) {
        Some(file) => settings.keep("backup_key_file", &absolute(&file)?.to_string_lossy()),
        None => Ok(()),
    }
}

/// Whether this process's environment has a key.
pub fn key_is_given() -> bool {
    env::var_os(KEY).is_some() || key_file().is_some()
}

fn key_file() -> Option<PathBuf> {
    env::var_os(KEY_FILE).map(PathBuf::from)
}

fn secret(configured: Option<PathBuf>) -> Result<Option<Secret>, Error> {
    if let Some(key) = env::var_os(KEY) {
        return Secret::new(key.as_bytes()).map(Some);
    }
    let Some(path) = key_file().or(configured) else { return Ok(None) };
    let mut bytes = Vec::new();
    let read = File::open(&path).and_then(|file| file.take(MOST_KEY_BYTES + 1).read_to_end(&mut bytes));
    if read.map_err(|error| Error::io("read the backup key", &path, &error))? as u64 > MOST_KEY_BYTES {
        return Err(Error::TooLarge(format!(
            "{} is no key: it is over {MOST_KEY_BYTES} bytes",
            path.display()
        )));
    }
    Secret::new(&bytes).map(Some)
}
