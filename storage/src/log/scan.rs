//! Reads valid records from the copies of a segment, and tells a torn tail from lost log.
//!
//! Log is written in order, and each flush ends with a seal that says how far the log was durable before
//! it. So where the valid records stop, a later seal that vouches for more proves damage.

use std::path::Path;
use std::sync::Arc;

use super::format::{Frame, LogChunk, LogFormat, MAX_RECORD_BYTES, damaged_at};
use super::record::{Record, SEAL_PATTERN};
use crate::array::Replicated;
use crate::error::{Error, Result};
use crate::ids::Lsn;
use crate::io::{File, Io, OpenMode, if_found};

/// The copies of one segment.
pub trait Copies {
    fn count(&self) -> usize;
    fn read(&self, copy: usize, buffer: &mut [u8], offset: u64) -> Result<()>;
}

impl Copies for Replicated {
    fn count(&self) -> usize {
        self.copies()
    }

    fn read(&self, copy: usize, buffer: &mut [u8], offset: u64) -> Result<()> {
        self.read_copy(copy, buffer, offset)
    }
}

/// A segment on a disk that belongs to no open database.
struct LoneFile<'a>(Arc<dyn File>, &'a Path);

impl Copies for LoneFile<'_> {
    fn count(&self) -> usize {
        1
    }

    fn read(&self, _copy: usize, buffer: &mut [u8], offset: u64) -> Result<()> {
        self.0.read_at(buffer, offset).map_err(|error| Error::io("read", self.1, &error))
    }
}

pub fn segment_name(start: Lsn) -> String {
    format!("{:016X}", start.0)
}

pub fn parse_segment_name(name: &str) -> Option<Lsn> {
    u64::from_str_radix(name, 16).ok().filter(|_| name.len() == 16).map(Lsn)
}

/// The valid records of one copy from `from` up to `limit`: about `max_bytes`, and none only if there are none.
pub fn read_copy(
    format: &LogFormat,
    copies: &dyn Copies,
    copy: usize,
    from: Lsn,
    limit: Lsn,
    max_bytes: usize,
) -> Result<LogChunk> {
    let offset = from.0 - format.segment_start(from).0;
    let available = (limit.min(format.segment_end(from)).0 - from.0) as usize;
    let mut bytes = vec![0; available.min(max_bytes.max(16))];
    copies.read(copy, &mut bytes, offset)?;
    if let Some(first) =
        Frame::claimed_bytes(&bytes).filter(|first| (bytes.len() + 1..=available).contains(first))
    {
        bytes.resize(first, 0);
        copies.read(copy, &mut bytes, offset)?;
    }
    let (mut next, mut valid) = (from, 0);
    while let Some(frame) = format.verified(next, &bytes[valid..]) {
        valid += frame.bytes;
        next = format.after(&frame);
        if frame.is_switch() {
            break;
        }
    }
    bytes.truncate(valid);
    Ok(LogChunk { start: from, next, bytes })
}

/// Valid records at `from` and the first copy that has them. None if every copy was read and none has.
pub fn read_any(
    format: &LogFormat,
    copies: &dyn Copies,
    from: Lsn,
    limit: Lsn,
    max_bytes: usize,
) -> Result<Option<(LogChunk, usize)>> {
    let (mut failure, mut answered) = (None, false);
    for copy in 0..copies.count() {
        match read_copy(format, copies, copy, from, limit, max_bytes) {
            Ok(chunk) if chunk.bytes.is_empty() => answered = true,
            Ok(chunk) => return Ok(Some((chunk, copy))),
            Err(error) => failure = Some(error),
        }
    }
    if answered { Ok(None) } else { Err(failure.unwrap_or_else(|| damaged_at(from))) }
}

/// What lies past the last valid record of a segment.
#[derive(Default)]
pub struct Beyond {
    /// The most that a seal there says was durable.
    pub vouched: Lsn,
    /// From the end of the log to the last sign of a write.
    pub torn_bytes: u64,
}

pub fn look_beyond(format: &LogFormat, copies: &dyn Copies, end: Lsn) -> Result<Beyond> {
    let (mut beyond, mut outcome) = (Beyond::default(), Err(damaged_at(end)));
    let mut bytes = vec![0; (format.segment_end(end).0 - end.0) as usize];
    for copy in 0..copies.count() {
        // One copy that can be read to its end will do.
        let read = copies.read(copy, &mut bytes, end.0 - format.segment_start(end).0);
        outcome = outcome.or(read.clone());
        if read.is_err() {
            continue;
        }
        for at in memchr::memmem::find_iter(&bytes, &SEAL_PATTERN).filter_map(|at| at.checked_sub(4)) {
            let Some(frame) = format.verified(Lsn(end.0 + at as u64), &bytes[at..]) else { continue };
            if let Ok(Record::Seal { durable }) = frame.record() {
                beyond.vouched = beyond.vouched.max(durable);
                beyond.torn_bytes = beyond.torn_bytes.max((at + frame.bytes) as u64);
            }
        }
    }
    outcome.map(|()| beyond)
}

/// Whether a segment was ever written. It is not until the one before it is durable to its end.
pub fn is_begun(format: &LogFormat, copies: &dyn Copies, start: Lsn) -> Result<bool> {
    Ok(read_any(format, copies, start, Lsn::MAX, 16)?.is_some())
}

impl LogFormat {
    /// Whether a disk's log directory has the segment for `lsn`.
    pub fn is_on_disk(&self, io: &dyn Io, disk: &Path, lsn: Lsn) -> Result<bool> {
        let path = disk.join("log").join(segment_name(self.segment_start(lsn)));
        io.exists(&path).map_err(|error| Error::io("read", &path, &error))
    }

    /// Valid log from the boundary `from` in a disk's log directory; None at its end.
    pub fn read_disk(&self, io: &dyn Io, disk: &Path, from: Lsn) -> Result<Option<LogChunk>> {
        let directory = disk.join("log");
        let open = |start| {
            let file = if_found(io.open(&directory.join(segment_name(start)), OpenMode::Read));
            Ok(file
                .map_err(|error| Error::io("open", &directory, &error))?
                .map(|file| LoneFile(file, &directory)))
        };
        let start = self.segment_start(from);
        let file = open(start)?;
        if let Some(file) = &file {
            if let Some((chunk, _)) = read_any(self, file, from, Lsn::MAX, 8 * MAX_RECORD_BYTES)? {
                return Ok(Some(chunk));
            }
            if look_beyond(self, file, from)?.vouched > from {
                return Err(damaged_at(from));
            }
        }
        let names = io.list(&directory).map_err(|error| Error::io("list", &directory, &error))?;
        for later in names.iter().filter_map(|name| parse_segment_name(name)).filter(|later| *later > start) {
            let file: Option<LoneFile> = open(later)?;
            if file.map_or(Ok(false), |file| is_begun(self, &file, later))? {
                return Err(damaged_at(from));
            }
        }
        if file.is_some() { Ok(None) } else { Err(damaged_at(from)) }
    }
}
