//! The ways in which people write numbers and dates, and what a cell means under each.

use chrono::{Days, Month, NaiveDate};

/// A way to read cells. Those of one family exclude each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Convention {
    DecimalPoint,
    DecimalComma,
    DayFirst,
    MonthFirst,
    YearFirst,
    /// A spreadsheet's count of days. Never assumed.
    Serial,
}

pub(super) const NUMBERS: &[Convention] = &[Convention::DecimalPoint, Convention::DecimalComma];
pub(super) const DATES: &[Convention] =
    &[Convention::DayFirst, Convention::MonthFirst, Convention::YearFirst];

impl Convention {
    /// The cell in SQL's own spelling, if it is a number or a date under this convention.
    pub fn read(self, text: &str) -> Option<String> {
        match self {
            Convention::DecimalPoint => number(text, '.', ','),
            Convention::DecimalComma => number(text, ',', '.'),
            Convention::Serial => serial_date(text).or_else(|| date(text, Convention::YearFirst)),
            _ => date(text, self),
        }
    }

    pub fn flag(self) -> &'static str {
        match self {
            Convention::DecimalPoint => "--decimal point",
            Convention::DecimalComma => "--decimal comma",
            Convention::DayFirst => "--date-order dmy",
            Convention::MonthFirst => "--date-order mdy",
            Convention::YearFirst => "--date-order ymd",
            Convention::Serial => "--date-order serial",
        }
    }
}

pub(super) fn looks_typed(text: &str) -> bool {
    NUMBERS.iter().chain(DATES).any(|convention| convention.read(text).is_some())
}

fn is_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

fn number(text: &str, point: char, grouping: char) -> Option<String> {
    let sign = if text.starts_with(['-', '−']) { "-" } else { "" };
    let unsigned = text.strip_prefix(['-', '−', '+']).unwrap_or(text);
    let (decimal, exponent) = unsigned.split_at(unsigned.find(['e', 'E']).unwrap_or(unsigned.len()));
    let (whole, fraction) = decimal.split_once(point).unwrap_or((decimal, ""));
    if whole.len() + fraction.len() == 0
        || !is_digits(fraction)
        || !(exponent.is_empty() || exponent[1..].parse::<i16>().is_ok())
    {
        return None;
    }
    let mut plain = String::from(sign);
    match whole.chars().find(|character| !character.is_ascii_digit()) {
        None => plain.push_str(whole),
        Some(mark)
            if [grouping, ' ', '\u{a0}', '\u{202f}', '\'', '’'].contains(&mark)
                && !whole.starts_with('0') =>
        {
            for (position, group) in whole.split(mark).enumerate() {
                let fits = group.len() == 3 || position == 0 && (1..3).contains(&group.len());
                plain.push_str(Some(group).filter(|group| fits && is_digits(group))?);
            }
        }
        Some(_) => return None,
    }
    plain.extend([if fraction.is_empty() { "" } else { "." }, fraction, exponent]);
    Some(plain)
}

/// Takes a run of digits or of ASCII letters, and gives it with the separator that follows.
fn take_part<'a>(rest: &mut &'a str, last: bool) -> Option<(&'a str, &'a str)> {
    let numeric = rest.starts_with(|first: char| first.is_ascii_digit());
    let belongs = |next: char| if numeric { next.is_ascii_digit() } else { next.is_ascii_alphabetic() };
    let (part, after) = rest.split_at(rest.find(|next| !belongs(next)).unwrap_or(rest.len()));
    let after =
        ["st", "nd", "rd", "th"].iter().find_map(|ordinal| after.strip_prefix(ordinal)).unwrap_or(after);
    *rest = match last {
        true => after.trim_start_matches(['日', '일']),
        false => after.trim_start_matches(['-', '/', '.', ' ', ',', '年', '月', '년', '월']),
    };
    (!part.is_empty() && part.len() <= 9).then(|| (part, &after[..after.len() - rest.len()]))
}

