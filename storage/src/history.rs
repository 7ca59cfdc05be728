//! The log, decoded for people: from a live database, a stopped one, or the archive.

use std::collections::VecDeque;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::error::Result;
use crate::ids::{Lsn, TxnId};
use crate::log::{Action, Change, Log, LogChunk, LogFormat, Moment, Record, Reshape, Subject, damaged_at};
use crate::row::{Field, Fields, Large, differences};
use crate::tree::Tree;

const CHUNK_BYTES: usize = 64 << 10;

#[derive(Clone, Debug)]
pub struct Event {
    pub lsn: Lsn,
    pub bytes: u32,
    pub txn: Option<TxnId>,
    /// The record's own, or else the latest seen before it.
    pub time: Option<i64>,
    pub kind: EventKind,
}

#[derive(Clone, Debug)]
pub enum EventKind {
    Begin {
        user: String,
        application: String,
    },
    /// Of table, index and catalog entries alike. All fields for an insert or delete; the changed ones for an update.
    Change {
        action: Action,
        tree: Tree,
        key: Vec<u8>,
        fields: Vec<FieldChange>,
    },
    /// A rollback, perhaps only to a savepoint, took back the record at `undone`.
    Compensation {
        undone: Lsn,
    },
    Prepare {
        gid: String,
    },
    Commit,
    /// A rollback is complete.
    Abort,
    RestorePoint {
        name: String,
    },
    Checkpoint,
    Start {
        timeline: u32,
    },
    Shutdown,
    /// Splits, merges, pieces of large values, seals and the like.
    Internal(&'static str),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FieldChange {
    pub field: usize,
    pub old: Logged,
    pub new: Logged,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Logged {
    /// The row did not exist, or had fewer fields.
    Absent,
    Null,
    Bytes(Vec<u8>),
    /// A large value whose pieces lie before where decoding began.
    Unavailable,
}

/// Decodes consecutive chunks, from the start of a segment.
pub struct Decoder {
    format: LogFormat,
    /// For descriptions that lie before where decoding began.
    log: Option<Arc<Log>>,
    trees: FxHashMap<Lsn, Tree>,
    /// Each transaction's large values, by id, until the row that has them is logged.
    values: FxHashMap<TxnId, FxHashMap<u64, Vec<u8>>>,
    time: Option<i64>,
}

impl Decoder {
    pub fn new(format: LogFormat) -> Decoder {
        Decoder { format, log: None, trees: FxHashMap::default(), values: FxHashMap::default(), time: None }
    }

    pub fn feed(&mut self, chunk: &LogChunk, visit: &mut dyn FnMut(Event)) -> Result<()> {
        self.format.verify(chunk)?;
        for frame in chunk.frames() {
            let record = frame.record()?;
            self.time = record.time().or(self.time);
            let kind = self.decode(frame.lsn, &record)?;
            visit(Event {
                lsn: frame.lsn,
                bytes: frame.bytes as u32,
                txn: record.txn(),
                time: self.time,
                kind,
            });
        }
        Ok(())
    }

    fn decode(&mut self, lsn: Lsn, record: &Record<'_>) -> Result<EventKind> {
        if let Record::Compensation { txn, .. } | Record::Commit { txn, .. } | Record::Abort { txn } = record
        {
            self.values.remove(txn);
        }
        Ok(match *record {
            Record::Change(ref change) => return self.decode_change(lsn, change),
            Record::Begin { user, application, .. } => {
                EventKind::Begin { user: user.into(), application: application.into() }
            }
            Record::Compensation { undone, .. } => EventKind::Compensation { undone },
            Record::Prepare { gid, .. } => EventKind::Prepare { gid: gid.into() },
            Record::Commit { .. } => EventKind::Commit,
            Record::Abort { .. } => EventKind::Abort,
            Record::Moment { moment, .. } => match moment {
                Moment::RestorePoint(name) => EventKind::RestorePoint { name: name.into() },
                Moment::Checkpoint { .. } => EventKind::Checkpoint,
                Moment::Start { timeline, .. } => EventKind::Start { timeline },
                Moment::Shutdown => EventKind::Shutdown,
                Moment::BackupEnd => EventKind::Internal("backup end"),
            },
            Record::Describe(ref tree) => {
                self.trees.insert(lsn, tree.clone());
                EventKind::Internal("describe")
            }
            Record::Segment { .. } => {
                self.trees.clear();
                EventKind::Internal("segment")
            }
            Record::Switch => EventKind::Internal("switch"),
            Record::Seal { .. } => EventKind::Internal("seal"),
            Record::CreateTree { .. } => EventKind::Internal("create tree"),
            Record::Locks { .. } => EventKind::Internal("locks"),
            Record::Reshape { why, .. } => EventKind::Internal(match why {
                Reshape::Initialize => "initialize",
                Reshape::Split => "split",
                Reshape::Merge => "merge",
                Reshape::Purge => "purge",
                Reshape::Free => "free",
            }),
        })
    }

    fn decode_change(&mut self, lsn: Lsn, change: &Change<'_>) -> Result<EventKind> {
        if change.subject == Subject::Piece {
            if let (Some(id), Some(Field::Inline(piece))) =
                (change.key.first_chunk(), Fields::new(change.data).next())
            {
                self.values
                    .entry(change.txn)
                    .or_default()
                    .entry(u64::from_be_bytes(*id))
                    .or_default()
                    .extend_from_slice(piece);
            }
            return Ok(EventKind::Internal("large value"));
        }
        let tree = match (self.trees.get(&change.description), &self.log) {
            (Some(tree), _) => tree.clone(),
            (None, Some(log)) => self
                .trees
                .entry(change.description)
                .insert_entry(log.read_description(change.description)?)
                .get()
                .clone(),
            (None, None) => return Err(damaged_at(lsn)),
        };
        if tree.info().table.0 == 0 {
            return Ok(EventKind::Internal("drop tree"));
        }
        let mut values = self.values.remove(&change.txn).unwrap_or_default();
        let mut logged = |field: Option<Field<'_>>| match field {
            None => Logged::Absent,
            Some(Field::Null) => Logged::Null,
            Some(Field::Inline(bytes)) => Logged::Bytes(bytes.to_vec()),
            Some(Field::Large(Large { id, bytes })) => values
                .remove(&id)
                .filter(|value| value.len() as u64 == bytes)
                .map_or(Logged::Unavailable, Logged::Bytes),
        };
        let mut pair = |field, old, new| FieldChange { field, old: logged(old), new: logged(new) };
        let whole = Fields::new(change.data).enumerate();
        let fields = match change.action {
            Action::Insert => whole.map(|(index, field)| pair(index, None, Some(field))).collect(),
            Action::Delete => whole.map(|(index, field)| pair(index, Some(field), None)).collect(),
            Action::Update => differences(change.data)
                .map(|difference| {
                    pair(
                        difference.index,
                        Fields::new(difference.old).next(),
                        Fields::new(difference.new).next(),
                    )
                })
                .collect(),
        };
        Ok(EventKind::Change { action: change.action, tree, key: change.key.to_vec(), fields })
    }
}

/// A database's own log, up to its durable end.
pub struct History {
    log: Arc<Log>,
    decoder: Decoder,
    next: Lsn,
    events: VecDeque<Event>,
}

impl History {
    pub(crate) fn new(log: Arc<Log>, from: Lsn) -> History {
        let durable = log.durable();
        let next = log.boundary(from.clamp(log.segments().oldest(durable), durable));
        History {
            decoder: Decoder { log: Some(log.clone()), ..Decoder::new(log.format()) },
            log,
            next,
            events: VecDeque::new(),
        }
    }

    /// None at the durable end. Call it again later to follow the log.
    pub fn next_event(&mut self) -> Result<Option<Event>> {
        while self.events.is_empty() {
            let chunk = match self.log.read_chunk(self.next, CHUNK_BYTES) {
                Err(_) if self.next < self.log.segments().oldest(self.log.durable()) => {
                    // It was recycled under the reader.
                    self.next = self.log.segments().oldest(self.log.durable());
                    continue;
                }
                other => other?,
            };
            let Some(chunk) = chunk else { break };
            self.decoder.feed(&chunk, &mut |event| self.events.push_back(event))?;
            self.next = chunk.next;
        }
        Ok(self.events.pop_front())
    }
}
