//! Verifies every page, every tree and the free space, while transactions go on.
//!
//! Trees are walked leaf by leaf, each node under its parent's latch. A page changes hands only by being
//! formatted, which raises its LSN. So a page that is older than the check must be found exactly once, and
//! newer ones are left out of that count.

use rustc_hash::FxHashMap;

use crate::btree::{self, Bounds, Seek, Space};
use crate::error::{Error, Result};
use crate::ids::{Lsn, PageId};
use crate::page::Page;
use crate::recovery::Recovered;
use crate::row::{Fields, Version};
use crate::slots::PageKind;
use crate::tree::{Root, Tree, TreeRef};
use crate::txn::dropped_trees;

const PAGES_AT_ONCE: u32 = 128;
const MAX_PROBLEMS: usize = 1000;

#[derive(Clone, Debug, Default)]
pub struct CheckReport {
    pub pages: u64,
    pub free_pages: u64,
    pub entries: u64,
    pub problems: Vec<Problem>,
}

#[derive(Clone, Debug)]
pub struct Problem {
    pub page: Option<PageId>,
    pub table: Option<String>,
    pub message: String,
    /// The backups can rebuild it.
    pub covered: bool,
}

struct Check<'a> {
    database: &'a Recovered,
    started: Lsn,
    reached: Vec<bool>,
    /// Pages with no good copy, and their place in the report.
    unreadable: FxHashMap<PageId, usize>,
    /// Whether every tree could be walked to its end.
    complete: bool,
    report: CheckReport,
}

/// `trees`: all that the catalog lists, or None if that is not known.
pub fn check(database: &Recovered, trees: Option<&[Tree]>) -> Result<CheckReport> {
    let (engine, unreadable, report) = (&database.engine, FxHashMap::default(), CheckReport::default());
    // Trees made since this point may be unknown to the caller's catalog.
    let (young, started) = (engine.txns.horizon(u64::MAX), engine.log.end());
    let mut check =
        Check { database, started, reached: Vec::new(), unreadable, complete: trees.is_some(), report };
    let space = match Space::read(&engine.pool) {
        Ok(space) => space,
        Err(error) => return check.note(Some(Space::PAGE), None, error).map(|()| check.report),
    };
    check.reached = vec![false; space.pages as usize];
    (check.report.pages, check.report.free_pages) = (space.pages.into(), space.free_pages.into());
    check.read_disks(space)?;

    let mut places: Vec<(TreeRef, &str)> =
        trees.unwrap_or_default().iter().map(|tree| (tree.place(), &*tree.info().name)).collect();
    places.extend([(TreeRef::FIRST, "the catalog"), (TreeRef::DROPPED, "dropped trees")]);
    match dropped_trees(&engine.pool) {
        Ok(dropped) => places.extend(dropped.into_iter().map(|(place, _)| (place, "a dropped table"))),
        Err(error) => check.note(None, None, error)?,
    }
    places.sort_by_key(|(place, _)| place.id);
    places.dedup_by_key(|(place, _)| place.id);
    for (place, name) in &places {
        place.roots().try_for_each(|root| check.walk(*place, root, name))?;
    }
    check.count_the_rest(space, young)?;
    Ok(check.report)
}

fn wrong(page: PageId, what: &str) -> Error {
    Error::damaged(format!("page {page} {what}"), "")
}

