//! Timelines. Creating one is how a restored database claims the repository and shuts the old one out.

use keel_storage::{Error, Lsn, Result};
use serde::{Deserialize, Serialize};

use super::names::{HEADS, Head, TIMELINES, timeline_name};
use super::open::Repository;
use crate::object::Flaw;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Timeline {
    pub number: u32,
    pub parent: Option<u32>,
    /// Log before this is the parent's.
    pub from: Lsn,
    pub created_at: i64,
    /// The directory of the database that claimed it.
    pub home: String,
}

impl Repository {
    /// Ascending.
    pub(crate) fn timeline_numbers(&self) -> Result<Vec<u32>> {
        let entries = self.store.list(TIMELINES)?;
        let mut numbers: Vec<u32> =
            entries.iter().filter_map(|entry| entry.name.trim_end_matches(".spare").parse().ok()).collect();
        numbers.sort_unstable();
        numbers.dedup();
        Ok(numbers)
    }

    pub(crate) fn read_timeline(&self, number: u32) -> Result<Timeline> {
        let name = timeline_name(number);
        let timeline: Timeline = self.read_pair(&name)?.ok_or_else(|| self.missing(&name))?;
        if timeline.number != number || timeline.parent >= Some(number) {
            return Err(self.flawed(&name, Flaw::Damaged("it contradicts itself")));
        }
        Ok(timeline)
    }

    /// Of several databases that claim one number, exactly one succeeds.
    pub(crate) fn claim(&self, timeline: &Timeline) -> Result<()> {
        let name = timeline_name(timeline.number);
        if !self.create_document(&name, timeline)? {
            let (number, address) = (timeline.number, self.address());
            return Err(Error::Busy(format!(
                "another database has just claimed timeline {number} of {address}"
            )));
        }
        self.complete_pair(&name, timeline)
    }

    /// Ascending, so the last of a timeline is the one that counts.
    pub(crate) fn heads(&self) -> Result<Vec<Head>> {
        let mut heads: Vec<Head> =
            self.store.list(HEADS)?.iter().filter_map(|entry| Head::parse(&entry.name)).collect();
        heads.sort();
        Ok(heads)
    }

    /// Publishes `head`, then removes those of its timeline that it replaces among `known`.
    pub(crate) fn advance_head(&self, head: Head, known: &[Head]) -> Result<()> {
        self.store.create(&head.name(), Vec::new())?;
        let replaced =
            known.iter().filter(|old| old.timeline == head.timeline && old.end <= head.end && **old != head);
        self.store.remove(&replaced.map(Head::name).collect::<Vec<_>>())
    }
}
