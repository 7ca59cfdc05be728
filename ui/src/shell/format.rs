//! Prints a result as a table, as records, as CSV or as JSON, while its rows are still arriving.

use std::borrow::Cow;
use std::io;
use std::str::FromStr;

use comfy_table::{
    CellAlignment, ColumnConstraint, ContentArrangement, ContentLineStyle, LineStyle, Table, TableStyle,
    Width,
};

use super::output::{Output, Tone};
use crate::client::Column;
use crate::text::{self, counted, escape};

/// A table is laid out a batch at a time, which bounds the memory that a large result needs.
const BATCH_ROWS: usize = 1000;
const BATCH_BYTES: usize = 4 << 20;
const NULL: &str = "NULL";

const STYLE: TableStyle = TableStyle::new()
    .top_border(LineStyle::new('┌', '─', '┬', '┐'))
    .header_lines(ContentLineStyle::new('│', '│', '│'))
    .header_separator(LineStyle::new('├', '─', '┼', '┤'))
    .content_lines(ContentLineStyle::new('│', '│', '│'))
    .bottom_border(LineStyle::new('└', '─', '┴', '┘'));

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Format {
    #[default]
    Table,
    Csv,
    Json,
}

impl FromStr for Format {
    type Err = String;

    fn from_str(name: &str) -> Result<Format, String> {
        match name.to_ascii_lowercase().as_str() {
            "table" => Ok(Format::Table),
            "csv" => Ok(Format::Csv),
            "json" => Ok(Format::Json),
            _ => Err("the formats are table, csv and json".to_owned()),
        }
    }
}

/// When a row is shown as a record, with a line for each column.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Expanded {
    /// When a table would be too cramped to read.
    #[default]
    Auto,
    On,
    Off,
}

/// The name of a type that Keel has.
pub fn type_name(oid: u32) -> &'static str {
    match oid {
        16 => "boolean",
        17 => "bytea",
        20 => "bigint",
        21 => "smallint",
        23 => "integer",
        25 | 19 | 1042 | 1043 => "text",
        114 | 3802 => "json",
        700 => "real",
        701 => "double precision",
        1082 => "date",
        1083 => "time",
        1114 => "timestamp",
        1184 => "timestamptz",
        1186 => "interval",
        1700 => "numeric",
        2950 => "uuid",
        _ => "other",
    }
}

fn is_number(column: &Column) -> bool {
    matches!(column.type_oid, 20 | 21 | 23 | 26 | 700 | 701 | 1700)
}

pub struct Printer {
    format: Format,
    expanded: Expanded,
    columns: Vec<Column>,
    batch: Vec<Vec<Option<String>>>,
    batch_bytes: usize,
    printed: usize,
    /// The widest value so far in each column, so that later batches line up with earlier ones.
    widths: Vec<usize>,
    bottom_border: Option<String>,
}

impl Printer {
    pub fn new(format: Format, expanded: Expanded, mut columns: Vec<Column>) -> Printer {
        if format == Format::Json {
            make_names_unique(&mut columns);
        }
        let widths = columns.iter().map(|column| text::width(&escape(&column.name))).collect();
        let (batch, batch_bytes, printed, bottom_border) = (Vec::new(), 0, 0, None);
        Printer { format, expanded, columns, batch, batch_bytes, printed, widths, bottom_border }
    }

    pub fn row(&mut self, values: Vec<Option<String>>, output: &mut dyn Output) -> io::Result<()> {
        if self.batch.len() == BATCH_ROWS || self.batch_bytes > BATCH_BYTES {
            self.print_batch(output)?;
        }
        self.batch_bytes += values.iter().flatten().map(String::len).sum::<usize>();
        self.batch.push(values);
        Ok(())
    }

    pub fn finish(mut self, output: &mut dyn Output) -> io::Result<()> {
        self.print_batch(output)?;
        match self.format {
            Format::Csv => Ok(()),
            Format::Json => output.line(Tone::Data, "]"),
            Format::Table => {
                self.bottom_border.iter().try_for_each(|border| output.line(Tone::Data, border))?;
                output.line(Tone::Status, &format!("({})", counted(self.printed as i64, "row")))
            }
        }
    }

