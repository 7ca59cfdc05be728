//! What each start found and did. The latest reports are kept beside the restart pointer.

use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::ids::{Lsn, TxnId};

pub const DOCUMENT: &str = "recoveries";
const KEPT_REPORTS: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Cause {
    Clean,
    Crash,
    Restore,
}

/// Times are microseconds since 1970, UTC.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RecoveryReport {
    pub number: u64,
    pub cause: Cause,
    pub finished: bool,
    pub started: i64,
    /// From the start until the database was open for work.
    pub open_micros: u64,
    pub last_sign_of_life: Option<i64>,
    pub last_commit: Option<(TxnId, i64)>,
    pub checkpoint: Lsn,
    pub checkpoint_time: i64,
    pub log_end: Lsn,
    pub phases: Vec<Phase>,
    pub torn_pages_repaired: u64,
    /// As far as the dropped bytes can be told from unused space.
    pub torn_tail_bytes: u64,
    pub log_repairs: u64,
    pub losers: Vec<Loser>,
    pub in_doubt: Vec<InDoubt>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Phase {
    /// journal, analysis, redo or undo.
    pub name: String,
    pub from: Lsn,
    pub to: Lsn,
    pub records: u64,
    pub pages: u64,
    pub micros: u64,
    pub finished: bool,
}

/// A transaction that was open at the crash.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Loser {
    pub txn: TxnId,
    pub user: String,
    pub application: String,
    pub started: i64,
    pub tables: Vec<String>,
    /// Changes of table rows that this start had to take back.
    pub rows_undone: u64,
    pub first_lsn: Lsn,
    pub last_lsn: Lsn,
}

/// A prepared transaction, which waits for its coordinator.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct InDoubt {
    pub txn: TxnId,
    pub gid: String,
    pub application: String,
    pub prepared: i64,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    version: u8,
    reports: Vec<RecoveryReport>,
}

pub fn encode(reports: &[RecoveryReport]) -> Vec<u8> {
    serde_json::to_vec(&Stored { version: 1, reports: reports.to_vec() }).expect("plain data serializes")
}

/// Old reports that cannot be read are no reason to refuse a start.
pub fn decode(document: Result<Option<Vec<u8>>>) -> Vec<RecoveryReport> {
    let stored = document.ok().flatten().and_then(|bytes| serde_json::from_slice::<Stored>(&bytes).ok());
    stored.map_or_else(Vec::new, |stored| stored.reports)
}

fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

impl RecoveryReport {
    /// The outcome in a few plain sentences.
    pub fn verdict(&self) -> String {
        let mut verdict = String::from(match self.cause {
            Cause::Clean => "The database was stopped cleanly. Nothing was lost.",
            Cause::Crash => "The database crashed. Every acknowledged commit is safe.",
            Cause::Restore => "The database was restored. It holds every commit up to the point reached.",
        });
        let (losers, rows) =
            (self.losers.len() as u64, self.losers.iter().map(|loser| loser.rows_undone).sum());
        if losers > 0 {
            let state = match (self.finished, losers) {
                (true, 1) => "was",
                (true, _) => "were",
                (false, _) => "will be",
            };
            verdict += &format!(
                " {} ({}) {state} rolled back.",
                count(losers, "unfinished transaction"),
                count(rows, "row")
            );
        }
        if !self.in_doubt.is_empty() {
            verdict += &format!(
                " In doubt, waiting for a decision: {}.",
                count(self.in_doubt.len() as u64, "prepared transaction")
            );
        }
        verdict
    }

    pub(crate) fn phase(&mut self, name: &str) -> &mut Phase {
        self.phases.iter_mut().find(|phase| phase.name == name).expect("every report has every phase")
    }
}

/// Each command that hosts a server is a start, so the clean ones go first. The latest always stays.
pub fn trim(reports: &mut Vec<RecoveryReport>) {
    while reports.len() > KEPT_REPORTS {
        let clean = reports[..KEPT_REPORTS].iter().position(|report| report.cause == Cause::Clean);
        reports.remove(clean.unwrap_or(0));
    }
}
