//! Reading intervals: `1 year 2 days 03:04:05 ago`, the standard's `1-2`, and ISO 8601's `P1Y2DT3H`.

use super::{DAY, HOUR, Interval, MINUTE, SECOND};
use crate::error::{Error, Result};
use crate::value::text::excerpt;

const MAX_INPUT_BYTES: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Unit {
    Microsecond,
    Millisecond,
    Second,
    Minute,
    Hour,
    Day,
    Week,
    Month,
    Quarter,
    Year,
    Decade,
    Century,
    Millennium,
}

impl Unit {
    /// From a lower-case word.
    pub fn named(word: &str) -> Option<Unit> {
        Some(match word {
            "microsecond" | "microseconds" | "us" | "usec" | "usecs" => Unit::Microsecond,
            "millisecond" | "milliseconds" | "ms" | "msec" | "msecs" => Unit::Millisecond,
            "second" | "seconds" | "s" | "sec" | "secs" => Unit::Second,
            "minute" | "minutes" | "m" | "min" | "mins" => Unit::Minute,
            "hour" | "hours" | "h" | "hr" | "hrs" => Unit::Hour,
            "day" | "days" | "d" => Unit::Day,
            "week" | "weeks" | "w" => Unit::Week,
            "month" | "months" | "mon" | "mons" => Unit::Month,
            "quarter" | "qtr" => Unit::Quarter,
            "year" | "years" | "y" | "yr" | "yrs" => Unit::Year,
            "decade" | "decades" | "dec" | "decs" => Unit::Decade,
            "century" | "centuries" | "c" | "cent" => Unit::Century,
            "millennium" | "millennia" | "mil" | "mils" => Unit::Millennium,
            _ => return None,
        })
    }

    /// One of it. Exactly one field is not zero.
    pub fn length(self) -> Interval {
        let (months, days, micros) = match self {
            Unit::Microsecond => (0, 0, 1),
            Unit::Millisecond => (0, 0, 1000),
            Unit::Second => (0, 0, SECOND),
            Unit::Minute => (0, 0, MINUTE),
            Unit::Hour => (0, 0, HOUR),
            Unit::Day => (0, 1, 0),
            Unit::Week => (0, 7, 0),
            Unit::Month => (1, 0, 0),
            Unit::Quarter => (3, 0, 0),
            Unit::Year => (12, 0, 0),
            Unit::Decade => (120, 0, 0),
            Unit::Century => (1200, 0, 0),
            Unit::Millennium => (12_000, 0, 0),
        };
        Interval { months, days, micros }
    }
}

/// The sum so far, too wide to overflow, and the units that were used.
#[derive(Default)]
struct Total {
    months: i128,
    days: i128,
    micros: i128,
    units: u16,
}

impl Total {
    fn add(&mut self, number: &str, unit: Unit) -> Option<()> {
        let unsigned = number.strip_prefix(['+', '-']).unwrap_or(number);
        let sign = if number.starts_with('-') { -1 } else { 1 };
        let (whole, fraction) = unsigned.split_at(unsigned.find('.').unwrap_or(unsigned.len()));
        if unsigned.is_empty()
            || !whole.bytes().all(|byte| byte.is_ascii_digit())
            || self.units & 1 << unit as u16 != 0
        {
            return None;
        }
        self.units |= 1 << unit as u16;
        let whole = sign * if whole.is_empty() { 0 } else { i128::from(whole.parse().unwrap_or(u64::MAX)) };
        let fraction = sign as f64 * if fraction.len() > 1 { fraction.parse::<f64>().ok()? } else { 0.0 };
        let length = unit.length();
        self.months += whole * i128::from(length.months);
        self.days += whole * i128::from(length.days);
        self.micros += whole * i128::from(length.micros);
        if unit > Unit::Month {
            self.months += (fraction * f64::from(length.months)).round_ties_even() as i128;
        } else {
            let days = fraction * f64::from(length.months * 30 + length.days);
            self.days += days as i128;
            self.micros +=
                (days.fract() * DAY as f64 + fraction * length.micros as f64).round_ties_even() as i128;
        }
        Some(())
    }

    fn add_clock(&mut self, text: &str) -> Option<()> {
        let sign = if text.starts_with('-') { "-" } else { "" };
        let fields: Vec<&str> = text.strip_prefix(['+', '-']).unwrap_or(text).split(':').collect();
        let units: &[Unit] = match fields[..] {
            [_, seconds] if seconds.contains('.') => &[Unit::Minute, Unit::Second],
            [_, _] | [_, _, _] => &[Unit::Hour, Unit::Minute, Unit::Second],
            _ => return None,
        };
        if fields[1..].iter().any(|field| field.parse::<f64>().is_ok_and(|count| count > 60.0)) {
            self.micros = i128::from(u64::MAX) << 8;
        }
        fields.iter().zip(units).try_for_each(|(field, &unit)| self.add(&format!("{sign}{field}"), unit))
    }

