//! Locking, naming and saving the objects of the catalog.

use std::sync::Arc;

use keel_storage::{LockMode, TableId, Wait};

use crate::catalog::{Catalog, Named, Object, Oid, SYSTEM_SCHEMAS, Store, Table};
use crate::error::{Error, Result};
use crate::state::State;
use crate::syntax::ast::Name;
use crate::syntax::{MAX_NAME_BYTES, truncate_name};

/// Locks an object and returns it as it is now. None if it was dropped meanwhile.
pub(super) fn lock(state: &mut State, oid: Oid, mode: LockMode, wait: Wait) -> Result<Option<Object>> {
    let name = match state.catalog().object(oid) {
        Some(Object::Table(table)) => table.tree().info().name.clone(),
        Some(object) => object.name().to_owned(),
        None => return Ok(None),
    };
    state.txn().lock_table(TableId(oid), &name, mode, wait)?;
    state.use_latest_catalog()?;
    Ok(state.catalog().object(oid).cloned())
}

pub(super) fn own(state: &mut State, oid: Oid) -> Result<Option<Object>> {
    lock(state, oid, LockMode::X, Wait::Block)
}

/// Finds and locks what has this name; for an index, its table.
pub(crate) fn open(state: &mut State, name: &Name, mode: LockMode, wait: Wait) -> Result<Option<Named>> {
    let mut locked = None;
    // While this waits for the lock, the name may pass to another object.
    loop {
        let Some(found) = state.scope.find(name) else { return Ok(None) };
        if locked == Some(found.oid()) {
            return Ok(Some(found));
        }
        lock(state, if let Named::Index(table, _) = &found { table.oid } else { found.oid() }, mode, wait)?;
        locked = Some(found.oid());
    }
}

pub(super) fn open_existing(state: &mut State, name: &Name, mode: LockMode) -> Result<Named> {
    open(state, name, mode, Wait::Block)?.ok_or_else(|| state.scope.missing("relation", name))
}

/// Finds and locks one of the users' schemas.
pub(super) fn open_schema(state: &mut State, name: &str, mode: LockMode) -> Result<Oid> {
    let oid = state.scope.schema(name)?;
    if SYSTEM_SCHEMAS.iter().any(|(system, _)| *system == oid) {
        return Err(Error::new("42501", format!("permission denied: \"{name}\" is a system schema")));
    }
    match lock(state, oid, mode, Wait::Block)? {
        Some(schema) if schema.name() == name => Ok(oid),
        _ => open_schema(state, name, mode),
    }
}

pub(super) fn check_schema_name(state: &State, name: &str) -> Result<()> {
    if state.catalog().find_schema(name).is_some() {
        return Err(Error::new("42P06", format!("schema \"{name}\" already exists")));
    }
    if name.starts_with("pg_") {
        return Err(Error::new("42939", format!("unacceptable schema name \"{name}\""))
            .with_detail("The prefix \"pg_\" is reserved for system schemas."));
    }
    Ok(())
}

/// The schema that a new object of this name goes to, locked so that it stays.
pub(super) fn home(state: &mut State, name: &Name) -> Result<Oid> {
    let first = state.scope.path.first().map(|oid| state.catalog().schema_name(*oid).to_owned());
    let schema = name.schema.clone().or(first);
    let schema = schema
        .ok_or_else(|| Error::new("3F000", "no schema has been selected to create in").at(name.location))?;
    open_schema(state, &schema, LockMode::IS)
}

/// Whether a new relation may have this name. False only with `if_not_exists`.
pub(super) fn is_free(state: &mut State, schema: Oid, name: &str, if_not_exists: bool) -> Result<bool> {
    let message = format!("relation \"{name}\" already exists");
    match state.catalog().find(schema, name) {
        None => Ok(true),
        Some(_) if if_not_exists => {
            state.notice("42P07", format!("{message}, skipping"));
            Ok(false)
        }
        Some(_) => Err(Error::new("42P07", message)),
    }
}

pub(super) fn new_oid(state: &State) -> Result<Oid> {
    state.shared.counters.new_oid()
}

/// An OID, locked.
pub(super) fn new_object(state: &mut State, name: &str) -> Result<Oid> {
    let oid = new_oid(state)?;
    state.txn().lock_table(TableId(oid), name, LockMode::X, Wait::Block)?;
    Ok(oid)
}

/// `table_columns_label`, shortened and numbered as PostgreSQL does it, so that dumps and migrations agree.
pub(super) fn choose_name(
    table: &str,
    columns: &[&str],
    label: &str,
    taken: impl Fn(&str) -> bool,
) -> String {
    let candidate = |number: usize| {
        let label = if number == 0 { label.to_owned() } else { format!("{label}{number}") };
        let (mut first, mut second) = (table.to_owned(), columns.join("_"));
        let room = MAX_NAME_BYTES - label.len() - 1 - usize::from(!second.is_empty());
        while first.len() + second.len() > room {
            let longer = if first.len() > second.len() { &mut first } else { &mut second };
            truncate_name(longer, longer.len() - 1);
        }
        if second.is_empty() { format!("{first}_{label}") } else { format!("{first}_{second}_{label}") }
    };
    (0..).map(candidate).find(|name| !taken(name)).unwrap_or_default()
}

fn change_catalog(
    state: &mut State,
    change: impl FnOnce(&Store, &mut keel_storage::Transaction, &mut Catalog) -> Result<()>,
) -> Result<()> {
    // Letting go of it first spares a copy, unless a plan or another session has it too.
    let catalog = state.catalog().clone();
    state.use_catalog(Arc::default());
    let (mut catalog, shared) = (Arc::unwrap_or_clone(catalog), state.shared.clone());
    state.changed_catalog = true;
    let result = change(&shared.store, state.txn(), &mut catalog);
    state.use_catalog(Arc::new(catalog));
    result
}

pub(super) fn save(state: &mut State, object: Object) -> Result<()> {
    change_catalog(state, |store, txn, catalog| store.save(txn, catalog, object))
}

pub(super) fn remove(state: &mut State, oid: Oid) -> Result<()> {
    change_catalog(state, |store, txn, catalog| store.remove(txn, catalog, oid))
}

/// A table that this transaction has locked.
pub(super) fn table(state: &State, oid: Oid) -> Result<Arc<Table>> {
    state.catalog().table(oid).cloned()
}

pub(super) fn save_table(state: &mut State, definition: Table) -> Result<Arc<Table>> {
    let oid = definition.oid;
    save(state, Object::Table(Arc::new(definition)))?;
    table(state, oid)
}

/// Changes the definition of a table that this transaction holds exclusively.
pub(super) fn edit_table(
    state: &mut State,
    oid: Oid,
    edit: impl FnOnce(&mut Table) -> Result<()>,
) -> Result<Arc<Table>> {
    let mut definition = Table::clone(state.catalog().table(oid)?);
    edit(&mut definition)?;
    save_table(state, definition)
}
