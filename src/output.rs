//! What commands print: one result on standard output, as text or JSON, and messages on standard error.

use std::borrow::Cow;
use std::fmt::Display;
use std::io::{self, Write};

use serde::Serialize;

use crate::failure::{Failure, Result};

#[derive(Clone, Copy)]
pub struct Output {
    /// `--json` was given.
    pub json: bool,
}

impl Output {
    /// Prints the command's result: `document` on one line with `--json`, else what `text` returns.
    pub fn result(&self, document: &impl Serialize, text: impl FnOnce() -> String) -> Result<()> {
        if self.json {
            return print(&serde_json::to_string(document).map_err(Failure::failed)?);
        }
        print(&printable(&text()))
    }

    pub fn failure(&self, failure: &Failure) {
        note(format_args!("error: {}", failure.message));
        if let Some(hint) = &failure.hint {
            note(format_args!("hint: {hint}"));
        }
        if self.json
            && let Err(unprinted) = print(&failure.to_json())
        {
            note(unprinted);
        }
    }
}

/// Writes `text` and a line end to standard output. A reader that has gone, like `head`, is no failure.
pub fn print(text: &str) -> Result<()> {
    let text = text.strip_suffix('\n').unwrap_or(text);
    match writeln!(io::stdout().lock(), "{text}") {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Failure::failed(format!("cannot write to standard output: {error}")))
        }
        _ => Ok(()),
    }
}

/// Writes a line to standard error. Unlike `eprintln!`, it survives a closed pipe or a full disk.
pub fn note(message: impl Display) {
    let line = format!("{}\n", printable(&message.to_string()));
    // There is nowhere left to report that standard error is broken.
    let _ = io::stderr().write_all(line.as_bytes());
}

/// Escapes the control characters that would let data steer a terminal.
pub fn printable(text: &str) -> Cow<'_, str> {
    let steers = |character: char| character.is_control() && character != '\n' && character != '\t';
    if !text.contains(steers) {
        return Cow::Borrowed(text);
    }
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        if steers(character) { escaped.extend(character.escape_default()) } else { escaped.push(character) }
    }
    Cow::Owned(escaped)
}

/// A size for people: `1.5 MB`.
pub fn size(bytes: u64) -> String {
    let units = [("TB", 40), ("GB", 30), ("MB", 20), ("kB", 10)];
    match units.into_iter().find(|(_, shift)| bytes >> shift > 0) {
        Some((unit, shift)) => format!("{:.1} {unit}", bytes as f64 / (1u64 << shift) as f64),
        None => format!("{bytes} B"),
    }
}

/// A length of time for people: `3 h 20 min`.
pub fn span(time: std::time::Duration) -> String {
    match time.as_secs() {
        0 => format!("{} ms", time.as_millis()),
        1..60 => format!("{:.1} s", time.as_secs_f64()),
        seconds @ 60..3600 => format!("{} min {} s", seconds / 60, seconds % 60),
        seconds @ 3600..86_400 => format!("{} h {} min", seconds / 3600, seconds % 3600 / 60),
        seconds => format!("{} d {} h", seconds / 86_400, seconds % 86_400 / 3600),
    }
}

/// Joins the lines of a message as sentences.
pub fn one_line(message: &str) -> String {
    message.replace(".\n", ". ").replace('\n', ". ")
}

/// `text` as an SQL string literal, for the statements that commands send.
pub fn sql_literal(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}
