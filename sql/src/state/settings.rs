//! A session's settings: which there are, what each accepts, and how they follow its transactions.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use keel_storage::Isolation;

use crate::error::{Error, Result};
use crate::syntax::split_names;
use crate::value::Zone;

pub(crate) const SERVER_VERSION: &str = concat!("15.0 (Keel ", env!("CARGO_PKG_VERSION"), ")");
/// How many settings with a dot in their name an application may make up.
const MAX_CUSTOM: usize = 1000;

#[derive(Clone, Copy)]
enum Accepts {
    Nothing,
    /// PostgreSQL has other values too, but Keel only these.
    Only(&'static [&'static str]),
    OneOf(&'static [&'static str]),
    Boolean,
    Milliseconds,
    Kilobytes,
    /// Has its own rule in `Values::normalize`.
    Special,
}

pub(crate) struct Definition {
    pub name: &'static str,
    default: &'static str,
    accepts: Accepts,
    pub description: &'static str,
}

const fn define(
    name: &'static str,
    default: &'static str,
    accepts: Accepts,
    description: &'static str,
) -> Definition {
    Definition { name, default, accepts, description }
}

const LEVELS: &[&str] = &["read committed", "read uncommitted", "repeatable read", "serializable"];
const SEVERITIES: &[&str] =
    &["debug5", "debug4", "debug3", "debug2", "debug1", "log", "notice", "warning", "error"];
const NO_EFFECT: &str = "Accepted for PostgreSQL's clients and dumps. There is nothing for it to change.";

/// The first `REPORTED` are sent to the client whenever they change.
const REPORTED: usize = 13;
#[rustfmt::skip]
pub(crate) const DEFINITIONS: &[Definition] = &[
    define("application_name", "", Accepts::Special, "Names this connection in the views and the log."),
    define("client_encoding", "UTF8", Accepts::Special, "The client's character encoding."),
    define("DateStyle", "ISO, MDY", Accepts::Special, "The order of day and month in input. Output is ISO."),
    define("default_transaction_read_only", "off", Accepts::Boolean, "Whether new transactions are read-only."),
    define("in_hot_standby", "off", Accepts::Nothing, "A standby takes no queries."),
    define("integer_datetimes", "on", Accepts::Nothing, "Times are whole microseconds."),
    define("IntervalStyle", "postgres", Accepts::Only(&["postgres", "iso_8601"]), "How intervals are written."),
    define("is_superuser", "off", Accepts::Nothing, "Whether the user is an administrator."),
    define("server_encoding", "UTF8", Accepts::Nothing, "The encoding of stored text."),
    define("server_version", SERVER_VERSION, Accepts::Nothing, "The PostgreSQL version whose dialect is spoken."),
    define("session_authorization", "", Accepts::Nothing, "The user's name."),
    define("standard_conforming_strings", "on", Accepts::Only(&["on"]), "A backslash in '...' is a backslash."),
    define("TimeZone", "UTC", Accepts::Special, "The zone for reading and writing timestamptz."),
    define("bytea_output", "hex", Accepts::Only(&["hex"]), "How bytea is written."),
    define("check_function_bodies", "on", Accepts::Boolean, NO_EFFECT),
    define("client_min_messages", "notice", Accepts::OneOf(SEVERITIES), "The least severe message that is sent."),
    define("concurrency", "locking", Accepts::OneOf(&["locking", "optimistic"]), "How serializable transactions are kept serializable."),
    define("default_table_access_method", "heap", Accepts::Only(&["heap"]), NO_EFFECT),
    define("default_tablespace", "", Accepts::Only(&["", "pg_default"]), NO_EFFECT),
    define("default_transaction_deferrable", "off", Accepts::Boolean, NO_EFFECT),
    define("default_transaction_isolation", "read committed", Accepts::OneOf(LEVELS), "The level of new transactions."),
    define("default_with_oids", "off", Accepts::Only(&["off", "false"]), NO_EFFECT),
    define("defer_foreign_keys", "off", Accepts::Boolean, "Check foreign keys at COMMIT, and run none of their actions."),
    define("escape_string_warning", "on", Accepts::Boolean, NO_EFFECT),
    define("extra_float_digits", "1", Accepts::Only(&["1", "2", "3"]), "Floats are written so that they read back exactly."),
    define("idle_in_transaction_session_timeout", "0", Accepts::Milliseconds, "Ends a connection that idles in a transaction."),
    define("jit", "off", Accepts::Boolean, NO_EFFECT),
    define("lc_collate", "C", Accepts::Nothing, "Text sorts by code point."),
    define("lc_ctype", "C.UTF-8", Accepts::Nothing, "Case follows Unicode."),
    define("lock_timeout", "0", Accepts::Milliseconds, "The longest wait for one lock."),
    define("maintenance_work_mem", "64MB", Accepts::Kilobytes, "Memory for building an index before it spills."),
    define("max_identifier_length", "63", Accepts::Nothing, "Longer names are cut."),
    define("max_index_keys", "32", Accepts::Nothing, "The most columns of an index."),
    define("row_security", "on", Accepts::Boolean, NO_EFFECT),
    define("search_path", "\"$user\", public", Accepts::Special, "The schemas in which names are looked up."),
    define("server_version_num", "150000", Accepts::Nothing, "server_version as a number."),
    define("statement_timeout", "0", Accepts::Milliseconds, "The longest that a statement may run."),
    define("synchronous_commit", "on", Accepts::Only(&["on"]), "Every commit is durable before it is acknowledged."),
    define("transaction_timeout", "0", Accepts::Only(&["0"]), NO_EFFECT),
    define("work_mem", "16MB", Accepts::Kilobytes, "Memory for each sort or hash before it spills."),
    define("xmloption", "content", Accepts::OneOf(&["content", "document"]), NO_EFFECT),
];

