//! Writes the SQL that takes a committed transaction back.
//!
//! The changes are reversed one by one, newest first, so that unique keys hold at every step. Before a row
//! is touched, a guard fails unless it still is as the transaction left it. The script is serializable, so
//! nobody gets in between a guard and its change. Foreign keys are checked at its end and do not cascade,
//! so it cannot reach rows that came later.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use keel_sql::value::{Context, Type, Value, quote_identifier, quote_literal};
use keel_sql::{SchemaColumn, TreeSchema};
use keel_storage::{Action, Event, EventKind, FieldChange, Logged, Lsn, TreeKind, TxnId};

use super::entry::{Schemas, columns_of, logged_value};
use crate::failure::{Failure, Result};

/// Give it every event in order, and then ask for the `statements`.
pub struct Undo {
    txn: TxnId,
    schemas: Schemas,
    begun: bool,
    committed: Option<bool>,
    /// None stands for a change of the catalog.
    changes: BTreeMap<Lsn, Option<Change>>,
}

struct Change {
    action: Action,
    tree: u64,
    schema: Arc<TreeSchema>,
    key: Vec<u8>,
    fields: Vec<FieldChange>,
}

impl Undo {
    pub fn new(txn: TxnId) -> Undo {
        Undo { txn, schemas: Schemas::default(), begun: false, committed: None, changes: BTreeMap::new() }
    }

    pub fn take(&mut self, event: Event) {
        match event.kind {
            _ if event.txn != Some(self.txn) => {}
            EventKind::Begin { .. } => self.begun = true,
            EventKind::Commit => self.committed = Some(true),
            EventKind::Abort => self.committed = Some(false),
            EventKind::Compensation { undone } => drop(self.changes.remove(&undone)),
            EventKind::Change { tree, .. } if tree.info().kind == TreeKind::Catalog => {
                self.changes.insert(event.lsn, None);
            }
            EventKind::Change { action, tree, key, fields } if tree.info().kind == TreeKind::Table => {
                let change = |schema| Change { action, tree: tree.place().id, schema, key, fields };
                self.changes.insert(event.lsn, self.schemas.of(&tree).map(change));
            }
            _ => {}
        }
    }

    pub fn change_count(&self) -> usize {
        self.changes.len()
    }

    pub fn has_ended(&self) -> bool {
        self.committed.is_some()
    }

    /// `repository`: where to look if the transaction is older than the log that was read.
    pub fn statements(self, repository: Option<&str>) -> Result<Vec<String>> {
        let txn = self.txn;
        let refuse = |why: &str| Failure::failed(format!("transaction {txn} {why}"));
        let by_restore =
            format!("restore a copy from just before it: keel restore REPO COPY --before-txn {txn}");
        match self.committed {
            Some(false) => return Err(refuse("was rolled back, so there is nothing to undo")),
            None if self.begun => return Err(refuse("has not committed")),
            _ if !self.begun => {
                let hint = |repository| {
                    format!("older log is in the archive: keel log {repository} --txn {txn} --undo-sql")
                };
                let mut failure = refuse("changed nothing, or does not begin in this log");
                failure.hint = repository.map(hint);
                return Err(failure);
            }
            _ => {}
        }
        let Some(changes) = self.changes.into_values().collect::<Option<Vec<Change>>>() else {
            return Err(refuse("changed a definition or truncated a table, which row changes cannot undo")
                .hint(by_restore));
        };
        let mut statements = vec![
            "BEGIN ISOLATION LEVEL SERIALIZABLE;".to_owned(),
            "SET LOCAL defer_foreign_keys = on;".to_owned(),
        ];
        for change in fold_into_deletes(changes).iter().rev() {
            change.reverse(txn, &mut statements).map_err(|failure| failure.hint(&by_restore))?;
        }
        statements.push("COMMIT;".to_owned());
        Ok(statements)
    }
}

/// A row without a primary key comes back under a new row number, where the reversal of its earlier changes
/// would miss it. So those are merged into its deletion.
fn fold_into_deletes(changes: Vec<Change>) -> Vec<Change> {
    let mut kept: Vec<Option<Change>> = Vec::new();
    let mut deletions: HashMap<(u64, Vec<u8>), usize> = HashMap::new();
    for change in changes.into_iter().rev() {
        let row = (change.tree, change.key.clone());
        match (deletions.get(&row).map(|place| &mut kept[*place]), change.action) {
            (Some(deletion), Action::Insert) => {
                *deletion = None;
                deletions.remove(&row);
            }
            (Some(Some(deletion)), Action::Update) => {
                deletion
                    .fields
                    .retain(|later| change.fields.iter().all(|earlier| earlier.field != later.field));
                deletion.fields.extend(change.fields);
            }
            _ => {
                if change.action == Action::Delete && !change.schema.has_key() {
                    deletions.insert(row, kept.len());
                }
                kept.push(Some(change));
            }
        }
    }
    kept.into_iter().flatten().rev().collect()
}

