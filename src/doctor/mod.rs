//! What is wrong with a database or at risk, worst first, and what mends it. It writes nothing.

mod backups;
mod disks;
mod reliability;

use std::fmt::Display;
use std::path::PathBuf;
use std::time::Duration;

use keel_storage::array::{DiskStatus, shell_word};
use keel_storage::{Database, Error, Lsn};
pub use reliability::{DEFAULT_FAILURE_PERCENT, Estimate, Exposure};
use serde::{Deserialize, Serialize};

use crate::failure::{Exit, Result};
use crate::output::{size, span, sql_literal};
use crate::settings::{Settings, absolute};
use crate::status::{State, Status};

/// Log beyond this many redo distances is being held back by something.
const USUAL_LOG_DISTANCES: u64 = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    /// Something has gone wrong, and needs attention now.
    Critical,
    /// All works, but one mishap would cost more than it should.
    Warning,
    Info,
}

impl Severity {
    pub fn name(self) -> &'static str {
        match self {
            Severity::Critical => "critical",
            Severity::Warning => "warning",
            Severity::Info => "info",
        }
    }
}

#[derive(Serialize, Deserialize)]
pub struct Finding {
    pub severity: Severity,
    pub subject: String,
    pub problem: String,
    pub remedy: String,
    /// Data is damaged or missing, and no good copy is at hand.
    pub data_lost: bool,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Diagnosis {
    pub findings: Vec<Finding>,
    /// None if the disks cannot be read.
    pub exposure: Option<Exposure>,
}

impl Diagnosis {
    pub fn exit(&self) -> Exit {
        match self.findings.first() {
            Some(worst) if worst.data_lost => Exit::Damaged,
            Some(worst) if worst.severity == Severity::Critical => Exit::Attention,
            _ => Exit::Done,
        }
    }

    fn add(&mut self, severity: Severity, subject: &str, problem: impl Display, remedy: impl Display) {
        let (subject, problem, remedy) = (subject.to_owned(), problem.to_string(), remedy.to_string());
        self.findings.push(Finding { severity, subject, problem, remedy, data_lost: false });
    }

    fn add_loss(&mut self, subject: &str, problem: impl Display, remedy: impl Display) {
        self.add(Severity::Critical, subject, problem, remedy);
        self.findings.last_mut().expect("one was just added").data_lost = true;
    }

    fn add_error(&mut self, subject: &str, error: &Error, remedy: impl Display) {
        let remedy = error.hint().map_or_else(|| remedy.to_string(), str::to_owned);
        match error.exit_code() == Exit::Damaged as u8 {
            true => self.add_loss(subject, error, remedy),
            false => self.add(Severity::Critical, subject, error, remedy),
        }
    }
}

/// The configured spares that have not become members.
pub fn spares(settings: &Settings, members: &[DiskStatus]) -> Vec<PathBuf> {
    let paths = settings.spare_disks.iter().map(|spare| settings.resolve(spare));
    let paths = paths.map(|path| absolute(&path).unwrap_or(path));
    paths.filter(|path| members.iter().all(|member| member.path != *path)).collect()
}

fn age(since: i64) -> Duration {
    Duration::from_micros((crate::server::now() - since).max(0).unsigned_abs())
}

pub struct Patient<'a> {
    pub settings: &'a Settings,
    pub status: &'a Status,
    /// If a server has it open.
    pub database: Option<&'a Database>,
}

