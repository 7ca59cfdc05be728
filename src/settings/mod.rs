//! A database's settings: `keel.toml`, with `--set` on top.

mod file;
mod kinds;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use file::{FILE_NAME, absolute};
use keel_storage::io::RealIo;
use keel_storage::{Options, Site};
use kinds::{Count, Kind, List, Period, Size, Switch, Text, Time};
pub use kinds::{parse_size, parse_time};

use crate::failure::{Failure, Result};

/// One row of `sys.settings`.
pub struct Definition {
    pub name: &'static str,
    pub default: &'static str,
    pub description: &'static str,
}

/// Declares each setting once: a field of `Settings`, a key of `keel.toml` and a row of `sys.settings`.
macro_rules! settings {
    ($(#[doc = $description:literal] $name:ident: $kind:ty = $default:literal,)*) => {
        #[derive(Clone)]
        pub struct Settings {
            /// The database directory. This and the paths below are absolute.
            pub directory: PathBuf,
            pub disks: Vec<PathBuf>,
            /// The backup repository: a path or an `s3://` URL.
            pub repository: String,
            given: BTreeMap<&'static str, (String, &'static str)>,
            $(#[doc = $description] pub $name: <$kind as Kind>::Value,)*
        }

        pub const DEFINITIONS: &[Definition] = &[
            $(Definition { name: stringify!($name), default: $default, description: $description.trim_ascii() },)*
        ];

        impl Settings {
            /// Default settings for a database that is about to be made. Nothing is written until `create`.
            pub fn new(directory: PathBuf, disks: Vec<PathBuf>, repository: String) -> Settings {
                let given = BTreeMap::new();
                Settings { directory, disks, repository, given, $($name: <$kind>::parse($default).expect("a valid default"),)* }
            }

            fn parse(&mut self, name: &str, text: &str) -> Result<(), String> {
                $(if name == stringify!($name) { self.$name = <$kind>::parse(text)?; })*
                Ok(())
            }
        }
    };
}

settings! {
    /// Memory for cached pages
    buffer_pool: Size<{ 2 << 20 }> = "256MB",
    /// Time between checkpoints while there are changes
    checkpoint_interval: Period = "60s",
    /// The most log that a restart should have to redo
    redo_distance: Size<{ 1 << 20 }> = "128MB",
    /// Log that an old snapshot may hold back before it fails
    snapshot_log_limit: Size<{ 1 << 20 }> = "16GB",
    /// Row locks of one transaction on one table before it locks the table instead
    lock_escalation: Count<100, 100_000_000> = "100000",
    /// How far the log archive may fall behind
    archive_interval: Period = "60s",
    /// Bytes a second that a backup may read (0: no limit)
    backup_rate: Size = "0",
    /// Refuse to use a backup repository without a key
    backup_encryption: Switch = "off",
    /// File with the key of the backup repository
    backup_key_file: Text = "",
    /// Acknowledge a commit only once a standby holds it; keel standby --synchronous turns it on
    synchronous_standby: Switch = "off",
    /// Empty directories that take over from a failed disk
    spare_disks: List = "",
    /// Time between scrubs (0: only on demand)
    scrub_interval: Time = "30d",
    /// Bytes a second that a scrub may read (0: no limit)
    scrub_rate: Size = "0",
    /// How long a statement may wait for a lock (0: no limit)
    lock_timeout: Time = "0",
    /// How long a statement may run (0: no limit)
    statement_timeout: Time = "0",
    /// How long a connection may sit idle inside a transaction (0: no limit)
    idle_in_transaction_session_timeout: Time = "0",
    /// Connections served at once; Keel's own commands have a few more
    max_connections: Count<1, 10_000> = "300",
    /// Poll for up to 0.2 ms for a quick client's next message, on processor time that is idle
    busy_poll: Switch = "on",
    /// Age at which status warns of an open or prepared transaction
    old_transaction_warning: Period = "5min",
    /// Size of the flight recorder's file (0: off)
    flight_recorder: Size = "8MB",
    /// Allow the statements that pull the plug, kill a disk and corrupt a page
    drills: Switch = "off",
    /// HOST:PORT for TCP connections (empty: none)
    listen: Text = "",
    /// PEM file with the server's certificate chain
    tls_certificate: Text = "",
    /// PEM file with the server's private key
    tls_key: Text = "",
    /// Time allowed from connecting to being logged in
    authentication_timeout: Period = "10s",
}

impl Settings {
    /// Applies one `--set KEY=VALUE`. It is never saved.
    pub fn set(&mut self, assignment: &str) -> Result<()> {
        let Some((name, text)) = assignment.split_once('=') else {
            return Err(Failure::usage(format!("--set needs KEY=VALUE, not \"{assignment}\"")));
        };
        self.assign(name.trim(), text, "command line")
    }

    /// The setting's text and where it came from.
    pub fn text_and_source(&self, definition: &Definition) -> (&str, &'static str) {
        let given = self.given.get(definition.name);
        given.map_or((definition.default, "default"), |(text, source)| (text, source))
    }

    /// The setting's text for views: without the password, if it is a URL with one.
    pub fn shown(&self, definition: &Definition) -> String {
        let text = self.text_and_source(definition).0;
        match text.split_once("://").and_then(|(scheme, rest)| Some((scheme, rest.rsplit_once('@')?.1))) {
            Some((scheme, place)) => format!("{scheme}://{place}"),
            None => text.to_owned(),
        }
    }

    /// The database's place, on real files.
    pub fn site(&self) -> Site {
        Site { io: Arc::new(RealIo), home: self.directory.clone(), disks: self.disks.clone() }
    }

    pub fn engine_options(&self) -> Options {
        Options {
            buffer_pool_bytes: self.buffer_pool,
            checkpoint_interval: self.checkpoint_interval,
            redo_distance_bytes: self.redo_distance,
            snapshot_log_bytes: self.snapshot_log_limit,
            lock_escalation: self.lock_escalation,
            ..Options::default()
        }
    }

    /// A path from a setting. Relative ones start at the database directory.
    pub fn resolve(&self, path: impl AsRef<Path>) -> PathBuf {
        self.directory.join(path)
    }

    fn assign(&mut self, name: &str, text: &str, source: &'static str) -> Result<()> {
        let names = DEFINITIONS.iter().map(|definition| definition.name);
        let Some(known) = names.clone().find(|known| known.eq_ignore_ascii_case(name)) else {
            let nearest = names.min_by_key(|known| strsim::levenshtein(known, name)).unwrap_or_default();
            return Err(Failure::usage(format!("there is no setting \"{name}\""))
                .hint(format!("the nearest is {nearest}; sys.settings lists them all")));
        };
        self.parse(known, text)
            .map_err(|why| Failure::usage(format!("{known} cannot be \"{text}\": {why}")))?;
        self.given.insert(known, (text.to_owned(), source));
        Ok(())
    }
}
