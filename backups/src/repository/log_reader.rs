//! Reads a lineage's log in order. Restore, standby, repair and `keel log` all read so.

use std::collections::VecDeque;

use keel_storage::{LogChunk, Lsn, Result};

use super::lineage::{Lineage, Origin};
use super::open::Repository;

pub struct LogReader {
    lineage: Lineage,
    position: Lsn,
    stop: Lsn,
    loaded: VecDeque<LogChunk>,
    /// Whether to look for new files at the end.
    follows: bool,
}

impl Lineage {
    /// Both are record boundaries. Reading ends at `stop` or the lineage's end, whichever is first.
    pub fn read(&self, from: Lsn, stop: Lsn) -> LogReader {
        LogReader { lineage: self.clone(), position: from, stop, loaded: VecDeque::new(), follows: false }
    }
}

impl Repository {
    /// The current timeline's log with its ancestry, from the oldest file. After the end it can be asked again.
    pub fn read_log(&self) -> Result<LogReader> {
        let lineage = self.log_inventory()?.current_lineage()?;
        let from = lineage.stretches.first().map_or(lineage.end, |first| first.start);
        Ok(LogReader { follows: true, ..lineage.read(from, Lsn::MAX) })
    }
}

impl LogReader {
    /// None only at the true end: log that is missing or damaged before it is an error.
    pub fn next_chunk(&mut self) -> Result<Option<LogChunk>> {
        if self.follows && self.position >= self.lineage.end {
            self.lineage = self.lineage.repository.log_inventory()?.lineage(self.lineage.timeline)?;
        }
        if self.position >= self.stop.min(self.lineage.end) {
            return Ok(None);
        }
        if self.loaded.is_empty() {
            self.load()?;
        }
        let Some(mut chunk) = self.loaded.pop_front() else { return self.missing() };
        if chunk.start < self.position {
            chunk.skip_to(self.position);
        }
        let limit = self.stop.min(self.lineage.span_at(self.position).1);
        if chunk.next >= limit {
            self.loaded.clear();
        }
        if chunk.next > limit {
            chunk.truncate(limit);
        }
        self.position = chunk.next;
        Ok(Some(chunk))
    }

    fn load(&mut self) -> Result<()> {
        let (repository, position) = (&self.lineage.repository, self.position);
        let stretch = self.lineage.stretch_at(position).map(|index| &self.lineage.stretches[index]);
        let Some(stretch) = stretch.filter(|stretch| position < stretch.until) else { return Ok(()) };
        let chunks = match &stretch.origin {
            Origin::Archive => repository.read_log_file(stretch.timeline, stretch.start)?,
            Origin::Disk(disk, _) => {
                Vec::from_iter(repository.log_format().read_disk(&*repository.io, disk, position)?)
            }
        };
        self.loaded.extend(chunks.into_iter().filter(|chunk| chunk.next > position));
        Ok(())
    }

    fn missing(&mut self) -> Result<Option<LogChunk>> {
        let later = self.lineage.stretches.iter().find(|stretch| stretch.start > self.position);
        let gap = self.lineage.gap(self.position, later.map_or(self.lineage.end, |later| later.start), None);
        // Someone who only looks at the log may go on after a gap that the operator chose.
        if self.follows && gap.recorded {
            self.position = gap.to;
            return self.next_chunk();
        }
        Err(gap.error)
    }
}
