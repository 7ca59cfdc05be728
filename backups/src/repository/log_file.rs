//! A file of archived log: a frame with its summary, then a frame for each chunk of records.

use keel_storage::{Error, LogChunk, LogFormat, Lsn, MarkKind, Result, TxnId};
use serde::{Deserialize, Serialize};

use super::names::log_name;
use super::open::Repository;
use crate::object::{Flaw, Reader};

/// More than the header and the summary's frame ever take.
const SUMMARY_BYTES: u64 = 1024;
const NOT_LOG: Flaw = Flaw::Damaged("it does not hold the log that its name says");

/// Enough to find a target's file without reading the others.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Summary {
    pub start: Lsn,
    pub end: Lsn,
    /// The lowest and highest among the commits, which need not be the first and last.
    pub commit_times: Option<(i64, i64)>,
    pub commit_txns: Option<(TxnId, TxnId)>,
    pub restore_points: u64,
    /// The last time that any record shows.
    pub last_time: Option<i64>,
}

impl Summary {
    pub fn starting_at(start: Lsn) -> Summary {
        Summary { start, end: start, ..Summary::default() }
    }

    /// Verifies the records of the next chunk and counts them in.
    pub fn add(&mut self, format: LogFormat, chunk: &LogChunk) -> Result<()> {
        fn widen<T: Copy + Ord>(range: &mut Option<(T, T)>, value: T) {
            *range = Some(range.map_or((value, value), |(low, high)| (low.min(value), high.max(value))));
        }
        for mark in format.marks(chunk)? {
            self.last_time = Some(mark.time);
            match mark.kind {
                MarkKind::Commit(txn) => {
                    widen(&mut self.commit_times, mark.time);
                    widen(&mut self.commit_txns, txn);
                }
                MarkKind::RestorePoint(_) => self.restore_points += 1,
                MarkKind::Time => {}
            }
        }
        self.end = chunk.next;
        Ok(())
    }
}

impl Repository {
    /// Stores consecutive chunks of one segment as a file. False if there is a file with that start.
    pub(crate) fn create_log_file(&self, timeline: u32, chunks: &[LogChunk]) -> Result<bool> {
        let mut summary = Summary::starting_at(chunks[0].start);
        chunks.iter().try_for_each(|chunk| summary.add(self.log_format(), chunk))?;
        let name = log_name(timeline, summary.start);
        let mut writer = self.codec.writer(&*self.io, &name);
        writer.frame(&serde_json::to_vec(&summary).expect("a summary holds only numbers"));
        for chunk in chunks {
            writer.frame(&[chunk.next.0.to_le_bytes().as_slice(), &chunk.bytes].concat());
        }
        self.summaries.lock().remove(&name);
        self.store.create(&name, writer.finish())
    }

    /// Reads only the start of the file, and only once.
    pub(crate) fn log_summary(&self, timeline: u32, start: Lsn) -> Result<Summary> {
        let name = log_name(timeline, start);
        if let Some(summary) = self.summaries.lock().get(&name) {
            return Ok(*summary);
        }
        let bytes = self.store.read_start(&name, SUMMARY_BYTES)?.ok_or_else(|| self.missing(&name))?;
        let summary =
            self.codec.reader(&name, &bytes).and_then(|mut reader| read_summary(&mut reader, start));
        let summary = summary.map_err(|flaw| self.flawed(&name, flaw))?;
        self.summaries.lock().insert(name, summary);
        Ok(summary)
    }

    pub(crate) fn read_log_file(&self, timeline: u32, start: Lsn) -> Result<Vec<LogChunk>> {
        self.decode_log_file(timeline, start, &self.read_required(&log_name(timeline, start))?)
    }

    /// Checks the file's frames. Whoever uses the records checks those.
    pub(crate) fn decode_log_file(&self, timeline: u32, start: Lsn, bytes: &[u8]) -> Result<Vec<LogChunk>> {
        let name = log_name(timeline, start);
        let decode = || {
            let mut reader = self.codec.reader(&name, bytes)?;
            let summary = read_summary(&mut reader, start)?;
            let (mut chunks, mut position) = (Vec::new(), start);
            while let Some(frame) = reader.frame()? {
                let (next, records) = frame.split_first_chunk().ok_or(NOT_LOG)?;
                let next = Lsn(u64::from_le_bytes(*next));
                if next <= position || next > summary.end || next.0 - position.0 < records.len() as u64 {
                    return Err(NOT_LOG);
                }
                chunks.push(LogChunk { start: position, next, bytes: records.to_vec() });
                position = next;
            }
            if position == summary.end { Ok(chunks) } else { Err(NOT_LOG) }
        };
        decode().map_err(|flaw| self.flawed(&name, flaw))
    }

    /// Checks every frame and every record of a file, and that its summary is true.
    pub(crate) fn verify_log_file(&self, timeline: u32, start: Lsn) -> Result<Summary> {
        let mut summary = Summary::starting_at(start);
        let chunks = self.read_log_file(timeline, start)?;
        match chunks.iter().try_for_each(|chunk| summary.add(self.log_format(), chunk)) {
            Ok(()) if summary == self.log_summary(timeline, start)? => Ok(summary),
            Ok(()) | Err(Error::Damaged { .. }) => Err(self.flawed(&log_name(timeline, start), NOT_LOG)),
            Err(error) => Err(error),
        }
    }
}

fn read_summary(reader: &mut Reader, start: Lsn) -> Result<Summary, Flaw> {
    let summary = reader.frame()?.and_then(|frame| serde_json::from_slice::<Summary>(frame).ok());
    summary.filter(|summary| summary.start == start && summary.end > start).ok_or(NOT_LOG)
}
