//! Arithmetic on dates, times and intervals, their constructors, and the clock.

use std::time::SystemTime;

use super::arguments::Arguments;
use super::{Context, Functions};
use crate::error::{Error, Result};
use crate::value::time::*;
use crate::value::{ColumnType, Type, Value, cast, division_by_zero};

pub(super) fn register(functions: &mut Functions) {
    register_operators(functions);
    register_constructors(functions);
    functions.add("now transaction_timestamp() timestamptz stable", |a, context| {
        now(a, Type::TimestampTz, context)
    });
    functions
        .add("current_timestamp(int4?) timestamptz stable", |a, context| now(a, Type::TimestampTz, context));
    functions.add("localtimestamp(int4?) timestamp stable", |a, context| now(a, Type::Timestamp, context));
    functions.add("localtime(int4?) time stable", |a, context| now(a, Type::Time, context));
    functions.add("current_date() date stable", |a, context| now(a, Type::Date, context));
    functions.add("statement_timestamp() timestamptz stable", |_, context| {
        Ok(Value::from_unix_micros(context.statement_micros))
    });
    functions.add("clock_timestamp() timestamptz volatile", |_, _| {
        Ok(Value::from_unix_micros(
            SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_micros() as i64),
        ))
    });
    for zone in ["text", "interval"] {
        functions.add(&format!("timezone({zone}, timestamptz) timestamp"), |a, _| {
            zone_of(&a[0])?.to_local(a.micros(1)?).map(Value::Timestamp)
        });
        functions.add(&format!("timezone({zone}, timestamp) timestamptz"), |a, _| {
            zone_of(&a[0])?.to_utc(a.micros(1)?).map(Value::TimestampTz)
        });
    }
    for ty in ["timestamp", "timestamptz"] {
        functions.add(&format!("age({ty}, {ty}) interval stable"), |a, context| {
            age(local(&a[0], context)?, local(&a[1], context)?)
        });
        functions.add(&format!("age({ty}) interval stable"), |a, context| {
            age(midnight([now(&[], Type::Date, context)?].date(0)?)?, local(&a[0], context)?)
        });
        functions.add(&format!("isfinite({ty}) bool"), |a, _| Ok(is_finite(a.micros(0)?).into()));
        functions.add(&format!("date_bin(interval, {ty}, {ty}) {ty}"), date_bin);
    }
    for ty in ["timestamp", "timestamptz", "time"] {
        functions.add(&format!("overlaps({ty}, {ty}, {ty}, {ty}) bool lax"), |a, _| Ok(overlaps(a).into()));
    }
    functions.add("isfinite(date) bool", |a, _| Ok(is_finite_date(a.date(0)?).into()));
    functions
        .add("justify_hours(interval) interval", |a, _| Ok(justify_hours(a.interval(0)?.parts())?.into()));
    functions.add("justify_days(interval) interval", |a, _| {
        let (months, days, micros) = a.interval(0)?.parts();
        let days = months * 30 + days;
        Ok(Interval::new(days / 30, days % 30, micros)?.into())
    });
    functions.add("justify_interval(interval) interval", |a, _| {
        let span = a.interval(0)?.span();
        let days = (span / i128::from(DAY)) as i64;
        Ok(Interval::new(days / 30, days % 30, span % i128::from(DAY))?.into())
    });
}

