//! Adding a column, and changing its name, type, default, NOT NULL and identity.

use std::sync::Arc;

use super::constraint::{self, require_ordered};
use super::objects::{choose_name, edit_table, own, save_table, table};
use super::rebuild::{self, contains_nulls, each_row};
use super::{literals, sequence, view};
use crate::bind::{Binder, Target};
use crate::catalog::{Column, ForeignKey, Oid, Table};
use crate::change::{Link, bind_default};
use crate::error::{Error, Result};
use crate::exec::Machine;
use crate::plan::Program;
use crate::state::State;
use crate::syntax::ddl::{ColumnChange, ColumnDefinition, Elements, Identity, SequenceOptions};
use crate::syntax::edit::{located_expression, map_columns, map_sequences};
use crate::syntax::stored_expression;
use crate::value::{ColumnType, ObjectNames, Type, Value, cast_is_free, quote_identifier};

/// Dropped ones count.
const MAX_COLUMNS: usize = 1600;
/// A longer default is written into every row, as each log segment would repeat it otherwise.
const MAX_MISSING_BYTES: usize = 256;

fn require_storable(name: &str, ty: ColumnType) -> Result<()> {
    if ty.ty.is_storable() {
        Ok(())
    } else {
        Err(Error::new("42P16", format!("column \"{name}\" has pseudo-type {ty}")))
    }
}

pub(super) fn append(table: &mut Table, name: &str, ty: ColumnType) -> Result<()> {
    require_storable(name, ty)?;
    if table.next_field == MAX_COLUMNS {
        return Err(Error::new("54011", format!("tables can have at most {MAX_COLUMNS} columns")));
    }
    table.columns.push(Column::new(name, ty, table.next_field));
    table.next_field += 1;
    Ok(())
}

/// Checks a default, and returns its text as the catalog keeps it.
fn stored_default(state: &mut State, column: &Column, text: &str) -> Result<Option<String>> {
    let mut sequences = Vec::new();
    let text = map_sequences(text, |name| {
        let oid = name.parse().or_else(|_| state.scope.oid(Type::RegClass, name))?;
        sequences.push(oid);
        Ok(oid.to_string())
    })?;
    for oid in sequences {
        super::objects::lock(state, oid, keel_storage::LockMode::IS, keel_storage::Wait::Block)?;
    }
    let target = Target { name: &column.name, ty: column.ty, default: None };
    let text = literals::settle(state, &text, |binder| {
        binder.assigned(&located_expression(&text)?, &target, "DEFAULT expressions", false).map(drop)
    })?;
    Ok(Some(text).filter(|text| !text.eq_ignore_ascii_case("null")))
}

fn add_sequence(
    state: &mut State,
    table: &Table,
    position: usize,
    options: &SequenceOptions,
    is_identity: bool,
) -> Result<Oid> {
    let column = &table.columns[position];
    if !column.ty.ty.is_integer() {
        return Err(Error::invalid_parameter("identity column type must be smallint, integer, or bigint"));
    }
    let taken = |name: &str| state.catalog().find(table.schema, name).is_some();
    let name = options
        .name
        .as_ref()
        .map_or_else(|| choose_name(&table.name, &[&column.name], "seq", taken), |name| name.name.clone());
    sequence::create_owned(state, table, column, &name, options, is_identity)
}

/// Gives a new column its default or identity.
pub(super) fn complete(
    state: &mut State,
    table: &mut Table,
    position: usize,
    definition: &ColumnDefinition,
) -> Result<()> {
    if definition.serial {
        let sequence = add_sequence(state, table, position, &SequenceOptions::default(), false)?;
        table.columns[position].default = Some(format!("nextval('{sequence}'::regclass)"));
    } else if let Some((identity, options)) = &definition.identity {
        add_sequence(state, table, position, options, true)?;
        table.columns[position].identity = Some(*identity);
    } else if let Some(text) = &definition.default {
        table.columns[position].default = stored_default(state, &table.columns[position], text)?;
    }
    Ok(())
}

fn require_new_name(columns: &[Column], relation: &str, name: &str) -> Result<()> {
    if columns.iter().any(|column| column.name == name) {
        return Err(Error::new(
            "42701",
            format!("column \"{name}\" of relation \"{relation}\" already exists"),
        ));
    }
    Ok(())
}