    fn print_batch(&mut self, output: &mut dyn Output) -> io::Result<()> {
        let batch = std::mem::take(&mut self.batch);
        let text = match self.format {
            Format::Csv => self.csv(&batch),
            Format::Json => self.json(&batch),
            Format::Table => self.for_reading(&batch, output.width()),
        };
        self.printed += batch.len();
        self.batch_bytes = 0;
        output.write(Tone::Data, &text)
    }

    fn for_reading(&mut self, batch: &[Vec<Option<String>>], screen: Option<u16>) -> String {
        let cells: Vec<Vec<Cow<str>>> = batch
            .iter()
            .map(|row| row.iter().map(|value| escape(value.as_deref().unwrap_or(NULL))).collect())
            .collect();
        for row in &cells {
            for (width, cell) in self.widths.iter_mut().zip(row) {
                *width = text::width(cell).max(*width);
            }
        }
        let needed = |cap: usize| 1 + self.widths.iter().map(|width| cap.min(*width) + 3).sum::<usize>();
        let exceeds_screen = |cap| screen.is_some_and(|screen| needed(cap) > usize::from(screen));
        // comfy-table counts in u16, so a wider table can only be shown as records.
        let too_wide = needed(usize::MAX) > usize::from(u16::MAX / 2);
        if too_wide || (self.expanded == Expanded::Auto && self.printed == 0 && exceeds_screen(20)) {
            self.expanded = Expanded::On;
        }
        if self.expanded == Expanded::On {
            return self.records(&cells);
        }
        let wrap_at = screen.filter(|_| exceeds_screen(usize::MAX));
        self.table(cells, wrap_at)
    }

    fn table(&mut self, cells: Vec<Vec<Cow<str>>>, wrap_at: Option<u16>) -> String {
        let mut table = Table::new();
        table.load_style(STYLE).force_no_tty();
        if self.printed == 0 {
            table.set_header(self.columns.iter().map(|column| escape(&column.name)));
        }
        table.add_rows(cells);
        if let Some(screen) = wrap_at {
            table.set_content_arrangement(ContentArrangement::Dynamic).set_width(screen);
        }
        for ((drawn, column), width) in table.column_iter_mut().zip(&self.columns).zip(&self.widths) {
            if is_number(column) {
                drawn.set_cell_alignment(CellAlignment::Right);
            }
            if wrap_at.is_none() {
                drawn.set_constraint(ColumnConstraint::LowerBoundary(Width::Fixed(*width as u16 + 2)));
            }
        }
        let mut lines: Vec<String> = table.lines().collect();
        self.bottom_border = lines.pop();
        lines.iter().skip(usize::from(self.printed > 0)).map(|line| format!("{line}\n")).collect()
    }

    fn records(&mut self, cells: &[Vec<Cow<str>>]) -> String {
        let names: Vec<_> = self.columns.iter().map(|column| escape(&column.name)).collect();
        let name_width = names.iter().map(|name| text::width(name)).max().unwrap_or(0);
        let mut text = self.bottom_border.take().map(|border| border + "\n").unwrap_or_default();
        for (index, row) in cells.iter().enumerate() {
            text += &format!("─[ row {} ]{}\n", self.printed + index + 1, "─".repeat(name_width));
            for (name, cell) in names.iter().zip(row) {
                text += &format!("{name}{} │ {cell}\n", " ".repeat(name_width - text::width(name)));
            }
        }
        text
    }

    fn csv(&self, batch: &[Vec<Option<String>>]) -> String {
        let header = self.columns.iter().map(|column| Some(column.name.clone())).collect();
        let mut text = String::new();
        for row in (self.printed == 0).then_some(&header).into_iter().chain(batch) {
            let fields: Vec<_> =
                row.iter().map(|value| value.as_deref().map_or("".into(), csv_field)).collect();
            text += &fields.join(",");
            text.push('\n');
        }
        text
    }

    /// An object a line. The comma leads, because whether another row follows is not yet known.
    fn json(&self, batch: &[Vec<Option<String>>]) -> String {
        let mut text = String::from(if self.printed + batch.len() == 0 { "[" } else { "" });
        for (index, row) in batch.iter().enumerate() {
            let member = |(column, value): (&Column, &Option<String>)| {
                format!("{}: {}", json_string(&column.name), json_value(column, value.as_deref()))
            };
            let members: Vec<_> = self.columns.iter().zip(row).map(member).collect();
            text +=
                &format!("{}{{{}}}\n", if self.printed + index == 0 { '[' } else { ',' }, members.join(", "));
        }
        text
    }
}

