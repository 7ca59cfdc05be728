//! Backups' numbers. None is given twice, as a second repository or a script may still know the first bearer.

use keel_storage::Result;

use super::inventory::Inventory;
use super::names::{EXPIRED, sequence_of};

impl Inventory {
    pub(crate) fn next_sequence(&self) -> Result<u64> {
        Ok(self.expired_numbers()?.into_iter().chain(self.highest_number()).max().unwrap_or_default() + 1)
    }

    /// Call for the backups that are to be removed. Hold the job lock.
    pub(crate) fn retire_numbers(&self, ids: &[String]) -> Result<()> {
        let is_removed = |number: &u64| ids.iter().any(|id| sequence_of(id) == Some(*number));
        let Some(highest) = self.highest_number().filter(is_removed) else { return Ok(()) };
        let name = |number| format!("{EXPIRED}/{number:06}");
        self.repository.store.create(&name(highest), Vec::new())?;
        let lower = self.expired_numbers()?.into_iter().filter(|number| *number < highest);
        self.repository.store.remove(&lower.map(name).collect::<Vec<_>>())
    }

    fn highest_number(&self) -> Option<u64> {
        let unreadable = self.unreadable.iter().map(|bad| &bad.id);
        self.backups.iter().map(|backup| &backup.id).chain(unreadable).filter_map(|id| sequence_of(id)).max()
    }

    fn expired_numbers(&self) -> Result<Vec<u64>> {
        let entries = self.repository.store.list(EXPIRED)?;
        Ok(entries.iter().filter_map(|entry| entry.name.parse::<u32>().ok()).map(u64::from).collect())
    }
}
