//! From a syntax tree to typed expressions and logical steps: names, types and PostgreSQL's rules for both.
//!
//! Syntax nodes are taken apart field by field, so that a clause which Keel lacks is refused, not dropped.

mod call;
mod change;
mod coerce;
mod from;
mod grouping;
mod indexes;
mod locking;
pub mod logical;
mod naming;
mod precedence;
mod predicate;
mod query;
mod scalar;
mod scope;
mod select;
mod subquery;

use std::sync::Arc;

use sqlparser::ast;
use sqlparser::tokenizer::Location;

pub use change::{RowId, Target};

use crate::catalog::{Oid, Relation, Table};
use crate::error::{Error, Result};
pub use crate::expr::SessionFunction;
use crate::expr::{Expr, Slot};
use crate::value::{ColumnType, Text, Type};
use logical::Query;
use scope::Level;

/// Bounds the recursion of every later stage. An expression or a join is one level, a query `QUERY_DEPTH`.
const MAX_DEPTH: usize = 1000;
const QUERY_DEPTH: usize = 4;
/// Bounds what views that use each other many times can expand to.
const MAX_SLOTS: usize = 200_000;
const MAX_OUTPUT_COLUMNS: usize = 1664;

/// The catalog and the session, as the binder sees them.
pub trait Resolver {
    /// The names are folded already.
    fn relation(&self, schema: Option<&str>, name: &str) -> Result<Relation>;

    /// Asked before the built-in functions.
    fn function(&self, name: &str, arguments: &[Type]) -> Result<Option<SessionFunction>>;

    /// A rough count, for choosing among joins.
    fn estimate_rows(&self, table: &Table) -> u64;
}

/// Names a stream of rows in the finished program.
#[derive(Clone, Copy, Debug)]
pub struct RowsId(pub(crate) usize);

/// Names an expression in the finished program.
#[derive(Clone, Copy, Debug)]
pub struct ScalarId(pub(crate) usize);

#[derive(Clone, Debug)]
pub struct OutputColumn {
    pub name: String,
    pub ty: ColumnType,
    /// The table and the column's number in it, if it is a table's column as it stands.
    pub origin: Option<(Oid, i16)>,
}

#[derive(Clone, Debug)]
pub struct Rows {
    pub id: RowsId,
    pub columns: Vec<OutputColumn>,
}

/// A table or view that a statement names itself, not through a view.
#[derive(Clone, Debug)]
pub struct Dependency {
    pub relation: Oid,
    /// For a table, the positions of the columns that are named.
    pub columns: Vec<usize>,
}

/// A WITH query.
pub struct Shared {
    pub name: Text,
    /// Of its columns.
    pub names: Vec<Text>,
    pub query: Query,
    /// It is computed once and kept, however often it is used.
    pub materialized: bool,
    pub uses: usize,
}

/// All that has been bound, which the planner takes over.
#[derive(Default)]
pub struct Bound {
    pub parameters: Vec<Type>,
    pub queries: Vec<Query>,
    pub scalars: Vec<Expr>,
    pub subqueries: Vec<Query>,
    pub shared: Vec<Shared>,
    /// The tables of FOR UPDATE and FOR SHARE.
    pub locked_tables: Vec<(Arc<Table>, keel_storage::Wait)>,
    pub slot_count: usize,
    pub once_count: usize,
}

/// Binds the parts of one statement.
pub struct Binder<'a> {
    resolver: &'a dyn Resolver,
    bound: Bound,
    /// The enclosing queries, outermost first. The first is the statement's own, and always there.
    levels: Vec<Level>,
    with_names: Vec<query::WithName>,
    /// By slot: whether the statement's text names it.
    named: Vec<bool>,
    relations: Vec<(Oid, std::ops::Range<Slot>)>,
    /// Each table outside a view, with its first slot. Ascending.
    tables: Vec<(Slot, Arc<Table>)>,
    session_literals: Vec<(Location, Type)>,
    inside_view: bool,
    allow_subqueries: bool,
    depth: usize,
    deepest: usize,
}

