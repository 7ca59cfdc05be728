//! Tables and their indexes, and how stored rows and keys map to column values.
//!
//! A stored row holds every column, those of the primary key too, each at its own field number.
//! Keys are therefore only ever compared, never needed to read a row.
//!
//! | Tree | Key | Row |
//! |---|---|---|
//! | Table | the primary key's parts, or an 8-byte row number | the columns |
//! | Index entry that must be unique | the index's parts | the table's key |
//! | Any other index entry | the index's parts, the table's key, its length (2 bytes) | empty |

use keel_storage::{Database, Field, Fields, TableId, Transaction, Tree, TreeRef};
use serde::{Deserialize, Serialize};

use super::Oid;
use crate::error::{Error, Result};
use crate::syntax::ddl::{Behavior, Identity, Timing};
use crate::value::{ColumnType, Value};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Column {
    pub name: String,
    pub ty: ColumnType,
    pub not_null: bool,
    /// Position in the stored row. Ascending within a table, with gaps where columns were dropped.
    pub field: usize,
    /// The stored form of the value in rows written before the column was added.
    pub(crate) missing: Option<Vec<u8>>,
    /// SQL text, in which `nextval` names its sequence by OID.
    pub(crate) default: Option<String>,
    pub(crate) identity: Option<Identity>,
    pub(crate) comment: Option<String>,
}

impl Column {
    pub(crate) fn new(name: &str, ty: ColumnType, field: usize) -> Column {
        let name = name.to_owned();
        Column {
            name,
            ty,
            not_null: false,
            field,
            missing: None,
            default: None,
            identity: None,
            comment: None,
        }
    }
}

/// One column of a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct KeyPart {
    /// Position in `Table::columns`.
    pub column: usize,
    pub descending: bool,
    pub nulls_first: bool,
}

impl KeyPart {
    /// Appends `value`, which is of the column's type or NULL.
    #[inline]
    pub fn encode(&self, value: &Value, key: &mut Vec<u8>) {
        value.encode_key(self.descending, self.nulls_first, key);
    }
}

/// A tree's place, and once its table is in a catalog, a handle.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct StoredTree {
    pub place: TreeRef,
    #[serde(skip)]
    pub(super) handle: Option<Tree>,
}

impl StoredTree {
    pub fn new(place: TreeRef) -> StoredTree {
        StoredTree { place, handle: None }
    }

    #[inline]
    fn handle(&self) -> &Tree {
        self.handle.as_ref().expect("a table's trees are attached before they are used")
    }
}

/// A part of an index that is computed from the row.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Computed {
    pub text: String,
    pub ty: ColumnType,
}

/// A secondary index, or the primary key, whose tree is the table's.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Index {
    pub oid: Oid,
    pub name: String,
    pub parts: Vec<KeyPart>,
    pub unique: bool,
    /// One for each part. Where there is an expression, the part's `column` means nothing.
    pub(crate) computed: Vec<Option<Computed>>,
    pub(crate) predicate: Option<String>,
    pub(crate) nulls_distinct: bool,
    /// The OID of the PRIMARY KEY or UNIQUE constraint that this is, if it is one.
    pub(crate) constraint: Option<Oid>,
    pub(crate) stored: StoredTree,
    pub(crate) comment: Option<String>,
    /// Built by a transaction from rows newer than its own snapshot, so it must not read through it.
    #[serde(skip)]
    pub(crate) too_young: bool,
}

impl Index {
    pub fn tree(&self) -> &Tree {
        self.stored.handle()
    }

    /// The table's key for one of an index's entries.
    #[inline]
    pub fn table_key<'a>(key: &'a [u8], row: &'a [u8]) -> &'a [u8] {
        if let Some(Field::Inline(table_key)) = Fields::new(row).next() {
            return table_key;
        }
        key.split_last_chunk().map_or(key, |(rest, length)| {
            &rest[rest.len().saturating_sub(usize::from(u16::from_be_bytes(*length)))..]
        })
    }

    /// Whether it has an entry for every row, on plain columns.
    pub(crate) fn is_plain(&self) -> bool {
        self.predicate.is_none() && self.computed.iter().all(Option::is_none)
    }

    /// The positions of the parts that are plain columns.
    pub(crate) fn columns(&self) -> impl Iterator<Item = usize> {
        self.parts
            .iter()
            .zip(&self.computed)
            .filter(|(_, computed)| computed.is_none())
            .map(|(part, _)| part.column)
    }

