//! The primary's side: hands out durable log, and holds commits back until a synchronous standby has them.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use keel_storage::{CommitGate, Error, Lsn};
use parking_lot::{Condvar, Mutex};

use crate::failure::{Failure, Result};
use crate::features::backups::archiver;
use crate::output::{size, span};
use crate::row;
use crate::server::{Call, Row, Server, Words};
use crate::settings::Settings;
use crate::status::Status;

const CHUNK_BYTES: usize = 1 << 20;
/// How long `STREAM LOG` waits for new log, and a held commit between looks at whether to give up.
const PATIENCE: Duration = Duration::from_millis(250);
/// A standby that has not asked for this long is taken to be away.
const SILENCE: Duration = Duration::from_secs(3);

#[derive(Default)]
struct Standbys {
    /// The furthest that a synchronous standby has confirmed.
    confirmed: AtomicU64,
    link: Mutex<Link>,
    changed: Condvar,
}

#[derive(Default)]
struct Link {
    synchronous: bool,
    /// When a standby of the kind that the mode asks for last asked, and the furthest that one has come.
    last_heard: Option<Instant>,
    position: Lsn,
}

struct Gate {
    standbys: Arc<Standbys>,
    server: Weak<Server>,
}

impl CommitGate for Gate {
    fn wait(&self, lsn: Lsn) -> keel_storage::Result<()> {
        let is_confirmed = || self.confirmed() >= lsn;
        if is_confirmed() {
            return Ok(());
        }
        let (mut link, started) = (self.standbys.link.lock(), Instant::now());
        while link.synchronous && !is_confirmed() {
            let server = self.server.upgrade().filter(|server| !server.is_stopping()).ok_or(Error::Closed)?;
            // A cancel is ignored: its error would deny a commit that stands. A lost connection denies nothing.
            if started.elapsed() >= PATIENCE && server.peers.is_caller_terminated() {
                return Err(Error::Terminated);
            }
            self.standbys.changed.wait_for(&mut link, PATIENCE);
        }
        Ok(())
    }

    fn confirmed(&self) -> Lsn {
        Lsn(self.standbys.confirmed.load(Ordering::Acquire))
    }
}

pub(super) fn opened(server: &Arc<Server>) -> Result<()> {
    apply_mode(server, &mut server.part::<Standbys>().link.lock(), server.settings.synchronous_standby)
}

fn apply_mode(server: &Arc<Server>, link: &mut Link, synchronous: bool) -> Result<()> {
    let standbys = server.part::<Standbys>();
    let gate = Gate { standbys: standbys.clone(), server: Arc::downgrade(server) };
    server.database()?.set_commit_gate(synchronous.then(|| Arc::new(gate) as Arc<dyn CommitGate>));
    *link = Link { synchronous, ..Link::default() };
    standbys.changed.notify_all();
    Ok(())
}

/// The mode is saved, so that a primary that restarts does not quietly stop waiting.
fn switch_mode(server: &Arc<Server>, synchronous: bool) -> Result<()> {
    let standbys = server.part::<Standbys>();
    let mut link = standbys.link.lock();
    if link.synchronous != synchronous {
        Settings::load(&server.settings.directory)?
            .save("synchronous_standby", if synchronous { "on" } else { "off" })?;
        apply_mode(server, &mut link, synchronous)?;
    }
    Ok(())
}

pub(super) fn stream_log(call: &Call, words: &mut Words) -> Result<Vec<Row>> {
    words.expect("FROM")?;
    let from: Lsn = words.string()?.parse().map_err(Failure::usage)?;
    words.expect("TIMELINE")?;
    let timeline = words.number()?;
    words.expect("DATABASE")?;
    let (identity, synchronous) = (words.string()?, words.keyword("SYNCHRONOUS"));
    words.end()?;

    let database = call.server.database()?;
    if identity != format!("{:032x}", database.array().identity()) {
        return Err(Failure::failed("this server is not the database that the standby was restored from"));
    }
    if timeline != u64::from(database.timeline()) || from > database.positions().durable {
        let (own, durable) = (database.timeline(), database.positions().durable);
        return Err(Failure::failed(format!(
            "the standby is at {from} on timeline {timeline}, and this server at {durable} on timeline {own}"
        )));
    }
    if from < database.positions().oldest {
        return Err(Failure::failed(format!("this server no longer has the log at {from}; the archive has")));
    }
    if synchronous {
        switch_mode(call.server, true)?;
    }
    let standbys = call.server.part::<Standbys>();
    let mut link = standbys.link.lock();
    if synchronous {
        standbys.confirmed.fetch_max(from.0, Ordering::Release);
    }
    if synchronous == link.synchronous {
        (link.last_heard, link.position) = (Some(Instant::now()), link.position.max(from));
    }
    drop(link);
    standbys.changed.notify_all();

    database.wait_for_log(from, PATIENCE);
    let chunk = database.read_log(from, CHUNK_BYTES)?;
    let archived = archiver(call.server)?.state().map(|state| state.archived);
    let next = chunk.as_ref().map(|chunk| chunk.next);
    Ok(vec![row![next, database.positions().durable, archived, chunk.map(|chunk| chunk.bytes)]])
}

pub(super) fn release(call: &Call, words: &mut Words) -> Result<Vec<Row>> {
    words.end()?;
    switch_mode(call.server, false)?;
    Ok(vec![row!["Commits no longer wait for a standby."]])
}

pub(super) fn status(server: &Server, status: &mut Status) {
    let (Ok(database), standbys) = (server.database(), server.part::<Standbys>()) else { return };
    let link = standbys.link.lock();
    let lag = database.positions().durable.0.saturating_sub(link.position.0);
    status.standby_lag_bytes = link.last_heard.map(|_| lag);
    let silence = link.last_heard.map(|heard| heard.elapsed());
    if link.synchronous && silence.is_none_or(|silence| silence > SILENCE) {
        let shown = server.settings.directory.display();
        status.alert(format!(
            "commits wait for the synchronous standby, which is not connected; start it, or go on without it: \
             keel shell {shown} -c 'RELEASE STANDBY'"
        ));
    } else if let Some(silence) = silence.filter(|silence| *silence > SILENCE) {
        status.warn(format!(
            "the standby has not asked for log for {}, and is {} behind",
            span(silence),
            size(lag)
        ));
    }
}
