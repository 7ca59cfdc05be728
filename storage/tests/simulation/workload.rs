//! Interleaved random transactions, each step checked against the model as it happens.

use std::collections::BTreeMap;

use fastrand::Rng;
use keel_storage::{
    Client, Database, Error, Fields, Isolation, LockMode, Locked, MAX_KEY_BYTES, Result, RowBuf, Savepoint,
    Transaction, Tree, TreeKind, TreeRef, TxnStatus, View, Wait,
};

use crate::audit::{all_trees, assert_same, compare_tree, read_row};
use crate::model::{Address, Contents, Model, Prepared, Row, Work, catalog_address, catalog_row, handle};

const MAX_WRITERS: usize = 4;
const MAX_TREES: usize = 3;
const KEYS_PER_TREE: u16 = 120;

struct Writer {
    txn: Transaction,
    work: Work,
    /// Each with the number of writes before it.
    savepoints: Vec<(Savepoint, usize)>,
}

pub struct Workload<'a> {
    database: &'a Database,
    model: &'a mut Model,
    random: &'a mut Rng,
    writers: Vec<Writer>,
    /// Open snapshots, and what each must go on seeing.
    readers: Vec<(Transaction, Contents)>,
    handles: BTreeMap<u64, Tree>,
    /// An ending failed, so that nothing more can be known until the next start.
    pub in_doubt: bool,
}

/// Long keys with long common starts make trees deep with few rows.
fn key(number: u16) -> Vec<u8> {
    let length = [2, 2, 30, 30, 700, 700, 700, MAX_KEY_BYTES][usize::from(number) % 8];
    let mut key = vec![(number / 32) as u8; length];
    key[length - 1] = number as u8;
    key
}

fn field(random: &mut Rng) -> Option<Vec<u8>> {
    let length = match random.u8(..60) {
        0..6 => return None,
        6..36 => random.usize(..20),
        36..56 => random.usize(..600),
        56..59 => random.usize(1000..5000),
        _ => random.usize(5000..30_000),
    };
    // An odd period, so that pieces of a large value that change places are noticed.
    let mut bytes = random.u128(..).to_le_bytes()[..13].repeat(length / 13 + 1);
    bytes.truncate(length);
    Some(bytes)
}