    /// The text of its expressions and its predicate.
    pub(crate) fn expressions(&mut self) -> impl Iterator<Item = &mut String> {
        self.computed.iter_mut().flatten().map(|computed| &mut computed.text).chain(&mut self.predicate)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Check {
    pub oid: Oid,
    pub name: String,
    pub text: String,
    pub validated: bool,
    pub comment: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ForeignKey {
    pub oid: Oid,
    pub name: String,
    /// Positions in the child's `columns`, as they were declared.
    pub columns: Vec<usize>,
    pub parent: Oid,
    pub parent_index: Oid,
    /// For each of `columns`, the part of the parent's index that it refers to.
    pub parent_parts: Vec<usize>,
    pub behavior: Behavior,
    pub timing: Timing,
    pub validated: bool,
    pub comment: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Table {
    pub oid: Oid,
    pub schema: Oid,
    pub name: String,
    /// Without dropped ones.
    pub columns: Vec<Column>,
    /// The next column's field number. Those of dropped columns are never used again.
    pub(crate) next_field: usize,
    pub(crate) stored: StoredTree,
    pub(crate) primary: Option<Index>,
    pub(crate) indexes: Vec<Index>,
    pub(crate) checks: Vec<Check>,
    pub(crate) foreign_keys: Vec<ForeignKey>,
    pub(crate) comment: Option<String>,
}

impl Table {
    pub fn id(&self) -> TableId {
        TableId(self.oid)
    }

    #[inline]
    pub fn tree(&self) -> &Tree {
        self.stored.handle()
    }

    /// Empty if rows are keyed by a hidden row number.
    #[inline]
    pub fn primary_key(&self) -> &[KeyPart] {
        self.primary.as_ref().map_or(&[], |primary| &primary.parts)
    }

    pub fn primary_key_name(&self) -> Option<&str> {
        self.primary.as_ref().map(|primary| primary.name.as_str())
    }

    /// The secondary indexes that a plan may read: each has an entry for every row, on plain columns.
    pub fn readable_indexes(&self) -> impl Iterator<Item = &Index> {
        self.indexes.iter().filter(|index| index.is_plain() && !index.too_young)
    }

    /// The primary key first.
    pub(crate) fn all_indexes(&self) -> impl Iterator<Item = &Index> {
        self.primary.iter().chain(&self.indexes)
    }

    pub(crate) fn all_indexes_mut(&mut self) -> impl Iterator<Item = &mut Index> {
        self.primary.iter_mut().chain(&mut self.indexes)
    }

    pub(crate) fn index(&self, oid: Oid) -> Option<&Index> {
        self.all_indexes().find(|index| index.oid == oid)
    }

    pub(crate) fn is_primary(&self, index: &Index) -> bool {
        self.primary.as_ref().is_some_and(|primary| primary.oid == index.oid)
    }

    pub(crate) fn find_column(&self, name: &str) -> Option<usize> {
        self.columns.iter().position(|column| column.name == name)
    }

    pub(crate) fn position(&self, name: &str) -> Result<usize> {
        self.find_column(name).ok_or_else(|| {
            Error::new("42703", format!("column \"{name}\" of relation \"{}\" does not exist", self.name))
        })
    }

    /// The positions of a list of columns, in which none may come twice.
    pub(crate) fn positions(&self, names: &[String]) -> Result<Vec<usize>> {
        let mut positions = Vec::with_capacity(names.len());
        for name in names {
            let position = self.position(name)?;
            if positions.contains(&position) {
                return Err(Error::new("42701", format!("column \"{name}\" specified more than once")));
            }
            positions.push(position);
        }
        Ok(positions)
    }

    /// The positions of the columns in one of its stored expressions.
    pub(crate) fn mentioned_in(&self, text: &str) -> Vec<usize> {
        let mut positions = Vec::new();
        let note = |name: &str| {
            positions.extend(self.find_column(name).filter(|position| !positions.contains(position)));
            None
        };
        crate::syntax::edit::map_columns(text, note).expect("a stored expression was parsed before");
        positions
    }

    pub(crate) fn every_position(&self) -> Vec<usize> {
        (0..self.columns.len()).collect()
    }

    /// Replaces `key` with that of a new row.
    #[inline]
    pub(crate) fn key_for(&self, database: &Database, values: &[Value], key: &mut Vec<u8>) -> Result<()> {
        key.clear();
        match self.primary_key() {
            [] => key.extend(database.next_row_number(self.tree())?.to_be_bytes()),
            parts => parts.iter().for_each(|part| part.encode(&values[part.column], key)),
        }
        Ok(())
    }

    /// Decodes the columns at the ascending positions `wanted` into `values[position]`, leaving the others alone.
    pub fn decode(
        &self,
        txn: &mut Transaction,
        row: &[u8],
        wanted: &[usize],
        values: &mut [Value],
    ) -> Result<()> {
        let (mut fields, mut passed) = (Fields::new(row), 0);
        for &position in wanted {
            let column = &self.columns[position];
            values[position] = match fields.nth(column.field - passed) {
                Some(Field::Inline(bytes)) => Value::decode_field(bytes, column.ty.ty)?,
                Some(Field::Null) => Value::Null,
                Some(Field::Large(large)) => {
                    let mut bytes = Vec::new();
                    txn.read_large(self.tree(), large, &mut bytes)?;
                    Value::decode_field(&bytes, column.ty.ty)?
                }
                None => column
                    .missing
                    .as_ref()
                    .map_or(Ok(Value::Null), |bytes| Value::decode_field(bytes, column.ty.ty))?,
            };
            passed = column.field + 1;
        }
        Ok(())
    }
}
