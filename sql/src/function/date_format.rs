//! `to_char`, `to_date` and `to_timestamp` for dates and times, in English.

use super::arguments::Arguments;
use super::date_fields::without_zero;
use super::dates::local;
use super::number_format::{check_template, ordinal_suffix, roman, take_pattern};
use super::{Context, Functions};
use crate::error::{Error, Result};
use crate::value::Value;
use crate::value::time::*;

/// Where one begins another, the longer comes first.
const PATTERNS: &[&str] = &[
    "HH24", "HH12", "HH", "MI", "SSSSS", "SSSS", "SS", "MS", "US", "FF1", "FF2", "FF3", "FF4", "FF5", "FF6",
    "AM", "PM", "A.M.", "P.M.", "Y,YYY", "YYYY", "YYY", "YY", "Y", "IYYY", "IYY", "IY", "IW", "IDDD", "ID",
    "I", "BC", "AD", "B.C.", "A.D.", "MONTH", "MON", "MM", "DAY", "DY", "DDD", "DD", "D", "WW", "W", "CC",
    "J", "Q", "RM", "TZH", "TZM", "TZ", "OF",
];

enum Piece<'a> {
    Literal(char),
    /// `written` keeps the case, which the output follows. `padded` is false after `FM`.
    Field {
        pattern: &'static str,
        written: &'a str,
        padded: bool,
        ordinal: Option<&'a str>,
    },
}

pub(super) fn register(functions: &mut Functions) {
    for ty in ["timestamp", "timestamptz", "interval"] {
        functions.add(&format!("to_char({ty}, text) text stable"), to_char);
    }
    functions.add("to_date(text, text) date", |a, _| date_in_range(read(a)?.days).map(Value::Date));
    functions.add("to_timestamp(text, text) timestamptz stable", |a, context| {
        let read = read(a)?;
        let zone = read.offset.map_or_else(|| context.zone.clone(), Zone::fixed);
        zone.to_utc(timestamp_at(read.days, read.time)?).map(Value::TimestampTz)
    });
}

fn pieces(mut rest: &str) -> Result<Vec<Piece<'_>>> {
    check_template(rest)?;
    let (mut pieces, mut quoted, mut padded) = (Vec::new(), false, true);
    while let Some(character) = rest.chars().next() {
        if !quoted && let Some((modifier, _)) = take_pattern(&mut rest, &["FM", "TM", "FX"]) {
            padded = modifier == "FX";
        } else if !quoted && let Some((pattern, written)) = take_pattern(&mut rest, PATTERNS) {
            let ordinal = take_pattern(&mut rest, &["TH"]).map(|(_, written)| written);
            pieces.push(Piece::Field {
                pattern,
                written,
                padded: std::mem::replace(&mut padded, true),
                ordinal,
            });
        } else if let Some(after) = rest.strip_prefix("\\\"") {
            pieces.push(Piece::Literal('"'));
            rest = after;
        } else {
            quoted ^= character == '"';
            pieces.extend((character != '"').then_some(Piece::Literal(character)));
            rest = &rest[character.len_utf8()..];
        }
    }
    Ok(pieces)
}

/// A timestamp or an interval, taken apart.
struct Moment<'a> {
    civil: Civil,
    /// None for an interval.
    days: Option<i64>,
    time: i64,
    offset: i64,
    abbreviation: &'a str,
}

