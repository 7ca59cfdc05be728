//! Which type turns into which, when, and how.

use super::datum::unpadded;
use super::time::{self, DAY};
use super::{Context, Interval, Numeric, Type, Value};
use crate::error::{Error, Result};

/// How readily a cast is applied. Each allows what the one before it does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Coercion {
    Implicit,
    Assignment,
    Explicit,
}

/// A number turns implicitly into any that ranks higher.
fn number_rank(ty: Type) -> Option<usize> {
    [Type::Int2, Type::Int4, Type::Int8, Type::Numeric, Type::Float4, Type::Float8]
        .iter()
        .position(|&t| t == ty)
}

fn least_coercion(from: Type, to: Type) -> Option<Coercion> {
    use Coercion::*;
    use Type::*;
    if let (Some(from), Some(to)) = (number_rank(from), number_rank(to)) {
        return Some(if from <= to { Implicit } else { Assignment });
    }
    Some(match (from, to) {
        _ if from == to => Implicit,
        (Unknown, _) => Implicit,
        (_, Unknown) => return None,
        (Int2Vector | OidVector, Array(_)) => return least_coercion(from.without_vector(), to),
        (Array(from), Array(to)) => return least_coercion(*from, *to),
        (Name, Varchar | Char) => Assignment,
        _ if from.is_string() && to.is_string() => Implicit,
        (Letter, Text) | (Text | Varchar, RegClass) => Implicit,
        (Text | Varchar | Char, Letter) => Assignment,
        (Date, Timestamp | TimestampTz) | (Timestamp, TimestampTz) | (Time, Interval) => Implicit,
        (Timestamp | TimestampTz, Date | Time | Timestamp) | (Interval, Time) => Assignment,
        (Int4, Bool) | (Bool, Int4) => Explicit,
        (Int2 | Int4 | Int8 | Oid, _) if to.is_oid() => Implicit,
        (_, Oid) if from.is_oid() => Implicit,
        (_, Int4 | Int8) if from.is_oid() => Assignment,
        _ if to.is_string() => Assignment,
        _ if from.is_string() => Explicit,
        _ => return None,
    })
}

pub fn can_cast(from: Type, to: Type, coercion: Coercion) -> bool {
    least_coercion(from, to).is_some_and(|least| least <= coercion)
}

/// The value stays as it is (integer to bigint, varchar to text), and keys of the two types compare alike.
pub fn cast_is_free(from: Type, to: Type) -> bool {
    use Type::*;
    match (from, to) {
        (Int2, Int4 | Int8) | (Int4, Int8) | (Unknown | Text | Varchar | Name | Letter, Text | Varchar) => {
            true
        }
        (Int2Vector | OidVector, Array(_)) => cast_is_free(from.without_vector(), to),
        (Array(from), Array(to)) => cast_is_free(*from, *to),
        _ => from == to || (from.is_oid() && (to.is_oid() || to == Int8)),
    }
}

/// False if the result depends on the `Context`, so that it must not be folded into a cached plan.
pub fn cast_is_immutable(from: Type, to: Type) -> bool {
    use Type::*;
    let (from, to) = (from.element().unwrap_or(from), to.element().unwrap_or(to));
    let textual = |ty: Type| ty.is_string() || ty == Unknown;
    match (from, to) {
        _ if from == to => true,
        (TimestampTz, _) | (_, TimestampTz) => false,
        (_, Date | Time | Timestamp | RegClass | RegNamespace) => !textual(from),
        (Interval | RegClass | RegNamespace, _) => !textual(to),
        _ => true,
    }
}

/// An integer as a value of `ty`, if it is in that type's range.
#[inline]
pub(crate) fn narrow(whole: i64, ty: Type) -> Result<Value> {
    let value = match ty {
        Type::Int8 => Some(whole),
        Type::Int4 => i32::try_from(whole).ok().map(i64::from),
        Type::Int2 => i16::try_from(whole).ok().map(i64::from),
        _ => (i64::from(i32::MIN)..=i64::from(u32::MAX)).contains(&whole).then_some(i64::from(whole as u32)),
    };
    value.map(Value::Int).ok_or_else(|| out_of_range(ty))
}

fn out_of_range(ty: Type) -> Error {
    Error::new("22003", format!("{ty} out of range"))
}

