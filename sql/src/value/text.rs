//! The text form of each type: what literals, COPY and the text wire format hold.

use std::num::IntErrorKind;

use super::datum::check_size;
use super::float::{parse_float, write_float};
use super::{ColumnType, Context, Interval, Type, Value, array, narrow, quote_literal, time};
use crate::error::{Error, Result};

const MAX_NAME_BYTES: usize = 63;

/// The start of a long input is enough to recognise it.
pub(super) fn excerpt(text: &str) -> String {
    const SHOWN_BYTES: usize = 200;
    let shown = &text[..text.floor_char_boundary(SHOWN_BYTES)];
    if shown.len() < text.len() { format!("{shown}...") } else { text.to_owned() }
}

pub(super) fn invalid_input(ty: Type, text: &str) -> Error {
    Error::new("22P02", format!("invalid input syntax for type {ty}: \"{}\"", excerpt(text)))
}

/// Checks for what every string must be: valid UTF-8 without a zero byte.
pub fn utf8(bytes: &[u8]) -> Result<&str> {
    let bad = match (str::from_utf8(bytes), memchr::memchr(0, bytes)) {
        (Ok(text), None) => return Ok(text),
        (Ok(_), Some(_)) => 0,
        (Err(error), _) => bytes[error.valid_up_to()],
    };
    Err(Error::new("22021", format!("invalid byte sequence for encoding \"UTF8\": 0x{bad:02x}")))
}

impl Value {
    /// A number as written in a statement, with its sign if any: an integer, a bigint or a numeric.
    pub fn number_literal(text: &str) -> Result<(Value, Type)> {
        Ok(match text.parse::<i64>() {
            Ok(whole) => {
                (Value::Int(whole), if i32::try_from(whole).is_ok() { Type::Int4 } else { Type::Int8 })
            }
            Err(_) => (Value::Numeric(text.parse()?), Type::Numeric),
        })
    }

    /// The type's input function.
    pub fn parse(text: &str, ty: Type, context: &Context) -> Result<Value> {
        check_size(text.len())?;
        let invalid = || invalid_input(ty, text);
        Ok(match ty {
            Type::Int2 | Type::Int4 | Type::Int8 | Type::Oid => parse_integer(text, ty)?,
            Type::Text | Type::Varchar | Type::Unknown => text.into(),
            Type::Char => Value::Char(text.into()),
            Type::Name => text[..text.floor_char_boundary(MAX_NAME_BYTES)].into(),
            Type::Letter => text[..text.floor_char_boundary(1)].into(),
            Type::Void => "".into(),
            Type::Bool => parse_bool(text).ok_or_else(invalid)?.into(),
            Type::Float4 => Value::Real(parse_float(text, ty)?),
            Type::Float8 => Value::Float(parse_float(text, ty)?),
            Type::Numeric => Value::Numeric(text.parse()?),
            Type::Bytea => match text.strip_prefix("\\x") {
                Some(hex) => decode_hex(hex)?.into(),
                None => parse_bytea(text)?.into(),
            },
            Type::Date | Type::Time | Type::Timestamp | Type::TimestampTz => time::parse(text, ty, context)?,
            Type::Interval => Interval::parse_in(text, "second")?.into(),
            Type::Uuid => Value::Uuid(parse_uuid(text).ok_or_else(invalid)?),
            Type::Json => match serde_json::from_str::<serde::de::IgnoredAny>(text) {
                Ok(_) => Value::Json(text.into()),
                Err(error) => {
                    let invalid = Error::new("22P02", "invalid input syntax for type json");
                    return Err(invalid.with_detail(format!("The problem: {error}.")));
                }
            },
            Type::Lsn => Value::Lsn(parse_lsn(text).ok_or_else(invalid)?),
            Type::RegClass | Type::RegType | Type::RegNamespace => {
                parse_object_name(text, ty, context)?.into()
            }
            Type::Int2Vector => array::parse_vector(text, Type::Int2)?,
            Type::OidVector => array::parse_vector(text, Type::Oid)?,
            Type::Array(element) => array::parse(text, *element, context)?,
        })
    }

    /// Appends the text form. Nothing for NULL.
    pub fn write_text(&self, ty: Type, context: &Context, out: &mut Vec<u8>) {
        match self {
            Value::Null => {}
            Value::Int(oid) if matches!(ty, Type::RegClass | Type::RegType | Type::RegNamespace) => {
                out.extend_from_slice(object_name(*oid as u32, ty, context).as_bytes())
            }
            Value::Int(n) => out.extend_from_slice(itoa::Buffer::new().format(*n).as_bytes()),
            Value::Text(text) => out.extend_from_slice(text.as_bytes()),
            Value::Char(text) | Value::Json(text) => out.extend_from_slice(text.as_bytes()),
            Value::Bool(value) => out.push(if *value { b't' } else { b'f' }),
            Value::Real(value) => write_float(*value, 6, out),
            Value::Float(value) => write_float(*value, 15, out),
            Value::Numeric(number) => number.write_text(out),
            Value::Bytes(bytes) => {
                out.extend_from_slice(b"\\x");
                write_hex(bytes, out);
            }
            Value::Date(days) => time::write_date(*days, out),
            Value::Time(micros) => time::write_clock(micros.unsigned_abs(), out),
            Value::Timestamp(micros) => time::write_timestamp(*micros, None, out),
            Value::TimestampTz(micros) => time::write_timestamp(*micros, Some(&context.zone), out),
            Value::Interval(interval) if context.iso_intervals => interval.write_iso(out),
            Value::Interval(interval) => interval.write_text(out),
            Value::Uuid(bytes) => {
                for group in [0..4, 4..6, 6..8, 8..10, 10..16] {
                    write_hex(&bytes[group], out);
                    out.push(b'-');
                }
                out.pop();
            }
            Value::Lsn(lsn) => out.extend_from_slice(format!("{:X}/{:X}", lsn >> 32, *lsn as u32).as_bytes()),
            Value::Array(elements) if ty.is_vector() => array::write_vector(elements, out),
            Value::Array(elements) => {
                array::write(elements, ty.element().unwrap_or(Type::Unknown), context, out)
            }
        }
    }

