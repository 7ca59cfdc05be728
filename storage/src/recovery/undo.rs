//! Undo: gives the transactions of a crash their place again, and rolls the losers back in the background.
//!
//! A loser stays in the table of open transactions until it is undone. So snapshots look past its entries,
//! and writers wait for it, as for any other.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;

use super::report::{InDoubt, Loser};
use crate::error::Result;
use crate::ids::{Lsn, TableId};
use crate::lock::{Client, Held, LockMode, Owner};
use crate::log::{Record, damaged_at};
use crate::tree::TreeKind;
use crate::txn::{Details, Engine, Rollback, SavedTable, SavedTxn, Work, Writer};

const RECORDS_AT_ONCE: u64 = 4096;

/// Makes the saved transactions open again, with their locks.
pub fn reopen(engine: &Engine, saved: &SavedTable) -> Result<(Vec<Loser>, Vec<InDoubt>)> {
    let (mut writers, mut losers, mut in_doubt) = (Vec::new(), Vec::new(), Vec::new());
    for txn in &saved.open {
        let (work, found) = revive(engine, txn)?;
        writers.push(work.writer.clone());
        if let Some(prepared) = txn.prepared.clone() {
            in_doubt.push(InDoubt {
                txn: txn.txn,
                gid: prepared.gid.clone(),
                application: found.application,
                prepared: prepared.time,
            });
            engine.prepared.lock().insert(prepared.gid, work);
        } else {
            losers.push(found);
            engine.losers.lock().push(work);
        }
    }
    engine.txns.resume(saved, writers);
    Ok((losers, in_doubt))
}

fn revive(engine: &Engine, saved: &SavedTxn) -> Result<(Work, Loser)> {
    let mut buffer = Vec::new();
    let Record::Begin { time: started, user, application, .. } = engine.log.read(saved.first, &mut buffer)?
    else {
        return Err(damaged_at(saved.first));
    };
    let (user, application) = (user.to_owned(), application.to_owned());
    let owner = Owner::new(saved.txn, Client::new(0, &user, &application));
    owner.rows.store(saved.rows, Ordering::Relaxed);
    let (mut held, mut tables, mut changed_schema) = (Held::new(owner.clone()), Vec::new(), false);
    for description in &saved.descriptions {
        let tree = engine.log.read_description(*description)?;
        let info = tree.info();
        changed_schema |= info.kind == TreeKind::Catalog;
        // The engine's own trees count as table 0, whose lock is the database's.
        let name = if info.table == TableId(0) { "" } else { &info.name };
        held.take_table(&engine.locks, info.table, name, LockMode::IX);
        if matches!(info.kind, TreeKind::Table | TreeKind::Index) && !tables.contains(&info.name) {
            tables.push(info.name.clone());
        }
    }
    let mut lsn = saved.last;
    while saved.prepared.is_some() {
        lsn = match engine.log.read(lsn, &mut buffer)? {
            Record::Prepare { previous, .. } => previous,
            Record::Locks { previous, locks, .. } => {
                held.take_saved(&engine.locks, locks).map(|()| previous).ok_or_else(|| damaged_at(lsn))?
            }
            _ => break,
        };
    }
    let details = Mutex::new(Details {
        descriptions: saved.descriptions.clone(),
        prepared: saved.prepared.clone(),
        is_loser: saved.prepared.is_none(),
    });
    let writer =
        Arc::new(Writer { owner, started, first: saved.first, last: AtomicU64::new(saved.last.0), details });
    let (first_lsn, last_lsn) = (saved.first, saved.last);
    let found = Loser {
        txn: saved.txn,
        user,
        application,
        started,
        tables,
        rows_undone: saved.rows,
        first_lsn,
        last_lsn,
    };
    Ok((Work { writer, held, changed_schema }, found))
}

/// Undoes a slice of the smallest loser, as its locks are soonest freed. None if there is no loser.
/// Returns how many records it went through.
pub fn step(engine: &Engine) -> Result<Option<u64>> {
    let mut waiting = std::mem::take(&mut *engine.losers.lock());
    waiting.sort_by_key(|work| {
        std::cmp::Reverse((work.writer.owner.rows.load(Ordering::Relaxed), work.writer.id()))
    });
    let (mut stuck, mut outcome) = (Vec::new(), Ok(None));
    while let Some(work) = waiting.pop() {
        let mut rollback = Rollback::new(engine, &work.writer);
        // Lock records leave no compensation to go on from, so a slice must get past all of them.
        let before = work.writer.last();
        outcome = loop {
            match rollback.run(Lsn::ZERO, RECORDS_AT_ONCE) {
                Ok(_) if work.writer.last() == before && !rollback.is_done() => {}
                other => break other.map(Some),
            }
        };
        if outcome.is_ok() && rollback.is_done() {
            engine.end_rollback(work)
        } else {
            stuck.push(work)
        }
        if outcome.is_ok() {
            break;
        }
    }
    engine.losers.lock().extend(stuck.into_iter().chain(waiting));
    outcome
}
