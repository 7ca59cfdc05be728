//! Takes a backup of an open database.
//!
//! The manifest goes last, after the pages and after the log that makes them consistent has been read back
//! from the repository. So whatever has a manifest restores, and whatever has none is swept by the next job.

use std::time::Duration;

use keel_storage::io::if_found;
use keel_storage::{Backup, Error, Lsn, PAGE_BYTES, PageId, Result};

use crate::SETTINGS_FILE;
use crate::archive::Archiver;
use crate::repository::{
    BACKUPS, BackupKind, Inventory, MANIFEST, Manifest, PART_PAGES, Part, Repository, UNFINISHED, backup_id,
    in_backup,
};
use crate::work::{Meter, Progress, in_parallel, workers};

/// The longest that the rate limit sleeps without looking for a cancel.
const LONGEST_PAUSE: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, Debug, Default)]
pub struct BackupOptions {
    pub kind: BackupKind,
    /// Only recorded: the caller has made sure that nothing else uses the database.
    pub cold: bool,
    /// Queue behind a running job rather than fail.
    pub wait: bool,
    /// The most bytes of pages to read in a second, or 0 for no limit.
    pub bytes_per_second: u64,
}

pub struct BackupOutcome {
    pub manifest: Manifest,
    /// Why it is a full backup, if another kind was asked for.
    pub notice: Option<String>,
}

pub fn back_up(archiver: &Archiver, options: BackupOptions, progress: Progress) -> Result<BackupOutcome> {
    let (repository, database) = (archiver.repository()?, &archiver.database);
    let lock = repository.lock(options.wait, progress)?;
    let started_at = repository.io.now_micros();
    let source = database.begin_backup()?;
    archiver.begin(&repository, source.log_start())?;
    let inventory = repository.inventory()?;
    inventory.sweep()?;
    let (parent, notice) = match choose_parent(&inventory, database.timeline(), options.kind) {
        Ok(parent) => (parent, None),
        Err(why @ (Error::Damaged { .. } | Error::Refused { .. })) => {
            (None, Some(format!("took a full backup, as {why}")))
        }
        Err(error) => return Err(error),
    };
    let settings_path = archiver.setup().home.join(SETTINGS_FILE);
    let settings = if_found(repository.io.read_file(&settings_path));
    let settings = settings.map_err(|error| Error::io("read", &settings_path, &error))?.unwrap_or_default();
    let mut manifest = Manifest {
        id: backup_id(inventory.next_sequence()?, started_at),
        kind: parent.map_or(BackupKind::Full, |_| options.kind),
        parent: parent.map(|parent| parent.id.clone()),
        timeline: database.timeline(),
        cold: options.cold,
        started_at,
        begin: source.begin_lsn(),
        log_start: source.log_start(),
        home: archiver.setup().home.to_string_lossy().into_owned(),
        settings: encoding_rs::UTF_8.decode(&settings).0.into_owned(),
        restart_state: source.restart_state(),
        ..Manifest::default()
    };
    let mut write = || {
        repository.mark_unfinished(&manifest.id)?;
        // The parent's pages were read over time, so only changes before its beginning are surely in them.
        let changed = source.changed_since(parent.map_or(Lsn::ZERO, |parent| parent.begin))?;
        manifest.parts =
            copy_pages(&repository, &source, &manifest.id, &changed, options.bytes_per_second, progress)?;
        manifest.end = source.finish()?;
        manifest.finished_at = repository.io.now_micros();
        archiver.archive(&|_, _| progress(changed.len() as u64, changed.len() as u64))?;
        archiver.secure(&repository, manifest.log_start, manifest.end)?;
        // A directory's lock does not reach another machine, whose job may have swept these.
        repository.check_parts(&manifest)?;
        lock.confirm()?;
        if !repository.create_document(&in_backup(&manifest.id, MANIFEST), &manifest)? {
            return Err(Error::Busy(format!("another job has just made the backup {}", manifest.id)));
        }
        repository.store.remove(&[in_backup(&manifest.id, UNFINISHED)])?;
        archiver.note_backup(manifest.finished_at)
    };
    if let Err(error) = write() {
        // Give the room back now. What cannot be removed, the next job sweeps; the first error is the one to report.
        match lock.confirm() {
            Ok(()) => repository.remove_backup(&manifest.id).ok(),
            Err(_) => repository.mark_unfinished(&manifest.id).ok(),
        };
        return Err(error);
    }
    Ok(BackupOutcome { manifest, notice })
}

/// An error says why there is no backup to build on.
fn choose_parent(inventory: &Inventory, timeline: u32, kind: BackupKind) -> Result<Option<&Manifest>> {
    if kind == BackupKind::Full {
        return Ok(None);
    }
    let mut candidates = inventory.backups_in(&inventory.lineage(timeline)?).into_iter();
    let parent =
        candidates.rfind(|backup| kind == BackupKind::Incremental || backup.kind == BackupKind::Full);
    let parent = parent.ok_or_else(|| Error::refused("there is no earlier one to build on", ""))?;
    inventory.whole_chain(parent)?;
    inventory.repository.store.settle(&format!("{BACKUPS}/{}", parent.id))?;
    Ok(Some(parent))
}

fn copy_pages(
    repository: &Repository,
    source: &Backup,
    id: &str,
    pages: &[PageId],
    bytes_per_second: u64,
    progress: Progress,
) -> Result<Vec<Part>> {
    let meter = Meter::new(progress, pages.len() as u64);
    let throttle = |pages: usize| {
        let micros = (pages * PAGE_BYTES) as u64 * 1_000_000;
        let mut owed = Duration::from_micros(micros.checked_div(bytes_per_second).unwrap_or(0));
        while !owed.is_zero() {
            repository.io.sleep(owed.min(LONGEST_PAUSE));
            owed = owed.saturating_sub(LONGEST_PAUSE);
            meter.advance(0)?;
        }
        meter.advance(pages as u64)
    };
    let workers = if bytes_per_second == 0 { workers() } else { 1 };
    in_parallel(&*repository.io, workers, &pages.chunks(PART_PAGES).collect::<Vec<_>>(), |ids| {
        repository.write_part(id, ids, |ids, pages| {
            source.read_pages(ids, pages).and_then(|()| throttle(ids.len()))
        })
    })
}
