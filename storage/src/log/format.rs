//! How records are framed, and chunks of raw log as backups and standbys pass them around.
//!
//! A frame is a u32 checksum, the body's length as a number, and the body. The checksum is CRC-32C of length
//! and body, seeded with the database's salt and the record's LSN, so a record is valid in one place only:
//! neither a recycled segment nor a user's data can pass for log.

use serde::{Deserialize, Serialize};

use super::record::{Moment, Record};
use crate::codec::{Reader, put_sized};
use crate::error::{Error, Result};
use crate::ids::{Lsn, TxnId};

pub const FORMAT_VERSION: u8 = 1;
pub const MAX_RECORD_BYTES: usize = 192 << 10;

/// What is needed to verify a database's raw log. A restore keeps it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LogFormat {
    pub salt: u32,
    pub segment_bytes: u64,
}

/// Whole records of one segment.
#[derive(Clone, Debug)]
pub struct LogChunk {
    pub start: Lsn,
    /// Where the log goes on: right after `bytes`, or at the start of the next segment.
    pub next: Lsn,
    pub bytes: Vec<u8>,
}

/// A record that a restore can aim at.
#[derive(Clone, Debug)]
pub struct Mark {
    pub lsn: Lsn,
    pub next: Lsn,
    pub time: i64,
    pub kind: MarkKind,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum MarkKind {
    Commit(TxnId),
    RestorePoint(String),
    /// A checkpoint, a start, a shutdown or the end of a backup.
    Time,
}

/// A record's body and where it lies.
#[derive(Clone, Copy)]
pub struct Frame<'a> {
    pub lsn: Lsn,
    pub body: &'a [u8],
    /// Of the whole frame.
    pub bytes: usize,
}

impl<'a> Frame<'a> {
    /// The frame at the front of `bytes`, unverified.
    #[inline]
    pub fn at(lsn: Lsn, bytes: &'a [u8]) -> Option<Frame<'a>> {
        let mut reader = Reader(bytes.get(4..)?);
        let body = reader.bytes().filter(|body| !body.is_empty())?;
        Some(Frame { lsn, body, bytes: bytes.len() - reader.0.len() })
    }

    /// How long the frame at the front of `bytes` says it is.
    pub fn claimed_bytes(bytes: &[u8]) -> Option<usize> {
        let mut reader = Reader(bytes.get(4..)?);
        let body: usize = reader.small().filter(|length| *length <= MAX_RECORD_BYTES)?;
        Some(bytes.len() - reader.0.len() + body)
    }

    #[inline]
    pub fn record(&self) -> Result<Record<'a>> {
        Record::read(self.body, self.lsn).ok_or_else(|| damaged_at(self.lsn))
    }

    #[inline]
    pub fn is_switch(&self) -> bool {
        self.body == [2]
    }
}

pub fn damaged_at(lsn: Lsn) -> Error {
    Error::damaged(
        format!("the log is damaged or missing at {lsn}"),
        "Nothing was changed. Bring back a disk with a good copy of the log, or restore from a backup: keel restore",
    )
}

impl LogChunk {
    /// Keeps the records before the boundary `lsn`.
    pub fn truncate(&mut self, lsn: Lsn) {
        if lsn < self.next {
            self.next = lsn.max(self.start);
            self.bytes.truncate((self.next.0 - self.start.0) as usize);
        }
    }

    /// Drops the records before the boundary `lsn`.
    pub fn skip_to(&mut self, lsn: Lsn) {
        let start = lsn.clamp(self.start, self.next);
        self.bytes.drain(..self.bytes.len().min((start.0 - self.start.0) as usize));
        self.start = start;
    }

    /// The frames of a chunk that has been verified.
    pub(crate) fn frames(&self) -> impl Iterator<Item = Frame<'_>> {
        let mut offset = 0;
        std::iter::from_fn(move || {
            let frame = Frame::at(Lsn(self.start.0 + offset as u64), &self.bytes[offset..])?;
            offset += frame.bytes;
            Some(frame)
        })
    }
}

