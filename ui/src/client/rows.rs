//! A whole result, read by column name.

use super::Column;

/// Rows of text. A column that is missing reads as NULL, so a client works with other server versions.
#[derive(Clone, Debug, Default)]
pub struct Rows {
    columns: Vec<Column>,
    values: Vec<Vec<Option<String>>>,
}

#[derive(Clone, Copy)]
pub struct Row<'a> {
    columns: &'a [Column],
    values: &'a [Option<String>],
}

impl Rows {
    pub fn new(columns: Vec<Column>) -> Rows {
        Rows { columns, values: Vec::new() }
    }

    pub fn push(&mut self, values: Vec<Option<String>>) {
        self.values.push(values);
    }

    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Row<'_>> + ExactSizeIterator {
        self.values.iter().map(|values| Row { columns: &self.columns, values })
    }

    /// The first row, or one of NULLs if there is none.
    pub fn first(&self) -> Row<'_> {
        self.iter().next().unwrap_or(Row { columns: &[], values: &[] })
    }
}

impl<'a> Row<'a> {
    pub fn get(self, name: &str) -> Option<&'a str> {
        let index = self.columns.iter().position(|column| column.name == name)?;
        self.values.get(index)?.as_deref()
    }

    /// The value, with NULL as the empty string.
    pub fn text(self, name: &str) -> &'a str {
        self.get(name).unwrap_or_default()
    }

    pub fn number(self, name: &str) -> Option<i64> {
        self.get(name)?.parse().ok()
    }

    /// The value of a `bytea` column.
    pub fn bytes(self, name: &str) -> Option<Vec<u8>> {
        hex::decode(self.get(name)?.strip_prefix("\\x")?).ok()
    }

    pub fn flag(self, name: &str) -> bool {
        matches!(self.get(name), Some("t" | "true"))
    }

    pub fn values(self) -> &'a [Option<String>] {
        self.values
    }
}
