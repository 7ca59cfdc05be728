//! `numeric`: an exact decimal of up to 131,072 digits before the point and 16,383 after it.
//!
//! A finite number is an integer mantissa and a scale, the count of digits shown after the point.
//! A mantissa that fits 64 bits is always held inline, so everyday sums allocate nothing.

mod arithmetic;
mod encoding;
mod powers;

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::str::FromStr;
use std::sync::Arc;

use num_bigint::BigInt;
use num_traits::{Signed, ToPrimitive};

pub use arithmetic::Rounding;
pub(crate) use arithmetic::division_by_zero;

use crate::error::{Error, Result};

const MAX_WHOLE_DIGITS: i64 = 131_072;
const MAX_SCALE: i64 = 16_383;

#[derive(Clone, Debug)]
pub struct Numeric(Form);

#[derive(Clone, Debug)]
enum Form {
    Small(i64, u16),
    Big(Arc<BigInt>, u16),
    NegativeInfinity,
    Infinity,
    NaN,
}

fn overflow() -> Error {
    Error::new("22003", "value overflows numeric format")
}

fn power_of_ten(exponent: i64) -> BigInt {
    BigInt::from(10).pow(exponent as u32)
}

impl Numeric {
    pub const NAN: Numeric = Numeric(Form::NaN);
    pub const ZERO: Numeric = Numeric(Form::Small(0, 0));

    pub(crate) fn infinity(negative: bool) -> Numeric {
        Numeric(if negative { Form::NegativeInfinity } else { Form::Infinity })
    }

    /// `mantissa` / 10^`scale`.
    pub(crate) fn scaled(mantissa: i128, scale: u16) -> Numeric {
        match i64::try_from(mantissa) {
            Ok(small) => Numeric(Form::Small(small, scale)),
            Err(_) => Numeric(Form::Big(Arc::new(mantissa.into()), scale)),
        }
    }

    /// `mantissa` / 10^`scale`, where the scale may be negative.
    fn from_parts(mantissa: BigInt, scale: i64) -> Result<Numeric> {
        // An estimate from below, so that a huge exponent is refused before it is multiplied out.
        let least_digits = mantissa.bits().saturating_sub(1) as i64 * 30_102 / 100_000;
        if scale > MAX_SCALE || least_digits - scale >= MAX_WHOLE_DIGITS {
            return Err(overflow());
        }
        let mantissa = if scale < 0 { mantissa * power_of_ten(-scale) } else { mantissa };
        let scale = scale.max(0) as u16;
        let number = match mantissa.to_i64() {
            Some(small) => Numeric(Form::Small(small, scale)),
            None => Numeric(Form::Big(Arc::new(mantissa), scale)),
        };
        if least_digits > MAX_WHOLE_DIGITS - 10 && number.magnitude() > MAX_WHOLE_DIGITS {
            return Err(overflow());
        }
        Ok(number)
    }

    /// Zero if not finite.
    fn mantissa(&self) -> BigInt {
        match &self.0 {
            Form::Small(mantissa, _) => BigInt::from(*mantissa),
            Form::Big(mantissa, _) => BigInt::clone(mantissa),
            _ => BigInt::default(),
        }
    }

    /// The mantissa at a scale that is at least this number's own.
    fn mantissa_at(&self, scale: i64) -> BigInt {
        self.mantissa() * power_of_ten(scale - self.scale())
    }

    /// Both mantissas at the larger scale, if that needs no allocation.
    #[inline]
    fn aligned(&self, other: &Numeric) -> Option<(i128, i128, u16)> {
        let (&Form::Small(a, a_scale), &Form::Small(b, b_scale)) = (&self.0, &other.0) else { return None };
        let factor = i128::from(10i64.checked_pow(u32::from(a_scale.abs_diff(b_scale)))?);
        let (a, b) = (i128::from(a), i128::from(b));
        Some(if a_scale < b_scale { (a * factor, b, b_scale) } else { (a, b * factor, a_scale) })
    }

    pub(crate) fn scale(&self) -> i64 {
        match self.0 {
            Form::Small(_, scale) | Form::Big(_, scale) => i64::from(scale),
            _ => 0,
        }
    }

    pub(crate) fn is_finite(&self) -> bool {
        matches!(self.0, Form::Small(..) | Form::Big(..))
    }

    pub(crate) fn is_nan(&self) -> bool {
        matches!(self.0, Form::NaN)
    }

    pub(crate) fn is_zero(&self) -> bool {
        matches!(self.0, Form::Small(0, _))
    }

    pub(crate) fn is_negative(&self) -> bool {
        match &self.0 {
            Form::Small(mantissa, _) => *mantissa < 0,
            Form::Big(mantissa, _) => mantissa.is_negative(),
            form => matches!(form, Form::NegativeInfinity),
        }
    }

    /// Calls `read` with the mantissa's decimal digits, without a sign.
    fn with_digits<T>(&self, read: impl FnOnce(&str) -> T) -> T {
        match &self.0 {
            Form::Small(mantissa, _) => read(itoa::Buffer::new().format(mantissa.unsigned_abs())),
            Form::Big(mantissa, _) => read(&mantissa.magnitude().to_string()),
            _ => read("0"),
        }
    }

    /// The least `n` with |self| < 10^n. Not meaningful for zero.
    fn magnitude(&self) -> i64 {
        self.with_digits(|digits| digits.len() as i64) - self.scale()
    }

    /// The scale that is left without trailing zeros.
    pub(crate) fn least_scale(&self) -> i64 {
        let zeros = self.with_digits(|digits| digits.len() - digits.trim_end_matches('0').len());
        if self.is_zero() { 0 } else { (self.scale() - zeros as i64).max(0) }
    }

