//! Retention: removes backups, and the log that only they needed.
//!
//! 1. Nothing is removed until a backup that stays has been read whole, with the log to the archive's end.
//! 2. Children go before their parents, and backups before log, so being cut off breaks nothing.

use std::collections::BTreeSet;

use keel_storage::{Error, Lsn, Result};
use serde::Serialize;

use crate::repository::{
    BACKUPS, BackupKind, Inventory, Lineage, Manifest, Repository, log_name, sequence_of,
};
use crate::verify::prove;
use crate::work::Progress;

const DAY_MICROS: i64 = 86_400_000_000;

#[derive(Clone, Debug)]
pub enum Retention {
    /// Keeps what either rule asks for: the newest `full` full backups and all after them, and what it takes
    /// to restore to any moment of the last `days`.
    Keep { full: Option<u32>, days: Option<u32> },
    /// Removes this one backup.
    Remove(String),
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Expiry {
    /// Ids, oldest first.
    pub removed: Vec<String>,
    pub kept: Vec<String>,
    pub log_files_removed: usize,
    pub bytes_freed: u64,
}

pub fn expire(
    repository: &Repository,
    retention: &Retention,
    dry_run: bool,
    wait: bool,
    progress: Progress,
) -> Result<Expiry> {
    let lock = (!dry_run).then(|| repository.lock(wait, progress)).transpose()?;
    let inventory = repository.inventory()?;
    // A timeline that is claimed and not yet used may belong to a live database, or to a restore that died.
    let newest = inventory.timelines.last().map(|timeline| timeline.number);
    let live: BTreeSet<u32> = inventory.current_timeline().into_iter().chain(newest).collect();
    let live = live.into_iter().map(|timeline| inventory.lineage(timeline)).collect::<Result<Vec<_>>>()?;
    let removed = match retention {
        Retention::Remove(id) => vec![alone(&inventory, id)?],
        Retention::Keep { full, days } => outdated(&inventory, &live, *full, *days)?,
    };
    let kept: Vec<&Manifest> =
        inventory.backups.iter().filter(|backup| !removed.contains(&backup.id)).collect();
    let unknown = inventory.unreadable.iter().find(|bad| !removed.contains(&bad.id));
    if let Some(bad) = unknown.filter(|_| removed.iter().any(|id| inventory.backup(id).is_ok())) {
        return Err(Error::damaged(
            format!("{}\nNothing was removed, as there is no telling what that backup needs.", bad.error),
            format!("keel backup expire {} --backup {}", repository.address(), bad.id),
        ));
    }
    let needed = needed_log(&inventory, &kept)?;
    let mut log = inventory.log.clone();
    log.retain(|file| {
        unknown.is_none() && !kept.is_empty() && !needed.contains(&(file.timeline, file.start))
    });

    let removed_backups = inventory.backups.iter().filter(|backup| removed.contains(&backup.id));
    let expiry = Expiry {
        kept: kept.iter().map(|backup| backup.id.clone()).collect(),
        log_files_removed: log.len(),
        bytes_freed: log
            .iter()
            .map(|file| file.bytes)
            .chain(removed_backups.map(Manifest::stored_bytes))
            .sum(),
        removed,
    };
    if !expiry.removed.is_empty() || !log.is_empty() {
        live.iter().try_for_each(|lineage| prove_survivor(&inventory, lineage, &kept, progress))?;
    }
    let Some(lock) = lock else { return Ok(expiry) };
    // A restore takes no lock, and its timeline may need what no other does.
    let confirm = || match repository.timeline_numbers()?.last().copied() == newest {
        true => lock.confirm(),
        false => {
            Err(Error::Busy(format!("a restore took over {} meanwhile; expire again", repository.address())))
        }
    };
    inventory.sweep()?;
    kept.iter().try_for_each(|backup| repository.store.settle(&format!("{BACKUPS}/{}", backup.id)))?;
    let is_full = match inventory.retire_numbers(&expiry.removed) {
        Err(Error::NoSpace(_)) => true,
        retired => retired.map(|()| false)?,
    };
    for id in expiry.removed.iter().rev() {
        confirm()?;
        repository.remove_backup(id)?;
    }
    if is_full {
        inventory.retire_numbers(&expiry.removed)?;
    }
    confirm()?;
    repository
        .store
        .remove(&log.iter().map(|file| log_name(file.timeline, file.start)).collect::<Vec<_>>())?;
    Ok(expiry)
}

fn alone(inventory: &Inventory, given: &str) -> Result<String> {
    let id = inventory.resolve_id(given)?;
    let mut family = vec![id];
    for backup in &inventory.backups {
        if backup.parent.as_deref().is_some_and(|parent| family.contains(&parent)) {
            family.push(&backup.id);
        }
    }
    match &family[1..] {
        [] => Ok(id.to_owned()),
        dependants => Err(Error::refused(
            format!("the backup {id} is needed by {}\nNothing was removed.", dependants.join(", ")),
            "expire those first, the newest first, or use --keep-full",
        )),
    }
}

/// Everything before the oldest backup that a rule asks for, except the parents of what stays.
fn outdated(
    inventory: &Inventory,
    live: &[Lineage],
    full: Option<u32>,
    days: Option<u32>,
) -> Result<Vec<String>> {
    let now = inventory.repository.io.now_micros();
    let cutoff = days.map(|days| now.saturating_sub(DAY_MICROS.saturating_mul(days.into())));
    let mut oldest_kept = if live.is_empty() { 0 } else { u64::MAX };
    for lineage in live {
        let backups = whole_backups(inventory, lineage)?;
        let by_count = full.map(|count| {
            let fulls = backups.iter().rev().filter(|backup| backup.kind == BackupKind::Full);
            fulls.copied().nth(count.saturating_sub(1) as usize)
        });
        let by_age = cutoff.map(|cutoff| last_before(&backups, cutoff));
        let anchors = by_count.into_iter().chain(by_age).map(|anchor| anchor.map_or(0, Manifest::sequence));
        oldest_kept = oldest_kept.min(anchors.min().unwrap_or(0));
    }
    // A time means the database as it was then, on a timeline that may have been left since.
    for pair in inventory.timelines.windows(2) {
        if let Some(cutoff) = cutoff.filter(|cutoff| *cutoff < pair[1].created_at) {
            let backups = whole_backups(inventory, &inventory.lineage(pair[0].number)?)?;
            let anchor = last_before(&backups, cutoff).or(backups.first().copied());
            oldest_kept = oldest_kept.min(anchor.map_or(u64::MAX, Manifest::sequence));
        }
    }
    let mut parents = BTreeSet::new();
    for backup in inventory.backups.iter().rev() {
        if backup.sequence() >= oldest_kept || parents.contains(&backup.id) {
            parents.extend(backup.parent.clone());
        }
    }
    let ids = inventory
        .backups
        .iter()
        .map(|backup| &backup.id)
        .chain(inventory.unreadable.iter().map(|bad| &bad.id));
    let mut ids: Vec<String> =
        ids.filter(|id| sequence_of(id) < Some(oldest_kept) && !parents.contains(*id)).cloned().collect();
    ids.sort_by_key(|id| sequence_of(id));
    Ok(ids)
}

/// The backups that lead along a lineage, and whose files are all there.
fn whole_backups<'a>(inventory: &'a Inventory, lineage: &Lineage) -> Result<Vec<&'a Manifest>> {
    let mut backups = Vec::new();
    for backup in inventory.backups_in(lineage) {
        match inventory.whole_chain(backup).and_then(|_| lineage.breaks(backup.log_start, backup.end)) {
            Ok(breaks) if breaks.is_empty() => backups.push(backup),
            Ok(_) | Err(Error::Damaged { .. }) => {}
            Err(error) => return Err(error),
        }
    }
    Ok(backups)
}

