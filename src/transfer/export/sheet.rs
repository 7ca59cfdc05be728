//! Rows as CSV. NULL is an empty cell and the empty string is `""`, as in PostgreSQL's COPY.

use std::borrow::Cow;

use keel_sql::value::Type;
use keel_ui::client::{Connection, Reply};

use super::sink::Sink;
use crate::failure::Result;

#[derive(Clone, Copy, PartialEq)]
pub enum Style {
    Exact,
    /// With a byte-order mark and CR LF, and nothing that a spreadsheet would run.
    Spreadsheet,
}

/// Writes the answer to the query that was just sent, and gives its number of rows.
pub(super) fn write(
    connection: &mut Connection,
    delimiter: u8,
    style: Style,
    sink: &mut Sink,
) -> Result<u64> {
    let (mut types, mut rows) = (Vec::new(), 0);
    let mut line = String::from(if style == Style::Spreadsheet { "\u{feff}" } else { "" });
    while let Some(reply) = connection.next_reply()? {
        match reply {
            Reply::Columns(columns) => {
                types = columns
                    .iter()
                    .map(|column| Type::from_oid(column.type_oid).unwrap_or(Type::Text))
                    .collect();
                write_row(
                    columns.iter().map(|column| (Some(column.name.as_str()), Type::Text)),
                    delimiter,
                    style,
                    &mut line,
                );
            }
            Reply::Row(values) => {
                write_row(
                    values.iter().map(Option::as_deref).zip(types.iter().copied()),
                    delimiter,
                    style,
                    &mut line,
                );
                rows += 1;
            }
            _ => {}
        }
        sink.write(line.as_bytes())?;
        line.clear();
    }
    Ok(rows)
}

fn write_row<'a>(
    cells: impl Iterator<Item = (Option<&'a str>, Type)>,
    delimiter: u8,
    style: Style,
    line: &mut String,
) {
    for (position, (value, ty)) in cells.enumerate() {
        line.extend((position > 0).then_some(char::from(delimiter)));
        let text: Cow<'_, str> = match value {
            None => continue,
            Some(value) if ty == Type::Bool => if value == "t" { "true" } else { "false" }.into(),
            Some(number) if ty.category() == 'N' && number.ends_with(|last: char| last.is_ascii_digit()) => {
                number.into()
            }
            Some(text) if style == Style::Spreadsheet => disarmed(text).into(),
            Some(text) => text.into(),
        };
        // Any usual delimiter is quoted, so that a reader which has to guess cannot be misled.
        let special = ['"', '\r', '\n', ',', ';', '\t', '|', char::from(delimiter)];
        if text.contains(special) || text.is_empty() || text.trim().len() < text.len() || text == "\\." {
            line.extend(["\"", &text.replace('"', "\"\""), "\""]);
        } else {
            line.push_str(&text);
        }
    }
    line.push_str(if style == Style::Spreadsheet { "\r\n" } else { "\n" });
}

/// Puts an apostrophe before what would be a formula. A spreadsheet set up for semicolons or tabs
/// starts a cell after each of those too, whatever the quotes say.
fn disarmed(text: &str) -> String {
    let starts_formula = |piece: &str| {
        let visible = piece
            .trim_start_matches(|first: char| first.is_whitespace() || first.is_control() || first == '"');
        visible.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
    };
    let mut safe = String::new();
    for piece in text.split_inclusive([';', '\t']) {
        let armed = starts_formula(piece) || safe.is_empty() && piece.starts_with(['\t', '\r', '\n']);
        safe.extend([if armed { "'" } else { "" }, piece]);
    }
    safe
}
