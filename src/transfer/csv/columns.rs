//! Pairs the file's columns with the table's, and turns their cells into values.

use std::borrow::Cow;

use keel_sql::value::{ColumnType, Context, Numeric, Type, Value};

use super::layout::{Layout, comparable};
use super::spelling::Convention;
use super::survey::{Evidence, Survey};
use super::{Options, Place};
use crate::failure::{Failure, Result};
use crate::transfer::excerpt;
use crate::transfer::relation::Column;

const MAX_NAME_BYTES: usize = 56;

pub(super) struct Field {
    /// Of its cell in each record.
    pub position: usize,
    /// Empty where the header has nothing to call it.
    pub heading: String,
    /// The table's column. None for an unnamed one beside an existing table, which must stay empty.
    pub name: Option<String>,
    pub ty: ColumnType,
    pub not_null: bool,
    pub survey: Survey,
    pub convention: Option<Convention>,
}

/// A heading as a name that needs no quotes, where its letters allow.
pub(super) fn plain_name(heading: &str) -> String {
    let words = heading.split(|character: char| {
        character.is_whitespace()
            || character.is_ascii_punctuation() && character != '_'
            || character.is_control()
    });
    let name = words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join("_").to_lowercase();
    name[..name.floor_char_boundary(MAX_NAME_BYTES)].to_owned()
}

/// `table` is None if it is yet to be made.
pub(super) fn pair(
    layout: &Layout,
    table: Option<&[Column]>,
    options: &Options,
    file: &str,
) -> Result<Vec<Field>> {
    let mut fields: Vec<Field> = Vec::new();
    for position in 0..layout.width {
        let heading = layout.header.as_ref().map_or("", |header| header.cell(position).text.trim());
        let is_ignored = |ignored: &String| {
            *ignored == (position + 1).to_string()
                || !heading.is_empty() && comparable(ignored) == comparable(heading)
        };
        if options.ignore_column.iter().any(is_ignored) {
            continue;
        }
        let place =
            Place { file, line: layout.header.as_ref().map_or(1, |header| header.line), position, heading };
        let ignore = format!("--ignore-column {}", position + 1);
        let is_taken = |name: &str| fields.iter().any(|field| field.name.as_deref() == Some(name));
        let column = match table {
            Some(columns) if layout.header.is_none() => columns.get(fields.len()),
            Some(columns) if !heading.is_empty() => {
                let exact = columns.iter().find(|column| column.name == heading);
                let mut alike =
                    columns.iter().filter(|column| comparable(&column.name) == comparable(heading));
                let Some(column) = exact.or_else(|| alike.next().filter(|_| alike.next().is_none())) else {
                    let names =
                        crate::transfer::relation::column_list(columns.iter().map(|column| &column.name));
                    return Err(place
                        .fault(format_args!("the table has no such column; it has {names}"))
                        .hint(format!("rename it, or leave it out with {ignore}")));
                };
                if is_taken(&column.name) {
                    return Err(place
                        .fault("the header names this column twice")
                        .hint(format!("leave one out with {ignore}")));
                }
                Some(column)
            }
            _ => None,
        };
        let new_name = || {
            let wanted = Some(plain_name(heading))
                .filter(|name| !name.is_empty())
                .unwrap_or_else(|| format!("column_{}", position + 1));
            std::iter::once(wanted.clone())
                .chain((2..).map(|number| format!("{wanted}_{number}")))
                .find(|name| !is_taken(name))
        };
        let ty = column.map(|column| ColumnType::parse(&column.ty)).transpose()?;
        fields.push(Field {
            position,
            heading: heading.to_owned(),
            name: if table.is_some() { column.map(|column| column.name.clone()) } else { new_name() },
            ty: ty.unwrap_or(Type::Text.into()),
            not_null: column.is_some_and(|column| column.not_null),
            survey: Survey::new(ty.map(|ty| ty.ty), options.decimal_convention(), options.date_convention()),
            convention: None,
        });
    }
    Ok(fields)
}

