//! PostgreSQL's binary wire format.

use super::datum::check_size;
use super::{Context, Interval, Numeric, Type, Value, time, utf8};
use crate::error::{Error, Result};

impl Value {
    pub fn read_binary(bytes: &[u8], ty: Type) -> Result<Value> {
        check_size(bytes.len())?;
        match ty {
            Type::Letter if bytes == [0] => Ok("".into()),
            Type::Text
            | Type::Varchar
            | Type::Char
            | Type::Name
            | Type::Letter
            | Type::Unknown
            | Type::Json => Value::parse(utf8(bytes)?, ty, &Context::default()),
            Type::Array(element) => read_array(bytes, *element),
            Type::Int2Vector | Type::OidVector => match Value::read_binary(bytes, ty.without_vector())? {
                Value::Array(elements) if elements.iter().any(Value::is_null) => Err(malformed(ty)),
                vector => Ok(vector),
            },
            _ => read_scalar(bytes, ty).ok_or_else(|| malformed(ty)),
        }
    }

    /// Appends the value without its length. Nothing for NULL.
    pub fn write_binary(&self, ty: Type, out: &mut Vec<u8>) {
        match self {
            Value::Null => {}
            Value::Bool(value) => out.push(u8::from(*value)),
            Value::Int(n) => match ty.length() {
                2 => out.extend_from_slice(&(*n as i16).to_be_bytes()),
                4 => out.extend_from_slice(&(*n as i32).to_be_bytes()),
                _ => out.extend_from_slice(&n.to_be_bytes()),
            },
            Value::Real(value) => out.extend_from_slice(&value.to_be_bytes()),
            Value::Float(value) => out.extend_from_slice(&value.to_be_bytes()),
            Value::Numeric(number) => number.write_binary(out),
            Value::Text(text) if ty == Type::Letter => out.push(text.bytes().next().unwrap_or(0)),
            Value::Text(text) => out.extend_from_slice(text.as_bytes()),
            Value::Char(text) | Value::Json(text) => out.extend_from_slice(text.as_bytes()),
            Value::Bytes(bytes) => out.extend_from_slice(bytes),
            Value::Date(days) => out.extend_from_slice(&days.to_be_bytes()),
            Value::Time(n) | Value::Timestamp(n) | Value::TimestampTz(n) => {
                out.extend_from_slice(&n.to_be_bytes())
            }
            Value::Interval(interval) => {
                out.extend_from_slice(&interval.micros.to_be_bytes());
                out.extend_from_slice(&interval.days.to_be_bytes());
                out.extend_from_slice(&interval.months.to_be_bytes());
            }
            Value::Uuid(bytes) => out.extend_from_slice(bytes),
            Value::Lsn(lsn) => out.extend_from_slice(&lsn.to_be_bytes()),
            Value::Array(elements) => write_array(elements, ty, out),
        }
    }
}

fn malformed(ty: Type) -> Error {
    Error::new("22P03", format!("incorrect binary data format for type {ty}"))
}

fn take_word(bytes: &mut &[u8]) -> Option<i32> {
    Some(i32::from_be_bytes(bytes.split_off(..4)?.try_into().ok()?))
}

fn read_scalar(bytes: &[u8], ty: Type) -> Option<Value> {
    Some(match ty {
        Type::Bool => Value::Bool(u8::from_be_bytes(bytes.try_into().ok()?) != 0),
        Type::Int2 => i16::from_be_bytes(bytes.try_into().ok()?).into(),
        Type::Int4 => i32::from_be_bytes(bytes.try_into().ok()?).into(),
        Type::Int8 => i64::from_be_bytes(bytes.try_into().ok()?).into(),
        Type::Float4 => f32::from_be_bytes(bytes.try_into().ok()?).into(),
        Type::Float8 => f64::from_be_bytes(bytes.try_into().ok()?).into(),
        Type::Numeric => Numeric::read_binary(bytes)?.into(),
        Type::Bytea => Value::Bytes(bytes.into()),
        Type::Date => time::checked(i32::from_be_bytes(bytes.try_into().ok()?).into(), ty)?,
        Type::Time | Type::Timestamp | Type::TimestampTz => {
            time::checked(i64::from_be_bytes(bytes.try_into().ok()?), ty)?
        }
        Type::Interval => {
            let (micros, mut rest) = bytes.split_first_chunk().filter(|_| bytes.len() == 16)?;
            let (days, months) = (take_word(&mut rest)?, take_word(&mut rest)?);
            Interval { months, days, micros: i64::from_be_bytes(*micros) }.into()
        }
        Type::Uuid => Value::Uuid(bytes.try_into().ok()?),
        Type::Lsn => Value::Lsn(u64::from_be_bytes(bytes.try_into().ok()?)),
        Type::Void => "".into(),
        _ => u32::from_be_bytes(bytes.try_into().ok()?).into(),
    })
}

fn read_array(mut bytes: &[u8], element: Type) -> Result<Value> {
    let malformed = || malformed(element.array().unwrap_or(element));
    let mut word = || take_word(&mut bytes).ok_or_else(malformed);
    let (dimensions, _has_nulls, oid) = (word()?, word()?, word()?);
    if oid as u32 != element.oid() {
        let message = format!("binary data has array element type {oid} instead of expected {element}");
        return Err(Error::new("42804", message));
    }
    let count = match dimensions {
        0 => 0,
        1 => match (word()?, word()?) {
            // Some drivers send 0 for the usual lower bound.
            (count, 0 | 1) => usize::try_from(count).map_err(|_| malformed())?,
            _ => return Err(Error::unsupported("an array with a lower bound other than 1")),
        },
        _ => return Err(Error::unsupported("an array of more than one dimension")),
    };
    check_size(count.saturating_mul(size_of::<Value>()))?;
    let mut elements = Vec::new();
    for _ in 0..count {
        elements.push(match take_word(&mut bytes).ok_or_else(malformed)? {
            -1 => Value::Null,
            length => {
                Value::read_binary(bytes.split_off(..length as u32 as usize).ok_or_else(malformed)?, element)?
            }
        });
    }
    if bytes.is_empty() { Ok(elements.into()) } else { Err(malformed()) }
}

fn write_array(elements: &[Value], array: Type, out: &mut Vec<u8>) {
    let (ty, first) = (array.element().unwrap_or(Type::Text), u32::from(!array.is_vector()));
    let has_nulls = elements.iter().any(Value::is_null);
    let head =
        [u32::from(!elements.is_empty()), u32::from(has_nulls), ty.oid(), elements.len() as u32, first];
    for word in &head[..if elements.is_empty() { 3 } else { 5 }] {
        out.extend_from_slice(&word.to_be_bytes());
    }
    for element in elements {
        out.extend_from_slice(&(-1i32).to_be_bytes());
        if !element.is_null() {
            let start = out.len();
            element.write_binary(ty, out);
            let length = (out.len() - start) as u32;
            out[start - 4..start].copy_from_slice(&length.to_be_bytes());
        }
    }
}
