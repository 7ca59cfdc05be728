//! Time zones, read from the system's tz database so that they stay as current as the machine.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::Mutex;

use super::{DAY, SECOND, UNIX_EPOCH_OFFSET_MICROS, in_range, is_finite};
use crate::error::{Error, Result};

const DATABASE: &str = "/usr/share/zoneinfo";

/// Abbreviations stand for a fixed offset, here in minutes east. The meanings are PostgreSQL's.
#[rustfmt::skip]
const ABBREVIATIONS: &[(&str, i64)] = &[
    ("UTC", 0), ("UT", 0), ("UCT", 0), ("GMT", 0), ("Z", 0), ("ZULU", 0), ("WET", 0), ("BST", 60), ("CET", 60),
    ("MET", 60), ("MEZ", 60), ("WAT", 60), ("CEST", 120), ("MEST", 120), ("MESZ", 120), ("EET", 120), ("IST", 120),
    ("SAST", 120), ("EEST", 180), ("EAT", 180), ("MSK", 180), ("PKT", 300), ("ICT", 420), ("HKT", 480), ("SGT", 480),
    ("AWST", 480), ("JST", 540), ("KST", 540), ("ACST", 570), ("AEST", 600), ("ACDT", 630), ("AEDT", 660),
    ("NZST", 720), ("NZDT", 780), ("NDT", -150), ("ADT", -180), ("BRT", -180), ("NST", -210), ("AST", -240),
    ("EDT", -240), ("EST", -300), ("CDT", -300), ("CST", -360), ("MDT", -360), ("MST", -420), ("PDT", -420),
    ("PST", -480), ("AKDT", -480), ("AKST", -540), ("HST", -600),
];

/// Zones that were read, by lower-case name. The database's size bounds it.
static LOADED: Mutex<BTreeMap<String, Zone>> = Mutex::new(BTreeMap::new());

/// Cheap to clone. `Default` is UTC.
#[derive(Clone, Debug, Default)]
pub struct Zone(Option<Arc<(String, Rules)>>);

#[derive(Debug)]
enum Rules {
    /// Seconds east of Greenwich, and the abbreviation.
    Fixed(i64, String),
    Changing(tz::TimeZone),
}

impl Zone {
    /// For `SET TIME ZONE`: a name in any case, an abbreviation, hours east ("5.5"), or a POSIX offset,
    /// which counts west ("UTC+3").
    pub fn named(name: &str) -> Result<Zone> {
        if let Some(hours) = name.parse::<f64>().ok().filter(|hours| hours.abs() < 24.0) {
            return Ok(Zone::fixed((hours * 3600.0).round() as i64));
        }
        Zone::from_database(name).or_else(|| Zone::within_value(name)).ok_or_else(|| {
            Error::invalid_parameter(format!("invalid value for parameter \"TimeZone\": \"{name}\""))
        })
    }

    /// For `AT TIME ZONE` and timestamps, where an abbreviation wins over a zone of the same name.
    pub(crate) fn lookup(name: &str) -> Result<Zone> {
        Zone::within_value(name)
            .ok_or_else(|| Error::invalid_parameter(format!("time zone \"{name}\" not recognized")))
    }

