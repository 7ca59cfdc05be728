//! Removes tombstones and dropped trees once no snapshot can see them, so there is no vacuum.
//!
//! The log itself is the list of tombstones: the purge follows it, behind the oldest snapshot. Doing a step
//! twice is harmless, so after a crash it simply starts again from the position in the last checkpoint.

use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::Engine;
use crate::btree::{self, Allocator, Bounds, Seek};
use crate::codec::{Reader, put_number};
use crate::error::{Error, Result};
use crate::ids::Lsn;
use crate::log::{Edit, LogChunk, Record, Reshape};
use crate::pool::Pool;
use crate::row::{Field, Fields, Version};
use crate::tree::{Root, TreeRef};

const LOG_BYTES_AT_ONCE: usize = 256 << 10;
const PAGES_AT_ONCE: usize = 512;

pub struct Purge {
    /// Every record before this has been dealt with.
    position: AtomicU64,
    working: Mutex<()>,
}

/// The trees whose pages are yet to be freed, each with the record that dropped it, committed or not.
pub fn dropped_trees(pool: &Pool) -> Result<Vec<(TreeRef, Lsn)>> {
    let (mut trees, mut from) = (Vec::new(), Some(Vec::new()));
    while let Some(key) = from {
        let mut bounds = Bounds::default();
        let leaf = btree::descend(pool, TreeRef::DROPPED.rows(), Seek::Key(&key), |node, slot| {
            bounds.narrow(node, slot)
        })?;
        for (version, row) in (0..leaf.count()).map(|slot| Version::split(leaf.value(slot))) {
            if let Some(Field::Inline(place)) = Fields::new(row).next() {
                trees.extend(TreeRef::read(&mut Reader(place)).map(|place| (place, version.lsn)));
            }
        }
        from = bounds.high;
    }
    Ok(trees)
}

/// A reader learns from a tombstone which commit to wait for, so it stays until that has passed the gate.
fn horizon(engine: &Engine) -> Lsn {
    let horizon = engine.txns.horizon(engine.options.snapshot_log_bytes);
    engine.first_held_back().map_or(horizon, |first| first.min(horizon))
}

impl Purge {
    pub fn new(position: Lsn) -> Purge {
        Purge { position: AtomicU64::new(position.0), working: Mutex::new(()) }
    }

    /// Never ahead of an open transaction or a snapshot, so it also says how much log those need.
    pub fn position(&self) -> Lsn {
        Lsn(self.position.load(Ordering::Acquire))
    }

    /// Moves up to the horizon if there is nothing to do on the way. Returns the horizon.
    pub fn skip_ahead(&self, engine: &Engine) -> Lsn {
        let horizon = horizon(engine);
        if engine.last_garbage.load(Ordering::Relaxed) < self.position().0 {
            self.position.fetch_max(horizon.0, Ordering::Release);
        }
        horizon
    }

    /// Leaves the tombstones of the log before `lsn` in place, so that a full disk gets that log back. They do
    /// no harm, and go with the next tombstone on their leaf.
    pub fn give_up_before(&self, engine: &Engine, lsn: Lsn) {
        self.position.fetch_max(lsn.min(horizon(engine)).0, Ordering::Release);
    }

    /// A slice of work. False if there was none.
    pub fn step(&self, engine: &Engine) -> Result<bool> {
        let _working = self.working.lock();
        let horizon = self.skip_ahead(engine);
        let from = self.position();
        if from < horizon {
            // Were a tombstone removed before its commit is durable, a reader would not know to wait for it.
            engine.log.flush_all()?;
            let next = match engine.log.read_chunk(from, LOG_BYTES_AT_ONCE) {
                Ok(Some(chunk)) => remove_tombstones(engine, &chunk, horizon).map(|()| chunk.next)?,
                // Tombstones that are never removed do no harm.
                Err(Error::Damaged { .. }) | Ok(None) => engine.log.format().segment_end(from),
                Err(other) => return Err(other),
            };
            self.position.fetch_max(next.min(horizon).0, Ordering::Release);
        }
        let (mut budget, mut failure) = (PAGES_AT_ONCE, None);
        for (place, _) in dropped_trees(&engine.pool)?.into_iter().filter(|(_, dropped)| *dropped < horizon) {
            // One damaged tree must not keep the others.
            failure = free_tree(engine, place, &mut budget).err().or(failure);
        }
        let worked = from < horizon || budget < PAGES_AT_ONCE;
        failure.filter(|_| !worked).map_or(Ok(worked), Err)
    }
}

fn remove_tombstones(engine: &Engine, chunk: &LogChunk, horizon: Lsn) -> Result<()> {
    let mut places = FxHashMap::default();
    for frame in chunk.frames().take_while(|frame| frame.lsn < horizon) {
        let Record::Change(change) = frame.record()? else { continue };
        if !change.may_leave_tombstone() {
            continue;
        }
        let mut clean = || {
            let place = match places.get(&change.description) {
                Some(place) => *place,
                None => engine.log.read_description(change.description)?.place(),
            };
            places.insert(change.description, place);
            change.root(place).map_or(Ok(()), |root| clean_leaf(engine, root, change.key, horizon))
        };
        match clean() {
            // The tree is gone, or the page cannot be read.
            Ok(()) | Err(Error::Refused { .. } | Error::Damaged { .. }) => {}
            Err(other) => return Err(other),
        }
    }
    Ok(())
}

/// If `key` is a tombstone that nobody needs, removes all such from its leaf.
fn clean_leaf(engine: &Engine, root: Root, key: &[u8], horizon: Lsn) -> Result<()> {
    // Joins can log many times the bytes of the deletes that led to them.
    engine.log.make_room()?;
    let mut leaf = btree::write_node(&engine.pool, root, Seek::Key(key), 0)?.page;
    let is_garbage = |slot: &usize| {
        let (version, _) = Version::split(leaf.value(*slot));
        version.is_deleted() && version.lsn < horizon
    };
    if !leaf.search(key).is_ok_and(|slot| is_garbage(&slot)) {
        return Ok(());
    }
    let mut slots = Vec::new();
    (0..leaf.count()).rev().filter(is_garbage).for_each(|slot| put_number(&mut slots, slot as u64));
    btree::reshape(&engine.pool, Reshape::Purge, vec![(&mut leaf, Edit::Remove { slots: &slots })]);
    drop(leaf);
    btree::merge(&engine.pool, root, key)
}

fn free_tree(engine: &Engine, place: TreeRef, budget: &mut usize) -> Result<()> {
    let (pool, list, key) = (&engine.pool, TreeRef::DROPPED.rows(), &place.id.to_be_bytes());
    for root in place.roots() {
        while *budget > 0 && engine.log.make_room().and_then(|()| btree::free_last_page(pool, root))? {
            *budget -= 1;
        }
    }
    if *budget == 0 {
        return Ok(());
    }
    {
        let mut leaf = btree::write_node(pool, list, Seek::Key(key), 0)?.page;
        let Ok(slot) = leaf.search(key) else { return Ok(()) };
        let mut roots = place.roots().map(|root| pool.write(root.page)).collect::<Result<Vec<_>>>()?;
        let mut allocator = Allocator::new(pool)?;
        let frees: Vec<_> = roots.iter().map(|page| allocator.give(page)).collect();
        let mut steps: Vec<_> = roots.iter_mut().zip(frees).collect();
        steps.extend([(&mut leaf, Edit::Splice { slot, remove: 1, cells: &[] }), allocator.finish()]);
        btree::reshape(pool, Reshape::Free, steps);
    }
    *budget -= 1;
    engine.row_numbers.lock().remove(&place.id);
    btree::merge(pool, list, key)
}
