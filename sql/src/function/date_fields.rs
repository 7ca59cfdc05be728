//! `extract`, `date_part` and `date_trunc`.

use super::arguments::Arguments;
use super::dates::{local, zone_of};
use super::{Context, Functions};
use crate::error::{Error, Result};
use crate::value::time::*;
use crate::value::{Numeric, Value};

const OTHER_FIELDS: [&str; 9] =
    ["epoch", "dow", "isodow", "doy", "isoyear", "julian", "timezone", "timezone_hour", "timezone_minute"];

pub(super) fn register(functions: &mut Functions) {
    for ty in ["date", "time", "timestamp", "timestamptz", "interval"] {
        let stable = if ty == "timestamptz" { " stable" } else { "" };
        functions.add(&format!("extract(text, {ty}) numeric{stable}"), |a, context| {
            Ok(extract(a.text(0)?, &a[1], context)?.into())
        });
        functions.add(&format!("date_part(text, {ty}) float8{stable}"), |a, context| {
            let source =
                if let Value::Date(days) = a[1] { Value::Timestamp(midnight(days)?) } else { a[1].clone() };
            Ok(extract(a.text(0)?, &source, context)?.map(|number| number.to_f64()).into())
        });
    }
    functions.add("date_trunc(text, timestamp) timestamp", |a, _| {
        truncate(a.micros(1)?, unit(a)?).map(Value::Timestamp)
    });
    functions.add("date_trunc(text, timestamptz, text?) timestamptz stable", |a, context| {
        let (unit, utc) = (unit(a)?, a.micros(1)?);
        let zone = a.get(2).map_or_else(|| Ok(context.zone.clone()), zone_of)?;
        let local = zone.to_local(utc)?;
        let start = truncate(local, unit)?;
        // Within a day the offset is kept, so that an hour which occurs twice stays two hours.
        Ok(Value::TimestampTz(if unit < Unit::Day { utc - (local - start) } else { zone.to_utc(start)? }))
    });
    functions.add("date_trunc(text, interval) interval", |a, _| match unit(a)? {
        Unit::Week => Err(refuse("week", true, &a[1])),
        unit => Ok(a.interval(1)?.truncate(unit).into()),
    });
}

fn unit(a: &[Value]) -> Result<Unit> {
    let name = a.text(0)?.to_ascii_lowercase();
    Unit::named(&name).ok_or_else(|| refuse(&name, name.starts_with("timezone"), &a[1]))
}

fn refuse(name: &str, known: bool, source: &Value) -> Error {
    let (code, problem) = if known { ("0A000", "supported") } else { ("22023", "recognized") };
    Error::new(code, format!("unit \"{name}\" not {problem} for type {}", source.widest_type()))
}

fn truncate(timestamp: i64, unit: Unit) -> Result<i64> {
    if !is_finite(timestamp) {
        return Ok(timestamp);
    }
    let days = timestamp.div_euclid(DAY);
    let Civil { year, month, .. } = Civil::from_days(days);
    let (year, month) = match unit {
        Unit::Month => (year, month),
        Unit::Quarter => (year, (month - 1) / 3 * 3 + 1),
        Unit::Year => (year, 1),
        Unit::Decade => (year - year.rem_euclid(10), 1),
        Unit::Century => (year - (year - 1).rem_euclid(100), 1),
        Unit::Millennium => (year - (year - 1).rem_euclid(1000), 1),
        Unit::Week => return timestamp_at(days + 1 - iso_weekday(days), 0),
        _ => return Ok(timestamp - timestamp.rem_euclid(unit.length().span() as i64)),
    };
    timestamp_at(Civil { year, month, day: 1 }.days(), 0)
}