fn register_operators(functions: &mut Functions) {
    functions.add("+(date, int4) date", |a, _| add_days(a.date(0)?, a.int(1)?));
    functions.add("+(int4, date) date", |a, _| add_days(a.date(1)?, a.int(0)?));
    functions.add("-(date, int4) date", |a, _| add_days(a.date(0)?, -a.int(1)?));
    functions.add("-(date, date) int4", |a, _| match (a.date(0)?, a.date(1)?) {
        (later, earlier) if is_finite_date(later) && is_finite_date(earlier) => Ok((later - earlier).into()),
        _ => Err(Error::new("22008", "cannot subtract infinite dates")),
    });
    functions.add("+(date, time) timestamp", |a, context| {
        shift(&a[0], Interval::from_micros(a.micros(1)?), context)
    });
    functions.add("+(time, date) timestamp", |a, context| {
        shift(&a[1], Interval::from_micros(a.micros(0)?), context)
    });
    for (ty, result) in [
        ("date", "timestamp"),
        ("time", "time"),
        ("timestamp", "timestamp"),
        ("timestamptz", "timestamptz stable"),
    ] {
        functions
            .add(&format!("+({ty}, interval) {result}"), |a, context| shift(&a[0], a.interval(1)?, context));
        functions
            .add(&format!("+(interval, {ty}) {result}"), |a, context| shift(&a[1], a.interval(0)?, context));
        functions.add(&format!("-({ty}, interval) {result}"), |a, context| {
            shift(&a[0], a.interval(1)?.negate()?, context)
        });
    }
    for ty in ["timestamp", "timestamptz"] {
        functions.add(&format!("-({ty}, {ty}) interval"), |a, _| {
            Ok(justify_hours((0, 0, i128::from(finite(a.micros(0)?)?) - i128::from(finite(a.micros(1)?)?)))?
                .into())
        });
    }
    functions
        .add("-(time, time) interval", |a, _| Ok(Interval::from_micros(a.micros(0)? - a.micros(1)?).into()));
    functions.add("+(interval, interval) interval", |a, _| Ok(a.interval(0)?.add(a.interval(1)?)?.into()));
    functions.add("-(interval, interval) interval", |a, _| {
        Ok(a.interval(0)?.add(a.interval(1)?.negate()?)?.into())
    });
    functions.add("-(interval) interval", |a, _| Ok(a.interval(0)?.negate()?.into()));
    functions.add("*(interval, float8) interval", |a, _| multiply(a.interval(0)?, a.float(1)?));
    functions.add("*(float8, interval) interval", |a, _| multiply(a.interval(1)?, a.float(0)?));
    functions.add("/(interval, float8) interval", |a, _| match a.float(1)? {
        0.0 => Err(division_by_zero()),
        divisor => Ok(a.interval(0)?.scale(|field| field / divisor)?.into()),
    });
}

fn register_constructors(functions: &mut Functions) {
    functions.add("make_date(int4, int4, int4) date", |a, _| date_in_range(make_days(a)?).map(Value::Date));
    functions.add("make_time(int4, int4, float8) time", |a, _| make_time(a).map(Value::Time));
    functions.add("make_timestamp(int4, int4, int4, int4, int4, float8) timestamp", |a, _| {
        timestamp_at(make_days(a)?, make_time(&a[3..])?).map(Value::Timestamp)
    });
    functions.add(
        "make_timestamptz(int4, int4, int4, int4, int4, float8, text?) timestamptz stable",
        |a, context| {
            let zone = a.get(6).map_or_else(|| Ok(context.zone.clone()), zone_of)?;
            zone.to_utc(timestamp_at(make_days(a)?, make_time(&a[3..])?)?).map(Value::TimestampTz)
        },
    );
    functions.add("make_interval(int4?, int4?, int4?, int4?, int4?, int4?, float8?) interval", |a, _| {
        let field = |position| a.int_or(position, 0);
        let seconds = a.get(6).and_then(Value::as_float).unwrap_or(0.0);
        let whole = Interval::new(
            field(0)? * 12 + field(1)?,
            field(2)? * 7 + field(3)?,
            i128::from(field(4)? * 60 + field(5)?) * i128::from(MINUTE),
        )?;
        Ok(whole.add(Interval::from_micros(SECOND).scale(|field| field * seconds)?)?.into())
    });
    functions.add("to_timestamp(float8) timestamptz", |a, _| match a.float(0)? {
        seconds if seconds.is_infinite() => Ok(Value::TimestampTz(seconds as i64)),
        seconds if seconds.is_nan() => Err(Error::new("22008", "timestamp cannot be NaN")),
        seconds => {
            let since_2000 = seconds - (UNIX_EPOCH_OFFSET_MICROS / SECOND) as f64;
            in_range((since_2000 * SECOND as f64).round_ties_even() as i128).map(Value::TimestampTz)
        }
    });
}

fn now(a: &[Value], ty: Type, context: &Context) -> Result<Value> {
    let value = cast(&Value::from_unix_micros(context.transaction_micros), Type::TimestampTz, ty, context)?;
    ColumnType { ty, modifier: a.int_or(0, -1)?.min(6) as i32 }.fit(value, true)
}

pub(super) fn zone_of(value: &Value) -> Result<Zone> {
    match value {
        Value::Interval(Interval { months: 0, days: 0, micros }) if micros.unsigned_abs() <= DAY as u64 => {
            Ok(Zone::fixed(micros / SECOND))
        }
        Value::Interval(_) => {
            Err(Error::invalid_parameter("an interval as a time zone must be within 24 hours"))
        }
        _ => Zone::lookup(value.as_str().unwrap_or_default()),
    }
}

/// A date or a timestamp of either kind, as the session's clocks show it.
pub(super) fn local(value: &Value, context: &Context) -> Result<i64> {
    match value {
        Value::Date(days) => midnight(*days),
        Value::TimestampTz(utc) => context.zone.to_local(*utc),
        _ => std::slice::from_ref(value).micros(0),
    }
}