    fn within_value(name: &str) -> Option<Zone> {
        match ABBREVIATIONS.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)) {
            Some(&(known, minutes)) => {
                Some(Zone::new(known.to_owned(), Rules::Fixed(minutes * 60, known.to_owned())))
            }
            None => Zone::from_posix(name).or_else(|| Zone::from_database(name)),
        }
    }

    /// From `TZ` or `/etc/localtime`, else UTC.
    pub fn system() -> Zone {
        let linked =
            || Some(fs::read_link("/etc/localtime").ok()?.to_str()?.split_once("zoneinfo/")?.1.to_owned());
        let name = std::env::var("TZ").ok().or_else(linked);
        name.and_then(|name| Zone::named(name.trim_start_matches(':')).ok()).unwrap_or_default()
    }

    pub fn name(&self) -> &str {
        self.0.as_ref().map_or("UTC", |zone| &zone.0)
    }

    fn new(name: String, rules: Rules) -> Zone {
        Zone(Some(Arc::new((name, rules))))
    }

    pub(crate) fn fixed(seconds_east: i64) -> Zone {
        let minutes = seconds_east.abs() / 60;
        let mut size = format!("{:02}", minutes / 60);
        if minutes % 60 != 0 {
            size += &format!(":{:02}", minutes % 60);
        }
        let (sign, posix_sign) = if seconds_east < 0 { ('-', '+') } else { ('+', '-') };
        Zone::new(
            format!("<{sign}{size}>{posix_sign}{size}"),
            Rules::Fixed(seconds_east, format!("{sign}{size}")),
        )
    }

    fn from_posix(name: &str) -> Option<Zone> {
        let (label, offset) = match name.strip_prefix('<') {
            Some(rest) => rest.split_once('>')?,
            None => name.split_at(name.find(|character: char| !character.is_ascii_alphabetic())?),
        };
        let mut fields = offset.strip_prefix(['+', '-']).unwrap_or(offset).split(':');
        let mut seconds = 0;
        for ((unit, limit), field) in [(3600, 24), (60, 60), (1, 60)].into_iter().zip(&mut fields) {
            seconds += unit * i64::from(field.parse::<u8>().ok().filter(|&count| count < limit)?);
        }
        let seconds_east = if offset.starts_with('-') { seconds } else { -seconds };
        fields
            .next()
            .is_none()
            .then(|| Zone::new(name.to_uppercase(), Rules::Fixed(seconds_east, label.to_uppercase())))
    }

    /// Each part of the name is matched against a directory's entries, so no name leads out of the database.
    fn from_database(name: &str) -> Option<Zone> {
        let key = name.to_ascii_lowercase();
        if key == "utc" {
            return Some(Zone::default());
        }
        if let Some(zone) = LOADED.lock().get(&key) {
            return Some(zone.clone());
        }
        let mut path = PathBuf::from(DATABASE);
        for part in name.split('/') {
            path = fs::read_dir(&path)
                .ok()?
                .flatten()
                .find(|entry| entry.file_name().eq_ignore_ascii_case(part))?
                .path();
        }
        let rules = tz::TimeZone::from_tz_data(&fs::read(&path).ok()?).ok()?;
        let zone = Zone::new(path.strip_prefix(DATABASE).ok()?.to_str()?.to_owned(), Rules::Changing(rules));
        LOADED.lock().insert(key, zone.clone());
        Some(zone)
    }

    /// Seconds east of Greenwich at an instant, and what that time is called.
    pub(crate) fn time_at(&self, utc: i64) -> (i64, &str) {
        match self.0.as_deref() {
            None => (0, "UTC"),
            Some((_, Rules::Fixed(offset, abbreviation))) => (*offset, abbreviation),
            Some((_, Rules::Changing(rules))) => {
                let unix_seconds = utc.div_euclid(SECOND) + UNIX_EPOCH_OFFSET_MICROS / SECOND;
                let rules = rules.as_ref();
                // A file without a rule for the future keeps its last offset.
                let last = || {
                    &rules.local_time_types()
                        [rules.transitions().last().map_or(0, |last| last.local_time_type_index())]
                };
                let time = rules.find_local_time_type(unix_seconds).unwrap_or_else(|_| last());
                (i64::from(time.ut_offset()), time.time_zone_designation())
            }
        }
    }

    pub(crate) fn offset_at(&self, utc: i64) -> i64 {
        self.time_at(utc).0
    }

    pub(crate) fn to_local(&self, utc: i64) -> Result<i64> {
        if is_finite(utc) {
            in_range(i128::from(utc) + i128::from(self.offset_at(utc) * SECOND))
        } else {
            Ok(utc)
        }
    }

    /// A time that occurs twice is the later one. A time that is skipped takes the offset before the jump.
    pub(crate) fn to_utc(&self, local: i64) -> Result<i64> {
        if !is_finite(local) {
            return Ok(local);
        }
        let after = self.offset_at(local.saturating_add(DAY));
        let fits = self.offset_at(local.saturating_sub(after * SECOND)) == after;
        let offset = if fits { after } else { self.offset_at(local.saturating_sub(DAY)) };
        in_range(i128::from(local) - i128::from(offset * SECOND))
    }
}
