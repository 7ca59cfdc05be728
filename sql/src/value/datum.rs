//! One value in memory: 24 bytes, cloned without allocating, totally ordered.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use super::{Interval, Numeric, Type};
use crate::error::{Error, Result};

/// The longest text, bytea, json or array value.
pub const MAX_VALUE_BYTES: usize = 256 << 20;

/// Call it before building a value whose size the user chooses.
pub(crate) fn check_size(bytes: usize) -> Result<()> {
    if bytes > MAX_VALUE_BYTES {
        let message =
            format!("a value of {bytes} bytes is too large: the limit is {} MB", MAX_VALUE_BYTES >> 20);
        return Err(Error::new("54000", message));
    }
    Ok(())
}

/// Inline up to 23 bytes, shared beyond. Made with `.into()` from `&str` or `String`.
pub type Text = smol_str::SmolStr;

/// `Eq`, `Ord` and `Hash` are SQL's for two values of one variant (1.0 = 1.00, NaN = NaN and above all
/// numbers, the padding of `char(n)` ignored), except that NULL equals NULL and sorts last.
#[derive(Clone, Debug, Default)]
pub enum Value {
    #[default]
    Null,
    Bool(bool),
    /// Every integer type and the OID types, so they compare with each other as they are.
    Int(i64),
    Real(f32),
    Float(f64),
    Numeric(Numeric),
    /// `text`, `varchar`, `name`, `"char"` and literals of unknown type.
    Text(Text),
    /// `char(n)`, with its padding.
    Char(Arc<str>),
    Json(Arc<str>),
    Bytes(Arc<[u8]>),
    /// Days since 2000-01-01. `MIN` and `MAX` are the infinities, for timestamps too.
    Date(i32),
    /// Microseconds since midnight.
    Time(i64),
    /// Microseconds since 2000-01-01 00:00.
    Timestamp(i64),
    /// Microseconds since 2000-01-01 00:00 UTC.
    TimestampTz(i64),
    Interval(Interval),
    Uuid([u8; 16]),
    Lsn(u64),
    Array(Arc<[Value]>),
}

const _: () = assert!(size_of::<Value>() == 24);

impl Value {
    pub fn text(text: impl Into<Text>) -> Value {
        Value::Text(text.into())
    }

    /// A `timestamptz`.
    pub fn from_unix_micros(micros: i64) -> Value {
        Value::TimestampTz(micros.saturating_sub(super::time::UNIX_EPOCH_OFFSET_MICROS))
    }

    #[inline]
    pub fn is_null(&self) -> bool {
        matches!(self, Value::Null)
    }

    #[inline]
    pub fn as_bool(&self) -> Option<bool> {
        if let Value::Bool(value) = self { Some(*value) } else { None }
    }

    #[inline]
    pub fn as_int(&self) -> Option<i64> {
        if let Value::Int(value) = self { Some(*value) } else { None }
    }

    pub fn as_float(&self) -> Option<f64> {
        match self {
            Value::Float(value) => Some(*value),
            Value::Real(value) => Some(f64::from(*value)),
            _ => None,
        }
    }

    #[inline]
    pub fn as_str(&self) -> Option<&str> {
        match self {
            Value::Text(text) => Some(text),
            Value::Char(text) | Value::Json(text) => Some(text),
            _ => None,
        }
    }

    pub fn as_array(&self) -> Option<&[Value]> {
        if let Value::Array(elements) = self { Some(elements) } else { None }
    }

    /// Memory held outside the value itself, for budgets.
    pub fn heap_bytes(&self) -> usize {
        const SHARED_HEADER: usize = 16;
        match self {
            Value::Text(text) if text.is_heap_allocated() => SHARED_HEADER + text.len(),
            Value::Char(text) | Value::Json(text) => SHARED_HEADER + text.len(),
            Value::Bytes(bytes) => SHARED_HEADER + bytes.len(),
            Value::Numeric(number) => number.heap_bytes(),
            Value::Array(elements) => {
                SHARED_HEADER
                    + size_of_val(&**elements)
                    + elements.iter().map(Value::heap_bytes).sum::<usize>()
            }
            _ => 0,
        }
    }

