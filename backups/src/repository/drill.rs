//! The record of restore drills.

use keel_storage::Result;
use serde::{Deserialize, Serialize};

use super::names::DRILLS;
use super::open::Repository;

const DRILLS_KEPT: usize = 100;

/// A drill that passed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Drill {
    pub backup: String,
    pub finished_at: i64,
    pub restore_micros: u64,
    pub check_micros: u64,
}

impl Repository {
    pub fn record_drill(&self, drill: &Drill) -> Result<()> {
        let numbers = self.drill_numbers()?;
        let mut number = numbers.last().map_or(1, |last| u64::from(*last) + 1);
        while !self.create_document(&drill_name(number), drill)? {
            number += 1;
        }
        let old = numbers.iter().rev().skip(DRILLS_KEPT - 1).map(|number| drill_name(u64::from(*number)));
        self.store.remove(&old.collect::<Vec<_>>())
    }

    pub fn last_drill(&self) -> Result<Option<Drill>> {
        self.drill_numbers()?
            .last()
            .map_or(Ok(None), |last| self.read_document(&drill_name(u64::from(*last))))
    }

    fn drill_numbers(&self) -> Result<Vec<u32>> {
        Ok(self.store.list(DRILLS)?.iter().filter_map(|entry| entry.name.parse().ok()).collect())
    }
}

fn drill_name(number: u64) -> String {
    format!("{DRILLS}/{number:08}")
}
