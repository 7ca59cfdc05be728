//! Locks the rows of FOR UPDATE, FOR SHARE, UPDATE and DELETE.
//!
//! At read committed a row may have changed since the statement's snapshot. Its newest version then takes the
//! old one's place beside the same partners from the other tables, and must meet the conditions again.

use std::sync::Arc;

use keel_storage::Locked;

use super::operator::{Input, Operator};
use super::run::{Run, release};
use crate::bind::logical::RowLock;
use crate::catalog::Table;
use crate::error::Result;
use crate::plan::physical::{Locking, Recheck};
use crate::value::Value;

pub(super) struct Lock {
    input: Input,
    locking: Arc<Locking>,
    row: Vec<u8>,
}

impl Lock {
    pub fn new(input: Input, locking: Arc<Locking>) -> Lock {
        Lock { input, locking, row: Vec::new() }
    }

    /// Whether the input's row is locked and still qualifies.
    fn lock(&mut self, run: &mut Run) -> Result<bool> {
        let mut changed = false;
        for (lock, columns) in &self.locking.locks {
            let source = &lock.source;
            let key = run.frame.slots[source.key()].clone();
            let number = key.as_int().unwrap_or_default().to_be_bytes();
            let key = if let Value::Bytes(bytes) = &key { bytes } else { &number[..] };
            match lock_row(lock, key, &mut self.row, run)? {
                Locked::Current => {}
                Locked::Changed => {
                    changed = true;
                    source.table.decode(
                        run.environment.transaction(),
                        &self.row,
                        columns,
                        &mut run.frame.slots[source.columns()],
                    )?;
                }
                Locked::Gone | Locked::Own | Locked::Skipped => return Ok(false),
            }
            if lock.target {
                run.frame.set_target(key, &mut self.row);
            }
        }
        if changed { recheck(&self.locking.recheck, run) } else { Ok(true) }
    }
}

impl Operator for Lock {
    fn next(&mut self, run: &mut Run) -> Result<bool> {
        while self.input.next(run)? {
            if self.lock(run)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn reset(&mut self) {
        self.input.reset();
        release(&mut self.row);
    }
}

fn recheck(steps: &[Recheck], run: &mut Run) -> Result<bool> {
    for step in steps {
        match step {
            Recheck::Require(condition) if !run.passes(std::slice::from_ref(condition))? => return Ok(false),
            Recheck::NullUnless(conditions, slots) if !run.passes(conditions)? => run.set_null(slots),
            Recheck::Compute(assignment) => {
                run.frame.slots[assignment.slot] = run.evaluate(&assignment.value)?
            }
            Recheck::Require(_) | Recheck::NullUnless(..) => {}
        }
    }
    Ok(true)
}

pub(super) fn lock_row(lock: &RowLock, key: &[u8], row: &mut Vec<u8>, run: &mut Run) -> Result<Locked> {
    let (txn, tree) = (run.environment.transaction(), lock.source.table.tree());
    Ok(match lock.target {
        true => txn.lock_target(tree, key, row),
        false => txn.lock_row(tree, key, lock.mode, lock.wait, row),
    }?)
}

/// What a table's key slot holds: the key's bytes, or the row number (`ctid`) if there is no primary key.
pub(super) fn key_value(table: &Table, key: &[u8]) -> Value {
    match <[u8; 8]>::try_from(key) {
        Ok(number) if table.primary_key().is_empty() => Value::Int(i64::from_be_bytes(number)),
        _ => Value::Bytes(key.into()),
    }
}
