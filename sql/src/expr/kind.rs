//! What an expression does with its arguments.

use std::cmp::Ordering;
use std::mem::discriminant;
use std::sync::Arc;

use super::Slot;
use crate::function::Function;
use crate::value::{ColumnType, Text, Type, Value};

#[derive(Clone, Debug)]
pub enum Kind {
    Constant(Value),
    Column(Slot),
    Parameter(usize),
    /// Evaluates its first argument once; the second reads that value as `Subject`.
    With,
    Subject,
    /// Its argument is the same throughout a run, and is kept under this number.
    Once(usize),
    Cast {
        from: Type,
        to: Type,
    },
    /// Applies a length or a precision.
    Fit {
        ty: ColumnType,
        explicit: bool,
    },
    /// Both sides have one representation.
    Compare(Comparison),
    Call(Arc<Callee>),
    Session(Text, Arc<SessionFunction>),
    And,
    Or,
    Not,
    IsNull,
    /// IS TRUE or IS FALSE.
    Is(bool),
    IsDistinct,
    /// Pairs of a condition and a result, then the ELSE result.
    Case,
    Coalesce,
    /// GREATEST or LEAST.
    Extreme(Ordering),
    Array,
    /// The operand, then the list.
    InList,
    /// IN over constants, sorted, so that a NULL among them is last.
    InSet(Arc<[Value]>),
    /// The operand against each element of an array, by a `Compare` or a `Call`: ANY, or else ALL.
    Quantified {
        test: Box<Kind>,
        all: bool,
    },
    Subquery(Arc<Subquery>),
}

impl PartialEq for Kind {
    fn eq(&self, other: &Kind) -> bool {
        use Kind::*;
        match (self, other) {
            (Constant(a), Constant(b)) => a == b && spelling(a) == spelling(b),
            (Column(a), Column(b)) | (Parameter(a), Parameter(b)) => a == b,
            (Cast { from, to }, Cast { from: other_from, to: other_to }) => {
                (from, to) == (other_from, other_to)
            }
            (Fit { ty: a, explicit }, Fit { ty: b, explicit: other }) => (a, explicit) == (b, other),
            (Compare(a), Compare(b)) => a == b,
            (Call(a), Call(b)) => a.name == b.name && a.function.arguments == b.function.arguments,
            (Session(_, a), Session(_, b)) => a.id == b.id,
            (Is(a), Is(b)) => a == b,
            (Extreme(a), Extreme(b)) => a == b,
            (InSet(a), InSet(b)) => a == b,
            (Quantified { test: a, all }, Quantified { test: b, all: other }) => (a, all) == (b, other),
            (Subquery(a), Subquery(b)) => (a.id, a.mode) == (b.id, b.mode),
            _ => discriminant(self) == discriminant(other),
        }
    }
}

/// Tells apart values that are equal but print differently, such as 1.0 and 1.00.
fn spelling(value: &Value) -> Vec<u8> {
    let mut bytes = Vec::new();
    value.encode_spill(&mut bytes);
    bytes
}

/// A built-in function, or an operator under its symbol.
#[derive(Debug)]
pub struct Callee {
    pub name: Text,
    pub function: Function,
}

/// A function that needs the session, such as `nextval`.
#[derive(Clone, Debug)]
pub struct SessionFunction {
    /// The session's own number for it.
    pub id: u32,
    pub arguments: Vec<Type>,
    pub result: Type,
    /// A NULL argument gives NULL without a call.
    pub strict: bool,
    pub volatile: bool,
}

#[derive(Debug)]
pub struct Subquery {
    /// Its number among the statement's subqueries.
    pub id: usize,
    pub mode: SubqueryMode,
    /// The slots of enclosing queries that it reads.
    pub outer: Vec<Slot>,
    pub volatile: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SubqueryMode {
    /// This column of its only row.
    Column(usize),
    Exists,
    Array,
    /// Whether some row compares so with the expression's arguments. Only `Equal` takes several columns.
    Any(Comparison),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

impl Comparison {
    const ALL: [Comparison; 6] =
        [Self::Equal, Self::NotEqual, Self::Less, Self::LessOrEqual, Self::Greater, Self::GreaterOrEqual];

    pub fn from_symbol(symbol: &str) -> Option<Comparison> {
        let symbol = if symbol == "!=" { "<>" } else { symbol };
        Self::ALL.into_iter().find(|comparison| comparison.symbol() == symbol)
    }

    pub fn symbol(self) -> &'static str {
        match self {
            Self::Equal => "=",
            Self::NotEqual => "<>",
            Self::Less => "<",
            Self::LessOrEqual => "<=",
            Self::Greater => ">",
            Self::GreaterOrEqual => ">=",
        }
    }

    #[inline]
    pub fn holds(self, ordering: Ordering) -> bool {
        match self {
            Self::Equal => ordering.is_eq(),
            Self::NotEqual => ordering.is_ne(),
            Self::Less => ordering.is_lt(),
            Self::LessOrEqual => ordering.is_le(),
            Self::Greater => ordering.is_gt(),
            Self::GreaterOrEqual => ordering.is_ge(),
        }
    }

    pub fn negated(self) -> Comparison {
        match self {
            Self::Equal => Self::NotEqual,
            Self::NotEqual => Self::Equal,
            Self::Less => Self::GreaterOrEqual,
            Self::LessOrEqual => Self::Greater,
            Self::Greater => Self::LessOrEqual,
            Self::GreaterOrEqual => Self::Less,
        }
    }

    /// The same test with its sides exchanged.
    pub fn mirrored(self) -> Comparison {
        match self {
            Self::Less => Self::Greater,
            Self::LessOrEqual => Self::GreaterOrEqual,
            Self::Greater => Self::Less,
            Self::GreaterOrEqual => Self::LessOrEqual,
            symmetric => symmetric,
        }
    }
}
