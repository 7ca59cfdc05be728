//! Redo: repeats history, one page at a time and on first touch.
//!
//! Analysis leaves each changed page's latest record. Every record names the page's record before it, so
//! loading a page follows that chain back to the version on disk and applies it forwards. The database can
//! therefore open at once, while the background touches the pages that nobody else asks for.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::repair::Repair;
use crate::array::Array;
use crate::error::{Error, Result};
use crate::ids::{Lsn, PageId};
use crate::log::{Base, Log, Record, damaged_at};
use crate::page::Page;
use crate::pool::{Loader, Pool};
use crate::row::{VERSION_BYTES, Version};
use crate::slots::PageKind;

const PAGES_AT_ONCE: usize = 64;

pub struct Redo {
    array: Arc<Array>,
    log: Arc<Log>,
    pub repair: Repair,
    /// Nothing is written back in a read-only database, so its pages are redone at each load.
    writable: bool,
    pending: Mutex<Pending>,
    any_pending: AtomicBool,
    pub pages_redone: AtomicU64,
    pub records_redone: AtomicU64,
}

#[derive(Default)]
struct Pending {
    latest: FxHashMap<PageId, Lsn>,
    /// No pending record lies before this.
    from: Lsn,
    /// What the background has yet to touch, the lowest page last.
    queue: Vec<PageId>,
}

impl Redo {
    pub fn new(array: Arc<Array>, log: Arc<Log>, writable: bool) -> Redo {
        Redo {
            repair: Repair::new(array.clone(), log.clone(), writable),
            array,
            log,
            writable,
            pending: Mutex::default(),
            any_pending: AtomicBool::new(false),
            pages_redone: AtomicU64::new(0),
            records_redone: AtomicU64::new(0),
        }
    }

    pub fn expect(&self, latest: FxHashMap<PageId, Lsn>, from: Lsn) {
        let mut queue: Vec<PageId> = latest.keys().copied().collect();
        queue.sort_unstable_by(|a, b| b.cmp(a));
        self.any_pending.store(!latest.is_empty(), Ordering::SeqCst);
        *self.pending.lock() = Pending { latest, from, queue };
    }

    /// The first record that may still have to be redone. Read it before the pool's dirty pages.
    pub fn floor(&self) -> Option<Lsn> {
        let pending = self.pending.lock();
        (!pending.latest.is_empty()).then_some(pending.from)
    }

    /// The latest record of a page that has not been redone yet.
    pub fn latest(&self, id: PageId) -> Option<Lsn> {
        if self.any_pending.load(Ordering::SeqCst) {
            self.pending.lock().latest.get(&id).copied()
        } else {
            None
        }
    }

    pub fn pending_pages(&self) -> Vec<(PageId, Lsn)> {
        self.pending.lock().latest.iter().map(|(id, lsn)| (*id, *lsn)).collect()
    }

    /// Redoes a few pages. False once all have been tried; a damaged one stays pending, and keeps its log.
    pub fn step(&self, pool: &Pool) -> Result<bool> {
        for _ in 0..PAGES_AT_ONCE {
            let Some(id) = self.pending.lock().queue.last().copied() else { return Ok(false) };
            if let Some(latest) = self.latest(id) {
                // The version map spares reading a page that was written after its last change.
                let touched = if self.array.version(id)? < latest { pool.read(id).map(drop) } else { Ok(()) };
                match touched {
                    Ok(()) => self.forget(id),
                    Err(Error::Damaged { .. }) => {}
                    Err(other) => return Err(other),
                }
            }
            self.pending.lock().queue.pop_if(|last| *last == id);
        }
        Ok(true)
    }

    fn forget(&self, id: PageId) {
        let mut pending = self.pending.lock();
        pending.latest.remove(&id);
        if pending.latest.is_empty() {
            self.any_pending.store(false, Ordering::SeqCst);
            *pending = Pending::default();
        }
    }

    /// Brings `page` up to `latest`. If it could not be read, only a chain that starts with a whole image will do.
    fn roll_forward(&self, id: PageId, page: &mut Page, is_read: bool, latest: Lsn) -> Result<Option<Lsn>> {
        let (mut bodies, mut chain, mut buffer) = (Vec::new(), Vec::new(), Vec::new());
        let mut lsn = latest;
        while !is_read || lsn > page.lsn() {
            let base = self.log.read(lsn, &mut buffer)?.needs(id).ok_or_else(|| damaged_at(lsn))?;
            chain.push((lsn, bodies.len()..bodies.len() + buffer.len()));
            bodies.extend_from_slice(&buffer);
            let Base::At(previous) = base else { break };
            if !is_read && previous < self.pending.lock().from {
                return Err(damaged_at(previous));
            }
            lsn = previous;
        }
        for (lsn, body) in chain.iter().rev() {
            let record = Record::read(&bodies[body.clone()], *lsn).ok_or_else(|| damaged_at(*lsn))?;
            if !record.apply(*lsn, page, &mut buffer) {
                return Err(misfit(id, *lsn));
            }
        }
        self.pages_redone.fetch_add(u64::from(!chain.is_empty()), Ordering::Relaxed);
        self.records_redone.fetch_add(chain.len() as u64, Ordering::Relaxed);
        Ok(chain.last().map(|(first, _)| *first))
    }
}

pub fn misfit(page: PageId, lsn: Lsn) -> Error {
    Error::damaged(
        format!("page {page} does not match its log record at {lsn}"),
        "Restore from a backup: keel restore",
    )
}

/// Whether the tree code can use the page without leaving its bounds.
fn is_usable(page: &Page) -> bool {
    let lengths = || (0..page.count()).map(|slot| page.value(slot).len());
    page.lsn() == Lsn::ZERO
        || page.is_well_formed()
            && match (page.kind(), page.level()) {
                (Some(PageKind::Node), 0) => (0..page.count())
                    .map(|slot| page.value(slot))
                    .all(|value| value.len() >= VERSION_BYTES && Version::split(value).0.lsn <= page.lsn()),
                (Some(PageKind::Node), _) => page.count() > 0 && lengths().all(|length| length == 4),
                _ => true,
            }
}

impl Loader for Redo {
    fn load(&self, id: PageId, page: &mut Page) -> Result<Option<Lsn>> {
        let read = self.repair.read(id, page).and_then(|()| match is_usable(page) {
            true => Ok(()),
            false => {
                Err(Error::damaged(format!("page {id} is malformed"), "Restore from a backup: keel restore"))
            }
        });
        page.set_id(id);
        let Some(latest) = self.latest(id) else { return read.map(|()| None) };
        let first = match read {
            Ok(()) => self.roll_forward(id, page, true, latest)?,
            Err(damage @ Error::Damaged { .. }) => {
                self.roll_forward(id, page, false, latest).map_err(|_| damage)?
            }
            Err(other) => return Err(other),
        };
        Ok(first.filter(|_| self.writable))
    }

    fn loaded(&self, id: PageId) {
        if self.writable && self.any_pending.load(Ordering::SeqCst) {
            self.forget(id);
        }
    }
}
