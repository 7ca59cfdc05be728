//! Intervals: months, days and microseconds, kept apart because their lengths vary.

use super::{Civil, DAY, HOUR, MINUTE, SECOND, Zone, in_range, is_finite, timestamp_at, write_clock};
use crate::error::{Error, Result};

/// Its own `==` is field by field. As a `Value`, a month equals 30 days and a day 24 hours.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Interval {
    pub months: i32,
    pub days: i32,
    pub micros: i64,
}

impl Interval {
    pub fn from_micros(micros: i64) -> Interval {
        Interval { months: 0, days: 0, micros }
    }

    pub(crate) fn new(months: i64, days: i64, micros: i128) -> Result<Interval> {
        match (months.try_into(), days.try_into(), micros.try_into()) {
            (Ok(months), Ok(days), Ok(micros)) => Ok(Interval { months, days, micros }),
            _ => Err(Error::new("22008", "interval out of range")),
        }
    }

    /// The fields, wide enough to compute with.
    pub(crate) fn parts(self) -> (i64, i64, i128) {
        (self.months.into(), self.days.into(), self.micros.into())
    }

    /// The length in microseconds by which intervals compare.
    pub(crate) fn span(&self) -> i128 {
        let (months, days, micros) = self.parts();
        i128::from(months * 30 + days) * i128::from(DAY) + micros
    }

    pub(crate) fn add(self, other: Interval) -> Result<Interval> {
        let (a, b) = (self.parts(), other.parts());
        Interval::new(a.0 + b.0, a.1 + b.1, a.2 + b.2)
    }

    pub(crate) fn negate(self) -> Result<Interval> {
        let (months, days, micros) = self.parts();
        Interval::new(-months, -days, -micros)
    }

    /// Multiplies or divides each field by `apply`. Fractions of a month go to days, and of a day to hours.
    pub(crate) fn scale(self, apply: impl Fn(f64) -> f64) -> Result<Interval> {
        let to_micro = |count: f64| (count * 1e6).round_ties_even() / 1e6;
        let (months, days) = (apply(self.months.into()), apply(self.days.into()));
        let month_days = to_micro(months.fract() * 30.0);
        let seconds = to_micro((days.fract() + month_days.fract()) * 86_400.0);
        let second_days = (seconds / 86_400.0).trunc();
        let micros = apply(self.micros as f64) + (seconds - second_days * 86_400.0) * SECOND as f64;
        let days = days.trunc() + month_days.trunc() + second_days;
        let micros = if micros.is_nan() { i128::MAX } else { micros.round_ties_even() as i128 };
        Interval::new(months as i64, days as i64, micros)
    }

    /// Adds months, then days, then time. With a zone, `timestamp` is UTC, and months and days keep
    /// the time on that zone's clocks.
    pub(crate) fn add_to(self, mut timestamp: i64, zone: &Zone) -> Result<i64> {
        if !is_finite(timestamp) {
            return Ok(timestamp);
        }
        for (months, days) in [(self.months, 0), (0, self.days)] {
            if (months, days) != (0, 0) {
                let local = zone.to_local(timestamp)?;
                let day = Civil::from_days(local.div_euclid(DAY)).plus_months(months.into()).days()
                    + i64::from(days);
                timestamp = zone.to_utc(timestamp_at(day, local.rem_euclid(DAY))?)?;
            }
        }
        in_range(i128::from(timestamp) + i128::from(self.micros))
    }

    /// As in `P1Y2M3DT4H5M6.5S`. Each field has its own sign.
    pub(in crate::value) fn write_iso(&self, out: &mut Vec<u8>) {
        let field = |count: i64, unit| if count == 0 { String::new() } else { format!("{count}{unit}") };
        let (months, days, micros) = (i64::from(self.months), i64::from(self.days), self.micros);
        let mut text = format!("P{}{}{}", field(months / 12, 'Y'), field(months % 12, 'M'), field(days, 'D'));
        if micros != 0 {
            text += &format!("T{}{}", field(micros / HOUR, 'H'), field(micros % HOUR / MINUTE, 'M'));
        }
        if micros % MINUTE != 0 {
            let (sign, rest) = (if micros < 0 { "-" } else { "" }, (micros % MINUTE).abs());
            let seconds = format!("{sign}{}.{:06}", rest / SECOND, rest % SECOND);
            text += &format!("{}S", seconds.trim_end_matches('0').trim_end_matches('.'));
        }
        out.extend_from_slice(if text == "P" { b"PT0S" } else { text.as_bytes() });
    }

    pub(in crate::value) fn write_text(&self, out: &mut Vec<u8>) {
        let start = out.len();
        // A field after a negative one shows its sign, so that the minus is not read as covering both.
        let mut plus = "";
        for (count, unit) in [(self.months / 12, "year"), (self.months % 12, "mon"), (self.days, "day")] {
            if count != 0 {
                let (sign, plural) = (if count > 0 { plus } else { "" }, if count == 1 { "" } else { "s" });
                out.extend_from_slice(format!("{sign}{count} {unit}{plural} ").as_bytes());
                plus = if count < 0 { "+" } else { "" };
            }
        }
        if self.micros == 0 && out.len() > start {
            out.pop();
        } else {
            out.extend_from_slice(if self.micros < 0 { b"-" } else { plus.as_bytes() });
            write_clock(self.micros.unsigned_abs(), out);
        }
    }
}
