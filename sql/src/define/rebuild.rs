//! Filling new trees from a table's rows: building an index, and rewriting the table itself.
//!
//! The caller holds the table against writers. Old trees stay readable for the snapshots that see them.

use std::ops::Bound;
use std::sync::Arc;

use keel_storage::{Direction, Field, Fields, RowBuf, Tree, TreeKind, View};

use super::objects::save_table;
use crate::catalog::{Index, StoredTree, Table};
use crate::change::{Entry, Formulas, describe_key, encode_row};
use crate::error::{Error, Result};
use crate::exec::{Budget, Sorter};
use crate::state::State;
use crate::value::Value;

/// Calls `visit` with the key, stored form and values of each row. Only the `wanted` columns are decoded.
pub(super) fn each_row(
    state: &mut State,
    table: &Table,
    mut wanted: Vec<usize>,
    mut visit: impl FnMut(&mut State, &[u8], &[u8], &mut Vec<Value>) -> Result<()>,
) -> Result<()> {
    wanted.sort_unstable();
    wanted.dedup();
    let mut values = vec![Value::Null; table.columns.len()];
    let mut cursor = state.txn().scan(
        table.tree(),
        Bound::Unbounded,
        Bound::Unbounded,
        Direction::Forward,
        View::Latest,
    )?;
    while let Some((key, row)) = cursor.next(state.txn())? {
        table.decode(state.txn(), row, &wanted, &mut values)?;
        visit(state, key, row, &mut values)?;
    }
    Ok(())
}

/// Inserts entries in key order, which fills pages and touches each once. Only what comes out of order is sorted.
struct Loader<'a> {
    table: &'a Table,
    tree: &'a Tree,
    /// None for a table without a primary key.
    index: Option<&'a Index>,
    last_key: Vec<u8>,
    sorter: Option<Sorter>,
    payload: Vec<u8>,
}

/// Stands for NULL where a sorted row has a field's length.
const NULL_LENGTH: u32 = u32::MAX;

