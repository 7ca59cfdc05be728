//! Roots, powers and logarithms, computed in fixed point with guard digits and then rounded.

use std::f64::consts::{LN_10, LOG10_E};

use num_bigint::BigInt;
use num_traits::{One, Zero};

use super::arithmetic::{LEAST_DIGITS, MAX_INEXACT_SCALE, divide_rounding};
use super::{MAX_WHOLE_DIGITS, Numeric, Rounding, overflow, power_of_ten};
use crate::error::{Error, Result};

const GUARD_DIGITS: i64 = 30;
/// The largest argument of `exp`, which bounds the work of one call.
const MAX_EXPONENT: f64 = 6000.0;

/// ln(`x` / `one`) * `one`, for `x` / `one` between 0.1 and 10.
fn fixed_ln(mut x: BigInt, one: &BigInt) -> BigInt {
    const ROOTS: usize = 8;
    for _ in 0..ROOTS {
        x = (x * one).sqrt();
    }
    let mut power = (&x - one) * one / (&x + one);
    let square = &power * &power / one;
    let mut sum = BigInt::zero();
    let mut divisor = 1u32;
    while !power.is_zero() {
        sum += &power / divisor;
        power = power * &square / one;
        divisor += 2;
    }
    sum << (ROOTS + 1)
}

/// exp(`x` / `one`) * `one`, for |`x` / `one`| up to `MAX_EXPONENT`.
fn fixed_exp(x: &BigInt, one: &BigInt) -> BigInt {
    const HALVINGS: u32 = 24;
    let x = x / (1u32 << HALVINGS);
    let (mut sum, mut term, mut divisor) = (BigInt::zero(), one.clone(), 1u32);
    while !term.is_zero() {
        sum += &term;
        term = term * &x / one / divisor;
        divisor += 1;
    }
    (0..HALVINGS).fold(sum, |sum, _| &sum * &sum / one)
}

fn inexact_scale(weight: i64, operand_scale: i64) -> i64 {
    (LEAST_DIGITS - weight).max(operand_scale).clamp(0, MAX_INEXACT_SCALE)
}

impl Numeric {
    /// `self` * 10^`shift`, cut to an integer.
    fn shifted(&self, shift: i64) -> BigInt {
        let shift = shift - self.scale();
        if shift >= 0 {
            self.mantissa() * power_of_ten(shift)
        } else {
            self.mantissa() / power_of_ten(-shift)
        }
    }

    /// The natural logarithm of a positive number, times 10^`digits`.
    fn ln_fixed(&self, digits: i64) -> BigInt {
        let one = power_of_ten(digits);
        let tens = self.magnitude() - 1;
        fixed_ln(self.shifted(digits - tens), &one) + fixed_ln(&one * 10, &one) * tens
    }

    fn ln_estimate(&self) -> f64 {
        let leading = self.with_digits(|digits| format!("0.{digits:.17}").parse::<f64>().unwrap_or(1.0));
        leading.ln() + self.magnitude() as f64 * LN_10
    }

    /// About the power of ten of the logarithm's first digit.
    fn ln_weight(&self) -> Result<i64> {
        let distance = self.subtract(&Numeric::from(1))?.abs();
        Ok(match distance {
            _ if distance.is_zero() => 0,
            _ if distance <= Numeric::scaled(1, 1) => distance.magnitude() - 1,
            _ => self.ln_estimate().abs().log10() as i64,
        })
    }

    pub(crate) fn square_root(&self) -> Result<Numeric> {
        self.square_root_to(inexact_scale(self.leading_group().0 * 2 + 1, self.scale()))
    }

    pub(crate) fn square_root_to(&self, scale: i64) -> Result<Numeric> {
        if self.is_negative() {
            return Err(Error::new("2201F", "cannot take square root of a negative number"));
        }
        if !self.is_finite() {
            return Ok(self.clone());
        }
        Numeric::rescaled(self.shifted(2 * (scale + 1)).sqrt(), scale + 1, scale, Rounding::Nearest)
    }

    fn check_logarithm(&self) -> Result<()> {
        let problem = match self {
            _ if self.is_zero() => "zero",
            _ if self.is_negative() => "a negative number",
            _ => return Ok(()),
        };
        Err(Error::new("2201E", format!("cannot take logarithm of {problem}")))
    }

    pub(crate) fn ln(&self) -> Result<Numeric> {
        self.check_logarithm()?;
        if !self.is_finite() {
            return Ok(self.clone());
        }
        let scale = inexact_scale(self.ln_weight()?, self.scale());
        Numeric::rescaled(self.ln_fixed(scale + GUARD_DIGITS), scale + GUARD_DIGITS, scale, Rounding::Nearest)
    }

