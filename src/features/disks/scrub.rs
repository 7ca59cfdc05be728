//! The scrub: every copy of every page, parity block and log record is read, and repaired if it can be.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use keel_storage::array::Scrub;
use keel_storage::{Client, Error, PageId};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::failure::{Failure, Result};
use crate::output::{note, size, span};
use crate::row;
use crate::server::{Access, Call, Job, Row, Server, Statement, Words, now};
use crate::settings::parse_size;

/// A scrub that is due waits for this, or its interval, so that it leaves a start and brief commands alone.
const SETTLING_TIME: Duration = Duration::from_secs(60);
const LONGEST_PAUSE_SECONDS: f64 = 0.1;
const PAGES_NAMED: usize = 8;

pub const SCRUB: Statement = Statement {
    name: "SCRUB",
    syntax: "SCRUB [RATE 'bytes a second, such as 50MB']",
    description: "Reads every disk and repairs what it can",
    columns: "repaired:n unrepairable:n bytes:n repaired_since_start:n lost message",
    access: Access::Administrator,
    run: statement,
};

/// The pages of one table or index that have no good copy.
#[derive(Serialize, Deserialize)]
pub struct LostPages {
    /// None for pages that no tree could be found for.
    pub table: Option<String>,
    pub index: Option<String>,
    pub pages: Vec<PageId>,
}

#[derive(Default)]
struct Turn(Mutex<()>);

struct Outcome {
    repaired: u64,
    unrepairable: u64,
    bytes: u64,
    lost: Vec<LostPages>,
    message: String,
}

fn statement(call: &Call, words: &mut Words) -> Result<Vec<Row>> {
    let rate = match words.keyword("RATE") {
        true => parse_size(&words.string()?).map_err(|why| Failure::usage(format!("invalid rate: {why}")))?,
        false => call.server.settings.scrub_rate,
    };
    words.end()?;
    let (outcome, database) = (scrub(call.server, Some(call.client), rate)?, call.server.database()?);
    let since_start = database.array().repaired_since_start() + database.stats().pages_repaired;
    let lost = serde_json::to_string(&outcome.lost).map_err(Failure::failed)?;
    Ok(vec![row![outcome.repaired, outcome.unrepairable, outcome.bytes, since_start, lost, outcome.message]])
}

pub fn on_schedule(server: &Arc<Server>) {
    let (Some(interval), Ok(database)) = (server.settings.scrub_interval, server.database()) else { return };
    while server.pause(interval.min(SETTLING_TIME)) {
        let upkeep = database.array().upkeep();
        let last = upkeep.last_scrub.map_or(upkeep.created, |scrub| scrub.finished);
        if u128::from(now().abs_diff(last)) >= interval.as_micros() && database.array().rebuilds().is_empty()
        {
            match scrub(server, None, server.settings.scrub_rate) {
                Ok(outcome) if outcome.repaired + outcome.unrepairable > 0 => note(outcome.message),
                Err(failure) if !server.is_stopping() => {
                    note(format_args!("warning: the scheduled scrub failed: {failure}"))
                }
                _ => {}
            }
        }
    }
}

fn scrub(server: &Server, client: Option<&Arc<Client>>, rate: u64) -> Result<Outcome> {
    let turn = server.part::<Turn>();
    let busy = || Failure::busy("a scrub is already running").hint("sys.jobs shows how far it is");
    let _turn = turn.0.try_lock().ok_or_else(busy)?;
    server.jobs.run("scrub", "", client, |job| {
        let outcome = run(server, job, rate)?;
        job.say(outcome.message.lines().next().unwrap_or_default());
        Ok(outcome)
    })
}

