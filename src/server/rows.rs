//! The rows that views and administrative statements return.

use keel_sql::value::{Type, Value};
use keel_storage::{Lsn, TxnId};

use crate::failure::Result;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Cell {
    Null,
    Text(String),
    /// In a `:t` column, microseconds since the Unix epoch.
    Number(i64),
    Boolean(bool),
    Bytes(Vec<u8>),
}

pub type Row = Vec<Cell>;
/// Read only as far as the query needs.
pub type Rows = Box<dyn Iterator<Item = Result<Row>> + Send>;

/// A `Row` from values of mixed types. `None` is NULL.
#[macro_export]
macro_rules! row {
    ($($value:expr),* $(,)?) => { vec![$($crate::server::Cell::from($value)),*] };
}

/// Rows that are all at hand.
pub fn rows(rows: impl IntoIterator<Item = Row>) -> Result<Rows> {
    let collected: Vec<Row> = rows.into_iter().collect();
    Ok(Box::new(collected.into_iter().map(Ok)))
}

#[derive(Clone, Copy)]
pub struct Column {
    pub name: &'static str,
    pub ty: Type,
}

/// Reads a declaration such as `name value:n`.
pub fn columns(declaration: &'static str) -> impl Iterator<Item = Column> {
    declaration.split_whitespace().map(|column| {
        let (name, ty) = match column.split_once(':') {
            None => (column, Type::Text),
            Some((name, "n")) => (name, Type::Int8),
            Some((name, "b")) => (name, Type::Bool),
            Some((name, "t")) => (name, Type::TimestampTz),
            Some((name, "x")) => (name, Type::Bytea),
            Some(_) => panic!("the column {column} is declared with an unknown suffix"),
        };
        Column { name, ty }
    })
}

impl Column {
    pub(super) fn value(&self, cell: Cell) -> Value {
        match cell {
            Cell::Null => Value::Null,
            Cell::Number(micros) if self.ty == Type::TimestampTz => Value::from_unix_micros(micros),
            _ if self.ty == Type::Text => self.text(cell).into(),
            Cell::Text(text) => text.into(),
            Cell::Number(number) => number.into(),
            Cell::Boolean(truth) => truth.into(),
            Cell::Bytes(bytes) => Value::Bytes(bytes.into()),
        }
    }

    /// The cell as the protocol's text, with times in UTC.
    pub fn text(&self, cell: Cell) -> Option<String> {
        Some(match cell {
            Cell::Null => return None,
            Cell::Text(text) => text,
            Cell::Number(micros) if self.ty == Type::TimestampTz => {
                chrono::DateTime::from_timestamp_micros(micros)?.format("%F %T%.f+00").to_string()
            }
            Cell::Number(number) => number.to_string(),
            Cell::Boolean(truth) => if truth { "t" } else { "f" }.to_owned(),
            Cell::Bytes(bytes) => {
                let digits = bytes.iter().flat_map(|byte| [byte >> 4, byte & 15]);
                "\\x".chars().chain(digits.filter_map(|digit| char::from_digit(digit.into(), 16))).collect()
            }
        })
    }
}

macro_rules! cell_from {
    ($($kind:ty: $value:ident => $cell:expr,)*) => {
        $(impl From<$kind> for Cell {
            fn from($value: $kind) -> Cell {
                $cell
            }
        })*
    };
}

cell_from! {
    String: text => Cell::Text(text),
    &String: text => Cell::Text(text.clone()),
    &str: text => Cell::Text(text.to_owned()),
    bool: truth => Cell::Boolean(truth),
    i64: number => Cell::Number(number),
    u32: number => Cell::Number(number.into()),
    u64: number => Cell::Number(number.try_into().unwrap_or(i64::MAX)),
    usize: number => Cell::from(number as u64),
    Vec<u8>: bytes => Cell::Bytes(bytes),
    Lsn: lsn => Cell::Text(lsn.to_string()),
    TxnId: txn => Cell::from(txn.0),
}

impl<T: Into<Cell>> From<Option<T>> for Cell {
    fn from(value: Option<T>) -> Cell {
        value.map_or(Cell::Null, Into::into)
    }
}
