//! `keel disk assemble`.

use std::path::{Path, PathBuf};

use keel_backups::ArchiveState;
use keel_storage::array::{Array, Consent, DiskState, shell_word};
use keel_storage::io::{Io, RealIo, if_found};
use serde_json::json;

use crate::failure::{Exit, Failure, Result};
use crate::features::disks::SETTINGS_DOCUMENT;
use crate::home::{self, Claim};
use crate::output::Output;
use crate::settings::{FILE_NAME, Settings, absolute};

/// Make a lost database directory again from the disks, or choose between disks that disagree
///
/// The database must be stopped. Settings come from the copy that the disks keep.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  keel disk assemble shop /mnt/a/shop /mnt/b/shop
  keel disk assemble shop --keep /mnt/a/shop")]
pub struct Args {
    /// The database directory: a new one, or the existing one
    db: PathBuf,
    /// The disks, in any order [default: those in keel.toml]
    #[arg(value_name = "DISK")]
    disks: Vec<PathBuf>,
    /// A disk, as keel init takes them
    #[arg(long = "disk", value_name = "DIR")]
    flagged_disks: Vec<PathBuf>,
    /// The backup repository [default: the one that the disks remember]
    #[arg(long, value_name = "REPO")]
    repo: Option<String>,
    /// Go on with the disks at hand, even if others may hold later commits. Those commits are given up
    #[arg(long)]
    force: bool,
    /// Of disks that have run apart, go on with this one's side. The other side is left untouched
    #[arg(long, value_name = "DISK")]
    keep: Option<PathBuf>,
}

pub fn run(args: Args, output: Output) -> Result<Exit> {
    let directory = absolute(&args.db)?;
    let existing = directory.join(FILE_NAME).exists().then(|| Settings::load(&directory)).transpose()?;
    let mut disks = args
        .disks
        .iter()
        .chain(&args.flagged_disks)
        .map(|disk| absolute(disk))
        .collect::<Result<Vec<_>>>()?;
    if disks.is_empty() {
        let unknown =
            || Failure::usage(format!("{} has no keel.toml that names the disks", directory.display()));
        let known = existing.as_ref().ok_or_else(|| unknown().hint("keel disk assemble DB DISK..."))?;
        disks = known.disks.iter().map(|disk| absolute(disk)).collect::<Result<_>>()?;
    }
    let repository = args
        .repo
        .map(|repo| if repo.contains("://") { Ok(repo) } else { super::text_of(repo.as_ref()) })
        .transpose()?;
    disks.iter().chain([&directory]).try_for_each(|path| super::text_of(path).map(drop))?;
    // A new or empty directory, or an empty mount point, says nothing about whose database it is.
    let mut owned =
        existing.iter().map(|_| &directory).chain(disks.iter().filter(|disk| disk.join("label").exists()));
    owned.next().map(|place| home::become_owner_with(place, [&directory])).transpose()?;
    let _claim = directory.exists().then(|| Claim::take(&directory)).transpose()?;
    if existing.is_none() {
        check_vacancy(&directory, &disks)?;
    }
    let consent = Consent { force: args.force, keep: args.keep.as_deref().map(absolute).transpose()? };
    if consent.force || consent.keep.is_some() {
        ArchiveState::forget_proof(&RealIo, &directory)?;
    }
    let array = Array::assemble(RealIo::shared(), &directory, &disks, &consent)?;
    let mut settings = existing.map_or_else(|| remembered_settings(&array, &directory, &disks), Ok)?;
    let members = array.disks();
    settings.disks =
        members.iter().map(|disk| disk.path.clone()).filter(|path| !path.as_os_str().is_empty()).collect();
    settings.repository = repository.unwrap_or(settings.repository);
    settings.save_paths()?;

    let (home, layout, health) = (shell_word(&directory), array.layout(), array.health());
    let document =
        json!({ "layout": layout, "health": health, "disks": members, "repository": settings.repository });
    output.result(&document, || {
        let mut text = format!(
            "Assembled {home}: layout {layout}, health {health}, backups in {}.",
            settings.repository
        );
        for disk in members.iter().filter(|disk| disk.state != DiskState::Ok) {
            text += &format!("\nThe disk in slot {} is {}; see keel doctor {home}", disk.slot, disk.state);
        }
        text + &format!("\nStart it with: keel serve {home}")
    })?;
    Ok(Exit::Done)
}

/// The directory may hold the disks, or what is left of a database directory, but nothing else.
fn check_vacancy(directory: &Path, disks: &[PathBuf]) -> Result<()> {
    let refusal = |why: &str| {
        Failure::failed(format!("{} {why}", directory.display()))
            .safe("Nothing was changed.")
            .hint("choose a new or empty directory")
    };
    if disks.iter().any(|disk| directory.starts_with(disk)) {
        return Err(refusal("is a disk, or lies inside one"));
    }
    let names = if_found(RealIo.list(directory))
        .map_err(|error| Failure::file("use", directory, error))?
        .unwrap_or_default();
    let is_expected = |name: &String| {
        name == "lost+found" || disks.iter().any(|disk| disk.starts_with(directory.join(name)))
    };
    if names.iter().any(|name| name.starts_with("witness")) || names.iter().all(is_expected) {
        return Ok(());
    }
    Err(refusal("is not empty"))
}

/// Writes `keel.toml`: the disks' copy of it, or the defaults where there is none.
fn remembered_settings(array: &Array, directory: &Path, disks: &[PathBuf]) -> Result<Settings> {
    if let Ok(Some(text)) = array.load_document(SETTINGS_DOCUMENT) {
        let defaults = Settings::new(directory.to_owned(), Vec::new(), String::new());
        defaults.replace_file(FILE_NAME, &text)?;
        return Settings::load(directory);
    }
    let settings =
        Settings::new(directory.to_owned(), disks.to_vec(), format!("{}-backups", directory.display()));
    settings.create().map(|()| settings)
}
