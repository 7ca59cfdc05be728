//! Reads and writes points in time, which are microseconds since the Unix epoch.

use chrono::{DateTime, Local, LocalResult, NaiveDateTime, SecondsFormat, TimeZone, Utc};

fn instant(micros: i64) -> DateTime<Utc> {
    DateTime::from_timestamp_micros(micros).unwrap_or_default()
}

/// `2026-03-02 14:07:11.250000 UTC`: exact, so that it can be given back as a target.
pub fn utc(micros: i64) -> String {
    instant(micros).format("%Y-%m-%d %H:%M:%S%.6f UTC").to_string()
}

/// `2026-03-02 14:07:11 UTC`
pub fn utc_seconds(micros: i64) -> String {
    instant(micros).format("%Y-%m-%d %H:%M:%S UTC").to_string()
}

/// `2026-03-02T14:07:11.250000Z`
pub fn rfc3339(micros: i64) -> String {
    instant(micros).to_rfc3339_opts(SecondsFormat::Micros, true)
}

/// `2026-03-02T15:07:11.250000+01:00`, in this process's time zone.
pub fn local(micros: i64) -> String {
    instant(micros).with_timezone(&Local).to_rfc3339_opts(SecondsFormat::Micros, false)
}

/// `20260302-140711`, for names.
pub(crate) fn compact(micros: i64) -> String {
    instant(micros).format("%Y%m%d-%H%M%S").to_string()
}

/// Reads `2026-03-02 14:07[:11[.25]]` with `Z`, `UTC`, an offset, or nothing for local time.
pub fn parse(text: &str) -> Result<i64, String> {
    let mut plain = text.trim().to_ascii_uppercase().replace(',', ".");
    if plain.get(10..11) == Some("T") {
        plain.replace_range(10..11, " ");
    }
    if let Some(bare) = ["UTC", "GMT"].iter().find_map(|zone| plain.strip_suffix(zone)) {
        plain = format!("{}Z", bare.trim_end());
    }
    if plain.len() == "2026-03-02".len() {
        plain += " 00:00";
    }
    // A year of two digits would be read as the first century.
    let has_century = plain.find('-') == Some(4);
    for form in ["%Y-%m-%d %H:%M:%S%.f", "%Y-%m-%d %H:%M"].into_iter().filter(|_| has_century) {
        if let Ok(time) = DateTime::parse_from_str(&plain, &format!("{form} %#z")) {
            return Ok(time.timestamp_micros());
        }
        if let Ok(time) = NaiveDateTime::parse_from_str(&plain, form) {
            return match Local.from_local_datetime(&time) {
                LocalResult::Single(time) => Ok(time.timestamp_micros()),
                LocalResult::Ambiguous(one, other) => Err(format!(
                    "that local time occurs twice, as the clocks go back; add the offset {} or {}",
                    one.offset(),
                    other.offset()
                )),
                LocalResult::None => Err("that local time is skipped, as the clocks go forward".to_owned()),
            };
        }
    }
    Err("write it as 2026-03-02 14:07:11, followed by UTC, an offset such as +01:00, or nothing for local time"
        .to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    const MOMENT: i64 = 1_772_460_431_250_000;

    #[test]
    fn every_spelling_of_a_moment_reads_the_same() {
        let typed = [
            "2026-03-02T14:07:11.25Z",
            "2026-03-02 14:07:11.25+00",
            "2026-03-02T19:37:11.250000+05:30",
            " 2026-03-02 06:07:11,25 -0800 ",
            "2026-03-02 14:07:11.25 utc",
        ];
        for text in typed.map(str::to_owned).into_iter().chain([utc(MOMENT), rfc3339(MOMENT), local(MOMENT)])
        {
            assert_eq!(parse(&text), Ok(MOMENT), "{text}");
        }
        assert_eq!(parse("2026-03-02 14:07Z"), Ok(MOMENT - 11_250_000));
    }

    #[test]
    fn a_time_that_could_mean_two_things_is_refused() {
        for text in
            ["03/02/2026 14:07", "26-03-02 14:07", "2026-03-02 14:07 CST", "14:07", "", "2026-02-30", "ééééé"]
        {
            assert!(parse(text).is_err(), "{text}");
        }
    }
}