    /// Rounded to the nearest integer, if that fits.
    pub fn to_i64(&self) -> Option<i64> {
        match self.round(0, Rounding::Nearest).ok()?.0 {
            Form::Small(whole, _) => Some(whole),
            _ => None,
        }
    }

    /// The nearest float, or an infinity.
    pub fn to_f64(&self) -> f64 {
        match self.0 {
            // Both operands are exact, so the quotient is rounded only once.
            Form::Small(mantissa, scale) if mantissa.unsigned_abs() < 1 << 53 && scale <= 18 => {
                mantissa as f64 / 10i64.pow(u32::from(scale)) as f64
            }
            _ => self.to_string().parse().unwrap_or(f64::NAN),
        }
    }

    /// Keeps `digits` significant digits, as PostgreSQL does: 15 of a double and 6 of a real.
    pub(crate) fn from_float(value: f64, digits: usize) -> Result<Numeric> {
        let number: Numeric = format!("{value:.*e}", digits - 1).parse()?;
        number.round(number.least_scale(), Rounding::Truncate)
    }

    pub(super) fn heap_bytes(&self) -> usize {
        if let Form::Big(mantissa, _) = &self.0 { 48 + mantissa.bits() as usize / 8 } else { 0 }
    }

    pub(super) fn write_text(&self, out: &mut Vec<u8>) {
        if self.is_negative() {
            out.push(b'-');
        }
        if !self.is_finite() {
            return out.extend_from_slice(if self.is_nan() { b"NaN" } else { b"Infinity" });
        }
        let scale = self.scale() as usize;
        self.with_digits(|digits| {
            let (whole, fraction) = digits.split_at(digits.len().saturating_sub(scale));
            out.extend_from_slice(if whole.is_empty() { b"0" } else { whole.as_bytes() });
            if scale > 0 {
                out.push(b'.');
                out.resize(out.len() + scale - fraction.len(), b'0');
                out.extend_from_slice(fraction.as_bytes());
            }
        });
    }

    /// From ASCII digits, `count` of them.
    fn from_digits(
        negative: bool,
        digits: impl Iterator<Item = u8>,
        count: usize,
        scale: i64,
    ) -> Result<Numeric> {
        if count <= 38 && (0..=MAX_SCALE).contains(&scale) {
            let mantissa = digits.fold(0, |sum, digit| sum * 10 + i128::from(digit - b'0'));
            return Ok(Numeric::scaled(if negative { -mantissa } else { mantissa }, scale as u16));
        }
        let digits: Vec<u8> = digits.skip_while(|&digit| digit == b'0').collect();
        if scale > MAX_SCALE || (!digits.is_empty() && digits.len() as i64 - scale > MAX_WHOLE_DIGITS) {
            return Err(overflow());
        }
        match BigInt::parse_bytes(&digits, 10) {
            Some(mantissa) => Numeric::from_parts(if negative { -mantissa } else { mantissa }, scale),
            None => Ok(Numeric::scaled(0, scale.max(0) as u16)),
        }
    }

    fn rank(&self) -> u8 {
        match self.0 {
            Form::NegativeInfinity => 1,
            Form::Infinity => 5,
            Form::NaN => 6,
            _ if self.is_negative() => 2,
            _ if self.is_zero() => 3,
            _ => 4,
        }
    }
}

impl From<i64> for Numeric {
    fn from(whole: i64) -> Numeric {
        Numeric(Form::Small(whole, 0))
    }
}

impl FromStr for Numeric {
    type Err = Error;

    fn from_str(text: &str) -> Result<Numeric> {
        let invalid = || Error::new("22P02", format!("invalid input syntax for type numeric: \"{text}\""));
        let signed = text.trim_ascii();
        let negative = signed.starts_with('-');
        let unsigned = signed.strip_prefix(['-', '+']).unwrap_or(signed);
        if signed.eq_ignore_ascii_case("nan") {
            return Ok(Numeric::NAN);
        }
        if unsigned.eq_ignore_ascii_case("infinity") || unsigned.eq_ignore_ascii_case("inf") {
            return Ok(Numeric::infinity(negative));
        }
        let (decimal, exponent) = match unsigned.split_once(['e', 'E']) {
            Some((decimal, exponent)) => (decimal, exponent.parse::<i64>().map_err(|_| invalid())?),
            None => (unsigned, 0),
        };
        let (whole, fraction) = decimal.split_once('.').unwrap_or((decimal, ""));
        let digits = whole.bytes().chain(fraction.bytes());
        let count = whole.len() + fraction.len();
        if count == 0 || !digits.clone().all(|digit| digit.is_ascii_digit()) {
            return Err(invalid());
        }
        if exponent.unsigned_abs() > 1 << 30 {
            return Err(overflow());
        }
        Numeric::from_digits(negative, digits, count, fraction.len() as i64 - exponent)
    }
}

impl fmt::Display for Numeric {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = Vec::new();
        self.write_text(&mut text);
        formatter.write_str(&String::from_utf8_lossy(&text))
    }
}

impl Ord for Numeric {
    fn cmp(&self, other: &Numeric) -> Ordering {
        if let Some((a, b, _)) = self.aligned(other) {
            return a.cmp(&b);
        }
        let scale = self.scale().max(other.scale());
        self.rank().cmp(&other.rank()).then_with(|| self.mantissa_at(scale).cmp(&other.mantissa_at(scale)))
    }
}

impl PartialOrd for Numeric {
    fn partial_cmp(&self, other: &Numeric) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Numeric {
    fn eq(&self, other: &Numeric) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Numeric {}

impl Hash for Numeric {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.rank().hash(state);
        if self.is_finite() && !self.is_zero() {
            self.with_digits(|digits| {
                (digits.trim_end_matches('0'), digits.len() as i64 - self.scale()).hash(state)
            });
        }
    }
}