const TIME_UNITS: [(&str, f64); 6] =
    [("d", 864e5), ("h", 36e5), ("min", 6e4), ("s", 1e3), ("ms", 1.0), ("us", 1e-3)];
const SIZE_UNITS: [(&str, f64); 3] = [("GB", 1_048_576.0), ("MB", 1024.0), ("kB", 1.0)];

/// In the unit whose factor is 1.
fn quantity(text: &str, units: &[(&str, f64)]) -> Option<u64> {
    let text = text.trim();
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let factor = if unit.is_empty() { 1.0 } else { units.iter().find(|(name, _)| *name == unit)?.1 };
    let amount = (number.trim().parse::<f64>().ok()? * factor).round();
    (0.0..=f64::from(i32::MAX)).contains(&amount).then_some(amount as u64)
}

fn in_largest_unit(amount: u64, units: &[(&str, f64)]) -> String {
    let unit = units.iter().find(|(_, factor)| amount > 0 && amount.is_multiple_of(*factor as u64));
    unit.map_or_else(|| amount.to_string(), |(name, factor)| format!("{}{name}", amount / *factor as u64))
}

pub(crate) fn parse_boolean(text: &str) -> Option<bool> {
    match text.to_ascii_lowercase().as_str() {
        "on" | "true" | "yes" | "1" | "t" | "y" => Some(true),
        "off" | "false" | "no" | "0" | "f" | "n" => Some(false),
        _ => None,
    }
}

pub(crate) fn on_off(value: bool) -> &'static str {
    if value { "on" } else { "off" }
}

pub(crate) fn parse_isolation(text: &str) -> Option<Isolation> {
    let levels = [
        Isolation::ReadCommitted,
        Isolation::ReadCommitted,
        Isolation::RepeatableRead,
        Isolation::Serializable,
    ];
    LEVELS.iter().position(|level| level.eq_ignore_ascii_case(text)).map(|position| levels[position])
}

pub(crate) fn isolation_name(isolation: Isolation) -> &'static str {
    match isolation {
        Isolation::ReadCommitted => "read committed",
        Isolation::RepeatableRead => "repeatable read",
        Isolation::Serializable | Isolation::Optimistic => "serializable",
    }
}

pub(crate) fn invalid_value(name: &str, value: &str) -> Error {
    Error::invalid_parameter(format!("invalid value for parameter \"{name}\": \"{value}\""))
}