pub(super) fn add(state: &mut State, oid: Oid, elements: &Elements, if_not_exists: bool) -> Result<()> {
    let (mut grown, definition) = (Table::clone(&*table(state, oid)?), &elements.columns[0]);
    match require_new_name(&grown.columns, &grown.name, &definition.name) {
        Err(error) if if_not_exists => {
            state.notice("42701", format!("{error}, skipping"));
            return Ok(());
        }
        other => other?,
    }
    view::shield(state, oid, &definition.name, None)?;
    let position = grown.columns.len();
    append(&mut grown, &definition.name, ColumnType::from_ast(&definition.data_type)?)?;
    complete(state, &mut grown, position, definition)?;
    let grown = save_table(state, grown)?;
    fill(state, &grown, position)?;
    if definition.not_null && table(state, oid)?.columns[position].missing.is_some() {
        edit(state, oid, position, |column| column.not_null = true)?;
    } else if definition.not_null {
        set_not_null(state, oid, position, true)?;
    }
    constraint::add_all(state, oid, &elements.constraints, false)
}

/// Gives the existing rows a new column's default. If it is the same for all, no row is touched.
fn fill(state: &mut State, table: &Arc<Table>, position: usize) -> Result<()> {
    let mut binder = Binder::new(state, &[]);
    let Some(default) = bind_default(&mut binder, state, table, position)? else { return Ok(()) };
    let is_volatile = binder.is_volatile(default);
    let mut machine = Machine::new(Program::new(binder)?);
    machine.start(&[]);
    if !is_volatile {
        let (value, mut bytes) = (machine.evaluate(default, state)?, Vec::new());
        if value.is_null() {
            return Ok(());
        }
        value.encode_field(&mut bytes);
        if bytes.len() <= MAX_MISSING_BYTES {
            let mut filled = Table::clone(table);
            filled.columns[position].missing = Some(bytes);
            return save_table(state, filled).map(drop);
        }
    }
    let mut convert = |state: &mut State, values: &mut [Value]| {
        machine.evaluate(default, state).map(|value| values[position] = value)
    };
    rebuild::rewrite(state, table, Table::clone(table), Some(&mut convert)).map(drop)
}

fn set_not_null(state: &mut State, oid: Oid, position: usize, not_null: bool) -> Result<()> {
    let old = table(state, oid)?;
    let column = &old.columns[position];
    if not_null && !column.not_null {
        each_row(state, &old, vec![position], |_, _, _, values| {
            if values[position].is_null() { Err(contains_nulls(&old, position)) } else { Ok(()) }
        })?;
        // The snapshot may still show nulls, which a plan would not expect at the end of an index.
        if state.keeps_snapshot {
            state.young_indexes.extend(old.indexes.iter().map(|index| index.oid));
        }
    } else if !not_null && old.primary_key().iter().any(|part| part.column == position) {
        return Err(Error::new("42P16", format!("column \"{}\" is in a primary key", column.name)));
    } else if !not_null && column.identity.is_some() {
        return Err(misfit(&old, position, "42601", "is an identity column"));
    }
    edit(state, oid, position, |column| column.not_null = not_null)
}

fn edit(state: &mut State, oid: Oid, position: usize, change: impl FnOnce(&mut Column)) -> Result<()> {
    let mut edited = Table::clone(&*table(state, oid)?);
    change(&mut edited.columns[position]);
    save_table(state, edited).map(drop)
}

fn misfit(table: &Table, position: usize, code: &'static str, complaint: &str) -> Error {
    Error::new(
        code,
        format!("column \"{}\" of relation \"{}\" {complaint}", table.columns[position].name, table.name),
    )
}

