//! Functions of numbers: rounding, powers, logarithms, trigonometry and random values.

use super::arguments::Arguments;
use super::arithmetic::{float, integer};
use super::{Context, Functions};
use crate::error::{Error, Result};
use crate::value::{Numeric, Rounding, Value};

pub(super) fn register(functions: &mut Functions) {
    macro_rules! of_floats {
        ($($names:literal $operation:expr,)*) => {$(
            functions.add(concat!($names, "(float8) float8"), |a, _| apply(a.float(0)?, $operation));
        )*};
    }
    of_floats! {
        "round" f64::round_ties_even, "trunc" f64::trunc, "floor" f64::floor, "ceil ceiling" f64::ceil,
        "||/ cbrt" f64::cbrt, "degrees" f64::to_degrees, "radians" f64::to_radians,
        "sin" f64::sin, "cos" f64::cos, "tan" f64::tan, "asin" f64::asin, "acos" f64::acos, "atan" f64::atan,
        "sinh" f64::sinh, "cosh" f64::cosh, "tanh" f64::tanh, "cot" |x| 1.0 / x.tan(),
        "sign" |x| f64::from(i8::from(x > 0.0) - i8::from(x < 0.0)),
    }
    functions.add("atan2(float8, float8) float8", |a, _| Ok(a.float(0)?.atan2(a.float(1)?).into()));
    functions.add("pi() float8", |_, _| Ok(std::f64::consts::PI.into()));
    functions.add("random() float8 volatile", |_, _| Ok(fastrand::f64().into()));
    functions.add("|/ sqrt(float8) float8", |a, _| match a.float(0)? {
        x if x < 0.0 => Err(Error::new("2201F", "cannot take square root of a negative number")),
        x => Ok(x.sqrt().into()),
    });
    functions.add("exp(float8) float8", |a, _| {
        a.float(0).and_then(|x| float::<false>(x.exp(), &[x], x.is_infinite()))
    });
    functions.add("ln(float8) float8", |a, _| Ok(positive(a.float(0)?)?.ln().into()));
    functions.add("log log10(float8) float8", |a, _| Ok(positive(a.float(0)?)?.log10().into()));
    functions.add("^ power pow(float8, float8) float8", power);

    functions.add("round(numeric, int4?) numeric", |a, _| round(a, Rounding::Nearest));
    functions.add("trunc(numeric, int4?) numeric", |a, _| round(a, Rounding::Truncate));
    functions.add("floor(numeric) numeric", |a, _| round(a, Rounding::Floor));
    functions.add("ceil ceiling(numeric) numeric", |a, _| round(a, Rounding::Ceiling));
    functions.add("sign(numeric) numeric", |a, _| Ok(a.numeric(0)?.sign().into()));
    functions.add("sqrt(numeric) numeric", |a, _| Ok(a.numeric(0)?.square_root()?.into()));
    functions.add("exp(numeric) numeric", |a, _| Ok(a.numeric(0)?.exp()?.into()));
    functions.add("ln(numeric) numeric", |a, _| Ok(a.numeric(0)?.ln()?.into()));
    functions.add("log log10(numeric) numeric", |a, _| Ok(a.numeric(0)?.log(&Numeric::from(10))?.into()));
    functions.add("log(numeric, numeric) numeric", |a, _| Ok(a.numeric(1)?.log(a.numeric(0)?)?.into()));
    functions
        .add("^ power pow(numeric, numeric) numeric", |a, _| Ok(a.numeric(0)?.power(a.numeric(1)?)?.into()));
    functions
        .add("scale(numeric) int4", |a, _| a.numeric(0).map(|n| n.is_finite().then(|| n.scale()).into()));
    functions.add("min_scale(numeric) int4", |a, _| {
        a.numeric(0).map(|n| n.is_finite().then(|| n.least_scale()).into())
    });
    functions.add("trim_scale(numeric) numeric", |a, _| {
        Ok(a.numeric(0)?.round(a.numeric(0)?.least_scale(), Rounding::Truncate)?.into())
    });
    functions.add("factorial(int8) numeric", |a, _| match a.int(0)? {
        ..0 => Err(Error::new("22003", "factorial of a negative number is undefined")),
        32_178.. => Err(Error::new("22003", "value overflows numeric format")),
        last => {
            (2..=last).try_fold(Numeric::from(1), |product, n| product.multiply(&n.into())).map(Value::from)
        }
    });
    functions.add("width_bucket(numeric, numeric, numeric, int4) int4", |a, _| {
        width_bucket([a.numeric(0)?, a.numeric(1)?, a.numeric(2)?], a.int(3)?)
    });
    functions.add("width_bucket(float8, float8, float8, int4) int4", |a, _| {
        let number = |position| Numeric::from_float(a.float(position)?, 15);
        width_bucket([&number(0)?, &number(1)?, &number(2)?], a.int(3)?)
    });
    functions.add("pg_size_pretty(numeric) text", |a, _| pretty_size(a.numeric(0)?.clone()));
}

fn apply(x: f64, operation: fn(f64) -> f64) -> Result<Value> {
    match operation(x) {
        result if result.is_nan() && !x.is_nan() => Err(Error::new("22003", "input is out of range")),
        result => Ok(result.into()),
    }
}

fn positive(x: f64) -> Result<f64> {
    match x {
        0.0 => Err(Error::new("2201E", "cannot take logarithm of zero")),
        ..0.0 => Err(Error::new("2201E", "cannot take logarithm of a negative number")),
        _ => Ok(x),
    }
}

fn power(a: &[Value], _: &Context) -> Result<Value> {
    let (base, exponent) = (a.float(0)?, a.float(1)?);
    if base == 0.0 && exponent < 0.0 {
        return Err(Error::new("2201F", "zero raised to a negative power is undefined"));
    }
    if base < 0.0 && exponent.is_finite() && exponent.fract() != 0.0 {
        return Err(Error::new(
            "2201F",
            "a negative number raised to a non-integer power yields a complex result",
        ));
    }
    float::<false>(
        base.powf(exponent),
        &[base, exponent],
        base == 0.0 || base.is_infinite() || exponent.is_infinite(),
    )
}

fn round(a: &[Value], rounding: Rounding) -> Result<Value> {
    Ok(a.numeric(0)?.round(a.int_or(1, 0)?, rounding)?.into())
}

fn width_bucket([value, low, high]: [&Numeric; 3], count: i64) -> Result<Value> {
    if count <= 0 || low == high || value.is_nan() || !low.is_finite() || !high.is_finite() {
        return Err(Error::new(
            "2201G",
            "width_bucket needs a number, two different finite bounds and a positive count",
        ));
    }
    let bucket =
        value.subtract(low)?.multiply(&count.into())?.divide_to(&high.subtract(low)?, 0, Rounding::Floor)?;
    integer::<32>(bucket.clamp(Numeric::from(-1), count.into()).to_i64().map(|bucket| bucket + 1))
}

fn pretty_size(mut size: Numeric) -> Result<Value> {
    let mut unit = "bytes";
    let (bytes, mut divisor) = (size.clone(), 1);
    for larger in ["kB", "MB", "GB", "TB", "PB"] {
        if size.abs() < Numeric::from(10 * 1024) {
            break;
        }
        divisor *= 1024;
        (size, unit) = (bytes.divide_to(&divisor.into(), 0, Rounding::Nearest)?, larger);
    }
    Ok(format!("{size} {unit}").into())
}
