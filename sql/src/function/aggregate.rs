//! Aggregates. Sums of integers and numerics are exact.

use std::cmp::Ordering;
use std::sync::LazyLock;

use super::arguments::Arguments;
use super::arithmetic::{add_floats, float, integer};
use super::overload::{Overloads, Wanted};
use super::{Call, Context, json};
use crate::error::Result;
use crate::value::{Numeric, Rounding, Type, Value, check_size};

#[derive(Clone, Copy, Debug)]
pub(super) enum Kind {
    Count,
    /// The sum as a bigint, the sum as a numeric, or the mean.
    Integers(fn(i128, i64) -> Result<Value>),
    /// Keeps the value that compares so with all others.
    Extreme(Ordering),
    /// Combines the result so far with the next value.
    Fold(Call),
    /// The same, and at the end divides by the count.
    Mean(Call),
    Spread {
        sample: bool,
        root: bool,
    },
    Joined,
    Array,
    Json,
}

pub(super) static AGGREGATES: LazyLock<Overloads<Kind>> = LazyLock::new(|| {
    let mut all = Overloads::default();
    all.add("count(any?) int8", Kind::Count);
    for ty in ["int2", "int4"] {
        all.add(&format!("sum({ty}) int8"), Kind::Integers(|sum, _| integer::<64>(sum.try_into().ok())));
    }
    all.add("sum(int8) numeric", Kind::Integers(|sum, _| Ok(Numeric::scaled(sum, 0).into())));
    for ty in ["int2", "int4", "int8"] {
        let mean = |sum, count| mean(&Numeric::scaled(sum, 0).into(), count);
        all.add(&format!("avg({ty}) numeric"), Kind::Integers(mean));
        all.add(&format!("bit_and({ty}) {ty}"), Kind::Fold(|a, _| Ok((a.int(0)? & a.int(1)?).into())));
        all.add(&format!("bit_or({ty}) {ty}"), Kind::Fold(|a, _| Ok((a.int(0)? | a.int(1)?).into())));
        all.add(&format!("bit_xor({ty}) {ty}"), Kind::Fold(|a, _| Ok((a.int(0)? ^ a.int(1)?).into())));
    }
    let additions: [(&str, Call); 3] = [
        ("numeric", |a, _| Ok(a.numeric(0)?.add(a.numeric(1)?)?.into())),
        ("float8", |a, _| add_floats::<false>(a.float(0)?, a.float(1)?)),
        ("interval", |a, _| Ok(a.interval(0)?.add(a.interval(1)?)?.into())),
    ];
    for (ty, add) in additions {
        all.add(&format!("sum({ty}) {ty}"), Kind::Fold(add));
        all.add(&format!("avg({ty}) {ty}"), Kind::Mean(add));
    }
    all.add("sum(float4) float4", Kind::Fold(|a, _| add_floats::<true>(a.float(0)?, a.float(1)?)));
    let ordered = "int2 int4 int8 numeric float4 float8 text bpchar date time timestamp timestamptz interval oid pg_lsn array";
    for ty in ordered.split(' ') {
        all.add(&format!("min({ty}) {ty}"), Kind::Extreme(Ordering::Less));
        all.add(&format!("max({ty}) {ty}"), Kind::Extreme(Ordering::Greater));
    }
    all.add("bool_and every(bool) bool", Kind::Extreme(Ordering::Less));
    all.add("bool_or(bool) bool", Kind::Extreme(Ordering::Greater));
    for types in
        ["(int2) numeric", "(int4) numeric", "(int8) numeric", "(numeric) numeric", "(float8) float8"]
    {
        all.add(&format!("variance var_samp{types}"), Kind::Spread { sample: true, root: false });
        all.add(&format!("var_pop{types}"), Kind::Spread { sample: false, root: false });
        all.add(&format!("stddev stddev_samp{types}"), Kind::Spread { sample: true, root: true });
        all.add(&format!("stddev_pop{types}"), Kind::Spread { sample: false, root: true });
    }
    all.add("string_agg(text, text) text", Kind::Joined);
    all.add("array_agg(element) array", Kind::Array);
    all.add("json_agg(any) json", Kind::Json);
    all.add("json_object_agg(any, any) json", Kind::Json);
    all
});

#[derive(Clone, Debug)]
pub struct Aggregate {
    pub arguments: Vec<Type>,
    pub result: Type,
    kind: Kind,
}

pub fn is_aggregate(name: &str) -> bool {
    AGGREGATES.contains(name)
}

/// `count(*)` has no arguments.
pub fn resolve_aggregate(name: &str, arguments: &[Type]) -> Result<Aggregate> {
    let chosen = AGGREGATES.choose(Wanted::Function, name, arguments)?;
    Ok(Aggregate { arguments: chosen.arguments, result: chosen.result, kind: chosen.body })
}

impl Aggregate {
    pub fn start(&self) -> Accumulator {
        let state = match self.kind {
            Kind::Count => State::Count,
            Kind::Integers(finish) => State::Integers(0, finish),
            Kind::Extreme(wanted) => State::Extreme(Value::Null, wanted),
            Kind::Fold(combine) => State::Fold { so_far: Value::Null, combine, mean: false },
            Kind::Mean(combine) => State::Fold { so_far: Value::Null, combine, mean: true },
            Kind::Spread { sample, root } if self.result == Type::Float8 => {
                State::FloatSpread { sum: 0.0, deviations: 0.0, sample, root }
            }
            Kind::Spread { sample, root } => {
                State::Spread { sum: Numeric::ZERO, squares: Numeric::ZERO, sample, root }
            }
            Kind::Joined => State::Joined(String::new()),
            Kind::Array => State::Array(Vec::new(), 0),
            Kind::Json => State::Json { members: String::new(), object: self.arguments.len() == 2 },
        };
        Accumulator { count: 0, state }
    }
}

