//! Long work that the operator can watch in `sys.jobs`.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use keel_storage::Client;
use parking_lot::Mutex;

use super::{Row, now};
use crate::failure::Result;
use crate::row;

const FINISHED_JOBS_KEPT: usize = 50;
pub const JOB_COLUMNS: &str =
    "id:n kind target state started_at:t done:n total:n seconds_left:n message pid:n";

#[derive(Default)]
pub struct Jobs {
    list: Mutex<Vec<Arc<Job>>>,
    stopping: Arc<AtomicBool>,
}

/// May be shared between the job's threads.
pub struct Job {
    id: u64,
    kind: &'static str,
    target: String,
    started_at: i64,
    started: Instant,
    client: Option<Arc<Client>>,
    stopping: Arc<AtomicBool>,
    done: AtomicU64,
    total: AtomicU64,
    state_and_message: Mutex<(&'static str, String)>,
}

impl Jobs {
    /// Runs `work` on this thread, listed as a job. Cancelling `client`, if there is one, cancels the job.
    pub fn run<T>(
        &self,
        kind: &'static str,
        target: &str,
        client: Option<&Arc<Client>>,
        work: impl FnOnce(&Job) -> Result<T>,
    ) -> Result<T> {
        let mut list = self.list.lock();
        let job = Arc::new(Job {
            id: list.last().map_or(1, |last| last.id + 1),
            kind,
            target: target.to_owned(),
            started_at: now(),
            started: Instant::now(),
            client: client.cloned(),
            stopping: self.stopping.clone(),
            done: AtomicU64::new(0),
            total: AtomicU64::new(0),
            state_and_message: Mutex::new(("running", String::new())),
        });
        if list.len() > FINISHED_JOBS_KEPT
            && let Some(oldest) = list.iter().position(|job| !job.is_running())
        {
            list.remove(oldest);
        }
        list.push(job.clone());
        drop(list);

        let outcome = work(&job);
        match &outcome {
            Ok(_) => {
                job.done.store(job.total.load(Relaxed), Relaxed);
                job.state_and_message.lock().0 = "done";
            }
            Err(failure) => *job.state_and_message.lock() = ("failed", failure.message.clone()),
        }
        outcome
    }

    /// In the order of `JOB_COLUMNS`.
    pub fn rows(&self) -> Vec<Row> {
        self.list.lock().iter().map(|job| job.row()).collect()
    }

    /// The connections that have a job running.
    pub(super) fn clients(&self) -> Vec<u32> {
        let list = self.list.lock();
        list.iter()
            .filter(|job| job.is_running())
            .filter_map(|job| Some(job.client.as_ref()?.pid()))
            .collect()
    }

    pub(super) fn cancel_all(&self) {
        self.stopping.store(true, Relaxed);
    }
}

impl Job {
    /// Reports progress, in any unit. Fails once the job is cancelled or the server is stopping.
    pub fn progress(&self, done: u64, total: u64) -> keel_storage::Result<()> {
        self.done.store(done, Relaxed);
        self.total.store(total, Relaxed);
        if self.stopping.load(Relaxed) {
            return Err(keel_storage::Error::Closed);
        }
        self.client.as_ref().map_or(Ok(()), |client| client.check())
    }

    /// Sets the sentence that `sys.jobs` shows.
    pub fn say(&self, message: impl Into<String>) {
        self.state_and_message.lock().1 = message.into();
    }

    fn is_running(&self) -> bool {
        self.state_and_message.lock().0 == "running"
    }

    fn row(&self) -> Row {
        let (done, total) = (self.done.load(Relaxed), self.total.load(Relaxed));
        let seconds_left = (self.is_running() && done > 0 && total >= done).then(|| {
            (self.started.elapsed().as_secs_f64() * (total - done) as f64 / done as f64).ceil() as u64
        });
        let (state, message) = self.state_and_message.lock().clone();
        let pid = self.client.as_ref().map(|client| client.pid());
        row![
            self.id,
            self.kind,
            &self.target,
            state,
            self.started_at,
            done,
            total,
            seconds_left,
            message,
            pid
        ]
    }
}
