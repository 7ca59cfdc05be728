//! `sys.transactions`, and the warnings about transactions that seem forgotten.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use keel_storage::{Database, Isolation, TransactionInfo, TxnState};

use super::{milliseconds_since, shown_statement};
use crate::failure::Result;
use crate::output::{span, sql_literal};
use crate::row;
use crate::server::{Activity, Call, Row, Rows, Server, rows};
use crate::settings::Settings;
use crate::status::Status;

/// What a row says apart from the transaction.
struct Owner<'a> {
    pid: Option<u32>,
    user: &'a str,
    application: &'a str,
    state: &'a str,
    statement: &'a str,
}

pub fn list(call: &Call) -> Result<Rows> {
    let database = call.server.database()?;
    let waiting: HashSet<u32> =
        database.locks(true).iter().filter(|lock| !lock.granted).map(|lock| lock.owner.pid).collect();
    let transactions = database.transactions();
    // A connection may have a short transaction of the engine's beside its own, which is the older.
    let mut by_pid: HashMap<u32, &TransactionInfo> = HashMap::new();
    for transaction in transactions.iter().filter(|transaction| transaction.state == TxnState::Active) {
        let oldest = by_pid.entry(transaction.pid).or_insert(transaction);
        if transaction.started < oldest.started {
            *oldest = transaction;
        }
    }

    let mut listed = Vec::new();
    for peer in call.server.peers.all() {
        let (client, pid) = (&peer.client, peer.client.pid());
        let state = match peer.activity() {
            _ if waiting.contains(&pid) => "waiting",
            Activity::Idle => "idle",
            Activity::Active => "active",
            Activity::InTransaction => "idle in transaction",
            Activity::Failed => "failed",
        };
        let (user, application, statement) = (client.user(), client.application(), client.statement());
        let owner =
            Owner { pid: Some(pid), user: &user, application: &application, state, statement: &statement };
        listed.push(describe(call, &owner, by_pid.get(&pid).copied()));
    }
    for transaction @ TransactionInfo { user, application, statement, .. } in &transactions {
        let state = match transaction.state {
            TxnState::Active => continue,
            TxnState::Prepared => "prepared",
            TxnState::Undoing => "undoing",
        };
        listed.push(describe(
            call,
            &Owner { pid: None, user, application, state, statement },
            Some(transaction),
        ));
    }
    rows(listed)
}

fn describe(call: &Call, owner: &Owner, transaction: Option<&TransactionInfo>) -> Row {
    let isolation = |transaction: &TransactionInfo| match transaction.isolation {
        Isolation::ReadCommitted => "read committed",
        Isolation::RepeatableRead => "repeatable read",
        Isolation::Serializable => "serializable",
        Isolation::Optimistic => "serializable (optimistic)",
    };
    row![
        owner.pid,
        transaction.and_then(|transaction| transaction.txn),
        owner.user,
        owner.application,
        owner.state,
        transaction.map(|transaction| milliseconds_since(transaction.started)),
        transaction.map(isolation),
        transaction.map(|transaction| transaction.rows_changed),
        transaction.map(|transaction| transaction.locks),
        transaction.map(|transaction| transaction.tables.join(", ")),
        shown_statement(call, owner.statement),
        transaction.and_then(|transaction| Some(&transaction.prepared.as_ref()?.0)),
    ]
}

pub fn warn_of_old(server: &Server, status: &mut Status) {
    let Ok(database) = server.database() else { return };
    for transaction in database.transactions() {
        if let Some((gid, prepared)) = &transaction.prepared {
            warn_of_prepared(&server.settings, gid, *prepared, status);
        } else if let Some(age) = age_if_old(&server.settings, transaction.started)
            && transaction.pid != 0
        {
            let TransactionInfo { pid, application, .. } = transaction;
            status.warn(format!(
                "a transaction of \"{application}\" has been open for {age}; to end it: SELECT pg_terminate_backend({pid})"
            ));
        }
    }
}

pub fn warn_of_prepared_at_rest(settings: &Settings, status: &mut Status) {
    // A database that cannot be read is reported along with its state.
    let Ok(peek) = Database::peek(&settings.site()) else { return };
    peek.prepared.iter().for_each(|(gid, prepared)| warn_of_prepared(settings, gid, *prepared, status));
}

fn warn_of_prepared(settings: &Settings, gid: &str, prepared: i64, status: &mut Status) {
    if let Some(age) = age_if_old(settings, prepared) {
        let gid = sql_literal(gid);
        status.warn(format!(
            "the prepared transaction {gid} has held its locks for {age}; \
             resolve it with COMMIT PREPARED {gid} or ROLLBACK PREPARED {gid}"
        ));
    }
}

fn age_if_old(settings: &Settings, since: i64) -> Option<String> {
    let age = Duration::from_millis(milliseconds_since(since).unsigned_abs());
    (age >= settings.old_transaction_warning).then(|| span(age))
}
