//! Planning and running INSERT, UPDATE and DELETE.

use std::sync::Arc;

use sqlparser::ast::{Expr, Query, SetExpr};

use super::conflict::{self, Outcome};
use super::formulas::bind_default;
use super::references::finish_statement;
use super::writer::{Arbiter, Shape, Writer};
use crate::bind::{Binder, OutputColumn, RowId, RowsId, ScalarId, Target};
use crate::catalog::{Column, Named, Table};
use crate::error::{Error, Result};
use crate::exec::{Machine, Spool};
use crate::plan::Program;
use crate::state::State;
use crate::syntax::ast::{Action, Assignment, Change, Insert, Overriding};
use crate::syntax::ddl::Identity;
use crate::value::Value;

/// The SET list of an update.
struct Assignments {
    columns: Vec<usize>,
    scalars: Vec<ScalarId>,
    shape: Shape,
}

struct Upsert {
    arbiters: Vec<Arbiter>,
    excluded: RowId,
    /// None: DO NOTHING.
    assignments: Option<Assignments>,
    filter: Option<ScalarId>,
}

enum Work {
    Insert {
        /// The column that each value of a source row goes to.
        targets: Vec<usize>,
        /// The columns that get their default.
        defaults: Vec<(usize, Option<ScalarId>)>,
        upsert: Option<Upsert>,
    },
    Update(Assignments),
    Delete,
}

/// Kept with a prepared statement, buffers and all.
pub(crate) struct ChangePlan {
    writer: Writer,
    work: Work,
    /// The rows to insert, or those to update or delete. None for DEFAULT VALUES.
    rows: Option<RowsId>,
    /// The table's row, as RETURNING sees it.
    row: RowId,
    returning: Vec<ScalarId>,
    source: Vec<Value>,
    values: Vec<Value>,
}

fn is_default(expression: &Expr) -> bool {
    matches!(expression, Expr::Identifier(word) if word.quote_style.is_none() && word.value == "default")
}

fn is_always_default(query: &Query, position: usize) -> bool {
    matches!(&*query.body, SetExpr::Values(values) if values.rows.iter().all(|row| row.content.get(position).is_none_or(is_default)))
}

fn generated_always(message: String, column: &Column) -> Error {
    Error::new("428C9", message)
        .with_detail(format!("Column \"{}\" is an identity column defined as GENERATED ALWAYS.", column.name))
}

struct Planner<'a, 'b> {
    binder: &'a mut Binder<'b>,
    table: &'a Arc<Table>,
    alias: &'a str,
    writer: &'a Writer,
    defaults: Vec<Option<ScalarId>>,
}