impl Moment<'_> {
    /// A numeric field and its usual width.
    fn number(&self, pattern: &str) -> Option<(i64, usize)> {
        let Moment { civil, time, .. } = *self;
        let last_digits = |year: i64| match pattern.len() {
            4.. => (year, 4),
            width => (year % 10i64.pow(width as u32), width),
        };
        Some(match pattern {
            "HH24" => (time / HOUR, 2),
            "HH12" | "HH" => (if time / HOUR % 12 == 0 { 12 } else { time / HOUR % 12 }, 2),
            "MI" => (time / MINUTE % 60, 2),
            "SS" => (time / SECOND % 60, 2),
            "SSSS" | "SSSSS" => (time / SECOND, 0),
            "MM" => (civil.month, 2),
            "DD" => (civil.day, 2),
            "Q" => ((civil.month + 2) / 3, 1),
            "W" => ((civil.day + 6) / 7, 1),
            "YYYY" | "YYY" | "YY" | "Y" => {
                last_digits(self.days.map_or(civil.year, |_| without_zero(civil.year).abs()))
            }
            "IYYY" | "IYY" | "IY" | "I" => last_digits(without_zero(iso_week(self.days?).0).abs()),
            "IW" => (iso_week(self.days?).1, 2),
            "ID" => (iso_weekday(self.days?), 1),
            "IDDD" => ((iso_week(self.days?).1 - 1) * 7 + iso_weekday(self.days?), 3),
            "D" => (weekday(self.days?) + 1, 1),
            "DDD" => (self.days.map(|_| civil.day_of_year())?, 3),
            "WW" => (self.days.map(|_| (civil.day_of_year() + 6) / 7)?, 2),
            "CC" => (without_zero((civil.year + 99).div_euclid(100)), 2),
            "J" => (self.days? + JULIAN_OFFSET_DAYS, 0),
            "TZM" => (self.offset.abs() / 60 % 60, 2),
            _ => return None,
        })
    }

    /// Any other field, and the width that it is padded to.
    fn word(&self, pattern: &str, padded: bool) -> Option<(String, usize)> {
        let dotted = |word: &str| {
            if pattern.len() > 2 {
                word.chars().flat_map(|letter| [letter, '.']).collect()
            } else {
                word.to_owned()
            }
        };
        let month = || self.days.map(|_| MONTHS[self.civil.month as usize - 1]);
        let day = || self.days.map(|days| WEEKDAYS[weekday(days) as usize]);
        let width = if padded || pattern == "TZH" { 2 } else { 1 };
        let zone_hours =
            format!("{}{:0width$}", if self.offset < 0 { '-' } else { '+' }, self.offset.abs() / 3600);
        let fraction = |digits: usize| format!("{:06}", (self.time % SECOND).abs())[..digits].to_owned();
        let word = match pattern {
            "MONTH" => return Some((month()?.to_owned(), 9)),
            "DAY" => return Some((day()?.to_owned(), 9)),
            "RM" => return Some((roman(self.civil.month.abs()), 4)),
            "MON" => month()?[..3].to_owned(),
            "DY" => day()?[..3].to_owned(),
            "AM" | "PM" | "A.M." | "P.M." => dotted(if self.time % DAY >= 12 * HOUR { "PM" } else { "AM" }),
            "BC" | "AD" | "B.C." | "A.D." => dotted(if self.civil.year > 0 { "AD" } else { "BC" }),
            "Y,YYY" => self.number("YYYY").map(|(year, _)| format!("{},{:03}", year / 1000, year % 1000))?,
            "TZ" => self.abbreviation.to_owned(),
            "OF" if self.offset % 3600 != 0 => format!("{zone_hours}:{:02}", self.offset.abs() / 60 % 60),
            "OF" | "TZH" => zone_hours,
            _ => fraction(fraction_digits(pattern)?),
        };
        Some((word, 0))
    }
}

fn fraction_digits(pattern: &str) -> Option<usize> {
    match pattern {
        "MS" => Some(3),
        "US" => Some(6),
        _ => pattern.strip_prefix("FF")?.parse().ok(),
    }
}

fn in_case_of(written: &str, word: &str) -> String {
    match written {
        _ if written.starts_with(char::is_lowercase) => word.to_lowercase(),
        _ if written.contains(char::is_lowercase) => word.to_owned(),
        _ => word.to_uppercase(),
    }
}