    /// The widest type that is held as this variant.
    pub(crate) fn widest_type(&self) -> Type {
        match self {
            Value::Null => Type::Unknown,
            Value::Bool(_) => Type::Bool,
            Value::Int(_) => Type::Int8,
            Value::Real(_) => Type::Float4,
            Value::Float(_) => Type::Float8,
            Value::Numeric(_) => Type::Numeric,
            Value::Text(_) => Type::Text,
            Value::Char(_) => Type::Char,
            Value::Json(_) => Type::Json,
            Value::Bytes(_) => Type::Bytea,
            Value::Date(_) => Type::Date,
            Value::Time(_) => Type::Time,
            Value::Timestamp(_) => Type::Timestamp,
            Value::TimestampTz(_) => Type::TimestampTz,
            Value::Interval(_) => Type::Interval,
            Value::Uuid(_) => Type::Uuid,
            Value::Lsn(_) => Type::Lsn,
            Value::Array(_) => Type::Array(&Type::Unknown),
        }
    }
}

/// Bits whose unsigned order is SQL's order of floats: one zero, one NaN, and that the greatest.
pub(super) fn ordered_bits(value: f64) -> u64 {
    if value.is_nan() {
        return u64::MAX;
    }
    let bits = (value + 0.0).to_bits();
    if bits >> 63 == 1 { !bits } else { bits | 1 << 63 }
}

pub(super) fn unpadded(text: &str) -> &str {
    text.trim_end_matches(' ')
}

impl Ord for Value {
    #[inline]
    fn cmp(&self, other: &Value) -> Ordering {
        use Value::*;
        match (self, other) {
            (Int(a), Int(b)) | (Time(a), Time(b)) => a.cmp(b),
            (Timestamp(a), Timestamp(b)) | (TimestampTz(a), TimestampTz(b)) => a.cmp(b),
            (Text(a), Text(b)) => a.as_str().cmp(b.as_str()),
            (Bool(a), Bool(b)) => a.cmp(b),
            (Real(a), Real(b)) => ordered_bits(f64::from(*a)).cmp(&ordered_bits(f64::from(*b))),
            (Float(a), Float(b)) => ordered_bits(*a).cmp(&ordered_bits(*b)),
            (Numeric(a), Numeric(b)) => a.cmp(b),
            (Char(a), Char(b)) => unpadded(a).cmp(unpadded(b)),
            (Json(a), Json(b)) => a.cmp(b),
            (Bytes(a), Bytes(b)) => a.cmp(b),
            (Date(a), Date(b)) => a.cmp(b),
            (Interval(a), Interval(b)) => a.span().cmp(&b.span()),
            (Uuid(a), Uuid(b)) => a.cmp(b),
            (Lsn(a), Lsn(b)) => a.cmp(b),
            (Array(a), Array(b)) => a.cmp(b),
            _ => {
                (self.is_null(), self.widest_type().oid()).cmp(&(other.is_null(), other.widest_type().oid()))
            }
        }
    }
}

impl PartialOrd for Value {
    #[inline]
    fn partial_cmp(&self, other: &Value) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Value {
    #[inline]
    fn eq(&self, other: &Value) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Value {}

impl Hash for Value {
    fn hash<H: Hasher>(&self, state: &mut H) {
        match self {
            Value::Null => state.write_u8(0xff),
            Value::Bool(value) => value.hash(state),
            Value::Int(n) | Value::Time(n) | Value::Timestamp(n) | Value::TimestampTz(n) => n.hash(state),
            Value::Real(value) => ordered_bits(f64::from(*value)).hash(state),
            Value::Float(value) => ordered_bits(*value).hash(state),
            Value::Numeric(number) => number.hash(state),
            Value::Text(text) => text.as_str().hash(state),
            Value::Char(text) => unpadded(text).hash(state),
            Value::Json(text) => text.hash(state),
            Value::Bytes(bytes) => bytes.hash(state),
            Value::Date(days) => days.hash(state),
            Value::Interval(interval) => interval.span().hash(state),
            Value::Uuid(bytes) => bytes.hash(state),
            Value::Lsn(lsn) => lsn.hash(state),
            Value::Array(elements) => elements.hash(state),
        }
    }
}

macro_rules! conversions {
    ($($source:ty => $variant:ident,)*) => {$(
        impl From<$source> for Value {
            #[inline]
            fn from(value: $source) -> Value {
                Value::$variant(value.into())
            }
        }
    )*};
}

conversions! {
    bool => Bool,
    i16 => Int,
    i32 => Int,
    u32 => Int,
    i64 => Int,
    f32 => Real,
    f64 => Float,
    Numeric => Numeric,
    &str => Text,
    &String => Text,
    String => Text,
    Vec<u8> => Bytes,
    Interval => Interval,
    Vec<Value> => Array,
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Value {
        value.map_or(Value::Null, Into::into)
    }
}
