//! The kinds of object that the catalog stores, other than tables.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Column, Oid, Table};
use crate::syntax::ddl::Kind;
use crate::value::Type;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Schema {
    pub oid: Oid,
    pub name: String,
    pub comment: Option<String>,
}

/// The tables and views that a view names, each with the field numbers of the columns that it reads.
pub(crate) type Reads = Vec<(Oid, Vec<usize>)>;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct View {
    pub oid: Oid,
    pub schema: Oid,
    pub name: String,
    pub columns: Vec<Column>,
    /// The query, with every relation qualified by its schema.
    pub text: String,
    pub reads: Reads,
    pub comment: Option<String>,
}

impl View {
    /// Whether its query names a table or view.
    pub(crate) fn names(&self, relation: Oid) -> bool {
        self.reads.iter().any(|(oid, _)| *oid == relation)
    }

    /// Bind it without the outer query's WITH names or columns.
    pub fn query(&self) -> crate::error::Result<Box<sqlparser::ast::Query>> {
        crate::syntax::stored_query(&self.text)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Sequence {
    pub oid: Oid,
    pub schema: Oid,
    pub name: String,
    pub ty: Type,
    pub increment: i64,
    pub minimum: i64,
    pub maximum: i64,
    pub start: i64,
    pub cache: i64,
    pub cycle: bool,
    /// Names its counter. ALTER SEQUENCE starts a new one, so that a rollback returns to the old.
    pub counter: Oid,
    /// Where a counter that was never used stands: its value, and whether that was handed out.
    pub initial: (i64, bool),
    /// The table and field that it is dropped with.
    pub owner: Option<(Oid, usize)>,
    /// Whether it is part of an identity column.
    pub is_identity: bool,
    pub comment: Option<String>,
}

/// One record of the catalog. Indexes and constraints are part of their table's.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Object {
    Schema(Arc<Schema>),
    Table(Arc<Table>),
    View(Arc<View>),
    Sequence(Arc<Sequence>),
}

impl Object {
    /// Its OID, its schema's (0 for a schema), and its name.
    fn identity(&self) -> (Oid, Oid, &str) {
        match self {
            Object::Schema(schema) => (schema.oid, 0, &schema.name),
            Object::Table(table) => (table.oid, table.schema, &table.name),
            Object::View(view) => (view.oid, view.schema, &view.name),
            Object::Sequence(sequence) => (sequence.oid, sequence.schema, &sequence.name),
        }
    }

    pub fn oid(&self) -> Oid {
        self.identity().0
    }

    pub fn schema(&self) -> Oid {
        self.identity().1
    }

    pub fn name(&self) -> &str {
        self.identity().2
    }

    pub fn kind(&self) -> Kind {
        match self {
            Object::Schema(_) => Kind::Schema,
            Object::Table(_) => Kind::Table,
            Object::View(_) => Kind::View,
            Object::Sequence(_) => Kind::Sequence,
        }
    }

    pub fn comment(&self) -> Option<&str> {
        match self {
            Object::Schema(schema) => schema.comment.as_deref(),
            Object::Table(table) => table.comment.as_deref(),
            Object::View(view) => view.comment.as_deref(),
            Object::Sequence(sequence) => sequence.comment.as_deref(),
        }
    }

    pub fn columns(&self) -> &[Column] {
        match self {
            Object::Table(table) => &table.columns,
            Object::View(view) => &view.columns,
            Object::Schema(_) | Object::Sequence(_) => &[],
        }
    }

    /// The names that it takes in its schema, with what each stands for: itself, or one of its indexes.
    pub fn names(&self) -> Vec<(&str, Oid)> {
        let mut names = vec![(self.name(), self.oid())];
        if let Object::Table(table) = self {
            names.extend(table.all_indexes().map(|index| (index.name.as_str(), index.oid)));
        }
        names
    }
}

/// A relation whose rows are computed on demand, in `pg_catalog`, `information_schema` or `sys`.
#[derive(Debug)]
pub struct VirtualTable {
    pub oid: Oid,
    pub schema: Oid,
    pub name: String,
    pub columns: Vec<Column>,
}

/// What a name in FROM can stand for.
#[derive(Clone, Debug)]
pub enum Relation {
    Table(Arc<Table>),
    View(Arc<View>),
    Virtual(Arc<VirtualTable>),
}
