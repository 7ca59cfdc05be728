//! How a query runs: the tree that the executor instantiates. Its payloads are shared with the operators.

use std::ops::Range;
use std::sync::Arc;

use keel_storage::{Direction, Tree};

use crate::bind::logical::{JoinKind, Limit, RowLock, SetOperator, Source};
use crate::catalog::{Index, KeyPart, VirtualTable};
use crate::expr::{AggregateCall, Assignment, Expr, SetCall, Slot, SortKey};
use crate::value::{Text, Type, Value};

#[derive(Debug)]
pub struct Plan {
    pub action: Action,
    pub inputs: Vec<Plan>,
}

impl Plan {
    pub fn leaf(action: Action) -> Plan {
        Plan { action, inputs: Vec::new() }
    }

    pub fn then(self, action: Action) -> Plan {
        Plan { action, inputs: vec![self] }
    }

    pub fn filter(self, conditions: Vec<Expr>) -> Plan {
        if conditions.is_empty() { self } else { self.then(Action::Filter(conditions.into())) }
    }
}

/// A plan, and what to compute from each of its rows.
#[derive(Debug)]
pub struct Routine {
    pub plan: Plan,
    pub columns: Vec<Expr>,
}

#[derive(Debug)]
pub enum Action {
    Unit,
    Scan(Arc<Scan>),
    Virtual(Arc<VirtualScan>),
    Values {
        rows: Arc<[Vec<Expr>]>,
        slots: Range<Slot>,
    },
    Shared {
        id: usize,
        slots: Range<Slot>,
        outer: Arc<[Slot]>,
        labels: Vec<String>,
    },
    Expand {
        calls: Arc<[SetCall]>,
        ordinal: Option<Slot>,
    },
    /// Runs the second input, which holds the join's conditions, anew for each row of the first.
    NestedLoop {
        kind: JoinKind,
        inner_slots: Arc<[Slot]>,
    },
    /// The first input probes a table built from the second.
    HashJoin(Arc<HashJoin>),
    Filter(Arc<[Expr]>),
    Project(Arc<[Assignment]>),
    Aggregate(Arc<Grouping>),
    Sort(Arc<Sorting>),
    Unique(Arc<[Slot]>),
    Limit(Arc<Limit>),
    Lock(Arc<Locking>),
    Combine(Arc<Combination>),
}

#[derive(Debug)]
pub struct Scan {
    pub source: Source,
    pub path: Path,
    pub filters: Vec<Expr>,
    /// The columns that the filters read, and the other needed ones, which only rows that pass decode.
    pub early: Vec<usize>,
    pub late: Vec<usize>,
    pub needs_key: bool,
    /// A step above relies on the order of its rows.
    pub gives_order: bool,
    /// Only for one row named by its whole key, which is then locked instead of read.
    pub lock: Option<RowLock>,
}

/// The entries of a tree that a scan visits.
#[derive(Clone, Debug)]
pub struct Path {
    /// Among `Indexes::readable`; None for the table's own tree.
    pub index: Option<usize>,
    /// Alternatives, which may overlap. One range without conditions is the whole tree.
    pub ranges: Vec<KeyRange>,
    pub direction: Direction,
    /// Instead of ranges, for a table without a primary key.
    pub row_number: Option<Expr>,
}

impl Path {
    pub fn index<'a>(&self, source: &'a Source) -> Option<&'a Index> {
        Some(&source.table.indexes[source.indexes.readable[self.index?].position])
    }

    /// The tree, the parts of its keys, and whether they are unique.
    pub fn tree<'a>(&self, source: &'a Source) -> (&'a Tree, &'a [KeyPart], bool) {
        match self.index.map(|index| &source.indexes.readable[index]) {
            Some(index) => (source.table.indexes[index.position].tree(), &index.parts, index.unique),
            None => (source.table.tree(), source.table.primary_key(), true),
        }
    }
}

/// Keys whose first parts are `equal`, and whose next part meets the other conditions.
#[derive(Clone, Debug, Default)]
pub struct KeyRange {
    pub equal: Vec<KeyMatch>,
    pub low: Option<KeyBound>,
    pub high: Option<KeyBound>,
    /// A LIKE pattern, of which the literal beginning counts.
    pub pattern: Option<Expr>,
    pub not_null: bool,
}

#[derive(Clone, Debug)]
pub struct KeyMatch {
    pub values: KeyValues,
    /// The values are of this type, which is wider than the column's.
    pub widened: Option<Type>,
}

#[derive(Clone, Debug)]
pub enum KeyValues {
    Null,
    One(Expr),
    List(Vec<Expr>),
    Set(Arc<[Value]>),
    Array(Expr),
}

#[derive(Clone, Debug)]
pub struct KeyBound {
    pub value: Expr,
    pub inclusive: bool,
    /// The value is of this wider type. The bound is then approximate, and a filter tests again.
    pub widened: Option<Type>,
}

#[derive(Debug)]
pub struct VirtualScan {
    pub table: Arc<VirtualTable>,
    pub alias: Text,
    pub first: Slot,
}

#[derive(Debug)]
pub struct HashJoin {
    /// `Left`, `Semi` and `Anti` speak of the probing side.
    pub kind: JoinKind,
    /// May be empty: then every pair of rows is tried.
    pub probe_keys: Vec<Expr>,
    pub build_keys: Vec<Expr>,
    pub residual: Vec<Expr>,
    pub probe_slots: Vec<Slot>,
    pub build_slots: Vec<Slot>,
}

#[derive(Debug)]
pub struct Grouping {
    pub keys: Vec<Slot>,
    /// The slots of a group's first row that are read later.
    pub kept: Vec<Slot>,
    pub calls: Vec<AggregateCall>,
    /// The slots to write out with a row whose group is not in memory.
    pub spilled: Vec<Slot>,
}

impl Grouping {
    /// Whether groups must be added up one at a time, because an aggregate sorts its input or collects it.
    pub fn is_sorted(&self) -> bool {
        self.calls.iter().any(|call| call.sorts() || call.name.ends_with("_agg"))
    }
}

#[derive(Debug)]
pub struct Sorting {
    pub keys: Vec<SortKey>,
    pub carried: Vec<Slot>,
    /// No rows past this will be asked for.
    pub limit: Option<Limit>,
}

#[derive(Debug)]
pub struct Locking {
    /// Each with the columns to decode from a newer version.
    pub locks: Vec<(RowLock, Vec<usize>)>,
    pub recheck: Vec<Recheck>,
}

/// One step of deciding whether a row still qualifies, after another transaction changed it.
#[derive(Debug)]
pub enum Recheck {
    Require(Expr),
    Compute(Assignment),
    /// An outer join's partner, which may no longer match.
    NullUnless(Vec<Expr>, Vec<Slot>),
}

#[derive(Debug)]
pub struct Combination {
    pub operator: SetOperator,
    pub columns: Vec<Vec<Expr>>,
    pub slots: Range<Slot>,
}
