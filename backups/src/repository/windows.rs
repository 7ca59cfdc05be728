//! The ranges of time that a repository can restore to, and the gaps between them.

use keel_storage::{Lsn, Result};
use serde::Serialize;

use super::inventory::Inventory;
use super::lineage::Lineage;
use super::timeline::Timeline;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum WindowKind {
    Window,
    Gap,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Window {
    pub kind: WindowKind,
    pub timeline: u32,
    pub from_at: i64,
    pub to_at: i64,
    pub from: Lsn,
    pub to: Lsn,
}

impl Inventory {
    /// By timeline, then in log order. It goes by names and summaries; `verify` reads everything.
    pub fn windows(&self) -> Result<Vec<Window>> {
        let mut windows = Vec::new();
        for timeline in &self.timelines {
            let lineage = self.lineage(timeline.number)?;
            let found = self.windows_of(timeline, &lineage)?;
            for (index, window) in found.iter().enumerate() {
                let (to, to_at) = match found.get(index + 1) {
                    Some(next) => (next.from, next.from_at),
                    None => (lineage.end, lineage.complete_at.unwrap_or(window.to_at)),
                };
                let gap = Window {
                    kind: WindowKind::Gap,
                    from: window.to,
                    from_at: window.to_at,
                    to,
                    to_at,
                    ..*window
                };
                windows.push(window.clone());
                windows.extend((gap.from < gap.to).then_some(gap));
            }
        }
        Ok(windows)
    }

    fn windows_of(&self, timeline: &Timeline, lineage: &Lineage) -> Result<Vec<Window>> {
        let backups = self.backups_in(lineage);
        let Some(start) = backups.iter().map(|backup| backup.log_start).min() else { return Ok(Vec::new()) };
        let breaks = lineage.breaks(start, lineage.end)?;
        let run_starts = [start].into_iter().chain(breaks.iter().map(|gap| gap.to));
        let run_ends = breaks.iter().map(|gap| gap.from).chain([lineage.end]);
        let mut windows = Vec::new();
        // What lies before the timeline's own log is its parent's to report.
        for (start, end) in run_starts.zip(run_ends).filter(|(_, end)| *end > timeline.from) {
            let mut within = backups.iter().filter(|backup| backup.log_start >= start && backup.end <= end);
            let Some(first) = within.find(|backup| self.whole_chain(backup).is_ok()) else { continue };
            let inherited = first.timeline != timeline.number;
            let from_at = if inherited { timeline.created_at } else { first.finished_at };
            let to_at = match lineage.complete_at.filter(|_| end == lineage.end) {
                Some(time) => Some(time),
                None => lineage
                    .summaries(lineage.between(start, end))?
                    .iter()
                    .flatten()
                    .filter_map(|summary| summary.last_time)
                    .next_back(),
            };
            let (from, to_at) = (first.end.max(timeline.from), to_at.unwrap_or(from_at).max(from_at));
            windows.push(Window {
                kind: WindowKind::Window,
                timeline: timeline.number,
                from_at,
                to_at,
                from,
                to: end,
            });
        }
        Ok(windows)
    }
}
