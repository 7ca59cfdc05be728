//! Writes one table's rows, keeping its indexes in step and its constraints true.

use std::sync::Arc;

use keel_storage::{Fields, LockMode, RowBuf};

use super::formulas::{Entry, Formulas};
use super::link::Link;
use crate::catalog::{Column, Index, Table};
use crate::error::{Error, Result};
use crate::state::State;
use crate::value::{Context, Value};

/// A unique index by its position in `Table::indexes`, or None for the primary key.
pub(super) type Arbiter = Option<usize>;

/// What an update of certain columns involves.
pub(super) struct Shape {
    changed: Vec<usize>,
    /// For each of the table's columns, its position in `changed`.
    sources: Vec<Option<usize>>,
    /// The old values that have to be read. Ascending.
    reads: Vec<usize>,
    indexes: Vec<usize>,
    touches_primary_key: bool,
}

pub(crate) struct Writer {
    pub table: Arc<Table>,
    formulas: Formulas,
    outgoing: Vec<Link>,
    incoming: Vec<Link>,
    /// The columns that a deletion has to read. Ascending.
    delete_reads: Vec<usize>,
    // The rest are buffers. After `place` has found a conflict, `key` or `entry` is the key that is taken.
    pub(super) key: Vec<u8>,
    pub(super) entry: Entry,
    old_entry: Entry,
    pub row: RowBuf,
    old: Vec<Value>,
    new: Vec<Value>,
}

fn ascending(columns: impl IntoIterator<Item = usize>) -> Vec<usize> {
    let mut columns: Vec<usize> = columns.into_iter().collect();
    columns.sort_unstable();
    columns.dedup();
    columns
}

#[inline]
fn push_value(row: &mut RowBuf, value: &Value) {
    if value.is_null() { row.push(None) } else { row.push_with(|out| value.encode_field(out)) }
}

pub(crate) fn encode_row(table: &Table, values: &[Value], row: &mut RowBuf) {
    row.clear();
    let mut field = 0;
    for (column, value) in table.columns.iter().zip(values) {
        (field..column.field).for_each(|_| row.push(None));
        push_value(row, value);
        field = column.field + 1;
    }
}

fn brief(mut text: String) -> String {
    const MOST_BYTES: usize = 64;
    if text.len() > MOST_BYTES {
        text.truncate(text.floor_char_boundary(MOST_BYTES));
        text.push_str("...");
    }
    text
}

/// `(a, b)=(1, x)`
pub(crate) fn describe_key(table: &Table, index: &Index, values: &[Value], context: &Context) -> String {
    let parts = index.parts.iter().zip(&index.computed).map(|(part, computed)| match computed {
        Some(computed) => (computed.text.as_str(), computed.ty.ty),
        None => (table.columns[part.column].name.as_str(), table.columns[part.column].ty.ty),
    });
    let (names, texts): (Vec<_>, Vec<_>) =
        parts.zip(values).map(|((name, ty), value)| (name, value.to_text(ty, context))).unzip();
    format!("({})=({})", names.join(", "), texts.join(", "))
}

fn null_violation(table: &Table, column: &Column) -> Error {
    let message = format!(
        "null value in column \"{}\" of relation \"{}\" violates not-null constraint",
        column.name, table.name
    );
    Error::new("23502", message).with_table(&table.name).with_column(&column.name)
}

impl Writer {
    pub fn new(state: &State, table: &Arc<Table>) -> Result<Writer> {
        let (catalog, formulas) = (state.catalog(), Formulas::new(state, table)?);
        let outgoing =
            table.foreign_keys.iter().map(|key| Link::new(catalog, table, key)).collect::<Result<_>>()?;
        let incoming = catalog.referrers(table.oid).map(|(child, key)| Link::new(catalog, child, key));
        let incoming = incoming.collect::<Result<Vec<_>>>()?;
        let indexed = (0..table.indexes.len()).flat_map(|index| formulas.index_reads(index));
        let delete_reads =
            ascending(indexed.chain(incoming.iter().flat_map(|link| &link.parent_columns)).copied());
        Ok(Writer {
            table: table.clone(),
            formulas,
            outgoing,
            incoming,
            delete_reads,
            key: Vec::new(),
            entry: Entry::default(),
            old_entry: Entry::default(),
            row: RowBuf::new(),
            old: vec![Value::Null; table.columns.len()],
            new: vec![Value::Null; table.columns.len()],
        })
    }

