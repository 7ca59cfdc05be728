//! What each tree says about itself in the log, so that its keys and rows decode without a catalog.

use keel_storage::{Tree, TreeInfo, TreeKind};
use serde::{Deserialize, Serialize};

use super::{Index, Table};
use crate::error::{Error, Result};
use crate::value::{Type, Value, quote_identifier};

const MAX_BLOB_BYTES: usize = 128 << 10;

#[derive(Clone, Debug)]
pub struct TreeSchema {
    pub schema: String,
    pub table: String,
    /// Set for an index.
    pub index: Option<String>,
    /// The table's columns; `field` matches `FieldChange::field`. Empty for an index.
    pub columns: Vec<SchemaColumn>,
    key: Vec<StoredPart>,
}

#[derive(Clone, Debug)]
pub struct SchemaColumn {
    pub name: String,
    pub ty: Type,
    pub field: usize,
    /// INSERT needs OVERRIDING SYSTEM VALUE.
    pub always_identity: bool,
    missing: Option<Vec<u8>>,
}

/// Name, type, descending.
type StoredPart = (String, Type, bool);
/// Name, type, field, always identity, value where a row is too short.
type StoredColumn = (String, Type, usize, bool, Option<Vec<u8>>);

/// A JSON array: format version, schema, table, index, columns, key.
#[derive(Serialize, Deserialize)]
struct Blob(u32, String, String, Option<String>, Vec<StoredColumn>, Vec<StoredPart>);

impl SchemaColumn {
    /// From a field's bytes.
    pub fn decode(&self, bytes: &[u8]) -> Result<Value> {
        Value::decode_field(bytes, self.ty)
    }

    /// The value in a row that has too few fields (`Logged::Absent` in an update or delete).
    pub fn missing(&self) -> Result<Value> {
        self.missing.as_ref().map_or(Ok(Value::Null), |bytes| self.decode(bytes))
    }
}

impl TreeSchema {
    /// None for the catalog's own trees.
    pub fn of(tree: &Tree) -> Option<TreeSchema> {
        let Ok(Blob(super::FORMAT_VERSION, schema, table, index, columns, key)) =
            serde_json::from_slice(&tree.info().schema)
        else {
            return None;
        };
        let column = |(name, ty, field, always_identity, missing)| SchemaColumn {
            name,
            ty,
            field,
            always_identity,
            missing,
        };
        Some(TreeSchema { schema, table, index, columns: columns.into_iter().map(column).collect(), key })
    }

    /// `account`, `"Order"` or `shop.item`: quoted as SQL needs it.
    pub fn quoted_name(&self) -> String {
        match self.schema.as_str() {
            "public" => quote_identifier(&self.table).into_owned(),
            schema => format!("{}.{}", quote_identifier(schema), quote_identifier(&self.table)),
        }
    }

    /// False for a table keyed by a hidden row number.
    pub fn has_key(&self) -> bool {
        !self.key.is_empty()
    }

    /// Column names and values. As many as the bytes hold, so a range bound decodes too; none without a key.
    pub fn key(&self, mut key: &[u8]) -> Vec<(&str, Value)> {
        let parts = self.key.iter();
        parts
            .map_while(|(name, ty, descending)| {
                Some((name.as_str(), Value::decode_key(&mut key, *ty, *descending).ok()?))
            })
            .collect()
    }

    /// `id=7`, `a=1, b='x'`, or `row 12`.
    pub fn describe_key(&self, key: &[u8]) -> String {
        if let (false, Some(number)) = (self.has_key(), key.first_chunk()) {
            return format!("row {}", u64::from_be_bytes(*number));
        }
        let parts = self.key(key).into_iter().zip(&self.key);
        let parts: Vec<String> =
            parts.map(|((name, value), (_, ty, _))| format!("{name}={}", value.to_literal(*ty))).collect();
        parts.join(", ")
    }
}

impl Table {
    /// Makes the handles of its trees. Needed after every change of the definition.
    pub(crate) fn attach(&mut self, schema: &str) -> Result<()> {
        let tree = Tree::new(self.stored.place, self.tree_info(schema, None)?);
        for position in 0..self.indexes.len() {
            let index = &self.indexes[position];
            let handle = Tree::new(index.stored.place, self.tree_info(schema, Some(index))?);
            self.indexes[position].stored.handle = Some(handle);
        }
        self.stored.handle = Some(tree);
        if let Some(primary) = &mut self.primary {
            primary.stored = self.stored.clone();
        }
        Ok(())
    }

    fn tree_info(&self, schema: &str, index: Option<&Index>) -> Result<TreeInfo> {
        let columns = self.columns.iter().filter(|_| index.is_none()).map(|column| {
            let always = column.identity == Some(super::Identity::Always);
            (column.name.clone(), column.ty.ty, column.field, always, column.missing.clone())
        });
        let parts =
            index.or(self.primary.as_ref()).into_iter().flat_map(|key| key.parts.iter().zip(&key.computed));
        let key = parts.map(|(part, computed)| match computed {
            Some(computed) => (computed.text.clone(), computed.ty.ty, part.descending),
            None => {
                (self.columns[part.column].name.clone(), self.columns[part.column].ty.ty, part.descending)
            }
        });
        let index_name = index.map(|index| index.name.clone());
        let blob = Blob(
            super::FORMAT_VERSION,
            schema.to_owned(),
            self.name.clone(),
            index_name,
            columns.collect(),
            key.collect(),
        );
        let blob = super::to_json(&blob);
        if blob.len() > MAX_BLOB_BYTES {
            let message = format!("the column names of table \"{}\" take more than 128 kB", self.name);
            return Err(Error::new("54000", message));
        }
        Ok(TreeInfo {
            table: self.id(),
            name: if schema == "public" { self.name.clone() } else { format!("{schema}.{}", self.name) },
            kind: if index.is_some() { TreeKind::Index } else { TreeKind::Table },
            schema: blob,
        })
    }
}
