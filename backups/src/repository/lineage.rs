//! One history: a timeline and its ancestors, each up to where its child leaves it.
//!
//! Timelines reuse log positions, so backups and log mean something only within a lineage.

use std::path::PathBuf;

use keel_storage::{Error, Lsn, Result};

use super::inventory::Inventory;
use super::log_file::Summary;
use super::manifest::Manifest;
use super::names::{Gap, log_name, timeline_name};
use super::open::Repository;
use crate::time;
use crate::work::in_parallel;

/// Summaries are tiny, and in an object store each is a round trip.
const SUMMARY_READERS: usize = 16;

#[derive(Clone)]
pub(crate) struct Lineage {
    pub repository: Repository,
    pub timeline: u32,
    /// Each timeline and where the lineage leaves it, oldest first.
    spans: Vec<(u32, Lsn)>,
    /// In log order.
    pub stretches: Vec<Stretch>,
    /// The log is known to go at least this far. Finding less is damage, not the end.
    pub end: Lsn,
    /// Every commit up to this time lies before `end`.
    pub complete_at: Option<i64>,
    gaps: Vec<Gap>,
}

/// Log from one place. Only what lies before `until` belongs to the lineage.
#[derive(Clone)]
pub(crate) struct Stretch {
    pub timeline: u32,
    pub start: Lsn,
    pub until: Lsn,
    pub origin: Origin,
}

#[derive(Clone)]
pub(crate) enum Origin {
    Archive,
    /// Unarchived log that survives on a disk of the database.
    Disk(PathBuf, Summary),
}

/// Log that a lineage should have and has not.
pub(crate) struct Break {
    pub from: Lsn,
    pub to: Lsn,
    /// Given up by the operator, rather than lost.
    pub recorded: bool,
    pub error: Error,
}

impl Inventory {
    pub(crate) fn lineage(&self, number: u32) -> Result<Lineage> {
        let repository = &self.repository;
        let (mut spans, mut next, mut until, mut end) = (Vec::new(), Some(number), Lsn::MAX, None);
        while let Some(number) = next {
            let timeline = self.timelines.iter().find(|timeline| timeline.number == number);
            let timeline = timeline.ok_or_else(|| repository.missing(&timeline_name(number)))?;
            spans.insert(0, (number, until));
            end.get_or_insert(timeline.from);
            (next, until) = (timeline.parent, until.min(timeline.from));
        }
        let mut stretches = Vec::new();
        for &(timeline, until) in &spans {
            let files = self.log.iter().filter(|file| file.timeline == timeline && file.start < until);
            stretches.extend(files.map(|file| Stretch {
                timeline,
                start: file.start,
                until,
                origin: Origin::Archive,
            }));
        }
        let head = self.heads.iter().rfind(|head| head.timeline == number);
        let backups = self.backups.iter().filter(|backup| backup.timeline == number);
        let mut end = backups
            .map(|backup| backup.end)
            .chain(head.map(|head| head.end))
            .chain(end)
            .max()
            .unwrap_or_default();
        let mut complete_at = head.map(|head| head.complete_at);
        // The head follows its files, so a crash can leave files beyond it.
        let vouched = head.map_or(Lsn::ZERO, |head| head.end);
        if let Some(last) = stretches.last().filter(|last| last.timeline == number && last.start >= vouched) {
            match repository.log_summary(number, last.start) {
                Ok(summary) => {
                    (end, complete_at) = (end.max(summary.end), complete_at.max(summary.last_time))
                }
                Err(Error::Damaged { .. }) => end = end.max(Lsn(last.start.0 + 1)),
                Err(error) => return Err(error),
            }
        }
        let gaps =
            self.gaps.iter().filter(|gap| spans.iter().any(|span| span.0 == gap.timeline)).copied().collect();
        Ok(Lineage {
            repository: repository.clone(),
            timeline: number,
            spans,
            stretches,
            end,
            complete_at,
            gaps,
        })
    }

    pub(crate) fn lineages(&self) -> Result<Vec<Lineage>> {
        self.timelines.iter().map(|timeline| self.lineage(timeline.number)).collect()
    }

    pub(crate) fn current_lineage(&self) -> Result<Lineage> {
        self.lineage(self.current_timeline().ok_or_else(|| self.no_backups())?)
    }

    /// Whether any backup leads to the timeline.
    pub fn has_backup_for(&self, timeline: u32) -> Result<bool> {
        Ok(!self.backups_in(&self.lineage(timeline)?).is_empty())
    }

    /// The backups that are part of this history, oldest first.
    pub(crate) fn backups_in<'a>(&'a self, lineage: &Lineage) -> Vec<&'a Manifest> {
        self.backups.iter().filter(|backup| lineage.includes(backup.timeline, backup.end)).collect()
    }
}

