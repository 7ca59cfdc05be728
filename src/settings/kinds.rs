//! The kinds of value that a setting can have, and how each is written.

use std::time::Duration;

pub trait Kind {
    type Value;
    fn parse(text: &str) -> Result<Self::Value, String>;
}

/// Bytes, from `LEAST` up: `64MB`.
pub struct Size<const LEAST: u64 = 0>;
/// A length of time, where `0` turns the feature off: `30s`. A bare number is milliseconds.
pub struct Time;
/// A length of time that cannot be zero.
pub struct Period;
pub struct Count<const LEAST: u64, const MOST: u64>;
pub struct Switch;
/// Free text. Empty means not set.
pub struct Text;
/// Items parted by commas, or a list in `keel.toml`.
pub struct List;

fn scaled(text: &str, units: &[(&str, u64)]) -> Option<u64> {
    let text = text.trim();
    let (number, unit) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len()));
    let (_, factor) = units.iter().find(|(name, _)| name.eq_ignore_ascii_case(unit.trim()))?;
    let value = number.parse::<f64>().ok()? * *factor as f64;
    (value < (1u64 << 53) as f64).then_some(value.ceil() as u64)
}

pub fn parse_size(text: &str) -> Result<u64, String> {
    const K: u64 = 1024;
    let number = text.trim().trim_end_matches(['b', 'B']).trim_end_matches('i');
    scaled(number, &[("", 1), ("k", K), ("m", K * K), ("g", K * K * K), ("t", K * K * K * K)])
        .ok_or_else(|| "expected a size such as 512kB, 64MB or 2GB".to_owned())
}

pub fn parse_time(text: &str) -> Result<Duration, String> {
    let units = [
        ("", 1),
        ("ms", 1),
        ("s", 1000),
        ("m", 60_000),
        ("min", 60_000),
        ("h", 3_600_000),
        ("d", 86_400_000),
    ];
    let milliseconds = if text.trim() == "off" { Some(0) } else { scaled(text, &units) };
    milliseconds
        .filter(|milliseconds| *milliseconds <= 3660 * 86_400_000)
        .map(Duration::from_millis)
        .ok_or_else(|| "expected a time such as 500ms, 30s, 5min, 2h or 7d, up to ten years".to_owned())
}

impl<const LEAST: u64> Kind for Size<LEAST> {
    type Value = u64;
    fn parse(text: &str) -> Result<u64, String> {
        let bytes = parse_size(text)?;
        if bytes < LEAST { Err(format!("the least is {}", crate::output::size(LEAST))) } else { Ok(bytes) }
    }
}

impl Kind for Time {
    type Value = Option<Duration>;
    fn parse(text: &str) -> Result<Option<Duration>, String> {
        Ok(Some(parse_time(text)?).filter(|time| !time.is_zero()))
    }
}

impl Kind for Period {
    type Value = Duration;
    fn parse(text: &str) -> Result<Duration, String> {
        Time::parse(text)?.ok_or_else(|| "it must be more than zero".to_owned())
    }
}

impl<const LEAST: u64, const MOST: u64> Kind for Count<LEAST, MOST> {
    type Value = usize;
    fn parse(text: &str) -> Result<usize, String> {
        let count = text.trim().parse().ok().filter(|count| (LEAST..=MOST).contains(&(*count as u64)));
        count.ok_or_else(|| format!("expected a whole number from {LEAST} to {MOST}"))
    }
}

impl Kind for Switch {
    type Value = bool;
    fn parse(text: &str) -> Result<bool, String> {
        match text.trim().to_ascii_lowercase().as_str() {
            "on" | "true" | "yes" | "1" => Ok(true),
            "off" | "false" | "no" | "0" => Ok(false),
            _ => Err("expected on or off".to_owned()),
        }
    }
}

impl Kind for Text {
    type Value = Option<String>;
    fn parse(text: &str) -> Result<Option<String>, String> {
        Ok(Some(text.to_owned()).filter(|text| !text.is_empty()))
    }
}

impl Kind for List {
    type Value = Vec<String>;
    fn parse(text: &str) -> Result<Vec<String>, String> {
        Ok(text.split(',').map(str::trim).filter(|item| !item.is_empty()).map(str::to_owned).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_and_times_are_read_in_their_usual_spellings() {
        for (text, bytes) in [("2MB", 2 << 20), ("1.5 gb", 3 << 29), ("8KiB", 8192), ("100", 100)] {
            assert_eq!(parse_size(text), Ok(bytes), "{text}");
        }
        for (text, milliseconds) in [("1s", 1000), ("5min", 300_000), ("250", 250), ("0.5 h", 1_800_000)] {
            assert_eq!(parse_time(text), Ok(Duration::from_millis(milliseconds)), "{text}");
        }
        for text in ["", "-1", "MB", "1e9", "1.2.3", "99999999999999999999TB", "5 apples"] {
            assert!(parse_size(text).is_err() && parse_time(text).is_err(), "{text}");
        }
    }
}
