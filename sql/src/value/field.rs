//! The stored form of a value. A row keeps each field's length and nullness, so a field holds neither.
//!
//! | Type | Bytes |
//! |---|---|
//! | integers, boolean, date, time, timestamps, `pg_lsn` | little-endian two's complement, as short as it goes (none for 0) |
//! | real, double precision | IEEE 754, little-endian |
//! | numeric | a count (0 NaN, 1 infinity, 2 minus infinity, else 3 + the scale), then the mantissa as an integer |
//! | text, varchar, json, bytea, uuid | as they are |
//! | char(n) | a count of trailing blanks, then the text without them |
//! | interval | months (4 bytes), days (4), then microseconds as an integer |
//! | array | each element in the self-describing form |
//!
//! A count is 7 bits a byte, low bits first. The self-describing form, which spill files use too, is a
//! tag (the position in `TAGS`), a count of bytes, and the field.

use super::datum::{check_size, unpadded};
use super::modifier::fit_string;
use super::{ColumnType, Context, Interval, Numeric, Type, Value};
use crate::error::{Error, Result};

/// Stored inside arrays: only ever append.
const TAGS: [Type; 18] = [
    Type::Unknown,
    Type::Int8,
    Type::Text,
    Type::Numeric,
    Type::Bool,
    Type::Float4,
    Type::Float8,
    Type::Char,
    Type::Json,
    Type::Bytea,
    Type::Date,
    Type::Time,
    Type::Timestamp,
    Type::TimestampTz,
    Type::Interval,
    Type::Uuid,
    Type::Lsn,
    Type::Array(&Type::Unknown),
];

#[inline]
pub(super) fn write_integer(value: i64, out: &mut Vec<u8>) {
    let bits = 65 - (value ^ (value >> 63)).leading_zeros() as usize;
    let length = if value == 0 { 0 } else { bits.div_ceil(8) };
    out.extend_from_slice(&value.to_le_bytes());
    out.truncate(out.len() - 8 + length);
}

#[inline]
pub(super) fn read_integer(bytes: &[u8]) -> Option<i64> {
    let Some((&last, rest)) = bytes.split_last() else { return Some(0) };
    (rest.len() < 8)
        .then(|| rest.iter().rfold(i64::from(last as i8), |sum, &byte| sum << 8 | i64::from(byte)))
}

pub(super) fn write_count(mut count: usize, out: &mut Vec<u8>) {
    while count >= 0x80 {
        out.push(count as u8 | 0x80);
        count >>= 7;
    }
    out.push(count as u8);
}

pub(super) fn take_count(bytes: &mut &[u8]) -> Option<usize> {
    let length = bytes.iter().take(5).position(|byte| byte & 0x80 == 0)? + 1;
    let taken = bytes.split_off(..length)?;
    Some(taken.iter().rfold(0, |sum, byte| sum << 7 | usize::from(byte & 0x7f)))
}

fn write_padded(text: &str, added_blanks: usize, out: &mut Vec<u8>) {
    let kept = unpadded(text);
    write_count(text.len() - kept.len() + added_blanks, out);
    out.extend_from_slice(kept.as_bytes());
}

pub(super) fn padded(text: &str, blanks: usize) -> Value {
    if blanks == 0 {
        return Value::Char(text.into());
    }
    let mut whole = String::with_capacity(text.len() + blanks);
    whole.push_str(text);
    whole.extend(std::iter::repeat_n(' ', blanks));
    Value::Char(whole.into())
}

impl Value {
    /// Appends the stored form of a value that is not NULL. It depends on the variant only, so a free
    /// cast needs no table rewrite.
    #[inline]
    pub fn encode_field(&self, out: &mut Vec<u8>) {
        match self {
            Value::Null => {}
            Value::Bool(value) => write_integer(i64::from(*value), out),
            Value::Int(n) | Value::Time(n) | Value::Timestamp(n) | Value::TimestampTz(n) => {
                write_integer(*n, out)
            }
            Value::Date(days) => write_integer(i64::from(*days), out),
            Value::Lsn(lsn) => write_integer(*lsn as i64, out),
            Value::Real(value) => out.extend_from_slice(&value.to_le_bytes()),
            Value::Float(value) => out.extend_from_slice(&value.to_le_bytes()),
            Value::Numeric(number) => number.encode_field(out),
            Value::Text(text) => out.extend_from_slice(text.as_bytes()),
            Value::Char(text) => write_padded(text, 0, out),
            Value::Json(text) => out.extend_from_slice(text.as_bytes()),
            Value::Bytes(bytes) => out.extend_from_slice(bytes),
            Value::Uuid(bytes) => out.extend_from_slice(bytes),
            Value::Interval(interval) => {
                out.extend_from_slice(&interval.months.to_le_bytes());
                out.extend_from_slice(&interval.days.to_le_bytes());
                write_integer(interval.micros, out);
            }
            Value::Array(elements) => elements.iter().for_each(|element| element.encode_spill(out)),
        }
    }

