//! Decides whether a directory may become a disk. Nothing that could be somebody's data is overwritten.

use std::path::{Path, PathBuf};

use super::disk::{DATA_DIRECTORY, DOCUMENT_DIRECTORY, JOURNAL, LOG_DIRECTORY, LOG_DRAFT, VERSIONS};
use super::roster::{LABEL, Label, Roster};
use super::twin::COPY_SUFFIX;
use crate::io::{Io, if_found};
use crate::{Error, Result};

const CONTENT: [&str; 6] = [DATA_DIRECTORY, LOG_DIRECTORY, LOG_DRAFT, DOCUMENT_DIRECTORY, JOURNAL, VERSIONS];

fn is_label(name: &str) -> bool {
    name.strip_suffix(COPY_SUFFIX).unwrap_or(name) == LABEL
}

fn occupants(io: &dyn Io, path: &Path) -> Result<Vec<String>> {
    let names = if_found(io.list(path)).map_err(|error| Error::io("read the directory", path, &error))?;
    Ok(names.into_iter().flatten().filter(|name| name != "lost+found").collect())
}

fn refusal(path: &Path, what: &str) -> Error {
    Error::refused(
        format!("{} {what}", path.display()),
        "Nothing was written. A new disk is a missing or empty directory of its own.",
    )
}

pub(super) fn check_apart(disk: &Path, home: &Path, others: &[PathBuf]) -> Result<()> {
    if home.starts_with(disk) {
        return Err(refusal(disk, "would hold the database directory"));
    }
    match others.iter().find(|other| other.starts_with(disk) || disk.starts_with(other)) {
        Some(other) if other == disk => Err(refusal(disk, "is already one of the disks")),
        Some(other) => Err(refusal(disk, &format!("overlaps the disk {}", other.display()))),
        None => Ok(()),
    }
}

pub(super) fn check_empty(io: &dyn Io, path: &Path) -> Result<()> {
    match occupants(io, path)?.is_empty() {
        true => Ok(()),
        false if Label::read(io, path)?.is_some() => {
            Err(refusal(path, "is a disk of another database, or was one of this"))
        }
        false => Err(refusal(path, "is not empty")),
    }
}

/// Also accepts what is left of this array's own disks. `is_own_path` says that the operator has named the
/// path of the very disk that is to be replaced.
pub(super) fn check_reusable(io: &dyn Io, roster: &Roster, path: &Path, is_own_path: bool) -> Result<()> {
    let names = occupants(io, path)?;
    let is_all_ours = names.iter().all(|name| is_label(name) || CONTENT.contains(&name.as_str()));
    let is_reusable = match Label::read(io, path)? {
        Some(label) if label.roster.identity == roster.identity => {
            let was_dismissed =
                roster.former.iter().any(|(id, _)| *id == label.member) && !roster.has_diverged(&label);
            let is_spent = is_own_path || was_dismissed || !label.claims_current();
            if roster.member(label.member).is_some() || !is_spent {
                return Err(refusal(
                    path,
                    "holds a disk of this database, or of a copy of it, that may still be needed",
                ));
            }
            true
        }
        Some(_) => false,
        // Labels that cannot be read: the first was cut short, or both are damaged.
        None => {
            is_own_path && is_all_ours && names.iter().any(|name| is_label(name))
                || is_torn_label(io, path, &names)
        }
    };
    if is_reusable { Ok(()) } else { check_empty(io, path) }
}

fn is_torn_label(io: &dyn Io, path: &Path, names: &[String]) -> bool {
    names == [LABEL] && io.metadata(&path.join(LABEL)).is_ok_and(|label| label.bytes == 0)
}

/// Removes a former disk's files, the labels last, so that a crash leaves it recognisable.
pub(super) fn clear(io: &dyn Io, path: &Path) -> std::io::Result<()> {
    CONTENT.iter().try_for_each(|name| io.remove_all(&path.join(name)))?;
    io.sync_dir(path)?;
    io.list(path)?.iter().filter(|name| is_label(name)).try_for_each(|name| io.remove(&path.join(name)))?;
    io.sync_dir(path)
}
