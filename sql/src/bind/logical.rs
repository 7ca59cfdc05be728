//! What a query computes, before any choice of how.

use std::ops::Range;
use std::sync::Arc;

use keel_storage::{LockMode, Wait};

use crate::catalog::{KeyPart, Table, VirtualTable};
use crate::expr::{AggregateCall, Assignment, Expr, SetCall, Slot, SortKey};
use crate::value::{Text, Type};

/// A stream of rows. Each row is the slots that this step and its inputs fill.
#[derive(Clone, Debug)]
pub struct Node {
    pub step: Step,
    pub inputs: Vec<Node>,
}

#[derive(Clone, Debug)]
pub enum Step {
    /// One row without columns.
    Unit,
    Table(Source),
    Virtual {
        table: Arc<VirtualTable>,
        alias: Text,
        first: Slot,
    },
    Values {
        rows: Arc<[Vec<Expr>]>,
        slots: Range<Slot>,
    },
    /// A use of a WITH query.
    Shared {
        id: usize,
        alias: Text,
        slots: Range<Slot>,
        outer: Vec<Slot>,
        volatile: bool,
    },
    /// For each input row, the rows of the calls side by side, numbered in `ordinal`.
    Expand {
        calls: Vec<SetCall>,
        ordinal: Option<Slot>,
    },
    /// The right input may read the left one's slots.
    /// `origin` is the condition that a semi or anti join stands for.
    Join {
        kind: JoinKind,
        on: Vec<Expr>,
        origin: Option<Expr>,
    },
    Filter(Vec<Expr>),
    Project(Vec<Assignment>),
    /// The first row of each group, with the calls' results. Without keys there is always one group.
    Aggregate {
        keys: Vec<Slot>,
        calls: Vec<AggregateCall>,
    },
    Sort(Vec<SortKey>),
    /// The first of each run of rows with equal keys.
    Unique(Vec<Slot>),
    Limit(Limit),
    Lock(Vec<RowLock>),
    /// `columns` has the expressions of each input.
    Combine {
        operator: SetOperator,
        columns: Vec<Vec<Expr>>,
        slots: Range<Slot>,
    },
}

/// A table in FROM. Its columns take the slots from `first` on, and its storage key the one after them.
#[derive(Clone, Debug)]
pub struct Source {
    pub table: Arc<Table>,
    pub alias: Text,
    pub first: Slot,
    pub indexes: Arc<Indexes>,
}

#[derive(Debug, Default)]
pub struct Indexes {
    pub readable: Vec<ReadableIndex>,
    /// The expressions among their keys.
    pub computed: Vec<Expr>,
}

#[derive(Debug)]
pub struct ReadableIndex {
    /// Among the table's secondary indexes.
    pub position: usize,
    /// An expression's part has a `Source::computed_column`.
    pub parts: Vec<KeyPart>,
    pub unique: bool,
    /// What the rows of a partial index have in common.
    pub predicate: Vec<Expr>,
}

impl Source {
    /// The column number that stands for one of `Indexes::computed` in a key. They follow the row number's.
    pub fn computed_column(&self, position: usize) -> usize {
        self.table.columns.len() + 1 + position
    }

    pub fn computed(&self, column: usize) -> Option<&Expr> {
        self.indexes.computed.get(column.checked_sub(self.computed_column(0))?)
    }

    /// The number of the column or indexed expression that `expr` is.
    pub fn column_of(&self, expr: &Expr) -> Option<usize> {
        match expr.as_slot() {
            Some(slot) => self.owns(slot).then(|| slot - self.first),
            None => self
                .indexes
                .computed
                .iter()
                .position(|known| known == expr)
                .map(|position| self.computed_column(position)),
        }
    }

    pub fn part_type(&self, part: KeyPart) -> Type {
        self.computed(part.column).map_or_else(|| self.table.columns[part.column].ty.ty, |value| value.ty)
    }

    pub fn owns(&self, slot: Slot) -> bool {
        (self.first..=self.key()).contains(&slot)
    }
    pub fn columns(&self) -> Range<Slot> {
        self.first..self.key()
    }