/// As in `COPY`, NULL is nothing and the empty string is quoted.
fn csv_field(value: &str) -> Cow<'_, str> {
    if value.is_empty() || value == "\\." || value.contains([',', '"', '\n', '\r']) {
        Cow::Owned(format!("\"{}\"", value.replace('"', "\"\"")))
    } else {
        Cow::Borrowed(value)
    }
}

fn json_string(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

/// Numbers keep the server's digits: none is rounded through a float.
fn json_value(column: &Column, value: Option<&str>) -> String {
    let Some(value) = value else { return "null".to_owned() };
    match type_name(column.type_oid) {
        "boolean" => (value == "t").to_string(),
        "json" => value.replace(['\n', '\r'], " "),
        _ if is_number(column) && value.ends_with(|last: char| last.is_ascii_digit()) => value.to_owned(),
        _ => json_string(value),
    }
}

/// A JSON reader would keep only one of two members with the same name.
fn make_names_unique(columns: &mut [Column]) {
    for index in 1..columns.len() {
        while columns[..index].iter().any(|earlier| earlier.name == columns[index].name) {
            columns[index].name += &format!("_{}", index + 1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Collected(String, Option<u16>);

    impl Output for Collected {
        fn write(&mut self, _: Tone, text: &str) -> io::Result<()> {
            self.0.push_str(text);
            Ok(())
        }
        fn width(&self) -> Option<u16> {
            self.1
        }
        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    fn print(format: Format, screen: Option<u16>, rows: &[[Option<&str>; 2]]) -> String {
        let columns = [1700, 25].map(|type_oid| Column { name: "v".into(), type_oid });
        let mut printer = Printer::new(format, Expanded::Auto, columns.to_vec());
        let mut output = Collected(String::new(), screen);
        for row in rows {
            printer.row(row.map(|value| value.map(str::to_owned)).to_vec(), &mut output).unwrap();
        }
        printer.finish(&mut output).unwrap();
        output.0
    }

    #[test]
    fn a_table_lines_up_wide_characters_and_escapes_controls() {
        let expected = "┌──────┬──────┐\n│    v │ v    │\n├──────┼──────┤\n│ 1.50 │ 漢字 │\n│ NULL │ \\x1b │\n\
                        └──────┴──────┘\n(2 rows)\n";
        assert_eq!(
            print(Format::Table, None, &[[Some("1.50"), Some("漢字")], [None, Some("\x1b")]]),
            expected
        );
    }

    #[test]
    fn batches_join_into_one_table() {
        let mut rows = vec![[Some("1"), Some("x")]; 2 * BATCH_ROWS + 1];
        rows[0] = [Some("123456"), Some("wide")];
        let text = print(Format::Table, None, &rows);
        let lines: Vec<_> = text.lines().collect();
        assert_eq!((lines.len(), lines[lines.len() - 1]), (rows.len() + 5, "(2,001 rows)"));
        assert!(lines[..lines.len() - 1].iter().all(|line| text::width(line) == 17));
    }

    #[test]
    fn rows_too_wide_for_a_table_become_records() {
        assert!(print(Format::Table, Some(12), &[[Some("12345"), Some("abcde")]]).starts_with("─[ row 1 ]"));
        let long = "x".repeat(70_000);
        assert!(print(Format::Table, None, &[[None, Some(&long)]]).contains(&long));
    }

    #[test]
    fn csv_tells_null_from_the_empty_string() {
        let rows = [[None, Some("")], [Some("1"), Some("a,\"b\"\n")]];
        assert_eq!(print(Format::Csv, None, &rows), "v,v\n,\"\"\n1,\"a,\"\"b\"\"\n\"\n");
    }

    #[test]
    fn json_keeps_every_digit_and_every_column() {
        let text =
            print(Format::Json, None, &[[Some("0.10000000000000000001"), None], [Some("NaN"), Some("1")]]);
        assert_eq!(
            text,
            "[{\"v\": 0.10000000000000000001, \"v_2\": null}\n,{\"v\": \"NaN\", \"v_2\": \"1\"}\n]\n"
        );
        assert_eq!(print(Format::Json, None, &[]), "[]\n");
    }
}
