//! Keys: bytes whose `memcmp` order is SQL's order.
//!
//! 1. Equal values give equal bytes, and no value's bytes are a prefix of another's.
//! 2. NULL is the one byte 0x00 (first) or 0xFF (last). Every other value starts with a byte between them.
//! 3. A descending part is the ascending one with every bit inverted, which keeps 1 and 2.
//!
//! | Type | Bytes |
//! |---|---|
//! | integers, boolean, date, time, timestamps | 0x80 + n (0x7F - n if negative), then the n low bytes, big-endian |
//! | strings, bytea | 0x01, the bytes (0x00 and 0x01 as 0x01 0x01 and 0x01 0x02), 0x00; `char(n)` without padding |
//! | floats, `pg_lsn`, uuid, interval | 0x01, then 8, 8, 16 and 16 bytes in unsigned order; an interval as its length |
//! | numeric | its sign or kind, the magnitude as an integer, pairs of digits plus one, 0x00 |
//! | array | 0x01, each element as an ascending part with NULL last, 0x00 |

use super::datum::{ordered_bits, unpadded};
use super::time::{self, DAY};
use super::{Interval, Numeric, Type, Value};
use crate::error::{Error, Result};

const PRESENT: u8 = 1;
const ESCAPE: u8 = 1;
const END: u8 = 0;

pub(super) fn invert(bytes: &mut [u8]) {
    bytes.iter_mut().for_each(|byte| *byte = !*byte);
}

#[inline]
pub(super) fn write_ordered_integer(value: i64, out: &mut Vec<u8>) {
    let length = 8 - (value ^ (value >> 63)).leading_zeros() as u8 / 8;
    out.push(if value < 0 { 0x7f - length } else { 0x80 + length });
    out.extend_from_slice(&value.to_be_bytes()[usize::from(8 - length)..]);
}

fn write_string(mut bytes: &[u8], out: &mut Vec<u8>) {
    out.push(PRESENT);
    while let Some(special) = memchr::memchr2(END, ESCAPE, bytes) {
        out.extend_from_slice(&bytes[..special]);
        out.extend([ESCAPE, bytes[special] + 1]);
        bytes = &bytes[special + 1..];
    }
    out.extend_from_slice(bytes);
    out.push(END);
}

fn write_fixed(bytes: &[u8], out: &mut Vec<u8>) {
    out.push(PRESENT);
    out.extend_from_slice(bytes);
}

impl Value {
    /// Appends one part of a key. All integer types share one encoding, as do the string types.
    pub fn encode_key(&self, descending: bool, nulls_first: bool, out: &mut Vec<u8>) {
        let start = out.len();
        match self {
            Value::Null => return out.push(if nulls_first { 0x00 } else { 0xff }),
            Value::Int(n) | Value::Time(n) | Value::Timestamp(n) | Value::TimestampTz(n) => {
                write_ordered_integer(*n, out)
            }
            Value::Bool(value) => write_ordered_integer(i64::from(*value), out),
            Value::Date(days) => write_ordered_integer(i64::from(*days), out),
            Value::Text(text) => write_string(text.as_bytes(), out),
            Value::Char(text) => write_string(unpadded(text).as_bytes(), out),
            Value::Json(text) => write_string(text.as_bytes(), out),
            Value::Bytes(bytes) => write_string(bytes, out),
            Value::Numeric(number) => number.encode_key(out),
            Value::Real(value) => write_fixed(&ordered_bits(f64::from(*value)).to_be_bytes(), out),
            Value::Float(value) => write_fixed(&ordered_bits(*value).to_be_bytes(), out),
            Value::Lsn(lsn) => write_fixed(&lsn.to_be_bytes(), out),
            Value::Uuid(bytes) => write_fixed(bytes, out),
            Value::Interval(interval) => write_fixed(&(interval.span() ^ i128::MIN).to_be_bytes(), out),
            Value::Array(elements) => {
                out.push(PRESENT);
                elements.iter().for_each(|element| element.encode_key(false, false, out));
                out.push(END);
            }
        }
        if descending {
            invert(&mut out[start..]);
        }
    }

    /// Takes one part off the front of `key`. Gives an equal value, not the same one: 1.5 for 1.50.
    pub fn decode_key(key: &mut &[u8], ty: Type, descending: bool) -> Result<Value> {
        let mut reader = KeyReader { bytes: key, mask: if descending { 0xff } else { 0 } };
        reader.value(ty).ok_or_else(|| Error::damaged(format!("a stored key is not a valid {ty}")))
    }
}

