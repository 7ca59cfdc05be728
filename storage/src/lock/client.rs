//! One connection's identity, and the line by which others interrupt it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use crate::error::{Error, Result};

/// Longer user and application names are cut, as PostgreSQL cuts them.
const MAX_NAME_BYTES: usize = 63;
const NEVER: u64 = u64::MAX;

/// Shared by all transactions of a connection.
#[derive(Debug)]
pub struct Client {
    pid: u32,
    user: String,
    application: Mutex<Arc<str>>,
    statement: Mutex<Arc<str>>,
    canceled: AtomicBool,
    terminated: AtomicBool,
    created: Instant,
    /// In microseconds since `created`.
    deadline: AtomicU64,
    lock_timeout_micros: AtomicU64,
    sleeping: Mutex<()>,
    wake: Condvar,
}

fn shorten(name: &str) -> &str {
    &name[..name.floor_char_boundary(MAX_NAME_BYTES)]
}

fn micros(duration: Duration) -> u64 {
    duration.as_micros().min(u128::from(u64::MAX >> 8)) as u64
}

impl Client {
    pub fn new(pid: u32, user: &str, application: &str) -> Arc<Client> {
        Arc::new(Client {
            pid,
            user: shorten(user).to_owned(),
            application: Mutex::new(shorten(application).into()),
            statement: Mutex::new("".into()),
            canceled: AtomicBool::new(false),
            terminated: AtomicBool::new(false),
            created: Instant::now(),
            deadline: AtomicU64::new(NEVER),
            lock_timeout_micros: AtomicU64::new(NEVER),
            sleeping: Mutex::new(()),
            wake: Condvar::new(),
        })
    }

    pub fn pid(&self) -> u32 {
        self.pid
    }

    pub fn user(&self) -> String {
        self.user.clone()
    }

    pub fn application(&self) -> String {
        self.application.lock().to_string()
    }

    pub(crate) fn names(&self) -> (&str, Arc<str>) {
        (&self.user, self.application.lock().clone())
    }

    pub fn set_application(&self, application: &str) {
        *self.application.lock() = shorten(application).into();
    }

    /// The text that lists of transactions and deadlocks show.
    pub fn set_statement(&self, text: Arc<str>) {
        *self.statement.lock() = text;
    }

    pub fn statement(&self) -> Arc<str> {
        self.statement.lock().clone()
    }

    /// Call at the start of each statement: forgets an old cancel and sets the time limits.
    pub fn arm(&self, statement_timeout: Option<Duration>, lock_timeout: Option<Duration>) {
        self.canceled.store(false, Ordering::Relaxed);
        let deadline =
            statement_timeout.map_or(NEVER, |timeout| micros(self.created.elapsed()) + micros(timeout));
        self.deadline.store(deadline, Ordering::Relaxed);
        self.lock_timeout_micros.store(lock_timeout.map_or(NEVER, micros), Ordering::Relaxed);
    }

    /// Ends the running statement's lock wait or scan with [`Error::Canceled`].
    pub fn cancel(&self) {
        self.canceled.store(true, Ordering::SeqCst);
        self.wake();
    }

    /// Ends this and every later statement with [`Error::Terminated`].
    pub fn terminate(&self) {
        self.terminated.store(true, Ordering::SeqCst);
        self.wake();
    }

    /// Cheap: call it in long loops. Scans and lock waits do so themselves.
    #[inline]
    pub fn check(&self) -> Result<()> {
        let deadline = self.deadline.load(Ordering::Relaxed);
        if self.terminated.load(Ordering::Relaxed) {
            Err(Error::Terminated)
        } else if self.canceled.load(Ordering::Relaxed) {
            Err(Error::Canceled)
        } else if deadline != NEVER && micros(self.created.elapsed()) >= deadline {
            Err(Error::StatementTimeout)
        } else {
            Ok(())
        }
    }

    pub(super) fn wake(&self) {
        drop(self.sleeping.lock());
        self.wake.notify_all();
    }

    /// Sleeps until `done`, an interrupt or a timeout.
    pub(super) fn wait_until(&self, done: impl Fn() -> bool) -> Result<()> {
        let after = |start: Instant, limit: &AtomicU64| {
            Some(limit.load(Ordering::Relaxed))
                .filter(|micros| *micros != NEVER)
                .map(|micros| start + Duration::from_micros(micros))
        };
        let lock_deadline = after(Instant::now(), &self.lock_timeout_micros);
        let deadline = [lock_deadline, after(self.created, &self.deadline)].into_iter().flatten().min();
        let mut sleeping = self.sleeping.lock();
        while !done() {
            self.check()?;
            match deadline {
                _ if lock_deadline.is_some_and(|deadline| Instant::now() >= deadline) => {
                    return Err(Error::LockTimeout);
                }
                Some(deadline) => drop(self.wake.wait_until(&mut sleeping, deadline)),
                None => self.wake.wait(&mut sleeping),
            }
        }
        Ok(())
    }
}