    pub(crate) fn log(&self, base: &Numeric) -> Result<Numeric> {
        base.check_logarithm()?;
        self.check_logarithm()?;
        if !self.is_finite() || !base.is_finite() {
            return self.divide(base);
        }
        let (weight, base_weight) = (self.ln_weight()?, base.ln_weight()?);
        let scale = inexact_scale(weight - base_weight, self.scale().max(base.scale()));
        let digits = scale + GUARD_DIGITS + 2 * base_weight.abs().min(MAX_INEXACT_SCALE);
        let divisor = base.ln_fixed(digits);
        if divisor.is_zero() {
            return Err(super::division_by_zero());
        }
        let dividend = self.ln_fixed(digits) * power_of_ten(scale);
        Numeric::from_parts(divide_rounding(dividend, divisor, Rounding::Nearest), scale)
    }

    /// e^x, where `estimate` is about x and `exponent` gives x times 10^digits.
    fn exp_of(estimate: f64, scale: i64, exponent: impl FnOnce(i64) -> BigInt) -> Result<Numeric> {
        if estimate >= MAX_EXPONENT {
            return Err(overflow());
        }
        if estimate <= -MAX_EXPONENT {
            return Ok(Numeric::scaled(0, scale as u16));
        }
        let digits = scale + GUARD_DIGITS + (estimate * LOG10_E).max(0.0) as i64;
        Numeric::rescaled(
            fixed_exp(&exponent(digits), &power_of_ten(digits)),
            digits,
            scale,
            Rounding::Nearest,
        )
    }

    pub(crate) fn exp(&self) -> Result<Numeric> {
        if !self.is_finite() {
            return Ok(if self.is_negative() { Numeric::ZERO } else { self.clone() });
        }
        let estimate = self.to_f64();
        let scale = inexact_scale((estimate * LOG10_E).clamp(-2000.0, 2000.0) as i64, self.scale());
        Numeric::exp_of(estimate, scale, |digits| self.shifted(digits))
    }

    pub(crate) fn power(&self, exponent: &Numeric) -> Result<Numeric> {
        let whole = exponent.least_scale() == 0;
        if self.is_zero() && exponent.is_negative() {
            return Err(Error::new("2201F", "zero raised to a negative power is undefined"));
        }
        if self.is_negative() && !whole {
            let message = "a negative number raised to a non-integer power yields a complex result";
            return Err(Error::new("2201F", message));
        }
        if !self.is_finite() || !exponent.is_finite() {
            return Numeric::from_float(self.to_f64().powf(exponent.to_f64()), 15);
        }
        let small = exponent.to_i64().filter(|&times| whole && i32::try_from(times).is_ok());
        if let Some(times) = small
            && self.with_digits(str::len) as i64 * times.abs() <= 2 * MAX_WHOLE_DIGITS
            && self.scale() * times.abs() <= 2 * MAX_WHOLE_DIGITS
        {
            return self.exact_power(times);
        }
        if self.is_zero() {
            return Ok(Numeric::scaled(0, LEAST_DIGITS as u16));
        }
        let base = self.abs();
        let spare = exponent.magnitude().max(0);
        if spare > MAX_INEXACT_SCALE {
            return Err(overflow());
        }
        let product = |digits: i64| {
            base.ln_fixed(digits + spare) * exponent.mantissa() / power_of_ten(spare + exponent.scale())
        };
        let estimate = Numeric::from_parts(product(GUARD_DIGITS), GUARD_DIGITS)?.to_f64();
        let scale = match small {
            Some(_) => inexact_scale(0, self.scale()),
            None => {
                let weight = (estimate * LOG10_E).clamp(-2000.0, 2000.0) as i64;
                inexact_scale(weight, self.scale().max(exponent.scale()))
            }
        };
        let result = Numeric::exp_of(estimate, scale, product)?;
        let odd = !exponent.remainder(&Numeric::from(2))?.is_zero();
        Ok(if self.is_negative() && odd { result.negate() } else { result })
    }

    fn exact_power(&self, times: i64) -> Result<Numeric> {
        let scale = inexact_scale(0, self.scale());
        let mantissa =
            if times == 0 { BigInt::one() } else { self.mantissa().pow(times.unsigned_abs() as u32) };
        let exact_scale = self.scale() * times.abs();
        if times >= 0 {
            return Numeric::rescaled(mantissa, exact_scale, scale, Rounding::Nearest);
        }
        Numeric::from_parts(
            divide_rounding(power_of_ten(exact_scale + scale), mantissa, Rounding::Nearest),
            scale,
        )
    }
}
