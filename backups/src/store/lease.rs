//! The job lock for a store that has no locks: a numbered lease that its holder keeps renewing.
//!
//! Taking, renewing and releasing each create the next number, which only one party can do. A lease is free
//! when it is empty, when it has not been renewed for a minute by the store's own clock, or at once when its
//! holder was on this machine and has died. For that it names a local file that the holder keeps locked.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::JoinHandle;
use std::time::Duration;

use keel_storage::io::{Io, Lock, LockMode, OpenMode};
use keel_storage::{Error, Result};
use parking_lot::Mutex;

use super::{JobLock, Store};

const LOCKS: &str = "locks";
const TERM: Duration = Duration::from_secs(60);
const RENEWAL: Duration = Duration::from_secs(10);

pub(super) trait LeaseStore: Store {
    /// How long ago the object was written, by the store's clock. Zero if it is gone.
    fn age(&self, name: &str) -> Result<Duration>;
}

pub(super) struct Lease {
    holder: Arc<Holder>,
    renewer: Option<(Sender<()>, JoinHandle<()>)>,
}

struct Holder {
    store: Arc<dyn LeaseStore>,
    io: Arc<dyn Io>,
    token: u64,
    /// The number that it wrote last. None once another party has the lease.
    number: Mutex<Option<u64>>,
    _sign_of_life: Lock,
}

fn name(number: u64) -> String {
    format!("{LOCKS}/{number:020}")
}

fn numbers(store: &dyn LeaseStore) -> Result<Vec<u64>> {
    Ok(store.list(LOCKS)?.iter().filter_map(|entry| entry.name.parse().ok()).collect())
}

fn sign_of_life(token: u64) -> PathBuf {
    std::env::temp_dir().join(format!("keel-lease-{token:016x}"))
}

fn is_free(store: &dyn LeaseStore, io: &dyn Io, number: u64) -> Result<bool> {
    let Some(content) = store.read(&name(number))? else { return Ok(false) };
    let Some(token) = str::from_utf8(&content).ok().and_then(|token| u64::from_str_radix(token, 16).ok())
    else {
        return Ok(true);
    };
    if io.is_locked(&sign_of_life(token)).is_ok_and(|is_alive| !is_alive) {
        // It only takes up a name.
        io.remove(&sign_of_life(token)).ok();
        return Ok(true);
    }
    Ok(store.age(&name(number))? > TERM)
}

impl Lease {
    pub fn take(store: Arc<dyn LeaseStore>, io: Arc<dyn Io>) -> Result<Option<Lease>> {
        let last = numbers(&*store)?.last().copied();
        if !last.map_or(Ok(true), |last| is_free(&*store, &*io, last))? {
            return Ok(None);
        }
        let token = io.random();
        let path = sign_of_life(token);
        let lock = io.open(&path, OpenMode::CreateNew).and_then(|_| io.lock(&path, LockMode::Exclusive));
        let _sign_of_life = lock.map_err(|error| Error::io("create", &path, &error))?;
        let holder =
            Arc::new(Holder { store, io, token, number: Mutex::new(last.or(Some(0))), _sign_of_life });
        let mut lease = Lease { holder: holder.clone(), renewer: None };
        if !holder.advance(true)? {
            return Ok(None);
        }
        if holder.io.threaded() {
            let (stop, stopped) = mpsc::channel();
            // After a failed renewal the next may work. If the lease was lost meanwhile, `confirm` says so.
            let renew = move || {
                while stopped.recv_timeout(RENEWAL) == Err(RecvTimeoutError::Timeout)
                    && holder.advance(true) != Ok(false)
                {}
            };
            let thread = std::thread::Builder::new().spawn(renew);
            lease.renewer = Some((
                stop,
                thread.map_err(|error| Error::Io(format!("could not start a thread: {error}")))?,
            ));
        }
        Ok(Some(lease))
    }
}

impl Holder {
    /// Writes the next number, held or free. False if another party has the lease.
    fn advance(&self, held: bool) -> Result<bool> {
        let mut number = self.number.lock();
        let Some(next) = number.map(|number| number.saturating_add(1)) else { return Ok(false) };
        let content = if held { format!("{:016x}", self.token) } else { String::new() };
        let created = self.store.create(&name(next), content.into())?;
        // Old numbers are removed, so one that stalled for long can create one again.
        let mut present = numbers(&*self.store)?;
        *number = (created && present.pop() == Some(next)).then_some(next);
        if number.is_none() {
            return Ok(false);
        }
        self.store.remove(&present.into_iter().map(name).collect::<Vec<_>>()).map(|()| true)
    }
}

impl JobLock for Lease {
    fn confirm(&self) -> Result<()> {
        match self.holder.advance(true)? {
            true => Ok(()),
            false => Err(Error::Busy(
                "this job stalled for so long that another has taken the repository's lock".into(),
            )),
        }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.renewer.take() {
            drop(stop);
            thread.join().ok();
        }
        // If the store cannot be told, the unlocked file tells the next job on this machine.
        if self.holder.advance(false).is_ok() {
            self.holder.io.remove(&sign_of_life(self.holder.token)).ok();
        }
    }
}

#[cfg(test)]
mod tests {
    use keel_storage::io::SimIo;

    use super::*;
    use crate::store::{Directory, Entry};

    /// A directory whose objects all have the age that the test says.
    struct Aged(Directory, Mutex<Duration>);

    impl Store for Aged {
        fn read_start(&self, name: &str, limit: u64) -> Result<Option<Vec<u8>>> {
            self.0.read_start(name, limit)
        }
        fn create(&self, name: &str, bytes: Vec<u8>) -> Result<bool> {
            self.0.create(name, bytes)
        }
        fn list(&self, folder: &str) -> Result<Vec<Entry>> {
            self.0.list(folder)
        }
        fn remove(&self, names: &[String]) -> Result<()> {
            self.0.remove(names)
        }
        fn try_lock(&self) -> Result<Option<Box<dyn JobLock>>> {
            self.0.try_lock()
        }
    }

    impl LeaseStore for Aged {
        fn age(&self, _name: &str) -> Result<Duration> {
            Ok(*self.1.lock())
        }
    }

    #[test]
    fn a_lease_passes_on_when_released_or_expired_and_its_old_holder_learns_of_it() {
        let machine = |seed| {
            let sim = SimIo::new(seed);
            sim.create_dir(&std::env::temp_dir()).unwrap();
            sim
        };
        let (here, there) = (machine(1), machine(2));
        let store = Arc::new(Aged(Directory::new(here.clone(), "/repo".as_ref()), Mutex::default()));
        store.0.prepare(&[]).unwrap();
        let take = |io: &Arc<SimIo>| Lease::take(store.clone(), io.clone()).unwrap();

        let first = take(&here).unwrap();
        assert!(take(&here).is_none() && take(&there).is_none());
        drop(first);
        let stalled = take(&there).unwrap();
        *store.1.lock() = 2 * TERM;
        let taker = take(&here).unwrap();
        *store.1.lock() = Duration::ZERO;
        (0..3).for_each(|_| taker.confirm().unwrap());
        assert!((0..5).all(|_| stalled.confirm().is_err()));
        drop(stalled);
        taker.confirm().unwrap();
        assert!(take(&there).is_none());
        // The holder's process dies, and its machine knows at once.
        assert!(take(&here.fork()).is_some());
    }
}
