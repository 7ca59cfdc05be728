//! Hash joins of every kind.
//!
//! If the build side outgrows the budget, both sides are split into files by the hash of their keys, and joined
//! a pair of files at a time. A build file that is still too large, as when one key is very common, is taken in
//! portions, with the whole probe file read for each. A bit for each probe row remembers whether it has matched.

use std::hash::{DefaultHasher, Hasher};
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::operator::{Input, Operator};
use super::run::Run;
use super::spill::{HashKey, Tape, TapeReader, entry_bytes};
use crate::bind::logical::JoinKind;
use crate::error::Result;
use crate::expr::{Expr, Slot};
use crate::plan::physical::HashJoin;
use crate::value::Value;

const PARTITIONS: usize = 32;
/// Stands for a key with a NULL in it, and matches nothing. No other key begins with this byte.
const NULL_KEY: &[u8] = &[0xff];
const NO_ROW: usize = usize::MAX;

pub(super) struct HashJoiner {
    probe: Input,
    build: Input,
    join: Arc<HashJoin>,
    phase: Phase,
    table: Table,
    spilled: Option<Spilled>,
    key: Vec<u8>,
}

#[derive(Clone, Copy)]
enum Phase {
    Build,
    NextProbe,
    /// Walking the chain of the current probe row.
    Match {
        candidate: usize,
        found: bool,
    },
    /// Returning the build rows that nothing matched.
    Unmatched {
        row: usize,
    },
    Done,
}

/// Build rows, chained by key in the order they came.
#[derive(Default)]
struct Table {
    /// The first and last row of each chain.
    chains: FxHashMap<HashKey, (usize, usize)>,
    next: Vec<usize>,
    matched: Vec<bool>,
    values: Vec<Value>,
    bytes: usize,
}

struct Spilled {
    /// The build and probe rows of the partitions to come.
    waiting: Vec<(Tape, Tape)>,
    current: Option<Partition>,
}

struct Partition {
    /// At the first row of the next portion, unless the table holds the last one.
    build: Option<TapeReader>,
    probe_tape: Tape,
    probe: TapeReader,
    probes_read: usize,
    probe_matched: Vec<u64>,
}

impl Table {
    /// Takes the row in the build slots.
    fn insert(&mut self, key: &[u8], join: &HashJoin, run: &Run) {
        let row = self.next.len();
        let only_existence = matches!(join.kind, JoinKind::Semi | JoinKind::Anti) && join.residual.is_empty();
        match self.chains.get_mut(key) {
            Some(_) if only_existence => return,
            Some((_, last)) => self.next[std::mem::replace(last, row)] = row,
            None => {
                self.chains.insert(key.into(), (row, row));
                self.bytes += entry_bytes(key);
            }
        }
        self.next.push(NO_ROW);
        self.matched.push(false);
        self.bytes += size_of::<usize>();
        for value in join.build_slots.iter().map(|slot| &run.frame.slots[*slot]) {
            self.bytes += size_of::<Value>() + value.heap_bytes();
            self.values.push(value.clone());
        }
    }

    fn first(&self, key: &[u8]) -> usize {
        self.chains.get(key).filter(|_| key != NULL_KEY).map_or(NO_ROW, |(first, _)| *first)
    }

    fn load(&self, row: usize, slots: &[Slot], run: &mut Run) {
        for (slot, value) in slots.iter().zip(&self.values[row * slots.len()..]) {
            run.frame.slots[*slot] = value.clone();
        }
    }
}

impl HashJoiner {
    pub fn new(probe: Input, build: Input, join: Arc<HashJoin>) -> HashJoiner {
        HashJoiner {
            probe,
            build,
            join,
            phase: Phase::Build,
            table: Table::default(),
            spilled: None,
            key: Vec::new(),
        }
    }

    fn keeps_unmatched_probes(&self) -> bool {
        matches!(self.join.kind, JoinKind::Left | JoinKind::Full | JoinKind::Anti)
    }

