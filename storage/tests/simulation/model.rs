//! What the database must hold, kept in plain maps, and what a crash leaves open about it.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use keel_storage::{PageId, TableId, Tree, TreeInfo, TreeKind, TreeRef, TxnId, TxnStatus};

pub type Row = Rc<[Option<Vec<u8>>]>;
/// A tree's id and a key in it.
pub type Address = (u64, Vec<u8>);
/// In order. None deletes.
pub type Writes = Vec<(Address, Option<Row>)>;

/// The first tree lists the others, so that making and dropping one is a write like any other.
pub const CATALOG: u64 = TreeRef::FIRST.id;

pub fn catalog_address(tree: u64) -> Address {
    (CATALOG, tree.to_be_bytes().to_vec())
}

pub fn catalog_row(place: TreeRef) -> Row {
    [place.root, place.overflow_root].map(|page| Some(page.0.to_be_bytes().to_vec())).into()
}

fn tree_id(catalog_key: &[u8]) -> u64 {
    u64::from_be_bytes(catalog_key.try_into().unwrap())
}

pub fn handle(place: TreeRef) -> Tree {
    let kind = if place.id == CATALOG { TreeKind::Catalog } else { TreeKind::Table };
    let name = format!("tree{}", place.id);
    Tree::new(
        place,
        TreeInfo { table: TableId(place.id as u32), schema: name.clone().into_bytes(), name, kind },
    )
}

#[derive(Clone, Default)]
pub struct Contents(BTreeMap<Address, Row>);

impl Contents {
    pub fn apply(&mut self, writes: &Writes) {
        for (address, row) in writes {
            match row {
                Some(row) => drop(self.0.insert(address.clone(), row.clone())),
                None => drop(self.0.remove(address)),
            }
            if address.0 == CATALOG && row.is_none() {
                self.0.retain(|(tree, _), _| *tree != tree_id(&address.1));
            }
        }
    }

    pub fn get(&self, address: &Address) -> Option<&Row> {
        self.0.get(address)
    }

    pub fn rows(&self, tree: u64) -> impl DoubleEndedIterator<Item = (&[u8], &Row)> {
        self.0.range((tree, Vec::new())..(tree + 1, Vec::new())).map(|((_, key), row)| (&key[..], row))
    }

    /// Without the catalog.
    pub fn trees(&self) -> Vec<TreeRef> {
        let page =
            |field: &Option<Vec<u8>>| PageId(u32::from_be_bytes(field.clone().unwrap().try_into().unwrap()));
        let place = |(key, row): (&[u8], &Row)| TreeRef {
            id: tree_id(key),
            root: page(&row[0]),
            overflow_root: page(&row[1]),
        };
        self.rows(CATALOG).map(place).collect()
    }
}

/// What one transaction has done.
#[derive(Clone, Default)]
pub struct Work {
    pub id: Option<TxnId>,
    pub writes: Writes,
    /// All that it may have locked. A single thread cannot wait, so the others keep away from these.
    pub touched: BTreeSet<Address>,
}

pub struct Prepared {
    pub work: Work,
    /// The ways in which it may have ended without our hearing of it.
    pub may_be: Vec<TxnStatus>,
}

#[derive(Default)]
pub struct Model {
    /// What must survive any crash.
    pub acknowledged: Contents,
    /// Commits since, in order. A crash keeps the first few of them, or none, or all.
    pub unacknowledged: Vec<Work>,
    /// With both of the above.
    pub visible: Contents,
    pub prepared: BTreeMap<String, Prepared>,
    /// Open at a crash: their locks last until the undo is over.
    pub losers: Vec<Work>,
    /// Undone in log that may not be durable, so that a crash may make them losers again.
    pub undone: Vec<Work>,
    pub outcomes: BTreeMap<TxnId, TxnStatus>,
    pub highest_id: TxnId,
}

impl Model {
    pub fn commit(&mut self, work: Work) {
        self.visible.apply(&work.writes);
        if !work.writes.is_empty() {
            self.unacknowledged.push(work);
        }
    }

    /// All commits so far are durable.
    pub fn acknowledge(&mut self) {
        self.undone.clear();
        for work in std::mem::take(&mut self.unacknowledged) {
            self.acknowledged.apply(&work.writes);
            self.record(&work, TxnStatus::Committed);
        }
    }

    pub fn record(&mut self, work: &Work, outcome: TxnStatus) {
        self.outcomes.extend(work.id.filter(|_| !work.writes.is_empty()).map(|id| (id, outcome)));
    }

    pub fn lose(&mut self, work: Work) {
        self.record(&work, TxnStatus::Aborted);
        self.losers.push(work);
    }
}