pub(crate) fn unrecognized(name: &str) -> Error {
    const FAMILIES: &[&str] =
        &["autovacuum", "cpu_", "deadlock_", "enable_", "lc_", "log_", "max_", "role", "session_", "wal_"];
    if FAMILIES.iter().any(|family| name.starts_with(family)) || name.ends_with("_cost") {
        return Error::unsupported(format!("the setting {name}"));
    }
    Error::new("42704", format!("unrecognized configuration parameter \"{name}\""))
}

pub(crate) fn position(name: &str) -> Option<usize> {
    DEFINITIONS.iter().position(|definition| definition.name.eq_ignore_ascii_case(name))
}

/// The value of every setting, with those that statements consult already parsed.
#[derive(Clone, Default)]
pub(crate) struct Values {
    texts: Vec<String>,
    custom: BTreeMap<String, String>,
    pub zone: Zone,
    pub day_first: bool,
    pub iso_intervals: bool,
    pub search_path: Vec<String>,
    pub isolation: Isolation,
    pub read_only: bool,
    pub optimistic: bool,
    pub defer_foreign_keys: bool,
    pub statement_timeout: Option<Duration>,
    pub lock_timeout: Option<Duration>,
    pub idle_timeout: Option<Duration>,
    pub work_bytes: usize,
    pub maintenance_bytes: usize,
}

impl Values {
    pub fn new(user: &str, is_administrator: bool) -> Values {
        let mut values = Values {
            texts: vec![String::new(); DEFINITIONS.len()],
            zone: Zone::system(),
            ..Values::default()
        };
        for (position, definition) in DEFINITIONS.iter().enumerate() {
            let text = match definition.name {
                "session_authorization" => user,
                "is_superuser" => on_off(is_administrator),
                "TimeZone" => values.zone.name(),
                _ => definition.default,
            };
            values.store(position, text.to_owned());
        }
        values
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        let text = position(name).map(|position| &self.texts[position]);
        text.or_else(|| self.custom.get(&name.to_ascii_lowercase())).map(String::as_str)
    }

    pub fn reported(&self) -> impl Iterator<Item = (&'static str, &str)> {
        DEFINITIONS[..REPORTED]
            .iter()
            .zip(&self.texts)
            .map(|(definition, text)| (definition.name, text.as_str()))
    }

    pub fn set(&mut self, name: &str, value: &str) -> Result<()> {
        match position(name) {
            Some(position) => {
                let text = self.normalize(&DEFINITIONS[position], value)?;
                self.store(position, text);
            }
            None if !name.contains('.') => return Err(unrecognized(name)),
            None if self.custom.len() >= MAX_CUSTOM && self.get(name).is_none() => {
                return Err(Error::new(
                    "54000",
                    format!("a session can have {MAX_CUSTOM} settings of its own"),
                ));
            }
            None => _ = self.custom.insert(name.to_ascii_lowercase(), value.to_owned()),
        }
        Ok(())
    }

