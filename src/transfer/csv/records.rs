//! Splits text into records and cells. It remembers which cells were quoted, because that tells the
//! empty string from NULL and padding from content, and it allows blanks around the quotes.

use std::io::BufRead;

use keel_sql::value::MAX_VALUE_BYTES;

const MAX_CELLS: usize = 10_000;

#[derive(Clone, Copy)]
pub(super) struct Cell<'a> {
    pub text: &'a str,
    pub quoted: bool,
}

#[derive(Clone, Default)]
pub(super) struct Record {
    /// Where it starts in the file.
    pub line: u64,
    text: String,
    /// Where each cell ends in `text`, and whether it was quoted.
    ends: Vec<(usize, bool)>,
}

impl Record {
    pub fn width(&self) -> usize {
        self.ends.len()
    }

    /// Empty past the record's end.
    pub fn cell(&self, position: usize) -> Cell<'_> {
        let Some(&(end, quoted)) = self.ends.get(position) else { return Cell { text: "", quoted: false } };
        let start = position.checked_sub(1).map_or(0, |previous| self.ends[previous].0);
        Cell { text: &self.text[start..end], quoted }
    }

    pub fn trimmed(&self) -> impl Iterator<Item = &str> {
        (0..self.width()).map(|position| self.cell(position).text.trim())
    }

    pub fn filled(&self) -> usize {
        self.trimmed().filter(|text| !text.is_empty()).count()
    }

    pub fn is_all_quoted(&self) -> bool {
        self.ends.iter().all(|&(_, quoted)| quoted)
    }

    pub fn is_blank(&self) -> bool {
        self.text.trim().is_empty()
    }
}

/// Why a record cannot be read.
pub(super) struct Fault {
    pub line: u64,
    /// From 0.
    pub cell: usize,
    pub problem: String,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    /// At most blanks so far.
    Start,
    Plain,
    Quoted,
    /// Either the cell's closing quote, or the first of two that stand for one.
    AtQuote,
    Closed,
}

pub(super) struct Records<R> {
    input: R,
    delimiter: u8,
    line: u64,
    after_return: bool,
}

impl<R: BufRead> Records<R> {
    pub fn new(input: R, delimiter: u8) -> Records<R> {
        Records { input, delimiter, line: 1, after_return: false }
    }

    /// False at the end of the file.
    pub fn read(&mut self, record: &mut Record) -> Result<bool, Fault> {
        let mut text = std::mem::take(&mut record.text).into_bytes();
        text.clear();
        record.ends.clear();
        record.line = self.line;
        let fault = |line, cell, problem: &str| Fault { line, cell, problem: problem.to_owned() };
        let (mut state, mut ended) = (State::Start, false);
        while !ended {
            let buffer = self
                .input
                .fill_buf()
                .map_err(|error| fault(self.line, record.ends.len(), &error.to_string()))?;
            if buffer.is_empty() && state == State::Quoted {
                return Err(fault(record.line, record.ends.len(), "this cell's quote is never closed"));
            }
            if buffer.is_empty() && state == State::Start && text.is_empty() && record.ends.is_empty() {
                return Ok(false);
            }
            let mut used = 0;
            for &byte in if buffer.is_empty() { b"\n" } else { buffer } {
                used += 1;
                if std::mem::take(&mut self.after_return) && byte == b'\n' {
                    continue;
                }
                state = match (state, byte) {
                    (State::Quoted, b'"') => State::AtQuote,
                    (State::Quoted, _) | (State::AtQuote, b'"') => {
                        self.line += u64::from(byte == b'\n');
                        text.push(byte);
                        State::Quoted
                    }
                    _ if byte == self.delimiter || byte == b'\n' || byte == b'\r' => {
                        record.ends.push((text.len(), matches!(state, State::AtQuote | State::Closed)));
                        ended = byte != self.delimiter;
                        State::Start
                    }
                    (State::Start, b'"') => {
                        text.truncate(record.ends.last().map_or(0, |&(end, _)| end));
                        State::Quoted
                    }
                    (State::AtQuote | State::Closed, b' ' | b'\t') => State::Closed,
                    (State::AtQuote | State::Closed, _) => {
                        let problem = "there is text after a closing quote; a quote within a quoted cell is written twice";
                        return Err(fault(self.line, record.ends.len(), problem));
                    }
                    (State::Start | State::Plain, _) => {
                        text.push(byte);
                        if state == State::Start && byte == b' ' { State::Start } else { State::Plain }
                    }
                };
                if ended {
                    self.line += 1;
                    self.after_return = byte == b'\r';
                    break;
                }
            }
            let used = used.min(buffer.len());
            self.input.consume(used);
            if text.len() > MAX_VALUE_BYTES || record.ends.len() > MAX_CELLS {
                let problem =
                    format!("a row may have at most {MAX_CELLS} cells and {} MB", MAX_VALUE_BYTES >> 20);
                return Err(fault(record.line, 0, &problem));
            }
        }
        record.text = String::from_utf8(text).map_err(|_| fault(record.line, 0, "the text is not UTF-8"))?;
        Ok(true)
    }
}