fn to_char(a: &[Value], context: &Context) -> Result<Value> {
    let moment = if let Value::Interval(interval) = a[0] {
        let (months, day, _) = interval.parts();
        let civil = Civil { year: months / 12, month: months % 12, day };
        Moment { civil, days: None, time: interval.micros, offset: 0, abbreviation: "" }
    } else {
        let local = local(&a[0], context)?;
        if !is_finite(local) {
            return Ok(Value::Null);
        }
        let (offset, abbreviation) =
            if let Value::TimestampTz(utc) = a[0] { context.zone.time_at(utc) } else { (0, "") };
        let days = local.div_euclid(DAY);
        Moment {
            civil: Civil::from_days(days),
            days: Some(days),
            time: local.rem_euclid(DAY),
            offset,
            abbreviation,
        }
    };
    let mut out = String::new();
    for piece in pieces(a.text(1)?)? {
        match piece {
            Piece::Literal(character) => out.push(character),
            Piece::Field { pattern, written, padded, ordinal } => {
                if let Some((number, width)) = moment.number(pattern) {
                    let width = usize::from(padded) * (width + usize::from(number < 0));
                    out += &format!("{number:0width$}");
                    out.extend(
                        ordinal.map(|written| in_case_of(written, ordinal_suffix(&number.to_string()))),
                    );
                } else {
                    let unfit = || Error::new("22007", "invalid format specification for an interval value");
                    let (word, width) = moment.word(pattern, padded).ok_or_else(unfit)?;
                    out += &format!("{:1$}", in_case_of(written, &word), usize::from(padded) * width);
                }
            }
        }
    }
    Ok(Some(out).filter(|_| a[1].as_str() != Some("")).into())
}

struct Read {
    days: i64,
    time: i64,
    offset: Option<i64>,
}

/// The fields that were found so far.
#[derive(Default)]
struct Found {
    year: Option<i64>,
    month: Option<i64>,
    day: Option<i64>,
    day_of_year: Option<i64>,
    julian: Option<i64>,
    /// Hours, minutes, seconds and microseconds.
    clock: [i64; 4],
    twelve_hours: bool,
    afternoon: bool,
    before_christ: bool,
    west: bool,
    offset: Option<i64>,
}

impl Found {
    /// With `adjacent`, another number follows at once, so this one takes no more than its width.
    fn read_field(&mut self, pattern: &str, adjacent: bool, rest: &mut &str) -> Result<()> {
        let seen: String = rest.chars().take(pattern.len()).collect();
        let invalid = || Error::new("22007", format!("invalid value \"{seen}\" for \"{pattern}\""));
        let mut name = |names: &[&'static str], length: usize| {
            let names: Vec<&str> = names.iter().map(|name| &name[..length.min(name.len())]).collect();
            let (found, _) = take_pattern(rest, &names).ok_or_else(invalid)?;
            Ok::<_, Error>(names.iter().position(|&name| name == found).unwrap_or(0) as i64)
        };
        match pattern {
            "MONTH" | "MON" => self.month = Some(name(&MONTHS, if pattern == "MON" { 3 } else { 9 })? + 1),
            "DAY" | "DY" => _ = name(&WEEKDAYS, if pattern == "DY" { 3 } else { 9 })?,
            "AM" | "PM" | "A.M." | "P.M." => {
                (self.afternoon, self.twelve_hours) = (name(&["AM", "PM", "A.M.", "P.M."], 4)? % 2 == 1, true)
            }
            "BC" | "AD" | "B.C." | "A.D." => {
                self.before_christ = name(&["AD", "BC", "A.D.", "B.C."], 4)? % 2 == 1
            }
            _ => {
                if pattern == "TZH" {
                    self.west |= take_pattern(rest, &["+", "-"]).is_some_and(|(sign, _)| sign == "-");
                }
                let usual = fraction_digits(pattern).unwrap_or(if pattern.starts_with(['Y', 'D']) {
                    pattern.len()
                } else {
                    2
                });
                let width = rest
                    .bytes()
                    .take(if adjacent { usual } else { 9 })
                    .take_while(u8::is_ascii_digit)
                    .count();
                let number = rest[..width].parse().map_err(|_| invalid())?;
                *rest = &rest[width..];
                self.set_number(pattern, number, width)?;
            }
        }
        Ok(())
    }

