//! Counting days and microseconds from 2000-01-01, within PostgreSQL's ranges.

use std::ops::Range;

use crate::error::{Error, Result};
use crate::value::{Type, Value};

pub(crate) const SECOND: i64 = 1_000_000;
pub(crate) const MINUTE: i64 = 60 * SECOND;
pub(crate) const HOUR: i64 = 60 * MINUTE;
pub(crate) const DAY: i64 = 24 * HOUR;
/// From 1970-01-01 to 2000-01-01.
pub(crate) const UNIX_EPOCH_OFFSET_MICROS: i64 = 10_957 * DAY;
/// The Julian day number of 2000-01-01.
pub(crate) const JULIAN_OFFSET_DAYS: i64 = 2_451_545;

/// 4714-11-24 BC to 5874897-12-31.
const DATES: Range<i64> = -JULIAN_OFFSET_DAYS..2_145_031_949;
/// 4714-11-24 BC to 294276-12-31.
const TIMESTAMPS: Range<i64> = -JULIAN_OFFSET_DAYS * DAY..106_751_983 * DAY;
const DAYS_IN_400_YEARS: i64 = 146_097;
/// From 2000-01-01 to 2000-03-01. Years that start in March have their leap day last.
const DAYS_TO_MARCH: i64 = 60;

pub(crate) const MONTHS: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];
pub(crate) const WEEKDAYS: [&str; 7] =
    ["Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Civil {
    pub year: i64,
    pub month: i64,
    pub day: i64,
}

impl Civil {
    pub fn from_days(days: i64) -> Civil {
        let days = days - DAYS_TO_MARCH;
        let (era, day_of_era) = (days.div_euclid(DAYS_IN_400_YEARS), days.rem_euclid(DAYS_IN_400_YEARS));
        let year = (day_of_era - day_of_era / 1460 + day_of_era / 36_524 - day_of_era / 146_096) / 365;
        let day_of_year = day_of_era - (365 * year + year / 4 - year / 100);
        let since_march = (5 * day_of_year + 2) / 153;
        let month = (since_march + 2) % 12 + 1;
        let day = day_of_year - (153 * since_march + 2) / 5 + 1;
        Civil { year: 2000 + era * 400 + year + i64::from(month <= 2), month, day }
    }

    pub fn days(self) -> i64 {
        let year = self.year - 2000 - i64::from(self.month <= 2);
        let (era, year) = (year.div_euclid(400), year.rem_euclid(400));
        let day_of_year = (153 * ((self.month + 9) % 12) + 2) / 5 + self.day - 1;
        era * DAYS_IN_400_YEARS + 365 * year + year / 4 - year / 100 + day_of_year + DAYS_TO_MARCH
    }

    pub fn month_length(self) -> i64 {
        match self.month {
            2 => 28 + i64::from(self.year % 4 == 0 && (self.year % 100 != 0 || self.year % 400 == 0)),
            4 | 6 | 9 | 11 => 30,
            _ => 31,
        }
    }

    pub fn is_valid(self) -> bool {
        i32::try_from(self.year).is_ok()
            && (1..=12).contains(&self.month)
            && (1..=self.month_length()).contains(&self.day)
    }

    /// From 1.
    pub fn day_of_year(self) -> i64 {
        self.days() - Civil { month: 1, day: 1, ..self }.days() + 1
    }

    /// A day past the end of the new month becomes its last.
    pub fn plus_months(self, months: i64) -> Civil {
        let count = self.year * 12 + self.month - 1 + months;
        let moved = Civil { year: count.div_euclid(12), month: count.rem_euclid(12) + 1, day: self.day };
        Civil { day: self.day.min(moved.month_length()), ..moved }
    }
}

/// Sunday is 0.
pub(crate) fn weekday(days: i64) -> i64 {
    (days + 6).rem_euclid(7)
}

/// Monday is 1.
pub(crate) fn iso_weekday(days: i64) -> i64 {
    (weekday(days) + 6) % 7 + 1
}

/// The ISO 8601 year and week: those of the week's Thursday.
pub(crate) fn iso_week(days: i64) -> (i64, i64) {
    let thursday = Civil::from_days(days + 4 - iso_weekday(days));
    (thursday.year, (thursday.day_of_year() - 1) / 7 + 1)
}

pub(crate) fn is_finite(timestamp: i64) -> bool {
    timestamp != i64::MIN && timestamp != i64::MAX
}

pub(crate) fn is_finite_date(days: i32) -> bool {
    days != i32::MIN && days != i32::MAX
}

pub(crate) fn in_range(timestamp: i128) -> Result<i64> {
    let timestamp = i64::try_from(timestamp).ok().filter(|timestamp| TIMESTAMPS.contains(timestamp));
    timestamp.ok_or_else(|| Error::new("22008", "timestamp out of range"))
}

pub(crate) fn date_in_range(days: i64) -> Result<i32> {
    if DATES.contains(&days) { Ok(days as i32) } else { Err(Error::new("22008", "date out of range")) }
}

pub(crate) fn timestamp_at(days: i64, time: i64) -> Result<i64> {
    in_range(i128::from(days) * i128::from(DAY) + i128::from(time))
}

pub(crate) fn midnight(days: i32) -> Result<i64> {
    match days {
        i32::MIN => Ok(i64::MIN),
        i32::MAX => Ok(i64::MAX),
        _ => timestamp_at(days.into(), 0).map_err(|_| Error::new("22008", "date out of range for timestamp")),
    }
}

pub(crate) fn date_of(timestamp: i64) -> i32 {
    match timestamp {
        i64::MIN => i32::MIN,
        i64::MAX => i32::MAX,
        _ => timestamp.div_euclid(DAY) as i32,
    }
}

/// A count from outside (the wire, a disk) as a date, time or timestamp, if it is one.
pub(crate) fn checked(count: i64, ty: Type) -> Option<Value> {
    match ty {
        Type::Date => i32::try_from(count)
            .ok()
            .filter(|&days| DATES.contains(&count) || !is_finite_date(days))
            .map(Value::Date),
        Type::Time => (0..=DAY).contains(&count).then_some(Value::Time(count)),
        _ if is_finite(count) && !TIMESTAMPS.contains(&count) => None,
        Type::Timestamp => Some(Value::Timestamp(count)),
        _ => Some(Value::TimestampTz(count)),
    }
}

/// To `digits` (0 to 6) after the second's point, halves away from zero.
pub(crate) fn round_micros(micros: i64, digits: i32) -> i64 {
    let unit = 10i64.pow(6 - digits as u32);
    micros.saturating_add(micros.signum() * (unit / 2)) / unit * unit
}
