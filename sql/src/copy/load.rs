//! COPY FROM STDIN.

use std::ops::Range;
use std::sync::Arc;

use super::binary::Tuples;
use super::dialect::{Dialect, Header};
use super::split::{Fields, Lines};
use crate::bind::{Binder, ScalarId};
use crate::catalog::Table;
use crate::change::{Writer, bind_default, finish_statement};
use crate::error::{Error, Result};
use crate::exec::Machine;
use crate::output::Output;
use crate::plan::Program;
use crate::state::State;
use crate::syntax::ast::CopyOptions;
use crate::value::{Value, text_to_field, utf8};

struct Loader<'a> {
    table: &'a Table,
    dialect: Dialect,
    /// The column that each field goes to.
    targets: Vec<usize>,
    defaults: Vec<(usize, ScalarId)>,
    machine: Machine,
    writer: Writer,
    /// If the fields are the stored row's, in order, and there is no check to run: for each, whether its
    /// value is needed. Those that are not go straight from text to their stored form.
    direct: Option<Vec<bool>>,
    values: Vec<Value>,
    buffer: Vec<u8>,
    /// The column at fault, if an error is about one.
    column: Option<usize>,
}

/// Returns the number of rows. Fails with `definition_changed` only before it has asked for data.
pub(crate) fn load(
    state: &mut State,
    table: &Arc<Table>,
    names: &[String],
    options: &CopyOptions,
    output: &mut dyn Output,
) -> Result<u64> {
    state.require_writable("COPY FROM")?;
    let mut loader = Loader::new(state, table, names, options)?;
    output.begin_copy_in(loader.targets.len(), loader.dialect.format());
    state.settle()?;
    output.flush()?;
    state.has_spoken = true;
    let count = if loader.dialect.binary {
        loader.load_tuples(state, output)
    } else {
        loader.load_lines(state, output)
    }?;
    finish_statement(state)?;
    Ok(count)
}