fn extract(name: &str, source: &Value, context: &Context) -> Result<Option<Numeric>> {
    let name = &name.to_ascii_lowercase();
    let unit = Unit::named(name);
    let known = unit.is_some() || OTHER_FIELDS.contains(&name.as_str());
    let field = match *source {
        Value::Interval(interval) => of_interval(name, unit, interval),
        Value::Time(time) if name == "epoch" => Some(Numeric::scaled(time.into(), 6)),
        Value::Time(time) => unit.and_then(|unit| of_clock(unit, time)),
        Value::Date(days) if is_finite_date(days) => match name.as_str() {
            "epoch" => Some((i64::from(days) * (DAY / SECOND) + UNIX_EPOCH_OFFSET_MICROS / SECOND).into()),
            _ => of_day(name, unit, days.into()).map(Numeric::from),
        },
        _ => {
            let local = local(source, context)?;
            if !is_finite(local) && known {
                let grows =
                    unit >= Some(Unit::Year) || ["epoch", "julian", "isoyear"].contains(&name.as_str());
                return Ok(grows.then(|| Numeric::infinity(local < 0)));
            }
            of_timestamp(
                name,
                unit,
                local,
                if let Value::TimestampTz(utc) = *source { Some(utc) } else { None },
            )
        }
    };
    field.map(Some).ok_or_else(|| refuse(name, known, source))
}

fn of_timestamp(name: &str, unit: Option<Unit>, local: i64, utc: Option<i64>) -> Option<Numeric> {
    let (days, time) = (local.div_euclid(DAY), local.rem_euclid(DAY));
    let offset = || utc.map(|utc| (local - utc) / SECOND);
    match name {
        "epoch" => {
            Some(Numeric::scaled(i128::from(utc.unwrap_or(local)) + i128::from(UNIX_EPOCH_OFFSET_MICROS), 6))
        }
        "julian" => Numeric::from(time)
            .divide(&DAY.into())
            .and_then(|part| part.add(&(days + JULIAN_OFFSET_DAYS).into()))
            .ok(),
        "timezone" => Some(offset()?.into()),
        "timezone_hour" => Some((offset()? / 3600).into()),
        "timezone_minute" => Some((offset()? / 60 % 60).into()),
        _ => {
            unit.and_then(|unit| of_clock(unit, time)).or_else(|| of_day(name, unit, days).map(Numeric::from))
        }
    }
}

fn of_clock(unit: Unit, micros: i64) -> Option<Numeric> {
    let within_minute = i128::from(micros % MINUTE);
    Some(match unit {
        Unit::Microsecond => Numeric::scaled(within_minute, 0),
        Unit::Millisecond => Numeric::scaled(within_minute, 3),
        Unit::Second => Numeric::scaled(within_minute, 6),
        Unit::Minute => (micros / MINUTE % 60).into(),
        Unit::Hour => (micros / HOUR).into(),
        _ => return None,
    })
}

/// Years, centuries and millennia count from 1 in both directions.
pub(super) fn without_zero(count: i64) -> i64 {
    if count > 0 { count } else { count - 1 }
}

fn of_day(name: &str, unit: Option<Unit>, days: i64) -> Option<i64> {
    let civil = Civil::from_days(days);
    Some(match (unit, name) {
        (Some(Unit::Day), _) => civil.day,
        (Some(Unit::Week), _) => iso_week(days).1,
        (Some(Unit::Month), _) => civil.month,
        (Some(Unit::Quarter), _) => (civil.month + 2) / 3,
        (Some(Unit::Year), _) => without_zero(civil.year),
        (Some(Unit::Decade), _) => civil.year.div_euclid(10),
        (Some(Unit::Century), _) => without_zero((civil.year + 99).div_euclid(100)),
        (Some(Unit::Millennium), _) => without_zero((civil.year + 999).div_euclid(1000)),
        (_, "dow") => weekday(days),
        (_, "isodow") => iso_weekday(days),
        (_, "doy") => civil.day_of_year(),
        (_, "isoyear") => without_zero(iso_week(days).0),
        (_, "julian") => days + JULIAN_OFFSET_DAYS,
        _ => return None,
    })
}

fn of_interval(name: &str, unit: Option<Unit>, interval: Interval) -> Option<Numeric> {
    let months = i64::from(interval.months);
    if name == "epoch" {
        // A year is 365.25 days here, which is 5.25 more than its twelve months of 30.
        return Some(Numeric::scaled(
            interval.span() + i128::from(months / 12) * i128::from(DAY * 21 / 4),
            6,
        ));
    }
    match unit? {
        Unit::Day => Some(i64::from(interval.days).into()),
        Unit::Month => Some((months % 12).into()),
        Unit::Quarter => Some((months % 12 / 3 + 1).into()),
        unit if unit >= Unit::Year => Some((months / i64::from(unit.length().months)).into()),
        unit => of_clock(unit, interval.micros),
    }
}
