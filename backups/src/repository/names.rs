//! The names of a repository's objects. They sort by sequence number and log position, never by the clock.

use keel_storage::Lsn;

pub const DESCRIPTOR: &str = "repository";
pub const ARCHIVE: &str = "archive";
pub const BACKUPS: &str = "backups";
pub const DRILLS: &str = "drills";
pub const EXPIRED: &str = "expired";
pub const GAPS: &str = "gaps";
pub const HEADS: &str = "heads";
pub const TIMELINES: &str = "timelines";
/// In a backup's folder: published last, removed first.
pub const MANIFEST: &str = "manifest";
/// In a backup's folder while it is being made or removed. Without it, a missing manifest is damage.
pub const UNFINISHED: &str = "unfinished";

/// The second copy of an object that everything else depends on.
pub fn spare(name: &str) -> String {
    format!("{name}.spare")
}

pub fn in_backup(id: &str, file: &str) -> String {
    format!("{BACKUPS}/{id}/{file}")
}

pub fn backup_id(sequence: u64, started_at: i64) -> String {
    format!("{sequence:06}-{}", crate::time::compact(started_at))
}

/// None if `id` is not a backup's id.
pub fn sequence_of(id: &str) -> Option<u64> {
    let (sequence, time) = id.split_once('-')?;
    let plain = time.len() == 15 && id.bytes().all(|byte| byte.is_ascii_digit() || byte == b'-');
    sequence.parse::<u32>().ok().filter(|_| plain).map(u64::from)
}

pub fn timeline_name(number: u32) -> String {
    format!("{TIMELINES}/{number:08}")
}

/// The name holds only the start, so of two writers who would continue the log exactly one succeeds.
pub fn log_name(timeline: u32, start: Lsn) -> String {
    format!("{ARCHIVE}/{timeline:08}-{:016X}.log", start.0)
}

pub fn parse_log_name(file: &str) -> Option<(u32, Lsn)> {
    let (timeline, start) = file.strip_suffix(".log")?.split_once('-')?;
    let parsed = (timeline.parse().ok()?, position(start)?);
    log_name(parsed.0, parsed.1).ends_with(&format!("/{file}")).then_some(parsed)
}

/// An empty object that says how far a timeline's archive goes, so that a lost last file is noticed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Head {
    pub timeline: u32,
    pub end: Lsn,
    /// Every commit up to this time lies before `end`.
    pub complete_at: i64,
}

impl Head {
    pub fn name(&self) -> String {
        format!("{HEADS}/{:08}-{:016X}-{}", self.timeline, self.end.0, self.complete_at)
    }

    pub fn parse(file: &str) -> Option<Head> {
        let (timeline, end, time) = three_fields(file)?;
        Some(Head { timeline, end, complete_at: time.parse().ok()? })
    }
}

/// An empty object that records log which is missing by the operator's choice.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Gap {
    pub timeline: u32,
    pub from: Lsn,
    pub to: Lsn,
}

impl Gap {
    pub fn name(&self) -> String {
        format!("{GAPS}/{:08}-{:016X}-{:016X}", self.timeline, self.from.0, self.to.0)
    }

    pub fn parse(file: &str) -> Option<Gap> {
        let (timeline, from, to) = three_fields(file)?;
        Some(Gap { timeline, from, to: position(to)? })
    }
}

fn three_fields(file: &str) -> Option<(u32, Lsn, &str)> {
    let mut fields = file.splitn(3, '-');
    Some((fields.next()?.parse().ok()?, position(fields.next()?)?, fields.next()?))
}

fn position(digits: &str) -> Option<Lsn> {
    u64::from_str_radix(digits, 16).ok().filter(|&lsn| digits.len() == 16 && lsn < 1 << 63).map(Lsn)
}