impl LogFormat {
    #[inline]
    pub fn segment_start(&self, lsn: Lsn) -> Lsn {
        Lsn(lsn.0 & !(self.segment_bytes - 1))
    }

    #[inline]
    pub(crate) fn segment_end(&self, lsn: Lsn) -> Lsn {
        Lsn(self.segment_start(lsn).0 + self.segment_bytes)
    }

    pub(crate) fn is_sound(&self) -> bool {
        self.segment_bytes.is_power_of_two() && (64 << 10..=1 << 30).contains(&self.segment_bytes)
    }

    /// Where the record after `frame` lies.
    #[inline]
    pub(crate) fn after(&self, frame: &Frame<'_>) -> Lsn {
        if frame.is_switch() { self.segment_end(frame.lsn) } else { Lsn(frame.lsn.0 + frame.bytes as u64) }
    }

    #[inline]
    fn checksum(&self, lsn: Lsn, bytes: &[u8]) -> [u8; 4] {
        let seed = (lsn.0.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32) as u32 ^ self.salt;
        crc32c::crc32c_append(seed, bytes).to_le_bytes()
    }

    #[inline]
    pub(crate) fn put_frame(&self, out: &mut Vec<u8>, lsn: Lsn, record: &Record<'_>) {
        let start = out.len();
        out.extend_from_slice(&[0; 4]);
        put_sized(out, 0, |out| record.put(out, lsn));
        let checksum = self.checksum(lsn, &out[start + 4..]);
        out[start..start + 4].copy_from_slice(&checksum);
    }

    /// The frame at the front of `bytes`, if it is valid at `lsn`.
    #[inline]
    pub(crate) fn verified<'a>(&self, lsn: Lsn, bytes: &'a [u8]) -> Option<Frame<'a>> {
        Frame::at(lsn, bytes).filter(|frame| bytes[..4] == self.checksum(lsn, &bytes[4..frame.bytes]))
    }

    /// Checks that a chunk from outside holds valid records from its start to its `next`, and nothing else.
    pub(crate) fn verify(&self, chunk: &LogChunk) -> Result<()> {
        let (mut lsn, mut rest) = (chunk.start, &chunk.bytes[..]);
        if !self.is_sound() || lsn.0 >= 1 << 56 || lsn.0 + rest.len() as u64 > self.segment_end(lsn).0 {
            return Err(damaged_at(lsn));
        }
        while !rest.is_empty() {
            let frame = self.verified(lsn, rest).ok_or_else(|| damaged_at(lsn))?;
            rest = &rest[frame.bytes..];
            if frame.is_switch() && !rest.is_empty() {
                return Err(damaged_at(lsn));
            }
            lsn = self.after(&frame);
        }
        if lsn == chunk.next { Ok(()) } else { Err(damaged_at(lsn)) }
    }

    /// Verifies every record, and lists those that can be a restore's target.
    pub fn marks(&self, chunk: &LogChunk) -> Result<Vec<Mark>> {
        self.verify(chunk)?;
        let mut marks = Vec::new();
        for frame in chunk.frames() {
            let (time, kind) = match frame.record()? {
                Record::Commit { txn, time } => (time, MarkKind::Commit(txn)),
                Record::Moment { time, moment: Moment::RestorePoint(name) } => {
                    (time, MarkKind::RestorePoint(name.into()))
                }
                Record::Moment { time, .. } => (time, MarkKind::Time),
                _ => continue,
            };
            marks.push(Mark { lsn: frame.lsn, next: self.after(&frame), time, kind });
        }
        Ok(marks)
    }

    /// The last record boundary at or before `lsn` in a verified chunk.
    pub fn boundary(&self, chunk: &LogChunk, lsn: Lsn) -> Lsn {
        chunk
            .frames()
            .map(|frame| self.after(&frame))
            .take_while(|next| *next <= lsn)
            .last()
            .unwrap_or(chunk.start)
    }
}