/// In sequence order, so that a clock that stepped back can only make more stay.
fn last_before<'a>(backups: &[&'a Manifest], cutoff: i64) -> Option<&'a Manifest> {
    backups.iter().copied().take_while(|backup| backup.finished_at <= cutoff).last()
}

/// In each lineage, all log from its oldest backup on.
fn needed_log(inventory: &Inventory, kept: &[&Manifest]) -> Result<BTreeSet<(u32, Lsn)>> {
    let mut needed = BTreeSet::new();
    for lineage in inventory.lineages()? {
        let backups = kept.iter().filter(|backup| lineage.includes(backup.timeline, backup.end));
        if let Some(start) = backups.map(|backup| backup.log_start).min() {
            needed.extend(lineage.between(start, Lsn::MAX).iter().map(|file| (file.timeline, file.start)));
        }
    }
    Ok(needed)
}

fn prove_survivor(
    inventory: &Inventory,
    lineage: &Lineage,
    kept: &[&Manifest],
    progress: Progress,
) -> Result<()> {
    let mut damage = None;
    for backup in kept.iter().rev().filter(|backup| lineage.includes(backup.timeline, backup.end)) {
        match prove(inventory, lineage, backup, progress) {
            Err(error @ (Error::Damaged { .. } | Error::Refused { .. })) => damage = damage.or(Some(error)),
            proved => return proved,
        }
    }
    let message = format!("that would remove the last restorable backup of timeline {}", lineage.timeline);
    let hint = "take a full backup first";
    Err(match damage {
        Some(error @ Error::Damaged { .. }) => {
            Error::damaged(format!("{message}, as {error}\nNothing was removed."), hint)
        }
        Some(gap) => Error::refused(format!("{message}, as {gap}\nNothing was removed."), hint),
        None => Error::refused(format!("{message}\nNothing was removed."), hint),
    })
}
