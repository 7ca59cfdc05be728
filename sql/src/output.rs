//! Where a statement's results go, and where COPY's data comes from.

use crate::error::Result;
use crate::value::{ColumnType, Context, Type, Value};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Format {
    #[default]
    Text,
    Binary,
}

/// A column of a result.
#[derive(Clone, Debug, PartialEq)]
pub struct ResultColumn {
    pub name: String,
    pub ty: Type,
    pub modifier: i32,
    pub format: Format,
    /// The table's OID and the column's number in it, if it is a table's column as it stands.
    pub origin: Option<(u32, i16)>,
}

impl ResultColumn {
    /// In text form, and of no table.
    pub fn new(name: &str, ColumnType { ty, modifier }: ColumnType) -> ResultColumn {
        ResultColumn { name: name.to_owned(), ty, modifier, format: Format::Text, origin: None }
    }
}

/// A row of a result.
pub struct Row<'a> {
    pub values: &'a [Value],
    pub(crate) columns: &'a [ResultColumn],
    pub(crate) context: &'a Context,
}

impl Row<'_> {
    /// Appends the value at `position` in the format that the client asked for. False for NULL.
    pub fn write(&self, position: usize, out: &mut Vec<u8>) -> bool {
        let (value, column) = (&self.values[position], &self.columns[position]);
        match column.format {
            Format::Text => value.write_text(column.ty, self.context, out),
            Format::Binary => value.write_binary(column.ty, out),
        }
        !value.is_null()
    }
}

/// A message that is no error.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Notice {
    /// `NOTICE` or `WARNING`.
    pub severity: &'static str,
    pub code: &'static str,
    pub message: String,
}

/// Collects messages for the client. Nothing may leave the server except in `flush` or after
/// `Session::settle`, because what a statement saw may not be durable yet.
pub trait Output {
    /// Precedes the rows of a statement in a simple query.
    fn describe(&mut self, columns: &[ResultColumn]);
    fn row(&mut self, row: &Row<'_>);
    /// Ends a statement. The tag on the wire is `tag`, then a space and `count` if there is one.
    fn complete(&mut self, tag: &str, count: Option<u64>);
    /// Stands for `complete` when there was no statement.
    fn empty(&mut self);
    fn notice(&mut self, notice: Notice);
    /// Whether so much is collected that the session should call `flush`.
    fn is_full(&self) -> bool;
    fn flush(&mut self) -> Result<()>;
    /// CopyInResponse. The session calls `flush` next.
    fn begin_copy_in(&mut self, columns: usize, format: Format);
    /// Appends the next CopyData to `data`. False at CopyDone, an error at CopyFail. If the statement
    /// fails first, the server drops the copy messages that are still to come.
    fn read_copy(&mut self, data: &mut Vec<u8>) -> Result<bool>;
    fn begin_copy_out(&mut self, columns: usize, format: Format);
    fn write_copy(&mut self, data: &[u8]);
    fn end_copy_out(&mut self);
}
