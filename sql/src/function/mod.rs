//! Operators, scalar functions and aggregates, each resolved once by name and argument types.
//!
//! Each submodule registers its functions under a signature in the notation of [`overload`].
//! Functions that need the session or the catalog are not here.

mod aggregate;
mod arguments;
mod arithmetic;
mod array;
mod bytes;
mod date_fields;
mod date_format;
mod dates;
mod json;
mod mathematics;
mod number_format;
mod overload;
mod pattern;
mod series;
mod strings;
#[cfg(test)]
mod tests;

use std::sync::LazyLock;

pub use aggregate::{Accumulator, Aggregate, is_aggregate, resolve_aggregate};
use overload::{Chosen, Overloads, Wanted};
pub use series::{Series, SetFunction, is_set_function, resolve_set_function};

use crate::error::Result;
use crate::value::Context;
use crate::value::{Type, Value, comparison_type};

pub type Call = fn(&[Value], &Context) -> Result<Value>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Volatility {
    /// May be folded into a cached plan.
    Immutable,
    /// Constant within a statement: it reads the `Context`.
    Stable,
    Volatile,
}

#[derive(Clone, Debug)]
pub struct Function {
    /// One for each argument given: the type to cast it to, which `value::cast` always can.
    pub arguments: Vec<Type>,
    pub result: Type,
    /// A NULL argument gives NULL, and `call` must not be called.
    pub strict: bool,
    pub volatility: Volatility,
    pub call: Call,
}

type Functions = Overloads<Call>;

static FUNCTIONS: LazyLock<Functions> = LazyLock::new(|| {
    let mut functions = Functions::default();
    arithmetic::register(&mut functions);
    mathematics::register(&mut functions);
    strings::register(&mut functions);
    bytes::register(&mut functions);
    pattern::register(&mut functions);
    dates::register(&mut functions);
    date_fields::register(&mut functions);
    date_format::register(&mut functions);
    number_format::register(&mut functions);
    array::register(&mut functions);
    json::register(&mut functions);
    functions
});

impl From<Chosen<Call>> for Function {
    fn from(Chosen { arguments, result, strict, volatility, body }: Chosen<Call>) -> Function {
        Function { arguments, result, strict, volatility, call: body }
    }
}

/// Special syntax comes here under PostgreSQL's own names and argument orders: `extract(field, source)`,
/// `position(string, substring)`, `timezone(zone, source)`, `like_escape(pattern, escape)` and so on.
pub fn resolve_function(name: &str, arguments: &[Type]) -> Result<Function> {
    FUNCTIONS.choose(Wanted::Function, name, arguments).map(Function::from)
}

/// `left` is None for a prefix operator.
pub fn resolve_operator(symbol: &str, left: Option<Type>, right: Type) -> Result<Function> {
    let Some(left) = left else {
        return FUNCTIONS.choose(Wanted::Operator, symbol, &[right]).map(Function::from);
    };
    let call: Call = match symbol {
        "=" => |a, _| Ok((a[0] == a[1]).into()),
        "<>" | "!=" => |a, _| Ok((a[0] != a[1]).into()),
        "<" => |a, _| Ok((a[0] < a[1]).into()),
        "<=" => |a, _| Ok((a[0] <= a[1]).into()),
        ">" => |a, _| Ok((a[0] > a[1]).into()),
        ">=" => |a, _| Ok((a[0] >= a[1]).into()),
        _ => return FUNCTIONS.choose(Wanted::Operator, symbol, &[left, right]).map(Function::from),
    };
    let arguments = vec![comparison_type(left, right, symbol)?; 2];
    Ok(Function { arguments, result: Type::Bool, strict: true, volatility: Volatility::Immutable, call })
}