    /// Call at the start of each statement.
    pub fn begin(&mut self, state: &mut State) -> Result<()> {
        self.formulas.restart();
        state.claim(&self.table, LockMode::IX)?;
        self.outgoing.iter().try_for_each(|link| state.claim(&link.parent, LockMode::IS))
    }

    /// Whether `store` looks at a column's value.
    pub fn reads(&self, column: usize) -> bool {
        self.delete_reads.contains(&column)
            || self.table.primary_key().iter().any(|part| part.column == column)
            || self.outgoing.iter().any(|link| link.key.columns.contains(&column))
    }

    fn failing_row(&self, error: Error, values: &[Value], context: &Context) -> Error {
        let texts = self
            .table
            .columns
            .iter()
            .zip(values)
            .map(|(column, value)| brief(value.to_text(column.ty.ty, context)));
        error.with_detail(format!("Failing row contains ({}).", texts.collect::<Vec<_>>().join(", ")))
    }

    /// The violation of NOT NULL in one of `columns`, or of a check.
    fn violation(
        &mut self,
        state: &mut State,
        values: &[Value],
        columns: impl Iterator<Item = usize>,
    ) -> Result<Option<Error>> {
        let table = &self.table;
        if let Some(null) =
            columns.into_iter().find(|&column| values[column].is_null() && table.columns[column].not_null)
        {
            return Ok(Some(null_violation(table, &table.columns[null])));
        }
        Ok(self.formulas.failed_check(state, values)?.map(|position| {
            let name = &table.checks[position].name;
            let message =
                format!("new row for relation \"{}\" violates check constraint \"{name}\"", table.name);
            Error::new("23514", message).with_table(&table.name).with_constraint(name)
        }))
    }

    /// Checks a new row on its own, and encodes it into `row`.
    pub(super) fn prepare(&mut self, state: &mut State, values: &[Value]) -> Result<()> {
        if let Some(error) = self.violation(state, values, 0..values.len())? {
            return Err(self.failing_row(error, values, &state.context));
        }
        encode_row(&self.table, values, &mut self.row);
        Ok(())
    }

    pub fn insert(&mut self, state: &mut State, values: &[Value]) -> Result<()> {
        self.prepare(state, values)?;
        self.store(state, values)
    }

    /// Inserts `row`, which the caller has checked and encoded. Of `values`, only those that it `reads` matter.
    pub fn store(&mut self, state: &mut State, values: &[Value]) -> Result<()> {
        self.place(state, values, &[]).map(drop)
    }

    /// Like `store`, but stops at the first of `arbiters` in which the key is taken, and returns it.
    /// Entries in the arbiters before that one are then the caller's to roll back.
    pub(super) fn place(
        &mut self,
        state: &mut State,
        values: &[Value],
        arbiters: &[Arbiter],
    ) -> Result<Option<Arbiter>> {
        self.table.key_for(&state.shared.database, values, &mut self.key)?;
        for &arbiter in arbiters {
            match self.put(state, arbiter, values)? {
                true => {}
                // An entry with a NULL ends in the table's key, so that is what is taken.
                false if arbiter.is_some() && !self.entry.is_unique => {
                    return Err(self.duplicate(state, None, values)?);
                }
                false => return Ok(Some(arbiter)),
            }
        }
        for tree in std::iter::once(None).chain((0..self.table.indexes.len()).map(Some)) {
            if !arbiters.contains(&tree) && !self.put(state, tree, values)? {
                return Err(self.duplicate(state, tree, values)?);
            }
        }
        self.outgoing.iter().try_for_each(|link| link.child_written(state, values))?;
        Ok(None)
    }

