//! From logical steps to a program that can be kept and run many times with new parameters.
//!
//! Planning is one pass from the top. Filters and a wanted order go down in a [`Request`]. Each step marks
//! the slots that it reads before its inputs are planned, so a scan knows which columns to decode, and a sort
//! which slots to carry.

mod access;
mod constants;
mod estimate;
mod explain;
mod join;
mod join_order;
pub mod physical;
mod region;
mod rewrite;
mod scan;
mod steps;

use std::sync::Arc;

use keel_storage::Wait;

use rustc_hash::FxHashMap;

use crate::bind::logical::{Limit, Node, Query};
use crate::bind::{Binder, Resolver, Shared};
use crate::catalog::{Oid, Table};
use crate::error::Result;
use crate::expr::{Expr, Kind, Slot, SortKey};
use crate::value::{Text, Type};
use physical::{Plan, Routine};

/// The plans and expressions of one statement.
#[derive(Debug)]
pub struct Program {
    parameters: Vec<Type>,
    locked_tables: Vec<(Arc<Table>, Wait)>,
    pub(crate) queries: Vec<Routine>,
    pub(crate) scalars: Vec<Expr>,
    /// None where a subquery became a join or is never read.
    pub(crate) subqueries: Vec<Option<Routine>>,
    /// None where a WITH query was planned at its place of use.
    pub(crate) shared: Vec<Option<(Text, Routine)>>,
    pub(crate) slot_count: usize,
    pub(crate) once_count: usize,
}

impl Program {
    pub fn new(binder: Binder) -> Result<Arc<Program>> {
        let (bound, resolver) = binder.finish();
        let mut planner = Planner {
            resolver,
            needed: vec![false; bound.slot_count],
            subquery_plans: bound.subqueries.iter().map(|_| None).collect(),
            shared_plans: bound.shared.iter().map(|_| None).collect(),
            subqueries: bound.subqueries,
            shared: bound.shared,
            table_rows: FxHashMap::default(),
            columns: FxHashMap::default(),
        };

        planner.need_all(&bound.scalars)?;
        let queries = bound.queries.into_iter().map(|query| planner.routine(query)).collect::<Result<_>>()?;
        Ok(Arc::new(Program {
            parameters: bound.parameters,
            locked_tables: bound.locked_tables,
            queries,
            scalars: bound.scalars,
            subqueries: planner.subquery_plans,
            shared: planner.shared_plans,
            slot_count: planner.needed.len(),
            once_count: bound.once_count,
        }))
    }

    pub fn parameters(&self) -> &[Type] {
        &self.parameters
    }

    /// The tables of FOR UPDATE and FOR SHARE, of which the statement counts as a writer.
    pub fn locked_tables(&self) -> &[(Arc<Table>, Wait)] {
        &self.locked_tables
    }
}

struct Planner<'a> {
    resolver: &'a dyn Resolver,
    /// By slot: whether anything planned so far reads it.
    needed: Vec<bool>,
    subqueries: Vec<Query>,
    subquery_plans: Vec<Option<Routine>>,
    shared: Vec<Shared>,
    shared_plans: Vec<Option<(Text, Routine)>>,
    table_rows: FxHashMap<Oid, f64>,
    columns: FxHashMap<Slot, estimate::ColumnFacts>,
}

/// What a step asks of its input.
#[derive(Default)]
struct Request {
    /// Must be applied. Their slots are not marked yet.
    filters: Vec<Expr>,
    /// Welcome, not required.
    order: Vec<SortKey>,
    /// Of the filtered rows in that order, none past this will be asked for.
    limit: Option<Limit>,
    /// Probably only the first rows will be asked for.
    few: bool,
}

impl Request {
    fn filtered(filters: Vec<Expr>) -> Request {
        Request { filters, ..Request::default() }
    }
}

struct Planned {
    plan: Plan,
    /// Its rows come in the requested order.
    ordered: bool,
}

impl Planned {
    fn unordered(plan: Plan) -> Planned {
        Planned { plan, ordered: false }
    }
}

impl Planner<'_> {
    fn routine(&mut self, Query { mut node, mut columns }: Query) -> Result<Routine> {
        columns.iter_mut().for_each(|column| constants::fold(column, false));
        self.rewrite(&mut node);
        self.need_all(&columns)?;
        Ok(Routine { plan: self.plan(node, Request::default())?.plan, columns })
    }

    /// Marks the slots that an expression reads, and plans its subqueries.
    fn need(&mut self, expr: &Expr) -> Result<()> {
        match &expr.kind {
            Kind::Column(slot) => self.needed[*slot] = true,
            Kind::Subquery(subquery) if self.subquery_plans[subquery.id].is_none() => {
                self.need_slots(subquery.outer.iter().copied());
                self.subquery_plans[subquery.id] = Some(self.routine(self.subqueries[subquery.id].clone())?);
            }
            _ => {}
        }
        self.need_all(&expr.arguments)
    }

    fn need_all<'e>(&mut self, exprs: impl IntoIterator<Item = &'e Expr>) -> Result<()> {
        exprs.into_iter().try_for_each(|expr| self.need(expr))
    }

    fn need_slots(&mut self, slots: impl IntoIterator<Item = Slot>) {
        slots.into_iter().for_each(|slot| self.needed[slot] = true);
    }

    /// The slots of `node` that the steps above it read. Ask before planning it.
    fn outputs(&self, node: &Node) -> Vec<Slot> {
        node.slots().into_iter().filter(|slot| self.needed[*slot]).collect()
    }
}

/// Whether `expr` reads any of the ascending `slots`.
fn reads_any(expr: &Expr, slots: &[Slot]) -> bool {
    expr.reads(|slot| slots.binary_search(&slot).is_ok())
}
