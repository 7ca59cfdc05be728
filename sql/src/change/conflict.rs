//! INSERT ... ON CONFLICT.

use std::sync::Arc;

use keel_storage::{Isolation, Locked, View};

use super::writer::{Arbiter, Writer};
use crate::catalog::{Index, Table};
use crate::error::{Error, Result};
use crate::state::State;
use crate::syntax::ast::ConflictTarget;
use crate::syntax::ddl::{IndexKey, KeySource};
use crate::syntax::edit::canonical;
use crate::value::Value;

fn matches_keys(table: &Table, index: &Index, keys: &[IndexKey], predicate: Option<&str>) -> Result<bool> {
    let mut wanted = Vec::new();
    for key in keys {
        wanted.push(match &key.source {
            KeySource::Column(name) => Ok(table.position(name)?),
            KeySource::Expression(text) => Err(canonical(text)?),
        });
    }
    let mut parts: Vec<_> = index.columns().map(Ok).collect();
    for computed in index.computed.iter().flatten() {
        parts.push(Err(canonical(&computed.text)?));
    }
    let covers = match (&index.predicate, predicate) {
        (None, _) => true,
        (Some(own), Some(given)) => canonical(own)? == canonical(given)?,
        (Some(_), None) => false,
    };
    Ok(covers
        && parts.iter().all(|part| wanted.contains(part))
        && wanted.iter().all(|part| parts.contains(part)))
}

/// The unique indexes in which a taken key counts as a conflict.
pub(super) fn arbiters(table: &Arc<Table>, target: &ConflictTarget) -> Result<Vec<Arbiter>> {
    let secondary = table.indexes.iter().enumerate().map(|(position, index)| (Some(position), index));
    let mut arbiters = Vec::new();
    for (arbiter, index) in table.primary.iter().map(|primary| (None, primary)).chain(secondary) {
        let chosen = match target {
            ConflictTarget::Any => true,
            ConflictTarget::Keys { keys, predicate } => {
                matches_keys(table, index, keys, predicate.as_deref())?
            }
            ConflictTarget::Constraint(name) => index.constraint.is_some() && index.name == *name,
        };
        arbiters.extend((chosen && index.unique).then_some(arbiter));
    }
    match target {
        ConflictTarget::Keys { .. } if arbiters.is_empty() => Err(Error::new(
            "42P10",
            "there is no unique or exclusion constraint matching the ON CONFLICT specification",
        )),
        ConflictTarget::Constraint(name) if arbiters.is_empty() => Err(Error::new(
            "42704",
            format!("constraint \"{name}\" for table \"{}\" does not exist", table.name),
        )),
        _ => Ok(arbiters),
    }
}

pub(super) enum Outcome {
    Inserted,
    Skipped,
    /// The key and stored form of the row in the way, which is now locked.
    Locked(Vec<u8>, Vec<u8>),
}

/// Inserts a row unless one of `arbiters` has its key. `lock`: whether the row in the way is wanted.
pub(super) fn insert_or_find(
    state: &mut State,
    writer: &mut Writer,
    values: &[Value],
    arbiters: &[Arbiter],
    lock: bool,
) -> Result<Outcome> {
    writer.prepare(state, values)?;
    let table = writer.table.clone();
    // The row in the way can go away between any two steps. Then everything starts over.
    loop {
        state.caller.client.check()?;
        let savepoint = state.txn().savepoint();
        let Some(arbiter) = writer.place(state, values, arbiters)? else { return Ok(Outcome::Inserted) };
        if arbiter != arbiters[0] {
            state.txn().rollback_to(savepoint)?;
        }
        let (tree, taken) = match arbiter {
            Some(index) => (table.indexes[index].tree(), &writer.entry.key),
            None => (table.tree(), &writer.key),
        };
        let (txn, mut found) = (state.txn(), Vec::new());
        if txn.isolation() != Isolation::ReadCommitted {
            // What happens next depends on that row, so it counts as read.
            txn.get(tree, taken, View::Statement, &mut found)?;
            if txn.isolation() != Isolation::Serializable
                && !txn.get(tree, taken, View::Unlocked, &mut found)?
            {
                return Err(keel_storage::Error::Serialization("concurrent update").into());
            }
        }
        if !txn.get(tree, taken, View::Latest, &mut found)? {
            continue;
        }
        if !lock {
            return Ok(Outcome::Skipped);
        }
        let key = if arbiter.is_some() { Index::table_key(taken, &found) } else { taken }.to_vec();
        let mut stored = Vec::new();
        match txn.lock_newest(table.tree(), &key, &mut stored)? {
            Locked::Gone | Locked::Skipped => {}
            Locked::Own => {
                return Err(Error::new("21000", "ON CONFLICT DO UPDATE command cannot affect row a second time")
                    .with_hint("Ensure that no rows proposed for insertion within the same command have duplicate constrained values."));
            }
            Locked::Current | Locked::Changed => {
                if arbiter.is_none()
                    || (txn.get(tree, taken, View::Latest, &mut found)?
                        && Index::table_key(taken, &found) == key)
                {
                    return Ok(Outcome::Locked(key, stored));
                }
            }
        }
    }
}
