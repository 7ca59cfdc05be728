//! Lays out a table's columns, leaving out the least important ones on a narrow screen.

use ratatui::text::Span;

use super::ink::Ink;
use super::lines::{Text, pad};

#[derive(Clone, Copy)]
pub struct Column {
    title: &'static str,
    width: usize,
    to_the_right: bool,
    /// Its share of the spare width.
    growth: usize,
    /// It is shown only in a table at least this wide.
    needs: u16,
}

impl Column {
    pub const fn left(title: &'static str, width: usize) -> Column {
        Column { title, width, to_the_right: false, growth: 0, needs: 0 }
    }

    pub const fn right(title: &'static str, width: usize) -> Column {
        Column { to_the_right: true, ..Column::left(title, width) }
    }

    pub const fn grows(self, growth: usize) -> Column {
        Column { growth, ..self }
    }

    pub const fn needs(self, needs: u16) -> Column {
        Column { needs, ..self }
    }
}

pub struct Columns<const N: usize> {
    columns: [Option<Column>; N],
    gap: usize,
}

impl<const N: usize> Columns<N> {
    pub fn new(columns: [Column; N], width: u16) -> Columns<N> {
        let gap = if width < 110 { 1 } else { 2 };
        let mut columns = columns.map(|column| (column.needs <= width).then_some(column));
        let fixed: usize = columns.iter().flatten().map(|column| column.width + gap).sum();
        let mut spare = (usize::from(width) + gap).saturating_sub(fixed);
        let mut shares: usize = columns.iter().flatten().map(|column| column.growth).sum();
        for column in columns.iter_mut().flatten().filter(|column| column.growth > 0) {
            let extra = spare * column.growth / shares;
            column.width += extra;
            (spare, shares) = (spare - extra, shares - column.growth);
        }
        Columns { columns, gap }
    }

    pub fn width(&self, index: usize) -> usize {
        self.columns[index].map_or(0, |column| column.width)
    }

    pub fn header(&self) -> Text {
        self.row(self.columns.map(|column| Ink::Dim.on(column.map_or("", |column| column.title)).into()))
    }

    pub fn row(&self, cells: [Text; N]) -> Text {
        let mut spans = Vec::new();
        for (cell, column) in cells.into_iter().zip(self.columns) {
            let Some(column) = column else { continue };
            spans.extend(pad(cell, column.width, column.to_the_right).spans);
            spans.push(Span::raw(" ".repeat(self.gap)));
        }
        spans.pop();
        Text::from(spans)
    }
}
