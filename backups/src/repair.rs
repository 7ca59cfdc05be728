//! Supplies the engine with what it needs to rebuild one page: its last backed-up image, and the log since.

use keel_storage::{Error, LogChunk, Lsn, Page, PageId, PageSource, Result};
use parking_lot::Mutex;

use crate::archive::{ArchiveState, Setup};
use crate::repository::{Inventory, Manifest, Repository};

/// Touches the repository only when a page is asked for.
pub struct Repairer {
    setup: Setup,
    repository: Mutex<Option<Repository>>,
}

impl Repairer {
    pub fn new(setup: Setup) -> Repairer {
        Repairer { setup, repository: Mutex::new(None) }
    }

    /// None unless the repository is the one that this database has archived to.
    fn open(&self) -> Result<Option<(Repository, ArchiveState)>> {
        let Some(state) = ArchiveState::load(&*self.setup.location.io, &self.setup.home)? else {
            return Ok(None);
        };
        let mut repository = self.repository.lock();
        if repository.as_ref().is_none_or(|known| !state.is_for(known)) {
            *repository = Some(self.setup.location.open()?).filter(|found| state.is_for(found));
        }
        Ok(repository.clone().map(|repository| (repository, state)))
    }
}

impl PageSource for Repairer {
    fn image(&self, page: PageId) -> Result<Option<(Page, Lsn)>> {
        let Some((repository, state)) = self.open()? else { return Ok(None) };
        let inventory = repository.inventory()?;
        let backups = inventory.backups_in(&inventory.lineage(state.timeline)?);
        let mut damage = None;
        // Past `archived`, the timeline may have been written by a copy of this directory.
        for backup in backups.into_iter().rev().filter(|backup| backup.end <= state.archived) {
            match image_in(&inventory, backup, page) {
                Ok(image) => return Ok(Some((image, backup.begin))),
                Err(error @ Error::Damaged { .. }) => damage = damage.or(Some(error)),
                Err(error) => return Err(error),
            }
        }
        damage.map_or(Ok(None), Err)
    }

    fn log(&self, from: Lsn, to: Lsn, visit: &mut dyn FnMut(&LogChunk) -> Result<()>) -> Result<()> {
        let short = |end| {
            let message = format!("the archive ends at {end}, and the repair of a page needs it up to {to}");
            Error::damaged(message, "restore the database from its backups")
        };
        let (repository, state) = self.open()?.ok_or_else(|| short(from))?;
        let mut reader = repository.log_inventory()?.lineage(state.timeline)?.read(from, state.archived);
        let mut position = from;
        while position < to {
            let chunk = reader.next_chunk()?.ok_or_else(|| short(position))?;
            visit(&chunk)?;
            position = chunk.next;
        }
        Ok(())
    }
}

/// A page that a backup lacks did not change between its parent's beginning and its own.
fn image_in(inventory: &Inventory, backup: &Manifest, id: PageId) -> Result<Page> {
    for link in inventory.chain(backup)? {
        let Some(part) = link.parts.iter().find(|part| (part.first..=part.last).contains(&id)) else {
            continue;
        };
        let mut found = None;
        inventory.repository.read_part(&link.id, part, |pages| {
            found = found.take().or_else(|| pages.iter().find(|page| page.id() == id).cloned());
            Ok(())
        })?;
        if let Some(page) = found {
            return Ok(page);
        }
    }
    Ok(Page::zeroed())
}
