//! Decides what to read from the server, and when. Only what is on the screen is asked for.

use std::time::{Duration, Instant};

use super::keys::Screen;
use super::message::{Lane, Task};
use super::model::view::{LogQuery, View};
use super::model::{Link, World};

const LIVE_INTERVAL: Duration = Duration::from_secs(1);
const PROBE_INTERVAL: Duration = Duration::from_millis(250);

/// One lane's reading. The next starts only when the last has come back, so a slow server is never flooded.
#[derive(Default)]
struct Rhythm {
    in_flight: bool,
    /// `None` means as soon as possible.
    started: Option<Instant>,
}

impl Rhythm {
    fn is_due(&self, now: Instant, interval: Duration) -> bool {
        !self.in_flight && self.started.is_none_or(|started| now >= started + interval)
    }

    fn start(&mut self, now: Instant) {
        *self = Rhythm { in_flight: true, started: Some(now) };
    }
}

#[derive(Default)]
pub struct Poller {
    live: Rhythm,
    detail: Rhythm,
    /// The latest recovery report has to be fetched, whatever the screen.
    wants_report: bool,
}

impl Poller {
    /// Reads everything again as soon as possible.
    pub fn hurry(&mut self) {
        (self.live.started, self.detail.started) = (None, None);
    }

    pub fn reconnected(&mut self) {
        self.wants_report = true;
        self.hurry();
    }

    pub fn finished(&mut self, lane: Lane) {
        match lane {
            Lane::Live => self.live.in_flight = false,
            Lane::Detail => self.detail.in_flight = false,
        }
    }

    /// `log` is what the log pane wants, if it is following.
    pub fn due(&mut self, now: Instant, world: &World, screen: Screen, log: Option<LogQuery>) -> Vec<Task> {
        let mut tasks = Vec::new();
        if world.link != Link::Up {
            if world.link != Link::Replay && self.live.is_due(now, PROBE_INTERVAL) {
                self.live.start(now);
                tasks.push(Task::Probe);
            }
            return tasks;
        }
        let queries = |views: &[View]| -> Vec<(View, String)> {
            views.iter().filter_map(|view| Some((*view, view.query(world.dialect)?))).collect()
        };
        let log = log.filter(|_| screen == Screen::Overview);
        let log_in = |searching: bool| {
            log.iter()
                .filter(move |log| log.is_filtered() == searching)
                .map(|log| (View::Log, log.sql(world.dialect)))
        };
        if self.live.is_due(now, LIVE_INTERVAL) {
            // The status is read after the log, so that no record is shown beyond a stale durable mark.
            let mut wanted: Vec<_> = log_in(false).collect();
            wanted.extend(queries(&[View::Status, View::Stats, View::Disks, View::Jobs]));
            if screen == Screen::Overview {
                wanted.extend(queries(&[View::Transactions, View::LockWaits, View::Deadlocks]));
            }
            self.live.start(now);
            tasks.push(Task::Read(Lane::Live, wanted));
        }
        let (views, seconds): (&[View], u64) = match screen {
            Screen::Overview => (&[], 3),
            Screen::Backups => (&[View::Backups, View::BackupWindows], 5),
            Screen::Disks => (&[View::Stripes], 1),
            Screen::Recovery => (&[View::RecoveryPhases, View::RecoveryLosers, View::Recoveries], 2),
            Screen::Tables => (&[View::Tables], 2),
            Screen::Doctor => (&[View::Advice], 5),
        };
        if self.detail.is_due(now, Duration::from_secs(seconds)) {
            let mut wanted: Vec<_> = queries(views).into_iter().chain(log_in(true)).collect();
            if std::mem::take(&mut self.wants_report) {
                wanted.extend(queries(&[View::Recoveries]));
            }
            if !wanted.is_empty() {
                self.detail.start(now);
                tasks.push(Task::Read(Lane::Detail, wanted));
            }
        }
        tasks
    }
}
