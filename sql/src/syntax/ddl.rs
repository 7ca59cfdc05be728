//! Statements that define objects, as parsed. Expressions are kept as text, as in the catalog.

use serde::{Deserialize, Serialize};
use sqlparser::ast::{DataType, Query};

use super::ast::Name;

pub(crate) enum Definition {
    CreateSchema {
        name: String,
        if_not_exists: bool,
    },
    CreateTable {
        name: Name,
        if_not_exists: bool,
        elements: Elements,
    },
    CreateTableAs {
        name: Name,
        if_not_exists: bool,
        columns: Vec<String>,
        query: Box<Query>,
        with_data: bool,
    },
    CreateIndex(CreateIndex),
    CreateView {
        name: Name,
        replace: bool,
        columns: Vec<String>,
        query: String,
    },
    CreateSequence {
        name: Name,
        if_not_exists: bool,
        options: Box<SequenceOptions>,
    },
    Alter {
        kind: Kind,
        name: Name,
        if_exists: bool,
        actions: Vec<Alteration>,
    },
    Drop {
        kind: Kind,
        names: Vec<Name>,
        if_exists: bool,
        cascade: bool,
    },
    Truncate {
        tables: Vec<Name>,
        restart_identity: bool,
        cascade: bool,
    },
    Comment {
        subject: Commented,
        text: Option<String>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Schema,
    Table,
    Index,
    View,
    Sequence,
}

impl Kind {
    pub const WORDS: [(&'static str, Kind); 5] = [
        ("schema", Kind::Schema),
        ("table", Kind::Table),
        ("index", Kind::Index),
        ("view", Kind::View),
        ("sequence", Kind::Sequence),
    ];

    pub fn word(self) -> &'static str {
        Kind::WORDS[self as usize].0
    }
}

pub(crate) enum Commented {
    Object(Kind, Name),
    Column(Name, String),
    Constraint(Name, String),
}

#[derive(Default)]
pub(crate) struct Elements {
    pub columns: Vec<ColumnDefinition>,
    /// Those written beside a column too.
    pub constraints: Vec<Constraint>,
}

pub(crate) struct ColumnDefinition {
    pub name: String,
    pub data_type: DataType,
    pub serial: bool,
    pub not_null: bool,
    pub default: Option<String>,
    pub identity: Option<(Identity, SequenceOptions)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Identity {
    Always,
    ByDefault,
}

pub(crate) struct Constraint {
    pub name: Option<String>,
    pub rule: Rule,
    pub timing: Timing,
    /// False for NOT VALID: existing rows are not checked.
    pub validated: bool,
}

pub(crate) enum Rule {
    PrimaryKey(Vec<String>),
    Unique { columns: Vec<String>, nulls_distinct: bool },
    Check(String),
    ForeignKey { columns: Vec<String>, parent: Name, parent_columns: Vec<String>, behavior: Behavior },
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Timing {
    #[default]
    NotDeferrable,
    InitiallyImmediate,
    InitiallyDeferred,
}

/// What a foreign key does about NULLs and about changes of its parent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Behavior {
    pub match_full: bool,
    pub on_delete: Reaction,
    pub on_update: Reaction,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Reaction {
    #[default]
    NoAction,
    Restrict,
    Cascade,
    SetNull,
    SetDefault,
}

impl Reaction {
    pub const WORDS: [(&'static str, Reaction); 5] = [
        ("no action", Reaction::NoAction),
        ("restrict", Reaction::Restrict),
        ("cascade", Reaction::Cascade),
        ("set null", Reaction::SetNull),
        ("set default", Reaction::SetDefault),
    ];

    pub fn keywords(self) -> String {
        Reaction::WORDS[self as usize].0.to_uppercase()
    }
}

pub(crate) struct CreateIndex {
    pub name: Option<String>,
    pub table: Name,
    pub if_not_exists: bool,
    pub unique: bool,
    pub nulls_distinct: bool,
    pub keys: Vec<IndexKey>,
    pub predicate: Option<String>,
}

pub(crate) struct IndexKey {
    pub source: KeySource,
    pub descending: bool,
    pub nulls_first: bool,
}

pub(crate) enum KeySource {
    Column(String),
    Expression(String),
}

/// An outer None is an option that was not given; an inner one is NO MINVALUE and the like.
#[derive(Clone, Default)]
pub(crate) struct SequenceOptions {
    pub name: Option<Name>,
    pub data_type: Option<DataType>,
    pub increment: Option<i64>,
    pub minimum: Option<Option<i64>>,
    pub maximum: Option<Option<i64>>,
    pub start: Option<i64>,
    pub restart: Option<Option<i64>>,
    pub cache: Option<i64>,
    pub cycle: Option<bool>,
    pub owner: Option<Option<(Name, String)>>,
}

pub(crate) enum Alteration {
    Rename(String),
    SetSchema(String),
    RenameColumn { old: String, new: String },
    RenameConstraint { old: String, new: String },
    AddColumn { elements: Elements, if_not_exists: bool },
    DropColumn { name: String, if_exists: bool, cascade: bool },
    Column(String, ColumnChange),
    AddConstraint(Constraint),
    DropConstraint { name: String, if_exists: bool, cascade: bool },
    ValidateConstraint(String),
    RetimeConstraint(String, Timing),
    Sequence(SequenceOptions),
}

pub(crate) enum ColumnChange {
    Default(Option<String>),
    NotNull(bool),
    Type { data_type: DataType, using: Option<String> },
    AddIdentity(Identity, SequenceOptions),
    SetIdentity(Option<Identity>, SequenceOptions),
    DropIdentity { if_exists: bool },
}
