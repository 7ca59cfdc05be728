//! The query behind each thing that the console shows, for Keel and for PostgreSQL.

use super::log::lsn_text;
use crate::text::literal;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Dialect {
    #[default]
    Keel,
    PostgreSql,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum View {
    Status,
    Stats,
    Transactions,
    LockWaits,
    Deadlocks,
    Log,
    Jobs,
    Disks,
    Stripes,
    Backups,
    BackupWindows,
    Recoveries,
    RecoveryPhases,
    RecoveryLosers,
    Tables,
    Advice,
}

/// Each view's name under `sys`, which is also its key in a recorded frame.
const NAMES: [(View, &str); 16] = [
    (View::Status, "status"),
    (View::Stats, "stats"),
    (View::Transactions, "transactions"),
    (View::LockWaits, "lock_waits"),
    (View::Deadlocks, "deadlocks"),
    (View::Log, "log"),
    (View::Jobs, "jobs"),
    (View::Disks, "disks"),
    (View::Stripes, "stripes"),
    (View::Backups, "backups"),
    (View::BackupWindows, "backup_windows"),
    (View::Recoveries, "recoveries"),
    (View::RecoveryPhases, "recovery_phases"),
    (View::RecoveryLosers, "recovery_losers"),
    (View::Tables, "tables"),
    (View::Advice, "advice"),
];

impl View {
    pub fn named(name: &str) -> Option<View> {
        NAMES.iter().find(|(_, known)| *known == name).map(|(view, _)| *view)
    }

    /// `None` if the server has no such thing.
    pub fn query(self, dialect: Dialect) -> Option<String> {
        let sql = match (dialect, self) {
            (_, View::Log) => return Some(LogQuery::tail().sql(dialect)),
            (Dialect::Keel, _) => {
                let (_, name) = NAMES.iter().find(|(view, _)| *view == self)?;
                return Some(format!("SELECT * FROM sys.{name}"));
            }
            (_, View::Status) => include_str!("postgresql/status.sql"),
            (_, View::Stats) => include_str!("postgresql/stats.sql"),
            (_, View::Transactions) => include_str!("postgresql/transactions.sql"),
            (_, View::LockWaits) => include_str!("postgresql/lock_waits.sql"),
            (_, View::Tables) => include_str!("postgresql/tables.sql"),
            _ => return None,
        };
        Some(sql.to_owned())
    }
}

/// The newest records that match.
#[derive(Clone, Debug)]
pub struct LogQuery {
    pub before: Option<i64>,
    pub txn: Option<i64>,
    pub table: Option<String>,
    pub limit: usize,
}

impl LogQuery {
    pub fn tail() -> LogQuery {
        LogQuery { before: None, txn: None, table: None, limit: 200 }
    }

    pub fn is_filtered(&self) -> bool {
        self.txn.is_some() || self.table.is_some()
    }

    pub fn sql(&self, dialect: Dialect) -> String {
        let before = self.before.map(|lsn| literal(&lsn_text(lsn)));
        let (txn, table) = (self.txn.map(|txn| txn.to_string()), self.table.as_deref().map(literal));
        if dialect == Dialect::Keel {
            let clauses = [(" BEFORE ", before), (" TRANSACTION ", txn), (" TABLE ", table)];
            let clauses: String =
                clauses.into_iter().filter_map(|(word, value)| Some(word.to_owned() + &value?)).collect();
            return format!("SHOW LOG{clauses} LIMIT {}", self.limit);
        }
        let [before, txn, table] =
            [before, txn, table].map(|value| value.unwrap_or_else(|| "NULL".to_owned()));
        let reach = if self.is_filtered() { 4 << 20 } else { 64 << 10 };
        format!(
            "WITH wanted AS (SELECT {before}::pg_lsn AS before, {txn}::bigint AS txn, {table}::text AS table_name, \
             {reach} AS reach, {} AS records),\n{}",
            self.limit,
            include_str!("postgresql/log.sql")
        )
    }
}
