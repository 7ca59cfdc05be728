//! Reads every byte of a repository as a restore would, and checks that its chains and log are unbroken.

use keel_storage::{Error, Lsn, Result};
use serde::Serialize;
use serde::de::IgnoredAny;

use crate::repository::{
    ARCHIVE, DESCRIPTOR, DRILLS, Inventory, Lineage, MANIFEST, Manifest, Part, Repository, in_backup,
    log_name, parse_log_name, spare, timeline_name,
};
use crate::work::{Meter, Progress, in_parallel, workers};

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Problem {
    /// Relative to the repository.
    pub file: String,
    pub message: String,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Verification {
    pub backups: usize,
    pub files: usize,
    pub bytes: u64,
    /// The backups that can be restored, at least to their own ends.
    pub restorable: Vec<String>,
    pub problems: Vec<Problem>,
    /// Worth knowing, and no threat to any restore that the repository offers.
    pub notes: Vec<String>,
}

impl Verification {
    /// The error that a job should end with.
    pub fn outcome(&self, address: &str) -> Result<()> {
        if self.problems.is_empty() {
            return Ok(());
        }
        let mut lines = vec![format!("the repository {address} is damaged")];
        lines.extend(self.problems.iter().map(|problem| format!("  {}", problem.message.replace('\n', " "))));
        lines.push(match self.restorable.as_slice() {
            [] => "No backup in it can be restored.".to_owned(),
            ids => format!("These backups still restore, at least to their own ends: {}.", ids.join(", ")),
        });
        let hint = "take a full backup now; keel backup copy from a second repository replaces damaged files";
        Err(Error::damaged(lines.join("\n"), hint))
    }

    /// Keeps damage as a finding. Any other failure, such as an outage, fails the job.
    fn record<T>(&mut self, file: &str, outcome: Result<T>) -> Result<Option<T>> {
        match outcome {
            Err(Error::Damaged { message, .. }) => {
                if !self.has_problem(file) {
                    self.problems.push(Problem { file: file.to_owned(), message });
                }
                Ok(None)
            }
            other => other.map(Some),
        }
    }

    fn has_problem(&self, file: &str) -> bool {
        self.problems.iter().any(|problem| problem.file == file)
    }
}

/// Takes no lock and writes nothing. Damage is in the result, not an error.
pub fn verify(repository: &Repository, progress: Progress) -> Result<Verification> {
    let mut inventory = repository.inventory()?;
    loop {
        if inventory.backups.is_empty() && inventory.unreadable.is_empty() {
            return Err(inventory.no_backups());
        }
        let report = verify_inventory(&inventory, progress)?;
        if report.problems.is_empty() {
            return Ok(report);
        }
        // What an expiry removed meanwhile is not damage.
        let later = repository.inventory()?;
        let starts = |inventory: &Inventory| inventory.log.first().map(|file| (file.timeline, file.start));
        if inventory.backups.iter().all(|backup| later.resolve_id(&backup.id).is_ok())
            && starts(&later) == starts(&inventory)
        {
            return Ok(report);
        }
        inventory = later;
    }
}

fn verify_inventory(inventory: &Inventory, progress: Progress) -> Result<Verification> {
    let repository = &inventory.repository;
    let parts: Vec<(&str, &Part)> = inventory
        .backups
        .iter()
        .flat_map(|backup| backup.parts.iter().map(|part| (backup.id.as_str(), part)))
        .collect();
    let mut report = Verification {
        backups: inventory.backups.len() + inventory.unreadable.len(),
        files: inventory.backups.len() + parts.len() + inventory.log.len(),
        bytes: inventory.archive_bytes() + inventory.backups.iter().map(Manifest::stored_bytes).sum::<u64>(),
        ..Verification::default()
    };
    let meter = Meter::new(progress, report.bytes);
    verify_documents(inventory, &mut report)?;

    let outcomes = in_parallel(&*repository.io, workers(), &parts, |(id, part)| {
        let outcome = repository.read_part(id, part, |_| Ok(()));
        meter.advance(part.bytes.into()).and(unless_outage(outcome))
    })?;
    for ((id, part), outcome) in parts.iter().zip(outcomes) {
        report.record(&Part::name(id, part.first), outcome)?;
    }
    let outcomes = in_parallel(&*repository.io, workers(), &inventory.log, |file| {
        let outcome = repository.verify_log_file(file.timeline, file.start);
        meter.advance(file.bytes).and(unless_outage(outcome))
    })?;
    let mut previous_end = (0, Lsn::ZERO);
    for (file, outcome) in inventory.log.iter().zip(outcomes) {
        let name = log_name(file.timeline, file.start);
        if (file.timeline, file.start) < previous_end {
            let message = format!("{}/{name} overlaps the file before it", repository.address());
            report.problems.push(Problem { file: name.clone(), message });
        }
        previous_end =
            (file.timeline, report.record(&name, outcome)?.map_or(file.start, |summary| summary.end));
    }

    for lineage in inventory.lineages()? {
        verify_lineage(inventory, &lineage, &mut report)?;
    }
    for backup in &inventory.backups {
        if is_restorable(inventory, backup, &mut report)? {
            report.restorable.push(backup.id.clone());
        }
    }
    Ok(report)
}

fn unless_outage<T>(outcome: Result<T>) -> Result<Result<T>> {
    match outcome {
        Err(error) if !matches!(error, Error::Damaged { .. }) => Err(error),
        found => Ok(found),
    }
}

fn verify_documents(inventory: &Inventory, report: &mut Verification) -> Result<()> {
    let repository = &inventory.repository;
    let paired = inventory.timelines.iter().map(|timeline| timeline_name(timeline.number));
    let mut names: Vec<String> =
        paired.chain([DESCRIPTOR.to_owned()]).flat_map(|name| [spare(&name), name]).collect();
    names.extend(repository.store.list(DRILLS)?.iter().map(|entry| format!("{DRILLS}/{}", entry.name)));
    for name in names {
        let found = report.record(&name, repository.read_document::<IgnoredAny>(&name))?;
        // A spare is written second, so a crash can leave it out.
        if matches!(found, Some(None)) && !name.ends_with(&spare("")) && !name.starts_with(DRILLS) {
            report.record::<()>(&name, Err(repository.missing(&name)))?;
        }
        report.files += 1;
    }
    for bad in &inventory.unreadable {
        report.record::<()>(&in_backup(&bad.id, MANIFEST), Err(bad.error.clone()))?;
    }
    let unfinished = inventory.unfinished.iter();
    report.notes.extend(
        unfinished.map(|id| format!("{id} is not a backup: its job is still running, or was cut off")),
    );
    let strays =
        repository.store.list(ARCHIVE)?.into_iter().filter(|entry| parse_log_name(&entry.name).is_none());
    report.notes.extend(strays.map(|entry| format!("{ARCHIVE}/{} is not a log file", entry.name)));
    Ok(())
}

/// The log must be whole from the oldest backup to the end.
fn verify_lineage(inventory: &Inventory, lineage: &Lineage, report: &mut Verification) -> Result<()> {
    let Some(start) = inventory.backups_in(lineage).iter().map(|backup| backup.log_start).min() else {
        if inventory.current_timeline() == Some(lineage.timeline) && inventory.unreadable.is_empty() {
            let message = format!("no backup leads to the current timeline, {}", lineage.timeline);
            report.problems.push(Problem { file: timeline_name(lineage.timeline), message });
        }
        return Ok(());
    };
    for gap in lineage.breaks(start, lineage.end)? {
        let note = gap.error.to_string().replace('\n', " ");
        if !gap.recorded {
            report.record::<()>(&log_name(lineage.span_at(gap.from).0, gap.from), Err(gap.error))?;
        } else if !report.notes.contains(&note) {
            report.notes.push(note);
        }
    }
    Ok(())
}

fn is_restorable(inventory: &Inventory, backup: &Manifest, report: &mut Verification) -> Result<bool> {
    let manifest = in_backup(&backup.id, MANIFEST);
    let blame = |error: Error| match error {
        Error::Damaged { message, hint } | Error::Refused { message, hint } => {
            Error::damaged(format!("the backup {} cannot be restored: {message}", backup.id), hint)
        }
        other => other,
    };
    let Some(chain) = report.record(&manifest, inventory.chain(backup).map_err(blame))? else {
        return Ok(false);
    };
    let Some(lineage) = report.record(&manifest, inventory.lineage(backup.timeline).map_err(blame))? else {
        return Ok(false);
    };
    if let Some(gap) = lineage.breaks(backup.log_start, backup.end)?.into_iter().next() {
        return report.record(&manifest, Err(blame(gap.error))).map(|found: Option<()>| found.is_some());
    }
    let parts = chain.iter().flat_map(|link| link.parts.iter().map(|part| Part::name(&link.id, part.first)));
    let log =
        lineage.between(backup.log_start, backup.end).iter().map(|file| log_name(file.timeline, file.start));
    Ok(report.problems.is_empty() || !parts.chain(log).any(|name| report.has_problem(&name)))
}

/// Reads all that a restore from `backup` to the lineage's end would.
pub(crate) fn prove(
    inventory: &Inventory,
    lineage: &Lineage,
    backup: &Manifest,
    progress: Progress,
) -> Result<()> {
    let repository = &inventory.repository;
    let chain = inventory.chain(backup)?;
    if let Some(gap) = lineage.breaks(backup.log_start, lineage.end)?.into_iter().next() {
        return Err(gap.error);
    }
    let files = lineage.between(backup.log_start, lineage.end);
    let meter =
        Meter::new(progress, (files.len() + chain.iter().map(|link| link.parts.len()).sum::<usize>()) as u64);
    for link in chain {
        in_parallel(&*repository.io, workers(), &link.parts, |part| {
            repository.read_part(&link.id, part, |_| Ok(())).and_then(|()| meter.advance(1))
        })?;
    }
    in_parallel(&*repository.io, workers(), files, |file| {
        repository.verify_log_file(file.timeline, file.start).and_then(|_| meter.advance(1))
    })
    .map(drop)
}
