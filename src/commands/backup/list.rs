//! `keel backup list`.

use std::path::Path;
use std::time::Duration;

use keel_backups::{ArchiveState, Drill, Inventory, Manifest, Window, WindowKind, time};
use keel_storage::io::RealIo;
use serde_json::{Value, json};

use crate::backup::listing::Listed;
use crate::backup::location_of;
use crate::failure::{Exit, Result};
use crate::output::{Output, note, size, span};
use crate::settings::FILE_NAME;

pub fn run(repo: &str, output: Output) -> Result<Exit> {
    let (location, path) = (location_of(repo)?, Path::new(repo));
    // A database that never had a backup has no repository yet. Any other that is not there is a failure.
    let is_new = path.join(FILE_NAME).exists() && ArchiveState::load(&RealIo, path)?.is_none();
    let Some(repository) = (if is_new { location.find()? } else { Some(location.open()?) }) else {
        let empty = json!({"repository": location.address, "backups": [], "windows": [], "gaps": []});
        output
            .result(&empty, || format!("There is no backup yet. Take one with: keel backup create {repo}"))?;
        return Ok(Exit::Done);
    };
    let inventory = repository.inventory()?;
    let (windows, drill) = (
        inventory.windows()?,
        repository.last_drill().unwrap_or_else(|error| {
            note(format_args!("warning: {error}"));
            None
        }),
    );
    let of_kind =
        |kind| windows.iter().filter(|window| window.kind == kind).map(window_document).collect::<Vec<_>>();
    let document = json!({
        "repository": repository.address(),
        "encrypted": repository.is_encrypted(),
        "timeline": inventory.current_timeline(),
        "backups": inventory.backups.iter().map(Listed::of).collect::<Vec<_>>(),
        "damaged": inventory.unreadable.iter().map(|bad| &bad.id).collect::<Vec<_>>(),
        "windows": of_kind(WindowKind::Window),
        "gaps": of_kind(WindowKind::Gap),
        "archive_bytes": inventory.archive_bytes(),
        "last_drill": drill.as_ref().map(|drill| json!({
            "backup": drill.backup,
            "finished_at": time::rfc3339(drill.finished_at),
            "restore_seconds": Duration::from_micros(drill.restore_micros).as_secs_f64(),
            "check_seconds": Duration::from_micros(drill.check_micros).as_secs_f64(),
        })),
    });
    let encrypted = if repository.is_encrypted() { " (encrypted)" } else { "" };
    output.result(&document, || {
        format!("{}{encrypted}\n\n{}", repository.address(), text(&inventory, &windows, drill))
    })?;
    inventory.unreadable.iter().for_each(|bad| note(format_args!("error: {}", bad.error)));
    Ok(if inventory.unreadable.is_empty() { Exit::Done } else { Exit::Damaged })
}

fn window_document(window: &Window) -> Value {
    json!({
        "timeline": window.timeline,
        "from": time::rfc3339(window.from_at),
        "to": time::rfc3339(window.to_at),
        "from_lsn": window.from.to_string(),
        "to_lsn": window.to.to_string(),
    })
}

fn text(inventory: &Inventory, windows: &[Window], drill: Option<Drill>) -> String {
    let line = |id: &str, kind: &str, timeline: &str, finished: &str, stored: &str, parent: &str| {
        format!("{id:<26}{kind:<14}{timeline:<10}{finished:<24}{stored:>9}  {parent}").trim_end().to_owned()
    };
    let mut lines = vec![line("BACKUP", "TYPE", "TIMELINE", "FINISHED", "STORED", "PARENT")];
    lines.extend(inventory.backups.iter().map(|backup| {
        let Manifest { id, kind, timeline, parent, .. } = backup;
        let id = if parent.is_some() { format!("  {id}") } else { id.clone() };
        let number = parent.as_deref().and_then(|parent| parent.split('-').next()).unwrap_or_default();
        line(
            &id,
            &kind.to_string(),
            &timeline.to_string(),
            &time::utc_seconds(backup.finished_at),
            &size(backup.stored_bytes()),
            number,
        )
    }));
    lines.push(format!("\nArchived log: {}", size(inventory.archive_bytes())));
    lines.extend(windows.iter().map(|window| {
        let kind = if window.kind == WindowKind::Window { "Restorable" } else { "Gap" };
        format!(
            "{kind} on timeline {}: {} to {}",
            window.timeline,
            time::utc(window.from_at),
            time::utc(window.to_at)
        )
    }));
    lines.push(drill.map_or("Last drill: never".to_owned(), |drill| {
        let took = span(Duration::from_micros(drill.restore_micros));
        format!("Last drill: {}, restored in {took}", time::utc_seconds(drill.finished_at))
    }));
    lines.join("\n")
}
