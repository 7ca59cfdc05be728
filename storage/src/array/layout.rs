//! Where each page and parity block lives.
//!
//! A stripe is one block from every column, all at the same offset. Its positions are the data pages in
//! order, then P, then Q; they rotate by one column per stripe. A mirror has one column, held by every disk.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::{PAGE_BYTES, PageId};

pub const MAX_DISKS: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Layout {
    Single,
    Mirror,
    Parity,
    Parity2,
}

impl Layout {
    /// Says why this layout cannot have that many disks.
    pub fn check_disk_count(self, disks: usize) -> Result<(), String> {
        let least = match self {
            Layout::Single if disks == 1 => return Ok(()),
            Layout::Single => return Err(format!("the single layout takes one disk, not {disks}")),
            _ => 2 + self.parity_blocks(),
        };
        if (least..=MAX_DISKS).contains(&disks) {
            Ok(())
        } else {
            Err(format!("the {self} layout takes {least} to {MAX_DISKS} disks, not {disks}"))
        }
    }

    /// How many of `disks` may be lost.
    pub fn tolerance(self, disks: usize) -> usize {
        if self == Layout::Mirror { disks.saturating_sub(1) } else { self.parity_blocks() }
    }

    fn parity_blocks(self) -> usize {
        match self {
            Layout::Single | Layout::Mirror => 0,
            Layout::Parity => 1,
            Layout::Parity2 => 2,
        }
    }
}

impl fmt::Display for Layout {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Layout::Single => "single",
            Layout::Mirror => "mirror",
            Layout::Parity => "parity",
            Layout::Parity2 => "parity2",
        })
    }
}

impl FromStr for Layout {
    type Err = String;

    fn from_str(text: &str) -> Result<Layout, String> {
        [Layout::Single, Layout::Mirror, Layout::Parity, Layout::Parity2]
            .into_iter()
            .find(|layout| layout.to_string() == text)
            .ok_or_else(|| format!("{text:?} is not a layout: choose single, mirror, parity or parity2"))
    }
}

/// How many data and parity blocks a stripe has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Geometry {
    pub data: usize,
    pub parity: usize,
}

impl Geometry {
    pub fn new(layout: Layout, disks: usize) -> Geometry {
        let parity = layout.parity_blocks();
        Geometry { data: if parity == 0 { 1 } else { disks - parity }, parity }
    }

    pub fn width(self) -> usize {
        self.data + self.parity
    }

    /// The stripe and position of a page.
    pub fn place(self, page: PageId) -> (u64, usize) {
        (u64::from(page.0) / self.data as u64, page.0 as usize % self.data)
    }

    pub fn page_at(self, stripe: u64, position: usize) -> PageId {
        PageId((stripe * self.data as u64 + position as u64) as u32)
    }

    pub fn column(self, stripe: u64, position: usize) -> usize {
        (stripe as usize + position) % self.width()
    }

    pub fn position(self, stripe: u64, column: usize) -> usize {
        (column + self.width() - stripe as usize % self.width()) % self.width()
    }

    pub fn column_of_slot(self, slot: usize) -> usize {
        slot % self.width()
    }

    /// The log is on the first columns, one more of them than may be lost.
    pub fn holds_log(self, column: usize) -> bool {
        column <= self.parity
    }

    /// The journal is on the last columns, so that it competes with the log as little as it can.
    pub fn holds_journal(self, column: usize) -> bool {
        column + 1 >= self.data
    }
}

/// Where a stripe's block starts in each disk's data file.
pub(super) fn offset_of(stripe: u64) -> u64 {
    stripe * PAGE_BYTES as u64
}
