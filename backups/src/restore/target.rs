//! Turns a target into the log position at which replay stops. It gives that point or an error, never another.

use std::fmt;

use keel_storage::{Error, Lsn, Mark, MarkKind, Result, TxnId};

use crate::repository::{Lineage, Stretch, Summary};
use crate::time;

/// Commits take their times a moment before their places in the log, so times this close are in no order.
const CLOCK_SLACK_MICROS: i64 = 1_000_000;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Target {
    #[default]
    EndOfArchive,
    EndOfBackup,
    Time(i64),
    Position(Lsn),
    /// The latest restore point of this name.
    Point(String),
    BeforeTransaction(TxnId),
}

impl fmt::Display for Target {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Target::EndOfArchive => write!(formatter, "the end of the log"),
            Target::EndOfBackup => write!(formatter, "the end of the backup"),
            Target::Time(micros) => {
                write!(formatter, "{} ({} local)", time::utc(*micros), time::local(*micros))
            }
            Target::Position(lsn) => write!(formatter, "the position {lsn}"),
            Target::Point(name) => write!(formatter, "the restore point \"{name}\""),
            Target::BeforeTransaction(txn) => {
                write!(formatter, "the moment before transaction {txn} committed")
            }
        }
    }
}

#[derive(Clone, Copy)]
struct Moment {
    lsn: Lsn,
    time: i64,
}

impl Target {
    /// The record boundary to stop at. None if the lineage has no such restore point or commit.
    /// For the end of a backup, which the caller chooses, it is the end of the log.
    pub(super) fn find(&self, lineage: &Lineage) -> Result<Option<Lsn>> {
        match self {
            Target::EndOfArchive | Target::EndOfBackup => Ok(Some(lineage.end)),
            Target::Time(micros) => self.find_time(lineage, *micros).map(Some),
            Target::Position(lsn) => self.find_position(lineage, *lsn).map(Some),
            Target::Point(name) => {
                let kind = MarkKind::RestorePoint(name.clone());
                Ok(find_last(lineage, |summary| summary.restore_points > 0, &kind)?.map(|mark| mark.next))
            }
            Target::BeforeTransaction(txn) => {
                let may_hold = |summary: &Summary| {
                    summary.commit_txns.is_some_and(|(low, high)| (low..=high).contains(txn))
                };
                Ok(find_last(lineage, may_hold, &MarkKind::Commit(*txn))?.map(|mark| mark.lsn))
            }
        }
    }

    /// Stops before the first commit that is later than `micros`, or where the log breaks off after that time.
    fn find_time(&self, lineage: &Lineage, micros: i64) -> Result<Lsn> {
        let summaries = lineage.summaries(&lineage.stretches)?;
        let mut first_later: Option<Moment> = None;
        // The end of the log that has been seen, and the last time in it.
        let mut seen: Option<Moment> = None;
        let break_before =
            |seen: Option<Moment>, lsn| seen.filter(|seen| seen.lsn < lsn && seen.time >= micros);
        for (stretch, summary) in lineage.stretches.iter().zip(summaries) {
            // A damaged file that matters is found when the plan checks the log that it needs.
            let Ok(Summary { commit_times, last_time, end, .. }) = summary else { continue };
            first_later = first_later.or(break_before(seen, stretch.start));
            seen = last_time.or(seen.map(|seen| seen.time)).map(|time| Moment { lsn: end, time });
            let Some((earliest, latest)) = commit_times else { continue };
            let matters = if first_later.is_none() { latest > micros } else { earliest <= micros };
            if !matters {
                continue;
            }
            visit_marks(lineage, stretch, end, |mark| {
                match (&mark.kind, &first_later) {
                    (MarkKind::Commit(_), None) if mark.time > micros => {
                        first_later = Some(Moment { lsn: mark.lsn, time: mark.time })
                    }
                    (MarkKind::Commit(_), Some(first))
                        if mark.time <= micros && first.time - mark.time > CLOCK_SLACK_MICROS =>
                    {
                        return Err(self.ambiguous(first, &mark));
                    }
                    _ => {}
                }
                Ok(())
            })?;
        }
        match first_later.or(break_before(seen, lineage.end)) {
            Some(stop) => Ok(stop.lsn),
            None if lineage.complete_at >= Some(micros) => Ok(lineage.end),
            None => Err(self.past_the_end(lineage)),
        }
    }

