//! Where a new database goes: the flags that `init` and `restore` share, checked before anything is written.

use std::fs::{self, DirBuilder};
use std::io;
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};

use keel_storage::Database;
use keel_storage::array::{ArraySpec, Layout};
use keel_storage::io::{Io, RealIo};

use crate::failure::{Failure, Result};
use crate::home::{self, Claim};
use crate::settings::{FILE_NAME, Settings, absolute};

#[derive(clap::Args, Default)]
pub struct Placement {
    /// How pages are spread over the disks: single, mirror, parity or parity2 [default: single]
    #[arg(long)]
    pub layout: Option<Layout>,
    /// A new or empty directory for one disk, best on a device of its own [default: inside DB]
    #[arg(long = "disk", value_name = "DIR")]
    pub disks: Vec<PathBuf>,
    /// The backup repository: a path or an s3:// URL [default: DB-backups]
    #[arg(long, value_name = "REPO")]
    pub repo: Option<String>,
}

/// A database that has room to be made.
pub struct Plan {
    pub settings: Settings,
    pub layout: Layout,
}

impl Placement {
    /// Checks the flags, and that `directory` and every disk are new or empty. Writes nothing.
    pub fn plan(&self, directory: &Path) -> Result<Plan> {
        let plan = self.arrange(directory)?;
        plan.check_vacancy().map(|()| plan)
    }

    /// Checks only the flags.
    pub fn arrange(&self, directory: &Path) -> Result<Plan> {
        let directory = absolute(directory)?;
        let layout = self.layout.unwrap_or(Layout::Single);
        let mut disks = self.disks.iter().map(|disk| absolute(disk)).collect::<Result<Vec<_>>>()?;
        if disks.is_empty() {
            let fewest = (1..=4).find(|count| layout.check_disk_count(*count).is_ok()).unwrap_or(1);
            disks = (0..fewest).map(|slot| directory.join(format!("disk{slot}"))).collect();
        }
        layout
            .check_disk_count(disks.len())
            .map_err(|why| Failure::usage(why).hint("see --layout and --disk"))?;
        let repository = match &self.repo {
            Some(url) if url.starts_with("s3://") => url.clone(),
            Some(url) if url.contains("://") => {
                return Err(Failure::usage(format!(
                    "the repository {url} is neither a path nor an s3:// URL"
                )));
            }
            Some(path) => utf8(&absolute(Path::new(path))?)?.to_owned(),
            None => format!("{}-backups", utf8(&directory)?),
        };

        let mut places: Vec<&Path> = disks.iter().map(PathBuf::as_path).collect();
        places.push(Path::new(&repository));
        for (position, place) in places.iter().enumerate() {
            utf8(place)?;
            let overlap =
                places[..position].iter().find(|other| place.starts_with(other) || other.starts_with(place));
            if let Some(other) = overlap.copied().or(directory.starts_with(place).then_some(&directory)) {
                let overlap = format!("{} and {} overlap", other.display(), place.display());
                return Err(
                    Failure::usage(overlap).hint("give each disk and the repository a directory of its own")
                );
            }
        }
        Ok(Plan { settings: Settings::new(directory, disks, repository), layout })
    }
}

impl Plan {
    /// The database directory, then the disks that are not within it.
    pub fn directories(&self) -> impl Iterator<Item = &PathBuf> {
        let Settings { directory, disks, .. } = &self.settings;
        [directory].into_iter().chain(disks.iter().filter(move |disk| !disk.starts_with(directory)))
    }

    /// Makes the private directories and runs `fill`, which writes the disks; then writes `keel.toml`.
    /// If that fails, all that was made is removed.
    pub fn make<T>(&self, fill: impl FnOnce() -> Result<T>) -> Result<T> {
        let places: Vec<&PathBuf> = self.settings.disks.iter().chain([&self.settings.directory]).collect();
        let existed: Vec<bool> = places.iter().map(|place| place.exists()).collect();
        make_private(&self.settings.directory)?;
        let _claim = Claim::take(&self.settings.directory)?;
        // Another command may have been quicker.
        self.check_vacancy()?;
        let made = self.settings.disks.iter().try_for_each(|disk| make_private(disk)).and_then(|()| fill());
        let made = made.and_then(|value| self.settings.create().map(|()| value));
        made.map_err(|failure| {
            match places.iter().zip(existed).try_for_each(|(place, kept)| clear(place, kept)) {
                Ok(()) => failure,
                Err(error) => failure.safe(format!("What had been written could not be removed: {error}")),
            }
        })
    }

    /// Makes a new database with nothing in it.
    pub fn create_empty(&self) -> Result<()> {
        let (site, options) = (self.settings.site(), self.settings.engine_options());
        self.make(|| Ok(Database::create(site.io, &site.home, &self.array(new_identity()), &options)?))
    }

    pub fn array(&self, identity: u128) -> ArraySpec {
        ArraySpec { layout: self.layout, disks: self.settings.disks.clone(), identity }
    }

    pub fn check_vacancy(&self) -> Result<()> {
        let Settings { directory, disks, .. } = &self.settings;
        let shown = directory.display();
        if directory.join(FILE_NAME).exists() {
            let taken = match home::dial(directory)? {
                Some(_) => Failure::busy(format!("{shown} holds a database, and it is running")),
                None => Failure::failed(format!("{shown} is not empty: it already holds a database")),
            };
            return Err(taken.safe("Nothing was changed.").hint("choose a new or empty directory"));
        }
        for place in disks.iter().chain([directory]) {
            let entries = entries(place).map_err(|error| Failure::file("use", place, error))?;
            if let Some(found) = entries.iter().find(|entry| !disks.contains(entry)) {
                let name = found.file_name().unwrap_or_default().display();
                return Err(Failure::failed(format!("{} is not empty: it holds {name}", place.display()))
                    .safe("Nothing was changed.")
                    .hint("choose a new or empty directory"));
            }
        }
        Ok(())
    }
}

/// A random identity for a new database.
pub fn new_identity() -> u128 {
    u128::from(RealIo.random()) << 64 | u128::from(RealIo.random())
}

/// What is in `directory`, but for the one entry that a fresh file system has.
fn entries(directory: &Path) -> io::Result<Vec<PathBuf>> {
    let names = keel_storage::io::if_found(fs::read_dir(directory))?.into_iter().flatten();
    let paths = names.map(|entry| entry.map(|entry| entry.path())).collect::<io::Result<Vec<_>>>()?;
    Ok(paths.into_iter().filter(|path| !path.ends_with("lost+found")).collect())
}

fn make_private(directory: &Path) -> Result<()> {
    let make = || {
        if let Some(parent) = directory.parent() {
            DirBuilder::new().recursive(true).mode(0o755).create(parent)?;
        }
        RealIo.create_dir(directory)?;
        fs::set_permissions(directory, fs::Permissions::from_mode(0o700))
    };
    make().map_err(|error| Failure::file("create", directory, error))
}

fn clear(place: &Path, keep_directory: bool) -> io::Result<()> {
    if keep_directory {
        entries(place)?.iter().try_for_each(|entry| RealIo.remove_all(entry))
    } else {
        RealIo.remove_all(place)
    }
}

fn utf8(path: &Path) -> Result<&str> {
    path.to_str().ok_or_else(|| Failure::usage(format!("the path {} is not UTF-8", path.display())))
}
