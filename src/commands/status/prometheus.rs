//! The status in Prometheus's text format.

use keel_storage::Lsn;

use crate::status::{Health, State, Status};

/// The rows of `sys.stats` that can fall. The others only rise.
const GAUGES: [&str; 6] =
    ["connections", "database_pages", "dirty_pages", "free_pages", "pool_pages", "redo_distance_bytes"];

struct Page {
    text: String,
    database: String,
}

impl Page {
    /// Each sample is its further labels and its value. A metric without samples is left out.
    fn metric(&mut self, name: &str, help: &str, samples: impl IntoIterator<Item = (String, f64)>) {
        let line =
            |(labels, value)| format!("keel_{name}{{database=\"{}\"{labels}}} {value}\n", self.database);
        let lines: String = samples.into_iter().map(line).collect();
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        if !lines.is_empty() {
            self.text += &format!("# HELP keel_{name} {help}\n# TYPE keel_{name} {kind}\n{lines}");
        }
    }

    fn single(&mut self, name: &str, help: &str, value: impl Into<Option<f64>>) {
        self.metric(name, help, value.into().map(|value| (String::new(), value)));
    }
}

pub fn render(status: &Status) -> String {
    let mut page = Page { text: String::new(), database: escape(&status.database) };
    let label =
        |name: &str, value: &str, holds: bool| (format!(",{name}=\"{}\"", escape(value)), f64::from(holds));
    let seconds = |micros: i64| micros as f64 / 1e6;
    let position = |lsn: &Option<String>| lsn.as_ref()?.parse().ok().map(|Lsn(bytes)| bytes as f64);

    page.single("up", "Whether a server is running.", f64::from(status.state == State::Running));
    let states = [State::Running, State::Stopped, State::Crashed];
    page.metric(
        "state",
        "The database's state.",
        states.map(|state| label("state", state.name(), state == status.state)),
    );
    let healths = [Health::Ok, Health::Degraded, Health::Failed];
    page.metric(
        "health",
        "The disks' health.",
        healths.map(|health| label("health", health.name(), health == status.health)),
    );
    page.metric(
        "disk_ok",
        "Whether a disk is in order.",
        status
            .disks
            .iter()
            .map(|disk| label("path", &disk.path, disk.state == "ok" || disk.state == "spare")),
    );
    page.single("warnings", "Warnings that keel status shows.", status.warnings.len() as f64);
    page.single("start_time_seconds", "When the server started.", status.started_at.map(seconds));
    page.single(
        "last_backup_time_seconds",
        "When the last backup finished.",
        status.last_backup_at.map(seconds),
    );
    page.single(
        "archive_failing",
        "Whether the log archive is failing.",
        f64::from(status.archive_error.is_some()),
    );
    let lag = position(&status.durable_lsn)
        .zip(position(&status.archived_lsn))
        .map(|(durable, archived)| durable - archived);
    page.single("archive_lag_bytes", "Durable log that is not archived yet.", lag.map(|lag| lag.max(0.0)));
    page.single(
        "standby_lag_bytes",
        "Log that the standby does not have yet.",
        status.standby_lag_bytes.map(|lag| lag as f64),
    );
    for (name, &value) in &status.stats {
        let help = format!("The row {name} of sys.stats.");
        match name.strip_suffix("_micros") {
            Some(timed) => page.single(&format!("{timed}_seconds_total"), &help, value as f64 / 1e6),
            None if GAUGES.contains(&name.as_str()) => page.single(name, &help, value as f64),
            None => page.single(&format!("{name}_total"), &help, value as f64),
        }
    }
    page.text
}

fn escape(value: &str) -> String {
    value.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n").replace(char::is_control, "?")
}
