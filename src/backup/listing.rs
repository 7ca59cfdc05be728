//! How backups are shown: as rows of a view, as JSON and as sentences.

use keel_backups::{BackupOutcome, Manifest, Verification, time};
use serde::Serialize;

use crate::failure::{Failure, Result};
use crate::output::size;
use crate::row;
use crate::server::Row;

/// The order of `row`.
pub const COLUMNS: &str =
    "id type parent timeline:n started_at:t finished_at:t start_lsn end_lsn pages:n stored_bytes:n";

pub fn row(backup: &Manifest) -> Row {
    row![
        &backup.id,
        backup.kind.to_string(),
        backup.parent.clone(),
        backup.timeline,
        backup.started_at,
        backup.finished_at,
        backup.begin,
        backup.end,
        backup.pages(),
        backup.stored_bytes(),
    ]
}

/// A backup in JSON, with the keys of `COLUMNS`.
#[derive(Serialize)]
pub struct Listed {
    id: String,
    #[serde(rename = "type")]
    kind: String,
    parent: Option<String>,
    timeline: u64,
    started_at: String,
    finished_at: String,
    start_lsn: String,
    end_lsn: String,
    pages: u64,
    stored_bytes: u64,
}

impl Listed {
    pub fn of(backup: &Manifest) -> Listed {
        Listed {
            id: backup.id.clone(),
            kind: backup.kind.to_string(),
            parent: backup.parent.clone(),
            timeline: backup.timeline.into(),
            started_at: time::rfc3339(backup.started_at),
            finished_at: time::rfc3339(backup.finished_at),
            start_lsn: backup.begin.to_string(),
            end_lsn: backup.end.to_string(),
            pages: backup.pages(),
            stored_bytes: backup.stored_bytes(),
        }
    }

    /// Reads the answer to `BACKUP`.
    pub fn from_row(row: keel_ui::client::Row) -> Result<Listed> {
        let text = |name| row.text(name).to_owned();
        let number = |name| text(name).parse().map_err(Failure::failed);
        let moment = |name| time::parse(&text(name)).map(time::rfc3339).map_err(Failure::failed);
        Ok(Listed {
            id: text("id"),
            kind: text("type"),
            parent: Some(text("parent")).filter(|parent| !parent.is_empty()),
            timeline: number("timeline")?,
            started_at: moment("started_at")?,
            finished_at: moment("finished_at")?,
            start_lsn: text("start_lsn"),
            end_lsn: text("end_lsn"),
            pages: number("pages")?,
            stored_bytes: number("stored_bytes")?,
        })
    }
}

pub fn made(outcome: &BackupOutcome) -> String {
    let backup = &outcome.manifest;
    let parent = backup.parent.as_ref().map(|parent| format!(", on top of {parent}")).unwrap_or_default();
    let notice = outcome.notice.as_ref().map(|notice| format!("\nnote: {notice}")).unwrap_or_default();
    let stored = size(backup.stored_bytes());
    format!(
        "Made the {} backup {}: {} pages in {stored}{parent}.{notice}",
        backup.kind,
        backup.id,
        backup.pages()
    )
}

pub fn verified(report: &Verification) -> String {
    let notes: String = report.notes.iter().map(|note| format!("\nnote: {note}")).collect();
    let backups = counted(report.backups, "backup");
    format!("All is sound: {backups} and the log, {} in {} files.{notes}", size(report.bytes), report.files)
}

pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