fn finite(timestamp: i64) -> Result<i64> {
    if is_finite(timestamp) {
        Ok(timestamp)
    } else {
        Err(Error::new("22008", "cannot subtract infinite timestamps"))
    }
}

fn add_days(date: i32, days: i64) -> Result<Value> {
    Ok(Value::Date(if is_finite_date(date) { date_in_range(i64::from(date) + days)? } else { date }))
}

fn shift(value: &Value, interval: Interval, context: &Context) -> Result<Value> {
    match value {
        Value::Time(time) => Ok(Value::Time((time + interval.micros % DAY).rem_euclid(DAY))),
        Value::TimestampTz(utc) => interval.add_to(*utc, &context.zone).map(Value::TimestampTz),
        _ => interval.add_to(local(value, context)?, &Zone::default()).map(Value::Timestamp),
    }
}

fn multiply(interval: Interval, factor: f64) -> Result<Value> {
    Ok(interval.scale(|field| field * factor)?.into())
}

fn justify_hours((months, days, micros): (i64, i64, i128)) -> Result<Interval> {
    let micros = i128::from(days) * i128::from(DAY) + micros;
    Interval::new(months, (micros / i128::from(DAY)) as i64, micros % i128::from(DAY))
}

/// Field by field. A borrowed month is as long as the earlier date's.
fn age(later: i64, earlier: i64) -> Result<Value> {
    let (from, to) = (finite(later.min(earlier))?, finite(later.max(earlier))?);
    let (start, end) = (Civil::from_days(from.div_euclid(DAY)), Civil::from_days(to.div_euclid(DAY)));
    let micros = to.rem_euclid(DAY) - from.rem_euclid(DAY);
    let days = end.day - start.day - i64::from(micros < 0);
    let months = (end.year - start.year) * 12 + end.month - start.month - i64::from(days < 0);
    let age = Interval::new(
        months,
        days.rem_euclid(if days < 0 { start.month_length() } else { 31 }),
        micros.rem_euclid(DAY).into(),
    )?;
    Ok(if later < earlier { age.negate()? } else { age }.into())
}

fn date_bin(a: &[Value], _: &Context) -> Result<Value> {
    let (stride, source, origin) = (a.interval(0)?, a.micros(1)?, finite(a.micros(2)?)?);
    if stride.months != 0 {
        return Err(Error::unsupported("binning into intervals that contain months or years"));
    }
    if stride.span() <= 0 {
        return Err(Error::new("22008", "stride must be greater than zero"));
    }
    if !is_finite(source) {
        return Ok(a[1].clone());
    }
    let start =
        in_range(i128::from(source) - (i128::from(source) - i128::from(origin)).rem_euclid(stride.span()))?;
    Ok(if matches!(a[1], Value::Timestamp(_)) { Value::Timestamp(start) } else { Value::TimestampTz(start) })
}

/// NULL sorts last, so a period with one end unknown starts at the other.
fn overlaps(a: &[Value]) -> Option<bool> {
    let period =
        |ends: &[Value]| (ends[0].clone().min(ends[1].clone()), ends[0].clone().max(ends[1].clone()));
    let mut periods = [period(&a[..2]), period(&a[2..])];
    periods.sort();
    let [(first_start, first_end), (second_start, second_end)] = periods;
    if first_end.is_null() || second_start.is_null() {
        return None;
    }
    if first_start < second_start && second_start < first_end {
        return Some(true);
    }
    (!second_end.is_null()).then_some(first_start == second_start)
}

fn make_days(a: &[Value]) -> Result<i64> {
    let (year, month, day) = (a.int(0)?, a.int(1)?, a.int(2)?);
    let civil = Civil { year: year + i64::from(year < 0), month, day };
    if year == 0 || !civil.is_valid() {
        return Err(Error::new(
            "22008",
            format!("date field value out of range: {year}-{month:02}-{day:02}"),
        ));
    }
    Ok(civil.days())
}

fn make_time(a: &[Value]) -> Result<i64> {
    let (hours, minutes, seconds) = (a.int(0)?, a.int(1)?, a.float(2)?);
    let valid = (0..=24).contains(&hours) && (0..60).contains(&minutes) && (0.0..=60.0).contains(&seconds);
    let time =
        valid.then(|| hours * HOUR + minutes * MINUTE + (seconds * SECOND as f64).round_ties_even() as i64);
    time.filter(|&time| time <= DAY).ok_or_else(|| {
        Error::new("22008", format!("time field value out of range: {hours}:{minutes:02}:{seconds:02}"))
    })
}
