//! What the console knows about the database: the latest rows of each view, and what follows from them.

pub mod activity;
pub mod log;
pub mod pulse;
pub mod recording;
pub mod view;

use std::collections::BTreeMap;
use std::sync::LazyLock;

use chrono::{DateTime, FixedOffset, Local, Utc};

use self::activity::Activity;
use self::log::Record;
use self::pulse::Pulse;
use self::view::{Dialect, View};
use crate::Audit;
use crate::client::{Row, Rows};

pub type Time = DateTime<Utc>;

/// Each view's rows, or why they could not be read.
pub type Readings = Vec<(View, Result<Rows, String>)>;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Link {
    #[default]
    Connecting,
    Recovering {
        phase: String,
        done: i64,
        total: i64,
    },
    Up,
    /// A standby answers nothing but how far behind it is.
    Standby {
        lag_bytes: Option<i64>,
    },
    Down(String),
    /// A recording stands in for the server.
    Replay,
}

#[derive(Default)]
pub struct World {
    /// The database's name for people.
    pub name: String,
    /// Its directory as commands take it, unless it is reached by URL.
    pub directory: Option<String>,
    pub link: Link,
    pub dialect: Dialect,
    pub read_only: bool,
    /// Present in the demo.
    pub audit: Option<Audit>,
    /// The zone that times are shown in, if not the machine's.
    pub zone: Option<FixedOffset>,
    pub activity: Activity,
    pub log: Vec<Record>,
    pub pulse: Pulse,
    views: BTreeMap<View, Result<Rows, String>>,
}

impl World {
    pub fn new(name: String, directory: Option<String>, read_only: bool) -> World {
        World { name, directory, read_only, ..World::default() }
    }

    pub fn absorb(&mut self, readings: Readings) {
        let read = |wanted| readings.iter().any(|(view, _)| *view == wanted);
        let (activity, log, stats) = (read(View::Transactions), read(View::Log), read(View::Stats));
        self.views.extend(readings);
        if activity {
            self.activity = Activity::new(
                self.rows(View::Transactions),
                self.rows(View::LockWaits),
                self.rows(View::Deadlocks),
            );
        }
        if log {
            self.log = log::records(self.rows(View::Log));
        }
        if stats && let Some(Ok(rows)) = self.views.get(&View::Stats) {
            self.pulse.record(self.now(), rows);
        }
    }

    pub fn rows(&self, view: View) -> &Rows {
        static NONE: LazyLock<Rows> = LazyLock::new(Rows::default);
        self.views.get(&view).and_then(|reading| reading.as_ref().ok()).unwrap_or(&NONE)
    }

    /// Why there is nothing to show of `view`, if that is so.
    pub fn absence(&self, view: View) -> Option<String> {
        match self.views.get(&view) {
            Some(Ok(_)) => None,
            Some(Err(reason)) => Some(reason.clone()),
            None if self.link == Link::Replay => Some("The flight recorder does not keep this.".to_owned()),
            None if matches!(self.link, Link::Down(_)) => Some("The server is not there to ask.".to_owned()),
            None => Some("Reading…".to_owned()),
        }
    }

    pub fn status(&self) -> Row<'_> {
        self.rows(View::Status).first()
    }

    /// A log position in `sys.status`.
    pub fn position(&self, column: &str) -> Option<i64> {
        log::lsn(self.status(), column)
    }

    /// The server's clock at the last reading. Ages are measured by it, never by this machine's.
    pub fn now(&self) -> Option<Time> {
        time(self.status(), "now")
    }

    pub fn milliseconds_since(&self, then: Time) -> Option<i64> {
        Some((self.now()? - then).num_milliseconds())
    }

    /// `moment` on the operator's clock, in a `strftime` format.
    pub fn clock(&self, moment: Option<Time>, format: &str) -> String {
        let shown = |moment: Time| match self.zone {
            Some(zone) => moment.with_timezone(&zone).format(format).to_string(),
            None => moment.with_timezone(&Local).format(format).to_string(),
        };
        moment.map(shown).unwrap_or_default()
    }

    pub fn running_jobs(&self) -> impl Iterator<Item = Row<'_>> {
        self.rows(View::Jobs).iter().filter(|job| job.text("state") == "running")
    }
}

pub const TIME_OF_DAY: &str = "%H:%M:%S";
pub const DATE_AND_TIME: &str = "%Y-%m-%d %H:%M:%S";

pub fn time(row: Row, column: &str) -> Option<Time> {
    DateTime::parse_from_str(row.get(column)?, "%Y-%m-%d %H:%M:%S%.f%#z").ok().map(|moment| moment.to_utc())
}
