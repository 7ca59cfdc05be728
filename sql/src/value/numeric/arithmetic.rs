//! Exact arithmetic, and PostgreSQL's choice of scale where a result cannot be exact.

use num_bigint::BigInt;
use num_integer::Integer;
use num_traits::{Signed, Zero};

use super::{Form, MAX_SCALE, MAX_WHOLE_DIGITS, Numeric, power_of_ten};
use crate::error::{Error, Result};

/// An inexact result has at least this many significant digits.
pub(super) const LEAST_DIGITS: i64 = 16;
/// No more digits than this are computed after the point of an inexact result.
pub(super) const MAX_INEXACT_SCALE: i64 = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rounding {
    /// Halves go away from zero.
    Nearest,
    Truncate,
    Floor,
    Ceiling,
}

pub(crate) fn division_by_zero() -> Error {
    Error::new("22012", "division by zero")
}

/// Serves machine integers and big ones alike.
pub(super) fn divide_rounding<T: Integer + Signed + Clone>(dividend: T, divisor: T, rounding: Rounding) -> T {
    let (quotient, remainder) = dividend.div_rem(&divisor);
    let step = remainder.signum() * divisor.signum();
    let away = match rounding {
        Rounding::Nearest => remainder.abs() >= divisor.abs() - remainder.abs(),
        Rounding::Truncate => false,
        Rounding::Floor => step.is_negative(),
        Rounding::Ceiling => step.is_positive(),
    };
    if away { quotient + step } else { quotient }
}

impl Numeric {
    /// With an infinity or a NaN among the operands, only their signs matter, and floats know the rules.
    fn by_signs(&self, other: &Numeric, operate: fn(f64, f64) -> f64) -> Option<Numeric> {
        if self.is_finite() && other.is_finite() {
            return None;
        }
        let stand_in =
            |number: &Numeric| if number.is_finite() { number.sign().to_f64() } else { number.to_f64() };
        let result = operate(stand_in(self), stand_in(other));
        Some(match result {
            _ if result.is_nan() => Numeric::NAN,
            _ if result.is_infinite() => Numeric::infinity(result < 0.0),
            _ => Numeric::ZERO,
        })
    }

    pub(crate) fn sign(&self) -> Numeric {
        match self {
            _ if self.is_nan() => Numeric::NAN,
            _ if self.is_zero() => Numeric::ZERO,
            _ => Numeric::from(if self.is_negative() { -1 } else { 1 }),
        }
    }

    pub(crate) fn negate(&self) -> Numeric {
        match &self.0 {
            Form::Small(mantissa, scale) => Numeric::scaled(-i128::from(*mantissa), *scale),
            Form::Big(mantissa, scale) => {
                match i128::try_from(&**mantissa).ok().and_then(i128::checked_neg) {
                    Some(negated) => Numeric::scaled(negated, *scale),
                    None => Numeric(Form::Big((-&**mantissa).into(), *scale)),
                }
            }
            Form::NaN => Numeric::NAN,
            _ => Numeric::infinity(!self.is_negative()),
        }
    }

    pub(crate) fn abs(&self) -> Numeric {
        if self.is_negative() { self.negate() } else { self.clone() }
    }

    pub(crate) fn add(&self, other: &Numeric) -> Result<Numeric> {
        if let Some((a, b, scale)) = self.aligned(other) {
            return Ok(Numeric::scaled(a + b, scale));
        }
        if let Some(special) = self.by_signs(other, |a, b| a + b) {
            return Ok(special);
        }
        let scale = self.scale().max(other.scale());
        Numeric::from_parts(self.mantissa_at(scale) + other.mantissa_at(scale), scale)
    }

    pub(crate) fn subtract(&self, other: &Numeric) -> Result<Numeric> {
        self.add(&other.negate())
    }

    pub(crate) fn multiply(&self, other: &Numeric) -> Result<Numeric> {
        let scale = self.scale() + other.scale();
        if let (Form::Small(a, _), Form::Small(b, _), ..=MAX_SCALE) = (&self.0, &other.0, scale) {
            return Ok(Numeric::scaled(i128::from(*a) * i128::from(*b), scale as u16));
        }
        if let Some(special) = self.by_signs(other, |a, b| a * b) {
            return Ok(special);
        }
        Numeric::rescaled(self.mantissa() * other.mantissa(), scale, scale.min(MAX_SCALE), Rounding::Nearest)
    }

