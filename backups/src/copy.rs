//! Brings a second repository up to date with the first.
//!
//! It only adds, so a loss or a mistaken expiry in the first never spreads. Each object is checked before it
//! is written, in the order that jobs write them, so the second is a sound repository at every step.

use keel_storage::{Error, Lsn, Result};
use serde::Serialize;

use crate::repository::{
    ARCHIVE, BACKUPS, Gap, HEADS, Head, Inventory, Location, MANIFEST, Manifest, Part, Repository, Timeline,
    UNFINISHED, in_backup, log_name, timeline_name,
};
use crate::verify::{Verification, verify};
use crate::work::{Meter, Progress, in_parallel, workers};

#[derive(Clone, Debug, Default, Serialize)]
pub struct Copied {
    pub backups_copied: usize,
    pub log_files_copied: usize,
    pub bytes_copied: u64,
    /// Damaged files of the second repository that were replaced.
    pub repaired: Vec<String>,
    /// Of the second repository, afterwards.
    pub verification: Verification,
}

pub fn copy(source: &Repository, to: &Location, wait: bool, progress: Progress) -> Result<Copied> {
    let from = source.inventory()?;
    if from.backups.is_empty() {
        return Err(from.no_backups());
    }
    let target = to.adopt(|| Ok((*source.descriptor).clone()))?;
    if target.descriptor != source.descriptor {
        let message =
            format!("{} is not a copy of {}\nNothing was written.", target.address(), source.address());
        return Err(Error::refused(message, "copy to a new or empty place"));
    }
    let lock = target.lock(wait, progress)?;
    let mut job = Job { from, target, progress, copied: Copied::default(), damage: Vec::new() };
    job.damage.extend(job.from.unreadable.iter().map(|bad| bad.error.to_string()));
    job.add_missing(&[])?;
    lock.confirm()?;
    let mut verification = verify(&job.target, progress);
    let broken = verification.iter().flat_map(|report| &report.problems).map(|problem| problem.file.clone());
    let broken: Vec<String> = broken.collect();
    if !broken.is_empty() {
        job.add_missing(&broken)?;
        verification = verify(&job.target, progress);
    }
    if job.damage.is_empty()
        || verification.as_ref().is_ok_and(|report| report.problems.is_empty() && job.is_complete(report))
    {
        job.copied.verification = verification?;
        job.copied.verification.outcome(job.target.address())?;
        job.copied.repaired = broken;
        return Ok(job.copied);
    }
    job.damage.sort();
    job.damage.dedup();
    Err(Error::damaged(
        format!(
            "the copy is incomplete, as the original is damaged\n  {}\nAll else was copied.",
            job.damage.join("\n  ")
        ),
        "take a full backup, then copy again",
    ))
}

struct Job<'a> {
    from: Inventory,
    target: Repository,
    progress: Progress<'a>,
    copied: Copied,
    /// What could not be read from the original.
    damage: Vec<String>,
}

