//! Reading dates, times and timestamps in the spellings that PostgreSQL takes.

use smallvec::SmallVec;

use super::*;
use crate::error::{Error, Result};
use crate::value::text::excerpt;
use crate::value::{Context, Type, Value};

const MAX_INPUT_BYTES: usize = 150;

enum Fault {
    Syntax,
    Range,
    Other(Error),
}

/// What the text says, before it is known to make sense.
#[derive(Default)]
struct Fields<'a> {
    /// The date's numbers, in the order written.
    numbers: SmallVec<[&'a str; 3]>,
    month_name: Option<i64>,
    days: Option<i64>,
    time: Option<i64>,
    afternoon: Option<bool>,
    before_christ: bool,
    seconds_east: Option<i64>,
    zone: Option<Zone>,
}

pub(in crate::value) fn parse(text: &str, ty: Type, context: &Context) -> Result<Value> {
    read(text.trim_ascii(), ty, context).map_err(|fault| match fault {
        Fault::Syntax => {
            let name = ty.to_string().replace(" without time zone", "");
            Error::new("22007", format!("invalid input syntax for type {name}: \"{}\"", excerpt(text)))
        }
        Fault::Range => Error::new("22008", format!("date/time field value out of range: \"{text}\"")),
        Fault::Other(error) => error,
    })
}

fn read(text: &str, ty: Type, context: &Context) -> Result<Value, Fault> {
    if text.len() > MAX_INPUT_BYTES {
        return Err(Fault::Syntax);
    }
    if let Some(special) = read_special(text, ty, context) {
        return special.map_err(Fault::Other);
    }
    let mut fields = Fields::default();
    fields.scan(text, ty, context)?;
    let time = fields.time_of_day()?;
    if ty == Type::Time {
        if !fields.numbers.is_empty() {
            fields.date(context.day_first)?;
        }
        return time.map(Value::Time).ok_or(Fault::Syntax);
    }
    let days = fields.date(context.day_first)?;
    if ty == Type::Date {
        return date_in_range(days).map(Value::Date).map_err(|_| Fault::Range);
    }
    let time = time.unwrap_or(0);
    let value = match (ty, fields.seconds_east) {
        (Type::Timestamp, _) => timestamp_at(days, time).map(Value::Timestamp),
        (_, Some(offset)) => timestamp_at(days, time - offset * SECOND).map(Value::TimestampTz),
        (_, None) => {
            let zone = fields.zone.as_ref().unwrap_or(&context.zone);
            timestamp_at(days, time).and_then(|local| zone.to_utc(local)).map(Value::TimestampTz)
        }
    };
    value.map_err(|_| Fault::Range)
}

fn read_special(text: &str, ty: Type, context: &Context) -> Option<Result<Value>> {
    let is = |word: &str| text.eq_ignore_ascii_case(word);
    let micros = match ty {
        _ if is("now") => context.transaction_micros - UNIX_EPOCH_OFFSET_MICROS,
        Type::Time => return is("allballs").then_some(Ok(Value::Time(0))),
        _ if is("infinity") => i64::MAX,
        _ if is("-infinity") => i64::MIN,
        _ if is("epoch") => -UNIX_EPOCH_OFFSET_MICROS,
        _ => return None,
    };
    let local = if is("now") { context.zone.to_local(micros) } else { Ok(micros) };
    Some(local.map(|local| match ty {
        Type::Date => Value::Date(date_of(local)),
        Type::Time => Value::Time(local.rem_euclid(DAY)),
        Type::Timestamp => Value::Timestamp(local),
        _ => Value::TimestampTz(micros),
    }))
}

fn take<'a>(rest: &mut &'a str, belongs: impl Fn(u8) -> bool) -> &'a str {
    let (taken, left) = rest.split_at(rest.bytes().position(|byte| !belongs(byte)).unwrap_or(rest.len()));
    *rest = left;
    taken
}

fn number(digits: &str) -> Result<i64, Fault> {
    match digits.parse::<u32>() {
        Ok(number) => Ok(number.into()),
        Err(_) if !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit()) => Err(Fault::Range),
        Err(_) => Err(Fault::Syntax),
    }
}

