//! The catalog: what schemas, tables, views and sequences exist.
//!
//! It is stored in a tree like any other data (see `store`), so definitions commit, roll back and recover
//! with their transaction. A [`Catalog`] is an immutable copy of it as some snapshot sees it.

mod counters;
mod object;
mod scope;
mod store;
mod table;
mod tree_schema;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rustc_hash::FxHashMap;

pub(crate) use counters::Counters;
pub(crate) use object::{Object, Reads, Schema, Sequence};
pub use object::{Relation, View, VirtualTable};
pub(crate) use scope::{Named, Scope};
pub(crate) use store::Store;
pub use store::describe_catalog_row;
pub(crate) use table::{Check, Computed, ForeignKey, StoredTree};
pub use table::{Column, Index, KeyPart, Table};
pub use tree_schema::{SchemaColumn, TreeSchema};

use crate::error::{Error, Result};
use crate::syntax::ddl::Identity;

pub type Oid = u32;

const FORMAT_VERSION: u32 = 1;
/// Lower OIDs are built in, as in PostgreSQL.
pub(crate) const FIRST_USER_OID: Oid = 16384;
pub(crate) const PUBLIC: Oid = 2200;
pub(crate) const PG_CATALOG: Oid = 11;
pub(crate) const INFORMATION_SCHEMA: Oid = 12;
pub(crate) const SYS: Oid = 13;
pub(crate) const SYSTEM_SCHEMAS: [(Oid, &str); 3] =
    [(PG_CATALOG, "pg_catalog"), (INFORMATION_SCHEMA, "information_schema"), (SYS, "sys")];

fn to_json(value: &impl serde::Serialize) -> Vec<u8> {
    serde_json::to_vec(value).expect("catalog records hold only strings, numbers and lists")
}

#[derive(Clone)]
struct Entry {
    object: Object,
    /// As stored, to tell whether it changed.
    record: Arc<[u8]>,
}

#[derive(Clone, Default)]
pub(crate) struct Catalog {
    /// The schema epoch of the committed state that this is, or that it adds a transaction's changes to.
    pub epoch: u64,
    entries: BTreeMap<Oid, Entry>,
    /// By schema and name. Schemas themselves are in schema 0.
    names: FxHashMap<(Oid, String), Oid>,
    index_tables: FxHashMap<Oid, Oid>,
}

impl Catalog {
    fn add(&mut self, entry: Entry) {
        let object = &entry.object;
        for (name, oid) in object.names() {
            self.names.insert((object.schema(), name.to_owned()), oid);
            if oid != object.oid() {
                self.index_tables.insert(oid, object.oid());
            }
        }
        self.entries.insert(object.oid(), entry);
    }

    fn take(&mut self, oid: Oid) -> Option<Object> {
        let object = self.entries.remove(&oid)?.object;
        for (name, oid) in object.names() {
            self.names.remove(&(object.schema(), name.to_owned()));
            self.index_tables.remove(&oid);
        }
        Some(object)
    }

    pub fn object(&self, oid: Oid) -> Option<&Object> {
        self.entries.get(&oid).map(|entry| &entry.object)
    }

    /// In the order of their creation.
    pub fn objects(&self) -> impl Iterator<Item = &Object> {
        self.entries.values().map(|entry| &entry.object)
    }

    pub fn find(&self, schema: Oid, name: &str) -> Option<Oid> {
        self.names.get(&(schema, name.to_owned())).copied()
    }

    pub fn find_schema(&self, name: &str) -> Option<Oid> {
        SYSTEM_SCHEMAS
            .iter()
            .find(|(_, system)| *system == name)
            .map(|(oid, _)| *oid)
            .or_else(|| self.find(0, name))
    }

    pub fn schema_name(&self, oid: Oid) -> &str {
        let system = SYSTEM_SCHEMAS.iter().find(|(system, _)| *system == oid).map(|(_, name)| *name);
        system.or_else(|| self.object(oid).map(Object::name)).unwrap_or("")
    }