/// ISO's date, and whatever followed it, which is a time if it is anything.
fn date(text: &str, order: Convention) -> Option<String> {
    let mut rest = text;
    let (first, separator) = take_part(&mut rest, false)?;
    let (second, second_separator) = take_part(&mut rest, false)?;
    let (third, _) = take_part(&mut rest, true)?;
    let numeric = is_digits(first) && is_digits(second);
    if numeric
        && (separator == " " || separator == "," || separator.is_ascii() && separator != second_separator)
    {
        return None;
    }
    let (year, month, day) = match order {
        _ if first.len() == 4 && is_digits(first) => (first, second, third),
        _ if !is_digits(first) => (third, first, second),
        Convention::YearFirst if numeric && separator != "." => (first, second, third),
        _ if !is_digits(second) => (third, second, first),
        // Nobody puts the month first with points, and "1.2.10" is a version.
        _ if separator == "." && third.len() == 2 && first.len() + second.len() < 4 => return None,
        Convention::DayFirst => (third, second, first),
        Convention::MonthFirst if separator != "." => (third, first, second),
        _ => return None,
    };
    let year = match (year.len(), year.parse::<i32>().ok()?) {
        (2, year) => year + if year < 70 { 2000 } else { 1900 },
        (4, year @ 1..) => year,
        _ => return None,
    };
    let named = |name: &str| {
        let name = if name.eq_ignore_ascii_case("sept") { "sep" } else { name };
        name.parse::<Month>().ok().map(|month| month.number_from_month())
    };
    let month =
        if is_digits(month) { month.parse().ok().filter(|_| month.len() <= 2) } else { named(month) }?;
    let date = NaiveDate::from_ymd_opt(year, month, day.parse().ok().filter(|_| day.len() <= 2)?)?;
    match rest.strip_prefix([' ', 'T', ',']).map(str::trim_start) {
        None if rest.is_empty() => Some(date.to_string()),
        Some(time) if time.starts_with(|first: char| first.is_ascii_digit()) && time.contains(':') => {
            Some(format!("{date} {}", time.replace(['\u{a0}', '\u{202f}'], " ")))
        }
        _ => None,
    }
}

/// Days since 1899-12-30, from March 1900 on, where Excel and the calendar agree.
fn serial_date(text: &str) -> Option<String> {
    let days =
        text.replace(',', ".").parse::<f64>().ok().filter(|days| (61.0..2_958_466.0).contains(days))?;
    let start = NaiveDate::from_ymd_opt(1899, 12, 30)?.checked_add_days(Days::new(days as u64))?;
    let seconds = chrono::TimeDelta::seconds((days.fract() * 86_400.0).round() as i64);
    Some(if seconds.is_zero() {
        start.to_string()
    } else {
        (start.and_hms_opt(0, 0, 0)? + seconds).to_string()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cell_has_exactly_the_readings_that_it_can_mean() {
        for (text, readings) in [
            ("1.234", "1.234 1234"),
            ("0,234", "0.234"),
            ("-1.234,50", "-1234.50"),
            ("1\u{a0}234,5", "1234.5"),
            ("1'234.5E-3", "1234.5E-3"),
            ("12,34,5", ""),
            ("01/02/2026", "2026-02-01 2026-01-02"),
            ("13/02/2026", "2026-02-13"),
            ("01.02.2026", "2026-02-01"),
            ("10-11-12", "2012-11-10 2012-10-11 2010-11-12"),
            ("Sept 3rd, 2026", "2026-09-03"),
            ("3 September 2026", "2026-09-03"),
            ("31-Jan-99", "1999-01-31"),
            ("2026年2月1日", "2026-02-01"),
            ("2026-02-30", ""),
            ("1.2.10", ""),
            ("2026-02-01 report", ""),
        ] {
            let mut found: Vec<String> =
                NUMBERS.iter().chain(DATES).filter_map(|way| way.read(text)).collect();
            found.dedup();
            assert_eq!(found.join(" "), readings, "{text}");
        }
    }
}