impl Job<'_> {
    /// Copies what the target lacks, and the files named in `broken` again.
    fn add_missing(&mut self, broken: &[String]) -> Result<()> {
        let newest = self.target.timeline_numbers()?.last().copied().unwrap_or(0);
        let present = match self.inventory_up_to(newest) {
            // It has log of a timeline whose record it has lost.
            Err(Error::Damaged { .. }) => self.inventory_up_to(u32::MAX),
            present => present,
        }?;
        // More log for a timeline that the target has left would never be reached by a restore.
        for own in present.timelines.iter().filter(|timeline| !self.from.timelines.contains(timeline)) {
            if let Some(parent) = own.parent.filter(|parent| self.from.current_timeline() == Some(*parent))
                && self.from.lineage(parent)?.end > present.lineage(parent)?.end.max(own.from)
            {
                return Err(self.diverged(&timeline_name(own.number)));
            }
        }
        // A child copied onto a namesake of its parent would restore to a mixture of the two.
        let differs = |ours: &&Manifest| {
            present
                .backup(&ours.id)
                .is_ok_and(|theirs| (theirs.timeline, theirs.begin) != (ours.timeline, ours.begin))
        };
        if let Some(backup) = self.from.backups.iter().find(differs) {
            return Err(self.diverged(&in_backup(&backup.id, MANIFEST)));
        }
        present.sweep()?;
        [ARCHIVE, HEADS].iter().try_for_each(|folder| self.target.store.sweep(folder))?;
        self.add_log(&present, broken)?;
        for backup in self.from.backups.clone() {
            let folder = format!("{BACKUPS}/{}/", backup.id);
            if present.backup(&backup.id).is_err() || broken.iter().any(|name| name.starts_with(&folder)) {
                self.add_backup(&backup, broken)?;
            }
        }
        Ok(())
    }

    /// What the target holds, after its records of the timelines up to `newest` are made whole.
    fn inventory_up_to(&self, newest: u32) -> Result<Inventory> {
        let mut timelines = self.from.timelines.iter().filter(|timeline| timeline.number <= newest);
        timelines.try_for_each(|timeline| self.add_timeline(timeline))?;
        self.target.inventory()
    }

    fn add_timeline(&self, timeline: &Timeline) -> Result<()> {
        let name = timeline_name(timeline.number);
        if matches!(self.target.read_timeline(timeline.number), Ok(theirs) if theirs != *timeline) {
            return Err(self.diverged(&name));
        }
        self.target.complete_pair(&name, timeline)
    }

    /// Both must tell the same story where their logs meet.
    fn compare_log(&self, present: &Inventory, number: u32) -> Result<()> {
        let theirs = present.log.iter().rfind(|file| file.timeline == number).map(|file| file.start);
        let ours = self.from.log.iter().rfind(|file| file.timeline == number && Some(file.start) <= theirs);
        if let Some(file) = ours
            && let Ok(one) = self.from.repository.log_summary(number, file.start)
            && self.target.log_summary(number, file.start).is_ok_and(|other| one != other)
        {
            return Err(self.diverged(&log_name(number, file.start)));
        }
        Ok(())
    }

    /// A timeline's record goes only after its parent's log, whose length it vouches for.
    fn add_log(&mut self, present: &Inventory, broken: &[String]) -> Result<()> {
        let (source, target) = (&self.from.repository, &self.target);
        self.from.timelines.iter().try_for_each(|timeline| self.compare_log(present, timeline.number))?;
        let mut files = self.from.log.clone();
        files.retain(|file| {
            let found = present
                .log
                .binary_search_by_key(&(file.timeline, file.start), |file| (file.timeline, file.start));
            found.is_err() || broken.contains(&log_name(file.timeline, file.start))
        });
        let meter = Meter::new(self.progress, files.len() as u64);
        for timeline in &self.from.timelines {
            let number = timeline.number;
            let end = match present.timelines.contains(timeline) {
                true => present.lineage(number)?.end,
                false => self.add_timeline(timeline).map(|()| timeline.from)?,
            };
            // Log that the original expired before it was copied is missing by the operator's choice.
            let given_up = self.from.gaps.iter().copied().filter(|gap| gap.timeline == number);
            for gap in
                given_up.chain(self.expired_log(number, end)?).filter(|gap| !present.gaps.contains(gap))
            {
                target.store.create(&gap.name(), Vec::new())?;
            }
            // One at a time, so that an interrupted copy leaves no gap.
            for file in files.iter().filter(|file| file.timeline == number) {
                let name = log_name(number, file.start);
                let check = |bytes: &[u8]| source.decode_log_file(number, file.start, bytes).map(drop);
                match transfer(source, target, &name, broken.contains(&name), check)? {
                    Ok(bytes) => {
                        self.copied.bytes_copied += bytes;
                        self.copied.log_files_copied += 1;
                    }
                    Err(damage) => self.damage.push(damage),
                }
                meter.advance(1)?;
            }
            let newest = |heads: &[Head]| heads.iter().copied().filter(|head| head.timeline == number).max();
            if let Some(head) = newest(&self.from.heads).filter(|head| Some(*head) > newest(&present.heads)) {
                target.advance_head(head, &present.heads)?;
            }
        }
        Ok(())
    }

    /// The timeline's own log, from `start` on, that the original lacks and none of its backups needs.
    fn expired_log(&self, timeline: u32, start: Lsn) -> Result<Vec<Gap>> {
        if start == Lsn::ZERO {
            return Ok(Vec::new());
        }
        let own = self.from.lineage(timeline)?;
        let children = self.from.timelines.iter().filter(|child| child.parent == Some(timeline));
        let end = children.map(|child| child.from).fold(own.end, Lsn::max);
        let breaks = own.breaks(start, end)?.into_iter().filter(|found| !found.recorded);
        let mut gaps: Vec<Gap> =
            breaks.map(|found| Gap { timeline, from: found.from, to: found.to }).collect();
        for lineage in self.from.lineages()? {
            let needed = self.from.backups_in(&lineage).iter().map(|backup| backup.log_start).min();
            let Some((from, to)) = needed.zip(lineage.leaves(timeline)).filter(|(from, to)| from < to) else {
                continue;
            };
            let outside =
                |gap: Gap| [Gap { to: gap.to.min(from), ..gap }, Gap { from: gap.from.max(to), ..gap }];
            gaps = gaps.into_iter().flat_map(outside).filter(|gap| gap.from < gap.to).collect();
        }
        Ok(gaps)
    }

    fn add_backup(&mut self, backup: &Manifest, broken: &[String]) -> Result<()> {
        let (source, target, id) = (&self.from.repository, &self.target, &backup.id);
        if let Some(parent) =
            backup.parent.as_ref().filter(|parent| !matches!(target.read_manifest(parent), Ok(Some(_))))
        {
            self.damage.push(format!("the backup {id} builds on {parent}, which could not be copied"));
            return Ok(());
        }
        let is_published = matches!(target.read_manifest(id), Ok(Some(_)));
        if !is_published {
            target.mark_unfinished(id)?;
        }
        let mut parts = backup.parts.clone();
        parts.retain(|part| !is_published || broken.contains(&Part::name(id, part.first)));
        let meter = Meter::new(self.progress, parts.len() as u64);
        let outcomes = in_parallel(&*source.io, workers(), &parts, |part| {
            let check = |bytes: &[u8]| source.decode_part(id, part, bytes, |_| Ok(()));
            meter.advance(1).and_then(|()| transfer(source, target, &Part::name(id, part.first), true, check))
        })?;
        self.copied.bytes_copied += outcomes.iter().flatten().sum::<u64>();
        let damage: Vec<String> = outcomes.into_iter().filter_map(Result::err).collect();
        if damage.is_empty() && !is_published {
            target.store.remove(&[in_backup(id, MANIFEST)])?;
            target.create_document(&in_backup(id, MANIFEST), backup)?;
            target.store.remove(&[in_backup(id, UNFINISHED)])?;
            self.copied.backups_copied += 1;
        }
        self.damage.extend(damage);
        Ok(())
    }

    /// Whether the target has, from earlier copies, every backup that the original has lost since.
    fn is_complete(&self, report: &Verification) -> bool {
        let mut ids = self
            .from
            .backups
            .iter()
            .map(|backup| &backup.id)
            .chain(self.from.unreadable.iter().map(|bad| &bad.id));
        ids.all(|id| report.restorable.contains(id))
    }

    fn diverged(&self, name: &str) -> Error {
        let (source, target) = (self.from.repository.address(), self.target.address());
        Error::refused(
            format!(
                "{source} and {target} disagree about {name}: each has been written by a database of its own"
            ),
            "copy to a new or empty place",
        )
    }
}

/// Gives the bytes copied, or what is wrong with the original.
fn transfer(
    source: &Repository,
    target: &Repository,
    name: &str,
    replace: bool,
    check: impl FnOnce(&[u8]) -> Result<()>,
) -> Result<Result<u64, String>> {
    let bytes = match source.read_required(name).and_then(|bytes| check(&bytes).map(|()| bytes)) {
        Err(Error::Damaged { message, .. }) => return Ok(Err(message)),
        read => read?,
    };
    if replace && target.store.read_start(name, 1) != Ok(None) {
        target.store.remove(&[name.to_owned()])?;
    }
    let length = bytes.len() as u64;
    target.create_new(name, bytes).map(|()| Ok(length))
}