    /// The weight and the value of the first digit in base 10,000, in which PostgreSQL estimates sizes.
    pub(super) fn leading_group(&self) -> (i64, u32) {
        if self.is_zero() {
            return (0, 0);
        }
        let exponent = self.magnitude() - 1;
        let width = exponent.rem_euclid(4) as usize + 1;
        let group = self.with_digits(|digits| {
            let padded = digits.bytes().chain(std::iter::repeat(b'0')).take(width);
            padded.fold(0, |sum, digit| sum * 10 + u32::from(digit - b'0'))
        });
        (exponent.div_euclid(4), group)
    }

    pub(crate) fn quotient_scale(&self, divisor: &Numeric) -> i64 {
        let ((weight, group), (divisor_weight, divisor_group)) =
            (self.leading_group(), divisor.leading_group());
        let weight = weight - divisor_weight - i64::from(group <= divisor_group);
        (LEAST_DIGITS - weight * 4).max(self.scale()).max(divisor.scale()).min(MAX_INEXACT_SCALE)
    }

    pub(crate) fn divide(&self, divisor: &Numeric) -> Result<Numeric> {
        self.divide_to(divisor, self.quotient_scale(divisor), Rounding::Nearest)
    }

    pub(crate) fn divide_to(&self, divisor: &Numeric, scale: i64, rounding: Rounding) -> Result<Numeric> {
        if divisor.is_zero() && !self.is_nan() {
            return Err(division_by_zero());
        }
        if let Some(special) = self.by_signs(divisor, |a, b| a / b) {
            return Ok(special);
        }
        let shift = scale + divisor.scale() - self.scale();
        let dividend = self.mantissa() * power_of_ten(shift.max(0));
        let divisor = divisor.mantissa() * power_of_ten((-shift).max(0));
        Numeric::from_parts(divide_rounding(dividend, divisor, rounding), scale)
    }

    pub(crate) fn remainder(&self, divisor: &Numeric) -> Result<Numeric> {
        if self.is_nan() || divisor.is_nan() {
            return Ok(Numeric::NAN);
        }
        if divisor.is_zero() {
            return Err(division_by_zero());
        }
        if !self.is_finite() || !divisor.is_finite() {
            return Ok(if self.is_finite() { self.clone() } else { Numeric::NAN });
        }
        let scale = self.scale().max(divisor.scale());
        Numeric::from_parts(self.mantissa_at(scale) % divisor.mantissa_at(scale), scale)
    }

    pub(super) fn rescaled(mantissa: BigInt, from: i64, to: i64, rounding: Rounding) -> Result<Numeric> {
        let mantissa = match to - from {
            0.. => mantissa * power_of_ten(to - from),
            _ => divide_rounding(mantissa, power_of_ten(from - to), rounding),
        };
        let scale = if mantissa.is_zero() { to.max(0) } else { to };
        Numeric::from_parts(mantissa, scale)
    }

    /// To `scale` digits after the point, or before it if negative.
    pub(crate) fn round(&self, scale: i64, rounding: Rounding) -> Result<Numeric> {
        let scale = scale.clamp(-MAX_WHOLE_DIGITS - 1, MAX_SCALE);
        let shift = scale - self.scale();
        match self.0 {
            _ if shift == 0 || !self.is_finite() => Ok(self.clone()),
            Form::Small(mantissa, _) if scale >= 0 && shift.abs() <= 18 => {
                let (mantissa, factor) = (i128::from(mantissa), 10i128.pow(shift.unsigned_abs() as u32));
                let moved =
                    if shift > 0 { mantissa * factor } else { divide_rounding(mantissa, factor, rounding) };
                Ok(Numeric::scaled(moved, scale as u16))
            }
            _ => Numeric::rescaled(self.mantissa(), self.scale(), scale, rounding),
        }
    }

    /// As a value of `numeric(precision, scale)`.
    pub(in crate::value) fn fit(&self, precision: i32, scale: i32) -> Result<Numeric> {
        let rounded = self.round(i64::from(scale), Rounding::Nearest)?;
        let whole_digits = precision - scale;
        let rule = if rounded.is_nan() || rounded.is_zero() {
            return Ok(rounded);
        } else if !rounded.is_finite() {
            "cannot hold an infinite value".to_owned()
        } else if rounded.magnitude() <= i64::from(whole_digits) {
            return Ok(rounded);
        } else if whole_digits == 0 {
            "must round to an absolute value less than 1".to_owned()
        } else {
            format!("must round to an absolute value less than 10^{whole_digits}")
        };
        let detail = format!("A field with precision {precision}, scale {scale} {rule}.");
        Err(Error::new("22003", "numeric field overflow").with_detail(detail))
    }
}
