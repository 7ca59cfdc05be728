//! Plans the reading of tables and of system views.

use std::sync::Arc;

use super::access::{self, TestKind};
use super::physical::{Action, KeyValues, Plan, Scan, VirtualScan};
use super::{Planned, Planner, Request};
use crate::bind::logical::{RowLock, Source, Step};
use crate::error::Result;
use crate::expr::{Comparison, Expr};

impl Planner<'_> {
    pub(super) fn needed_columns(&self, source: &Source) -> Vec<usize> {
        source.columns().filter(|slot| self.needed[*slot]).map(|slot| slot - source.first).collect()
    }

    pub(super) fn scan(
        &mut self,
        source: Source,
        request: Request,
        lock: Option<RowLock>,
    ) -> Result<Planned> {
        let access = access::choose(&source, &request.filters, &request.order, request.few);
        let mut columns = self.needed_columns(&source);
        let needs_key = self.needed[source.key()];
        self.need_all(&request.filters)?;
        let remaining = request
            .filters
            .into_iter()
            .enumerate()
            .filter(|(position, _)| !access.implied.contains(position));
        let mut filters: Vec<Expr> = remaining.map(|(_, filter)| filter).collect();
        filters.sort_by_key(Expr::has_subquery);
        let is_filtered = |slot: &usize| filters.iter().any(|filter| filter.reads(|read| read == *slot));
        let early: Vec<usize> = source
            .columns()
            .filter(|slot| self.needed[*slot] && is_filtered(slot))
            .map(|slot| slot - source.first)
            .collect();
        columns.retain(|column| !early.contains(column));
        let needs_key = needs_key || is_filtered(&source.key());
        let scan = Scan { source, path: access.path, filters, early, late: columns, needs_key, lock };
        Ok(Planned { plan: Plan::leaf(Action::Scan(Arc::new(scan))), ordered: access.ordered })
    }

    /// The view is only told what would help. Its rows are filtered, sorted and limited all the same.
    pub(super) fn virtual_scan(&mut self, step: Step, request: Request) -> Result<Planned> {
        let Step::Virtual { table, alias, first } = step else {
            unreachable!("called for system views only")
        };
        self.need_all(&request.filters)?;
        let slots = first..first + table.columns.len();
        let tests = request.filters.iter().filter_map(|filter| access::test_of(filter, 0, &slots));
        let bounds: Vec<_> = tests
            .filter_map(|test| match (test.kind, test.widened) {
                (TestKind::Equal(KeyValues::One(value)), None) => {
                    Some((test.column, Comparison::Equal, value))
                }
                (TestKind::Bound(comparison, value), None) => Some((test.column, comparison, value)),
                _ => None,
            })
            .collect();
        let order = match request.order.as_slice() {
            [key] if slots.contains(&key.slot) && key.nulls_first == key.descending => {
                Some((key.slot - first, key.descending))
            }
            _ => None,
        };
        let complete = bounds.len() == request.filters.len() && (order.is_some() || request.order.is_empty());
        let scan =
            VirtualScan { table, alias, first, bounds, order, limit: request.limit.filter(|_| complete) };
        Ok(Planned::unordered(Plan::leaf(Action::Virtual(Arc::new(scan))).filter(request.filters)))
    }
}