impl<'a> Binder<'a> {
    /// `parameters` has the declared types; the others are `Type::Unknown` or left out.
    pub fn new(resolver: &'a dyn Resolver, parameters: &[Type]) -> Binder<'a> {
        Binder {
            resolver,
            bound: Bound { parameters: parameters.to_vec(), ..Bound::default() },
            levels: vec![Level::new(0)],
            with_names: Vec::new(),
            named: Vec::new(),
            relations: Vec::new(),
            tables: Vec::new(),
            session_literals: Vec::new(),
            inside_view: false,
            allow_subqueries: true,
            depth: 0,
            deepest: 0,
        }
    }

    pub fn query(&mut self, query: &ast::Query) -> Result<Rows> {
        self.allow_subqueries = true;
        let mut selection = self.selection(query)?;
        self.settle_all(&mut selection.query.columns)?;
        Ok(self.add_rows(&selection.names, selection.query))
    }

    /// The quoted literals whose meaning depends on the session, with the types that they were read as.
    pub fn session_literals(&self) -> &[(Location, Type)] {
        &self.session_literals
    }

    pub fn dependencies(&self) -> Vec<Dependency> {
        let mut dependencies: Vec<Dependency> = Vec::new();
        for (relation, slots) in &self.relations {
            let columns = slots.clone().filter(|slot| self.named[*slot]).map(|slot| slot - slots.start);
            match dependencies.iter_mut().find(|known| known.relation == *relation) {
                Some(known) => {
                    known.columns.extend(columns);
                    known.columns.sort_unstable();
                    known.columns.dedup();
                }
                None => dependencies.push(Dependency { relation: *relation, columns: columns.collect() }),
            }
        }
        dependencies
    }

    pub(crate) fn finish(mut self) -> (Bound, &'a dyn Resolver) {
        for ty in self.bound.parameters.iter_mut().filter(|ty| **ty == Type::Unknown) {
            *ty = Type::Text;
        }
        self.bound.slot_count = self.named.len();
        (self.bound, self.resolver)
    }

    fn add_rows(&mut self, names: &[Text], query: Query) -> Rows {
        let columns = self.output_columns(names, &query.columns);
        self.bound.queries.push(query);
        Rows { id: RowsId(self.bound.queries.len() - 1), columns }
    }

    fn output_columns(&self, names: &[Text], columns: &[Expr]) -> Vec<OutputColumn> {
        let column = |(name, expr): (&Text, &Expr)| OutputColumn {
            name: name.to_string(),
            ty: expr.column_type(),
            origin: self.origin(expr),
        };
        names.iter().zip(columns).map(column).collect()
    }

    fn origin(&self, expr: &Expr) -> Option<(Oid, i16)> {
        let slot = expr.as_slot()?;
        let (first, table) =
            self.tables[..self.tables.partition_point(|(first, _)| *first <= slot)].last()?;
        // A cast that changes no value leaves the slot, under another type.
        let column = table.columns.get(slot - first).filter(|column| column.ty == expr.column_type())?;
        Some((table.oid, column.field as i16 + 1))
    }

    /// Returns the first of `count` new slots.
    fn allocate(&mut self, count: usize) -> Slot {
        let first = self.named.len();
        self.named.resize(first + count, false);
        first
    }

    /// Runs `bind` `levels` deeper.
    fn nested<T>(&mut self, levels: usize, bind: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.reach(levels)?;
        self.depth += levels;
        let result = bind(self);
        self.depth -= levels;
        result
    }

    fn reach(&mut self, levels: usize) -> Result<()> {
        if self.depth + levels > MAX_DEPTH {
            let message = format!("the statement is nested more than {MAX_DEPTH} levels deep");
            let detail =
                format!("An operator, a call or a join counts as one level, a query as {QUERY_DEPTH}.");
            return Err(Error::new("54001", message).with_detail(detail));
        }
        if self.named.len() > MAX_SLOTS {
            let message = format!("the statement and its views involve more than {MAX_SLOTS} columns");
            return Err(Error::new("54001", message));
        }
        self.deepest = self.deepest.max(self.depth + levels);
        Ok(())
    }
}

/// Refuses the first of the features that is present.
fn refuse(features: &[(bool, &str)]) -> Result<()> {
    match features.iter().find(|(present, _)| *present) {
        Some((_, feature)) => Err(Error::unsupported(feature)),
        None => Ok(()),
    }
}
