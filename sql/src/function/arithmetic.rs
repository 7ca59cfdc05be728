//! Operators on numbers. Overflow is an error for every type.

use super::Functions;
use super::arguments::Arguments;
use crate::error::{Error, Result};
use crate::value::{Numeric, Rounding, Value, division_by_zero};

pub(super) fn register(functions: &mut Functions) {
    integers::<16>(functions, "int2");
    integers::<32>(functions, "int4");
    integers::<64>(functions, "int8");
    numerics(functions);
    floats::<true>(functions, "(float4, float4) float4");
    for types in ["(float8, float8) float8", "(float4, float8) float8", "(float8, float4) float8"] {
        floats::<false>(functions, types);
    }
    functions.add("-(float4) float4", |a, _| Ok(Value::Real(-a.float(0)? as f32)));
    functions.add("-(float8) float8", |a, _| Ok(Value::Float(-a.float(0)?)));
    functions.add("@ abs(float4) float4", |a, _| Ok(Value::Real(a.float(0)?.abs() as f32)));
    functions.add("@ abs(float8) float8", |a, _| Ok(a.float(0)?.abs().into()));
    for ty in ["int2", "int4", "int8", "numeric", "float4", "float8"] {
        functions.add(&format!("+({ty}) {ty}"), |a, _| Ok(a[0].clone()));
    }
    functions.add("- pg_wal_lsn_diff(pg_lsn, pg_lsn) numeric", |a, _| {
        Ok(Numeric::scaled(i128::from(a.lsn(0)?) - i128::from(a.lsn(1)?), 0).into())
    });
}

/// The value of a `BITS`-bit integer, where None has overflowed already.
#[inline]
pub(super) fn integer<const BITS: u32>(whole: Option<i64>) -> Result<Value> {
    match whole {
        Some(whole) if wrap::<BITS>(whole) == whole => Ok(Value::Int(whole)),
        _ => Err(Error::new(
            "22003",
            match BITS {
                16 => "smallint out of range",
                32 => "integer out of range",
                _ => "bigint out of range",
            },
        )),
    }
}

fn wrap<const BITS: u32>(whole: i64) -> i64 {
    whole << (64 - BITS) >> (64 - BITS)
}

fn divisor(a: &[Value]) -> Result<i64> {
    Some(a.int(1)?).filter(|&divisor| divisor != 0).ok_or_else(division_by_zero)
}

fn greatest_common_divisor(a: &[Value]) -> Result<u64> {
    Ok(num_integer::gcd(a.int(0)?.unsigned_abs(), a.int(1)?.unsigned_abs()))
}

fn integers<const BITS: u32>(functions: &mut Functions, ty: &str) {
    let two = |names: &str| format!("{names}({ty}, {ty}) {ty}");
    let one = |names: &str| format!("{names}({ty}) {ty}");
    functions.add(&two("+"), |a, _| integer::<BITS>(a.int(0)?.checked_add(a.int(1)?)));
    functions.add(&two("-"), |a, _| integer::<BITS>(a.int(0)?.checked_sub(a.int(1)?)));
    functions.add(&two("*"), |a, _| integer::<BITS>(a.int(0)?.checked_mul(a.int(1)?)));
    functions.add(&two("/"), |a, _| integer::<BITS>(a.int(0)?.checked_div(divisor(a)?)));
    functions.add(&two("% mod"), |a, _| Ok(a.int(0)?.wrapping_rem(divisor(a)?).into()));
    functions.add(&two("&"), |a, _| Ok((a.int(0)? & a.int(1)?).into()));
    functions.add(&two("|"), |a, _| Ok((a.int(0)? | a.int(1)?).into()));
    functions.add(&two("#"), |a, _| Ok((a.int(0)? ^ a.int(1)?).into()));
    functions.add(&two("gcd"), |a, _| integer::<BITS>(greatest_common_divisor(a)?.try_into().ok()));
    functions.add(&two("lcm"), |a, _| {
        let factor = a.int(0)?.unsigned_abs() / greatest_common_divisor(a)?.max(1);
        integer::<BITS>(
            factor.checked_mul(a.int(1)?.unsigned_abs()).and_then(|product| product.try_into().ok()),
        )
    });
    functions.add(&one("-"), |a, _| integer::<BITS>(a.int(0)?.checked_neg()));
    functions.add(&one("@ abs"), |a, _| integer::<BITS>(a.int(0)?.checked_abs()));
    functions.add(&one("~"), |a, _| Ok((!a.int(0)?).into()));
    // The count wraps around, as it does on the processors that PostgreSQL leaves it to.
    functions.add(&format!("<<({ty}, int4) {ty}"), |a, _| {
        Ok(wrap::<BITS>(a.int(0)? << (a.int(1)? as u32 % BITS.max(32))).into())
    });
    functions.add(&format!(">>({ty}, int4) {ty}"), |a, _| {
        Ok((a.int(0)? >> (a.int(1)? as u32 % BITS.max(32))).into())
    });
}