    pub fn key(&self) -> Slot {
        self.first + self.table.columns.len()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum JoinKind {
    Inner,
    Left,
    /// Only the planner makes this, to hash the smaller side.
    Right,
    Full,
    Semi,
    Anti,
}

#[derive(Clone, Debug)]
pub struct Limit {
    pub count: Option<Expr>,
    pub offset: Option<Expr>,
    /// Rows that equal the last one in these slots are returned too.
    pub ties: Vec<Slot>,
}

impl Limit {
    pub fn first(rows: i64) -> Limit {
        Limit { count: Some(Expr::constant(rows, Type::Int8)), offset: None, ties: Vec::new() }
    }
}

#[derive(Clone, Debug)]
pub struct RowLock {
    pub source: Source,
    pub mode: LockMode,
    pub wait: Wait,
    /// The row is about to be updated or deleted.
    pub target: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SetOperator {
    UnionAll,
    Intersect { all: bool },
    Except { all: bool },
}

/// Rows, and what to compute from each.
#[derive(Clone, Debug)]
pub struct Query {
    pub node: Node,
    pub columns: Vec<Expr>,
}

impl Query {
    /// The slots of enclosing queries that it reads, ascending.
    pub fn outer_slots(&self) -> Vec<Slot> {
        self.node.outer_slots(&self.columns)
    }

    pub fn is_volatile(&self) -> bool {
        self.node.is_volatile() || self.columns.iter().any(Expr::is_volatile)
    }
}

impl Step {
    pub fn visit_expressions<'a>(&'a self, visit: &mut impl FnMut(&'a Expr)) {
        match self {
            Step::Values { rows, .. } => rows.iter().flatten().for_each(visit),
            Step::Expand { calls, .. } => calls.iter().flat_map(|call| &call.arguments).for_each(visit),
            Step::Join { on: conditions, .. } | Step::Filter(conditions) => conditions.iter().for_each(visit),
            Step::Project(assignments) => assignments.iter().for_each(|assignment| visit(&assignment.value)),
            Step::Aggregate { calls, .. } => {
                calls.iter().flat_map(AggregateCall::expressions).for_each(visit)
            }
            Step::Limit(limit) => limit.count.iter().chain(&limit.offset).for_each(visit),
            Step::Combine { columns, .. } => columns.iter().flatten().for_each(visit),
            Step::Unit | Step::Table(_) | Step::Virtual { .. } | Step::Shared { .. } => {}
            Step::Sort(_) | Step::Unique(_) | Step::Lock(_) => {}
        }
    }

    fn add_own_slots(&self, slots: &mut Vec<Slot>) {
        match self {
            Step::Table(source) => slots.extend(source.first..=source.key()),
            Step::Virtual { table, first, .. } => slots.extend(*first..first + table.columns.len()),
            Step::Values { slots: own, .. }
            | Step::Shared { slots: own, .. }
            | Step::Combine { slots: own, .. } => {
                slots.extend(own.clone());
            }
            Step::Expand { calls, ordinal } => {
                slots.extend(calls.iter().map(|call| call.slot).chain(*ordinal))
            }
            Step::Project(assignments) => slots.extend(assignments.iter().map(|assignment| assignment.slot)),
            Step::Aggregate { calls, .. } => slots.extend(calls.iter().map(|call| call.slot)),
            Step::Unit | Step::Join { .. } | Step::Filter(_) | Step::Sort(_) | Step::Unique(_) => {}
            Step::Limit(_) | Step::Lock(_) => {}
        }
    }
}

impl Node {
    pub fn leaf(step: Step) -> Node {
        Node { step, inputs: Vec::new() }
    }

    pub fn then(self, step: Step) -> Node {
        Node { step, inputs: vec![self] }
    }

    pub fn filter(self, conditions: Vec<Expr>) -> Node {
        if conditions.is_empty() { self } else { self.then(Step::Filter(conditions)) }
    }

    pub fn project(self, assignments: Vec<Assignment>) -> Node {
        if assignments.is_empty() { self } else { self.then(Step::Project(assignments)) }
    }

    pub fn join(self, kind: JoinKind, right: Node, on: Vec<Expr>) -> Node {
        Node { step: Step::Join { kind, on, origin: None }, inputs: vec![self, right] }
    }

    /// Moves the tree out, for rebuilding it in place.
    pub fn take(&mut self) -> Node {
        std::mem::replace(self, Node::leaf(Step::Unit))
    }

    pub fn visit<'a>(&'a self, visit: &mut impl FnMut(&'a Step)) {
        visit(&self.step);
        for input in &self.inputs {
            input.visit(visit);
        }
    }

    /// The slots that are filled anywhere within it, ascending.
    pub fn slots(&self) -> Vec<Slot> {
        let mut slots = Vec::new();
        self.visit(&mut |step| step.add_own_slots(&mut slots));
        slots.sort_unstable();
        slots.dedup();
        slots
    }

    /// The slots that it or the expressions `above` it read without its filling them, ascending.
    pub fn outer_slots(&self, above: &[Expr]) -> Vec<Slot> {
        let mut read = Vec::new();
        above.iter().for_each(|expr| expr.visit_slots(&mut |slot| read.push(slot)));
        self.visit(&mut |step| {
            step.visit_expressions(&mut |expr| expr.visit_slots(&mut |slot| read.push(slot)));
            if let Step::Shared { outer, .. } = step {
                read.extend(outer);
            }
        });
        if !read.is_empty() {
            let own = self.slots();
            read.retain(|slot| own.binary_search(slot).is_err());
            read.sort_unstable();
            read.dedup();
        }
        read
    }

    /// Whether running it twice may differ from running it once. Taking row locks counts.
    pub fn is_volatile(&self) -> bool {
        let mut volatile = false;
        self.visit(&mut |step| {
            volatile |= matches!(step, Step::Lock(_) | Step::Shared { volatile: true, .. });
            step.visit_expressions(&mut |expr| volatile |= expr.is_volatile());
        });
        volatile
    }
}
