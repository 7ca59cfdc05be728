//! The counters behind sequences and OIDs, which no rollback takes back.
//!
//! A counter runs in memory. What is stored is a value some steps ahead, written by a short transaction of
//! its own, so a crash skips numbers and never repeats one. That transaction does not wait for the disk:
//! whoever takes a number gets the log position to wait for before telling anyone.
//!
//! The key is the counter's number (4 bytes). The one field is a value (8 bytes, big-endian) and a byte that
//! says whether that value was handed out.

use std::ops::Bound;
use std::sync::Arc;

use keel_storage::{Database, Direction, Field, Fields, Lsn, Tree, View};
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::store::{begin_own, one_field};
use super::{Catalog, FIRST_USER_OID, Oid, Sequence};
use crate::error::{Error, Result};
use crate::value::Type;

/// The most numbers that a crash skips, unless the sequence's CACHE is larger.
const STEPS_AHEAD: i64 = 32;

/// A value, and whether it was handed out.
type Position = (i64, bool);

struct Counter {
    position: Position,
    /// How many more numbers the stored value covers.
    covered: i64,
    stored_at: Lsn,
}

pub(crate) struct Counters {
    database: Database,
    tree: Option<Tree>,
    running: Mutex<FxHashMap<Oid, Arc<Mutex<Counter>>>>,
    oids: Sequence,
}

impl Sequence {
    fn after(&self, (value, used): Position) -> Result<i64> {
        if !used {
            return Ok(value);
        }
        let (restart, which, limit) = if self.increment > 0 {
            (self.minimum, "maximum", self.maximum)
        } else {
            (self.maximum, "minimum", self.minimum)
        };
        match value.checked_add(self.increment).filter(|next| (self.minimum..=self.maximum).contains(next)) {
            Some(next) => Ok(next),
            None if self.cycle => Ok(restart),
            None => Err(Error::new(
                "2200H",
                format!("nextval: reached {which} value of sequence \"{}\" ({limit})", self.name),
            )),
        }
    }

    /// A sequence with every option at its default.
    pub fn new(oid: Oid, schema: Oid, name: &str) -> Sequence {
        Sequence {
            oid,
            schema,
            name: name.to_owned(),
            ty: Type::Int8,
            increment: 1,
            minimum: 1,
            maximum: i64::MAX,
            start: 1,
            cache: 1,
            cycle: false,
            counter: oid,
            initial: (1, false),
            owner: None,
            is_identity: false,
            comment: None,
        }
    }
}

impl Counters {
    pub fn new(database: Database, tree: Option<Tree>) -> Counters {
        let initial = (FIRST_USER_OID.into(), false);
        let oids = Sequence { maximum: Oid::MAX.into(), initial, ..Sequence::new(0, 0, "oids") };
        Counters { database, tree, running: Mutex::default(), oids }
    }

    fn tree(&self) -> Result<&Tree> {
        Ok(self.tree.as_ref().ok_or(keel_storage::Error::ReadOnly)?)
    }

    fn counter(&self, sequence: &Sequence) -> Result<Arc<Mutex<Counter>>> {
        if let Some(counter) = self.running.lock().get(&sequence.counter) {
            return Ok(counter.clone());
        }
        let (mut txn, mut row) = (begin_own(&self.database, true)?, Vec::new());
        let mut position = sequence.initial;
        if txn.get(self.tree()?, &sequence.counter.to_be_bytes(), View::Unlocked, &mut row)? {
            position = match Fields::new(&row).next() {
                Some(Field::Inline(&[a, b, c, d, e, f, g, h, used])) => {
                    (i64::from_be_bytes([a, b, c, d, e, f, g, h]), used != 0)
                }
                _ => {
                    return Err(Error::damaged(format!(
                        "the counter of sequence \"{}\" cannot be read",
                        sequence.name
                    )));
                }
            };
        }
        txn.commit()?;
        let loaded = Arc::new(Mutex::new(Counter { position, covered: 0, stored_at: Lsn::ZERO }));
        Ok(self.running.lock().entry(sequence.counter).or_insert(loaded).clone())
    }

    fn store(&self, counter: Oid, (value, used): Position) -> Result<Lsn> {
        let (mut txn, key) = (begin_own(&self.database, false)?, counter.to_be_bytes());
        let row = one_field(&[&value.to_be_bytes()[..], &[u8::from(used)]].concat());
        if !txn.update(self.tree()?, &key, &row)? {
            txn.insert(self.tree()?, &key, &row)?;
        }
        Ok(txn.commit_lazily()?)
    }

    /// The next number, and the log position that must be durable before a client learns it.
    pub fn next(&self, sequence: &Sequence) -> Result<(i64, Lsn)> {
        let counter = self.counter(sequence)?;
        let mut counter = counter.lock();
        let value = sequence.after(counter.position)?;
        if counter.covered == 0 {
            let limit = if sequence.increment > 0 { sequence.maximum } else { sequence.minimum };
            let room = (i128::from(limit) - i128::from(value)) / i128::from(sequence.increment);
            let steps = room.min((STEPS_AHEAD.max(sequence.cache) - 1).into());
            let ahead = i128::from(value) + steps * i128::from(sequence.increment);
            counter.stored_at = self.store(sequence.counter, (ahead as i64, true))?;
            counter.covered = steps as i64 + 1;
        }
        counter.covered -= 1;
        counter.position = (value, true);
        Ok((value, counter.stored_at))
    }

    pub fn set(&self, sequence: &Sequence, position: Position) -> Result<Lsn> {
        let counter = self.counter(sequence)?;
        let mut counter = counter.lock();
        *counter = Counter { position, covered: 0, stored_at: self.store(sequence.counter, position)? };
        Ok(counter.stored_at)
    }

    pub fn position(&self, sequence: &Sequence) -> Result<Position> {
        Ok(self.counter(sequence)?.lock().position)
    }

    /// The commit that uses it comes later in the log than the counter's, so there is nothing to wait for.
    pub fn new_oid(&self) -> Result<Oid> {
        Ok(self.next(&self.oids)?.0 as Oid)
    }

    /// Stores where each counter really stands, so that the next start skips nothing.
    pub fn settle(&self) -> Result<()> {
        let mut end = Lsn::ZERO;
        for (&number, counter) in self.running.lock().iter() {
            let mut counter = counter.lock();
            if counter.covered > 0 {
                end = self.store(number, counter.position)?;
                counter.covered = 0;
            }
        }
        Ok(self.database.wait_durable(end)?)
    }

    /// Deletes the counters of sequences that are gone. No transaction may be open or prepared.
    pub fn sweep(&self, catalog: &Catalog) -> Result<()> {
        let mut live: Vec<[u8; 4]> = catalog
            .sequences()
            .chain([&Arc::new(self.oids.clone())])
            .map(|sequence| sequence.counter.to_be_bytes())
            .collect();
        live.sort_unstable();
        let (tree, mut txn) = (self.tree()?, begin_own(&self.database, false)?);
        let mut cursor =
            txn.scan(tree, Bound::Unbounded, Bound::Unbounded, Direction::Forward, View::Statement)?;
        while let Some((key, _)) = cursor.next(&mut txn)? {
            if live.binary_search_by(|counter| counter[..].cmp(key)).is_err() {
                txn.delete(tree, key, false)?;
            }
        }
        Ok(txn.commit()?)
    }
}