fn numerics(functions: &mut Functions) {
    let two = |names: &str| format!("{names}(numeric, numeric) numeric");
    functions.add(&two("+"), |a, _| Ok(a.numeric(0)?.add(a.numeric(1)?)?.into()));
    functions.add(&two("-"), |a, _| Ok(a.numeric(0)?.subtract(a.numeric(1)?)?.into()));
    functions.add(&two("*"), |a, _| Ok(a.numeric(0)?.multiply(a.numeric(1)?)?.into()));
    functions.add(&two("/"), |a, _| Ok(a.numeric(0)?.divide(a.numeric(1)?)?.into()));
    functions.add(&two("% mod"), |a, _| Ok(a.numeric(0)?.remainder(a.numeric(1)?)?.into()));
    functions
        .add(&two("div"), |a, _| Ok(a.numeric(0)?.divide_to(a.numeric(1)?, 0, Rounding::Truncate)?.into()));
    functions.add("-(numeric) numeric", |a, _| Ok(a.numeric(0)?.negate().into()));
    functions.add("@ abs(numeric) numeric", |a, _| Ok(a.numeric(0)?.abs().into()));
}

/// Refuses an infinity that came from finite operands, and a zero unless `may_be_zero`. A `REAL` result is
/// computed in double precision, which gives the same as computing it in single.
pub(super) fn float<const REAL: bool>(result: f64, operands: &[f64], may_be_zero: bool) -> Result<Value> {
    let result = if REAL { f64::from(result as f32) } else { result };
    if result.is_infinite() && operands.iter().all(|operand| operand.is_finite()) {
        return Err(Error::new("22003", "value out of range: overflow"));
    }
    if result == 0.0 && !may_be_zero {
        return Err(Error::new("22003", "value out of range: underflow"));
    }
    Ok(if REAL { Value::Real(result as f32) } else { Value::Float(result) })
}

pub(super) fn add_floats<const REAL: bool>(x: f64, y: f64) -> Result<Value> {
    float::<REAL>(x + y, &[x, y], true)
}

fn floats<const REAL: bool>(functions: &mut Functions, types: &str) {
    functions.add(&format!("+{types}"), |a, _| add_floats::<REAL>(a.float(0)?, a.float(1)?));
    functions.add(&format!("-{types}"), |a, _| add_floats::<REAL>(a.float(0)?, -a.float(1)?));
    functions.add(&format!("*{types}"), |a, _| {
        let (x, y) = (a.float(0)?, a.float(1)?);
        float::<REAL>(x * y, &[x, y], x == 0.0 || y == 0.0)
    });
    functions.add(&format!("/{types}"), |a, _| match (a.float(0)?, a.float(1)?) {
        (x, 0.0) if !x.is_nan() => Err(division_by_zero()),
        (x, y) => float::<REAL>(x / y, &[x, y], x == 0.0 || y.is_infinite()),
    });
}