pub(super) fn change(state: &mut State, oid: Oid, name: &str, change: &ColumnChange) -> Result<()> {
    let table = table(state, oid)?;
    let position = table.position(name)?;
    let column = &table.columns[position];
    let identity_sequence = column
        .identity
        .and_then(|_| state.catalog().owned_sequence(oid, column))
        .map(|sequence| sequence.oid);
    let set_identity = |state: &mut State, identity: Option<Identity>| {
        edit(state, oid, position, |column| column.identity = identity)
    };
    match (change, identity_sequence) {
        (ColumnChange::NotNull(not_null), _) => set_not_null(state, oid, position, *not_null),
        (ColumnChange::Type { data_type, using }, _) => {
            let ty = ColumnType::from_ast(data_type)?;
            identity_sequence.into_iter().try_for_each(|sequence| {
                sequence::alter(
                    state,
                    sequence,
                    &SequenceOptions { data_type: Some(data_type.clone()), ..Default::default() },
                )
            })?;
            change_type(state, &table, position, ty, using.as_deref())
        }
        (ColumnChange::Default(_), Some(_)) => {
            Err(misfit(&table, position, "42601", "is an identity column"))
        }
        (ColumnChange::Default(text), None) => {
            let default =
                text.as_ref().map(|text| stored_default(state, column, text)).transpose()?.flatten();
            edit(state, oid, position, |column| column.default = default)
        }
        (ColumnChange::AddIdentity(..), Some(_)) => {
            Err(misfit(&table, position, "55000", "is already an identity column"))
        }
        (ColumnChange::AddIdentity(..), None) if !column.not_null => {
            Err(misfit(&table, position, "55000", "must be declared NOT NULL before identity can be added"))
        }
        (ColumnChange::AddIdentity(..), None) if column.default.is_some() => {
            Err(misfit(&table, position, "55000", "already has a default value"))
        }
        (ColumnChange::AddIdentity(identity, options), None) => {
            add_sequence(state, &table, position, options, true)?;
            set_identity(state, Some(*identity))
        }
        (ColumnChange::SetIdentity(identity, options), Some(sequence)) => {
            sequence::alter(state, sequence, options)?;
            set_identity(state, identity.or(column.identity))
        }
        (ColumnChange::DropIdentity { .. }, Some(sequence)) => {
            set_identity(state, None)?;
            super::drop::owned_sequence(state, sequence)
        }
        (ColumnChange::DropIdentity { if_exists: true }, None) => {
            state.notice(
                "00000",
                misfit(&table, position, "55000", "is not an identity column, skipping").to_string(),
            );
            Ok(())
        }
        (ColumnChange::SetIdentity(..) | ColumnChange::DropIdentity { .. }, None) => {
            Err(misfit(&table, position, "55000", "is not an identity column"))
        }
    }
}

/// Whether every stored value of one type is, as it stands, a value of the other.
fn widens(from: ColumnType, to: ColumnType) -> bool {
    let longer =
        from.ty == Type::Varchar && to.ty == Type::Varchar && (0..=to.modifier).contains(&from.modifier);
    from == to || longer || (to.modifier < 0 && (from.ty == to.ty || cast_is_free(from.ty, to.ty)))
}

fn change_type(
    state: &mut State,
    old: &Arc<Table>,
    position: usize,
    ty: ColumnType,
    using: Option<&str>,
) -> Result<()> {
    let column = &old.columns[position];
    require_storable(&column.name, ty)?;
    if let Some(view) = view::reading(state, old.oid, column.field).first() {
        return Err(Error::new("0A000", "cannot alter type of a column used by a view or rule")
            .with_detail(format!("View {} depends on column \"{}\".", view.name, column.name)));
    }
    let is_referenced = |key: &ForeignKey| {
        old.index(key.parent_index).is_some_and(|index| index.columns().any(|column| column == position))
    };
    if state.pending.deferred.is_some()
        && (old.foreign_keys.iter().any(|key| key.columns.contains(&position))
            || state.catalog().referrers(old.oid).any(|(_, key)| is_referenced(key)))
    {
        return Err(Error::new(
            "55006",
            "cannot change the type of a foreign key's column after changes whose checks were deferred",
        ));
    }
    let mut new = Table::clone(old);
    new.columns[position].ty = ty;
    if let Some(text) = &column.default {
        let failed = |_| {
            Error::new(
                "42804",
                format!("default for column \"{}\" cannot be cast automatically to type {ty}", column.name),
            )
        };
        stored_default(state, &new.columns[position], text).map_err(failed)?;
    }
    if old.all_indexes().any(|index| index.columns().any(|column| column == position)) {
        require_ordered(ty)?;
    }
    let retyped = Arc::new(new.clone());
    for computed in new.indexes.iter_mut().flat_map(|index| index.computed.iter_mut().flatten()) {
        computed.ty = constraint::index_formula(state, &retyped, &computed.text)?;
    }
    for predicate in old.indexes.iter().filter_map(|index| index.predicate.as_ref()) {
        constraint::index_formula(state, &retyped, predicate)?;
    }
    let keeps_rows =
        using.is_none() && widens(column.ty, ty) && old.indexes.iter().all(|index| index.is_plain());
    let new =
        if keeps_rows { save_table(state, new)? } else { convert_rows(state, old, new, position, using)? };
    for check in &new.checks {
        if check.validated && new.mentioned_in(&check.text).contains(&position) {
            constraint::validate_check(state, &new, check)?;
        }
    }
    crate::change::Formulas::new(state, &new)?;
    recheck_foreign_keys(state, &new, position, !keeps_rows)
}