    fn read_iso(&mut self, text: &str) -> Option<()> {
        let (date, time) = text.split_once('t').unwrap_or((text, ""));
        for (part, month_or_minute) in [(date, Unit::Month), (time, Unit::Minute)] {
            for item in part.split_inclusive(|character: char| character.is_ascii_alphabetic()) {
                let (number, letter) = item.split_at_checked(item.len() - 1)?;
                self.add(number, if letter == "m" { month_or_minute } else { Unit::named(letter)? })?;
            }
        }
        Some(())
    }

    fn read_words(&mut self, text: &str, bare_unit: Unit) -> Option<()> {
        let mut words = split_words(text.strip_prefix('@').unwrap_or(text)).into_iter().peekable();
        while let Some(word) = words.next() {
            if word == "ago" && words.peek().is_none() {
                (self.months, self.days, self.micros) = (-self.months, -self.days, -self.micros);
            } else if word.contains(':') {
                self.add_clock(&word)?;
            } else if let Some((years, months)) = word.rsplit_once('-').filter(|(years, _)| !years.is_empty())
            {
                months.parse::<u8>().ok().filter(|&months| months < 12)?;
                self.add(years, Unit::Year)?;
                self.add(&format!("{}{months}", if years.starts_with('-') { "-" } else { "" }), Unit::Month)?;
            } else {
                let unit = match words.peek() {
                    Some(next) if next.contains(':') => Unit::Day,
                    Some(next) if next != "ago" => {
                        Unit::named(&words.next()?).filter(|&unit| unit != Unit::Quarter)?
                    }
                    _ => bare_unit,
                };
                self.add(&word, unit)?;
            }
        }
        Some(())
    }
}

/// Numbers and words, split at blanks and commas and wherever one meets the other. A sign joins what follows it.
fn split_words(text: &str) -> Vec<String> {
    let mut words: Vec<String> = Vec::new();
    let mut previous = ' ';
    for character in text.chars() {
        let is_gap = |character: char| character.is_ascii_whitespace() || character == ',';
        let continues = !is_gap(previous) && previous.is_alphabetic() == character.is_alphabetic();
        match words.last_mut() {
            _ if is_gap(character) => {}
            Some(word) if continues || word == "-" || word == "+" => word.push(character),
            _ => words.push(character.into()),
        }
        previous = character;
    }
    words
}

impl Interval {
    /// Reads an interval whose last field is `unit`, as in `INTERVAL '3' DAY`: a bare number counts that
    /// unit, and smaller fields are dropped. With "second" it is the type's input function.
    pub fn parse_in(text: &str, unit: &str) -> Result<Interval> {
        let invalid =
            || Error::new("22007", format!("invalid input syntax for type interval: \"{}\"", excerpt(text)));
        let unit = Unit::named(&unit.to_ascii_lowercase())
            .filter(|_| text.len() <= MAX_INPUT_BYTES)
            .ok_or_else(invalid)?;
        let lower = text.trim_ascii().to_ascii_lowercase();
        let mut total = Total::default();
        let read = match lower.strip_prefix('p') {
            Some(rest) => total.read_iso(rest),
            None => total.read_words(&lower, unit),
        };
        read.filter(|()| total.units != 0).ok_or_else(invalid)?;
        match (total.months.try_into(), total.days.try_into(), total.micros.try_into()) {
            (Ok(months), Ok(days), Ok(micros)) if unit <= Unit::Second => {
                Ok(Interval { months, days, micros })
            }
            (Ok(months), Ok(days), Ok(micros)) => Ok(Interval { months, days, micros }.truncate(unit)),
            _ => Err(Error::new("22015", format!("interval field value out of range: \"{text}\""))),
        }
    }

    /// Drops what is smaller than `unit`.
    pub(crate) fn truncate(self, unit: Unit) -> Interval {
        match unit.length() {
            Interval { months: months @ 1.., .. } => {
                Interval { months: self.months / months * months, days: 0, micros: 0 }
            }
            Interval { micros: micros @ 1.., .. } => {
                Interval { micros: self.micros / micros * micros, ..self }
            }
            _ => Interval { micros: 0, ..self },
        }
    }
}