    fn keeps_unmatched_builds(&self) -> bool {
        matches!(self.join.kind, JoinKind::Right | JoinKind::Full)
    }

    fn build(&mut self, run: &mut Run) -> Result<Phase> {
        let keep_nulls = self.keeps_unmatched_builds();
        while next_keyed(&mut self.build, &self.join.build_keys, keep_nulls, &mut self.key, run)? {
            self.table.insert(&self.key, &self.join, run);
            if self.table.bytes > run.environment.budget().bytes {
                self.spill(run)?;
                return self.next_portion(run);
            }
        }
        self.build.reset();
        Ok(if self.table.next.is_empty() && !self.keeps_unmatched_probes() {
            Phase::Done
        } else {
            Phase::NextProbe
        })
    }

    /// Moves the table and the rest of both inputs to files.
    fn spill(&mut self, run: &mut Run) -> Result<()> {
        let (join, keep_builds, keep_probes) =
            (&*self.join, self.keeps_unmatched_builds(), self.keeps_unmatched_probes());
        let budget = run.environment.budget();
        let tape = Tape::new(&budget.directory, budget.bytes / (8 * PARTITIONS));
        let mut waiting = vec![(tape.clone(), tape); PARTITIONS];
        let mut payload = Vec::new();
        // Written from the table itself: the build input is still running, and relies on its slots.
        let (table, width) = (std::mem::take(&mut self.table), join.build_slots.len());
        for (key, &(mut row, _)) in &table.chains {
            while row != NO_ROW {
                payload.clear();
                table.values[row * width..][..width]
                    .iter()
                    .for_each(|value| value.encode_spill(&mut payload));
                waiting[partition_of(key)].0.push(key, &payload)?;
                row = table.next[row];
            }
        }
        drop(table);
        while next_keyed(&mut self.build, &join.build_keys, keep_builds, &mut self.key, run)? {
            run.save(&join.build_slots, &mut payload);
            waiting[partition_of(&self.key)].0.push(&self.key, &payload)?;
        }
        self.build.reset();
        while next_keyed(&mut self.probe, &join.probe_keys, keep_probes, &mut self.key, run)? {
            run.save(&join.probe_slots, &mut payload);
            waiting[partition_of(&self.key)].1.push(&self.key, &payload)?;
        }
        self.probe.reset();
        self.spilled = Some(Spilled { waiting, current: None });
        Ok(())
    }

    /// Fills the table with the next build rows from the files, if there are any.
    fn next_portion(&mut self, run: &mut Run) -> Result<Phase> {
        self.table = Table::default();
        let Some(spilled) = &mut self.spilled else { return Ok(Phase::Done) };
        let partition = match &mut spilled.current {
            Some(partition) if partition.build.is_some() => partition,
            current => {
                let Some((build, probe_tape)) = spilled.waiting.pop() else { return Ok(Phase::Done) };
                let mut build = build.read_all();
                let (build, probe) = (build.advance()?.then_some(build), probe_tape.read_all());
                current.insert(Partition {
                    build,
                    probe_tape,
                    probe,
                    probes_read: 0,
                    probe_matched: Vec::new(),
                })
            }
        };
        (partition.probe, partition.probes_read) = (partition.probe_tape.read_all(), 0);
        while let Some(build) = &mut partition.build
            && self.table.bytes <= run.environment.budget().bytes
        {
            run.restore(self.join.build_slots.iter().copied(), build.payload())?;
            self.table.insert(build.key(), &self.join, run);
            if !build.advance()? {
                partition.build = None;
            }
        }
        Ok(Phase::NextProbe)
    }

    fn partition(&mut self) -> Option<&mut Partition> {
        self.spilled.as_mut()?.current.as_mut()
    }

