//! The manifest, which makes a folder of page files a backup.

use std::fmt;
use std::str::FromStr;

use keel_storage::{Lsn, PageId, Result};
use serde::{Deserialize, Serialize};

use super::names::{BACKUPS, MANIFEST, UNFINISHED, in_backup, sequence_of};
use super::open::Repository;
use super::pages::PART_PAGES;
use crate::object::Flaw;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum BackupKind {
    #[default]
    Full,
    /// The changes since the last full backup.
    Differential,
    /// The changes since the last backup of any kind.
    Incremental,
}

impl fmt::Display for BackupKind {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            BackupKind::Full => "full",
            BackupKind::Differential => "differential",
            BackupKind::Incremental => "incremental",
        })
    }
}

impl FromStr for BackupKind {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<BackupKind, &'static str> {
        match text.to_ascii_lowercase().as_str() {
            "full" => Ok(BackupKind::Full),
            "differential" | "diff" => Ok(BackupKind::Differential),
            "incremental" | "incr" => Ok(BackupKind::Incremental),
            _ => Err("the types are full, differential and incremental"),
        }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Manifest {
    pub id: String,
    pub kind: BackupKind,
    pub parent: Option<String>,
    pub timeline: u32,
    pub cold: bool,
    pub started_at: i64,
    /// When the log stood at `end`: the earliest time that this backup can be restored to.
    pub finished_at: i64,
    /// The pages hold every change before this.
    pub begin: Lsn,
    /// The log from `log_start` to `end` makes the pages consistent.
    pub log_start: Lsn,
    pub end: Lsn,
    /// The database's directory, and the text of its settings file.
    pub home: String,
    pub settings: String,
    pub(crate) restart_state: Vec<u8>,
    pub(crate) parts: Vec<Part>,
}

/// One file of pages, in ascending order.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Part {
    pub first: PageId,
    pub last: PageId,
    pub pages: u32,
    pub bytes: u32,
}

impl Part {
    pub fn name(backup: &str, first: PageId) -> String {
        in_backup(backup, &format!("{:010}.pages", first.0))
    }
}

impl Manifest {
    pub fn pages(&self) -> u64 {
        self.parts.iter().map(|part| u64::from(part.pages)).sum()
    }

    /// The size of its page files. The log is shared between backups, and is not counted.
    pub fn stored_bytes(&self) -> u64 {
        self.parts.iter().map(|part| u64::from(part.bytes)).sum()
    }

    pub(crate) fn sequence(&self) -> u64 {
        sequence_of(&self.id).unwrap_or_default()
    }

    /// What all other code may assume. That a parent is older means that a chain ends.
    fn makes_sense(&self, id: &str) -> bool {
        let parent_fits = match &self.parent {
            None => self.kind == BackupKind::Full,
            Some(parent) => {
                self.kind != BackupKind::Full && sequence_of(parent).is_some_and(|n| n < self.sequence())
            }
        };
        let part_fits =
            |part: &Part| part.first <= part.last && (1..=PART_PAGES).contains(&(part.pages as usize));
        self.id == id
            && parent_fits
            && self.log_start <= self.begin
            && self.begin <= self.end
            && self.parts.iter().all(part_fits)
            && self.parts.is_sorted_by(|one, next| one.last < next.first)
    }
}

impl Repository {
    /// None for the leftovers of a job that is running or was killed.
    pub(crate) fn read_manifest(&self, id: &str) -> Result<Option<Manifest>> {
        let name = in_backup(id, MANIFEST);
        let mut manifest = self.read_document::<Manifest>(&name)?;
        if manifest.is_none() {
            let files = self.store.list(&format!("{BACKUPS}/{id}"))?;
            if files.is_empty() || files.iter().any(|file| file.name == UNFINISHED) {
                return Ok(None);
            }
            // The job may have finished in between.
            manifest = self.read_document(&name)?;
        }
        match manifest {
            Some(manifest) if manifest.makes_sense(id) => Ok(Some(manifest)),
            Some(_) => Err(self.flawed(&name, Flaw::Damaged("it contradicts itself"))),
            None => Err(self.missing(&name)),
        }
    }

    /// Checks, without reading them, that the backup's files are there and have their sizes.
    pub(crate) fn check_parts(&self, manifest: &Manifest) -> Result<()> {
        let files = self.store.list(&format!("{BACKUPS}/{}", manifest.id))?;
        for part in &manifest.parts {
            let name = Part::name(&manifest.id, part.first);
            let file = name.rsplit('/').next().unwrap_or_default();
            match files.binary_search_by(|entry| entry.name.as_str().cmp(file)) {
                Ok(index) if files[index].bytes == u64::from(part.bytes) => {}
                Ok(_) => return Err(self.flawed(&name, Flaw::Damaged("it has the wrong size"))),
                Err(_) => return Err(self.missing(&name)),
            }
        }
        Ok(())
    }

    /// Marks the backup's folder as not, or no longer, a backup.
    pub(crate) fn mark_unfinished(&self, id: &str) -> Result<()> {
        self.store.create(&in_backup(id, UNFINISHED), Vec::new()).map(drop)
    }

    /// At every step the folder is either a whole backup or marked as leftovers. Hold the job lock.
    pub(crate) fn remove_backup(&self, id: &str) -> Result<()> {
        let folder = format!("{BACKUPS}/{id}");
        let files = self.store.list(&folder)?;
        if !files.is_empty() && !files.iter().any(|file| file.name == UNFINISHED) {
            match self.mark_unfinished(id) {
                // Expiry must work on a full disk. Interrupted now, it leaves a folder that verify reports.
                Err(keel_storage::Error::NoSpace(_)) => {}
                marked => marked?,
            }
        }
        self.store.remove(&[in_backup(id, MANIFEST)])?;
        let rest = files.iter().filter(|file| file.name != UNFINISHED).map(|file| in_backup(id, &file.name));
        self.store.remove(&rest.collect::<Vec<_>>())?;
        self.store.remove(&[in_backup(id, UNFINISHED)])?;
        self.store.remove(&[folder])
    }
}
