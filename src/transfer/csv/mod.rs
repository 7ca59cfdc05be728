//! Importing CSV as people save it.
//!
//! The file is read twice, a row at a time. The first reading surveys each column, because the last row
//! may be the one that tells 01/02 from 02/01. The second converts the cells and sends them to COPY.

mod columns;
mod layout;
mod options;
mod records;
mod spelling;
mod survey;

use std::fmt::Display;
use std::io::Read;

use keel_sql::value::{quote_identifier, split_qualified_name};
use keel_ui::client::{ClientError, Connection};

use self::columns::Field;
use self::layout::{Layout, comparable};
pub use self::options::{Options, parse_delimiter};
use self::records::{Record, Records};
use super::decode::Decoder;
use super::load::{CopyIn, Loaded, copy_place, refusal};
use super::relation::{Relation, column_list, qualified};
use super::source::Source;
use super::{Encoding, count, excerpt, plain_name};
use crate::failure::{Failure, Result};

const HEAD_BYTES: u64 = 1 << 20;
const TOTALS: &str = "total totals grandtotal sum summe gesamt totale totaal 合计 总计 合計 итого";

/// A cell of the file.
struct Place<'a> {
    file: &'a str,
    line: u64,
    position: usize,
    heading: &'a str,
}

impl Display for Place<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{}, line {}, column {}", self.file, self.line, self.position + 1)?;
        if self.heading.is_empty() { Ok(()) } else { write!(formatter, " ({})", excerpt(self.heading)) }
    }
}

impl Place<'_> {
    fn fault(&self, problem: impl Display) -> Failure {
        Failure::failed(format!("{self}: {problem}"))
    }
}

struct Sheet<'a> {
    source: &'a Source,
    encoding: Option<Encoding>,
    options: &'a Options,
    layout: Layout,
}

pub fn import(
    connection: &mut Connection,
    source: &mut Source,
    encoding: Option<Encoding>,
    options: &Options,
) -> Result<Loaded> {
    let stem = source.path.as_deref().and_then(|path| plain_name(path).file_stem());
    let wanted = options
        .table
        .clone()
        .or(stem.map(|stem| columns::plain_name(&stem.to_string_lossy())))
        .filter(|name| !name.is_empty());
    let wanted =
        wanted.ok_or_else(|| Failure::usage("the table needs a name").hint("give one with --table"))?;
    let relations = Relation::all(connection)?;
    let existing = Relation::find(&relations, &wanted)?;
    let table_columns = existing.map(|table| table.columns(connection)).transpose()?;
    let table = match (existing, split_qualified_name(&wanted).as_deref()) {
        (Some(table), _) => table.sql_name(),
        (None, Ok([schema, name])) => qualified(schema, name),
        (None, Ok([name])) => qualified("public", name),
        (None, _) => qualified("public", &wanted),
    };

    source.make_rereadable()?;
    let known: Vec<String> = table_columns.iter().flatten().map(|column| comparable(&column.name)).collect();
    let sheet = Sheet::open(source, encoding, options, &known)?;
    let mut fields = columns::pair(&sheet.layout, table_columns.as_deref(), options, &source.name)?;
    sheet.survey(&mut fields)?;
    if existing.is_none() {
        fields.iter_mut().for_each(|field| field.ty = field.survey.ty().into());
        let definitions = fields
            .iter()
            .filter_map(|field| Some(format!("{} {}", quote_identifier(field.name.as_ref()?), field.ty)));
        let definition = format!("{table} ({})", definitions.collect::<Vec<_>>().join(", "));
        connection.query(&format!("CREATE TABLE {definition}"))?;
        source.notice(format_args!("creating {definition}"));
    }
    let rows = sheet.load(connection, &table, &fields)?;
    Ok(Loaded {
        rows,
        tables_created: u64::from(existing.is_none()),
        table: Some(table),
        ..Loaded::default()
    })
}