    /// Inserts the row or one index entry. False if the key is taken.
    #[inline]
    fn put(&mut self, state: &mut State, tree: Arbiter, values: &[Value]) -> Result<bool> {
        let Some(index) = tree else {
            return Ok(state.txn().insert(self.table.tree(), &self.key, &self.row)?);
        };
        Ok(!self.formulas.entry(state, index, values, &self.key, &mut self.entry)?
            || state.txn().insert(self.table.indexes[index].tree(), &self.entry.key, &self.entry.row)?)
    }

    fn duplicate(&mut self, state: &mut State, tree: Arbiter, values: &[Value]) -> Result<Error> {
        let table = &self.table;
        let index = tree.map_or(table.primary.as_ref(), |index| Some(&table.indexes[index]));
        let Some(index) = index.filter(|index| index.unique) else {
            return Ok(out_of_step(table));
        };
        let mut key = Vec::new();
        match tree {
            Some(position) => {
                _ = self.formulas.key_values(state, position, values, |_, value| key.push(value.clone()))?
            }
            None => key.extend(index.columns().map(|column| values[column].clone())),
        }
        Ok(Error::new("23505", format!("duplicate key value violates unique constraint \"{}\"", index.name))
            .with_detail(format!("Key {} already exists.", describe_key(table, index, &key, &state.context)))
            .with_table(&table.name)
            .with_constraint(&index.name))
    }

    /// Deletes a row that the caller has locked.
    pub(super) fn delete(&mut self, state: &mut State, key: &[u8], stored: &[u8]) -> Result<()> {
        self.table.decode(state.txn(), stored, &self.delete_reads, &mut self.old)?;
        state.txn().delete(self.table.tree(), key, false)?;
        for (position, index) in self.table.indexes.iter().enumerate() {
            if self.formulas.entry(state, position, &self.old, key, &mut self.entry)?
                && !state.txn().delete(index.tree(), &self.entry.key, false)?
            {
                return Err(out_of_step(&self.table));
            }
        }
        self.incoming.iter().try_for_each(|link| link.parent_written(state, &self.old, None))
    }

    pub(super) fn shape(&self, changed: Vec<usize>) -> Shape {
        let table = &self.table;
        let touches = |columns: &[usize]| columns.iter().any(|column| changed.contains(column));
        let touches_primary_key = table.primary_key().iter().any(|part| changed.contains(&part.column));
        let indexes = (0..table.indexes.len())
            .filter(|&index| touches_primary_key || touches(self.formulas.index_reads(index)));
        let indexes: Vec<usize> = indexes.collect();
        let linked = self
            .outgoing
            .iter()
            .map(|link| &link.key.columns)
            .chain(self.incoming.iter().map(|link| &link.parent_columns));
        let reads = linked.filter(|columns| touches(columns)).flatten().chain(&self.formulas.checked_columns);
        let reads = reads.chain(indexes.iter().flat_map(|&index| self.formulas.index_reads(index))).copied();
        Shape {
            sources: (0..table.columns.len())
                .map(|column| changed.iter().position(|&other| other == column))
                .collect(),
            reads: if touches_primary_key { table.every_position() } else { ascending(reads) },
            indexes,
            touches_primary_key,
            changed,
        }
    }

    /// Updates a row that the caller has locked. `values` has one for each changed column.
    pub(super) fn update(
        &mut self,
        state: &mut State,
        shape: &Shape,
        key: &[u8],
        stored: &[u8],
        values: &[Value],
    ) -> Result<()> {
        let mut new = std::mem::take(&mut self.new);
        let result = self.update_into(state, shape, (key, stored), values, &mut new);
        self.new = new;
        result
    }

