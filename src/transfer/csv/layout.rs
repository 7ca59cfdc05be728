//! Finds the table within a file: its delimiter, and the line that names its columns.

use super::Options;
use super::records::{Record, Records};
use super::spelling::looks_typed;
use crate::failure::{Failure, Result};

const DELIMITERS: [u8; 4] = [b'\t', b';', b',', b'|'];
const SAMPLE_RECORDS: usize = 200;
/// How far down a header is looked for.
const TITLE_RECORDS: usize = 30;

pub(super) struct Layout {
    pub delimiter: u8,
    pub header: Option<Record>,
    /// The number of cells in the header, or else in the first row.
    pub width: usize,
    /// Lines with text above the header.
    pub title_lines: usize,
}

/// Names are equal whatever their case, blanks and punctuation: `Unit Price` is `unit_price`.
pub(super) fn comparable(name: &str) -> String {
    name.chars().filter(|character| character.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

fn sample(head: &[u8], delimiter: u8) -> Vec<Record> {
    let (mut records, mut record) = (Records::new(head, delimiter), Record::default());
    let mut sample = Vec::new();
    while sample.len() < SAMPLE_RECORDS && matches!(records.read(&mut record), Ok(true)) {
        sample.push(record.clone());
    }
    sample
}

/// The width that most records have, and how many have it.
fn usual_width(sample: &[Record]) -> (usize, usize) {
    let widths = || sample.iter().filter(|record| !record.is_blank()).map(Record::width);
    let counted = widths().map(|width| (widths().filter(|&other| other == width).count(), width));
    counted.max().map_or((0, 0), |(count, width)| (width, count))
}

fn known_names(record: &Record, known: &[String]) -> usize {
    record.trimmed().filter(|name| known.contains(&comparable(name))).count()
}

/// Excel's `sep=;` on the first line.
fn announced(head: &[u8]) -> Option<u8> {
    match head.strip_prefix(b"\"").unwrap_or(head) {
        [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', delimiter @ (b'\t' | 0x20..0x7f), ..] => {
            Some(*delimiter)
        }
        _ => None,
    }
}

fn choose_delimiter(head: &[u8], known: &[String]) -> u8 {
    let score = |&delimiter: &u8| {
        let sample = sample(head, delimiter);
        let named =
            sample.iter().take(TITLE_RECORDS).map(|record| known_names(record, known)).max().unwrap_or(0);
        let (width, count) = usual_width(&sample);
        let splits_any = sample.iter().any(|record| record.width() > 1);
        (if splits_any { named } else { named.min(1) }, if width > 1 { count } else { 0 }, width)
    };
    // The last of equals wins, and a comma is the likeliest to be part of a value.
    let best = DELIMITERS
        .iter()
        .rev()
        .max_by_key(|delimiter| score(delimiter))
        .filter(|best| score(best).1 > 0 || score(best).0 > 1);
    best.copied().unwrap_or(b',')
}

/// `known` are the comparable names of an existing table's columns.
pub(super) fn detect(head: &[u8], known: &[String], options: &Options, file: &str) -> Result<Layout> {
    let delimiter = options.delimiter.or(announced(head)).unwrap_or_else(|| choose_delimiter(head, known));
    let mut sample = sample(head, delimiter);
    sample.retain(|record| record.line > 1 || announced(head).is_none());
    let Some(first) = sample.iter().position(|record| !record.is_blank()) else {
        return Err(Failure::failed(format!("{file} is empty")));
    };
    let position = match options.header_line {
        _ if options.no_header => {
            return Ok(Layout { delimiter, header: None, width: sample[first].width(), title_lines: 0 });
        }
        Some(line) => {
            sample.iter().position(|record| record.line == line && !record.is_blank()).ok_or_else(|| {
                Failure::failed(format!(
                    "{file} has no header at line {line}, among its first {SAMPLE_RECORDS} rows"
                ))
            })
        }
        None if options.verbatim => Ok(first),
        None if known.is_empty() => by_shape(&sample, first),
        None => by_names(&sample, first, known),
    };
    let position = position.map_err(|failure| match failure.message.starts_with("line") {
        true => Failure { message: format!("{file}, {}", failure.message), ..failure },
        false => failure,
    })?;
    let title_lines = sample[..position].iter().filter(|record| !record.is_blank()).count();
    Ok(Layout {
        delimiter,
        width: sample[position].width(),
        header: Some(sample.swap_remove(position)),
        title_lines,
    })
}

fn in_doubt(record: &Record, doubt: &str) -> Failure {
    Failure::failed(format!("line {}: {doubt}", record.line))
        .hint("say which line names the columns with --header-line N, or use --no-header")
}

fn by_names(sample: &[Record], first: usize, known: &[String]) -> Result<usize> {
    let candidates = (0..sample.len().min(TITLE_RECORDS)).rev();
    let best = candidates.max_by_key(|&position| known_names(&sample[position], known)).unwrap_or(first);
    // One cell of a row of data may happen to be a column's name.
    let named = known_names(&sample[best], known);
    if named == 0 || best > first && named * 2 <= sample[best].filled() {
        return Err(in_doubt(&sample[first], "neither this line nor one below it names the table's columns"));
    }
    Ok(best)
}

fn by_shape(sample: &[Record], first: usize) -> Result<usize> {
    let (width, _) = usual_width(sample);
    let fullest =
        sample.iter().filter(|record| record.width() == width).map(Record::filled).max().unwrap_or(0);
    // The first column may go unnamed, as an index does.
    let is_full = |record: &Record| {
        !record.is_blank()
            && record.filled() + usize::from(width > 2 && record.cell(0).text.is_empty()) >= fullest
    };
    let has_typed = |record: &Record| record.trimmed().any(looks_typed);
    let mut position = sample.iter().take(TITLE_RECORDS).position(is_full).unwrap_or(first);
    // Details such as "Exported,2026-01-31" fill a narrow table's width too. A blank line sets them off.
    if let Some(blank) = (position..sample.len().min(TITLE_RECORDS)).find(|&blank| sample[blank].is_blank())
        && let [header, row, ..] = &sample[blank + 1..]
        && is_full(header)
        && !has_typed(header)
        && has_typed(row)
        && width <= 2
    {
        return Err(in_doubt(
            header,
            &format!("either this line or line {} names the columns", sample[position].line),
        ));
    }
    if let Some(rival) =
        sample[..position].iter().find(|record| record.filled() > 2 && record.filled() * 2 > fullest)
    {
        if has_typed(&sample[position]) && !has_typed(rival) && rival.width() == width {
            position = sample.iter().position(|record| record.line == rival.line).unwrap_or(position);
        } else {
            return Err(in_doubt(
                rival,
                &format!("either this line or line {} names the columns", sample[position].line),
            ));
        }
    }
    if let Some(cell) = sample[position].trimmed().position(looks_typed) {
        let text = sample[position].cell(cell).text.trim();
        return Err(in_doubt(
            &sample[position],
            &format!("\"{text}\" in column {} looks like a value, not a column's name", cell + 1),
        ));
    }
    Ok(position)
}
