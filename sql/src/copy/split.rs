//! Cuts COPY data into lines, however it was cut into messages, and lines into fields.

use std::ops::Range;

use memchr::{memchr, memchr3};

use super::dialect::Dialect;
use crate::error::{Error, Result};

pub(super) const MAX_LINE_BYTES: usize = 1 << 30;

pub(super) fn malformed(message: &str) -> Error {
    Error::new("22P04", message)
}

#[derive(Default)]
pub(super) struct Lines {
    pub data: Vec<u8>,
    /// Where the next line starts.
    start: usize,
    /// How far that line is known not to end, and whether a quote is open there.
    scanned: usize,
    in_quotes: bool,
    /// How the first line ended. Every other must end alike, or a stray carriage return would pass unseen.
    ending: Option<&'static [u8]>,
}

impl Lines {
    /// Forgets the lines that were read. Call before appending to `data`.
    pub fn compact(&mut self) -> Result<()> {
        self.data.drain(..self.start);
        (self.start, self.scanned) = (0, self.scanned - self.start);
        if self.data.len() > MAX_LINE_BYTES {
            return Err(Error::new("54000", "a line of COPY data is longer than 1 GB"));
        }
        Ok(())
    }

    /// The next whole line in `data`, without its ending. `is_last`: no more data will come.
    pub fn next(&mut self, dialect: &Dialect, is_last: bool) -> Result<Option<Range<usize>>> {
        loop {
            let rest = &self.data[self.scanned..];
            let found = match (dialect.csv, self.in_quotes) {
                (false, _) => memchr3(b'\n', b'\r', b'\\', rest),
                (true, false) => memchr3(b'\n', b'\r', dialect.quote, rest),
                (true, true) => memchr::memchr2(dialect.quote, dialect.escape, rest),
            };
            let Some(at) = found.map(|found| self.scanned + found) else { break };
            let (byte, following) = (self.data[at], self.data.get(at + 1).copied());
            if following.is_none() && !is_last && byte != b'\n' {
                self.scanned = at;
                return Ok(None);
            }
            self.scanned = at + 1;
            if byte == b'\n' || byte == b'\r' {
                return self.end_line(at, byte, following).map(Some);
            }
            let is_escape =
                !dialect.csv || (self.in_quotes && byte == dialect.escape && byte != dialect.quote);
            if !is_escape {
                self.in_quotes = !self.in_quotes;
            } else if following
                .is_some_and(|next| !dialect.csv || next == dialect.quote || next == dialect.escape)
            {
                self.scanned += 1;
            }
        }
        self.scanned = self.data.len();
        let line = self.start..self.data.len();
        if !is_last || line.is_empty() {
            return Ok(None);
        }
        self.start = line.end;
        Ok(Some(line))
    }

    fn end_line(&mut self, at: usize, byte: u8, following: Option<u8>) -> Result<Range<usize>> {
        let ending: &[u8] = match (byte, following) {
            (b'\n', _) => b"\n",
            (_, Some(b'\n')) => b"\r\n",
            _ => b"\r",
        };
        if *self.ending.get_or_insert(ending) != ending {
            let what = if byte == b'\n' { "newline" } else { "carriage return" };
            return Err(malformed(&format!("literal {what} found in data"))
                .with_hint("End every line alike. Within a value, write \\n or \\r, or in CSV use quotes."));
        }
        let line = self.start..at;
        (self.start, self.scanned) = (at + ending.len(), at + ending.len());
        Ok(line)
    }
}

/// Reads the fields of one line.
pub(super) struct Fields<'a> {
    dialect: &'a Dialect,
    /// None after the last field.
    rest: Option<&'a str>,
    position: usize,
}

impl<'a> Fields<'a> {
    pub fn new(dialect: &'a Dialect, line: &'a str) -> Fields<'a> {
        Fields { dialect, rest: Some(line), position: 0 }
    }

    pub fn is_done(&self) -> bool {
        self.rest.is_none()
    }

    /// The next field, None for NULL. One with quotes or escapes is put together in `buffer`.
    #[inline]
    pub fn next<'b>(&mut self, buffer: &'b mut Vec<u8>) -> Result<Option<&'b str>>
    where
        'a: 'b,
    {
        let (dialect, rest) = (self.dialect, self.rest.unwrap_or_default());
        let special = if dialect.csv { dialect.quote } else { b'\\' };
        let stop = memchr::memchr2(dialect.delimiter, special, rest.as_bytes()).unwrap_or(rest.len());
        let is_plain = rest.as_bytes().get(stop) != Some(&special);
        buffer.clear();
        let end = match (is_plain, dialect.csv) {
            (true, _) => stop,
            (false, true) => unquote(dialect, rest.as_bytes(), buffer)?,
            (false, false) => unescape(dialect.delimiter, rest.as_bytes(), buffer)?,
        };
        self.rest = rest.get(end + 1..);
        let forced = |flags: &[bool]| flags.get(self.position) == Some(&true);
        let is_null = match dialect.csv && !is_plain {
            true => forced(&dialect.force_null) && *buffer == dialect.null,
            false => rest.as_bytes()[..end] == dialect.null && !forced(&dialect.force_not_null),
        };
        self.position += 1;
        match (is_null, is_plain) {
            (true, _) => Ok(None),
            (false, true) => Ok(Some(&rest[..end])),
            (false, false) => crate::value::utf8(buffer).map(Some),
        }
    }
}

