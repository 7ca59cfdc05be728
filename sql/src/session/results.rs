//! What a statement gives back: its rows, as they are asked for, and its command tag.

use std::borrow::Cow;
use std::sync::Arc;

use super::prepared::Lease;
use crate::copy::Exporter;
use crate::error::{Error, Result};
use crate::exec::{Spool, SpoolReader};
use crate::host::Rows;
use crate::output::{Output, ResultColumn, Row};
use crate::state::State;
use crate::syntax::ast::CopyOptions;
use crate::value::{ColumnType, Type, Value};

pub(super) type Columns = Arc<[ResultColumn]>;

pub(super) fn columns<'a>(columns: impl Iterator<Item = (&'a str, ColumnType)>) -> Columns {
    columns.map(|(name, ty)| ResultColumn::new(name, ty)).collect()
}

pub(super) fn text_columns(names: &[&str]) -> Columns {
    columns(names.iter().map(|name| (*name, Type::Text.into())))
}

#[inline]
pub(super) fn same_types(left: &Columns, right: &Columns) -> bool {
    Arc::ptr_eq(left, right) || left.iter().map(|column| column.ty).eq(right.iter().map(|column| column.ty))
}

pub(super) enum Source {
    Exhausted,
    /// A query that reads as its rows are asked for, on the snapshot of the transaction's latest statement.
    Running(Lease),
    /// The rows of a query that was run to its end, or to this error.
    Spooled(Box<SpoolReader>, Option<Error>),
    Listed(Rows),
}

#[derive(Clone, Copy)]
pub(super) enum Count {
    Absent,
    Known(u64),
    /// That of the rows sent last.
    Sent(u64),
}

pub(super) struct Results {
    pub columns: Option<Columns>,
    pub source: Source,
    /// Empty if there was no statement.
    pub tag: Cow<'static, str>,
    pub count: Count,
}

impl Source {
    pub fn spooled(spool: Spool) -> Result<Source> {
        Ok(Source::Spooled(Box::new(spool.reader()?), None))
    }

    pub fn listed(rows: Vec<Vec<Value>>) -> Source {
        Source::Listed(Box::new(rows.into_iter().map(Ok)))
    }

    #[inline]
    pub fn next(&mut self, state: &mut State, row: &mut Vec<Value>) -> Result<bool> {
        let found = match self {
            Source::Exhausted => false,
            Source::Running(plan) => plan.next(state, row)?,
            Source::Spooled(reader, error) => reader.next(row)? || error.take().map_or(Ok(false), Err)?,
            Source::Listed(rows) => rows.next().transpose()?.map(|next| *row = next).is_some(),
        };
        if !found && let Source::Running(plan) = std::mem::replace(self, Source::Exhausted) {
            drop(plan);
            state.txn().end_statement();
        }
        Ok(found)
    }

    /// Runs a suspended query to its end, before another statement can change what it would see.
    pub fn detach(&mut self, state: &mut State) -> Result<()> {
        if !matches!(self, Source::Running(_)) {
            return Ok(());
        }
        let (mut spool, mut row) = (Spool::new(&state.budget), Vec::new());
        let error = loop {
            match self.next(state, &mut row) {
                Ok(true) => spool.push(&row)?,
                Ok(false) => break None,
                // A cancel or a deadlock concerns the statement at hand. A bad row waits until it is fetched.
                Err(error) if error.storage.is_some() => {
                    *self = Source::Listed(Box::new(std::iter::once(Err(error.clone()))));
                    return Err(error);
                }
                Err(error) => break Some(error.without_location()),
            }
        };
        state.reveal();
        *self = Source::Spooled(Box::new(spool.reader()?), error);
        Ok(())
    }
}

fn flush_if_full(state: &mut State, output: &mut dyn Output) -> Result<()> {
    if !output.is_full() {
        return Ok(());
    }
    state.reveal();
    state.settle()?;
    state.caller.client.check()?;
    output.flush()
}

impl Results {
    pub fn done(tag: impl Into<Cow<'static, str>>) -> Results {
        Results { columns: None, source: Source::Exhausted, tag: tag.into(), count: Count::Absent }
    }

    pub fn counted(tag: &'static str, count: u64) -> Results {
        Results { count: Count::Known(count), ..Results::done(tag) }
    }

    /// Sends up to `limit` rows (0: all) in the formats of `columns`. False if it stopped at the limit.
    pub fn send(
        &mut self,
        state: &mut State,
        columns: &[ResultColumn],
        limit: u64,
        row: &mut Vec<Value>,
        output: &mut dyn Output,
    ) -> Result<bool> {
        let mut sent = 0;
        while (limit == 0 || sent < limit) && self.source.next(state, row)? {
            output.row(&Row { values: row, columns, context: &state.context });
            sent += 1;
            flush_if_full(state, output)?;
        }
        row.clear();
        state.reveal();
        if let Count::Sent(count) = &mut self.count {
            *count = sent;
        }
        Ok(limit == 0 || sent < limit)
    }

    /// Sends all rows as COPY data.
    pub fn copy_out(
        mut self,
        state: &mut State,
        options: &CopyOptions,
        output: &mut dyn Output,
    ) -> Result<Results> {
        let columns =
            self.columns.ok_or_else(|| Error::new("0A000", "COPY query must have a RETURNING clause"))?;
        let (mut exporter, mut row, mut count) = (Exporter::begin(options, &columns, output)?, Vec::new(), 0);
        while self.source.next(state, &mut row)? {
            exporter.row(&row, &state.context, output);
            count += 1;
            flush_if_full(state, output)?;
        }
        state.reveal();
        exporter.end(output);
        Ok(Results::counted("COPY", count))
    }

    pub fn complete(&self, output: &mut dyn Output) {
        match self.count {
            Count::Absent if self.tag.is_empty() => output.empty(),
            Count::Absent => output.complete(&self.tag, None),
            Count::Known(count) | Count::Sent(count) => output.complete(&self.tag, Some(count)),
        }
    }
}
