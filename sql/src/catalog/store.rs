//! The catalog's tree.
//!
//! | Key | One field |
//! |---|---|
//! | `a`, and more | left to the server, for its users |
//! | `h` | JSON: the format version, and where the tree of counters is |
//! | `n`, a schema's OID, a name | the OID that has the name |
//! | `o`, an OID | JSON: the object |
//!
//! OIDs are 4 bytes, big-endian. The `n` keys are not for lookups: inserting one makes a second transaction that
//! wants the same name wait, and then fail.

use std::ops::Bound;
use std::sync::Arc;

use keel_storage::{
    Client, Database, Direction, Field, Fields, Isolation, RowBuf, TableId, Transaction, Tree, TreeInfo,
    TreeKind, TreeRef, View,
};
use parking_lot::Mutex;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{Catalog, Entry, FORMAT_VERSION, Object, Oid, PUBLIC, Schema, definition_changed, to_json};
use crate::error::{Error, Result};

#[derive(Serialize, Deserialize)]
struct Header {
    format: u32,
    counters: TreeRef,
}

pub(crate) struct Store {
    database: Database,
    tree: Tree,
    /// None only in a database that was opened read-only before its first start.
    counters: Option<Tree>,
    /// The newest committed catalog that any session has loaded.
    newest: Mutex<Option<Arc<Catalog>>>,
}

fn internal_tree(place: TreeRef, id: u32, name: &str, kind: TreeKind) -> Tree {
    Tree::new(place, TreeInfo { table: TableId(id), name: name.to_owned(), kind, schema: Vec::new() })
}

pub(super) fn one_field(bytes: &[u8]) -> RowBuf {
    let mut row = RowBuf::new();
    row.push(Some(bytes));
    row
}

/// Starts a transaction for the catalog's own purposes.
pub(super) fn begin_own(database: &Database, read_only: bool) -> Result<Transaction> {
    let mut txn = database.begin(&Client::new(0, "", "catalog"), Isolation::ReadCommitted, read_only);
    txn.begin_statement()?;
    Ok(txn)
}

fn object_key(oid: Oid) -> Vec<u8> {
    [&b"o"[..], &oid.to_be_bytes()].concat()
}

fn name_keys(object: &Object) -> Vec<(Vec<u8>, &str, Oid)> {
    let key = |name: &str| [b"n", &object.schema().to_be_bytes()[..], name.as_bytes()].concat();
    object.names().into_iter().map(|(name, oid)| (key(name), name, oid)).collect()
}

fn from_json<T: DeserializeOwned>(record: &[u8]) -> Result<T> {
    serde_json::from_slice(record).map_err(|error| {
        Error::damaged(format!("a record of the catalog cannot be read: {error}"))
            .with_hint("Restore from a backup.")
    })
}

/// The kind and name of the object in a field of the catalog's tree. None for the tree's other rows.
pub fn describe_catalog_row(key: &[u8], record: &[u8]) -> Option<(&'static str, String)> {
    let object: Object = key.starts_with(b"o").then(|| from_json(record).ok())??;
    Some((object.kind().word(), object.name().to_owned()))
}

impl Store {
    /// `create`: whether to set up the catalog of a new database.
    pub fn open(database: Database, create: bool) -> Result<Store> {
        let tree = internal_tree(TreeRef::FIRST, 1, "catalog", TreeKind::Catalog);
        let mut store = Store { database, tree, counters: None, newest: Mutex::new(None) };
        let mut txn = begin_own(&store.database, !create)?;
        let mut row = Vec::new();
        let header = if txn.get(&store.tree, b"h", View::Unlocked, &mut row)? {
            Some(Store::read_header(&store.record(&mut txn, &row)?)?)
        } else {
            create.then(|| store.initialize(&mut txn)).transpose()?
        };
        txn.commit()?;
        store.counters =
            header.map(|header| internal_tree(header.counters, 2, "sequences", TreeKind::Internal));
        Ok(store)
    }

    fn read_header(record: &[u8]) -> Result<Header> {
        match from_json::<serde_json::Value>(record)?["format"].as_u64() {
            Some(format) if format > u64::from(FORMAT_VERSION) => Err(Error::new(
                "55000",
                format!(
                    "the catalog has format version {format}, and this Keel reads up to {FORMAT_VERSION}"
                ),
            )
            .with_hint("Nothing was changed. Use a newer Keel.")),
            _ => from_json(record),
        }
    }

    fn initialize(&self, txn: &mut Transaction) -> Result<Header> {
        let header = Header { format: FORMAT_VERSION, counters: txn.create_tree(TreeKind::Internal)? };
        txn.insert(&self.tree, b"h", &one_field(&to_json(&header)))?;
        let public = Schema { oid: PUBLIC, name: "public".to_owned(), comment: None };
        self.save(txn, &mut Catalog::default(), Object::Schema(Arc::new(public)))?;
        Ok(header)
    }

    pub fn tree(&self) -> &Tree {
        &self.tree
    }

    pub fn counters(&self) -> Option<&Tree> {
        self.counters.as_ref()
    }

    fn record(&self, txn: &mut Transaction, row: &[u8]) -> Result<Vec<u8>> {
        let mut record = Vec::new();
        match Fields::new(row).next() {
            Some(Field::Inline(bytes)) => record.extend_from_slice(bytes),
            Some(Field::Large(large)) => txn.read_large(&self.tree, large, &mut record)?,
            Some(Field::Null) | None => {}
        }
        Ok(record)
    }

