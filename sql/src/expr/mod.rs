//! Typed expressions, shared by the binder, the planner and the executor.
//!
//! Every column that a statement reads or computes has a [`Slot`] of its own in one array of registers.
//! An expression names slots, never positions in a row, so it means the same wherever a plan puts it, and
//! a correlated subquery reads its outer row like any other.

mod kind;

use sqlparser::tokenizer::Location;

pub use kind::{Callee, Comparison, Kind, SessionFunction, Subquery, SubqueryMode};

use crate::function::{Aggregate, SetFunction, Volatility};
use crate::value::{ColumnType, Text, Type, Value};

pub type Slot = usize;

/// Two expressions are equal if they compute the same value, whatever type it is labelled with.
#[derive(Clone, Debug)]
pub struct Expr {
    pub kind: Kind,
    pub arguments: Vec<Expr>,
    pub ty: Type,
    pub modifier: i32,
    /// Where it starts in the statement's text; line 0 if unknown.
    pub location: Location,
}

impl PartialEq for Expr {
    fn eq(&self, other: &Expr) -> bool {
        self.kind == other.kind && self.arguments == other.arguments
    }
}

impl Expr {
    pub fn new(kind: Kind, arguments: Vec<Expr>, ty: Type) -> Expr {
        let location = arguments.first().map_or(Location::empty(), |first| first.location);
        Expr { kind, arguments, ty, modifier: -1, location }
    }

    pub fn constant(value: impl Into<Value>, ty: Type) -> Expr {
        Expr::new(Kind::Constant(value.into()), Vec::new(), ty)
    }

    pub fn column(slot: Slot, ty: impl Into<ColumnType>) -> Expr {
        let ColumnType { ty, modifier } = ty.into();
        Expr { modifier, ..Expr::new(Kind::Column(slot), Vec::new(), ty) }
    }

    pub fn boolean(kind: Kind, arguments: Vec<Expr>) -> Expr {
        Expr::new(kind, arguments, Type::Bool)
    }

    /// `kind` is `And` or `Or`.
    pub fn connect(kind: Kind, parts: Vec<Expr>) -> Expr {
        match <[Expr; 1]>::try_from(parts) {
            Ok([only]) => only,
            Err(parts) => Expr::boolean(kind, parts),
        }
    }

    /// NOT, worked down into the comparisons so that an index can serve them.
    pub fn negate(mut self) -> Expr {
        match self.kind {
            Kind::Compare(comparison) => Expr { kind: Kind::Compare(comparison.negated()), ..self },
            Kind::Not => self.arguments.swap_remove(0),
            Kind::And | Kind::Or => {
                let kind = if self.kind == Kind::And { Kind::Or } else { Kind::And };
                Expr::boolean(kind, self.arguments.into_iter().map(Expr::negate).collect())
            }
            Kind::With => {
                let body = self.arguments.swap_remove(1).negate();
                self.arguments.push(body);
                self
            }
            _ => Expr::boolean(Kind::Not, vec![self]),
        }
    }

    pub fn column_type(&self) -> ColumnType {
        ColumnType { ty: self.ty, modifier: self.modifier }
    }

    pub fn as_slot(&self) -> Option<Slot> {
        if let Kind::Column(slot) = self.kind { Some(slot) } else { None }
    }

    pub fn as_constant(&self) -> Option<&Value> {
        if let Kind::Constant(value) = &self.kind { Some(value) } else { None }
    }

    /// Whether a copy costs nothing to keep or to evaluate.
    pub fn is_trivial(&self) -> bool {
        matches!(self.kind, Kind::Constant(_) | Kind::Column(_) | Kind::Parameter(_))
    }

    pub fn any(&self, test: &mut impl FnMut(&Expr) -> bool) -> bool {
        test(self) || self.arguments.iter().any(|argument| argument.any(test))
    }

    /// Visits the slots that it reads, through its subqueries too.
    pub fn visit_slots(&self, visit: &mut impl FnMut(Slot)) {
        match &self.kind {
            Kind::Column(slot) => visit(*slot),
            Kind::Subquery(subquery) => subquery.outer.iter().copied().for_each(&mut *visit),
            _ => {}
        }
        for argument in &self.arguments {
            argument.visit_slots(visit);
        }
    }

    pub fn reads(&self, test: impl Fn(Slot) -> bool) -> bool {
        let mut found = false;
        self.visit_slots(&mut |slot| found |= test(slot));
        found
    }

    /// Whether evaluating it twice on one row may differ from evaluating it once.
    pub fn is_volatile(&self) -> bool {
        self.any(&mut |expr| match &expr.kind {
            Kind::Call(callee) => callee.function.volatility == Volatility::Volatile,
            Kind::Session(_, function) => function.volatile,
            // Without outer references it runs only once.
            Kind::Subquery(subquery) => subquery.volatile && !subquery.outer.is_empty(),
            _ => false,
        })
    }

    pub fn is_immutable(&self) -> bool {
        !self.any(&mut |expr| match &expr.kind {
            Kind::Call(callee) => callee.function.volatility != Volatility::Immutable,
            // A stored literal is rewritten so that every session reads it alike.
            Kind::Cast { from: Type::Unknown, to } => to.element().unwrap_or(*to).is_oid(),
            Kind::Cast { from, to } => !crate::value::cast_is_immutable(*from, *to),
            Kind::Session(..) | Kind::Subquery(_) | Kind::Parameter(_) => true,
            _ => false,
        })
    }

    /// Whether it is NULL if any of its arguments is.
    pub fn is_strict(&self) -> bool {
        match &self.kind {
            Kind::Cast { .. } | Kind::Fit { .. } | Kind::Compare(_) | Kind::Not | Kind::InSet(_) => true,
            Kind::Call(callee) => callee.function.strict,
            _ => false,
        }
    }

    pub fn has_subquery(&self) -> bool {
        self.any(&mut |expr| matches!(expr.kind, Kind::Subquery(_)))
    }

    pub fn size(&self) -> usize {
        1 + self.arguments.iter().map(Expr::size).sum::<usize>()
    }

    /// The parts that must all be true.
    pub fn into_conjuncts(self) -> Vec<Expr> {
        match self.kind {
            Kind::And => self.arguments.into_iter().flat_map(Expr::into_conjuncts).collect(),
            Kind::Constant(Value::Bool(true)) => Vec::new(),
            _ => vec![self],
        }
    }
}

/// Computes a slot.
#[derive(Clone, Debug)]
pub struct Assignment {
    pub slot: Slot,
    pub value: Expr,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SortKey {
    pub slot: Slot,
    pub descending: bool,
    pub nulls_first: bool,
}

/// One aggregate of a query, with the slot for its result.
#[derive(Clone, Debug)]
pub struct AggregateCall {
    pub slot: Slot,
    pub name: Text,
    pub aggregate: Aggregate,
    pub arguments: Vec<Expr>,
    pub distinct: bool,
    pub filter: Option<Expr>,
    /// Each with `descending` and `nulls_first`.
    pub order: Vec<(Expr, bool, bool)>,
}

impl AggregateCall {
    pub fn expressions(&self) -> impl Iterator<Item = &Expr> {
        self.arguments.iter().chain(&self.filter).chain(self.order.iter().map(|(key, ..)| key))
    }

    /// Whether its input must be sorted before it is added up.
    pub fn sorts(&self) -> bool {
        self.distinct || !self.order.is_empty()
    }
}

/// A call of a function that returns rows, with the slot for them.
#[derive(Clone, Debug)]
pub struct SetCall {
    pub slot: Slot,
    pub name: Text,
    pub function: SetFunction,
    pub arguments: Vec<Expr>,
}
