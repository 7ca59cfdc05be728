//! Floats as text: the fewest digits that read back as the same value, laid out as PostgreSQL does.

use std::str::FromStr;

use super::Type;
use super::text::invalid_input;
use crate::error::{Error, Result};

pub(super) fn parse_float<F: FromStr + Into<f64> + Copy>(text: &str, ty: Type) -> Result<F> {
    let trimmed = text.trim_ascii();
    let value: F = trimmed.parse().map_err(|_| invalid_input(ty, text))?;
    let wide: f64 = value.into();
    let mut digits = trimmed.bytes().take_while(|byte| !byte.eq_ignore_ascii_case(&b'e'));
    if (wide.is_infinite() || wide == 0.0) && digits.any(|digit| matches!(digit, b'1'..=b'9')) {
        return Err(Error::new("22003", format!("\"{text}\" is out of range for type {ty}")));
    }
    Ok(value)
}

/// From 10^`plain_digits` up, and below 0.0001, the number is written with an exponent.
pub(super) fn write_float<F: ryu::Float + Into<f64>>(value: F, plain_digits: i32, out: &mut Vec<u8>) {
    let wide: f64 = value.into();
    if wide.is_nan() {
        return out.extend_from_slice(b"NaN");
    }
    if wide.is_sign_negative() {
        out.push(b'-');
    }
    if wide.is_infinite() || wide == 0.0 {
        return out.extend_from_slice(if wide == 0.0 { b"0" } else { b"Infinity" });
    }
    let mut buffer = ryu::Buffer::new();
    let shortest = buffer.format_finite(value).trim_start_matches('-');
    let longer = off_the_midpoint(wide.abs(), size_of::<F>(), shortest);
    let shortest = longer.as_deref().unwrap_or(shortest);
    let (decimal, exponent) = shortest.split_once('e').unwrap_or((shortest, "0"));
    let (whole, fraction) = decimal.split_once('.').unwrap_or((decimal, ""));
    let all: smallvec::SmallVec<[u8; 32]> = whole.bytes().chain(fraction.bytes()).collect();
    let first = all.iter().position(|&digit| digit != b'0').unwrap_or(0);
    let last = all.iter().rposition(|&digit| digit != b'0').unwrap_or(0);
    let exponent = exponent.parse().unwrap_or(0) + whole.len() as i32 - first as i32 - 1;
    lay_out(&all[first..=last], exponent, plain_digits, out);
}

/// The shortest digits may lie exactly halfway to the next float, and read back only because ties go to
/// even. PostgreSQL then writes more digits, and so must Keel: a client may read them at a higher precision.
fn off_the_midpoint(value: f64, float_bytes: usize, shortest: &str) -> Option<String> {
    let mantissa_bits = if float_bytes == 4 { f32::MANTISSA_DIGITS } else { f64::MANTISSA_DIGITS };
    let whole = Some(value as u128).filter(|&whole| whole < u128::MAX)?;
    let half_gap = 1u128 << whole.checked_ilog2()?.checked_sub(mantissa_bits)?;
    let distance = |text: &str| {
        let (decimal, exponent) = text.split_once('e').unwrap_or((text, "0"));
        let (before, after) =
            decimal.trim_end_matches(".0").split_once('.').unwrap_or((decimal.trim_end_matches(".0"), ""));
        let zeros = exponent.parse::<u32>().ok()?.checked_sub(after.len() as u32)?;
        let digits: u128 = format!("{before}{after}").parse().ok()?;
        Some(digits.checked_mul(10u128.checked_pow(zeros)?)?.abs_diff(whole))
    };
    if distance(shortest)? != half_gap {
        return None;
    }
    (1..17)
        .map(|digits| format!("{value:.digits$e}"))
        .find(|text| distance(text).is_some_and(|distance| distance < half_gap))
}

fn lay_out(digits: &[u8], exponent: i32, plain_digits: i32, out: &mut Vec<u8>) {
    let plain = (-4..plain_digits).contains(&exponent);
    if plain && exponent < 0 {
        out.extend_from_slice(&b"0.000"[..(1 - exponent) as usize]);
        return out.extend_from_slice(digits);
    }
    let before_point = if plain { exponent as usize + 1 } else { 1 };
    let (whole, fraction) = digits.split_at(before_point.min(digits.len()));
    out.extend_from_slice(whole);
    out.resize(out.len() + before_point - whole.len(), b'0');
    if !fraction.is_empty() {
        out.push(b'.');
        out.extend_from_slice(fraction);
    }
    if !plain {
        out.extend_from_slice(format!("e{exponent:+03}").as_bytes());
    }
}
