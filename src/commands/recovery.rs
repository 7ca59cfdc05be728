//! `keel recovery`.

use std::path::PathBuf;
use std::time::Duration;

use keel_backups::time::{local, rfc3339};
use keel_storage::{Database, Loser, Lsn, Phase, RecoveryReport};
use serde_json::{Value, json};

use crate::door::Door;
use crate::failure::{Exit, Failure, Result};
use crate::output::{Output, size, span};
use crate::settings::Settings;

const APPLICATION: &str = "keel recovery";

/// Show the report of the latest start, or what the next would do
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  keel recovery shop\n  keel recovery shop --dry-run --json")]
pub struct Args {
    /// The database directory
    db: PathBuf,
    /// Say what the next start would do, without changing a byte
    #[arg(long)]
    dry_run: bool,
}

pub fn run(mut args: Args, output: Output) -> Result<Exit> {
    let (report, remark) = match Door::if_running(&args.db)? {
        Some(door) if args.dry_run => return forecast(&door, output),
        Some(door) => (running(&door)?, None),
        None => at_rest(&mut args)?,
    };
    output.result(&document(&report, args.dry_run), || {
        let mut lines = vec![report.verdict()];
        lines.extend(remark);
        lines.extend(details(&report, args.dry_run));
        lines.join("\n")
    })?;
    Ok(Exit::Done)
}

fn running(door: &Door) -> Result<RecoveryReport> {
    let rows = door.connect(APPLICATION)?.query("SHOW RECOVERY")?;
    serde_json::from_str(rows.first().text("report")).map_err(Failure::failed)
}

/// The report, and what the reader must know to take it rightly. Before the first start, it is a dry run.
fn at_rest(args: &mut Args) -> Result<(RecoveryReport, Option<String>)> {
    let settings = Settings::load(&args.db)?;
    let mut peek = Database::peek(&settings.site())?;
    if let Some(report) = peek.recoveries.pop().filter(|_| !args.dry_run) {
        let crashed = format!(
            "The database has crashed since that start. For what the next will do: keel recovery {} --dry-run",
            args.db.display()
        );
        return Ok((report, Some(crashed).filter(|_| !peek.clean)));
    }
    let database = Database::open_read_only(&settings.site(), settings.engine_options())?;
    let report = database.recoveries().pop().ok_or_else(|| Failure::failed("the dry run left no report"))?;
    let lead = if args.dry_run { "This is a dry run" } else { "The database has never been started" };
    args.dry_run = true;
    Ok((
        report,
        Some(format!("{lead}: nothing was changed, and the report is of what the next start would do.")),
    ))
}

/// The next start of a running database depends on how it ends.
fn forecast(door: &Door, output: Output) -> Result<Exit> {
    let mut client = door.connect(APPLICATION)?;
    let status = client.query("SELECT redo_lsn, current_lsn FROM sys.status")?;
    let lsn = |column| status.first().text(column).parse::<Lsn>().map_err(Failure::failed);
    let (from, to) = (lsn("redo_lsn")?, lsn("current_lsn")?);
    let open = "SELECT count(*) FROM sys.transactions WHERE rows_changed > 0 AND state <> 'prepared'";
    let open: i64 = client.query(open)?.first().text("count").parse().map_err(Failure::failed)?;
    let verdict = format!(
        "The database is running. After a clean stop, the next start has nothing to recover.\n\
         After a crash now, it would redo {} of log ({from} to {to}) and undo {open} open transaction(s).",
        size(to.0.saturating_sub(from.0))
    );
    let document = json!({
        "verdict": verdict, "cause": "clean", "finished": false, "dry_run": true, "phases": [], "losers": [],
        "after_a_crash": {"from_lsn": from.to_string(), "to_lsn": to.to_string(), "open_transactions": open},
    });
    output.result(&document, || verdict)?;
    Ok(Exit::Done)
}