impl<'a> Workload<'a> {
    pub fn new(database: &'a Database, model: &'a mut Model, random: &'a mut Rng) -> Workload<'a> {
        let (writers, readers, handles) = (Vec::new(), Vec::new(), BTreeMap::new());
        Workload { database, model, random, writers, readers, handles, in_doubt: false }
    }

    /// The transactions still open count as lost. Dropping them rolls them back, if the power is still on.
    pub fn abandon(self) {
        for writer in self.writers {
            self.model.lose(writer.work);
        }
    }

    /// After an error the transaction concerned has been rolled back, and the others can go on.
    pub fn step(&mut self) -> Result<()> {
        if !self.model.losers.is_empty()
            && self.database.recoveries().last().is_some_and(|start| start.finished)
        {
            self.model.undone.append(&mut self.model.losers);
        }
        match self.random.u8(..100) {
            0..12 => self.database.step().map(drop),
            12..14 => self.database.checkpoint(),
            14..20 => self.read_snapshot(),
            20..23 => self.finish_prepared(),
            _ => self.write(),
        }
    }

    fn tree(&mut self, place: TreeRef) -> Tree {
        self.handles.entry(place.id).or_insert_with(|| handle(place)).clone()
    }

    fn read_snapshot(&mut self) -> Result<()> {
        if self.readers.len() < self.random.usize(1..=2) {
            let mut txn =
                self.database.begin(&Client::new(2, "reader", "report"), Isolation::RepeatableRead, true);
            txn.begin_statement()?;
            self.readers.push((txn, self.model.visible.clone()));
            return Ok(());
        }
        let (mut txn, contents) = self.readers.swap_remove(self.random.usize(..self.readers.len()));
        let tree = self.random.choice(all_trees(&contents)).unwrap();
        txn.begin_statement()?;
        compare_tree(&mut txn, &tree, &contents, self.random.bool())?;
        if self.random.bool() {
            self.readers.push((txn, contents));
        }
        Ok(())
    }

    fn finish_prepared(&mut self) -> Result<()> {
        let Some(gid) = self.random.choice(self.model.prepared.keys()).cloned() else { return Ok(()) };
        let commit = self.random.u8(..3) > 0;
        let outcome = if commit { TxnStatus::Committed } else { TxnStatus::Aborted };
        self.model.prepared.get_mut(&gid).unwrap().may_be.push(outcome);
        self.database.finish_prepared(&gid, commit).inspect_err(|_| self.in_doubt = true)?;
        let work = self.model.prepared.remove(&gid).unwrap().work;
        if commit {
            self.model.commit(work);
        } else {
            self.model.record(&work, outcome);
        }
        self.model.acknowledge();
        Ok(())
    }

    fn write(&mut self) -> Result<()> {
        let chosen = self.random.usize(..MAX_WRITERS);
        let mut writer = if chosen < self.writers.len() {
            self.writers.swap_remove(chosen)
        } else {
            let txn =
                self.database.begin(&Client::new(3, "writer", "workload"), Isolation::ReadCommitted, false);
            Writer { txn, work: Work::default(), savepoints: Vec::new() }
        };
        if !writer.work.writes.is_empty() && self.random.u8(..10) < 3 {
            return self.end(writer);
        }
        let done = self.statement(&mut writer);
        if let Some(id) = writer.txn.id().filter(|_| writer.work.id.is_none()) {
            assert!(id > self.model.highest_id, "transaction id {id} was used before");
            (writer.work.id, self.model.highest_id) = (Some(id), id);
        }
        match done {
            Ok(()) => self.writers.push(writer),
            Err(_) => self.roll_back(writer)?,
        }
        done
    }

    fn roll_back(&mut self, Writer { txn, work, .. }: Writer) -> Result<()> {
        let rolled_back = txn.rollback();
        self.in_doubt |= rolled_back.is_err();
        self.model.record(&work, TxnStatus::Aborted);
        self.model.undone.push(work);
        rolled_back
    }

    fn end(&mut self, writer: Writer) -> Result<()> {
        let ended = match self.random.u8(..10) {
            0..2 => return self.roll_back(writer),
            2 if self.model.prepared.len() < 2 => {
                let gid = format!("prepared {}", writer.work.id.unwrap());
                let prepared = writer.txn.prepare(&gid);
                let may_be = prepared.iter().next().map_or(vec![TxnStatus::Aborted], |()| Vec::new());
                self.model.prepared.insert(gid, Prepared { work: writer.work, may_be });
                prepared
            }
            3 => {
                self.model.commit(writer.work);
                return writer.txn.commit_lazily().map(drop).inspect_err(|_| self.in_doubt = true);
            }
            _ => {
                self.model.commit(writer.work);
                writer.txn.commit()
            }
        };
        ended.map(|()| self.model.acknowledge()).inspect_err(|_| self.in_doubt = true)
    }

    /// The work of every transaction but the one in hand.
    fn others(&self) -> impl Iterator<Item = &Work> {
        let prepared = self.model.prepared.values().map(|prepared| &prepared.work);
        self.writers.iter().map(|writer| &writer.work).chain(prepared).chain(&self.model.losers)
    }

    fn is_taken(&self, address: &Address) -> bool {
        self.others().any(|work| work.touched.contains(address))
    }

    fn statement(&mut self, writer: &mut Writer) -> Result<()> {
        let mut view = self.model.visible.clone();
        view.apply(&writer.work.writes);
        let mut trees = view.trees();
        let tree_count = trees.len();
        trees.retain(|place| !self.is_taken(&catalog_address(place.id)));
        writer.txn.begin_statement()?;
        let Some(place) = self.random.choice(trees) else { return self.create_tree(writer) };
        let tree = self.tree(place);
        match self.random.u8(..40) {
            0..2 if tree_count < MAX_TREES => self.create_tree(writer)?,
            2 => self.drop_tree(writer, &tree)?,
            3..6 => writer.savepoints.push((writer.txn.savepoint(), writer.work.writes.len())),
            6..10 if !writer.savepoints.is_empty() => {
                writer.savepoints.truncate(self.random.usize(1..=writer.savepoints.len()));
                let (savepoint, writes) = *writer.savepoints.last().unwrap();
                writer.txn.rollback_to(savepoint)?;
                writer.work.writes.truncate(writes);
            }
            10 => compare_tree(&mut writer.txn, &tree, &view, self.random.bool())?,
            11..13 => self.knock_on_a_locked_row(writer, &tree)?,
            choice => {
                // Long runs of neighbours split pages, or empty them so that they merge.
                let longest = if self.random.u8(..4) == 0 { 40 } else { 4 };
                let first = self.random.u16(..KEYS_PER_TREE);
                for number in first..KEYS_PER_TREE.min(first + self.random.u16(1..longest)) {
                    self.change_row(writer, &tree, (place.id, key(number)), &view, choice > 32)?;
                }
            }
        }
        writer.txn.end_statement();
        Ok(())
    }

    fn create_tree(&mut self, writer: &mut Writer) -> Result<()> {
        let place = writer.txn.create_tree(TreeKind::Table)?;
        let (address, row) = (catalog_address(place.id), catalog_row(place));
        // The id of a tree whose making was lost with the log's tail may be given out again.
        self.handles.remove(&place.id);
        writer.work.touched.insert(address.clone());
        assert!(writer.txn.insert(&self.tree(TreeRef::FIRST), &address.1, &stored(&row))?);
        writer.work.writes.push((address, Some(row)));
        Ok(())
    }

    fn drop_tree(&mut self, writer: &mut Writer, tree: &Tree) -> Result<()> {
        let id = tree.place().id;
        if self.others().any(|work| work.touched.iter().any(|(touched, _)| *touched == id)) {
            return Ok(());
        }
        let address = catalog_address(id);
        writer.work.touched.insert(address.clone());
        writer.txn.lock_table(tree.info().table, &tree.info().name, LockMode::X, Wait::NoWait)?;
        assert!(writer.txn.delete(&self.tree(TreeRef::FIRST), &address.1, false)?);
        writer.txn.drop_tree(tree.place())?;
        writer.work.writes.push((address, None));
        Ok(())
    }

    /// A row that an open or prepared transaction has changed must be locked, after a restart too.
    fn knock_on_a_locked_row(&mut self, writer: &mut Writer, tree: &Tree) -> Result<()> {
        let prepared = self.model.prepared.values().map(|prepared| &prepared.work);
        let mut written =
            prepared.chain(self.writers.iter().map(|other| &other.work)).flat_map(|work| &work.writes);
        let exists =
            |address: &Address| address.0 == tree.place().id && self.model.visible.get(address).is_some();
        let Some((address, _)) = written.find(|(address, _)| exists(address)) else { return Ok(()) };
        writer.work.touched.insert((address.0, Vec::new()));
        match writer.txn.lock_row(tree, &address.1, LockMode::X, Wait::NoWait, &mut Vec::new()) {
            Err(Error::LockNotAvailable(_)) => Ok(()),
            other => other.map(|locked| panic!("another transaction's row was not locked: {locked:?}")),
        }
    }

    fn change_row(
        &mut self,
        writer: &mut Writer,
        tree: &Tree,
        address: Address,
        view: &Contents,
        delete: bool,
    ) -> Result<()> {
        if self.is_taken(&address) {
            return Ok(());
        }
        writer.work.touched.insert(address.clone());
        let (txn, key, mut bytes) = (&mut writer.txn, &address.1[..], Vec::new());
        let Some(old) = view.get(&address) else {
            assert!(!txn.get(tree, key, View::Statement, &mut bytes)?, "a row is there that should not be");
            if !delete {
                let row: Row = (0..self.random.usize(1..4)).map(|_| field(self.random)).collect();
                assert!(txn.insert(tree, key, &stored(&row))?, "a free key is taken");
                writer.work.writes.push((address, Some(row)));
            }
            return Ok(());
        };
        assert_eq!(txn.lock_row(tree, key, LockMode::X, Wait::NoWait, &mut bytes)?, Locked::Current);
        assert_same(tree, Some((key, &read_row(txn, tree, &bytes)?)), Some((key, old)));
        if delete {
            assert!(txn.delete(tree, key, false)?);
            writer.work.writes.push((address, None));
        } else if self.random.u8(..20) == 0 {
            assert!(!txn.insert(tree, key, &stored(old))?, "a key was inserted twice");
        } else {
            let (mut row, mut buffer, mut kept) = (Vec::new(), RowBuf::new(), Fields::new(&bytes));
            for place in 0..old.len().max(self.random.usize(..4)) {
                if let Some(unchanged) = kept.next().filter(|_| self.random.bool()) {
                    row.push(old[place].clone());
                    buffer.push_field(unchanged);
                } else {
                    row.push(field(self.random));
                    buffer.push(row[place].as_deref());
                }
            }
            assert!(txn.update(tree, key, &buffer)?);
            writer.work.writes.push((address, Some(row.into())));
        }
        Ok(())
    }
}

pub fn stored(row: &Row) -> RowBuf {
    let mut buffer = RowBuf::new();
    row.iter().for_each(|field| buffer.push(field.as_deref()));
    buffer
}
