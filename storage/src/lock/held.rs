//! One transaction's side of locking: intention locks, escalation, release, and saving its locks for PREPARE.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use smallvec::SmallVec;

use super::mode::{Aspect, Key, KeyRange, LockMode, Target, Wait};
use super::queue::{Owner, Request};
use super::{DATABASE, Effort, Locks, Outcome};
use crate::codec::{Reader, put_bytes, put_number};
use crate::error::{Error, Result};
use crate::ids::TableId;
use crate::tree::Tree;

/// Over all its tables, a transaction keeps this many times the escalation limit.
const TOTAL_LIMIT_FACTOR: usize = 4;
/// Saved locks are cut into records of about this size, beside a tree's description.
const SAVED_BYTES: usize = 8 << 10;

/// A lock, and the mode to go back to when it is released.
type Entry = (TableId, Target, Option<LockMode>);

struct HeldTable {
    table: TableId,
    mode: LockMode,
    rows: usize,
    tried_escalation: bool,
}

/// A request for a key.
pub struct RowLock<'a> {
    pub tree: &'a Tree,
    pub aspect: Aspect,
    pub key: &'a [u8],
    pub mode: LockMode,
    /// The entry's writer, if that is another open transaction.
    pub writer: Option<Arc<Owner>>,
    /// The caller is about to write the entry, which then locks itself.
    pub for_write: bool,
}

pub struct Held {
    owner: Arc<Owner>,
    tables: SmallVec<[HeldTable; 6]>,
    /// In the order taken. Those from `kept` on are released by a rollback to a savepoint.
    entries: Vec<Entry>,
    kept: usize,
    /// Entries that escalation removed, so that a mark keeps its meaning.
    removed: usize,
    /// The last entry is needed only until its row is written.
    last_is_passing: bool,
}

impl Held {
    pub fn new(owner: Arc<Owner>) -> Held {
        Held {
            owner,
            tables: SmallVec::new(),
            entries: Vec::with_capacity(12),
            kept: 0,
            removed: 0,
            last_is_passing: false,
        }
    }

    #[inline]
    fn table(&self, table: TableId) -> Option<&HeldTable> {
        self.tables.iter().find(|held| held.table == table)
    }

    #[inline]
    pub fn holds_table(&self, table: TableId, mode: LockMode) -> bool {
        self.table(table).is_some_and(|held| held.mode.covers(mode))
    }

    fn ask(
        &mut self,
        locks: &Locks,
        table: TableId,
        name: &str,
        mut request: Request,
        effort: Effort,
    ) -> Result<bool> {
        let outcome = locks.request(table, name, &mut request, effort)?;
        if let Outcome::Granted(before) = outcome {
            match (self.tables.iter_mut().find(|held| held.table == table), &request.target) {
                (Some(held), Target::Table) => held.mode = request.mode,
                (Some(held), _) => held.rows += 1,
                (None, _) => self.tables.push(HeldTable {
                    table,
                    mode: request.mode,
                    rows: 0,
                    tried_escalation: false,
                }),
            }
            self.entries.push((table, request.target, before));
            self.last_is_passing = false;
            self.owner.locks.store(self.entries.len() as u64, Ordering::Relaxed);
        }
        Ok(outcome != Outcome::Refused)
    }

    fn request(&self, target: Target, mode: LockMode) -> Request {
        Request { owner: self.owner.clone(), target, mode, behind: None }
    }

    fn ask_table(
        &mut self,
        locks: &Locks,
        table: TableId,
        name: &str,
        mode: LockMode,
        effort: Effort,
    ) -> Result<bool> {
        Ok(self.holds_table(table, mode)
            || (table == DATABASE || self.ask_table(locks, DATABASE, "", mode.intention(), effort)?)
                && self.ask(locks, table, name, self.request(Target::Table, mode), effort)?)
    }