    fn next_probe(&mut self, run: &mut Run) -> Result<Phase> {
        let keep_nulls = self.keeps_unmatched_probes();
        let key = match self.spilled.as_mut().and_then(|spilled| spilled.current.as_mut()) {
            None if next_keyed(&mut self.probe, &self.join.probe_keys, keep_nulls, &mut self.key, run)? => {
                &self.key[..]
            }
            Some(partition) => {
                if !partition.probe.advance()? {
                    return Ok(Phase::Unmatched { row: 0 });
                }
                partition.probes_read += 1;
                run.restore(self.join.probe_slots.iter().copied(), partition.probe.payload())?;
                partition.probe.key()
            }
            None => return Ok(Phase::Unmatched { row: 0 }),
        };
        Ok(Phase::Match { candidate: self.table.first(key), found: false })
    }

    /// After the last candidate of a probe row: whether that row is now returned on its own.
    fn conclude_probe(&mut self, found: bool, run: &mut Run) -> bool {
        let (found_before, is_last_portion) = self.partition().map_or((false, true), |partition| {
            let (word, bit) = (partition.probes_read / 64, 1 << (partition.probes_read % 64));
            if word >= partition.probe_matched.len() {
                partition.probe_matched.push(0);
            }
            let before = partition.probe_matched[word] & bit != 0;
            partition.probe_matched[word] |= if found { bit } else { 0 };
            (before, partition.build.is_none())
        });
        if self.join.kind == JoinKind::Semi {
            return found && !found_before;
        }
        let returned = self.keeps_unmatched_probes() && is_last_portion && !found && !found_before;
        if returned {
            run.set_null(&self.join.build_slots);
        }
        returned
    }
}

impl Operator for HashJoiner {
    fn next(&mut self, run: &mut Run) -> Result<bool> {
        loop {
            run.tick()?;
            match self.phase {
                Phase::Build => self.phase = self.build(run)?,
                Phase::NextProbe => self.phase = self.next_probe(run)?,
                Phase::Match { candidate: NO_ROW, found } => {
                    self.phase = Phase::NextProbe;
                    if self.conclude_probe(found, run) {
                        return Ok(true);
                    }
                }
                Phase::Match { candidate, found } => {
                    self.table.load(candidate, &self.join.build_slots, run);
                    let matches = run.passes(&self.join.residual)?;
                    let decided = matches && matches!(self.join.kind, JoinKind::Semi | JoinKind::Anti);
                    self.table.matched[candidate] |= matches;
                    let next = if decided { NO_ROW } else { self.table.next[candidate] };
                    self.phase = Phase::Match { candidate: next, found: found || matches };
                    if matches && !decided {
                        return Ok(true);
                    }
                }
                Phase::Unmatched { row }
                    if self.keeps_unmatched_builds() && row < self.table.matched.len() =>
                {
                    self.phase = Phase::Unmatched { row: row + 1 };
                    if !self.table.matched[row] {
                        self.table.load(row, &self.join.build_slots, run);
                        run.set_null(&self.join.probe_slots);
                        return Ok(true);
                    }
                }
                Phase::Unmatched { .. } => self.phase = self.next_portion(run)?,
                Phase::Done => return Ok(false),
            }
        }
    }

    fn reset(&mut self) {
        self.probe.reset();
        self.build.reset();
        (self.phase, self.table, self.spilled, self.key) = (Phase::Build, Table::default(), None, Vec::new());
    }
}

/// Moves to the next row and computes its key. Rows with a NULL key are skipped unless they are to be kept.
fn next_keyed(
    input: &mut Input,
    keys: &[Expr],
    keep_nulls: bool,
    key: &mut Vec<u8>,
    run: &mut Run,
) -> Result<bool> {
    while input.next(run)? {
        if run.join_key(keys, key)? {
            return Ok(true);
        }
        if keep_nulls {
            NULL_KEY.clone_into(key);
            return Ok(true);
        }
    }
    Ok(false)
}

/// Another hash function than the table's, so that a partition's keys still spread over the table.
fn partition_of(key: &[u8]) -> usize {
    let mut hasher = DefaultHasher::new();
    hasher.write(key);
    hasher.finish() as usize % PARTITIONS
}
