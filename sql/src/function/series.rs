//! Functions that return rows of one column.

use std::sync::LazyLock;

use super::arguments::Arguments;
use super::overload::{Overloads, Wanted};
use super::{Context, array, json, pattern};
use crate::error::{Error, Result};
use crate::value::{Numeric, Type, Value, Zone};

pub type Series = Box<dyn Iterator<Item = Result<Value>> + Send>;
type SetCall = fn(&[Value], &Context) -> Result<Series>;

#[derive(Clone, Debug)]
pub struct SetFunction {
    pub arguments: Vec<Type>,
    pub result: Type,
    /// A NULL argument gives no rows, and `call` must not be called.
    pub call: SetCall,
}

pub(super) static SET_FUNCTIONS: LazyLock<Overloads<SetCall>> = LazyLock::new(|| {
    let mut functions = Overloads::<SetCall>::default();
    for ty in ["int4", "int8"] {
        functions.add(&format!("generate_series({ty}, {ty}, {ty}?) {ty}"), |a, _| {
            let step = a.int_or(2, 1)?;
            stepping(a, step.cmp(&0), move |last| {
                last.as_int()?.checked_add(step).map(|next| Ok(next.into()))
            })
        });
    }
    functions.add("generate_series(numeric, numeric, numeric?) numeric", |a, _| {
        let step = if a.len() > 2 { a.numeric(2)?.clone() } else { Numeric::from(1) };
        if !(a.numeric(0)?.is_finite() && a.numeric(1)?.is_finite() && step.is_finite()) {
            return Err(Error::invalid_parameter("the start, stop and step of a series must be finite"));
        }
        stepping(a, step.cmp(&Numeric::ZERO), move |last| {
            Some(std::slice::from_ref(last).numeric(0).and_then(|last| last.add(&step)).map(Value::from))
        })
    });
    functions.add("generate_series(timestamp, timestamp, interval) timestamp", |a, _| {
        timestamps(a, Zone::default(), Value::Timestamp)
    });
    functions.add("generate_series(timestamptz, timestamptz, interval) timestamptz", |a, context| {
        timestamps(a, context.zone.clone(), Value::TimestampTz)
    });
    functions.add("unnest(array) element", |a, _| listed(a.array(0)?.to_vec()));
    functions.add("generate_subscripts(array, int4) int4", |a, _| {
        Ok(Box::new((1..=array::extent(a)?.unwrap_or(0)).map(|subscript| Ok(subscript.into()))))
    });
    for vector in ["int2vector", "oidvector"] {
        functions.add(&format!("generate_subscripts({vector}, int4) int4"), |a, _| {
            Ok(Box::new((0..array::extent(a)?.unwrap_or(0)).map(|subscript| Ok(subscript.into()))))
        });
    }
    functions.add("string_to_table(text, text, text?) text", |a, _| listed(array::split(a)?));
    functions.add("regexp_split_to_table(text, text, text?) text", |a, _| listed(pattern::split(a)?));
    functions.add("regexp_matches(text, text, text?) _text", |a, _| listed(pattern::all_matches(a)?));
    functions.add("json_array_elements(json) json", |a, _| json_elements(a, json::as_json));
    functions.add("json_array_elements_text(json) text", |a, _| json_elements(a, json::as_text));
    functions
});

pub fn is_set_function(name: &str) -> bool {
    SET_FUNCTIONS.contains(name)
}

pub fn resolve_set_function(name: &str, arguments: &[Type]) -> Result<SetFunction> {
    let chosen = SET_FUNCTIONS.choose(Wanted::Function, name, arguments)?;
    Ok(SetFunction { arguments: chosen.arguments, result: chosen.result, call: chosen.body })
}

fn listed(values: Vec<Value>) -> Result<Series> {
    Ok(Box::new(values.into_iter().map(Ok)))
}

fn json_elements(a: &[Value], convert: fn(Option<&str>) -> Result<Value>) -> Result<Series> {
    listed(
        json::elements(a.text(0)?)?
            .into_iter()
            .map(|element| convert(Some(element)))
            .collect::<Result<_>>()?,
    )
}

/// From the first argument, by `next`, until a value lies beyond the second in `direction`.
fn stepping(
    a: &[Value],
    direction: std::cmp::Ordering,
    next: impl Fn(&Value) -> Option<Result<Value>> + Send + 'static,
) -> Result<Series> {
    if direction.is_eq() {
        return Err(Error::invalid_parameter("step size cannot equal zero"));
    }
    let stop = a[1].clone();
    let all = std::iter::successors(Some(Ok(a[0].clone())), move |last| next(last.as_ref().ok()?));
    Ok(Box::new(
        all.take_while(move |value| !value.as_ref().is_ok_and(|value| value.cmp(&stop) == direction)),
    ))
}

fn timestamps(a: &[Value], zone: Zone, wrap: fn(i64) -> Value) -> Result<Series> {
    let step = a.interval(2)?;
    stepping(a, step.span().cmp(&0), move |last| {
        Some(std::slice::from_ref(last).micros(0).and_then(|last| step.add_to(last, &zone)).map(wrap))
    })
}