    #[inline]
    pub fn lock_table(
        &mut self,
        locks: &Locks,
        table: TableId,
        name: &str,
        mode: LockMode,
        wait: Wait,
    ) -> Result<()> {
        match self.ask_table(
            locks,
            table,
            name,
            mode,
            if wait == Wait::NoWait { Effort::Try } else { Effort::Wait },
        )? {
            true => Ok(()),
            false if table == DATABASE => Err(Error::LockNotAvailable("the database".into())),
            false => Err(Error::LockNotAvailable(format!("relation \"{name}\""))),
        }
    }

    fn is_over_limit(&self, locks: &Locks, table: TableId) -> bool {
        self.table(table).is_some_and(|held| held.rows >= locks.escalation)
            || self.entries.len() >= locks.escalation.saturating_mul(TOTAL_LIMIT_FACTOR)
    }

    fn ask_row(&mut self, locks: &Locks, row: RowLock<'_>, effort: Effort) -> Result<bool> {
        let info = row.tree.info();
        let mut request =
            self.request(Target::Key(row.tree.clone(), row.aspect, Key::from_slice(row.key)), row.mode);
        request.behind = row.writer;
        self.ask(locks, info.table, &info.name, request, effort)
    }

    /// Never waits, so a latch may be held. The table's intention lock must be.
    #[inline]
    pub fn try_row(&mut self, locks: &Locks, row: RowLock<'_>) -> Result<bool> {
        let table = row.tree.info().table;
        if self.holds_table(table, row.mode) && row.writer.is_none() {
            return Ok(true);
        }
        // A tombstone stands for the deleter's lock on the key's presence.
        let implied = row.for_write && (row.aspect == Aspect::Presence || self.is_over_limit(locks, table));
        self.ask_row(locks, row, if implied { Effort::Look } else { Effort::Try })
    }

    pub fn wait_for_row(&mut self, locks: &Locks, row: RowLock<'_>) -> Result<()> {
        self.ask_row(locks, row, Effort::Wait).map(drop)
    }

    pub fn lock_range(
        &mut self,
        locks: &Locks,
        tree: &Tree,
        aspect: Aspect,
        range: KeyRange,
        wait: Wait,
    ) -> Result<()> {
        let info = tree.info();
        if self.holds_table(info.table, LockMode::S) || range.is_empty() {
            return Ok(());
        }
        let request = self.request(Target::Range(tree.clone(), aspect, range), LockMode::S);
        let effort = if wait == Wait::Block { Effort::Wait } else { Effort::Try };
        match self.ask(locks, info.table, &info.name, request, effort)? {
            true => Ok(()),
            false => Err(Error::LockNotAvailable(format!("row in relation \"{}\"", info.name))),
        }
    }

    /// Call once a row is locked in order to be written, with the `mark` from before. Past the limit, its lock
    /// then goes as soon as the entry stands for it.
    #[inline]
    pub fn expect_write(&mut self, locks: &Locks, tree: &Tree, mark: usize) {
        self.last_is_passing = self.removed + self.entries.len() > mark
            && matches!(self.entries.last(), Some((_, Target::Key(..), None)))
            && self.is_over_limit(locks, tree.info().table);
    }

    #[inline]
    pub fn note_written(&mut self, locks: &Locks, tree: &Tree, key: &[u8]) {
        if self.last_is_passing
            && matches!(self.entries.last(), Some((_, Target::Key(locked, Aspect::Content, locked_key), _))
                if locked.place() == tree.place() && locked_key[..] == *key)
        {
            let mark = self.mark() - 1;
            self.release_to(locks, mark);
        }
    }

    /// Call before locking rows of a tree in `mode`, with no latch held: takes the intention lock, and past
    /// the limit the table. `optional`: the rows will be written, so their locks need no memory anyway.
    #[inline]
    pub fn prepare_rows(
        &mut self,
        locks: &Locks,
        tree: &Tree,
        mode: LockMode,
        wait: Wait,
        optional: bool,
    ) -> Result<()> {
        let info = tree.info();
        if self.holds_table(info.table, mode) {
            return Ok(());
        }
        self.lock_table(locks, info.table, &info.name, mode.intention(), wait)?;
        if self.is_over_limit(locks, info.table) {
            self.escalate(locks, tree, mode, wait, optional)
        } else {
            Ok(())
        }
    }