impl<'a> Loader<'a> {
    fn new(
        state: &mut State,
        table: &'a Arc<Table>,
        names: &[String],
        options: &CopyOptions,
    ) -> Result<Loader<'a>> {
        let targets = if names.is_empty() { table.every_position() } else { table.positions(names)? };
        let names: Vec<&str> =
            targets.iter().map(|&position| table.columns[position].name.as_str()).collect();
        let (mut binder, mut defaults) = (Binder::new(state, &[]), Vec::new());
        for position in (0..table.columns.len()).filter(|position| !targets.contains(position)) {
            defaults
                .extend(bind_default(&mut binder, state, table, position)?.map(|scalar| (position, scalar)));
        }
        let (mut machine, mut writer) = (Machine::new(Program::new(binder)?), Writer::new(state, table)?);
        machine.start(&[]);
        writer.begin(state)?;
        let is_direct = table.checks.is_empty() && targets.iter().copied().eq(0..table.next_field);
        Ok(Loader {
            table,
            dialect: Dialect::new(options, &names, true)?,
            direct: is_direct.then(|| targets.iter().map(|&position| writer.reads(position)).collect()),
            targets,
            defaults,
            machine,
            writer,
            values: vec![Value::Null; table.columns.len()],
            buffer: Vec::new(),
            column: None,
        })
    }

    fn load_lines(&mut self, state: &mut State, output: &mut dyn Output) -> Result<u64> {
        let (mut lines, mut number, mut count, mut more) = (Lines::default(), 0_u64, 0, true);
        while more {
            lines.compact()?;
            more = output.read_copy(&mut lines.data)?;
            state.caller.client.check()?;
            while let Some(line) =
                lines.next(&self.dialect, !more).map_err(|error| self.place(error, number + 1))?
            {
                let line = &lines.data[line];
                number += 1;
                if line == b"\\." {
                    while more {
                        lines.data.clear();
                        more = output.read_copy(&mut lines.data)?;
                    }
                    return Ok(count);
                } else if number == 1 && self.dialect.has_header() {
                    self.header(line).map_err(|error| self.place(error, number))?;
                } else {
                    self.row(state, line).map_err(|error| self.place(error, number))?;
                    count += 1;
                }
            }
        }
        Ok(count)
    }

    fn load_tuples(&mut self, state: &mut State, output: &mut dyn Output) -> Result<u64> {
        let (mut tuples, mut fields, mut count) = (Tuples::default(), Vec::new(), 0);
        while output.read_copy(tuples.compact())? {
            state.caller.client.check()?;
            while tuples
                .next(self.targets.len(), &mut fields)
                .map_err(|error| self.place(error, count + 1))?
            {
                count += 1;
                self.tuple(state, &tuples.data, &fields).map_err(|error| self.place(error, count))?;
            }
        }
        tuples.finish().map(|()| count)
    }

    fn tuple(&mut self, state: &mut State, data: &[u8], fields: &[Option<Range<usize>>]) -> Result<()> {
        for (&position, field) in self.targets.iter().zip(fields) {
            self.column = Some(position);
            let ty = self.table.columns[position].ty;
            let value =
                field.clone().map_or(Ok(Value::Null), |range| Value::read_binary(&data[range], ty.ty))?;
            self.values[position] = ty.fit(value, false)?;
        }
        self.column = None;
        self.insert(state)
    }

    fn insert(&mut self, state: &mut State) -> Result<()> {
        for &(position, default) in &self.defaults {
            self.values[position] = self.machine.evaluate(default, state)?;
        }
        self.writer.insert(state, &self.values)
    }

    fn place(&self, error: Error, line: u64) -> Error {
        let column = self.column.map(|position| format!(", column {}", self.table.columns[position].name));
        error.with_context(format!("COPY {}, line {line}{}", self.table.name, column.unwrap_or_default()))
    }

    fn header(&mut self, line: &[u8]) -> Result<()> {
        if self.dialect.header != Header::Matching {
            return Ok(());
        }
        let mut fields = Fields::new(&self.dialect, utf8(line)?);
        for name in self.targets.iter().map(|&position| &self.table.columns[position].name) {
            if fields.is_done() || fields.next(&mut self.buffer)? != Some(name) {
                return Err(Error::new(
                    "22P04",
                    format!("column name mismatch in header line: expected \"{name}\""),
                ));
            }
        }
        if fields.is_done() {
            Ok(())
        } else {
            Err(Error::new("22P04", "wrong number of fields in header line"))
        }
    }

    fn row(&mut self, state: &mut State, line: &[u8]) -> Result<()> {
        let line = utf8(line)?;
        if self.encode_directly(state, line)? {
            return self.writer.store(state, &self.values);
        }
        let mut fields = Fields::new(&self.dialect, line);
        for &position in &self.targets {
            let column = &self.table.columns[position];
            if fields.is_done() {
                self.column = None;
                return Err(Error::new("22P04", format!("missing data for column \"{}\"", column.name)));
            }
            self.column = Some(position);
            self.values[position] = match fields.next(&mut self.buffer)? {
                Some(text) => column.ty.fit(Value::parse(text, column.ty.ty, &state.context)?, false)?,
                None => Value::Null,
            };
        }
        self.column = None;
        if !(fields.is_done() || (self.targets.is_empty() && line.is_empty())) {
            return Err(Error::new("22P04", "extra data after last expected column"));
        }
        self.insert(state)
    }

    /// False if the row has to take the general path, which also words the errors about its shape.
    #[inline]
    fn encode_directly(&mut self, state: &State, line: &str) -> Result<bool> {
        let Some(needed) = &self.direct else { return Ok(false) };
        let (mut fields, row) = (Fields::new(&self.dialect, line), &mut self.writer.row);
        row.clear();
        for (position, (column, &is_needed)) in self.table.columns.iter().zip(needed).enumerate() {
            if fields.is_done() {
                return Ok(false);
            }
            self.column = Some(position);
            match fields.next(&mut self.buffer)? {
                None if column.not_null => return Ok(false),
                None => {
                    self.values[position] = Value::Null;
                    row.push(None);
                }
                Some(text) if is_needed => {
                    self.values[position] =
                        column.ty.fit(Value::parse(text, column.ty.ty, &state.context)?, false)?;
                    row.push_with(|out| self.values[position].encode_field(out));
                }
                Some(text) => {
                    let mut result = Ok(());
                    row.push_with(|out| result = text_to_field(text, column.ty, &state.context, out));
                    result?;
                }
            }
        }
        self.column = None;
        Ok(fields.is_done())
    }
}