fn set_once<T>(slot: &mut Option<T>, value: T) -> Result<(), Fault> {
    if slot.replace(value).is_some() { Err(Fault::Syntax) } else { Ok(()) }
}

/// Hours, minutes and seconds, with colons or run together.
fn clock_fields(text: &str) -> Result<[i64; 3], Fault> {
    let mut fields = [0; 3];
    if text.contains(':') {
        for (position, field) in text.split(':').enumerate() {
            *fields.get_mut(position).ok_or(Fault::Syntax)? = number(field)?;
        }
    } else {
        let whole = number(text)?;
        fields = match text.len() {
            1 | 2 => [whole, 0, 0],
            3 | 4 => [whole / 100, whole % 100, 0],
            6 => [whole / 10_000, whole / 100 % 100, whole % 100],
            _ => return Err(Fault::Syntax),
        };
    }
    Ok(fields)
}

fn read_time(text: &str) -> Result<i64, Fault> {
    let (clock, fraction) = text.split_at(text.find('.').unwrap_or(text.len()));
    let [mut hours, mut minutes, mut seconds] = clock_fields(clock)?;
    let mut micros = 0;
    if fraction.len() > 1 {
        micros = (fraction.parse::<f64>().map_err(|_| Fault::Syntax)? * 1e6).round_ties_even() as i64;
        if clock.matches(':').count() == 1 {
            (hours, minutes, seconds) = (0, hours, minutes);
        }
    }
    if hours > 24 || minutes > 59 || seconds > 60 {
        return Err(Fault::Range);
    }
    Some(hours * HOUR + minutes * MINUTE + seconds * SECOND + micros)
        .filter(|&time| time <= DAY)
        .ok_or(Fault::Range)
}

fn position_in(names: &[&str], word: &str) -> Option<usize> {
    let begins = |name: &&str| name.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
    names.iter().position(begins).filter(|_| word.len() >= 3)
}

impl<'a> Fields<'a> {
    fn has_date(&self) -> bool {
        self.days.is_some() || self.numbers.len() + usize::from(self.month_name.is_some()) >= 3
    }

    fn scan(&mut self, mut rest: &'a str, ty: Type, context: &Context) -> Result<(), Fault> {
        while let Some(first) = rest.bytes().next() {
            match first {
                b'0'..=b'9' => self.scan_digits(&mut rest, ty)?,
                b'a'..=b'z' | b'A'..=b'Z' => self.scan_word(&mut rest, context)?,
                b'+' | b'-' if self.has_date() || self.time.is_some() => {
                    rest = rest[1..].trim_ascii_start();
                    let [hours, minutes, seconds] =
                        clock_fields(take(&mut rest, |byte| byte.is_ascii_digit() || byte == b':'))?;
                    if hours > 15 || minutes > 59 || seconds > 59 {
                        return Err(Fault::Other(Error::new("22009", "time zone displacement out of range")));
                    }
                    let size = hours * 3600 + minutes * 60 + seconds;
                    set_once(&mut self.seconds_east, if first == b'-' { -size } else { size })?;
                }
                b'-' | b'/' | b'.' if !self.numbers.is_empty() || self.month_name.is_some() => {
                    rest = &rest[1..]
                }
                b' ' | b'\t' | b'\n' | b'\r' | b',' | b'_' | b'(' | b')' => rest = &rest[1..],
                _ => return Err(Fault::Syntax),
            }
        }
        Ok(())
    }

