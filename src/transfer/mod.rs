//! Data in and out: SQL dumps and CSV. All of it is a client of the server's socket.

pub mod csv;
pub mod decode;
pub mod dump;
mod encoding;
pub mod export;
mod load;
mod relation;
pub mod source;

use std::path::Path;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use keel_ui::client::Connection;

pub use self::encoding::Encoding;
pub use self::load::all_or_nothing;
use crate::door::Door;
use crate::failure::Result;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    Sql,
    Csv,
}

impl Format {
    pub fn of_path(path: &Path) -> Option<Format> {
        match extension(path).as_str() {
            "sql" => Some(Format::Sql),
            "csv" | "tsv" | "tab" => Some(Format::Csv),
            _ => None,
        }
    }
}

fn is_compressed(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("zst"))
}

/// The file's name without `.zst`.
fn plain_name(path: &Path) -> &Path {
    Path::new(if is_compressed(path) { path.file_stem() } else { path.file_name() }.unwrap_or_default())
}

/// In lower case, and not counting `.zst`.
fn extension(path: &Path) -> String {
    plain_name(path).extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// The limits that the operator set for applications would cut a long transfer short.
pub fn connect(door: &Door, application: &str) -> Result<Connection> {
    let mut connection = door.connect(application)?;
    connection.query("SET statement_timeout = 0; SET idle_in_transaction_session_timeout = 0")?;
    Ok(connection)
}

/// Counts bytes, and is drawn only on a terminal.
fn progress_bar(total_bytes: Option<u64>) -> ProgressBar {
    let (bar, template) = match total_bytes {
        Some(total) => (ProgressBar::new(total), "{msg} {wide_bar} {bytes} of {total_bytes}, {eta} left"),
        None => (ProgressBar::no_length(), "{msg} {bytes}, {bytes_per_sec}"),
    };
    bar.with_style(ProgressStyle::with_template(template).expect("the template is valid"))
        .with_finish(ProgressFinish::AndClear)
}

/// "1 row", "2 rows".
pub fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// The start of a long text, on one line, for a message.
fn excerpt(text: &str) -> String {
    const SHOWN_CHARACTERS: usize = 70;
    let line = text.lines().next().unwrap_or_default();
    let shown: String = line.chars().take(SHOWN_CHARACTERS).collect();
    if shown.len() < text.len() { shown + "..." } else { shown }
}