    fn normalize(&mut self, Definition { name, accepts, .. }: &Definition, value: &str) -> Result<String> {
        let invalid = || invalid_value(name, value);
        let unsupported = || Error::unsupported(format!("{name} = '{value}'"));
        let among = |choices: &[&str]| {
            choices.iter().find(|choice| choice.eq_ignore_ascii_case(value)).map(|choice| choice.to_string())
        };
        match (accepts, *name) {
            (Accepts::Nothing, _) => {
                Err(Error::new("55P02", format!("parameter \"{name}\" cannot be changed")))
            }
            (Accepts::Only(["on"]), _) if parse_boolean(value) == Some(true) => Ok("on".to_owned()),
            (Accepts::Only(choices), _) => among(choices).ok_or_else(unsupported),
            (Accepts::OneOf(choices), _) => among(choices)
                .ok_or_else(|| invalid().with_hint(format!("Available values: {}.", choices.join(", ")))),
            (Accepts::Boolean, _) => {
                parse_boolean(value).map(|value| on_off(value).to_owned()).ok_or_else(invalid)
            }
            (Accepts::Milliseconds, _) => {
                Ok(in_largest_unit(quantity(value, &TIME_UNITS).ok_or_else(invalid)?, &TIME_UNITS))
            }
            (Accepts::Kilobytes, _) => {
                let amount = quantity(value, &SIZE_UNITS).filter(|kilobytes| *kilobytes > 0);
                Ok(in_largest_unit(amount.ok_or_else(invalid)?, &SIZE_UNITS))
            }
            (_, "client_encoding") => match value.to_ascii_uppercase().replace(['-', '_', '\''], "").as_str()
            {
                "UTF8" | "UNICODE" => Ok("UTF8".to_owned()),
                "SQLASCII" => Ok("SQL_ASCII".to_owned()),
                _ => Err(unsupported().with_hint("Use UTF8. keel import converts files in other encodings.")),
            },
            (_, "DateStyle") => {
                let mut order = if self.day_first { "DMY" } else { "MDY" };
                for word in split_names(value, ',').ok_or_else(invalid)? {
                    match word.to_ascii_lowercase().as_str() {
                        "iso" => {}
                        "mdy" | "us" | "noneuropean" => order = "MDY",
                        "dmy" | "euro" | "european" => order = "DMY",
                        "sql" | "postgres" | "german" | "ymd" => return Err(unsupported()),
                        _ => return Err(invalid()),
                    }
                }
                Ok(format!("ISO, {order}"))
            }
            (_, "TimeZone") => {
                self.zone = Zone::named(value)?;
                Ok(self.zone.name().to_owned())
            }
            (_, "search_path") => split_names(value, ',').map(|_| value.to_owned()).ok_or_else(invalid),
            _ => {
                let printable =
                    value.chars().map(|character| if character.is_control() { '?' } else { character });
                let mut name = printable.take(crate::syntax::MAX_NAME_BYTES).collect();
                crate::syntax::truncate_name(&mut name, crate::syntax::MAX_NAME_BYTES);
                Ok(name)
            }
        }
    }

    fn store(&mut self, position: usize, text: String) {
        let timeout = || quantity(&text, &TIME_UNITS).filter(|amount| *amount > 0).map(Duration::from_millis);
        let bytes = || quantity(&text, &SIZE_UNITS).unwrap_or(0) as usize * 1024;
        match DEFINITIONS[position].name {
            "DateStyle" => self.day_first = text.ends_with("DMY"),
            "IntervalStyle" => self.iso_intervals = text == "iso_8601",
            "search_path" => self.search_path = split_names(&text, ',').unwrap_or_default(),
            "default_transaction_isolation" => self.isolation = parse_isolation(&text).unwrap_or_default(),
            "default_transaction_read_only" => self.read_only = text == "on",
            "concurrency" => self.optimistic = text == "optimistic",
            "defer_foreign_keys" => self.defer_foreign_keys = text == "on",
            "statement_timeout" => self.statement_timeout = timeout(),
            "lock_timeout" => self.lock_timeout = timeout(),
            "idle_in_transaction_session_timeout" => self.idle_timeout = timeout(),
            "work_mem" => self.work_bytes = bytes(),
            "maintenance_work_mem" => self.maintenance_bytes = bytes(),
            _ => {}
        }
        self.texts[position] = text;
    }

    /// The storage engine's level for a level of SQL.
    pub fn engine_level(&self, isolation: Isolation) -> Isolation {
        match isolation {
            Isolation::Serializable | Isolation::Optimistic if self.optimistic => Isolation::Optimistic,
            Isolation::Optimistic => Isolation::Serializable,
            other => other,
        }
    }
}

/// Cheap to clone, which is how a transaction or savepoint remembers them.
#[derive(Clone)]
pub(crate) struct Settings {
    pub current: Arc<Values>,
    /// `current` without the effects of SET LOCAL: what a commit leaves.
    pub lasting: Arc<Values>,
}

impl Settings {
    pub fn new(values: Arc<Values>) -> Settings {
        Settings { current: values.clone(), lasting: values }
    }

    pub fn is_same(&self, other: &Settings) -> bool {
        Arc::ptr_eq(&self.current, &other.current) && Arc::ptr_eq(&self.lasting, &other.lasting)
    }

    pub fn set(&mut self, name: &str, value: &str, local: bool) -> Result<()> {
        Arc::make_mut(&mut self.current).set(name, value)?;
        if !local {
            Arc::make_mut(&mut self.lasting).set(name, value)?;
        }
        Ok(())
    }
}
