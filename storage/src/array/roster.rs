//! Who belongs to the array. Every disk's label holds the roster, and so does the witness in the
//! database directory.
//!
//! A change is published in two rounds, each to every disk and then the witness, and each under a new
//! generation. The second round raises `floor` to the generation of the first. Nothing is acknowledged in
//! between. So:
//!
//! 1. A disk whose label is below the floor has missed writes, whatever the roster says of it.
//! 2. A disk whose own floor has reached the generation that put it out has run without the others.

use std::collections::BTreeSet;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::codec::to_json;
use super::layout::{Geometry, Layout};
use super::twin::{Record, Twin};
use crate::Result;

pub(super) const LABEL: &str = "label";
pub(super) const WITNESS: &str = "witness";
const FORMER_MEMBERS_KEPT: usize = 16;
const REASON_CHARACTERS: usize = 120;

/// Drawn at random when a disk joins.
pub(super) type MemberId = u64;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Standing {
    /// Has every acknowledged write.
    Current,
    /// Takes every write, and has all stripes below `next_stripe`.
    Rebuilding { next_stripe: u64 },
    /// Takes no writes since that generation. Without a `failure` it was missing at a start.
    Out { since: u64, failure: Option<String> },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Member {
    pub id: MemberId,
    pub slot: usize,
    pub standing: Standing,
}

impl Member {
    pub fn is_current(&self) -> bool {
        self.standing == Standing::Current
    }

    pub fn is_out(&self) -> bool {
        matches!(self.standing, Standing::Out { .. })
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Roster {
    pub identity: u128,
    pub layout: Layout,
    pub geometry: Geometry,
    pub generation: u64,
    pub floor: u64,
    /// One random number for each time that an operator forced a start.
    pub branches: Vec<u64>,
    /// In slot order. While a working disk is being replaced, its successor follows it in the same slot.
    pub members: Vec<Member>,
    /// Disks that were replaced or detached, and in which generation.
    pub former: Vec<(MemberId, u64)>,
}

impl Roster {
    pub fn member(&self, id: MemberId) -> Option<&Member> {
        self.members.iter().find(|member| member.id == id)
    }

    /// Of two rosters of one array, the one with the higher rank is right.
    pub fn rank(&self) -> (u64, u64) {
        (self.floor, self.generation)
    }

    /// Whether the members that `count` selects hold all the data between them.
    pub fn suffice(&self, count: impl Fn(&Member) -> bool) -> bool {
        let counted = self.members.iter().filter(|member| count(member));
        let columns: BTreeSet<_> = counted.map(|member| self.geometry.column_of_slot(member.slot)).collect();
        columns.len() >= self.geometry.data
    }

    pub fn is_viable(&self) -> bool {
        self.suffice(Member::is_current)
    }

    /// The other member of the same slot, during a replacement.
    pub fn partner(&self, id: MemberId) -> Option<&Member> {
        let slot = self.member(id)?.slot;
        self.members.iter().find(|other| other.slot == slot && other.id != id)
    }

    pub fn set_standing(&mut self, id: MemberId, standing: Standing) {
        if let Some(member) = self.members.iter_mut().find(|member| member.id == id) {
            member.standing = standing;
        }
    }

    pub fn put_out(&mut self, id: MemberId, failure: Option<&str>) {
        if self.member(id).is_some_and(|member| !member.is_out()) {
            let failure = failure.map(|text| text.chars().take(REASON_CHARACTERS).collect());
            self.set_standing(id, Standing::Out { since: self.generation + 1, failure });
        }
    }

    pub fn add(&mut self, id: MemberId, slot: usize) {
        self.members.push(Member { id, slot, standing: Standing::Rebuilding { next_stripe: 0 } });
        self.members.sort_by_key(|member| member.slot);
        self.name_layout();
    }

    pub fn dismiss(&mut self, id: MemberId) {
        let since = match self.member(id).map(|member| &member.standing) {
            Some(Standing::Out { since, .. }) => *since,
            _ => self.generation + 1,
        };
        self.members.retain(|member| member.id != id);
        self.former.insert(0, (id, since));
        self.former.truncate(FORMER_MEMBERS_KEPT);
        self.name_layout();
    }

    pub fn slots(&self) -> BTreeSet<usize> {
        self.members.iter().map(|member| member.slot).collect()
    }

    fn name_layout(&mut self) {
        if self.geometry.parity == 0 {
            self.layout = if self.slots().len() > 1 { Layout::Mirror } else { Layout::Single };
        }
    }

    /// Whether the disk with this label may hold commits that this roster's disks never saw.
    pub fn has_diverged(&self, label: &Label) -> bool {
        let left = match self.member(label.member).map(|member| &member.standing) {
            Some(Standing::Out { since, .. }) => Some(*since),
            Some(_) => None,
            None => self.former.iter().find(|(id, _)| *id == label.member).map(|(_, since)| *since),
        };
        let ran_on = left.is_some_and(|since| label.roster.floor >= since);
        label.claims_current() && (ran_on || !self.branches.starts_with(&label.roster.branches))
    }
}

/// The content of `DISK/label`, and with member 0 that of the witness.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Label {
    pub member: MemberId,
    pub roster: Roster,
}

impl Label {
    pub fn record(member: MemberId, roster: &Roster) -> Record {
        Record { sequence: roster.generation, content: to_json(&Label { member, roster: roster.clone() }) }
    }

    pub fn from_twin(twin: &Twin) -> Result<Option<Label>> {
        Ok(twin.newest()?.and_then(|record| serde_json::from_slice(&record.content).ok()))
    }

    pub fn read(io: &dyn crate::io::Io, disk: &Path) -> Result<Option<Label>> {
        Label::from_twin(&Twin::read(io, &disk.join(LABEL)))
    }

    pub fn claims_current(&self) -> bool {
        self.roster.member(self.member).is_some_and(Member::is_current)
    }
}