fn run(server: &Server, job: &Job, rate: u64) -> Result<Outcome> {
    let (database, started, mut scrub) = (server.database()?, Instant::now(), Scrub::default());
    // The first step heals the labels and drops the log from the cache.
    database.array().scrub_step(&mut scrub)?;
    let pace = |bytes: u64, scrub: &Scrub| {
        let seconds_due = if rate == 0 { 0.0 } else { bytes as f64 / rate as f64 };
        loop {
            job.progress(scrub.done_stripes, scrub.total_stripes)?;
            let early = seconds_due - started.elapsed().as_secs_f64();
            if early <= 0.0 {
                return Ok(());
            }
            std::thread::sleep(Duration::from_secs_f64(early.min(LONGEST_PAUSE_SECONDS)));
        }
    };
    let (log_bytes, log_repaired, log_lost) = database.scrub_log(&|bytes| pace(bytes, &scrub))?;
    while database.array().scrub_step(&mut scrub)? {
        pace(log_bytes + scrub.bytes_read, &scrub)?;
    }
    let (mut repaired, mut lost_pages) = (scrub.repaired + log_repaired, Vec::new());
    for &page in &scrub.lost_pages {
        job.progress(scrub.done_stripes, scrub.total_stripes)?;
        match database.repair_page(page) {
            Ok(()) => repaired += 1,
            Err(Error::Damaged { .. }) => lost_pages.push(page),
            Err(error) => return Err(error.into()),
        }
    }
    // A page that came back may have made its neighbours in the stripe whole again.
    let before = lost_pages.len();
    lost_pages.retain(|&page| database.array().read(page, &mut keel_storage::Page::zeroed()).is_err());
    repaired += (before - lost_pages.len()) as u64;
    let unrepairable = (lost_pages.len() + scrub.lost_documents.len()) as u64 + log_lost;
    database.array().record_scrub(&scrub, repaired, unrepairable)?;

    let (bytes, lost) = (scrub.bytes_read + log_bytes, by_table(server, &lost_pages)?);
    let mut lines = vec![format!(
        "Scrubbed {} in {}: {repaired} blocks repaired, {unrepairable} beyond repair.",
        size(bytes),
        span(started.elapsed())
    )];
    lines.extend(lost.iter().map(LostPages::describe));
    lines.extend(scrub.lost_documents.iter().map(|name| format!("  the {name} record")));
    lines.extend((log_lost > 0).then(|| format!("  the log: {log_lost} places")));
    Ok(Outcome { repaired, unrepairable, bytes, lost, message: lines.join("\n") })
}

fn by_table(server: &Server, pages: &[PageId]) -> Result<Vec<LostPages>> {
    if pages.is_empty() {
        return Ok(Vec::new());
    }
    // With the catalog itself damaged, the pages are still listed.
    let entries = server.engine()?.trees().unwrap_or_default();
    let trees: Vec<_> = entries.iter().map(|entry| entry.tree.clone()).collect();
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for (page, owner) in pages.iter().zip(server.database()?.page_owners(&trees, pages)) {
        let table = owner.as_ref().map(|tree| tree.info().name.clone());
        let entry = owner.and_then(|tree| entries.iter().find(|entry| entry.tree.place() == tree.place()));
        let index = entry.map(|entry| entry.name.clone()).filter(|name| Some(name) != table.as_ref());
        groups.entry((table.is_none(), table, index)).or_default().push(*page);
    }
    Ok(groups.into_iter().map(|((_, table, index), pages)| LostPages { table, index, pages }).collect())
}

impl LostPages {
    fn describe(&self) -> String {
        let owner = match (&self.table, &self.index) {
            (Some(table), Some(index)) => format!("index {index} of table {table}"),
            (Some(table), None) => format!("table {table}"),
            (None, _) => "in no table that can be traced".into(),
        };
        let named: Vec<_> = self.pages.iter().take(PAGES_NAMED).map(PageId::to_string).collect();
        let more = self.pages.len() - named.len();
        let more = if more > 0 { format!(" and {more} more") } else { String::new() };
        format!("  {owner}: page{} {}{more}", if self.pages.len() == 1 { "" } else { "s" }, named.join(", "))
    }
}
