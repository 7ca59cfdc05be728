//! Operators, scalar functions and aggregates, each resolved once by name and argument types.
#![allow(unused_variables)]

use crate::error::Result;
pub use crate::value::Context;
use crate::value::{Type, Value};

pub type Call = fn(&[Value], &Context) -> Result<Value>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Volatility {
    /// May be folded into a cached plan.
    Immutable,
    /// Constant within a statement: reads the `Context`.
    Stable,
    Volatile,
}

#[derive(Clone, Debug)]
pub struct Function {
    /// One for each argument given: cast it to this type (with `value::cast`, which always can).
    pub arguments: Vec<Type>,
    pub result: Type,
    /// A NULL argument gives NULL, and `call` must not be called.
    pub strict: bool,
    pub volatility: Volatility,
    pub call: Call,
}

/// 42883 if there is none, 42725 if several fit, 0A000 for a known PostgreSQL function that Keel lacks.
///
/// Special syntax maps to PostgreSQL's own names and argument orders: extract(text, x), substring(s, from[, for]),
/// position(string, substring), btrim/ltrim/rtrim(s[, characters]), overlay(s, new, from[, for]), timezone(zone, x),
/// like_escape(pattern, escape), similar_to_escape(pattern[, escape]) with `~`, overlaps(a, b, c, d),
/// current_date(), current_timestamp([p]), localtimestamp([p]), localtime([p]), array_subscript(array, i).
pub fn resolve_function(name: &str, arguments: &[Type]) -> Result<Function> { todo!() }

/// `left` is None for a prefix operator. + - * / % ^ || & | # ~ << >> @ |/ ~~ ~~* !~~ !~~* ~ ~* !~ !~* ^@ -> ->> #> #>> @> <@ &&,
/// and the six comparisons (for which `value::comparison_type` with `Value::cmp` is faster).
pub fn resolve_operator(symbol: &str, left: Option<Type>, right: Type) -> Result<Function> { todo!() }

#[derive(Clone, Debug)]
pub struct Aggregate {
    pub arguments: Vec<Type>,
    pub result: Type,
}

impl Aggregate {
    pub fn start(&self) -> Accumulator { todo!() }
}

pub fn is_aggregate(name: &str) -> bool { todo!() }

/// `count(*)` has no arguments.
pub fn resolve_aggregate(name: &str, arguments: &[Type]) -> Result<Aggregate> { todo!() }

/// The state of one aggregate for one group. DISTINCT, FILTER and ORDER BY are the caller's.
#[derive(Clone, Debug)]
pub struct Accumulator;

impl Accumulator {
    /// Give it every row: it skips NULLs itself where SQL does.
    pub fn add(&mut self, arguments: &[Value], context: &Context) -> Result<()> { todo!() }
    pub fn finish(&self) -> Result<Value> { todo!() }
    pub fn heap_bytes(&self) -> usize { todo!() }
}

pub type Series = Box<dyn Iterator<Item = Result<Value>> + Send>;

/// A function that returns rows of one column: generate_series, unnest, regexp_split_to_table and so on.
#[derive(Clone, Debug)]
pub struct SetFunction {
    pub arguments: Vec<Type>,
    pub result: Type,
    /// Lazy. A NULL argument gives no rows, and `call` must not be called.
    pub call: fn(&[Value], &Context) -> Result<Series>,
}

pub fn is_set_function(name: &str) -> bool { todo!() }

pub fn resolve_set_function(name: &str, arguments: &[Type]) -> Result<SetFunction> { todo!() }
