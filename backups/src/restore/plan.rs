//! Chooses the timeline, the backups and the log for a restore, and checks that they are there.

use std::path::PathBuf;

use keel_storage::{Error, Lsn, Result};

use super::surviving_log;
use super::target::{Target, last_time};
use crate::repository::{Inventory, Lineage, Manifest, WindowKind, sequence_of};
use crate::time;

#[derive(Clone, Debug, Default)]
pub struct Request {
    pub target: Target,
    pub backup: Option<String>,
    pub timeline: Option<u32>,
    /// A disk of the lost database.
    pub log_from: Option<PathBuf>,
}

pub struct Plan {
    /// The backup to start from, then those that it builds on.
    pub chain: Vec<Manifest>,
    /// Where replay stops.
    pub stop: Lsn,
    /// The database will be as it was at this time.
    pub time: i64,
    pub notices: Vec<String>,
    /// Where the archive ends. Log past it comes from a disk.
    pub(crate) archive_end: Lsn,
    /// The highest that had been claimed when the plan was made.
    pub(crate) newest_timeline: u32,
    pub(crate) lineage: Lineage,
}

impl Plan {
    pub fn timeline(&self) -> u32 {
        self.lineage.timeline
    }

    pub fn backup(&self) -> &Manifest {
        &self.chain[0]
    }

    /// Where the archive of the plan's timeline ends now, if it has grown since the plan was made.
    pub fn overtaken_until(&self) -> Result<Option<Lsn>> {
        let end = self.lineage.repository.log_inventory()?.lineage(self.timeline())?.end;
        Ok(Some(end).filter(|end| *end > self.archive_end.max(self.stop)))
    }
}

impl Inventory {
    /// Writes nothing. A target that cannot be reached exactly is an error.
    pub fn plan(&self, request: &Request) -> Result<Plan> {
        let named = request.backup.as_ref().map(|id| self.backup(self.resolve_id(id)?)).transpose()?;
        if self.backups.is_empty() {
            return Err(self.no_backups());
        }
        for mut lineage in self.candidates(request, named)? {
            let (archive_end, mut notices) = (lineage.end, Vec::new());
            if let Some(disk) = &request.log_from {
                let bytes = surviving_log::extend(&mut lineage, disk)?;
                notices.push(format!("{} holds {bytes} bytes of log that the archive lacks", disk.display()));
            }
            let Some(stop) = request.target.find(&lineage)? else { continue };
            let backup = self.choose_backup(&lineage, &request.target, stop, named)?;
            let stop = if request.target == Target::EndOfBackup { backup.end } else { stop };
            let chain = self.whole_chain(backup)?.into_iter().cloned().collect();
            if let Some(gap) = lineage.breaks(backup.log_start, stop)?.into_iter().next() {
                return Err(gap.error);
            }
            if matches!(request.target, Target::Point(_))
                && let Some(gap) = lineage.breaks(stop, lineage.end)?.first()
            {
                let from = gap.from;
                notices.push(format!(
                    "the log at {from} cannot be read, and may hold a later point of this name"
                ));
            }
            for bad in self.unreadable.iter().filter(|bad| sequence_of(&bad.id) > Some(backup.sequence())) {
                // The newest backup's end is not a point that an older one can stand in for.
                if request.target == Target::EndOfBackup && named.is_none() {
                    return Err(bad.error.clone());
                }
                notices.push(format!("passed over the backup {}, as {}", bad.id, bad.error));
            }
            if let Some(current) = self.current_timeline().filter(|current| *current > lineage.timeline) {
                notices.push(format!("following timeline {}; the newest is {current}", lineage.timeline));
            }
            let time = match request.target {
                Target::Time(micros) => micros,
                Target::EndOfBackup => backup.finished_at,
                Target::EndOfArchive if let Some(micros) = lineage.complete_at => {
                    micros.max(backup.finished_at)
                }
                _ => last_time(&lineage, backup.end, stop)?.unwrap_or(backup.finished_at),
            };
            let newest_timeline = self.timelines.last().map_or(lineage.timeline, |newest| newest.number);
            return Ok(Plan { chain, stop, time, notices, archive_end, newest_timeline, lineage });
        }
        let address = self.repository.address();
        Err(Error::refused(
            format!("{} is not in the archive", request.target),
            format!(
                "keel log {address} shows what is; if the database still runs, keel backup archive DB adds the latest"
            ),
        ))
    }

    /// The lineages in which to look for the target, the likeliest first.
    fn candidates(&self, request: &Request, named: Option<&Manifest>) -> Result<Vec<Lineage>> {
        let newest = request.timeline.or(self.current_timeline()).unwrap_or_default();
        let mut lineages = Vec::new();
        for timeline in self.timelines.iter().rev().filter(|timeline| timeline.number <= newest) {
            let wanted = match (request.timeline, &request.target) {
                (Some(number), _) => timeline.number == number,
                // A time means the database as it was then, even if a later restore abandoned that history.
                (None, Target::Time(micros)) => timeline.created_at <= *micros || timeline.parent.is_none(),
                (None, _) => true,
            };
            let is_used =
                timeline.number == newest || self.heads.iter().any(|head| head.timeline == timeline.number);
            if wanted && is_used {
                lineages.push(self.lineage(timeline.number)?);
            }
        }
        lineages.retain(|lineage| named.is_none_or(|backup| lineage.includes(backup.timeline, backup.end)));
        // A disk continues only one history.
        if request.log_from.is_some() {
            lineages.truncate(1);
        }
        if lineages.is_empty() {
            let message = match named {
                Some(backup) => {
                    format!("the backup {} is not in the history that leads to the target", backup.id)
                }
                None => format!("there is no timeline {newest}"),
            };
            return Err(Error::refused(message, format!("keel backup list {}", self.repository.address())));
        }
        Ok(lineages)
    }

    /// The newest backup that ends at or before the target.
    fn choose_backup<'a>(
        &'a self,
        lineage: &Lineage,
        target: &Target,
        stop: Lsn,
        named: Option<&'a Manifest>,
    ) -> Result<&'a Manifest> {
        let is_early_enough = |backup: &&Manifest| match target {
            Target::Time(micros) => backup.end <= stop && backup.finished_at <= *micros,
            _ => backup.end <= stop,
        };
        let backups = named.map_or_else(|| self.backups_in(lineage), |backup| vec![backup]);
        if let Some(backup) = backups.iter().copied().rfind(is_early_enough) {
            return Ok(backup);
        }
        if let (None, Some(bad)) = (named, self.unreadable.first()) {
            return Err(bad.error.clone());
        }
        let Some(first) = backups.first() else {
            let usable = self.windows()?.into_iter().rfind(|window| window.kind == WindowKind::Window);
            let hint =
                usable.map(|window| format!("--timeline {} has one", window.timeline)).unwrap_or_default();
            let message = format!("no backup leads to timeline {}", lineage.timeline);
            return Err(match self.current_timeline() == Some(lineage.timeline) {
                true => Error::damaged(message, hint),
                false => Error::refused(format!("{target} is out of reach: {message} any more"), hint),
            });
        };
        Err(Error::refused(
            format!(
                "{target} is before the end of the {} {}\nThe earliest point that it reaches is {}, position {}.",
                if named.is_some() { "backup" } else { "oldest backup," },
                first.id,
                time::utc(first.finished_at),
                first.end
            ),
            format!("--backup {} --to-end-of-backup restores that point", first.id),
        ))
    }
}
