//! Turns the engine's log events into entries with names and values, and selects among them.

use std::collections::HashMap;
use std::sync::Arc;

use keel_backups::time::{local, rfc3339};
use keel_sql::value::{Context, Type, Value};
use keel_sql::{SchemaColumn, TreeSchema, describe_catalog_row};
use keel_storage::{Action, Event, EventKind, FieldChange, Logged, Lsn, Tree, TreeKind, TxnId};
use serde_json::json;

use crate::failure::Result;
use crate::row;
use crate::server::Row;

pub const ENTRY_COLUMNS: &str = "lsn at:t txn:n application kind table_name key old new detail";
/// Longer values are cut in text. JSON has them whole.
const SHOWN_CHARACTERS: usize = 200;
const NOT_AT_HAND: &str = "<a large value, logged earlier>";

#[derive(Clone, Default)]
pub struct Filter {
    pub txn: Option<TxnId>,
    pub table: Option<String>,

    /// Also index entries and the engine's own records.
    pub all: bool,
}

impl Filter {
    pub fn matches(&self, event: &Event) -> bool {
        (self.all || !is_plumbing(event))
            && self.txn.is_none_or(|txn| event.txn == Some(txn))
            && self.table.as_ref().is_none_or(|name| concerns(event, name))
    }
}

/// Applies a filter from the log's start on. What takes back a table's changes is selected with them.
pub struct Selection {
    filter: Filter,
    /// The selected changes of each open transaction, ascending.
    changes: HashMap<TxnId, Vec<Lsn>>,
}

impl Selection {
    pub fn new(filter: Filter) -> Selection {
        Selection { filter, changes: HashMap::new() }
    }

    pub fn admits(&mut self, event: &Event) -> bool {
        let matches = self.filter.matches(event);
        let Some(txn) = event.txn.filter(|_| self.filter.table.is_some()) else { return matches };
        match &event.kind {
            EventKind::Compensation { undone } => {
                return self.changes.get(&txn).is_some_and(|changes| changes.binary_search(undone).is_ok());
            }
            EventKind::Abort => return self.changes.remove(&txn).is_some(),
            EventKind::Commit => drop(self.changes.remove(&txn)),
            _ if matches => self.changes.entry(txn).or_default().push(event.lsn),
            _ => {}
        }
        matches
    }
}

/// Whether it changes the table's rows, or drops it.
fn concerns(event: &Event, name: &str) -> bool {
    let EventKind::Change { action, tree, key, fields } = &event.kind else { return false };
    let defined = definition_change(*action, tree, key, fields);
    let table = defined.as_deref().and_then(|change| change.strip_prefix("drop table "));
    let unqualified = name.rsplit('.').next().unwrap_or(name).trim_matches('"');
    is_named(tree, name) || table.is_some_and(|table| table.eq_ignore_ascii_case(unqualified))
}

fn is_plumbing(event: &Event) -> bool {
    match &event.kind {
        EventKind::Change { action, tree, key, fields } => {
            tree.info().kind != TreeKind::Table && definition_change(*action, tree, key, fields).is_none()
        }
        other => matches!(other, EventKind::Internal(_)),
    }
}

/// Such as `drop table account`, for the one record of the catalog that defines an object.
fn definition_change(action: Action, tree: &Tree, key: &[u8], fields: &[FieldChange]) -> Option<String> {
    let change = fields.first().filter(|_| tree.info().kind == TreeKind::Catalog)?;
    let (verb, Logged::Bytes(record)) = (match action {
        Action::Insert => ("create", &change.new),
        Action::Update => ("alter", &change.new),
        Action::Delete => ("drop", &change.old),
    }) else {
        return None;
    };
    describe_catalog_row(key, record).map(|(kind, name)| format!("{verb} {kind} {name}"))
}

/// Takes `account`, `Account`, `"account"` and `public.account` alike.
fn is_named(tree: &Tree, name: &str) -> bool {
    let (name, table) = (name.replace('"', ""), &tree.info().name);
    let qualified = |(schema, rest): (&str, &str)| {
        let same =
            |own: TreeSchema| own.schema.eq_ignore_ascii_case(schema) && own.table.eq_ignore_ascii_case(rest);
        table.to_lowercase().ends_with(&rest.to_lowercase()) && TreeSchema::of(tree).is_some_and(same)
    };
    name.eq_ignore_ascii_case(table) || name.split_once('.').is_some_and(qualified)
}

