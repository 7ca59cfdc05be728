//! Single-page repair: a page with no good copy is rebuilt from its image in a backup and the log since.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::RwLock;

use crate::array::Array;
use crate::error::{Error, Result};
use crate::ids::{Lsn, PageId};
use crate::log::{Log, LogChunk};
use crate::page::Page;

const CHUNK_BYTES: usize = 1 << 20;

/// Backups, as repair sees them.
pub trait PageSource: Send + Sync {
    /// The page's newest image in this timeline's ancestry (zeroed if the backup does not have it yet), and
    /// where that backup began. None without a backup.
    fn image(&self, page: PageId) -> Result<Option<(Page, Lsn)>>;
    /// Gives archived log in order, from the boundary `from` or earlier, up to at least `to`.
    fn log(&self, from: Lsn, to: Lsn, visit: &mut dyn FnMut(&LogChunk) -> Result<()>) -> Result<()>;
}

pub struct Repair {
    array: Arc<Array>,
    log: Arc<Log>,
    writable: bool,
    pub source: RwLock<Option<Arc<dyn PageSource>>>,
    pub repaired: AtomicU64,
}

impl Repair {
    pub fn new(array: Arc<Array>, log: Arc<Log>, writable: bool) -> Repair {
        Repair { array, log, writable, source: RwLock::default(), repaired: AtomicU64::new(0) }
    }

    /// Reads a page, repairing it if need be. The caller has it latched, so nobody else writes it.
    pub fn read(&self, id: PageId, page: &mut Page) -> Result<()> {
        let (message, hint) = match self.array.read(id, page) {
            Err(Error::Damaged { message, hint }) => (message, hint),
            other => return other,
        };
        match self.rebuild(id) {
            Ok(Some(rebuilt)) => *page = rebuilt,
            Ok(None) => return Err(Error::Damaged { message, hint }),
            Err(why) => {
                return Err(Error::damaged(format!("{message}; the backups cannot rebuild it: {why}"), hint));
            }
        }
        if self.writable {
            self.array.write(std::slice::from_mut(page), self.log.durable())?;
            self.repaired.fetch_add(1, Ordering::Relaxed);
        }
        Ok(())
    }

    /// The page as the disks should have it, or newer. None if there is no backup.
    pub fn rebuild(&self, id: PageId) -> Result<Option<Page>> {
        let Some(source) = self.source.read().clone() else { return Ok(None) };
        let Some((mut page, mut from)) = source.image(id)? else { return Ok(None) };
        // Without a version to aim at, only all the log shows which change was the last.
        let (least, last) = match self.array.knows_version(id)? {
            true => self.array.version(id).map(|version| (version, version))?,
            false => (Lsn(1), Lsn(self.log.durable().0 - 1)),
        };
        page.set_id(id);
        let mut scratch = Vec::new();
        let mut apply = |chunk: &LogChunk| {
            for frame in chunk.frames().filter(|frame| frame.lsn <= last) {
                let record = frame.record()?;
                // A record that does not fit leaves the page short of its version, unless a later one replaces it.
                if frame.lsn > page.lsn()
                    && record.needs(id).is_some()
                    && !record.apply(frame.lsn, &mut page, &mut scratch)
                {
                    page.set_lsn(Lsn::ZERO);
                }
            }
            Ok(())
        };
        let local = self.log.segments().oldest(self.log.durable());
        if from < local && from <= last {
            source.log(from, local.min(Lsn(last.0 + 1)), &mut |chunk| {
                self.log.format().verify(chunk).and_then(|()| apply(chunk))
            })?;
            from = local;
        }
        while from <= last
            && let Some(chunk) = self.log.read_chunk(from, CHUNK_BYTES)?
        {
            apply(&chunk)?;
            from = chunk.next;
        }
        if page.lsn() < least || page.lsn() >= self.log.durable() {
            return Err(Error::damaged(
                format!("their log leads to version {}, not {least}", page.lsn()),
                "",
            ));
        }
        Ok(Some(page))
    }
}
