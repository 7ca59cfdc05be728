//! A numeric as bytes: in a row, in a key, and in PostgreSQL's binary wire format.

use num_bigint::BigInt;

use super::{Form, MAX_SCALE, Numeric, Rounding};
use crate::value::field::{read_integer, take_count, write_count, write_integer};
use crate::value::key::{KeyReader, invert, write_ordered_integer};

/// A stored field starts with a count: the position in this list, or else the list's length plus the scale.
const SPECIALS: [Form; 3] = [Form::NaN, Form::Infinity, Form::NegativeInfinity];

const WIRE_NEGATIVE: u16 = 0x4000;
const WIRE_NAN: u16 = 0xC000;
const WIRE_INFINITY: u16 = 0xD000;
const WIRE_NEGATIVE_INFINITY: u16 = 0xF000;

impl Numeric {
    pub(in crate::value) fn encode_field(&self, out: &mut Vec<u8>) {
        let head = match self.0 {
            Form::NaN => 0,
            Form::Infinity => 1,
            Form::NegativeInfinity => 2,
            _ => SPECIALS.len() + self.scale() as usize,
        };
        write_count(head, out);
        match &self.0 {
            Form::Small(mantissa, _) => write_integer(*mantissa, out),
            Form::Big(mantissa, _) => out.extend(mantissa.to_signed_bytes_le()),
            _ => {}
        }
    }

    pub(in crate::value) fn decode_field(mut bytes: &[u8]) -> Option<Numeric> {
        let head = take_count(&mut bytes)?;
        let Some(scale) = head.checked_sub(SPECIALS.len()) else {
            return Some(Numeric(SPECIALS[head].clone()));
        };
        let scale = u16::try_from(scale).ok().filter(|&scale| i64::from(scale) <= MAX_SCALE)?;
        match read_integer(bytes) {
            Some(mantissa) => Some(Numeric(Form::Small(mantissa, scale))),
            None => Numeric::from_parts(BigInt::from_signed_bytes_le(bytes), i64::from(scale)).ok(),
        }
    }

    /// The rank; then, unless that says it all, the magnitude, pairs of digits plus one, and a zero.
    pub(in crate::value) fn encode_key(&self, out: &mut Vec<u8>) {
        out.push(self.rank());
        if !self.is_finite() || self.is_zero() {
            return;
        }
        let start = out.len();
        self.with_digits(|digits| {
            write_ordered_integer(digits.len() as i64 - self.scale(), out);
            for pair in digits.trim_end_matches('0').as_bytes().chunks(2) {
                out.push(1 + (pair[0] - b'0') * 10 + pair.get(1).map_or(0, |digit| digit - b'0'));
            }
        });
        out.push(0);
        if self.is_negative() {
            invert(&mut out[start..]);
        }
    }

    pub(in crate::value) fn decode_key(reader: &mut KeyReader<'_, '_>) -> Option<Numeric> {
        let negative = match reader.byte()? {
            rank @ (1 | 5) => return Some(Numeric::infinity(rank == 1)),
            3 => return Some(Numeric::ZERO),
            6 => return Some(Numeric::NAN),
            rank @ (2 | 4) => rank == 2,
            _ => return None,
        };
        let mut reader = reader.inverted_if(negative);
        let magnitude = i32::try_from(reader.integer()?).ok()?;
        let mut digits = Vec::new();
        while let Some(pair) = reader.byte().filter(|&byte| byte <= 100)?.checked_sub(1) {
            digits.extend([b'0' + pair / 10, b'0' + pair % 10]);
        }
        digits.pop_if(|digit| *digit == b'0');
        let count = digits.len();
        Numeric::from_digits(negative, digits.into_iter(), count, count as i64 - i64::from(magnitude)).ok()
    }

    /// Four 16-bit words (count, weight, sign, scale), then digits in base 10,000.
    pub(in crate::value) fn write_binary(&self, out: &mut Vec<u8>) {
        let sign = match self.0 {
            Form::NaN => WIRE_NAN,
            Form::Infinity => WIRE_INFINITY,
            Form::NegativeInfinity => WIRE_NEGATIVE_INFINITY,
            _ => u16::from(self.is_negative()) * WIRE_NEGATIVE,
        };
        self.with_digits(|digits| {
            let exponent = digits.len() as i64 - self.scale() - 1;
            let digits = digits.trim_end_matches('0').as_bytes();
            let padding = 3 - exponent.rem_euclid(4) as usize;
            let (groups, weight) = match digits.len() {
                0 => (0, 0),
                count => ((padding + count).div_ceil(4), exponent.div_euclid(4)),
            };
            for word in [groups as u16, weight as u16, sign, self.scale() as u16] {
                out.extend_from_slice(&word.to_be_bytes());
            }
            let digit =
                |place: usize| digits.get(place.wrapping_sub(padding)).map_or(0, |digit| digit - b'0');
            for group in 0..groups {
                let word = (0..4).fold(0, |sum, place| sum * 10 + u16::from(digit(group * 4 + place)));
                out.extend_from_slice(&word.to_be_bytes());
            }
        });
    }

    pub(in crate::value) fn read_binary(bytes: &[u8]) -> Option<Numeric> {
        let (words, []) = bytes.as_chunks::<2>() else { return None };
        let (head, groups) = words.split_first_chunk::<4>()?;
        let [count, weight, sign, scale] = head.map(u16::from_be_bytes);
        let groups = groups.iter().map(|group| u16::from_be_bytes(*group));
        if groups.len() != usize::from(count) || groups.clone().any(|group| group > 9999) {
            return None;
        }
        match sign {
            WIRE_NAN => return Some(Numeric::NAN),
            WIRE_INFINITY | WIRE_NEGATIVE_INFINITY => return Some(Numeric::infinity(sign != WIRE_INFINITY)),
            0 | WIRE_NEGATIVE if i64::from(scale) <= MAX_SCALE => {}
            _ => return None,
        }
        let sent_scale = (i64::from(count) - 1 - i64::from(weight as i16)) * 4;
        let hidden = (sent_scale - i64::from(scale)).max(0);
        let kept = (i64::from(count) * 4 - hidden).max(0) as usize;
        let digits = groups.flat_map(|group| [1000, 100, 10, 1].map(|unit| b'0' + (group / unit % 10) as u8));
        let number =
            Numeric::from_digits(sign == WIRE_NEGATIVE, digits.take(kept), kept, sent_scale - hidden);
        number.ok()?.round(i64::from(scale), Rounding::Truncate).ok()
    }
}