impl Change {
    fn reverse(&self, txn: TxnId, statements: &mut Vec<String>) -> Result<()> {
        let table = self.schema.quoted_name();
        let old = || self.values(|change| &change.old);
        if self.action == Action::Delete {
            let old = old()?;
            let names = joined(&old, ", ", |column, _| quote_identifier(&column.name).into_owned());
            let values = joined(&old, ", ", |column, value| literal(value, column.ty));
            let identity = old.iter().any(|(column, _)| column.always_identity);
            let overriding = if identity { " OVERRIDING SYSTEM VALUE" } else { "" };
            statements.push(format!("INSERT INTO {table} ({names}){overriding} VALUES ({values});"));
            return Ok(());
        }
        let mut new = self.values(|change| &change.new)?;
        if new.is_empty() && self.action == Action::Update {
            return Ok(());
        }
        let key = self.schema.key(&self.key);
        new.retain(|(column, _)| key.iter().all(|(name, _)| *name != column.name));
        let row = self.row_condition();
        let name = format!("{table} ({})", self.schema.describe_key(&self.key));
        let complaint = string(&format!("{name} has changed since transaction {txn}"));
        let unchanged = joined(&new, "", |column, value| format!(" AND {}", equals(column, value)));
        statements.push(format!(
            "SELECT CAST(CASE count(*) WHEN 1 THEN 'true' ELSE {complaint} END AS boolean) AS unchanged \
             FROM {table} WHERE {row}{unchanged};"
        ));
        statements.push(if self.action == Action::Insert {
            format!("DELETE FROM {table} WHERE {row};")
        } else {
            let set = |column: &SchemaColumn, value: &Value| {
                format!("{} = {}", quote_identifier(&column.name), literal(value, column.ty))
            };
            format!("UPDATE {table} SET {} WHERE {row};", joined(&old()?, ", ", set))
        });
        Ok(())
    }

    fn values(&self, side: fn(&FieldChange) -> &Logged) -> Result<Vec<(&SchemaColumn, Value)>> {
        let missing = |column: &SchemaColumn| {
            Failure::failed(format!(
                "a large value of {}.{} is no longer in this log",
                self.schema.table, column.name
            ))
        };
        columns_of(&self.schema, self.action, &self.fields, side)
            .map(|(column, logged)| {
                Ok((column, logged_value(column, logged)?.ok_or_else(|| missing(column))?))
            })
            .collect()
    }

    fn row_condition(&self) -> String {
        if !self.schema.has_key() {
            return format!(
                "ctid = {}",
                self.key.iter().fold(0, |number, byte| number << 8 | u64::from(*byte))
            );
        }
        let column = |name: &str| self.schema.columns.iter().find(|column| column.name == name);
        let parts =
            self.schema.key(&self.key).into_iter().filter_map(|(name, value)| Some((column(name)?, value)));
        joined(&parts.collect::<Vec<_>>(), " AND ", equals)
    }
}

fn joined(
    values: &[(&SchemaColumn, Value)],
    separator: &str,
    part: impl Fn(&SchemaColumn, &Value) -> String,
) -> String {
    values.iter().map(|(column, value)| part(column, value)).collect::<Vec<_>>().join(separator)
}

fn equals(column: &SchemaColumn, value: &Value) -> String {
    let name = quote_identifier(&column.name);
    match column.ty {
        _ if value.is_null() => format!("{name} IS NULL"),
        // json has no equality.
        Type::Json => format!("CAST({name} AS text) = {}", literal(value, column.ty)),
        _ => format!("{name} = {}", literal(value, column.ty)),
    }
}

/// All but integers are quoted, and so take the column's type: a bare 0.1 would not equal a `real`.
fn literal(value: &Value, ty: Type) -> String {
    match value {
        Value::Null | Value::Int(_) => value.to_literal(ty),
        _ => string(&value.to_text(ty, &Context::default())),
    }
}

/// Control characters are escaped, so that a statement stays on one line and is safe to show.
fn string(text: &str) -> String {
    if !text.contains(char::is_control) {
        return quote_literal(text);
    }
    let escape = |character: char| match character {
        '\\' | '\'' => format!("{character}{character}"),
        _ if character.is_control() => format!("\\u{:04x}", character as u32),
        _ => character.to_string(),
    };
    format!("E'{}'", text.chars().map(escape).collect::<String>())
}
