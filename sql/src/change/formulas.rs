//! The expressions in a table's definition, compiled: defaults, checks and computed index keys.

use std::sync::Arc;

use keel_storage::RowBuf;

use crate::bind::{Binder, RowId, ScalarId, Target};
use crate::catalog::{Index, Table};
use crate::error::Result;
use crate::exec::Machine;
use crate::plan::Program;
use crate::state::State;
use crate::syntax::stored_expression;
use crate::system::nextval_function;
use crate::value::Value;

/// A column's default, or None if that is NULL. No row may be in the binder's scope.
pub(crate) fn bind_default(
    binder: &mut Binder,
    state: &State,
    table: &Table,
    position: usize,
) -> Result<Option<ScalarId>> {
    let column = &table.columns[position];
    let target = Target { name: &column.name, ty: column.ty, default: None };
    match (&column.default, column.identity.and_then(|_| state.catalog().owned_sequence(table.oid, column))) {
        (_, Some(sequence)) => {
            binder.session_call(nextval_function(), vec![sequence.oid.into()], &target).map(Some)
        }
        (Some(text), None) => {
            binder.assigned(&stored_expression(text)?, &target, "DEFAULT expressions", false).map(Some)
        }
        (None, None) => Ok(None),
    }
}

#[derive(Default)]
struct IndexFormulas {
    parts: Vec<Option<ScalarId>>,
    predicate: Option<ScalarId>,
    reads: Vec<usize>,
}

/// Indexes are numbered as in `Table::indexes`.
pub(crate) struct Formulas {
    table: Arc<Table>,
    machine: Machine,
    row: RowId,
    checks: Vec<ScalarId>,
    indexes: Vec<IndexFormulas>,
    /// The columns that the checks read.
    pub checked_columns: Vec<usize>,
}

impl Formulas {
    pub fn new(state: &State, table: &Arc<Table>) -> Result<Formulas> {
        let mut binder = Binder::new(state, &[]);
        let row = binder.row(table, &table.name, false);
        let (mut checks, mut checked_columns, mut indexes) = (Vec::new(), Vec::new(), Vec::new());
        for check in &table.checks {
            let condition = binder.condition(&stored_expression(&check.text)?, "check constraints", false)?;
            checked_columns.extend(binder.columns_read(condition, &row));
            checks.push(condition);
        }
        for index in &table.indexes {
            let mut formulas = IndexFormulas { reads: index.columns().collect(), ..IndexFormulas::default() };
            for computed in &index.computed {
                let bound = computed.as_ref().map(|computed| {
                    binder.scalar(&stored_expression(&computed.text)?, "index expressions", false)
                });
                formulas.parts.push(bound.transpose()?.map(|(scalar, _)| scalar));
            }
            if let Some(text) = &index.predicate {
                formulas.predicate =
                    Some(binder.condition(&stored_expression(text)?, "index predicates", false)?);
            }
            let scalars = formulas.parts.iter().flatten().chain(&formulas.predicate);
            formulas.reads.extend(scalars.flat_map(|scalar| binder.columns_read(*scalar, &row)));
            indexes.push(formulas);
        }
        let mut machine = Machine::new(Program::new(binder)?);
        machine.start(&[]);
        Ok(Formulas { table: table.clone(), machine, row, checks, indexes, checked_columns })
    }

    /// Forgets what was computed once for the last statement, such as `now()`.
    pub fn restart(&mut self) {
        if !self.checks.is_empty() {
            self.machine.finish();
            self.machine.start(&[]);
        }
    }

    /// The columns that an index's entries depend on.
    pub fn index_reads(&self, index: usize) -> &[usize] {
        &self.indexes[index].reads
    }

    /// The position of the first check that the row fails.
    pub fn failed_check(&mut self, state: &mut State, values: &[Value]) -> Result<Option<usize>> {
        if !self.checks.is_empty() {
            self.machine.load(&self.row, values);
        }
        for (position, &check) in self.checks.iter().enumerate() {
            if self.machine.evaluate(check, state)?.as_bool() == Some(false) {
                return Ok(Some(position));
            }
        }
        Ok(None)
    }

    /// Calls `visit` with each value of a row's index key. False if the index leaves the row out.
    pub fn key_values(
        &mut self,
        state: &mut State,
        position: usize,
        values: &[Value],
        mut visit: impl FnMut(usize, &Value),
    ) -> Result<bool> {
        let (index, formulas) = (&self.table.indexes[position], &self.indexes[position]);
        if !index.is_plain() {
            self.machine.load(&self.row, values);
        }
        if let Some(predicate) = formulas.predicate
            && self.machine.evaluate(predicate, state)?.as_bool() != Some(true)
        {
            return Ok(false);
        }
        for (number, (part, formula)) in index.parts.iter().zip(&formulas.parts).enumerate() {
            match formula {
                Some(scalar) => visit(number, &self.machine.evaluate(*scalar, state)?),
                None => visit(number, &values[part.column]),
            }
        }
        Ok(true)
    }

    /// Works out a row's entry in an index. False if it has none.
    pub fn entry(
        &mut self,
        state: &mut State,
        position: usize,
        values: &[Value],
        table_key: &[u8],
        entry: &mut Entry,
    ) -> Result<bool> {
        let table = self.table.clone();
        let (index, mut has_null): (&Index, _) = (&table.indexes[position], false);
        entry.key.clear();
        entry.row.clear();
        let included = self.key_values(state, position, values, |number, value| {
            has_null |= value.is_null();
            index.parts[number].encode(value, &mut entry.key);
        })?;
        entry.is_unique = index.unique && !(has_null && index.nulls_distinct);
        if entry.is_unique {
            entry.row.push(Some(table_key));
        } else {
            entry.key.extend_from_slice(table_key);
            entry.key.extend_from_slice(&(table_key.len() as u16).to_be_bytes());
        }
        Ok(included)
    }
}

/// An entry of a secondary index.
#[derive(Default)]
pub(crate) struct Entry {
    pub key: Vec<u8>,
    pub row: RowBuf,
    /// Whether no other row may have the same values.
    pub is_unique: bool,
}