    fn set_number(&mut self, pattern: &str, number: i64, width: usize) -> Result<()> {
        match pattern {
            "YYY" | "YY" | "Y" if width < 4 => {
                // The year nearest to 2020 that ends so.
                let base = match number {
                    ..70 => 2000,
                    70..100 => 1900,
                    100..520 => 2000,
                    _ => 1000,
                };
                self.year = Some(base + number);
            }
            "YYYY" | "YYY" | "YY" | "Y" => self.year = Some(number),
            "MM" => self.month = Some(number),
            "DD" => self.day = Some(number),
            "DDD" => self.day_of_year = Some(number),
            "J" => self.julian = Some(number),
            "HH24" => self.clock[0] = number,
            "HH12" | "HH" => (self.clock[0], self.twelve_hours) = (number, true),
            "MI" => self.clock[1] = number,
            "SS" => self.clock[2] = number,
            "SSSS" | "SSSSS" => self.clock = [number / 3600, number / 60 % 60, number % 60, self.clock[3]],
            "TZH" => self.offset = Some(self.offset.unwrap_or(0) + number * 3600),
            "TZM" => self.offset = Some(self.offset.unwrap_or(0) + number * 60),
            "Q" | "D" => {}
            _ if fraction_digits(pattern).is_some() => {
                self.clock[3] = number * SECOND / 10i64.pow(width as u32)
            }
            _ => return Err(Error::unsupported(format_args!("reading the template pattern {pattern}"))),
        }
        Ok(())
    }

    fn finish(&self) -> Option<Read> {
        let year = self.year.map_or(0, |year| if self.before_christ { 1 - year } else { year });
        let civil = Civil { year, month: self.month.unwrap_or(1), day: self.day.unwrap_or(1) };
        let days = match (self.julian, self.day_of_year) {
            (Some(julian), _) => julian - JULIAN_OFFSET_DAYS,
            (_, Some(day)) => Some(Civil { year, month: 1, day }.days())
                .filter(|&days| Civil::from_days(days).year == year)?,
            _ => civil.is_valid().then(|| civil.days())?,
        };
        let [hours, minutes, seconds, micros] = self.clock;
        let hours = if self.twelve_hours { hours % 12 + 12 * i64::from(self.afternoon) } else { hours };
        let offset = self.offset.map(|offset| if self.west { -offset } else { offset });
        (hours < 24 && minutes < 60 && seconds < 60 && self.offset < Some(16 * 3600)).then(|| Read {
            days,
            time: hours * HOUR + minutes * MINUTE + seconds * SECOND + micros,
            offset,
        })
    }
}

fn read(a: &[Value]) -> Result<Read> {
    let (text, pieces) = (a.text(0)?, pieces(a.text(1)?)?);
    let (mut rest, mut found) = (text, Found::default());
    for (position, piece) in pieces.iter().enumerate() {
        let next = pieces.get(position + 1);
        match *piece {
            _ if rest.is_empty() => break,
            Piece::Literal(character) => {
                // A separator in the template stands for any separator, or none. The sign of an offset is no separator.
                let signed = matches!(next, Some(Piece::Field { pattern: "TZH", .. }));
                let skipped = |seen: char| {
                    character.is_alphanumeric() || !(seen.is_alphanumeric() || signed && "+-".contains(seen))
                };
                rest = rest.strip_prefix(skipped).unwrap_or(rest);
            }
            Piece::Field { pattern, padded, ordinal, .. } => {
                rest = rest.trim_ascii_start();
                found.read_field(
                    pattern,
                    padded && ordinal.is_none() && matches!(next, Some(Piece::Field { .. })),
                    &mut rest,
                )?;
                if ordinal.is_some() {
                    take_pattern(&mut rest, &["ST", "ND", "RD", "TH"]);
                }
            }
        }
    }
    if found.twelve_hours && !(1..=12).contains(&found.clock[0]) {
        return Err(Error::new(
            "22007",
            format!("hour \"{}\" is invalid for the 12-hour clock", found.clock[0]),
        ));
    }
    found
        .finish()
        .ok_or_else(|| Error::new("22008", format!("date/time field value out of range: \"{text}\"")))
}