/// NULL passes. Follow it with `ColumnType::fit` where the target has a modifier.
pub fn cast(value: &Value, from: Type, to: Type, context: &Context) -> Result<Value> {
    if value.is_null() || cast_is_free(from, to) {
        return Ok(value.clone());
    }
    let textual = to.is_string() || to == Type::Letter;
    let zone = &context.zone;
    match (value, to) {
        (Value::Char(text), _) if textual => Value::parse(unpadded(text), to, context),
        (Value::Char(text), _) => Value::parse(text, to, context),
        (Value::Text(text), _) => Value::parse(text, to, context),
        (Value::Bool(value), _) if textual => Value::parse(&value.to_string(), to, context),
        _ if textual => Value::parse(&value.to_text(from, context), to, context),
        (Value::Int(oid), Type::Int4) if from.is_oid() => Ok((*oid as i32).into()),
        (Value::Int(whole), _) if to.is_integer() || to.is_oid() => narrow(*whole, to),
        (Value::Int(whole), Type::Numeric) => Ok(Numeric::from(*whole).into()),
        (Value::Int(whole), Type::Float4) => Ok(Value::Real(*whole as f32)),
        (Value::Int(whole), Type::Float8) => Ok(Value::Float(*whole as f64)),
        (Value::Int(whole), Type::Bool) => Ok(Value::Bool(*whole != 0)),
        (Value::Bool(value), Type::Int4) => Ok(Value::Int(i64::from(*value))),
        (Value::Real(value), _) if to.category() == 'N' => from_float(f64::from(*value), 6, to),
        (Value::Float(value), _) if to.category() == 'N' => from_float(*value, 15, to),
        (Value::Numeric(number), _) if to.category() == 'N' => from_numeric(number, to, context),
        (Value::Date(days), Type::Timestamp) => time::midnight(*days).map(Value::Timestamp),
        (Value::Date(days), Type::TimestampTz) => zone.to_utc(time::midnight(*days)?).map(Value::TimestampTz),
        (Value::Timestamp(local), Type::TimestampTz) => zone.to_utc(*local).map(Value::TimestampTz),
        (Value::Timestamp(local), Type::Date) => Ok(Value::Date(time::date_of(*local))),
        (Value::Timestamp(local), Type::Time) => {
            Ok(time::is_finite(*local).then(|| Value::Time(local.rem_euclid(DAY))).into())
        }
        (Value::TimestampTz(utc), Type::Timestamp | Type::Date | Type::Time) => {
            cast(&Value::Timestamp(zone.to_local(*utc)?), Type::Timestamp, to, context)
        }
        (Value::Time(micros), Type::Interval) => Ok(Interval::from_micros(*micros).into()),
        (Value::Interval(interval), Type::Time) => Ok(Value::Time(interval.micros.rem_euclid(DAY))),
        (Value::Array(elements), Type::Array(to)) => {
            let from = from.element().unwrap_or(Type::Unknown);
            elements
                .iter()
                .map(|element| cast(element, from, *to, context))
                .collect::<Result<_>>()
                .map(Value::Array)
        }
        _ => Err(Error::new("42846", format!("cannot cast type {from} to {to}"))),
    }
}

fn from_float(value: f64, digits: usize, to: Type) -> Result<Value> {
    match to {
        Type::Float8 => Ok(Value::Float(value)),
        Type::Numeric => Numeric::from_float(value, digits).map(Value::Numeric),
        Type::Float4 => match value as f32 {
            real if real.is_infinite() && value.is_finite() => {
                Err(Error::new("22003", "value out of range: overflow"))
            }
            real if real == 0.0 && value != 0.0 => Err(Error::new("22003", "value out of range: underflow")),
            real => Ok(Value::Real(real)),
        },
        _ => match value.round_ties_even() {
            whole if whole >= i64::MIN as f64 && whole < -(i64::MIN as f64) => narrow(whole as i64, to),
            _ => Err(out_of_range(to)),
        },
    }
}

fn from_numeric(number: &Numeric, to: Type, context: &Context) -> Result<Value> {
    match to {
        Type::Float8 if number.to_f64().is_normal() => Ok(Value::Float(number.to_f64())),
        Type::Float4 | Type::Float8 => Value::parse(&number.to_string(), to, context),
        _ if number.is_nan() => Err(Error::new("0A000", format!("cannot convert NaN to {to}"))),
        _ if !number.is_finite() => Err(Error::new("0A000", format!("cannot convert infinity to {to}"))),
        _ => narrow(number.to_i64().ok_or_else(|| out_of_range(to))?, to),
    }
}

/// The type that wins within its category when several would do.
pub(crate) fn is_preferred(ty: Type) -> bool {
    matches!(ty, Type::Bool | Type::Text | Type::Float8 | Type::Oid | Type::TimestampTz | Type::Interval)
}

/// The result type of CASE, COALESCE, UNION, VALUES and the like, which `construct` names in the error.
pub fn common_type(types: &[Type], construct: &str) -> Result<Type> {
    let mismatch =
        |a: Type, b: Type| Error::new("42804", format!("{construct} types {a} and {b} cannot be matched"));
    let implicit = |from, to| can_cast(from, to, Coercion::Implicit);
    let known = types.iter().copied().filter(|&ty| ty != Type::Unknown);
    let Some(mut common) = known.clone().next() else { return Ok(Type::Text) };
    for ty in known.clone() {
        if ty.category() != common.category() {
            return Err(mismatch(common, ty));
        }
        if !is_preferred(common) && implicit(common, ty) && !implicit(ty, common) {
            common = ty;
        }
    }
    match known.into_iter().find(|&ty| !implicit(ty, common)) {
        Some(ty) => Err(Error::new("42846", format!("{construct} could not convert type {ty} to {common}"))),
        None => Ok(common),
    }
}

/// The type that both sides of a comparison are cast to, after which `Value::cmp` decides.
pub fn comparison_type(left: Type, right: Type, symbol: &str) -> Result<Type> {
    compared_as(left, right).filter(|ty| ty.is_ordered()).ok_or_else(|| {
        Error::new("42883", format!("operator does not exist: {left} {symbol} {right}"))
            .with_hint("No operator matches the given name and argument types. You might need to add explicit type casts.")
    })
}

fn compared_as(left: Type, right: Type) -> Option<Type> {
    use Type::*;
    let textual = |ty: Type| ty.is_string() || ty == Letter;
    Some(match (left, right) {
        (Unknown, Unknown) => Text,
        (Unknown, ty) | (ty, Unknown) => ty,
        _ if left == right => left,
        (Char, Varchar) | (Varchar, Char) => Char,
        _ if textual(left) && textual(right) => Text,
        _ if textual(left) || textual(right) => return None,
        (Float4, other) | (other, Float4) if number_rank(other).is_some() => Float8,
        (Array(left), Array(right)) => compared_as(*left, *right)?.array().ok()?,
        _ if left.is_oid() && right.is_oid() => Oid,
        _ if can_cast(left, right, Coercion::Implicit) => right,
        _ if can_cast(right, left, Coercion::Implicit) => left,
        _ => return None,
    })
}