    fn scan_digits(&mut self, rest: &mut &'a str, ty: Type) -> Result<(), Fault> {
        let mut after = *rest;
        let digits = take(&mut after, |byte| byte.is_ascii_digit());
        let run_together = matches!(digits.len(), 4 | 6)
            && (self.has_date() || ty == Type::Time && !after.starts_with(['-', '/']));
        if after.starts_with(':') || run_together {
            return set_once(
                &mut self.time,
                read_time(take(rest, |byte| byte.is_ascii_digit() || byte == b':' || byte == b'.'))?,
            );
        }
        if self.has_date() {
            return Err(Fault::Syntax);
        }
        *rest = after;
        let alone =
            self.numbers.is_empty() && self.month_name.is_none() && !after.starts_with(['-', '/', '.']);
        if alone && matches!(digits.len(), 6 | 8) {
            let (year, month_and_day) = digits.split_at(digits.len() - 4);
            self.numbers.extend([year, &month_and_day[2..]]);
            self.month_name = Some(number(&month_and_day[..2])?);
            self.days = Some(self.civil(Some(0))?.days());
        } else if let (&[year], None, 3) = (&self.numbers[..], self.month_name, digits.len())
            && year.len() == 4
        {
            let (year, day) = (number(year)?, number(digits)?);
            let days = Civil { year, month: 1, day }.days();
            self.days =
                Some(Some(days).filter(|&days| Civil::from_days(days).year == year).ok_or(Fault::Range)?);
        } else {
            self.numbers.push(digits);
        }
        Ok(())
    }

    fn scan_word(&mut self, rest: &mut &'a str, context: &Context) -> Result<(), Fault> {
        let mut after = *rest;
        let word = take(&mut after, |byte| byte.is_ascii_alphabetic());
        let is = |known: &str| word.eq_ignore_ascii_case(known);
        if is("t") && after.starts_with(|next: char| next.is_ascii_digit())
            || is("ad")
            || is("at")
            || is("on")
        {
        } else if is("am") || is("pm") {
            set_once(&mut self.afternoon, is("pm"))?;
        } else if is("bc") {
            self.before_christ = true;
        } else if let Some(month) = position_in(&MONTHS, word) {
            set_once(&mut self.month_name, month as i64 + 1)?;
        } else if let Some(shift) = ["yesterday", "today", "tomorrow"].into_iter().position(is) {
            let now = context.zone.to_local(context.transaction_micros - UNIX_EPOCH_OFFSET_MICROS);
            set_once(&mut self.days, now.map_err(Fault::Other)?.div_euclid(DAY) + shift as i64 - 1)?;
        } else if position_in(&WEEKDAYS, word).is_none() {
            let name = take(rest, |byte| byte.is_ascii_alphanumeric() || b"/_+-:".contains(&byte));
            let zone = Zone::lookup(name)
                .map_err(|error| if name.contains('/') { Fault::Other(error) } else { Fault::Syntax })?;
            return set_once(&mut self.zone, zone);
        }
        *rest = after;
        Ok(())
    }

    fn time_of_day(&self) -> Result<Option<i64>, Fault> {
        match (self.time, self.afternoon) {
            (Some(time), Some(_)) if time >= 13 * HOUR => Err(Fault::Range),
            (Some(time), Some(afternoon)) => Ok(Some(time % (12 * HOUR) + i64::from(afternoon) * 12 * HOUR)),
            (time, _) => Ok(time),
        }
    }

    fn date(&mut self, day_first: bool) -> Result<i64, Fault> {
        if let Some(days) = self.days {
            return if self.before_christ && self.numbers.len() == 2 {
                Ok(self.civil(Some(0))?.days())
            } else {
                Ok(days)
            };
        }
        if let (&[first, second, third], None) = (&self.numbers[..], self.month_name) {
            let (month, others) = if first.len() > 2 || day_first {
                (second, [first, third])
            } else {
                (first, [second, third])
            };
            self.month_name = Some(number(month)?);
            self.numbers = SmallVec::from_slice(&others);
        }
        self.civil(None).map(Civil::days)
    }

    /// With the month known, two numbers are left. The year is the first only if it is too long for a day.
    fn civil(&self, year_position: Option<usize>) -> Result<Civil, Fault> {
        let (&[first, _], Some(month)) = (&self.numbers[..], self.month_name) else {
            return Err(Fault::Syntax);
        };
        let position = year_position.unwrap_or(usize::from(first.len() <= 2));
        let written = self.numbers[position];
        let year = match number(written)? {
            year @ 1.. if self.before_christ => 1 - year,
            year if written.len() <= 2 && !self.before_christ => year + if year < 70 { 2000 } else { 1900 },
            0 => return Err(Fault::Range),
            year => year,
        };
        Some(Civil { year, month, day: number(self.numbers[1 - position])? })
            .filter(|civil| civil.is_valid())
            .ok_or(Fault::Range)
    }
}