impl Patient<'_> {
    pub fn diagnose(&self) -> Result<Diagnosis> {
        let mut diagnosis = Diagnosis::default();
        let disks = disks::examine(self, &mut diagnosis)?;
        match self.database {
            Some(database) => self.examine_running(database, &mut diagnosis),
            None if diagnosis.findings.iter().any(|finding| finding.data_lost) => {}
            None => self.examine_at_rest(&mut diagnosis),
        }
        backups::examine(self, &disks, &mut diagnosis);
        diagnosis.findings.sort_by_key(|finding| (!finding.data_lost, finding.severity));
        Ok(diagnosis)
    }

    /// The database directory, as a word of a command.
    fn home(&self) -> String {
        shell_word(&self.settings.directory)
    }

    fn shell(&self, statement: &str) -> String {
        format!("keel shell {} -c {}", self.home(), shell_word(statement.as_ref()))
    }

    fn restore_command(&self) -> String {
        format!("keel restore {} NEW_DIRECTORY --take-over", shell_word(self.settings.repository.as_ref()))
    }

    fn examine_running(&self, database: &Database, diagnosis: &mut Diagnosis) {
        let mut has_old_transaction = false;
        for transaction in database.transactions() {
            let open_for = age(transaction.started);
            if let Some((gid, since)) = &transaction.prepared {
                has_old_transaction |= self.examine_prepared(gid, *since, diagnosis);
            } else if transaction.pid != 0 && open_for >= self.settings.old_transaction_warning {
                has_old_transaction = true;
                let problem = format!(
                    "a transaction of \"{}\" has been open for {}, with {} rows changed; it holds back locks and log",
                    transaction.application,
                    span(open_for),
                    transaction.rows_changed
                );
                let remedy = self.shell(&format!("SELECT pg_terminate_backend({})", transaction.pid));
                diagnosis.add(Severity::Warning, "transaction", problem, remedy);
            }
        }
        let positions = database.positions();
        let kept = positions.end.0.saturating_sub(positions.oldest.0);
        if kept > self.settings.redo_distance.max(64 << 20).saturating_mul(USUAL_LOG_DISTANCES)
            && !has_old_transaction
        {
            let remedy = match database.archive_hold().is_some_and(|hold| hold < positions.redo) {
                true => format!("keel backup archive {}", self.home()),
                false => self.shell("CHECKPOINT"),
            };
            diagnosis.add(
                Severity::Warning,
                "log",
                format!("{} of log is being kept on the disks", size(kept)),
                remedy,
            );
        }
    }

    fn examine_prepared(&self, gid: &str, since: i64, diagnosis: &mut Diagnosis) -> bool {
        let is_old = age(since) >= self.settings.old_transaction_warning;
        if is_old {
            let problem = format!(
                "the prepared transaction {} has held its locks for {}; ask its coordinator whether to commit it instead",
                sql_literal(gid),
                span(age(since))
            );
            diagnosis.add(
                Severity::Warning,
                "transaction",
                problem,
                self.shell(&format!("ROLLBACK PREPARED {}", sql_literal(gid))),
            );
        }
        is_old
    }

    fn examine_at_rest(&self, diagnosis: &mut Diagnosis) {
        let (site, home) = (self.settings.site(), self.home());
        let peek = match Database::peek(&site) {
            Ok(peek) => peek,
            Err(error) => return diagnosis.add_error("database", &error, self.restore_command()),
        };
        peek.prepared.iter().for_each(|(gid, since)| _ = self.examine_prepared(gid, *since, diagnosis));
        if self.status.state == State::Running {
            return;
        }
        if peek.replaying {
            let repository = shell_word(self.settings.repository.as_ref());
            let problem = "this is a standby that is not running, or a restore that did not finish";
            return diagnosis.add(
                Severity::Critical,
                "database",
                problem,
                format!("keel standby {repository} {home}"),
            );
        }
        // A start in memory reads the log as the real one will.
        match Database::open_read_only(&site, self.settings.engine_options()) {
            Ok(_) | Err(Error::Busy(_)) if peek.clean => {}
            Ok(_) | Err(Error::Busy(_)) => {
                let problem =
                    "the server did not stop cleanly; the next start recovers every acknowledged commit";
                diagnosis.add(Severity::Critical, "database", problem, format!("keel serve {home}"));
            }
            Err(error) => diagnosis.add_error("log", &error, self.restore_command()),
        }
    }

    /// How far the log has come, if that is known.
    fn log_position(&self) -> Option<Lsn> {
        self.status.durable_lsn.as_ref().or(self.status.checkpoint_lsn.as_ref())?.parse().ok()
    }
}