/// What `column` held. None for a large value that was logged before the reading began.
pub fn logged_value(column: &SchemaColumn, logged: &Logged) -> Result<Option<Value>> {
    Ok(match logged {
        Logged::Absent => Some(column.missing()?),
        Logged::Null => Some(Value::Null),
        Logged::Bytes(bytes) => Some(column.decode(bytes)?),
        Logged::Unavailable => None,
    })
}

fn verb(action: Action) -> &'static str {
    match action {
        Action::Insert => "insert",
        Action::Update => "update",
        Action::Delete => "delete",
    }
}

struct Named {
    name: String,
    ty: Type,
    value: Option<Value>,
}

/// `balance=90, note='x'`.
fn assignments(values: &[Named]) -> String {
    let assignment = |Named { name, ty, value }: &Named| {
        let literal = value.as_ref().map_or(NOT_AT_HAND.to_owned(), |value| value.to_literal(*ty));
        match literal.char_indices().nth(SHOWN_CHARACTERS) {
            Some((cut, _)) => format!("{name}={}...", &literal[..cut]),
            None => format!("{name}={literal}"),
        }
    };
    values.iter().map(assignment).collect::<Vec<_>>().join(", ")
}

fn object(values: &[Named]) -> serde_json::Value {
    let member = |Named { name, ty, value }: &Named| {
        let value = match value {
            None => json!({"unavailable": true}),
            Some(Value::Null) => json!(null),
            Some(Value::Int(number)) => json!(number),
            Some(value) => {
                value.as_bool().map_or_else(|| json!(value.to_text(*ty, &Context::default())), Into::into)
            }
        };
        (name.clone(), value)
    };
    values.iter().map(member).collect()
}

#[derive(Default)]
pub struct Entry {
    lsn: Lsn,
    at: Option<i64>,
    txn: Option<TxnId>,
    application: Option<String>,
    kind: String,
    table: Option<String>,
    key: Option<String>,
    old: Option<Vec<Named>>,
    new: Option<Vec<Named>>,
    detail: Option<String>,
}

impl Entry {
    /// In the order of `ENTRY_COLUMNS`.
    pub fn row(self, shows_values: bool) -> Row {
        let shown = |values: Option<Vec<Named>>| values.as_deref().filter(|_| shows_values).map(assignments);
        let (key, old, new) = (self.key.filter(|_| shows_values), shown(self.old), shown(self.new));
        row![self.lsn, self.at, self.txn, self.application, self.kind, self.table, key, old, new, self.detail]
    }

    pub fn json(&self) -> serde_json::Value {
        json!({
            "lsn": self.lsn.to_string(), "at": self.at.map(rfc3339), "txn": self.txn,
            "application": self.application, "kind": self.kind, "table": self.table, "key": self.key,
            "old": self.old.as_deref().map(object), "new": self.new.as_deref().map(object), "detail": self.detail,
        })
    }

    pub fn line(&self) -> String {
        let sides = self.old.iter().chain(&self.new).filter(|values| !values.is_empty());
        let sides: Vec<String> = sides.map(|values| assignments(values)).collect();
        let key = self.key.as_ref().map(|key| format!("({key})"));
        let what = [self.table.clone(), key, Some(sides.join(" -> ")), self.detail.clone()];
        let what: Vec<String> = what.into_iter().flatten().filter(|part| !part.is_empty()).collect();
        let (at, txn) = (self.at.map(local), self.txn.map(|txn| format!("txn {txn}")));
        let (at, txn, lsn) = (at.unwrap_or_default(), txn.unwrap_or_default(), self.lsn.to_string());
        let line = format!("{lsn:11} {at:32} {txn:10} {:10} {}", self.kind, what.join(" "));
        line.trim_end().replace('\n', "\\n")
    }
}

/// Each tree's schema, parsed once for as long as it stays the same.
#[derive(Default)]
pub struct Schemas(HashMap<u64, (Tree, Option<Arc<TreeSchema>>)>);

impl Schemas {
    pub fn of(&mut self, tree: &Tree) -> Option<Arc<TreeSchema>> {
        let id = tree.place().id;
        if self.0.get(&id).is_none_or(|(known, _)| known.info() != tree.info()) {
            self.0.insert(id, (tree.clone(), TreeSchema::of(tree).map(Arc::new)));
        }
        self.0[&id].1.clone()
    }
}

