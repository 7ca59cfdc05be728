//! CREATE, ALTER, DROP, TRUNCATE and COMMENT.
//!
//! Whatever is changed is first locked exclusively, and whatever a new object depends on is locked against
//! being dropped. An ALTER is a series of small steps, each of which leaves the catalog whole.

mod alter;
mod column;
mod constraint;
mod drop;
mod literals;
mod objects;
mod rebuild;
mod sequence;
mod table;
mod verify;
mod view;

use std::sync::Arc;

pub(crate) use objects::open;
pub(crate) use verify::check_indexes;

use crate::catalog::{Object, Schema};
use crate::error::Result;
use crate::state::State;
use crate::syntax::ddl::Definition;

fn command_tag(definition: &Definition) -> String {
    match definition {
        Definition::CreateSchema { .. } => "CREATE SCHEMA".to_owned(),
        Definition::CreateTable { .. } => "CREATE TABLE".to_owned(),
        Definition::CreateTableAs { .. } => "CREATE TABLE AS".to_owned(),
        Definition::CreateIndex(_) => "CREATE INDEX".to_owned(),
        Definition::CreateView { .. } => "CREATE VIEW".to_owned(),
        Definition::CreateSequence { .. } => "CREATE SEQUENCE".to_owned(),
        Definition::Alter { kind, .. } => format!("ALTER {}", kind.word().to_uppercase()),
        Definition::Drop { kind, .. } => format!("DROP {}", kind.word().to_uppercase()),
        Definition::Truncate { .. } => "TRUNCATE TABLE".to_owned(),
        Definition::Comment { .. } => "COMMENT".to_owned(),
    }
}

/// Returns the command tag.
pub(crate) fn run(state: &mut State, definition: &Definition) -> Result<String> {
    let tag = command_tag(definition);
    state.require_writable(&tag)?;
    if !matches!(definition, Definition::CreateTableAs { .. }) {
        state.use_latest_catalog()?;
    }
    match definition {
        Definition::CreateSchema { name, if_not_exists } => create_schema(state, name, *if_not_exists)?,
        Definition::CreateTable { name, if_not_exists, elements } => {
            table::create(state, name, *if_not_exists, elements)?
        }
        Definition::CreateTableAs { name, if_not_exists, columns, query, with_data } => {
            let count = table::create_as(state, name, *if_not_exists, columns, query, *with_data)?;
            return Ok(count.map_or(tag, |count| format!("SELECT {count}")));
        }
        Definition::CreateIndex(index) => constraint::create_index(state, index)?,
        Definition::CreateView { name, replace, columns, query } => {
            view::create(state, name, *replace, columns, query)?
        }
        Definition::CreateSequence { name, if_not_exists, options } => {
            sequence::create(state, name, *if_not_exists, options)?
        }
        Definition::Alter { kind, name, if_exists, actions } => {
            alter::run(state, *kind, name, *if_exists, actions)?
        }
        Definition::Drop { kind, names, if_exists, cascade } => {
            drop::run(state, *kind, names, *if_exists, *cascade)?
        }
        Definition::Truncate { tables, restart_identity, cascade } => {
            table::truncate(state, tables, *restart_identity, *cascade)?
        }
        Definition::Comment { subject, text } => alter::comment(state, subject, text)?,
    }
    Ok(tag)
}

fn create_schema(state: &mut State, name: &str, if_not_exists: bool) -> Result<()> {
    if if_not_exists && state.catalog().find_schema(name).is_some() {
        state.notice("42P06", format!("schema \"{name}\" already exists, skipping"));
        return Ok(());
    }
    objects::check_schema_name(state, name)?;
    let oid = objects::new_object(state, name)?;
    objects::save(state, Object::Schema(Arc::new(Schema { oid, name: name.to_owned(), comment: None })))
}