/// Chooses how each column is read: as its own cells prove, else as the file's other columns do.
pub(super) fn settle(fields: &mut [Field], delimiter: u8, file: &str) -> Result<()> {
    let proven: Vec<Convention> =
        fields.iter().filter_map(|field| field.survey.evidence()?.proven()).collect();
    for field in fields {
        let Some(evidence) = field.survey.evidence() else { continue };
        let Some(doubt) = evidence.doubt() else {
            field.convention = evidence.possible.first().copied();
            continue;
        };
        let elsewhere: Vec<Convention> =
            evidence.family.iter().copied().filter(|way| proven.contains(way)).collect();
        field.convention = match elsewhere[..] {
            // Between commas, a point is a decimal point: this is what a clean file looks like.
            [] if delimiter == b','
                && evidence.possible.contains(&Convention::DecimalPoint)
                && doubt.text.contains('.') =>
            {
                Some(Convention::DecimalPoint)
            }
            [only]
                if evidence.possible.contains(&only)
                    && (only != Convention::DecimalComma || delimiter != b',') =>
            {
                Some(only)
            }
            _ => return Err(ambiguity(evidence, &doubt.text, &field.place(file, doubt.line))),
        };
    }
    Ok(())
}

fn ambiguity(evidence: &Evidence, text: &str, place: &Place<'_>) -> Failure {
    let readings: Vec<String> = evidence.possible.iter().filter_map(|way| way.read(text)).collect();
    let flags: Vec<&str> = evidence.possible.iter().map(|way| way.flag()).collect();
    place
        .fault(format_args!("\"{text}\" could be {}", readings.join(" or ")))
        .hint(format!("say which with {}", flags.join(" or ")))
}

impl Field {
    pub fn place<'a>(&'a self, file: &'a str, line: u64) -> Place<'a> {
        Place { file, line, position: self.position, heading: &self.heading }
    }

    /// The text to give the server, checked here so that an error can name its place in the file.
    pub fn convert<'a>(&self, text: &'a str, place: &Place<'_>) -> Result<Cow<'a, str>> {
        let refuse = |problem: &dyn std::fmt::Display| {
            let failure = place.fault(problem);
            let serial = self.ty.ty.category() == 'D' && Convention::Serial.read(text).is_some();
            match text {
                _ if serial => {
                    failure.hint("if it is a spreadsheet's count of days, use --date-order serial")
                }
                _ if self.ty.ty.is_string() => failure,
                _ => failure.hint(format!(
                    "correct it, or use --null '{}' if it means no value, or --skip-line {}",
                    excerpt(text),
                    place.line
                )),
            }
        };
        let mut value = Cow::Borrowed(text);
        if let Some(convention) = self.convention {
            match convention.read(text) {
                Some(read) => value = read.into(),
                // Only what no convention covers is left to the type itself, which would guess: NaN, infinity, 20260131.
                None if super::spelling::looks_typed(text)
                    && !text.bytes().all(|byte| byte.is_ascii_digit()) =>
                {
                    let problem = format!(
                        "\"{text}\" is not written like the column's other values ({})",
                        convention.flag()
                    );
                    return Err(place
                        .fault(problem)
                        .hint(format!("correct it, or use --skip-line {}", place.line)));
                }
                None if self.ty.ty.category() == 'D' && !is_unmistakable_date(text) => {
                    return Err(refuse(&format_args!("\"{}\" is not a date", excerpt(text))));
                }
                None => {}
            }
        }
        if self.ty.ty.is_integer() && value.contains(['.', 'e', 'E']) {
            let whole = value
                .parse::<Numeric>()
                .ok()
                .and_then(|number| number.to_i64().filter(|&whole| Numeric::from(whole) == number));
            value = whole.map_or(value, |whole| whole.to_string().into());
        }
        if self.ty.ty == Type::Date && self.convention.is_some() && has_time_of_day(&value) {
            return Err(refuse(&format_args!(
                "\"{text}\" has a time of day, which a date column would lose"
            )));
        }
        if !matches!(self.ty.ty, Type::Text | Type::RegClass | Type::RegNamespace) {
            let parsed = Value::parse(&value, self.ty.ty, &Context::default());
            parsed.and_then(|parsed| self.ty.fit(parsed, false)).map_err(|error| refuse(&error))?;
        }
        Ok(value)
    }
}

/// It starts with a year of four digits or more and has a month and a day, or it is an infinity.
fn is_unmistakable_date(text: &str) -> bool {
    let digits = text.bytes().take_while(u8::is_ascii_digit).count();
    digits == 8
        || digits >= 4 && text[digits..].starts_with('-')
        || text.trim_start_matches('-').eq_ignore_ascii_case("infinity")
}

fn has_time_of_day(date: &str) -> bool {
    let time =
        date.split_once(' ').and_then(|(_, time)| Value::parse(time, Type::Time, &Context::default()).ok());
    time.is_some_and(|time| time != Value::Time(0))
}