    /// Reads the whole catalog. Objects that have not changed are shared with `known`, handles and all.
    fn load(
        &self,
        txn: &mut Transaction,
        view: View,
        epoch: u64,
        known: Option<&Catalog>,
    ) -> Result<Catalog> {
        let mut catalog = Catalog { epoch, ..Catalog::default() };
        let mut cursor =
            txn.scan(&self.tree, Bound::Included(b"o"), Bound::Unbounded, Direction::Forward, view)?;
        let mut changed = Vec::new();
        while let Some((key, row)) = cursor.next(txn)? {
            let record = self.record(txn, row)?;
            let oid = key.last_chunk().map_or(0, |oid| Oid::from_be_bytes(*oid));
            match known.and_then(|known| known.entries.get(&oid)).filter(|entry| *entry.record == record) {
                Some(entry) => catalog.add(entry.clone()),
                None => changed.push(Entry { object: from_json(&record)?, record: record.into() }),
            }
        }
        // A table's handles hold its schema's name. Renaming a schema rewrites no table's record.
        if known.is_some() && changed.iter().any(|entry| matches!(entry.object, Object::Schema(_))) {
            return self.load(txn, view, epoch, None);
        }
        changed.sort_by_key(|entry| entry.object.schema() != 0);
        for mut entry in changed {
            if let Object::Table(table) = &mut entry.object {
                let schema = catalog.schema_name(table.schema);
                Arc::make_mut(table).attach(schema)?;
            }
            catalog.add(entry);
        }
        Ok(catalog)
    }

    /// The catalog of the statement's snapshot, for a transaction that has not changed it.
    pub fn shared(&self, txn: &mut Transaction) -> Result<Arc<Catalog>> {
        let (epoch, newest) = (txn.schema_epoch(), self.newest.lock().clone());
        if let Some(newest) = newest.as_ref().filter(|newest| newest.epoch == epoch) {
            return Ok(newest.clone());
        }
        let loaded = Arc::new(self.load(txn, View::Unlocked, epoch, newest.as_deref())?);
        let mut newest = self.newest.lock();
        if newest.as_ref().is_none_or(|newest| newest.epoch < epoch) {
            *newest = Some(loaded.clone());
        }
        Ok(loaded)
    }

    /// What is committed now.
    pub fn committed(&self) -> Result<Arc<Catalog>> {
        let epoch = self.database.schema_epoch();
        if let Some(newest) = self.newest.lock().as_ref().filter(|newest| newest.epoch == epoch) {
            return Ok(newest.clone());
        }
        let mut txn = begin_own(&self.database, true)?;
        let catalog = self.shared(&mut txn)?;
        txn.commit()?;
        Ok(catalog)
    }

    /// The catalog of the statement's snapshot, with the transaction's own changes.
    pub fn private(&self, txn: &mut Transaction, known: &Catalog) -> Result<Arc<Catalog>> {
        let epoch = txn.schema_epoch();
        self.load(txn, View::Unlocked, epoch, Some(known)).map(Arc::new)
    }

    /// What is committed now, with the transaction's own changes.
    pub fn latest(&self, txn: &mut Transaction, known: &Catalog) -> Result<Arc<Catalog>> {
        loop {
            // This view is no snapshot: a commit in the middle of the scan would show by halves.
            let epoch = self.database.schema_epoch();
            let catalog = self.load(txn, View::Latest, epoch, Some(known))?;
            if self.database.schema_epoch() == epoch {
                return Ok(Arc::new(catalog));
            }
        }
    }

    /// Creates or replaces an object, in the tree and in `catalog`. The caller holds its lock.
    pub fn save(&self, txn: &mut Transaction, catalog: &mut Catalog, mut object: Object) -> Result<()> {
        if let Object::Table(table) = &mut object {
            let schema = catalog.schema_name(table.schema);
            Arc::make_mut(table).attach(schema)?;
        }
        let old = catalog.object(object.oid());
        if old.is_some() {
            // A kept snapshot must not come to see, through its own change, trees younger than itself.
            txn.lock_newest(&self.tree, &object_key(object.oid()), &mut Vec::new())?;
        }
        let (old_names, names) = (old.map(name_keys).unwrap_or_default(), name_keys(&object));
        for (key, ..) in old_names.iter().filter(|name| !names.contains(name)) {
            txn.delete(&self.tree, key, false)?;
        }
        for (key, name, oid) in names.iter().filter(|name| !old_names.contains(name)) {
            let is_seen = matches!(txn.isolation(), Isolation::RepeatableRead | Isolation::Optimistic)
                && txn.get(&self.tree, key, View::Unlocked, &mut Vec::new())?;
            if !txn.insert(&self.tree, key, &one_field(&oid.to_be_bytes()))? {
                let (code, kind) =
                    if object.schema() == 0 { ("42P06", "schema") } else { ("42P07", "relation") };
                return Err(Error::new(code, format!("{kind} \"{name}\" already exists")));
            }
            if is_seen {
                // The kept snapshot would show two objects of that name.
                return Err(definition_changed());
            }
        }
        let (key, record) = (object_key(object.oid()), to_json(&object));
        let row = one_field(&record);
        if !if old.is_some() {
            txn.update(&self.tree, &key, &row)?
        } else {
            txn.insert(&self.tree, &key, &row)?
        } {
            return Err(definition_changed());
        }
        catalog.take(object.oid());
        catalog.add(Entry { object, record: record.into() });
        Ok(())
    }

    /// Deletes an object's record. Its trees are the caller's to drop.
    pub fn remove(&self, txn: &mut Transaction, catalog: &mut Catalog, oid: Oid) -> Result<()> {
        if let Some(object) = catalog.take(oid) {
            for (key, ..) in name_keys(&object) {
                txn.delete(&self.tree, &key, false)?;
            }
            txn.delete(&self.tree, &object_key(oid), false)?;
        }
        Ok(())
    }
}
