//! COPY's options, checked, and writing a row under them.

use crate::error::{Error, Result};
use crate::output::Format;
use crate::state::settings::parse_boolean;
use crate::syntax::ast::CopyOptions;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Header {
    Absent,
    Present,
    /// Present, and its names must be the columns'.
    Matching,
}

pub(super) struct Dialect {
    pub binary: bool,
    pub csv: bool,
    pub delimiter: u8,
    pub quote: u8,
    pub escape: u8,
    pub null: Vec<u8>,
    pub header: Header,
    // One flag for each column.
    force_quote: Vec<bool>,
    pub force_not_null: Vec<bool>,
    pub force_null: Vec<bool>,
}

fn one_byte(option: &str, text: Option<&str>, default: u8) -> Result<u8> {
    match text.map(str::as_bytes) {
        None => Ok(default),
        Some(b"\n" | b"\r") => {
            Err(Error::invalid_parameter(format!("COPY {option} cannot be newline or carriage return")))
        }
        Some(&[byte]) => Ok(byte),
        Some(_) => Err(Error::new("0A000", format!("COPY {option} must be a single one-byte character"))),
    }
}

fn flags(names: &[String], columns: &[&str]) -> Result<Vec<bool>> {
    if let Some(stranger) = names.iter().find(|name| !columns.contains(&name.as_str())) {
        return Err(Error::new(
            "42P10",
            format!("column \"{stranger}\" is not among those that COPY copies"),
        ));
    }
    Ok(columns.iter().map(|column| names.iter().any(|name| name == column)).collect())
}

impl Dialect {
    pub fn new(options: &CopyOptions, columns: &[&str], reading: bool) -> Result<Dialect> {
        let (csv, binary) = match options.format.as_deref().unwrap_or("text") {
            "text" => (false, false),
            "csv" => (true, false),
            "binary" => (false, true),
            other => return Err(Error::invalid_parameter(format!("COPY format \"{other}\" not recognized"))),
        };
        if let Some(encoding) =
            options.encoding.as_ref().filter(|name| !name.replace('-', "").eq_ignore_ascii_case("utf8"))
        {
            return Err(Error::unsupported(format!("COPY in the encoding {encoding}"))
                .with_hint("keel import converts other encodings."));
        }
        let reads_csv = csv && reading;
        let misplaced = [
            ("DELIMITER", options.delimiter.is_some() && binary),
            ("NULL", options.null.is_some() && binary),
            ("HEADER", options.header.is_some() && binary),
            ("QUOTE", options.quote.is_some() && !csv),
            ("ESCAPE", options.escape.is_some() && !csv),
            ("FORCE_QUOTE", options.force_quote.is_some() && (!csv || reading)),
            ("FORCE_NOT_NULL", !options.force_not_null.is_empty() && !reads_csv),
            ("FORCE_NULL", !options.force_null.is_empty() && !reads_csv),
            ("HEADER MATCH", options.header.as_deref() == Some("match") && !reading),
        ];
        if let Some((option, _)) = misplaced.iter().find(|(_, misplaced)| *misplaced) {
            return Err(Error::unsupported(format!("COPY {option} in this format and direction")));
        }
        let header = match options.header.as_deref().map(|text| (text, parse_boolean(text))) {
            None | Some((_, Some(false))) => Header::Absent,
            Some((_, Some(true))) => Header::Present,
            Some(("match", _)) => Header::Matching,
            Some(_) => return Err(Error::syntax("header requires a Boolean value or \"match\"")),
        };
        let quote = one_byte("quote", options.quote.as_deref(), b'"')?;
        let dialect = Dialect {
            binary,
            csv,
            delimiter: one_byte("delimiter", options.delimiter.as_deref(), if csv { b',' } else { b'\t' })?,
            quote,
            escape: one_byte("escape", options.escape.as_deref(), quote)?,
            null: options.null.as_deref().unwrap_or(if csv { "" } else { "\\N" }).into(),
            header,
            force_quote: match &options.force_quote {
                Some(names) if names.is_empty() => vec![true; columns.len()],
                names => flags(names.as_deref().unwrap_or_default(), columns)?,
            },
            force_not_null: flags(&options.force_not_null, columns)?,
            force_null: flags(&options.force_null, columns)?,
        };
        dialect.require_unambiguous().map(|()| dialect)
    }

    fn require_unambiguous(&self) -> Result<()> {
        let delimiter = self.delimiter;
        let starts_escape =
            delimiter.is_ascii_lowercase() || delimiter.is_ascii_digit() || b"\\.".contains(&delimiter);
        if if self.csv { delimiter == self.quote } else { starts_escape } {
            return Err(Error::invalid_parameter(format!(
                "COPY delimiter cannot be \"{}\"",
                delimiter as char
            )));
        }
        if self.null.iter().any(|&byte| self.is_special(byte) && (self.csv || byte != b'\\')) {
            return Err(Error::invalid_parameter(
                "COPY null cannot hold the delimiter, the quote or a line break",
            ));
        }
        Ok(())
    }

    #[inline]
    fn is_special(&self, byte: u8) -> bool {
        byte == self.delimiter
            || byte == b'\n'
            || byte == b'\r'
            || byte == if self.csv { self.quote } else { b'\\' }
    }

    pub fn format(&self) -> Format {
        if self.binary { Format::Binary } else { Format::Text }
    }

    pub fn has_header(&self) -> bool {
        self.header != Header::Absent
    }

    /// Appends a column's text, after a delimiter unless it is the first. `is_data`: not in the header.
    pub fn write_field(&self, position: usize, text: Option<&[u8]>, is_data: bool, line: &mut Vec<u8>) {
        if position > 0 {
            line.push(self.delimiter);
        }
        let Some(text) = text else { return line.extend_from_slice(&self.null) };
        if !self.csv {
            return self.write_escaped(text, line);
        }
        let ambiguous = text == self.null || (text == b"\\." && self.force_quote.len() == 1);
        if !(ambiguous
            || (is_data && self.force_quote[position])
            || text.iter().any(|&byte| self.is_special(byte)))
        {
            return line.extend_from_slice(text);
        }
        line.push(self.quote);
        for &byte in text {
            line.extend((byte == self.quote || byte == self.escape).then_some(self.escape));
            line.push(byte);
        }
        line.push(self.quote);
    }

    fn write_escaped(&self, text: &[u8], line: &mut Vec<u8>) {
        for &byte in text {
            match byte {
                8..=13 => line.extend([b'\\', b"btnvfr"[usize::from(byte - 8)]]),
                _ if byte == b'\\' || byte == self.delimiter => line.extend([b'\\', byte]),
                _ => line.push(byte),
            }
        }
    }
}