/// Returns where the field ends.
fn unquote(dialect: &Dialect, line: &[u8], field: &mut Vec<u8>) -> Result<usize> {
    let (mut at, mut in_quotes) = (0, false);
    while let Some(&byte) = line.get(at).filter(|&&byte| in_quotes || byte != dialect.delimiter) {
        at += 1;
        match line.get(at) {
            Some(&next)
                if in_quotes
                    && byte == dialect.escape
                    && (next == dialect.quote || next == dialect.escape) =>
            {
                field.push(next);
                at += 1;
            }
            _ if byte == dialect.quote => in_quotes = !in_quotes,
            _ => field.push(byte),
        }
    }
    if in_quotes { Err(malformed("unterminated CSV quoted field")) } else { Ok(at) }
}

/// Returns where the field ends.
fn unescape(delimiter: u8, line: &[u8], field: &mut Vec<u8>) -> Result<usize> {
    let mut at = 0;
    loop {
        let plain = memchr::memchr2(delimiter, b'\\', &line[at..]).unwrap_or(line.len() - at);
        field.extend_from_slice(&line[at..at + plain]);
        at += plain;
        let (Some(b'\\'), Some(&letter)) = (line.get(at), line.get(at + 1)) else {
            return Ok(if line.get(at) == Some(&b'\\') { line.len() } else { at });
        };
        let number = |from: usize, radix: u32, most: usize| {
            let digits = line[from..].iter().take(most).map_while(|&digit| (digit as char).to_digit(radix));
            digits.fold((0_u32, from), |(value, end), digit| (value * radix + digit, end + 1))
        };
        let byte;
        (byte, at) = match (letter, memchr(letter, b"btnvfr")) {
            (_, Some(offset)) => (8 + offset as u32, at + 2),
            (b'0'..=b'7', _) => number(at + 1, 8, 3),
            (b'x', _) if line.get(at + 2).is_some_and(u8::is_ascii_hexdigit) => number(at + 2, 16, 2),
            (b'.', _) => return Err(malformed("end-of-copy marker corrupt")),
            _ => (letter.into(), at + 2),
        };
        field.push(byte as u8);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::syntax::ast::CopyOptions;

    type Table = Vec<Vec<Option<String>>>;

    fn read(dialect: &Dialect, data: &[u8], piece: usize) -> Result<Table> {
        let (mut lines, mut rows, mut buffer) = (Lines::default(), Vec::new(), Vec::new());
        for chunk in data.chunks(piece).chain([&[][..]]) {
            lines.compact()?;
            lines.data.extend_from_slice(chunk);
            while let Some(line) = lines.next(dialect, chunk.is_empty())? {
                let (mut fields, mut row) =
                    (Fields::new(dialect, crate::value::utf8(&lines.data[line])?), Vec::new());
                while !fields.is_done() {
                    row.push(fields.next(&mut buffer)?.map(str::to_owned));
                }
                rows.push(row);
            }
        }
        Ok(rows)
    }

    fn dialects() -> [Dialect; 3] {
        let csv = || CopyOptions { format: Some("csv".into()), ..CopyOptions::default() };
        let options = [CopyOptions::default(), csv(), CopyOptions { escape: Some("\\".into()), ..csv() }];
        options.map(|options| Dialect::new(&options, &["a", "b"], true).unwrap())
    }

    fn awkward_text(random: &mut fastrand::Rng, length: usize) -> String {
        (0..random.usize(..length))
            .map(|_| random.choice("\\\"\t\n\r,.Nx7é".chars().collect::<Vec<_>>()).unwrap())
            .collect()
    }

    #[test]
    fn what_is_written_reads_back_however_it_is_cut() {
        let mut random = fastrand::Rng::with_seed(1);
        for dialect in dialects().iter().cycle().take(600) {
            let mut field = || (random.u8(..5) > 0).then(|| awkward_text(&mut random, 5));
            let rows: Table = (0..3).map(|_| vec![field(), field()]).collect();
            let (ending, mut data) = (random.choice(["\n", "\r\n", "\r"]).unwrap(), Vec::new());
            for row in &rows {
                for (position, text) in row.iter().enumerate() {
                    dialect.write_field(position, text.as_deref().map(str::as_bytes), true, &mut data);
                }
                data.extend(ending.bytes());
            }
            assert_eq!(read(dialect, &data, random.usize(1..8)).unwrap(), rows);
        }
    }

    #[test]
    fn arbitrary_data_reads_the_same_whole_and_byte_by_byte() {
        let mut random = fastrand::Rng::with_seed(2);
        for dialect in dialects().iter().cycle().take(3000) {
            let data = awkward_text(&mut random, 12);
            assert_eq!(read(dialect, data.as_bytes(), 1), read(dialect, data.as_bytes(), 100), "{data:?}");
        }
    }
}
