//! The status for people.

use std::time::Duration;

use crate::output::{size, span};
use crate::server::now;
use crate::status::Status;

pub fn render(status: &Status) -> String {
    let ago = |time: i64| span(Duration::from_micros((now() - time).max(0).unsigned_abs()));
    let mode = match (status.standby, status.recovering) {
        (true, _) => " as a standby",
        (false, true) => ", still in recovery",
        (false, false) => "",
    };
    let mut text = format!("{} is {}{mode}\n", status.database, status.state.name());
    let mut line = |label: &str, value: Option<String>| {
        text.extend(value.map(|value| format!("  {label:<12}{value}\n")))
    };

    line(
        "server",
        status.pid.zip(status.started_at).map(|(pid, started)| format!("process {pid}, up {}", ago(started))),
    );
    line("connect", status.pid.map(|_| format!("psql -h {}", status.socket_dir)));
    line("listens on", status.listen.clone());
    line(
        "disks",
        Some(format!("{} ({})", status.health.name(), status.layout.as_deref().unwrap_or("unknown layout"))),
    );
    for disk in &status.disks {
        let why = disk.message.as_ref().map(|message| format!(": {message}")).unwrap_or_default();
        line("", Some(format!("{:<11}{}{why}", disk.state, disk.path)));
    }
    let counter = |name| status.stats.get(name).copied().unwrap_or(0);
    if !status.stats.is_empty() {
        line("size", Some(size(counter("database_pages") * keel_storage::PAGE_BYTES as u64)));
        line(
            "activity",
            Some(format!("{} connected, {} committed", counter("connections"), counter("commits"))),
        );
    }
    let redo = size(counter("redo_distance_bytes"));
    line("log", status.current_lsn.as_ref().map(|end| format!("at {end}; a restart would redo {redo}")));
    line("repository", Some(status.repository.clone()));
    line("last backup", status.last_backup_at.map(|time| format!("{} ago", ago(time))));
    line("archived to", status.archived_lsn.clone());
    line("standby lag", status.standby_lag_bytes.map(size));
    text.extend(status.warnings.iter().map(|warning| format!("warning: {warning}\n")));
    text
}