    #[cold]
    fn escalate(
        &mut self,
        locks: &Locks,
        tree: &Tree,
        mode: LockMode,
        wait: Wait,
        optional: bool,
    ) -> Result<()> {
        let (table, name) = (tree.info().table, &tree.info().name);
        let held =
            self.tables.iter_mut().find(|held| held.table == table).expect("the intention lock is held");
        // Rows that are locked to be written and then left alone keep their locks, so even this has an end.
        if !optional || self.entries.len() >= locks.escalation.saturating_mul(2 * TOTAL_LIMIT_FACTOR) {
            self.lock_table(locks, table, name, mode, wait)?;
        } else if held.rows < locks.escalation
            || std::mem::replace(&mut held.tried_escalation, true)
            || !self.ask_table(locks, table, name, mode, Effort::Try)?
        {
            return Ok(());
        }
        locks.escalations.fetch_add(1, Ordering::Relaxed);
        if mode == LockMode::X {
            let rows =
                self.entries.extract_if(.., |entry| entry.0 == table && matches!(entry.1, Target::Key(..)));
            let rows: Vec<Entry> = rows.collect();
            self.removed += rows.len();
            locks.restore(&self.owner, rows.into_iter().rev());
            self.owner.locks.store(self.entries.len() as u64, Ordering::Relaxed);
        }
        self.keep_all();
        Ok(())
    }

    /// Like `prepare_rows` for presence locks, which escalate to all keys of the tree so that updates go on.
    /// True if the key needs no lock of its own.
    pub fn prepare_presence(&mut self, locks: &Locks, tree: &Tree) -> Result<bool> {
        let info = tree.info();
        self.lock_table(locks, info.table, &info.name, LockMode::IS, Wait::Block)?;
        if !self.is_over_limit(locks, info.table) {
            return Ok(false);
        }
        let is_whole = |entry: &Entry| matches!(&entry.1, Target::Range(other, Aspect::Presence, _) if other.place() == tree.place());
        if !self.entries[..self.kept].iter().rev().any(is_whole) {
            self.lock_range(locks, tree, Aspect::Presence, KeyRange::default(), Wait::Block)?;
            self.keep_all();
        }
        Ok(true)
    }

    /// All that is held now stays until the transaction ends.
    pub fn keep_all(&mut self) {
        self.kept = self.entries.len();
    }

    pub fn mark(&mut self) -> usize {
        self.last_is_passing = false;
        self.removed + self.entries.len()
    }

    pub fn release_to(&mut self, locks: &Locks, mark: usize) {
        self.last_is_passing = false;
        let from = mark.saturating_sub(self.removed).clamp(self.kept, self.entries.len());
        for (table, target, before) in self.entries[from..].iter().rev() {
            let index = self.tables.iter().position(|held| held.table == *table).expect("the table is held");
            match (target, before) {
                (Target::Table, None) => drop(self.tables.swap_remove(index)),
                (Target::Table, Some(mode)) => self.tables[index].mode = *mode,
                _ => self.tables[index].rows -= 1,
            }
        }
        locks.restore(&self.owner, self.entries.drain(from..).rev());
        self.owner.locks.store(self.entries.len() as u64, Ordering::Relaxed);
    }

    pub fn release_all(mut self, locks: &Locks) {
        locks.restore(&self.owner, self.entries.drain(..).rev());
    }