    fn read_versions(
        &mut self,
        state: &mut State,
        shape: &Shape,
        stored: &[u8],
        reads: &[usize],
        values: &[Value],
        new: &mut [Value],
    ) -> Result<()> {
        self.table.decode(state.txn(), stored, reads, &mut self.old)?;
        reads.iter().for_each(|&column| new[column] = self.old[column].clone());
        shape.changed.iter().zip(values).for_each(|(&column, value)| new[column] = value.clone());
        Ok(())
    }

    fn update_into(
        &mut self,
        state: &mut State,
        shape: &Shape,
        (key, stored): (&[u8], &[u8]),
        values: &[Value],
        new: &mut [Value],
    ) -> Result<()> {
        self.read_versions(state, shape, stored, &shape.reads, values, new)?;
        if let Some(error) = self.violation(state, new, shape.changed.iter().copied())? {
            self.read_versions(state, shape, stored, &self.table.every_position(), values, new)?;
            return Err(self.failing_row(error, new, &state.context));
        }
        self.key.clear();
        if shape.touches_primary_key {
            self.table.primary_key().iter().for_each(|part| part.encode(&new[part.column], &mut self.key));
        } else {
            self.key.extend_from_slice(key);
        }
        let moved = self.key != key;
        if moved {
            encode_row(&self.table, new, &mut self.row);
            state.txn().delete(self.table.tree(), key, true)?;
            if !self.put(state, None, new)? {
                return Err(self.duplicate(state, None, new)?);
            }
        } else {
            self.splice(shape, stored, values);
            state.txn().update(self.table.tree(), key, &self.row)?;
        }
        for &index in &shape.indexes {
            self.update_entry(state, index, key, new)?;
        }
        let differs = |column: &usize| shape.sources[*column].is_some() && self.old[*column] != new[*column];
        for link in self.outgoing.iter().filter(|link| moved || link.key.columns.iter().any(differs)) {
            link.child_written(state, new)?;
        }
        for link in self.incoming.iter().filter(|link| link.parent_columns.iter().any(differs)) {
            link.parent_written(state, &self.old, Some(new))?;
        }
        Ok(())
    }

    /// Builds the new row from the old one's fields, so that large values that stay are not even read.
    fn splice(&mut self, shape: &Shape, stored: &[u8], values: &[Value]) {
        self.row.clear();
        let (mut fields, mut field) = (Fields::new(stored), 0);
        for (column, source) in self.table.columns.iter().zip(&shape.sources) {
            for _dropped in field..column.field {
                fields.next();
                self.row.push(None);
            }
            match (source, fields.next()) {
                (Some(source), _) => push_value(&mut self.row, &values[*source]),
                (None, Some(old)) => self.row.push_field(old),
                (None, None) => self.row.push(column.missing.as_deref()),
            }
            field = column.field + 1;
        }
    }

    fn update_entry(
        &mut self,
        state: &mut State,
        position: usize,
        old_key: &[u8],
        new: &[Value],
    ) -> Result<()> {
        let had = self.formulas.entry(state, position, &self.old, old_key, &mut self.old_entry)?;
        let has = self.formulas.entry(state, position, new, &self.key, &mut self.entry)?;
        let (tree, txn) = (self.table.indexes[position].tree(), state.txn());
        if had && has && self.old_entry.key == self.entry.key {
            if self.key != old_key {
                txn.update(tree, &self.entry.key, &self.entry.row)?;
            }
        } else if had && !txn.delete(tree, &self.old_entry.key, false)? {
            return Err(out_of_step(&self.table));
        } else if has && !txn.insert(tree, &self.entry.key, &self.entry.row)? {
            return Err(self.duplicate(state, Some(position), new)?);
        }
        Ok(())
    }
}

fn out_of_step(table: &Table) -> Error {
    Error::new("XX002", format!("an index of table \"{}\" does not agree with its rows", table.name))
        .with_hint("Run keel check, then drop the index that it names and create it again.")
}