    /// For a table that something else refers to. Only a snapshot older than its own DDL can miss one.
    pub fn table(&self, oid: Oid) -> Result<&Arc<Table>> {
        match self.object(oid) {
            Some(Object::Table(table)) => Ok(table),
            _ => Err(definition_changed()),
        }
    }

    pub fn index(&self, oid: Oid) -> Option<(&Arc<Table>, &Index)> {
        let table = self.table(*self.index_tables.get(&oid)?).ok()?;
        Some((table, table.index(oid)?))
    }

    pub fn tables(&self) -> impl Iterator<Item = &Arc<Table>> {
        self.objects().filter_map(|object| if let Object::Table(table) = object { Some(table) } else { None })
    }

    pub fn views(&self) -> impl Iterator<Item = &Arc<View>> {
        self.objects().filter_map(|object| if let Object::View(view) = object { Some(view) } else { None })
    }

    pub fn sequences(&self) -> impl Iterator<Item = &Arc<Sequence>> {
        self.objects()
            .filter_map(|object| if let Object::Sequence(sequence) = object { Some(sequence) } else { None })
    }

    /// The sequence of a serial or identity column.
    pub fn owned_sequence(&self, table: Oid, column: &Column) -> Option<&Arc<Sequence>> {
        let mut owned = self.sequences().filter(|sequence| sequence.owner == Some((table, column.field)));
        owned.find(|sequence| sequence.is_identity == column.identity.is_some())
    }

    /// The foreign keys that refer to a table, each with its own table.
    pub fn referrers(&self, parent: Oid) -> impl Iterator<Item = (&Arc<Table>, &ForeignKey)> {
        let keys = self.tables().flat_map(|child| child.foreign_keys.iter().map(move |key| (child, key)));
        keys.filter(move |(_, key)| key.parent == parent)
    }

    /// The views that name a table or view.
    pub fn readers(&self, relation: Oid) -> impl Iterator<Item = &Arc<View>> {
        self.views().filter(move |view| view.names(relation))
    }

    /// These relations, and all that the views among them read, directly or not.
    pub fn behind(&self, relations: impl IntoIterator<Item = Oid>) -> BTreeSet<Oid> {
        let (mut seen, mut waiting) = (BTreeSet::new(), Vec::from_iter(relations));
        while let Some(oid) = waiting.pop() {
            if let (true, Some(Object::View(view))) = (seen.insert(oid), self.object(oid)) {
                waiting.extend(view.reads.iter().map(|(read, _)| *read));
            }
        }
        seen
    }

    pub fn tables_behind(&self, relations: impl IntoIterator<Item = Oid>) -> Vec<Arc<Table>> {
        self.behind(relations).into_iter().filter_map(|oid| self.table(oid).ok().cloned()).collect()
    }

    /// A copy in which no plan reads these indexes. None if that is so already.
    pub fn hiding(&self, indexes: &[Oid]) -> Option<Catalog> {
        let mut copy = None;
        for (table, index) in
            indexes.iter().filter_map(|oid| self.index(*oid)).filter(|(_, index)| !index.too_young)
        {
            let entry = copy.get_or_insert_with(|| self.clone()).entries.get_mut(&table.oid)?;
            if let Object::Table(table) = &mut entry.object {
                Arc::make_mut(table).all_indexes_mut().find(|other| other.oid == index.oid)?.too_young = true;
            }
        }
        copy
    }

    /// Whether a write planned on one catalog is as good on the other.
    pub fn agrees_on(&self, other: &Catalog, table: Oid) -> bool {
        let record = |catalog: &Catalog| catalog.entries.get(&table).map(|entry| entry.record.clone());
        let keys = |catalog: &Catalog| catalog.referrers(table).map(|(_, key)| key.oid).collect::<Vec<_>>();
        record(self) == record(other) && keys(self) == keys(other)
    }
}

const DEFINITION_CHANGED: keel_storage::Error =
    keel_storage::Error::Serialization("a concurrent change of a table's definition");

pub(crate) fn definition_changed() -> Error {
    DEFINITION_CHANGED.into()
}

pub(crate) fn is_definition_changed(error: &Error) -> bool {
    error.storage == Some(DEFINITION_CHANGED)
}