impl Lineage {
    /// Whether the log of `timeline` up to `end` is part of this history.
    pub fn includes(&self, timeline: u32, end: Lsn) -> bool {
        self.leaves(timeline).is_some_and(|until| end <= until)
    }

    /// Where this history leaves `timeline`, if that is part of it.
    pub fn leaves(&self, timeline: u32) -> Option<Lsn> {
        self.spans.iter().find(|span| span.0 == timeline).map(|span| span.1)
    }

    /// Where the log goes on, if a gap is recorded at its end.
    pub fn given_up_until(&self) -> Option<Lsn> {
        self.gaps
            .iter()
            .filter(|gap| gap.timeline == self.timeline && gap.from == self.end)
            .map(|gap| gap.to)
            .max()
    }

    /// The timeline that wrote the record at `position`, and where the lineage leaves it.
    pub fn span_at(&self, position: Lsn) -> (u32, Lsn) {
        self.spans.iter().copied().find(|span| position < span.1).unwrap_or((self.timeline, Lsn::MAX))
    }

    /// The stretch that would hold `position`: the last to start at or before it.
    pub fn stretch_at(&self, position: Lsn) -> Option<usize> {
        self.stretches.partition_point(|stretch| stretch.start <= position).checked_sub(1)
    }

    /// The stretches that hold the log from `from` to `to`.
    pub fn between(&self, from: Lsn, to: Lsn) -> &[Stretch] {
        let first = self.stretch_at(from).unwrap_or(0);
        &self.stretches[first..self.stretches.partition_point(|stretch| stretch.start < to).max(first)]
    }

    /// One for each stretch. A damaged file's is its error; any other failure fails the whole.
    pub fn summaries(&self, stretches: &[Stretch]) -> Result<Vec<Result<Summary>>> {
        in_parallel(&*self.repository.io, SUMMARY_READERS, stretches, |stretch| {
            let summary = match &stretch.origin {
                Origin::Archive => self.repository.log_summary(stretch.timeline, stretch.start),
                Origin::Disk(_, summary) => Ok(*summary),
            };
            match summary {
                Ok(summary) => Ok(Ok(Summary { end: summary.end.min(stretch.until), ..summary })),
                Err(error @ Error::Damaged { .. }) => Ok(Err(error)),
                Err(error) => Err(error),
            }
        })
    }

    /// Where the log between `from` and `to` is not whole, going by the files' summaries.
    pub fn breaks(&self, from: Lsn, to: Lsn) -> Result<Vec<Break>> {
        let stretches = self.between(from, to);
        let (mut breaks, mut position, mut last_time) = (Vec::new(), from, None);
        for (index, summary) in self.summaries(stretches)?.into_iter().enumerate() {
            let start = stretches[index].start;
            if start > position {
                breaks.push(self.gap(position, start, last_time));
            }
            let next_start = stretches.get(index + 1).map_or(to, |next| next.start);
            match summary {
                Ok(summary) => {
                    (position, last_time) = (position.max(summary.end), summary.last_time.or(last_time))
                }
                Err(error) => {
                    breaks.push(Break { from: start.max(from), to: next_start, recorded: false, error });
                    position = next_start;
                }
            }
        }
        if position < to {
            let resumes = self.stretches.iter().find(|stretch| stretch.start >= to);
            breaks.push(self.gap(
                position,
                resumes.map_or(self.end.max(to), |stretch| stretch.start),
                last_time,
            ));
        }
        Ok(breaks)
    }

    /// Whether records of gaps cover it all. Each counts only while the lineage is on its timeline.
    fn is_recorded(&self, mut from: Lsn, to: Lsn) -> bool {
        loop {
            let (timeline, until) = self.span_at(from);
            let covers = |gap: &&Gap| gap.timeline == timeline && (gap.from..gap.to).contains(&from);
            match self.gaps.iter().find(covers).map(|gap| gap.to.min(until)) {
                Some(next) if next < to => from = next,
                reached => return reached.is_some(),
            }
        }
    }

    pub fn gap(&self, from: Lsn, to: Lsn, last_time: Option<i64>) -> Break {
        let (timeline, recorded) = (self.span_at(from).0, self.is_recorded(from, to));
        let mut message = format!("the archive has a gap from {from} to {to} (timeline {timeline}): ");
        message += &match recorded {
            true => "that log was given up".to_owned(),
            false => format!("{}/{} is missing", self.repository.address(), log_name(timeline, from)),
        };
        if let Some(last_time) = last_time {
            message += &format!("\nThe latest point before it is {}.", time::utc(last_time));
        }
        let hint =
            format!("a restore can go as far as --to-lsn {from}; a new backup protects what comes after");
        let error = if recorded { Error::refused(message, hint) } else { Error::damaged(message, hint) };
        Break { from, to, recorded, error }
    }
}