impl Check<'_> {
    /// Adds damage to the report. Any other error ends the check.
    fn note(&mut self, page: Option<PageId>, table: Option<&str>, error: Error) -> Result<()> {
        let Error::Damaged { message, .. } = error else { return Err(error) };
        let table = table.map(str::to_owned);
        let problems = &mut self.report.problems;
        if let Some(&index) = page.and_then(|page| self.unreadable.get(&page)) {
            problems[index].table = problems[index].table.take().or(table);
        } else if problems.len() < MAX_PROBLEMS || problems.iter().all(|problem| problem.covered) {
            problems.push(Problem { page, table, message, covered: false });
        }
        Ok(())
    }

    /// Reads what the disks hold, also of pages that are in memory.
    fn read_disks(&mut self, space: Space) -> Result<()> {
        let mut pages = vec![Page::zeroed(); PAGES_AT_ONCE as usize];
        for first in (0..space.pages).step_by(PAGES_AT_ONCE as usize) {
            let count = PAGES_AT_ONCE.min(space.pages - first) as usize;
            for (result, id) in self
                .database
                .engine
                .array
                .read_run(PageId(first), &mut pages[..count])
                .into_iter()
                .zip(first..)
            {
                let Err(error) = result else { continue };
                let (id, index) = (PageId(id), self.report.problems.len());
                self.note(Some(id), None, error)?;
                if let Some(problem) = self.report.problems.get_mut(index) {
                    problem.covered = matches!(self.database.redo.repair.rebuild(id), Ok(Some(_)));
                    self.unreadable.insert(id, index);
                }
            }
        }
        Ok(())
    }

    fn walk(&mut self, place: TreeRef, root: Root, name: &str) -> Result<()> {
        let mut from = Some(Vec::new());
        while let Some(key) = from {
            let (mut bounds, mut at) = (Bounds::default(), root.page);
            match self.visit_path(place, root, &key, &mut bounds, &mut at) {
                Ok(()) => {}
                // The purge freed it meanwhile.
                Err(Error::Refused { .. })
                    if self.database.engine.pool.read(root.page)?.lsn() >= self.started =>
                {
                    return Ok(());
                }
                Err(Error::Refused { .. }) => {
                    self.note(Some(at), Some(name), wrong(at, "is not the root that the catalog says"))?
                }
                Err(error) => {
                    self.complete = false;
                    self.note(Some(at), Some(name), error)?;
                }
            }
            from = bounds.high.filter(|high| *high > key);
        }
        Ok(())
    }

    /// Goes down to the leaf that covers `key`, verifying each node that starts there.
    fn visit_path(
        &mut self,
        place: TreeRef,
        root: Root,
        key: &[u8],
        bounds: &mut Bounds,
        at: &mut PageId,
    ) -> Result<()> {
        let pool = &self.database.engine.pool;
        let mut node = btree::read_root(pool, root)?;
        loop {
            let reached =
                self.reached.get_mut(at.0 as usize).is_some_and(|reached| std::mem::replace(reached, true));
            if reached && node.level() == 0 && node.lsn() < self.started && *bounds.low == *key {
                return Err(wrong(*at, "is linked from two places"));
            }
            if !reached || node.level() == 0 {
                verify_node(&node, bounds)?;
            }
            if node.level() == 0 {
                break;
            }
            let slot = Seek::Key(key).child_slot(&node);
            bounds.narrow(&node, slot);
            *at = btree::child(&node, slot);
            node = btree::read_child(pool, root, &node, slot)?;
        }
        let (end, mut larges) = (self.database.engine.log.end(), Vec::new());
        for (version, row) in (0..node.count()).map(|slot| Version::split(node.value(slot))) {
            if version.lsn > node.lsn() || node.lsn() >= end {
                return Err(wrong(*at, "holds a change from beyond the log"));
            }
            self.report.entries += u64::from(!version.is_deleted() && root == place.rows());
            larges.extend(Fields::new(row).larges());
        }
        // The leaf stays latched, so none of its values can be purged meanwhile.
        for (large, piece) in
            larges.into_iter().flat_map(|large| (0..large.pieces()).map(move |piece| (large, piece)))
        {
            let (overflow, key) = (
                place.overflow().ok_or_else(|| wrong(*at, "has a large value in an index"))?,
                &large.piece_key(piece),
            );
            // Damage to an overflow page is reported when its own tree is walked.
            if btree::read_leaf(pool, overflow, key).is_ok_and(|leaf| leaf.search(key).is_err()) {
                return Err(wrong(*at, "has a large value with a piece missing"));
            }
        }
        Ok(())
    }

    /// Every page that no tree has must be on the free list.
    fn count_the_rest(&mut self, space: Space, young: Lsn) -> Result<()> {
        let (pool, mut next_free) = (&self.database.engine.pool, FxHashMap::default());
        let mut all_read = true;
        for id in (1..space.pages).map(PageId).filter(|id| !self.reached[id.0 as usize]).collect::<Vec<_>>() {
            let problem = match pool.read(id) {
                Ok(page) if page.kind() == Some(PageKind::Free) => {
                    next_free.insert(id, PageId(page.owner() as u32));
                    continue;
                }
                Ok(page) if !self.complete || page.lsn() >= self.started || page.owner() >= young.0 => {
                    continue;
                }
                Ok(_) => wrong(id, "is neither in a tree nor free"),
                Err(error) => {
                    all_read = false;
                    error
                }
            };
            self.note(Some(id), None, problem)?;
        }
        if !all_read || pool.read(Space::PAGE)?.lsn() >= self.started {
            return Ok(());
        }
        let (mut id, mut listed) = (space.first_free, 0);
        while let Some(next) = next_free.remove(&id) {
            (id, listed) = (next, listed + 1);
        }
        if id != Space::PAGE || listed != space.free_pages || !next_free.is_empty() {
            let (said, off) = (space.free_pages, next_free.len());
            let message = format!(
                "the free list has {listed} pages where {said} are expected, and {off} free pages are not on it"
            );
            self.note(None, None, Error::damaged(message, ""))?;
        }
        Ok(())
    }
}

fn verify_node(node: &Page, bounds: &Bounds) -> Result<()> {
    let Some(last) = node.count().checked_sub(1) else { return Ok(()) };
    if (0..last).any(|slot| node.key(slot) >= node.key(slot + 1)) {
        return Err(wrong(node.id(), "has its keys out of order"));
    }
    let starts_well =
        if node.level() == 0 { *node.key(0) >= *bounds.low } else { *node.key(0) == *bounds.low };
    if !starts_well || bounds.high.as_deref().is_some_and(|high| node.key(last) >= high) {
        return Err(wrong(node.id(), "has keys outside the range that its parent gives it"));
    }
    Ok(())
}

/// Which of `trees` each page belongs to, as far as their inner pages can be read.
pub fn page_owners(database: &Recovered, trees: &[Tree], pages: &[PageId]) -> Vec<Option<Tree>> {
    let mut owners: FxHashMap<PageId, Option<&Tree>> = pages.iter().map(|page| (*page, None)).collect();
    for tree in trees {
        let mut unvisited: Vec<(PageId, u8)> =
            tree.place().roots().map(|root| (root.page, u8::MAX)).collect();
        while let Some((id, level)) = unvisited.pop() {
            owners.entry(id).and_modify(|owner| *owner = Some(tree));
            if level > 0
                && let Ok(node) = database.engine.pool.read(id)
                && node.is_node_of(tree.place().id)
                && (1..=level).contains(&node.level())
            {
                unvisited.extend((0..node.count()).map(|slot| (btree::child(&node, slot), node.level() - 1)));
            }
        }
    }
    pages.iter().map(|page| owners[page].cloned()).collect()
}
