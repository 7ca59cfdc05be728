//! CREATE TABLE and TRUNCATE.

use keel_storage::{LockMode, TreeKind};
use sqlparser::ast::Query;

use super::objects::{home, is_free, new_object, open_existing, own, save_table, table};
use super::{column, constraint, rebuild, sequence};
use crate::bind::Binder;
use crate::catalog::{Oid, StoredTree, Table};
use crate::change::Writer;
use crate::error::{Error, Result};
use crate::exec::Machine;
use crate::plan::Program;
use crate::state::State;
use crate::syntax::ast::Name;
use crate::syntax::ddl::{Elements, SequenceOptions};
use crate::value::ColumnType;

/// None if there is one already and that is allowed.
fn create_bare(
    state: &mut State,
    name: &Name,
    if_not_exists: bool,
    columns: &[(&str, ColumnType)],
) -> Result<Option<Oid>> {
    let schema = home(state, name)?;
    if !is_free(state, schema, &name.name, if_not_exists)? {
        return Ok(None);
    }
    let mut definition = Table {
        oid: new_object(state, &name.name)?,
        schema,
        name: name.name.clone(),
        columns: Vec::new(),
        next_field: 0,
        stored: StoredTree::new(state.txn().create_tree(TreeKind::Table)?),
        primary: None,
        indexes: Vec::new(),
        checks: Vec::new(),
        foreign_keys: Vec::new(),
        comment: None,
    };
    for (name, ty) in columns {
        if definition.find_column(name).is_some() {
            return Err(Error::new("42701", format!("column \"{name}\" specified more than once")));
        }
        column::append(&mut definition, name, *ty)?;
    }
    Ok(Some(save_table(state, definition)?.oid))
}

pub(super) fn create(state: &mut State, name: &Name, if_not_exists: bool, elements: &Elements) -> Result<()> {
    let columns = elements
        .columns
        .iter()
        .map(|column| Ok((column.name.as_str(), ColumnType::from_ast(&column.data_type)?)));
    let Some(oid) = create_bare(state, name, if_not_exists, &columns.collect::<Result<Vec<_>>>()?)? else {
        return Ok(());
    };
    let mut definition = Table::clone(&*table(state, oid)?);
    for (position, column) in elements.columns.iter().enumerate() {
        column::complete(state, &mut definition, position, column)?;
        definition.columns[position].not_null = column.not_null;
    }
    save_table(state, definition)?;
    constraint::add_all(state, oid, &elements.constraints, true)
}

/// Returns the number of rows, if it was filled.
pub(super) fn create_as(
    state: &mut State,
    name: &Name,
    if_not_exists: bool,
    names: &[String],
    query: &Query,
    with_data: bool,
) -> Result<Option<u64>> {
    let mut binder = Binder::new(state, &[]);
    let (rows, dependencies) = (binder.query(query)?, binder.dependencies());
    let program = Program::new(binder)?;
    if names.len() > rows.columns.len() {
        return Err(Error::syntax("too many column names were specified"));
    }
    if !program.parameters().is_empty() {
        return Err(Error::unsupported("a parameter in CREATE TABLE AS"));
    }
    for source in state.catalog().tables_behind(dependencies.iter().map(|dependency| dependency.relation)) {
        state.claim(&source, LockMode::IS)?;
    }
    // It must see what the holders of those locks have committed.
    state.begin_statement()?;
    state.use_latest_catalog()?;
    let columns = rows
        .columns
        .iter()
        .enumerate()
        .map(|(position, column)| (names.get(position).unwrap_or(&column.name).as_str(), column.ty));
    let Some(oid) =
        create_bare(state, name, if_not_exists, &columns.collect::<Vec<_>>())?.filter(|_| with_data)
    else {
        return Ok(None);
    };
    let (mut writer, mut machine) = (Writer::new(state, &table(state, oid)?)?, Machine::new(program));
    let (mut row, mut count) = (Vec::new(), 0);
    machine.start(&[]);
    while machine.next(rows.id, state, &mut row)? {
        writer.insert(state, &row)?;
        count += 1;
    }
    Ok(Some(count))
}

pub(super) fn truncate(
    state: &mut State,
    names: &[Name],
    restart_identity: bool,
    cascade: bool,
) -> Result<()> {
    let mut oids = Vec::new();
    for name in names {
        let oid = open_existing(state, name, LockMode::X)?.into_table()?.oid;
        oids.extend((!oids.contains(&oid)).then_some(oid));
    }
    let mut next = 0;
    while let Some(&oid) = oids.get(next) {
        let outsider = state
            .catalog()
            .referrers(oid)
            .map(|(child, _)| child.clone())
            .find(|child| !oids.contains(&child.oid));
        match outsider {
            None => next += 1,
            Some(child) if cascade => {
                state.notice("00000", format!("truncate cascades to table \"{}\"", child.name));
                oids.extend(own(state, child.oid)?.map(|_| child.oid));
            }
            Some(child) => {
                return Err(Error::new(
                    "0A000",
                    "cannot truncate a table referenced in a foreign key constraint",
                )
                .with_detail(format!("Table \"{}\" references \"{}\".", child.name, table(state, oid)?.name))
                .with_hint(format!(
                    "Truncate table \"{}\" at the same time, or use TRUNCATE ... CASCADE.",
                    child.name
                )));
            }
        }
    }
    for oid in oids {
        let old = table(state, oid)?;
        let emptied = rebuild::with_new_trees(state, Table::clone(&old))?;
        save_table(state, emptied)?;
        rebuild::drop_trees(state, &old)?;
        for owned in sequence::owned_by(state, oid, None).into_iter().filter(|_| restart_identity) {
            sequence::alter(
                state,
                owned,
                &SequenceOptions { restart: Some(None), ..SequenceOptions::default() },
            )?;
        }
    }
    Ok(())
}
