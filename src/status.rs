//! A database's state, health and warnings: the document behind `keel status` and `sys.status`.

use std::collections::BTreeMap;
use std::fmt::Display;

use serde::{Deserialize, Serialize};

use crate::failure::Exit;
use crate::home;
use crate::settings::Settings;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    Running,
    #[default]
    Stopped,
    Crashed,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Health {
    #[default]
    Ok,
    Degraded,
    Failed,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DiskStatus {
    pub slot: Option<usize>,
    pub path: String,
    /// As in `sys.disks`.
    pub state: String,
    pub message: Option<String>,
}

/// Times are microseconds since the Unix epoch. Each feature fills in what it knows.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Status {
    pub database: String,
    pub version: String,
    pub state: State,
    /// A running server that takes no work yet.
    pub recovering: bool,
    pub standby: bool,
    pub health: Health,
    pub layout: Option<String>,
    pub disks: Vec<DiskStatus>,
    pub socket_dir: String,
    pub listen: Option<String>,
    pub pid: Option<u32>,
    pub started_at: Option<i64>,
    pub repository: String,
    pub current_lsn: Option<String>,
    pub durable_lsn: Option<String>,
    pub checkpoint_lsn: Option<String>,
    pub redo_lsn: Option<String>,
    pub archived_lsn: Option<String>,
    pub archive_error: Option<String>,
    pub last_backup_at: Option<i64>,
    pub standby_lag_bytes: Option<u64>,
    /// The rows of `sys.stats`.
    pub stats: BTreeMap<String, u64>,
    pub warnings: Vec<String>,
    /// Set by `alert`.
    pub needs_attention: bool,
}

impl Status {
    /// What the settings alone tell.
    pub fn of(settings: &Settings) -> Status {
        let mut status = Status {
            database: settings.directory.file_name().unwrap_or_default().to_string_lossy().into_owned(),
            version: env!("CARGO_PKG_VERSION").to_owned(),
            repository: settings.repository.clone(),
            ..Status::default()
        };
        match home::socket_directory(&settings.directory) {
            Ok(directory) => status.socket_dir = directory.to_string_lossy().into_owned(),
            Err(failure) => status.alert(failure),
        }
        status
    }

    /// Something worth knowing, which leaves the exit code alone. End it with what to do.
    pub fn warn(&mut self, warning: impl Display) {
        self.warnings.push(warning.to_string());
    }

    /// A warning that makes `keel status` exit 3.
    pub fn alert(&mut self, warning: impl Display) {
        self.needs_attention = true;
        self.warn(warning);
    }

    pub fn exit(&self) -> Exit {
        match self.health {
            Health::Failed => Exit::Damaged,
            Health::Ok if self.state != State::Crashed && !self.needs_attention => Exit::Done,
            _ => Exit::Attention,
        }
    }
}

impl State {
    pub fn name(self) -> &'static str {
        match self {
            State::Running => "running",
            State::Stopped => "stopped",
            State::Crashed => "crashed",
        }
    }
}

impl Health {
    pub fn name(self) -> &'static str {
        match self {
            Health::Ok => "ok",
            Health::Degraded => "degraded",
            Health::Failed => "failed",
        }
    }
}