impl<'a> Planner<'a, '_> {
    fn targets(&self, columns: &[usize]) -> Vec<Target<'a>> {
        let target = |&position: &usize| {
            let column = &self.table.columns[position];
            Target { name: &column.name, ty: column.ty, default: self.defaults[position] }
        };
        columns.iter().map(target).collect()
    }

    fn assignments(&mut self, list: &[Assignment]) -> Result<Assignments> {
        let (mut columns, mut scalars) = (Vec::new(), Vec::new());
        for assignment in list {
            let first = columns.len();
            for (number, name) in assignment.columns.iter().enumerate() {
                let position = self.table.position(name)?;
                if columns.contains(&position) {
                    return Err(Error::syntax(format!("multiple assignments to same column \"{name}\"")));
                }
                let value = match &assignment.value {
                    Expr::Tuple(values) => values.get(number).unwrap_or(&assignment.value),
                    value => value,
                };
                let column = &self.table.columns[position];
                if column.identity == Some(Identity::Always) && !is_default(value) {
                    return Err(generated_always(
                        format!("column \"{name}\" can only be updated to DEFAULT"),
                        column,
                    ));
                }
                columns.push(position);
            }
            let targets = self.targets(&columns[first..]);
            if assignment.is_row {
                scalars.extend(self.binder.assigned_row(&assignment.value, &targets)?);
            } else {
                scalars.push(self.binder.assigned(&assignment.value, &targets[0], "UPDATE", true)?);
            }
        }
        Ok(Assignments { shape: self.writer.shape(columns.clone()), columns, scalars })
    }

    fn insert(&mut self, insert: &Insert) -> Result<(Work, Option<RowsId>, RowId)> {
        let table = self.table;
        let mut targets = if insert.columns.is_empty() {
            table.every_position()
        } else {
            table.positions(&insert.columns)?
        };
        let source = insert
            .source
            .as_ref()
            .map(|query| self.binder.insert_source(query, &self.targets(&targets)))
            .transpose()?;
        let width = source.as_ref().map_or(0, |rows| rows.columns.len());
        if width < insert.columns.len() {
            return Err(Error::syntax("INSERT has more target columns than expressions"));
        }
        targets.truncate(width);
        for (number, column) in targets.iter().map(|&position| &table.columns[position]).enumerate() {
            let given = insert.source.as_ref().is_some_and(|query| !is_always_default(query, number));
            if column.identity == Some(Identity::Always) && given && insert.overriding.is_none() {
                let message = format!("cannot insert a non-DEFAULT value into column \"{}\"", column.name);
                return Err(
                    generated_always(message, column).with_hint("Use OVERRIDING SYSTEM VALUE to override.")
                );
            }
        }
        let overridden = |column: usize| {
            insert.overriding == Some(Overriding::UserValue) && table.columns[column].identity.is_some()
        };
        let defaults = self.defaults.iter().copied().enumerate();
        let defaults =
            defaults.filter(|(column, _)| !targets.contains(column) || overridden(*column)).collect();
        let row = self.binder.row(table, self.alias, false);
        let mut upsert = None;
        if let Some(clause) = &insert.conflict {
            let excluded = self.binder.row(table, "excluded", false);
            upsert = Some(Upsert {
                arbiters: conflict::arbiters(table, &clause.target)?,
                excluded,
                assignments: clause.assignments.as_ref().map(|list| self.assignments(list)).transpose()?,
                filter: clause
                    .filter
                    .as_ref()
                    .map(|filter| self.binder.condition(filter, "WHERE", true))
                    .transpose()?,
            });
            self.binder.clear_scope();
            self.binder.show(&row, self.alias, false);
        }
        Ok((Work::Insert { targets, defaults, upsert }, source.map(|rows| rows.id), row))
    }
}

impl ChangePlan {
    /// Also gives the columns of RETURNING.
    pub fn new(
        state: &State,
        binder: &mut Binder,
        change: &Change,
    ) -> Result<(ChangePlan, Vec<OutputColumn>)> {
        let table = &match state.scope.resolve(&change.table)? {
            Named::View(view) => {
                return Err(Error::unsupported(format!("changing rows through the view \"{}\"", view.name)));
            }
            relation => relation.into_table()?,
        };
        state.require_data_access(&format!("table {}", table.name))?;
        let wants_default = |position: &usize| match &change.action {
            Action::Insert(_) => true,
            Action::Update { assignments, .. } => {
                assignments.iter().any(|set| set.columns.contains(&table.columns[*position].name))
            }
            Action::Delete { .. } => false,
        };
        let mut defaults = vec![None; table.columns.len()];
        for position in (0..table.columns.len()).filter(wants_default) {
            defaults[position] = bind_default(binder, state, table, position)?;
        }
        if let Some(with) = &change.with {
            binder.with(with)?;
        }
        let (writer, alias) = (Writer::new(state, table)?, change.alias.as_deref().unwrap_or(&table.name));
        let mut planner = Planner { binder, table, alias, writer: &writer, defaults };
        let (work, rows, row) = match &change.action {
            Action::Insert(insert) => planner.insert(insert)?,
            Action::Update { assignments, from, filter } => {
                let (rows, row) = planner.binder.target_scan(table, alias, from, filter.as_ref())?;
                (Work::Update(planner.assignments(assignments)?), Some(rows), row)
            }
            Action::Delete { using, filter } => {
                let (rows, row) = planner.binder.target_scan(table, alias, using, filter.as_ref())?;
                (Work::Delete, Some(rows), row)
            }
        };
        let (returning, columns) = if change.returning.is_empty() {
            Default::default()
        } else {
            binder.returning(&change.returning)?
        };
        Ok((
            ChangePlan { writer, work, rows, row, returning, source: Vec::new(), values: Vec::new() },
            columns,
        ))
    }