    /// Every lock, in pieces that `take_saved` takes back in any order.
    ///
    /// A piece is a run of items: 1, table id, name, mode; or 2, a tree's description, which the later items
    /// are about; or 3, aspect, key, mode; or 4, aspect, low key, and 0 or 1 and the high key.
    pub fn save(&self, locks: &Locks) -> Vec<Vec<u8>> {
        let (mut pieces, mut piece, mut described, mut full) = (Vec::new(), Vec::new(), None, SAVED_BYTES);
        for (table, target, _) in &self.entries {
            if piece.len() > full {
                pieces.push(std::mem::take(&mut piece));
                (described, full) = (None, SAVED_BYTES);
            }
            let shard = locks.shard(*table).lock();
            let mode = shard[table].held(self.owner.txn, target).unwrap_or(LockMode::S) as u8;
            if let Target::Key(tree, ..) | Target::Range(tree, ..) = target
                && described != Some(tree.place())
            {
                if described.is_some() {
                    pieces.push(std::mem::take(&mut piece));
                }
                piece.push(2);
                tree.put(&mut piece);
                (described, full) = (Some(tree.place()), tree.description_bytes() + SAVED_BYTES);
            }
            match target {
                Target::Table => {
                    piece.push(1);
                    put_number(&mut piece, table.0.into());
                    put_bytes(&mut piece, shard[table].name.as_bytes());
                    piece.push(mode);
                }
                Target::Key(_, aspect, key) => {
                    piece.extend([3, *aspect as u8]);
                    put_bytes(&mut piece, key);
                    piece.push(mode);
                }
                Target::Range(_, aspect, range) => {
                    piece.extend([4, *aspect as u8]);
                    put_bytes(&mut piece, &range.low);
                    piece.push(u8::from(range.high.is_some()));
                    range.high.iter().for_each(|high| put_bytes(&mut piece, high));
                }
            }
        }
        pieces.push(piece);
        pieces
    }

    /// Takes the locks of a piece again, at restart. None if the piece is malformed.
    pub fn take_saved(&mut self, locks: &Locks, piece: &[u8]) -> Option<()> {
        let (reader, mut tree) = (&mut Reader(piece), None);
        let mode = |reader: &mut Reader<'_>| LockMode::ALL.get(usize::from(reader.byte()?)).copied();
        while let Some(item) = reader.byte() {
            match item {
                1 => self.take_table(locks, TableId(reader.small()?), reader.text()?, mode(reader)?),
                2 => tree = Some(Tree::read(reader)?),
                _ => {
                    let (tree, aspect) = (
                        tree.clone()?,
                        *[Aspect::Content, Aspect::Presence].get(usize::from(reader.byte()?))?,
                    );
                    let (table, name, low) = (tree.info().table, tree.info().name.clone(), reader.bytes()?);
                    let request = if item == 3 {
                        self.request(Target::Key(tree, aspect, Key::from_slice(low)), mode(reader)?)
                    } else {
                        let high = if reader.byte()? == 1 { Some(reader.bytes()?.to_vec()) } else { None };
                        self.request(
                            Target::Range(tree, aspect, KeyRange { low: low.to_vec(), high }),
                            LockMode::S,
                        )
                    };
                    self.take_table(locks, table, &name, LockMode::IS);
                    self.take(locks, table, &name, request);
                }
            }
        }
        Some(())
    }

    /// For restart, which gives a transaction what it held before without asking whether others agree.
    pub fn take_table(&mut self, locks: &Locks, table: TableId, name: &str, mode: LockMode) {
        if table != DATABASE {
            self.take_table(locks, DATABASE, "", mode.intention());
        }
        if !self.holds_table(table, mode) {
            let mode = self.table(table).map_or(mode, |held| held.mode.join(mode));
            self.take(locks, table, name, self.request(Target::Table, mode));
            self.tables.retain(|held| held.table != table);
            self.tables.push(HeldTable { table, mode, rows: 0, tried_escalation: false });
        }
    }

    fn take(&mut self, locks: &Locks, table: TableId, name: &str, request: Request) {
        let mut shard = locks.shard(table).lock();
        let held = shard.entry(table).or_default();
        name.clone_into(&mut held.name);
        let before = held.held(self.owner.txn, &request.target);
        held.grant(&request);
        self.entries.push((table, request.target, before));
        self.owner.locks.store(self.entries.len() as u64, Ordering::Relaxed);
    }
}