pub(super) struct KeyReader<'a, 'k> {
    bytes: &'a mut &'k [u8],
    mask: u8,
}

impl<'k> KeyReader<'_, 'k> {
    pub(super) fn inverted_if(&mut self, inverted: bool) -> KeyReader<'_, 'k> {
        KeyReader { mask: if inverted { !self.mask } else { self.mask }, bytes: self.bytes }
    }

    pub(super) fn byte(&mut self) -> Option<u8> {
        self.bytes.split_off_first().map(|byte| byte ^ self.mask)
    }

    pub(super) fn integer(&mut self) -> Option<i64> {
        let (length, high_bits) = match self.byte()? {
            head @ 0x80..=0x88 => (head - 0x80, 0),
            head @ 0x77..=0x7f => (0x7f - head, -1),
            _ => return None,
        };
        (0..length).try_fold(high_bits, |sum: i64, _| Some(sum << 8 | i64::from(self.byte()?)))
    }

    fn fixed<const LENGTH: usize>(&mut self) -> Option<[u8; LENGTH]> {
        self.byte().filter(|&head| head == PRESENT)?;
        let bytes: [u8; LENGTH] = self.bytes.split_off(..LENGTH)?.try_into().ok()?;
        Some(bytes.map(|byte| byte ^ self.mask))
    }

    fn string(&mut self) -> Option<Vec<u8>> {
        self.fixed::<0>()?;
        let mut bytes = Vec::new();
        loop {
            match self.byte()? {
                END => return Some(bytes),
                ESCAPE => bytes.push(self.byte()?.checked_sub(1)?),
                byte => bytes.push(byte),
            }
        }
    }

    fn float(&mut self) -> Option<f64> {
        let bits = u64::from_be_bytes(self.fixed()?);
        Some(f64::from_bits(if bits >> 63 == 1 { bits ^ 1 << 63 } else { !bits }))
    }

    fn interval(&mut self) -> Option<Interval> {
        let span = i128::from_be_bytes(self.fixed()?) ^ i128::MIN;
        let (day, clamp) = (i128::from(DAY), |count: i128| count.clamp(i32::MIN.into(), i32::MAX.into()));
        let months = clamp((span / day - clamp(span / day)) / 30 + (span / day - clamp(span / day)).signum());
        let days = clamp(span / day - months * 30);
        let micros = i64::try_from(span - (months * 30 + days) * day).ok()?;
        Some(Interval { months: months as i32, days: days as i32, micros })
    }

    fn value(&mut self, ty: Type) -> Option<Value> {
        if matches!(self.bytes.first()?, 0x00 | 0xff) {
            return self.byte().map(|_| Value::Null);
        }
        Some(match ty {
            Type::Int2
            | Type::Int4
            | Type::Int8
            | Type::Oid
            | Type::RegClass
            | Type::RegType
            | Type::RegNamespace => Value::Int(self.integer()?),
            Type::Bool => Value::Bool(self.integer()? != 0),
            Type::Date | Type::Time | Type::Timestamp | Type::TimestampTz => {
                time::checked(self.integer()?, ty)?
            }
            Type::Text | Type::Varchar | Type::Name | Type::Letter | Type::Unknown | Type::Void => {
                String::from_utf8(self.string()?).ok()?.into()
            }
            Type::Char => Value::Char(String::from_utf8(self.string()?).ok()?.into()),
            Type::Json => Value::Json(String::from_utf8(self.string()?).ok()?.into()),
            Type::Bytea => self.string()?.into(),
            Type::Numeric => Numeric::decode_key(self)?.into(),
            Type::Float4 => Value::Real(self.float()? as f32),
            Type::Float8 => Value::Float(self.float()?),
            Type::Lsn => Value::Lsn(u64::from_be_bytes(self.fixed()?)),
            Type::Uuid => Value::Uuid(self.fixed()?),
            Type::Interval => self.interval()?.into(),
            Type::Int2Vector | Type::OidVector => return self.value(ty.without_vector()),
            Type::Array(element) => {
                self.fixed::<0>()?;
                let mut elements = Vec::new();
                while self.bytes.first()? ^ self.mask != END {
                    elements.push(self.value(*element)?);
                }
                self.byte()?;
                elements.into()
            }
        })
    }
}
