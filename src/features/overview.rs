//! The server as a whole: its status, counters, tables, jobs, settings and help.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;

use keel_storage::{Database, TreeKind};

use crate::failure::{Exit, Failure, Result};
use crate::row;
use crate::server::{
    Access, Call, Feature, JOB_COLUMNS, Row, Rows, Server, Statement, View, Words, now, rows,
};
use crate::settings::{DEFINITIONS, Settings};
use crate::status::{Health, State, Status};

pub const FEATURE: Feature = Feature {
    views: &[
        View {
            name: "status",
            columns: "database version role layout health started_at:t now:t current_lsn durable_lsn checkpoint_lsn \
                      redo_lsn archived_lsn archive_error last_backup_at:t standby_lag_bytes:n",
            rows: status_row,
        },
        View {
            name: "stats",
            columns: "name value:n",
            rows: |call| {
                rows(
                    counters(call.server, call.server.database()?)
                        .into_iter()
                        .map(|(name, value)| row![name, value]),
                )
            },
        },
        View {
            name: "warnings",
            columns: "warning",
            rows: |call| rows(call.server.status().warnings.into_iter().map(|warning| row![warning])),
        },
        View {
            name: "tables",
            columns: "name kind table_name definition rows:n bytes:n inserts:n updates:n deletes:n",
            rows: tables,
        },
        View { name: "jobs", columns: JOB_COLUMNS, rows: jobs },
        View { name: "settings", columns: "name value description source", rows: settings },
        View { name: "help", columns: "name syntax description", rows: help },
    ],
    statements: &[
        Statement {
            name: "SHOW STATUS",
            syntax: "SHOW STATUS",
            description: "The JSON document of keel status. Answers at once, even during recovery",
            columns: "status",
            access: Access::EarlyMonitor,
            run: show_status,
        },
        Statement {
            name: "SHOW STARTUP",
            syntax: "SHOW STARTUP",
            description: "How far recovery is, or how far behind a standby. Answers at once",
            columns: "state phase done:n total:n role standby_lag_bytes:n",
            access: Access::EarlyMonitor,
            run: show_startup,
        },
    ],
    status: running_status,
    status_at_rest: resting_status,
    ..Feature::NONE
};

fn role(status: &Status) -> &'static str {
    if status.standby { "standby" } else { "primary" }
}

fn status_row(call: &Call) -> Result<Rows> {
    let status = call.server.status();
    rows([row![
        &status.database,
        &status.version,
        role(&status),
        status.layout,
        status.health.name(),
        status.started_at,
        now(),
        status.current_lsn,
        status.durable_lsn,
        status.checkpoint_lsn,
        status.redo_lsn,
        status.archived_lsn,
        status.archive_error,
        status.last_backup_at,
        status.standby_lag_bytes,
    ]])
}

fn counters(server: &Server, database: &Database) -> BTreeMap<String, u64> {
    let (stats, positions) = (database.stats(), database.positions());
    let counters = [
        ("commits", stats.commits),
        ("rollbacks", stats.rollbacks),
        ("commit_micros", stats.commit_micros),
        ("deadlocks", stats.deadlocks),
        ("lock_waits", stats.lock_waits),
        ("lock_escalations", stats.lock_escalations),
        ("log_bytes", stats.log_bytes),
        ("log_syncs", stats.log_syncs),
        ("cache_hits", stats.page_hits),
        ("cache_misses", stats.page_reads),
        ("page_writes", stats.page_writes),
        ("pages_repaired", stats.pages_repaired),
        ("checkpoints", stats.checkpoints),
        ("pool_pages", stats.pool_pages),
        ("dirty_pages", stats.dirty_pages),
        ("database_pages", stats.database_pages),
        ("free_pages", stats.free_pages),
        ("redo_distance_bytes", positions.end.0.saturating_sub(positions.redo.0)),
        ("connections", server.peers.count() as u64),
    ];
    counters.into_iter().map(|(name, value)| (name.to_owned(), value)).collect()
}

fn tables(call: &Call) -> Result<Rows> {
    let (database, mut listed) = (call.server.database()?, Vec::new());
    for entry in call.server.engine()?.trees()? {
        let info = entry.tree.info();
        let (kind, activity) = match info.kind {
            TreeKind::Table => ("table", Some(database.table_activity(info.table))),
            TreeKind::Index => ("index", None),
            TreeKind::Catalog | TreeKind::Internal => continue,
        };
        // One damaged table must not hide the others.
        let estimate = database.estimate(&entry.tree).ok();
        listed.push(row![
            &entry.name,
            kind,
            &info.name,
            &entry.definition,
            estimate.map(|estimate| estimate.rows),
            estimate.map(|estimate| estimate.pages * keel_storage::PAGE_BYTES as u64),
            activity.map(|activity| activity.inserted),
            activity.map(|activity| activity.updated),
            activity.map(|activity| activity.deleted),
        ]);
    }
    rows(listed)
}

