//! Plans the reading of a table.

use std::sync::Arc;

use super::physical::{Action, Plan, Scan};
use super::{Planned, Planner, Request, access};
use crate::bind::logical::{RowLock, Source};
use crate::error::Result;
use crate::expr::Expr;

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
        let gives_order = access.ordered && !request.order.is_empty();
        let scan =
            Scan { source, gives_order, path: access.path, filters, early, late: columns, needs_key, lock };
        Ok(Planned { plan: Plan::leaf(Action::Scan(Arc::new(scan))), ordered: access.ordered })
    }
}
