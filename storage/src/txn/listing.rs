//! The open transactions as the operator sees them.

use std::sync::atomic::Ordering;
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use super::table::Writer;
use super::{Engine, Isolation};
use crate::ids::TxnId;
use crate::lock::Client;

/// A connection's transaction, which may have no id.
pub(super) struct Listed {
    pub client: Arc<Client>,
    pub started: i64,
    /// Its isolation, and whether it is read-only.
    pub mode: Mutex<(Isolation, bool)>,
    pub writer: OnceLock<Arc<Writer>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TxnState {
    Active,
    Prepared,
    /// Being rolled back in the background, as after a crash.
    Undoing,
}

#[derive(Clone, Debug)]
pub struct TransactionInfo {
    /// None until it writes or locks.
    pub txn: Option<TxnId>,
    /// 0 if prepared or undoing.
    pub pid: u32,
    pub user: String,
    pub application: String,
    pub statement: Arc<str>,
    pub state: TxnState,
    pub isolation: Isolation,
    pub read_only: bool,
    pub started: i64,
    pub rows_changed: u64,
    pub locks: u64,
    /// The tables that it has locked.
    pub tables: Vec<String>,
    /// Its global id, and since when.
    pub prepared: Option<(String, i64)>,
}

impl Engine {
    /// Oldest first.
    pub fn transactions(&self) -> Vec<TransactionInfo> {
        let tables = self.locks.locked_tables();
        let describe =
            |client: &Client, writer: Option<&Arc<Writer>>, started, (isolation, read_only), state| {
                let txn = writer.map(|writer| writer.id());
                let prepared = writer.and_then(|writer| writer.details.lock().prepared.clone());
                let first_table = tables.partition_point(|(owner, _)| Some(*owner) < txn);
                let own_tables = tables[first_table..].iter().take_while(|(owner, _)| Some(*owner) == txn);
                TransactionInfo {
                    txn,
                    pid: client.pid(),
                    user: client.user(),
                    application: client.application(),
                    statement: client.statement(),
                    state: if prepared.is_some() { TxnState::Prepared } else { state },
                    isolation,
                    read_only,
                    started,
                    rows_changed: writer.map_or(0, |writer| writer.owner.rows.load(Ordering::Relaxed)),
                    locks: writer.map_or(0, |writer| writer.owner.locks.load(Ordering::Relaxed)),
                    tables: own_tables.map(|(_, name)| name.clone()).collect(),
                    prepared: prepared.map(|prepared| (prepared.gid, prepared.time)),
                }
            };
        let listed: Vec<Arc<Listed>> = self.listed.lock().values().cloned().collect();
        let mut all = Vec::new();
        for open in &listed {
            all.push(describe(
                &open.client,
                open.writer.get(),
                open.started,
                *open.mode.lock(),
                TxnState::Active,
            ));
        }
        for writer in self.txns.writers() {
            let client = writer.owner.client.lock().clone();
            if client.pid() == 0 && !all.iter().any(|info| info.txn == Some(writer.id())) {
                all.push(describe(
                    &client,
                    Some(&writer),
                    writer.started,
                    Default::default(),
                    TxnState::Undoing,
                ));
            }
        }
        all.sort_by_key(|info| (info.started, info.txn));
        all
    }
}