impl<'a> Loader<'a> {
    fn new(table: &'a Table, tree: &'a Tree, index: Option<&'a Index>) -> Loader<'a> {
        Loader { table, tree, index, last_key: Vec::new(), sorter: None, payload: Vec::new() }
    }

    fn push(&mut self, state: &mut State, key: &[u8], row: &RowBuf) -> Result<()> {
        if self.sorter.is_none() && key >= &self.last_key[..] {
            self.last_key.clear();
            self.last_key.extend_from_slice(key);
            return self.insert(state, key, row);
        }
        self.payload.clear();
        for field in Fields::new(row.bytes()) {
            let bytes = if let Field::Inline(bytes) = field { Some(bytes) } else { None };
            self.payload.extend(bytes.map_or(NULL_LENGTH, |bytes| bytes.len() as u32).to_le_bytes());
            self.payload.extend_from_slice(bytes.unwrap_or_default());
        }
        let sorter = || {
            Sorter::new(&Budget { bytes: state.settings.current.maintenance_bytes, ..state.budget.clone() })
        };
        self.sorter.get_or_insert_with(sorter).push(key, &self.payload)
    }

    fn finish(mut self, state: &mut State) -> Result<()> {
        let Some(sorter) = self.sorter.take() else { return Ok(()) };
        let (mut sorted, mut row) = (sorter.finish(&state.caller.client)?, RowBuf::new());
        while let Some((key, mut payload)) = sorted.next()? {
            row.clear();
            while let Some((length, rest)) = payload.split_first_chunk() {
                let length = Some(u32::from_le_bytes(*length)).filter(|length| *length != NULL_LENGTH);
                let field;
                (field, payload) = rest.split_at(length.unwrap_or(0) as usize);
                row.push(length.map(|_| field));
            }
            state.caller.client.check()?;
            self.insert(state, key, &row)?;
        }
        Ok(())
    }

    fn insert(&self, state: &mut State, mut key: &[u8], row: &RowBuf) -> Result<()> {
        if state.txn().insert(self.tree, key, row)? {
            return Ok(());
        }
        let index = self.index.ok_or_else(|| Error::damaged("a row number was given out twice"))?;
        let mut values = Vec::new();
        for (part, computed) in index.parts.iter().zip(&index.computed) {
            let ty =
                computed.as_ref().map_or_else(|| self.table.columns[part.column].ty, |computed| computed.ty);
            values.push(Value::decode_key(&mut key, ty.ty, part.descending)?);
        }
        Err(Error::new("23505", format!("could not create unique index \"{}\"", index.name))
            .with_detail(format!(
                "Key {} is duplicated.",
                describe_key(self.table, index, &values, &state.context)
            ))
            .with_table(&self.table.name)
            .with_constraint(&index.name))
    }
}

/// Fills the empty index at `position` of `table.indexes`.
pub(super) fn fill_index(state: &mut State, table: &Arc<Table>, position: usize) -> Result<()> {
    let (index, mut formulas) = (&table.indexes[position], Formulas::new(state, table)?);
    let (mut loader, mut entry) = (Loader::new(table, index.tree(), Some(index)), Entry::default());
    each_row(state, table, formulas.index_reads(position).to_vec(), |state, key, _, values| match formulas
        .entry(state, position, values, key, &mut entry)?
    {
        true => loader.push(state, &entry.key, &entry.row),
        false => Ok(()),
    })?;
    if state.keeps_snapshot {
        state.young_indexes.push(index.oid);
    }
    loader.finish(state)
}

pub(super) fn with_new_trees(state: &mut State, mut table: Table) -> Result<Table> {
    table.stored = StoredTree::new(state.txn().create_tree(TreeKind::Table)?);
    for index in &mut table.indexes {
        index.stored = StoredTree::new(state.txn().create_tree(TreeKind::Index)?);
    }
    table.columns.iter_mut().for_each(|column| column.missing = None);
    Ok(table)
}

pub(super) fn drop_trees(state: &mut State, table: &Table) -> Result<()> {
    let places = table.indexes.iter().map(|index| index.stored.place).chain([table.stored.place]);
    Ok(places.into_iter().try_for_each(|place| state.txn().drop_tree(place))?)
}

pub(super) fn contains_nulls(table: &Table, position: usize) -> Error {
    let column = &table.columns[position].name;
    Error::new("23502", format!("column \"{column}\" of relation \"{}\" contains null values", table.name))
        .with_table(&table.name)
        .with_column(column)
}

/// Changes a row's values in place.
pub(super) type Convert<'a> = &'a mut dyn FnMut(&mut State, &mut [Value]) -> Result<()>;

/// Copies a row's fields without decoding them.
fn copy_fields(state: &mut State, old: &Table, stored: &[u8], row: &mut RowBuf) -> Result<()> {
    row.clear();
    let (mut fields, mut next, mut large) = (Fields::new(stored), 0, Vec::new());
    for column in &old.columns {
        (next..column.field).for_each(|_| row.push(None));
        match fields.nth(column.field - next) {
            Some(Field::Inline(bytes)) => row.push(Some(bytes)),
            Some(Field::Null) => row.push(None),
            Some(Field::Large(value)) => {
                state.txn().read_large(old.tree(), value, &mut large)?;
                row.push(Some(&large));
            }
            None => row.push(column.missing.as_deref()),
        }
        next = column.field + 1;
    }
    Ok(())
}

/// Moves every row to new trees. `new` has the columns of `old`, but perhaps other types or another key.
pub(super) fn rewrite(
    state: &mut State,
    old: &Table,
    new: Table,
    mut convert: Option<Convert>,
) -> Result<Arc<Table>> {
    let new = with_new_trees(state, new)?;
    let new = save_table(state, new)?;
    let keyed = new.primary_key().iter().map(|part| part.column);
    let wanted: Vec<usize> = if convert.is_some() { old.every_position() } else { keyed.collect() };
    let required: Vec<usize> =
        wanted.iter().copied().filter(|&position| new.columns[position].not_null).collect();
    let (mut loader, mut key, mut row) =
        (Loader::new(&new, new.tree(), new.primary.as_ref()), Vec::new(), RowBuf::new());
    each_row(state, old, wanted, |state, _, stored, values| {
        match &mut convert {
            Some(convert) => convert(state, values).map(|()| encode_row(&new, values, &mut row))?,
            None => copy_fields(state, old, stored, &mut row)?,
        }
        if let Some(&position) = required.iter().find(|&&position| values[position].is_null()) {
            return Err(contains_nulls(&new, position));
        }
        new.key_for(&state.shared.database, values, &mut key)?;
        loader.push(state, &key, &row)
    })?;
    loader.finish(state)?;
    (0..new.indexes.len()).try_for_each(|position| fill_index(state, &new, position))?;
    drop_trees(state, old)?;
    Ok(new)
}