    #[inline]
    pub fn decode_field(bytes: &[u8], ty: Type) -> Result<Value> {
        decode(bytes, ty).ok_or_else(|| Error::damaged(format!("a stored value is not a valid {ty}")))
    }

    /// Appends a self-describing, self-delimiting and exact form of any value, NULL too.
    pub fn encode_spill(&self, out: &mut Vec<u8>) {
        let ty = self.widest_type();
        let tag = TAGS.iter().position(|&tag| tag == ty).expect("every variant has a tag");
        out.extend([tag as u8, 0]);
        let start = out.len();
        self.encode_field(out);
        match out.len() - start {
            short @ ..0x80 => out[start - 1] = short as u8,
            long => {
                let mut count = Vec::new();
                write_count(long, &mut count);
                out.splice(start - 1..start, count);
            }
        }
    }

    /// Takes one value off the front of `bytes`.
    pub fn decode_spill(bytes: &mut &[u8]) -> Result<Value> {
        take_described(bytes, &TAGS).ok_or_else(|| Error::damaged("a value in a temporary file is damaged"))
    }
}

fn take_described(bytes: &mut &[u8], tags: &[Type]) -> Option<Value> {
    let ty = *tags.get(usize::from(*bytes.split_off_first()?))?;
    let length = take_count(bytes)?;
    let field = bytes.split_off(..length)?;
    if ty == Type::Unknown { Some(Value::Null) } else { decode(field, ty) }
}

#[inline]
fn decode(mut bytes: &[u8], ty: Type) -> Option<Value> {
    Some(match ty {
        Type::Int2
        | Type::Int4
        | Type::Int8
        | Type::Oid
        | Type::RegClass
        | Type::RegType
        | Type::RegNamespace => Value::Int(read_integer(bytes)?),
        Type::Text | Type::Varchar | Type::Name | Type::Letter | Type::Unknown | Type::Void => {
            Value::text(str::from_utf8(bytes).ok()?)
        }
        Type::Char => {
            let blanks = take_count(&mut bytes).filter(|&blanks| check_size(blanks).is_ok())?;
            padded(str::from_utf8(bytes).ok()?, blanks)
        }
        Type::Bool => Value::Bool(read_integer(bytes)? != 0),
        Type::Float4 => Value::Real(f32::from_le_bytes(bytes.try_into().ok()?)),
        Type::Float8 => Value::Float(f64::from_le_bytes(bytes.try_into().ok()?)),
        Type::Numeric => Value::Numeric(Numeric::decode_field(bytes)?),
        Type::Json => Value::Json(str::from_utf8(bytes).ok()?.into()),
        Type::Bytea => Value::Bytes(bytes.into()),
        Type::Uuid => Value::Uuid(bytes.try_into().ok()?),
        Type::Date | Type::Time | Type::Timestamp | Type::TimestampTz => {
            super::time::checked(read_integer(bytes)?, ty)?
        }
        Type::Lsn => Value::Lsn(read_integer(bytes)? as u64),
        Type::Interval => {
            let (months, rest) = bytes.split_first_chunk()?;
            let (days, rest) = rest.split_first_chunk()?;
            let (months, days) = (i32::from_le_bytes(*months), i32::from_le_bytes(*days));
            Value::Interval(Interval { months, days, micros: read_integer(rest)? })
        }
        Type::Array(_) | Type::Int2Vector | Type::OidVector => {
            let mut elements = Vec::new();
            while !bytes.is_empty() {
                // Without the last tag, an array within an array is damage and cannot recurse.
                elements.push(take_described(&mut bytes, &TAGS[..TAGS.len() - 1])?);
            }
            elements.into()
        }
    })
}

/// COPY's fast path: `parse`, `fit` and `encode_field` in one, without allocating for strings.
pub fn text_to_field(text: &str, ty: ColumnType, context: &Context, out: &mut Vec<u8>) -> Result<()> {
    if !matches!(ty.ty, Type::Text | Type::Varchar | Type::Char) {
        ty.fit(Value::parse(text, ty.ty, context)?, false)?.encode_field(out);
        return Ok(());
    }
    check_size(text.len())?;
    let (text, blanks) = fit_string(text, ty, false)?;
    match ty.ty {
        Type::Char => write_padded(text, blanks, out),
        _ => out.extend_from_slice(text.as_bytes()),
    }
    Ok(())
}