/// The state of one aggregate for one group. DISTINCT, FILTER and ORDER BY are the caller's.
#[derive(Clone, Debug)]
pub struct Accumulator {
    /// Of the rows that were not skipped.
    count: i64,
    state: State,
}

#[derive(Clone, Debug)]
enum State {
    Count,
    Integers(i128, fn(i128, i64) -> Result<Value>),
    Extreme(Value, Ordering),
    Fold {
        so_far: Value,
        combine: Call,
        mean: bool,
    },
    Spread {
        sum: Numeric,
        squares: Numeric,
        sample: bool,
        root: bool,
    },
    /// `deviations` is the sum of squared distances from the mean, updated as Youngs and Cramer do.
    FloatSpread {
        sum: f64,
        deviations: f64,
        sample: bool,
        root: bool,
    },
    Joined(String),
    /// With its size in bytes.
    Array(Vec<Value>, usize),
    Json {
        members: String,
        object: bool,
    },
}

impl Accumulator {
    /// Give it every row: it skips NULLs itself where SQL does.
    #[inline]
    pub fn add(&mut self, a: &[Value], context: &Context) -> Result<()> {
        if a.first().is_some_and(Value::is_null)
            && !matches!(self.state, State::Array(..) | State::Json { .. })
        {
            return Ok(());
        }
        self.count += 1;
        let first = self.count == 1;
        match &mut self.state {
            State::Count => {}
            State::Integers(sum, _) => *sum += i128::from(a.int(0)?),
            State::Extreme(best, wanted) => {
                // Of equal values the later is kept, which shows as 1.0 against 1.00.
                if first || a[0].cmp(best) != wanted.reverse() {
                    *best = a[0].clone();
                }
            }
            State::Fold { so_far, .. } if first => *so_far = a[0].clone(),
            State::Fold { so_far, combine, .. } => {
                *so_far = combine(&[std::mem::take(so_far), a[0].clone()], context)?
            }
            State::Spread { sum, squares, .. } => {
                let number = a[0].as_int().map_or_else(|| a.numeric(0).cloned(), |whole| Ok(whole.into()))?;
                (*sum, *squares) = (sum.add(&number)?, squares.add(&number.multiply(&number)?)?);
            }
            State::FloatSpread { sum, deviations, .. } => {
                let (x, count, before) = (a.float(0)?, self.count as f64, [*sum, *deviations]);
                *sum += x;
                *deviations +=
                    if first { x * 0.0 } else { (x * count - *sum).powi(2) / (count * (count - 1.0)) };
                float::<false>(*sum + *deviations, &[x, before[0], before[1]], true)?;
            }
            State::Joined(text) => {
                let separator = a[1].as_str().filter(|_| !first).unwrap_or("");
                check_size(text.len() + separator.len() + a.text(0)?.len())?;
                text.extend([separator, a.text(0)?]);
            }
            State::Array(elements, bytes) => {
                *bytes += size_of::<Value>() + a[0].heap_bytes();
                check_size(*bytes)?;
                elements.push(a[0].clone());
            }
            State::Json { members, object } => {
                members.push_str(if first { "" } else { ", " });
                match object {
                    true => json::write_member(&a[0], &a[1], context, members)?,
                    false => json::write(&a[0], context, members)?,
                }
            }
        }
        Ok(())
    }

    pub fn finish(&self) -> Result<Value> {
        let count = self.count;
        match &self.state {
            State::Count => Ok(count.into()),
            _ if count == 0 => Ok(Value::Null),
            State::Spread { sample: true, .. } | State::FloatSpread { sample: true, .. } if count == 1 => {
                Ok(Value::Null)
            }
            State::Integers(sum, finish) => finish(*sum, count),
            State::Extreme(value, _) | State::Fold { so_far: value, mean: false, .. } => Ok(value.clone()),
            State::Fold { so_far, .. } => mean(so_far, count),
            State::Spread { sum, squares, sample, root } => {
                let dividend = squares.multiply(&count.into())?.subtract(&sum.multiply(sum)?)?;
                if dividend.is_zero() {
                    return Ok(Numeric::ZERO.into());
                }
                let divisor = Numeric::scaled(i128::from(count) * i128::from(count - i64::from(*sample)), 0);
                let scale = dividend.quotient_scale(&divisor);
                let variance = dividend.divide_to(&divisor, scale, Rounding::Nearest)?;
                Ok(if *root { variance.square_root_to(scale)? } else { variance }.into())
            }
            State::FloatSpread { deviations, sample, root, .. } => {
                let variance = deviations / (count - i64::from(*sample)) as f64;
                Ok(if *root { variance.sqrt() } else { variance }.into())
            }
            State::Joined(text) => Ok(text.into()),
            State::Array(elements, _) => Ok(Value::Array(elements.as_slice().into())),
            State::Json { members, object: true } => Ok(Value::Json(format!("{{ {members} }}").into())),
            State::Json { members, object: false } => Ok(Value::Json(format!("[{members}]").into())),
        }
    }

    pub fn heap_bytes(&self) -> usize {
        match &self.state {
            State::Extreme(value, _) | State::Fold { so_far: value, .. } => value.heap_bytes(),
            State::Joined(text) | State::Json { members: text, .. } => text.capacity(),
            State::Array(_, bytes) => *bytes,
            _ => 0,
        }
    }
}

fn mean(sum: &Value, count: i64) -> Result<Value> {
    match sum {
        Value::Numeric(sum) => Ok(sum.divide(&count.into())?.into()),
        Value::Interval(sum) => Ok(sum.scale(|field| field / count as f64)?.into()),
        _ => Ok(sum.as_float().map(|sum| sum / count as f64).into()),
    }
}