/// An event with its transaction's application, where that is known.
pub struct Followed {
    pub event: Event,
    application: Option<String>,
}

/// Give it every event in order, so that it knows whose each transaction is.
#[derive(Default)]
pub struct Describer {
    applications: HashMap<TxnId, String>,
    schemas: Schemas,
}

impl Describer {
    /// Tells it of a transaction whose first record it will not see.
    pub fn introduce(&mut self, txn: TxnId, application: String) {
        self.applications.insert(txn, application);
    }

    pub fn follow(&mut self, event: Event) -> Followed {
        let application = event.txn.and_then(|txn| match &event.kind {
            EventKind::Begin { application, .. } => {
                self.introduce(txn, application.clone());
                Some(application.clone())
            }
            EventKind::Commit | EventKind::Abort => self.applications.remove(&txn),
            _ => self.applications.get(&txn).cloned(),
        });
        Followed { event, application }
    }

    pub fn entry(&mut self, Followed { event, application }: Followed) -> Result<Entry> {
        let entry = Entry { lsn: event.lsn, at: event.time, txn: event.txn, application, ..Entry::default() };
        let (kind, detail) = match &event.kind {
            EventKind::Change { action, tree, key, fields } => {
                return self.change(entry, *action, tree, key, fields);
            }
            EventKind::Begin { user, .. } if user.is_empty() => ("begin", Some("by Keel itself".to_owned())),
            EventKind::Begin { user, application } => {
                ("begin", Some(format!("user {user}, application {application:?}")))
            }
            EventKind::Compensation { undone } => ("compensation", Some(format!("takes back {undone}"))),
            EventKind::Prepare { gid } => ("prepare", Some(gid.clone())),
            EventKind::Commit => ("commit", None),
            EventKind::Abort => ("abort", None),
            EventKind::RestorePoint { name } => ("restore point", Some(name.clone())),
            EventKind::Checkpoint => ("checkpoint", None),
            EventKind::Start { timeline } => ("start", Some(format!("timeline {timeline}"))),
            EventKind::Shutdown => ("shutdown", None),
            EventKind::Internal(what) => ("internal", Some((*what).to_owned())),
        };
        Ok(Entry { kind: kind.to_owned(), detail, ..entry })
    }

    fn change(
        &mut self,
        entry: Entry,
        action: Action,
        tree: &Tree,
        key: &[u8],
        fields: &[FieldChange],
    ) -> Result<Entry> {
        let Some(schema) = self.schemas.of(tree) else {
            let (kind, detail) = match definition_change(action, tree, key, fields) {
                Some(detail) => ("definition", detail),
                None => ("internal", format!("{} in {}", verb(action), tree.info().name)),
            };
            return Ok(Entry { kind: kind.to_owned(), detail: Some(detail), ..entry });
        };
        let entry = Entry { key: Some(schema.describe_key(key)), ..entry };
        if schema.index.is_some() {
            return Ok(Entry {
                kind: format!("index {}", verb(action)),
                table: schema.index.clone(),
                ..entry
            });
        }
        let side = |pick: fn(&FieldChange) -> &Logged| {
            let named = |(column, logged): (&SchemaColumn, &Logged)| {
                Ok(Named { name: column.name.clone(), ty: column.ty, value: logged_value(column, logged)? })
            };
            columns_of(&schema, action, fields, pick).map(named).collect::<Result<Vec<Named>>>()
        };
        Ok(Entry {
            kind: verb(action).to_owned(),
            detail: (action == Action::Update && fields.is_empty()).then(|| "no value changed".to_owned()),
            table: Some(tree.info().name.clone()),
            old: (action != Action::Insert).then(|| side(|change| &change.old)).transpose()?,
            new: (action != Action::Delete).then(|| side(|change| &change.new)).transpose()?,
            ..entry
        })
    }
}

/// One side of a change: the changed columns of an update, else all. Dropped columns are left out.
pub fn columns_of<'a>(
    schema: &'a TreeSchema,
    action: Action,
    fields: &'a [FieldChange],
    side: fn(&FieldChange) -> &Logged,
) -> impl Iterator<Item = (&'a SchemaColumn, &'a Logged)> {
    schema.columns.iter().filter_map(move |column| {
        let logged = fields.iter().find(|change| change.field == column.field).map(side);
        Some((column, logged.or((action != Action::Update).then_some(&Logged::Absent))?))
    })
}
