//! The work that no client waits for, as threads or as single steps.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread::JoinHandle;
use std::time::Duration;

use parking_lot::Mutex;

use crate::error::{Error, Result};
use crate::ids::Lsn;
use crate::recovery::Recovered;
use crate::signal::Signal;

const PERIOD: Duration = Duration::from_millis(200);

/// One kind of work, with a thread of its own so that a slow one delays no other.
#[derive(Clone, Copy)]
enum Duty {
    /// Flushes what large transactions append, and seals the log when it is idle.
    Flush,
    /// Keeps a segment ready ahead of the log.
    Allocate,
    /// Writes pages and takes checkpoints.
    Write,
    /// Redo, undo and purge.
    Tidy,
}

const DUTIES: [(Duty, &str); 4] =
    [(Duty::Flush, "flush"), (Duty::Allocate, "allocate"), (Duty::Write, "write"), (Duty::Tidy, "tidy")];

pub struct Background {
    database: Arc<Recovered>,
    stopping: AtomicBool,
    wants_segment: Signal,
    /// The log's end and the pool's evictions when they were last looked at.
    last_end: AtomicU64,
    last_evictions: AtomicU64,
    threads: Mutex<Vec<JoinHandle<()>>>,
}

impl Background {
    pub fn start(database: Arc<Recovered>) -> Result<Arc<Background>> {
        let engine = database.engine.clone();
        let background = Arc::new(Background {
            database,
            stopping: AtomicBool::new(false),
            wants_segment: Signal::default(),
            last_end: AtomicU64::new(0),
            last_evictions: AtomicU64::new(0),
            threads: Mutex::default(),
        });
        if engine.writable && engine.options.background && engine.io.threaded() {
            for (duty, name) in DUTIES {
                let own = background.clone();
                let thread =
                    std::thread::Builder::new().name(format!("keel-{name}")).spawn(move || own.run(duty));
                let thread = thread.map_err(|error| Error::Io(format!("could not start a thread: {error}")));
                let thread = thread.inspect_err(|_| background.stop())?;
                background.threads.lock().push(thread);
            }
        }
        Ok(background)
    }

    fn signal(&self, duty: Duty) -> &Signal {
        let engine = &self.database.engine;
        match duty {
            Duty::Flush => &engine.log.wants_flush,
            Duty::Allocate => &self.wants_segment,
            Duty::Write => &engine.pool.wants_cleaning,
            Duty::Tidy => &engine.wants_tidying,
        }
    }

    fn goes_on(&self) -> bool {
        !self.stopping.load(Ordering::SeqCst) && self.database.engine.halt.cause().is_none()
    }

    fn run(&self, duty: Duty) {
        while self.goes_on() {
            if !self.perform(duty).unwrap_or(false) {
                self.signal(duty).wait(PERIOD);
            }
        }
    }

    /// True if there may be more to do at once. A full disk or a damaged page is tried again later.
    fn perform(&self, duty: Duty) -> Result<bool> {
        let engine = &self.database.engine;
        let outcome = match duty {
            Duty::Flush => self.flush(),
            Duty::Allocate => {
                let end = engine.log.end();
                let ahead = Lsn(end.0 + engine.log.format().segment_bytes / 4 * 5);
                engine.log.segments().allocate(end, ahead).map(|()| false)
            }
            Duty::Write => self.write(),
            Duty::Tidy => match self.database.recover_some() {
                Ok(true) => Ok(true),
                recovered => self.database.purge.step(engine).and_then(|purged| recovered.map(|_| purged)),
            },
        };
        outcome.map_err(|error| match error {
            Error::NoSpace(_) | Error::Damaged { .. } | Error::Refused { .. } => error,
            _ => engine.halt.set(error),
        })
    }

    fn flush(&self) -> Result<bool> {
        let log = &self.database.engine.log;
        let end = log.end();
        if self.last_end.swap(end.0, Ordering::Relaxed) == end.0 {
            return log.seal().map(|_| false);
        }
        self.wants_segment.raise();
        log.flush(end).map(|()| false)
    }

    fn write(&self) -> Result<bool> {
        let pool = &self.database.engine.pool;
        let evictions = pool.counts().evictions;
        let cleaned =
            self.last_evictions.swap(evictions, Ordering::Relaxed) != evictions && pool.clean_ahead()? > 0;
        Ok(self.database.checkpoints.maintain(self.database.context(), &|| self.goes_on())? || cleaned)
    }

    /// One slice of each duty, for a caller that runs no threads.
    pub fn step(&self) -> Result<bool> {
        self.database.engine.check_writable()?;
        // A duty that finds the disk full must not keep back those that would make room.
        let outcomes =
            DUTIES.map(|(duty, _)| self.database.engine.halt.check().and_then(|()| self.perform(duty)));
        outcomes.into_iter().try_fold(false, |worked, outcome| Ok(outcome? || worked))
    }

    pub fn stop(&self) {
        self.stopping.store(true, Ordering::SeqCst);
        DUTIES.iter().for_each(|(duty, _)| self.signal(*duty).raise());
        for thread in self.threads.lock().drain(..) {
            if thread.join().is_err() {
                self.database.engine.halt.set(Error::Io("a background thread panicked".into()));
            }
        }
    }
}