/// Recovery's undo is the engine's own work, so it is listed from the report. It has the id 0.
fn jobs(call: &Call) -> Result<Rows> {
    let database = call.server.database()?;
    let report = database.recoveries().pop().filter(|report| !report.losers.is_empty());
    let undo = report.map(|report| {
        let total: u64 = report.losers.iter().map(|loser| loser.rows_undone).sum();
        let mut open = if report.finished { Vec::new() } else { database.transactions() };
        open.retain(|open| report.losers.iter().any(|loser| Some(loser.txn) == open.txn));
        let done = total.saturating_sub(open.iter().map(|open| open.rows_changed).sum());
        let (state, unknown) = (if open.is_empty() { "done" } else { "running" }, None::<u64>);
        row![0u32, "undo", "", state, report.started, done, total, unknown, report.verdict(), unknown]
    });
    rows(undo.into_iter().chain(call.server.jobs.rows()))
}

fn settings(call: &Call) -> Result<Rows> {
    let settings = &call.server.settings;
    rows(DEFINITIONS.iter().map(|setting| {
        row![setting.name, settings.shown(setting), setting.description, settings.text_and_source(setting).1]
    }))
}

/// Administrative statements that are ordinary SQL.
const HELP_FOR_SQL: [(&str, &str, &str); 5] = [
    ("CANCEL", "SELECT pg_cancel_backend(pid)", "Ends the statement that a connection is running"),
    ("TERMINATE", "SELECT pg_terminate_backend(pid)", "Ends a connection, and rolls its transaction back"),
    ("COMMIT PREPARED", "COMMIT PREPARED 'id'", "Commits a transaction that pg_prepared_xacts lists"),
    ("ROLLBACK PREPARED", "ROLLBACK PREPARED 'id'", "Rolls back a transaction that pg_prepared_xacts lists"),
    (
        "RESTORE POINT",
        "SELECT pg_create_restore_point('name')",
        "Names this moment for keel restore --to-point",
    ),
];

fn help(call: &Call) -> Result<Rows> {
    let own =
        call.server.statements().map(|statement| (statement.name, statement.syntax, statement.description));
    let mut statements: Vec<_> = own.chain(HELP_FOR_SQL).collect();
    statements.sort_unstable();
    rows(statements.into_iter().map(|(name, syntax, description)| row![name, syntax, description]))
}

fn show_status(call: &Call, words: &mut Words) -> Result<Vec<Row>> {
    words.end()?;
    Ok(vec![row![serde_json::to_string(&call.server.status()).map_err(Failure::failed)?]])
}

fn show_startup(call: &Call, words: &mut Words) -> Result<Vec<Row>> {
    words.end()?;
    let (status, progress) = (call.server.status(), &call.server.progress);
    let (done, total) = (progress.done_bytes.load(Relaxed), progress.total_bytes.load(Relaxed));
    let (state, phase) = match (status.recovering, total) {
        (false, _) => ("open", None),
        _ if status.standby => ("recovering", Some("following the primary")),
        (true, 0) => ("recovering", Some("journal")),
        (true, _) => ("recovering", Some("analysis")),
    };
    Ok(vec![row![state, phase, done, total, role(&status), status.standby_lag_bytes]])
}

fn running_status(server: &Server, status: &mut Status) {
    if server.drill.is_some() {
        status.warn("this server was started for drills: an administrator can pull its plug");
    }
    let Ok(database) = server.database() else { return };
    let positions = database.positions();
    status.current_lsn = Some(positions.end.to_string());
    status.durable_lsn = Some(positions.durable.to_string());
    status.checkpoint_lsn = Some(positions.checkpoint.to_string());
    status.redo_lsn = Some(positions.redo.to_string());
    status.stats = counters(server, database);
    let limit = server.settings.max_connections;
    if server.peers.count() >= limit {
        status.warn(format!("all {limit} connections are in use; close some, or raise max_connections"));
    }
}

fn resting_status(settings: &Settings, status: &mut Status) {
    let shown = settings.directory.display();
    match Database::peek(&settings.site()) {
        Ok(peek) => {
            status.checkpoint_lsn = Some(peek.checkpoint.to_string());
            if peek.replaying {
                status.alert(format!(
                    "this is a standby, or a restore that did not finish; see keel doctor {shown}"
                ));
            } else if !peek.clean {
                status.state = State::Crashed;
                status.alert(format!(
                    "the server did not stop cleanly. The next start recovers every acknowledged commit; \
                     to see what it will do: keel recovery {shown} --dry-run"
                ));
            }
        }
        Err(error) => {
            let failure = Failure::from(error);
            if failure.exit == Exit::Damaged {
                status.health = Health::Failed;
            }
            status.alert(format!("{failure}; see keel doctor {shown}"));
        }
    }
}