fn document(report: &RecoveryReport, dry_run: bool) -> Value {
    let phase = |phase: &Phase| {
        json!({
            "phase": phase.name, "from_lsn": phase.from.to_string(), "to_lsn": phase.to.to_string(),
            "records": phase.records, "pages": phase.pages, "duration_ms": phase.micros as f64 / 1000.0,
            "finished": phase.finished,
        })
    };
    let loser = |loser: &Loser| {
        json!({
            "txn": loser.txn, "user": loser.user, "application": loser.application,
            "started_at": rfc3339(loser.started), "tables": loser.tables, "rows_undone": loser.rows_undone,
            "first_lsn": loser.first_lsn.to_string(), "last_lsn": loser.last_lsn.to_string(),
        })
    };
    let in_doubt = report.in_doubt.iter().map(|doubt| {
        json!({
            "txn": doubt.txn, "gid": doubt.gid, "application": doubt.application,
            "prepared_at": rfc3339(doubt.prepared),
        })
    });
    json!({
        "verdict": report.verdict(), "id": report.number, "cause": report.cause, "finished": report.finished,
        "dry_run": dry_run, "started_at": rfc3339(report.started), "open_ms": report.open_micros / 1000,
        "last_alive_at": report.last_sign_of_life.map(rfc3339),
        "last_commit": report.last_commit.map(|(txn, time)| json!({"txn": txn, "at": rfc3339(time)})),
        "checkpoint_lsn": report.checkpoint.to_string(), "checkpoint_at": rfc3339(report.checkpoint_time),
        "end_lsn": report.log_end.to_string(), "torn_pages": report.torn_pages_repaired,
        "torn_tail_bytes": report.torn_tail_bytes, "log_repairs": report.log_repairs,
        "phases": report.phases.iter().map(phase).collect::<Vec<_>>(),
        "losers": report.losers.iter().map(loser).collect::<Vec<_>>(),
        "in_doubt": in_doubt.collect::<Vec<_>>(),
    })
}

fn details(report: &RecoveryReport, dry_run: bool) -> Vec<String> {
    let micros = |micros| span(Duration::from_micros(micros));
    let unknown = || "none in the log".to_owned();
    let cause = format!("{:?}", report.cause).to_lowercase();
    let opened = format!("{}, open for work after {}", local(report.started), micros(report.open_micros));
    let last_commit = report.last_commit.map(|(txn, time)| format!("{}, transaction {txn}", local(time)));
    let facts = [
        ("cause", cause),
        ("started", if dry_run { "not yet".to_owned() } else { opened }),
        ("last sign of life", report.last_sign_of_life.map_or_else(unknown, local)),
        ("last commit", last_commit.unwrap_or_else(unknown)),
        ("checkpoint used", format!("{}, at {}", local(report.checkpoint_time), report.checkpoint)),
        ("end of the log", report.log_end.to_string()),
        ("torn pages repaired", report.torn_pages_repaired.to_string()),
        ("torn tail dropped", size(report.torn_tail_bytes)),
        ("log copies repaired", report.log_repairs.to_string()),
    ];
    let mut lines = vec![String::new()];
    lines.extend(facts.map(|(name, fact)| format!("  {name:21}{fact}")));
    lines.push(format!("\nPhases\n  {:10}{:28}{:>10}{:>10}  time", "phase", "log", "records", "pages"));
    lines.extend(report.phases.iter().map(|phase| {
        let Phase { name, from, to, records, pages, .. } = phase;
        let time = match (phase.finished, dry_run) {
            (true, _) => micros(phase.micros),
            (false, true) => "not run".to_owned(),
            (false, false) => "not finished".to_owned(),
        };
        let range = if *to == Lsn::ZERO { String::new() } else { format!("{from} to {to}") };
        format!("  {name:10}{range:28}{records:10}{pages:10}  {time}")
    }));
    let heading = if dry_run { "To be undone" } else { "Undone" };
    lines.push(format!("\n{heading}: {} unfinished transaction(s)", report.losers.len()));
    lines.extend(report.losers.iter().map(|loser| {
        let Loser { txn, user, application, rows_undone, .. } = loser;
        let tables = if loser.tables.is_empty() { String::new() } else { format!(" in {}", loser.tables.join(", ")) };
        let began = local(loser.started);
        format!("  transaction {txn} of {application:?} (user {user}), begun {began}: {rows_undone} row(s){tables}")
    }));
    if !report.in_doubt.is_empty() {
        lines.push("\nIn doubt: holding locks until COMMIT PREPARED or ROLLBACK PREPARED".to_owned());
    }
    lines.extend(report.in_doubt.iter().map(|doubt| {
        let prepared = local(doubt.prepared);
        format!(
            "  '{}': transaction {} of {:?}, prepared {prepared}",
            doubt.gid, doubt.txn, doubt.application
        )
    }));
    lines
}