    /// Keeps a commit whose record starts at or before `target`.
    fn find_position(&self, lineage: &Lineage, target: Lsn) -> Result<Lsn> {
        if target > lineage.end {
            return Err(self.past_the_end(lineage));
        }
        // Starting before the target shows whether it is just where the readable log ends.
        let Some(index) = lineage.stretch_at(Lsn(target.0.saturating_sub(1))) else { return Ok(target) };
        let format = lineage.repository.log_format();
        let mut position = lineage.stretches[index].start;
        let mut reader = lineage.read(position, Lsn::MAX);
        loop {
            let chunk = match reader.next_chunk() {
                Ok(Some(chunk)) => chunk,
                Ok(None) => return Ok(position),
                Err(Error::Damaged { .. } | Error::Refused { .. }) if position == target => {
                    return Ok(target);
                }
                Err(error) => return Err(error),
            };
            if chunk.next > target {
                let commits =
                    format.marks(&chunk)?.into_iter().filter(|mark| matches!(mark.kind, MarkKind::Commit(_)));
                let after_commit =
                    commits.filter(|mark| mark.lsn <= target).map(|mark| mark.next).next_back();
                return Ok(format.boundary(&chunk, target).max(after_commit.unwrap_or_default()));
            }
            position = chunk.next;
        }
    }

    fn past_the_end(&self, lineage: &Lineage) -> Error {
        let when = lineage.complete_at.map(|micros| format!("{}, ", time::utc(micros))).unwrap_or_default();
        Error::refused(
            format!(
                "{self} is past the end of the archive\nThe latest reachable point is {when}position {} on timeline {}.",
                lineage.end, lineage.timeline
            ),
            "if the database still runs, keel backup archive DB brings the archive up to now; --log-from DISK adds \
             the log of a surviving disk; with no target, the restore goes to that point",
        )
    }

    fn ambiguous(&self, later: &Moment, earlier: &Mark) -> Error {
        Error::refused(
            format!(
                "{self} came twice: the database's clock stepped back from {} to {}",
                time::utc(later.time),
                time::utc(earlier.time)
            ),
            format!(
                "for the first time use --to-lsn {}; for the second, find its position with keel log",
                Lsn(later.lsn.0 - 1)
            ),
        )
    }
}

fn visit_marks(
    lineage: &Lineage,
    stretch: &Stretch,
    end: Lsn,
    mut visit: impl FnMut(Mark) -> Result<()>,
) -> Result<()> {
    let mut reader = lineage.read(stretch.start, end);
    while let Some(chunk) = reader.next_chunk()? {
        lineage.repository.log_format().marks(&chunk)?.into_iter().try_for_each(&mut visit)?;
    }
    Ok(())
}

/// Searches backwards. If nothing is found and some log is lost, the loss is the answer.
fn find_last(
    lineage: &Lineage,
    may_hold: impl Fn(&Summary) -> bool,
    kind: &MarkKind,
) -> Result<Option<Mark>> {
    let mut hidden = None;
    for (stretch, summary) in lineage.stretches.iter().zip(lineage.summaries(&lineage.stretches)?).rev() {
        let mut found = None;
        match summary {
            Ok(summary) if may_hold(&summary) => visit_marks(lineage, stretch, summary.end, |mark| {
                found = Some(mark).filter(|mark| mark.kind == *kind).or(found.take());
                Ok(())
            })?,
            Ok(_) => {}
            Err(error) => hidden = Some(error),
        }
        if found.is_some() {
            return Ok(found);
        }
    }
    let Some(first) = lineage.stretches.first() else { return Ok(None) };
    let lost = lineage.breaks(first.start, lineage.end)?.into_iter().rfind(|gap| !gap.recorded);
    hidden.or(lost.map(|gap| gap.error)).map_or(Ok(None), Err)
}

/// The last time that the log between `from` and `to` shows.
pub(super) fn last_time(lineage: &Lineage, from: Lsn, to: Lsn) -> Result<Option<i64>> {
    let stretches = lineage.between(from, to);
    let mut time = None;
    for (stretch, summary) in stretches.iter().zip(lineage.summaries(stretches)?).rev() {
        visit_marks(lineage, stretch, summary?.end.min(to), |mark| {
            time = Some(mark.time).filter(|_| mark.lsn >= from);
            Ok(())
        })?;
        if time.is_some() {
            break;
        }
    }
    Ok(time)
}