    /// The command tag without its count.
    pub fn tag(&self) -> &'static str {
        match self.work {
            Work::Insert { .. } => "INSERT 0",
            Work::Update(_) => "UPDATE",
            Work::Delete => "DELETE",
        }
    }

    fn verb(&self) -> &'static str {
        &self.tag()[.."INSERT".len()]
    }

    pub fn explain(&self, program: &Program) -> Vec<String> {
        let (initial, rest) = self.verb().split_at(1);
        let heading = format!("{initial}{} on {}", rest.to_lowercase(), self.writer.table.name);
        let lines = self.rows.map_or_else(|| vec!["Result".to_owned()], |rows| program.explain(rows));
        let indent = |(number, line)| format!("{}{line}", if number == 0 { "  ->  " } else { "      " });
        std::iter::once(heading).chain(lines.into_iter().enumerate().map(indent)).collect()
    }

    /// Takes its table locks. Call before each `run`.
    pub fn begin(&mut self, state: &mut State) -> Result<()> {
        state.require_writable(self.verb())?;
        self.writer.begin(state)
    }

    /// Returns how many rows were changed. Those of RETURNING go to `results`.
    pub fn run(
        &mut self,
        state: &mut State,
        machine: &mut Machine,
        mut results: Option<&mut Spool>,
    ) -> Result<u64> {
        let (mut count, mut first) = (0, true);
        while self.rows.map_or(Ok(first), |rows| machine.next(rows, state, &mut self.source))? {
            first = false;
            if !self.change_row(state, machine)? {
                continue;
            }
            count += 1;
            if let Some(results) = &mut results {
                evaluate_all(state, machine, &self.returning, &mut self.values)?;
                results.push(&self.values)?;
            }
        }
        finish_statement(state)?;
        Ok(count)
    }

    /// False if the row was left alone. Otherwise `row` holds what RETURNING is to see.
    fn change_row(&mut self, state: &mut State, machine: &mut Machine) -> Result<bool> {
        let (writer, values) = (&mut self.writer, &mut self.values);
        let (targets, defaults, upsert) = match &self.work {
            Work::Delete => {
                let (key, stored) = machine.target();
                return writer.delete(state, key, stored).map(|()| true);
            }
            Work::Update(assignments) => {
                evaluate_all(state, machine, &assignments.scalars, values)?;
                let (key, stored) = machine.target();
                writer.update(state, &assignments.shape, key, stored, values)?;
                if !self.returning.is_empty() {
                    assignments.overwrite(machine.row_mut(&self.row), values);
                }
                return Ok(true);
            }
            Work::Insert { targets, defaults, upsert } => (targets, defaults, upsert),
        };
        values.resize(writer.table.columns.len(), Value::Null);
        targets.iter().zip(self.source.drain(..)).for_each(|(&column, value)| values[column] = value);
        for &(column, default) in defaults {
            values[column] = default.map_or(Ok(Value::Null), |scalar| machine.evaluate(scalar, state))?;
        }
        let outcome = match upsert {
            Some(upsert) => conflict::insert_or_find(
                state,
                writer,
                values,
                &upsert.arbiters,
                upsert.assignments.is_some(),
            )?,
            None => writer.insert(state, values).map(|()| Outcome::Inserted)?,
        };
        match (outcome, upsert) {
            (Outcome::Inserted, _) if self.returning.is_empty() => {}
            (Outcome::Inserted, _) => machine.load(&self.row, values),
            (
                Outcome::Locked(key, stored),
                Some(Upsert { excluded, assignments: Some(assignments), filter, .. }),
            ) => {
                machine.load(excluded, values);
                writer.table.decode(
                    state.txn(),
                    &stored,
                    &writer.table.every_position(),
                    machine.row_mut(&self.row),
                )?;
                if filter
                    .map(|filter| machine.evaluate(filter, state))
                    .transpose()?
                    .is_some_and(|met| met.as_bool() != Some(true))
                {
                    return Ok(false);
                }
                evaluate_all(state, machine, &assignments.scalars, values)?;
                writer.update(state, &assignments.shape, &key, &stored, values)?;
                assignments.overwrite(machine.row_mut(&self.row), values);
            }
            _ => return Ok(false),
        }
        Ok(true)
    }
}

impl Assignments {
    fn overwrite(&self, row: &mut [Value], values: &mut Vec<Value>) {
        self.columns.iter().zip(values.drain(..)).for_each(|(&column, value)| row[column] = value);
    }
}

#[inline]
fn evaluate_all(
    state: &mut State,
    machine: &mut Machine,
    scalars: &[ScalarId],
    values: &mut Vec<Value>,
) -> Result<()> {
    values.clear();
    for &scalar in scalars {
        values.push(machine.evaluate(scalar, state)?);
    }
    Ok(())
}
