//! Statements as parsed. Definitions of objects are in `ddl`.

use std::fmt;
use std::sync::Arc;

use keel_storage::{Isolation, LockMode};
use sqlparser::ast::{DataType, Expr, Query, SelectItem, TableWithJoins, With};
use sqlparser::tokenizer::Location;

use super::ddl::Definition;
use crate::error::{Error, Result};
use crate::host::Command;

/// The name of something in a schema.
#[derive(Clone, Debug)]
pub(crate) struct Name {
    pub schema: Option<String>,
    pub name: String,
    pub location: Location,
}

impl Name {
    pub fn new(schema: Option<&str>, name: &str) -> Name {
        Name { schema: schema.map(str::to_owned), name: name.to_owned(), location: Location::empty() }
    }

    pub fn from_parts(mut parts: Vec<String>, location: Location) -> Result<Name> {
        if parts.len() > 2 {
            return Err(Error::unsupported("a name with a database in it").at(location));
        }
        let name = parts.pop().ok_or_else(|| Error::new("42602", "invalid name syntax").at(location))?;
        Ok(Name { schema: parts.pop(), name, location })
    }
}

impl fmt::Display for Name {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.schema {
            Some(schema) => write!(formatter, "{schema}.{}", self.name),
            None => formatter.write_str(&self.name),
        }
    }
}

pub(crate) enum Statement {
    /// A query string without a statement.
    Empty,
    Data(Arc<Data>),
    Explain {
        analyze: bool,
        data: Arc<Data>,
    },
    Copy(Box<Copy>),
    Define(Box<Definition>),
    Transaction(Transaction),
    Set {
        name: String,
        value: Option<Vec<String>>,
        local: bool,
    },
    ResetAll,
    Show(String),
    ShowAll,
    /// None: all of them.
    SetConstraints {
        names: Option<Vec<Name>>,
        deferred: bool,
    },
    Lock {
        tables: Vec<Name>,
        mode: LockMode,
        nowait: bool,
    },
    /// VACUUM or ANALYZE, which have nothing to do.
    Maintain {
        tag: &'static str,
        tables: Vec<Name>,
    },
    Prepare {
        name: String,
        types: Vec<DataType>,
        data: Arc<Data>,
    },
    Execute {
        name: String,
        arguments: Vec<Expr>,
    },
    /// None: all of them.
    Deallocate(Option<String>),
    Discard(Discard),
    Declare {
        name: String,
        query: Arc<Data>,
        hold: bool,
    },
    /// `count` None: all rows. `skip`: MOVE.
    Fetch {
        name: String,
        count: Option<u64>,
        skip: bool,
    },
    /// None: all of them.
    Close(Option<String>),
    Host(Arc<dyn Command>),
}

/// A statement that is planned.
pub(crate) enum Data {
    Query(Box<Query>),
    Change(Box<Change>),
}

pub(crate) struct Change {
    pub with: Option<With>,
    pub table: Name,
    pub alias: Option<String>,
    pub action: Action,
    pub returning: Vec<SelectItem>,
}

pub(crate) enum Action {
    Insert(Insert),
    Update { assignments: Vec<Assignment>, from: Vec<TableWithJoins>, filter: Option<Expr> },
    Delete { using: Vec<TableWithJoins>, filter: Option<Expr> },
}

pub(crate) struct Insert {
    pub columns: Vec<String>,
    pub overriding: Option<Overriding>,
    /// None: DEFAULT VALUES.
    pub source: Option<Box<Query>>,
    pub conflict: Option<Box<OnConflict>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Overriding {
    SystemValue,
    UserValue,
}

pub(crate) struct Assignment {
    pub columns: Vec<String>,
    /// Whether the columns stand in parentheses, so that the value is a row.
    pub is_row: bool,
    pub value: Expr,
}

pub(crate) struct OnConflict {
    pub target: ConflictTarget,
    /// None: DO NOTHING.
    pub assignments: Option<Vec<Assignment>>,
    pub filter: Option<Expr>,
}

pub(crate) enum ConflictTarget {
    Any,
    Keys { keys: Vec<super::ddl::IndexKey>, predicate: Option<String> },
    Constraint(String),
}

pub(crate) struct Copy {
    pub subject: CopySubject,
    pub options: CopyOptions,
}

pub(crate) enum CopySubject {
    Into { table: Name, columns: Vec<String> },
    OutOfTable { table: Name, columns: Vec<String> },
    OutOfQuery(Arc<Data>),
}

#[derive(Default)]
pub(crate) struct CopyOptions {
    pub format: Option<String>,
    pub delimiter: Option<String>,
    pub null: Option<String>,
    pub header: Option<String>,
    pub quote: Option<String>,
    pub escape: Option<String>,
    pub encoding: Option<String>,
    /// An empty list: all columns.
    pub force_quote: Option<Vec<String>>,
    pub force_not_null: Vec<String>,
    pub force_null: Vec<String>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Modes {
    pub isolation: Option<Isolation>,
    pub read_only: Option<bool>,
}

pub(crate) enum Transaction {
    Begin { tag: &'static str, modes: Modes },
    Commit { chain: bool },
    Rollback { chain: bool },
    Savepoint(String),
    Release(String),
    RollbackTo(String),
    Prepare(String),
    FinishPrepared { gid: String, commit: bool },
    SetModes(Modes),
    SetDefaultModes(Modes),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Discard {
    All,
    Plans,
    Sequences,
    Temporary,
}