    /// The text form, and "null" for NULL, as in the details of errors.
    pub fn to_text(&self, ty: Type, context: &Context) -> String {
        if self.is_null() {
            return "null".to_owned();
        }
        let mut text = Vec::new();
        self.write_text(ty, context, &mut text);
        String::from_utf8(text).expect("text forms are UTF-8")
    }

    /// SQL that reads back as this value when it is assigned to, or compared with, a column of `ty`.
    pub fn to_literal(&self, ty: Type) -> String {
        let text = self.to_text(ty, &Context::default());
        match self {
            Value::Null => "NULL".to_owned(),
            Value::Bool(value) => value.to_string(),
            Value::Int(_) if ty != Type::RegType => text,
            Value::Numeric(number) if number.is_finite() => text,
            _ => quote_literal(&text),
        }
    }
}

#[inline]
fn parse_integer(text: &str, ty: Type) -> Result<Value> {
    let out_of_range =
        || Error::new("22003", format!("value \"{}\" is out of range for type {ty}", excerpt(text)));
    match text.trim_ascii().parse::<i64>() {
        Ok(whole) => narrow(whole, ty).map_err(|_| out_of_range()),
        Err(error) if matches!(error.kind(), IntErrorKind::PosOverflow | IntErrorKind::NegOverflow) => {
            Err(out_of_range())
        }
        Err(_) => Err(invalid_input(ty, text)),
    }
}

fn parse_bool(text: &str) -> Option<bool> {
    let text = text.trim_ascii();
    let begins = |word: &&str| word.get(..text.len()).is_some_and(|start| start.eq_ignore_ascii_case(text));
    let (yes, no) =
        (["true", "yes", "on", "1"].iter().any(begins), ["false", "no", "off", "0"].iter().any(begins));
    (yes != no).then_some(yes)
}

pub(crate) fn write_hex(bytes: &[u8], out: &mut Vec<u8>) {
    const DIGITS: &[u8; 16] = b"0123456789abcdef";
    out.extend(
        bytes.iter().flat_map(|byte| [DIGITS[usize::from(byte >> 4)], DIGITS[usize::from(byte & 15)]]),
    );
}

pub(crate) fn decode_hex(text: &str) -> Result<Vec<u8>> {
    let digit = |character: char| {
        let invalid = || Error::invalid_parameter(format!("invalid hexadecimal digit: \"{character}\""));
        character.to_digit(16).map(|digit| digit as u8).ok_or_else(invalid)
    };
    let odd = || Error::invalid_parameter("invalid hexadecimal data: odd number of digits");
    let mut bytes = Vec::with_capacity(text.len() / 2);
    let mut characters = text.chars();
    while let Some(high) = characters.find(|character| !character.is_ascii_whitespace()) {
        bytes.push(digit(high)? << 4 | digit(characters.next().ok_or_else(odd)?)?);
    }
    Ok(bytes)
}

/// The older form of bytea, with octal escapes.
pub(crate) fn parse_bytea(text: &str) -> Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(text.len());
    let mut rest = text.as_bytes();
    loop {
        let (byte, length) = match *rest {
            [] => return Ok(bytes),
            [b'\\', b'\\', ..] => (b'\\', 2),
            [b'\\', high @ b'0'..=b'3', middle @ b'0'..=b'7', low @ b'0'..=b'7', ..] => {
                ((high - b'0') << 6 | (middle - b'0') << 3 | (low - b'0'), 4)
            }
            [b'\\', ..] => return Err(Error::new("22P02", "invalid input syntax for type bytea")),
            [byte, ..] => (byte, 1),
        };
        bytes.push(byte);
        rest = &rest[length..];
    }
}

fn parse_uuid(text: &str) -> Option<[u8; 16]> {
    let text = text.strip_prefix('{').map_or(Some(text), |rest| rest.strip_suffix('}'))?;
    let (mut number, mut count) = (0u128, 0);
    for group in text.split('-') {
        if group.is_empty() || group.len() % 4 != 0 {
            return None;
        }
        count += group.len();
        number =
            group.chars().try_fold(number, |sum, digit| Some(sum << 4 | u128::from(digit.to_digit(16)?)))?;
    }
    (count == 32).then(|| number.to_be_bytes())
}

fn parse_lsn(text: &str) -> Option<u64> {
    let (high, low) = text.split_once('/')?;
    Some(u64::from(u32::from_str_radix(high, 16).ok()?) << 32 | u64::from(u32::from_str_radix(low, 16).ok()?))
}

fn parse_object_name(text: &str, ty: Type, context: &Context) -> Result<u32> {
    match (text.parse(), &context.names) {
        (Ok(oid), _) => Ok(oid),
        _ if text == "-" => Ok(0),
        _ if ty == Type::RegType => Ok(ColumnType::parse(text)?.ty.oid()),
        (_, Some(names)) => names.oid(ty, text),
        (_, None) => Err(invalid_input(ty, text)),
    }
}

fn object_name(oid: u32, ty: Type, context: &Context) -> String {
    let name = match ty {
        _ if oid == 0 => Some("-".to_owned()),
        Type::RegType => Type::from_oid(oid).map(|ty| ty.to_string()),
        _ => context.names.as_ref().and_then(|names| names.name(ty, oid)),
    };
    name.unwrap_or_else(|| oid.to_string())
}