impl<'a> Sheet<'a> {
    fn open(
        source: &'a Source,
        encoding: Option<Encoding>,
        options: &'a Options,
        known: &[String],
    ) -> Result<Sheet<'a>> {
        let mut head = Vec::new();
        let fault =
            Decoder::new(source.read("reading")?, encoding).take(HEAD_BYTES).read_to_end(&mut head).err();
        head.truncate(str::from_utf8(&head).map_or_else(|error| error.valid_up_to(), str::len));
        // A fault below a good header is met again with the rows, where its column is known.
        let layout = layout::detect(&head, known, options, &source.name).map_err(|failure| match fault {
            Some(fault) => Failure::failed(format!(
                "{}, line {}: {fault}",
                source.name,
                head.split(|&byte| byte == b'\n').count()
            )),
            None => failure,
        })?;
        if let (Some(header), 1..) = (&layout.header, layout.title_lines) {
            source.notice(format_args!(
                "skipped {} above the header at line {}",
                count(layout.title_lines as u64, "line"),
                header.line
            ));
        }
        Ok(Sheet { source, encoding, options, layout })
    }

    fn place(&self, line: u64, position: usize) -> Place<'_> {
        let heading = self.layout.header.as_ref().map_or("", |header| header.cell(position).text.trim());
        Place { file: &self.source.name, line, position, heading }
    }

    /// Calls `visit` with each row of data, and gives the number of rows that had cells but no text.
    fn each_row(&self, activity: &'static str, mut visit: impl FnMut(&Record) -> Result<()>) -> Result<u64> {
        let text = Decoder::new(self.source.read(activity)?, self.encoding).quiet(true);
        let (mut records, mut record) = (Records::new(text, self.layout.delimiter), Record::default());
        let header = self.layout.header.as_ref();
        let unnamed = header.map_or(0, |header| {
            (0..header.width()).rev().take_while(|&last| header.cell(last).text.trim().is_empty()).count()
        });
        let (width, mut blank_rows) = (self.layout.width, 0);
        while records
            .read(&mut record)
            .map_err(|fault| self.place(fault.line, fault.cell).fault(fault.problem))?
        {
            let line = record.line;
            if header.is_some_and(|header| line <= header.line) || self.options.skip_line.contains(&line) {
                continue;
            }
            if record.is_blank() && !self.options.verbatim && !self.has_empty_string(&record) {
                blank_rows += u64::from(record.width() == width);
                continue;
            }
            if let Some(extra) = record.trimmed().skip(width).position(|text| !text.is_empty()) {
                let problem = format!(
                    "the row has {} cells, but the table has {}",
                    record.width(),
                    count(width as u64, "column")
                );
                let hint = format!(
                    "put quotes around a value that has the delimiter in it, or use --delimiter or --skip-line {line}"
                );
                return Err(self.place(line, width + extra).fault(problem).hint(hint));
            }
            if record.width() < width - unnamed && !self.options.pad_rows {
                let hint = format!("use --pad-rows if the rest is NULL, or --skip-line {line}");
                return Err(self
                    .place(line, record.width())
                    .fault("the row ends before this column")
                    .hint(hint));
            }
            visit(&record)?;
        }
        Ok(blank_rows)
    }

    /// Whether quotes mean something in this row. Some programs put them around everything.
    fn quotes_tell(&self, record: &Record) -> bool {
        self.options.verbatim
            || !(record.is_all_quoted() && self.layout.header.as_ref().is_none_or(Record::is_all_quoted))
    }

    fn has_empty_string(&self, record: &Record) -> bool {
        self.quotes_tell(record) && (0..record.width()).any(|position| record.cell(position).quoted)
    }

    /// None for NULL.
    fn value<'r>(&self, record: &'r Record, field: &Field) -> Option<&'r str> {
        let cell = record.cell(field.position);
        let trimmed = cell.text.trim();
        let exact = field.ty.ty.is_string() && (cell.quoted || self.options.verbatim);
        let deliberate = cell.quoted && field.ty.ty.is_string() && self.quotes_tell(record);
        match if exact { cell.text } else { trimmed } {
            text if deliberate => Some(text),
            _ if self.options.null.iter().any(|null| null == trimmed) => None,
            "" if !(exact && cell.quoted && field.not_null) => None,
            text => Some(text),
        }
    }

    fn survey(&self, fields: &mut Vec<Field>) -> Result<()> {
        let mut last_label = None;
        let blank_rows = self.each_row("reading", |record| {
            for field in fields.iter_mut() {
                let text = record.cell(field.position).text.trim();
                if text.is_empty() || self.options.null.iter().any(|null| null == text) {
                    continue;
                }
                if field.name.is_none() {
                    let hint = format!("leave it out with --ignore-column {}", field.position + 1);
                    return Err(self
                        .place(record.line, field.position)
                        .fault("the table has no column for this value")
                        .hint(hint));
                }
                field.survey.observe(record.line, text);
            }
            let label = record.trimmed().enumerate().find(|(_, text)| !text.is_empty());
            last_label = label
                .filter(|(_, text)| text.len() < 16 && is_total(text))
                .map(|(position, _)| (record.line, position));
            Ok(())
        })?;
        if let Some((line, position)) = last_label.filter(|_| {
            !self.options.verbatim && fields.iter().any(|field| field.survey.numbers.readable > 1)
        }) {
            let hint = format!("leave it out with --skip-line {line}, or keep it with --verbatim");
            return Err(self.place(line, position).fault("the last row seems to hold totals").hint(hint));
        }
        let has_header = self.layout.header.is_some();
        fields.retain(|field| {
            field.name.is_some() && (field.survey.cells > 0 || !field.heading.is_empty() || !has_header)
        });
        if fields.is_empty() {
            return Err(Failure::failed(format!("{} has no column to import", self.source.name)));
        }
        columns::settle(fields, self.layout.delimiter, &self.source.name)?;
        if blank_rows > 0 {
            self.source.notice(format_args!(
                "skipped {}; --verbatim keeps them as NULLs",
                count(blank_rows, "blank row")
            ));
        }
        for (field, cell) in fields.iter().filter_map(|field| Some((field, field.survey.spoiler()?))) {
            let (place, text) = (self.place(cell.line, field.position), excerpt(&cell.text));
            self.source.notice(format_args!(
                "{place}: \"{text}\" makes the column text; see --null and --skip-line"
            ));
        }
        Ok(())
    }

    fn load(&self, connection: &mut Connection, table: &str, fields: &[Field]) -> Result<u64> {
        let names = column_list(fields.iter().filter_map(|field| field.name.as_ref()));
        let mut copy = CopyIn::begin(connection, &format!("COPY {table} ({names}) FROM STDIN"))?;
        self.each_row("importing", |record| {
            for field in fields {
                match self.value(record, field) {
                    Some(text) => escape(
                        &field.convert(text, &self.place(record.line, field.position))?,
                        &mut copy.batch,
                    ),
                    None if field.not_null => {
                        return Err(self
                            .place(record.line, field.position)
                            .fault("the cell is empty, but the column is NOT NULL"));
                    }
                    None => copy.batch.extend_from_slice(b"\\N"),
                }
                copy.batch.push(b'\t');
            }
            copy.batch.pop();
            copy.batch.push(b'\n');
            Ok(copy.send_if_full()?)
        })?;
        copy.finish().or_else(|error| Err(self.locate(error)?))
    }

    /// The server counts rows. Reading the file once more turns its count into a line.
    fn locate(&self, error: ClientError) -> Result<Failure> {
        let Some((wanted, _)) = copy_place(&error) else { return Ok(refusal(&self.source.name, error)) };
        let (mut rows, mut line) = (0, 0);
        self.each_row("finding the line", |record| {
            rows += 1;
            line = if rows <= wanted { record.line } else { line };
            Ok(())
        })?;
        Ok(refusal(&format!("{}, line {line}", self.source.name), error))
    }
}

fn is_total(label: &str) -> bool {
    !label.starts_with(|first: char| first.is_ascii_digit()) && {
        let label = comparable(label);
        TOTALS.split(' ').any(|total| total == label)
    }
}

/// As COPY's text format has it.
fn escape(text: &str, out: &mut Vec<u8>) {
    for byte in text.bytes() {
        match byte {
            b'\\' => out.extend_from_slice(b"\\\\"),
            b'\t' => out.extend_from_slice(b"\\t"),
            b'\n' => out.extend_from_slice(b"\\n"),
            b'\r' => out.extend_from_slice(b"\\r"),
            _ => out.push(byte),
        }
    }
}
