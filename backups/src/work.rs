//! Spreads a job over a few threads, and reports how far it is.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

use keel_storage::Result;
use keel_storage::io::Io;

/// Told (done, total) as a job goes on, from any of its threads. An error cancels the job.
pub type Progress<'a> = &'a (dyn Fn(u64, u64) -> Result<()> + Sync);

/// Each worker holds one object in memory, so this bounds a job's memory.
const MOST_WORKERS: usize = 4;

/// One more than there are processors, so that they stay busy while a worker waits for a sync.
pub(crate) fn workers() -> usize {
    std::thread::available_parallelism().map_or(1, |processors| processors.get() + 1).min(MOST_WORKERS)
}

/// Maps `items` in order. After the first error no further item is begun.
pub(crate) fn in_parallel<I: Sync, T: Send>(
    io: &dyn Io,
    workers: usize,
    items: &[I],
    work: impl Fn(&I) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let workers = workers.min(items.len());
    if workers <= 1 || !io.threaded() {
        return items.iter().map(work).collect();
    }
    let next = AtomicUsize::new(0);
    let worker = || {
        let mut results = Vec::new();
        loop {
            let index = next.fetch_add(1, Relaxed);
            let Some(item) = items.get(index) else { return results };
            let result = work(item);
            if result.is_err() {
                next.store(items.len(), Relaxed);
            }
            results.push((index, result));
        }
    };
    let mut results = std::thread::scope(|scope| {
        // A thread that cannot be started only makes the job slower.
        let start = |_| std::thread::Builder::new().spawn_scoped(scope, worker).ok();
        let helpers: Vec<_> = (1..workers).filter_map(start).collect();
        let mut results = worker();
        for helper in helpers {
            results.extend(helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        }
        results
    });
    results.sort_by_key(|(index, _)| *index);
    results.into_iter().map(|(_, result)| result).collect()
}

/// Adds up the work of several threads.
pub(crate) struct Meter<'a> {
    progress: Progress<'a>,
    done: AtomicU64,
    total: u64,
}

impl<'a> Meter<'a> {
    pub fn new(progress: Progress<'a>, total: u64) -> Meter<'a> {
        Meter { progress, done: AtomicU64::new(0), total }
    }

    pub fn advance(&self, amount: u64) -> Result<()> {
        (self.progress)((self.done.fetch_add(amount, Relaxed) + amount).min(self.total), self.total)
    }
}