fn convert_rows(
    state: &mut State,
    old: &Arc<Table>,
    new: Table,
    position: usize,
    using: Option<&str>,
) -> Result<Arc<Table>> {
    let column = &new.columns[position];
    let mut binder = Binder::new(state, &[]);
    let row = binder.row(old, &old.name, false);
    let source = stored_expression(using.unwrap_or(&quote_identifier(&column.name)))?;
    let target = Target { name: &column.name, ty: column.ty, default: None };
    let scalar = binder.assigned(&source, &target, "transform expressions", false).map_err(|error| {
        match error.code {
            "42804" if using.is_none() => Error::new(
                "42804",
                format!("column \"{}\" cannot be cast automatically to type {}", column.name, column.ty),
            )
            .with_hint(format!(
                "You might need to specify \"USING {}::{}\".",
                quote_identifier(&column.name),
                column.ty
            )),
            _ => error,
        }
    })?;
    let mut machine = Machine::new(Program::new(binder)?);
    machine.start(&[]);
    let mut convert = |state: &mut State, values: &mut [Value]| {
        machine.load(&row, values);
        machine.evaluate(scalar, state).map(|value| values[position] = value)
    };
    rebuild::rewrite(state, old, new, Some(&mut convert))
}

/// Checks the foreign keys on either side of a column whose type changed. `rows`: its values did too.
fn recheck_foreign_keys(state: &mut State, changed: &Arc<Table>, position: usize, rows: bool) -> Result<()> {
    let catalog = state.catalog().clone();
    for (child, key) in
        catalog.referrers(changed.oid).chain(changed.foreign_keys.iter().map(|key| (changed, key)))
    {
        let link = Link::new(&catalog, child, key)?;
        let as_child = child.oid == changed.oid && key.columns.contains(&position);
        let as_parent = key.parent == changed.oid && link.parent_columns.contains(&position);
        if !(as_child || as_parent) || own(state, child.oid)?.is_none() {
            continue;
        }
        let child = table(state, child.oid)?;
        for key in child.foreign_keys.iter().filter(|current| current.oid == key.oid) {
            constraint::check_key_types(&Link::new(state.catalog(), &child, key)?)?;
            if rows && key.validated {
                constraint::validate_foreign_key(state, &child, key)?;
            }
        }
    }
    Ok(())
}

pub(super) fn rename(state: &mut State, oid: Oid, old: &str, new: &str) -> Result<()> {
    let current = table(state, oid)?;
    let position = current.position(old)?;
    require_new_name(&current.columns, &current.name, new)?;
    view::shield(state, oid, new, Some(position))?;
    edit_table(state, oid, |table| {
        table.columns[position].name = new.to_owned();
        let checks = table.checks.iter_mut().map(|check| &mut check.text);
        for text in checks.chain(table.indexes.iter_mut().flat_map(|index| index.expressions())) {
            *text = map_columns(text, |name| (name == old).then(|| quote_identifier(new).into_owned()))?;
        }
        Ok(())
    })?;
    view::verify_readers(state, oid)
}

pub(super) fn rename_in_view(
    state: &mut State,
    view: &crate::catalog::View,
    old: &str,
    new: &str,
) -> Result<()> {
    let missing = || Error::new("42703", format!("column \"{old}\" does not exist"));
    let position = view.columns.iter().position(|column| column.name == old).ok_or_else(missing)?;
    require_new_name(&view.columns, &view.name, new)?;
    view::shield(state, view.oid, new, Some(position))?;
    let mut renamed = view.clone();
    renamed.columns[position].name = new.to_owned();
    super::objects::save(state, crate::catalog::Object::View(Arc::new(renamed)))?;
    view::verify_readers(state, view.oid)
}
