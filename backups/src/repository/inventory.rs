//! What a repository holds at one moment.

use keel_storage::{Error, Lsn, Result};

use super::manifest::Manifest;
use super::names::{
    ARCHIVE, BACKUPS, GAPS, Gap, Head, MANIFEST, in_backup, parse_log_name, sequence_of, timeline_name,
};
use super::open::Repository;
use super::timeline::Timeline;
use crate::work::{in_parallel, workers};

pub struct Inventory {
    pub(crate) repository: Repository,
    /// Oldest first.
    pub backups: Vec<Manifest>,
    pub unreadable: Vec<Unreadable>,
    /// The folders of jobs that are running or were killed.
    pub(crate) unfinished: Vec<String>,
    pub(crate) timelines: Vec<Timeline>,
    pub(crate) heads: Vec<Head>,
    pub(crate) gaps: Vec<Gap>,
    /// By timeline, then start.
    pub(crate) log: Vec<LogFile>,
}

/// A backup whose manifest is damaged or missing.
pub struct Unreadable {
    pub id: String,
    pub error: Error,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct LogFile {
    pub timeline: u32,
    pub start: Lsn,
    pub bytes: u64,
}

impl Repository {
    /// Reads in the reverse of the order in which things are written, so that whatever one entry promises
    /// is found by the later listings, even while a job or the archiver runs.
    pub fn inventory(&self) -> Result<Inventory> {
        let folders = self.store.list(BACKUPS)?.into_iter().map(|entry| entry.name);
        let mut ids: Vec<String> = folders.filter(|id| sequence_of(id).is_some()).collect();
        ids.sort_by_key(|id| sequence_of(id));
        let manifests = in_parallel(&*self.io, workers(), &ids, |id| match self.read_manifest(id) {
            Err(error) if !matches!(error, Error::Damaged { .. }) => Err(error),
            read => Ok(read),
        })?;
        let mut inventory = self.log_inventory()?;
        for (id, manifest) in ids.into_iter().zip(manifests) {
            match manifest {
                Ok(Some(manifest)) => inventory.backups.push(manifest),
                Ok(None) => inventory.unfinished.push(id),
                Err(error) => inventory.unreadable.push(Unreadable { id, error }),
            }
        }
        Ok(inventory)
    }

    /// The same without the backups.
    pub(crate) fn log_inventory(&self) -> Result<Inventory> {
        let heads = self.heads()?;
        let mut log = Vec::new();
        for entry in self.store.list(ARCHIVE)? {
            log.extend(parse_log_name(&entry.name).map(|(timeline, start)| LogFile {
                timeline,
                start,
                bytes: entry.bytes,
            }));
        }
        let gaps = self.store.list(GAPS)?.iter().filter_map(|entry| Gap::parse(&entry.name)).collect();
        let numbers = self.timeline_numbers()?;
        // Without this, the loss of the newest timeline's record would quietly make an older one current.
        let mut used = heads.iter().map(|head| head.timeline).chain(log.iter().map(|file| file.timeline));
        if let Some(lost) = used.find(|number| !numbers.contains(number)) {
            return Err(self.missing(&timeline_name(lost)));
        }
        let timelines =
            numbers.into_iter().map(|number| self.read_timeline(number)).collect::<Result<_>>()?;
        let (backups, unreadable, unfinished) = (Vec::new(), Vec::new(), Vec::new());
        Ok(Inventory {
            repository: self.clone(),
            backups,
            unreadable,
            unfinished,
            timelines,
            heads,
            gaps,
            log,
        })
    }
}

impl Inventory {
    pub fn archive_bytes(&self) -> u64 {
        self.log.iter().map(|file| file.bytes).sum()
    }

    /// The newest timeline that has archived anything. A restore that was cut off after its claim has not.
    pub fn current_timeline(&self) -> Option<u32> {
        let used = self.heads.last().map(|head| head.timeline).max(self.log.last().map(|file| file.timeline));
        used.or(self.timelines.first().map(|timeline| timeline.number))
    }

    /// The directories that the database has had, the latest last.
    pub fn homes(&self) -> Vec<&str> {
        let mut homes = Vec::new();
        for timeline in &self.timelines {
            homes.push(timeline.home.as_str());
            let backups = self.backups.iter().filter(|backup| backup.timeline == timeline.number);
            homes.extend(backups.map(|backup| backup.home.as_str()));
        }
        homes
    }

    /// Takes a backup's id, or just its number.
    pub(crate) fn resolve_id(&self, given: &str) -> Result<&str> {
        let mut ids =
            self.backups.iter().map(|backup| &backup.id).chain(self.unreadable.iter().map(|bad| &bad.id));
        let number = given.parse().ok();
        ids.find(|id| *id == given || sequence_of(id) == number).map(String::as_str).ok_or_else(|| {
            let address = self.repository.address();
            Error::refused(
                format!("there is no backup {given} in {address}"),
                format!("keel backup list {address}"),
            )
        })
    }

    pub(crate) fn backup(&self, id: &str) -> Result<&Manifest> {
        self.backups.iter().find(|backup| backup.id == id).ok_or_else(|| {
            let unreadable = self.unreadable.iter().find(|bad| bad.id == id);
            unreadable
                .map_or_else(|| self.repository.missing(&in_backup(id, MANIFEST)), |bad| bad.error.clone())
        })
    }

    /// The backup and those that it builds on, newest first.
    pub(crate) fn chain<'a>(&'a self, backup: &'a Manifest) -> Result<Vec<&'a Manifest>> {
        let mut chain = vec![backup];
        while let Some(parent) = &chain[chain.len() - 1].parent {
            chain.push(self.backup(parent)?);
        }
        Ok(chain)
    }

    /// Like `chain`, and checks that all its files are there.
    pub(crate) fn whole_chain<'a>(&'a self, backup: &'a Manifest) -> Result<Vec<&'a Manifest>> {
        let chain = self.chain(backup)?;
        chain.iter().try_for_each(|link| self.repository.check_parts(link))?;
        Ok(chain)
    }

    /// Removes what killed jobs left. Hold the job lock.
    pub(crate) fn sweep(&self) -> Result<()> {
        self.repository.store.sweep(BACKUPS)?;
        self.unfinished.iter().try_for_each(|id| self.repository.remove_backup(id))
    }

    pub(crate) fn no_backups(&self) -> Error {
        match self.unreadable.last() {
            Some(bad) => bad.error.clone(),
            None => Error::refused(
                format!("{} holds no backup", self.repository.address()),
                "take one with: keel backup create DB",
            ),
        }
    }
}
