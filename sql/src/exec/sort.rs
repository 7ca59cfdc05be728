//! ORDER BY, and the reading of sorted rows in groups of equal keys.

use std::sync::Arc;

use super::operator::{Input, Operator};
use super::run::Run;
use super::{Sorted, Sorter};
use crate::error::Result;
use crate::expr::SortKey;
use crate::plan::physical::Sorting;

pub(super) struct Sort {
    input: Input,
    sorting: Arc<Sorting>,
    sorted: Option<Sorted>,
}

impl Sort {
    pub fn new(input: Input, sorting: Arc<Sorting>) -> Sort {
        Sort { input, sorting, sorted: None }
    }

    fn sort(&mut self, run: &mut Run) -> Result<Sorted> {
        let window = self.sorting.limit.as_ref().map(|limit| run.window(limit)).transpose()?;
        let wanted =
            window.and_then(|(skipped, returned)| usize::try_from(skipped.saturating_add(returned)).ok());
        let mut sorter = Sorter::for_first(run.environment.budget(), wanted.unwrap_or(usize::MAX));
        let (mut key, mut payload) = (Vec::new(), Vec::new());
        while self.input.next(run)? {
            key.clear();
            for SortKey { slot, descending, nulls_first } in &self.sorting.keys {
                run.frame.slots[*slot].encode_key(*descending, *nulls_first, &mut key);
            }
            if sorter.wants(&key) {
                run.save(&self.sorting.carried, &mut payload);
                sorter.push(&key, &payload)?;
            }
        }
        self.input.reset();
        sorter.finish(run.environment.transaction().client())
    }
}

impl Operator for Sort {
    fn next(&mut self, run: &mut Run) -> Result<bool> {
        if self.sorted.is_none() {
            self.sorted = Some(self.sort(run)?);
        }
        run.tick()?;
        match self.sorted.as_mut().map(Sorted::next).transpose()?.flatten() {
            Some((_, payload)) => run.restore(self.sorting.carried.iter().copied(), payload).map(|()| true),
            None => Ok(false),
        }
    }

    fn reset(&mut self) {
        self.input.reset();
        self.sorted = None;
    }
}

/// Sorted records, taken a key at a time.
pub(super) struct SortedGroups {
    sorted: Sorted,
    /// The first record of the next group.
    ahead: Option<(Vec<u8>, Vec<u8>)>,
}

impl SortedGroups {
    pub fn new(sorter: Sorter, run: &mut Run) -> Result<SortedGroups> {
        let mut sorted = sorter.finish(run.environment.transaction().client())?;
        let ahead = sorted.next()?.map(|(key, payload)| (key.to_vec(), payload.to_vec()));
        Ok(SortedGroups { sorted, ahead })
    }

    /// Visits the payloads of the next group, and returns its first. None at the end.
    pub fn next_group(
        &mut self,
        run: &mut Run,
        mut visit: impl FnMut(&mut Run, &[u8]) -> Result<()>,
    ) -> Result<Option<Vec<u8>>> {
        let Some((group, first)) = self.ahead.take() else { return Ok(None) };
        visit(run, &first)?;
        while let Some((key, payload)) = self.sorted.next()? {
            run.tick()?;
            if key != group {
                self.ahead = Some((key.to_vec(), payload.to_vec()));
                break;
            }
            visit(run, payload)?;
        }
        Ok(Some(first))
    }
}
