//! `keel check`.

use std::path::{Path, PathBuf};

use keel_storage::{CheckReport, Database, PageId, Problem};
use keel_ui::client::Row;
use serde_json::json;

use crate::backup::page_source;
use crate::check::{examine, summary};
use crate::door::Door;
use crate::failure::{Exit, Result};
use crate::output::Output;
use crate::settings::Settings;

const PROBLEMS_SHOWN: usize = 50;

/// Verify pages, trees, indexes against tables, and free space; repair nothing
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  keel check shop\n  keel check shop --json")]
pub struct Args {
    /// The database directory
    db: PathBuf,
}

pub fn run(args: Args, output: Output) -> Result<Exit> {
    let (report, crashed) = match Door::if_running(&args.db)? {
        Some(door) => (running(&door)?, false),
        None => at_rest(&args.db)?,
    };
    let (db, problems) = (args.db.display(), &report.problems);
    let mut advice = Vec::new();
    if crashed {
        advice.push(format!(
            "The database crashed and needs recovery, which its next start does: keel serve {db}"
        ));
    }
    if problems.iter().any(|problem| problem.covered) {
        advice.push(format!(
            "To repair what is covered, from another disk or from the backups: keel disk scrub {db}"
        ));
    }
    if !problems.is_empty() {
        advice.push(format!("For the state of the disks and backups, and what to do: keel doctor {db}"));
    }
    let exit = match problems.iter().all(|problem| problem.covered) {
        false => Exit::Damaged,
        true if advice.is_empty() => Exit::Done,
        true => Exit::Attention,
    };
    let listed = problems.iter().map(|Problem { page, table, message, covered }| {
        json!({"page": page, "table": table, "message": message, "covered": covered})
    });
    let document = json!({
        "ok": exit == Exit::Done, "summary": summary(&report), "needs_recovery": crashed, "pages": report.pages,
        "free_pages": report.free_pages, "entries": report.entries, "problems": listed.collect::<Vec<_>>(),
        "advice": advice,
    });
    output.result(&document, || {
        let mut lines = vec![summary(&report)];
        lines.extend(problems.iter().take(PROBLEMS_SHOWN).map(|problem| {
            let table = problem.table.as_ref().map(|table| format!("table {table}: ")).unwrap_or_default();
            format!("  {}  {table}{}", if problem.covered { "covered" } else { "DAMAGED" }, problem.message)
        }));
        if problems.len() > PROBLEMS_SHOWN {
            lines.push(format!("  and {} more, which --json lists", problems.len() - PROBLEMS_SHOWN));
        }
        [lines, advice].concat().join("\n")
    })?;
    Ok(exit)
}

fn running(door: &Door) -> Result<CheckReport> {
    let rows = door.run("keel check", "CHECK DATABASE")?;
    let total = |column| rows.first().text(column).parse().unwrap_or(0);
    let problem = |row: Row| Problem {
        page: row.get("page").and_then(|page| page.parse().ok()).map(PageId),
        table: row.get("table_name").map(str::to_owned),
        message: row.text("message").to_owned(),
        covered: row.flag("covered"),
    };
    let problems = rows.iter().skip(1).map(problem).collect();
    Ok(CheckReport {
        pages: total("pages"),
        free_pages: total("free_pages"),
        entries: total("entries"),
        problems,
    })
}

/// Also says whether it crashed. If so, it is checked as recovery would leave it.
fn at_rest(directory: &Path) -> Result<(CheckReport, bool)> {
    let settings = Settings::load(directory)?;
    let database = Database::open_read_only(&settings.site(), settings.engine_options())?;
    database.set_page_source(page_source(&settings));
    Ok((examine(&database)?, !Database::peek(&settings.site())?.clean))
}
