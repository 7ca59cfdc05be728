//! Reads a database's own log, to archive it or to compare it with the archive.

use keel_storage::{Database, Error, LogChunk, Lsn, Result};

use crate::repository::Lineage;

const CHUNK_BYTES: usize = 1 << 20;
pub(super) const FILE_BYTES: u64 = 16 << 20;

/// The content of one archive file, which starts at `from` and ends by `to`.
///
/// A file never spans two segments. So a backup's log starts with a file, and a database that has the start
/// of a file has all of it.
pub(super) fn gather(database: &Database, from: Lsn, to: Lsn) -> Result<Vec<LogChunk>> {
    let format = database.log_format();
    let (mut chunks, mut position) = (Vec::new(), from);
    while position < to && position.0 - from.0 < FILE_BYTES && format.segment_start(position) <= from {
        let ended = || Error::damaged(format!("the log ends at {position}, before {to}"), "run keel check");
        let mut chunk = database.read_log(position, CHUNK_BYTES)?.ok_or_else(ended)?;
        if chunk.next > to {
            chunk.truncate(to);
        }
        position = chunk.next;
        chunks.push(chunk);
    }
    Ok(chunks)
}

/// Whether `read` gives the same log as the lineage has from the boundary `from` to its end.
pub(crate) fn agrees(
    lineage: &Lineage,
    from: Lsn,
    read: impl Fn(Lsn) -> Result<Option<LogChunk>>,
) -> Result<bool> {
    let mut archive = lineage.read(from, Lsn::MAX);
    let mut own: Option<LogChunk> = None;
    while let Some(archived) = archive.next_chunk()? {
        let (mut position, mut rest) = (archived.start.0, archived.bytes.as_slice());
        while !rest.is_empty() {
            let end_of = |chunk: &LogChunk| chunk.start.0 + chunk.bytes.len() as u64;
            if own.as_ref().is_none_or(|chunk| end_of(chunk) <= position) {
                own =
                    read(Lsn(position))?.filter(|chunk| chunk.start.0 == position && !chunk.bytes.is_empty());
            }
            let Some(chunk) = &own else { return Ok(false) };
            let bytes = &chunk.bytes[(position - chunk.start.0) as usize..];
            let shared = bytes.len().min(rest.len());
            if bytes[..shared] != rest[..shared] {
                return Ok(false);
            }
            (position, rest) = (position + shared as u64, &rest[shared..]);
        }
    }
    Ok(true)
}
