//! The standby's side: applies log from the primary or else the archive, until it is promoted or stopped.

use std::sync::Arc;
use std::sync::mpsc::{self, Sender};
use std::time::Duration;

use keel_backups::{ArchiveState, Archiver, Follower};
use keel_storage::io::RealIo;
use keel_storage::{Database, Error, LogChunk, Lsn};
use keel_ui::client::{Connection, Endpoint};
use parking_lot::Mutex;

use crate::backup::setup;
use crate::failure::{Failure, Result};
use crate::features::backups::archiver;
use crate::output::note;
use crate::row;
use crate::server::{Call, Row, Server, Words};
use crate::settings::Settings;
use crate::status::Status;

/// Between looks at the archive, and attempts to reach the primary.
const PAUSE: Duration = Duration::from_millis(500);
/// Between looks at whether the repository is still there, which streaming alone would never find out.
const PROBE_INTERVAL: Duration = Duration::from_secs(5);
/// The primary answers within a moment even when it has nothing, so this much silence means it is gone.
const PRIMARY_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Upstream {
    pub endpoint: Endpoint,
    pub synchronous: bool,
}

/// Empty unless the server is a standby.
#[derive(Default)]
struct Following(Mutex<Option<Shared>>);

#[derive(Default)]
struct Shared {
    position: Lsn,
    /// The furthest that the primary or the archive is known to be.
    known_end: Lsn,
    stream_error: Option<String>,
    archive_error: Option<String>,
    repository_error: Option<String>,
    /// Each `PROMOTE` that waits for an answer.
    promotions: Vec<Promotion>,
}

struct Promotion {
    without_repository: bool,
    /// Where the new timeline starts.
    answer: Sender<Result<Lsn>>,
}

fn share<T: Default>(server: &Server, change: impl FnOnce(&mut Shared) -> T) -> T {
    server.part::<Following>().0.lock().as_mut().map(change).unwrap_or_default()
}

/// Runs in place of recovery. Returns the database once it is promoted, or None when the server stops.
pub fn follow(server: &Arc<Server>, upstream: Option<&Upstream>) -> Result<Option<Database>> {
    *server.part::<Following>().0.lock() = Some(Shared::default());
    let outcome = run(server, upstream);
    *server.part::<Following>().0.lock() = None;
    outcome
}

fn run(server: &Arc<Server>, upstream: Option<&Upstream>) -> Result<Option<Database>> {
    let mut follower = Follower::resume(setup(&server.settings, server.io.clone()), server.replay()?)?;
    note(format_args!("following {} from {}", server.settings.repository, follower.position()));
    remember_repository(&server.settings)?;
    if upstream.is_some() {
        watch_repository(server, &follower)?;
    }
    let progress = |position, end| {
        share(server, |shared| {
            (shared.position, shared.known_end) = (Lsn(position), shared.known_end.max(Lsn(end)))
        });
        if server.is_stopping() { Err(Error::Closed) } else { Ok(()) }
    };
    let mut connection = None;
    while progress(follower.position().0, 0).is_ok() {
        let asked = share(server, |shared| std::mem::take(&mut shared.promotions));
        if !asked.is_empty() {
            // Whatever the primary has made durable by now is wanted too, if it can still be had.
            if let Some(upstream) = upstream.filter(|_| connection.is_some()) {
                drain(server, &mut follower, &mut connection, upstream);
            }
            follower.replay().check()?;
            let claimed = match asked.iter().any(|asker| asker.without_repository) {
                true => Ok(None),
                false => follower.claim(&progress).map(Some).map_err(not_promoted),
            };
            let position = follower.position();
            // Whoever asked may have gone; the decision stands.
            asked.iter().for_each(|asker| drop(asker.answer.send(claimed.clone().map(|_| position))));
            if let Ok(timeline) = claimed {
                let database = match timeline {
                    Some(timeline) => follower.promote(timeline)?,
                    None => follower.promote_alone()?,
                };
                note(format_args!("promoted to timeline {} at {position}", database.timeline()));
                return Ok(Some(database));
            }
        }
        if let Some(upstream) = upstream {
            let streamed = stream(server, &mut follower, &mut connection, upstream);
            share(server, |shared| {
                report("streaming from the primary", &mut shared.stream_error, streamed.as_ref().err());
            });
            if streamed.is_ok() {
                continue;
            }
            connection = None;
        }
        let caught_up = follower.catch_up(&progress).map_err(Failure::from);
        if !server.is_stopping() {
            share(server, |shared| {
                report("reading the archive", &mut shared.archive_error, caught_up.as_ref().err())
            });
        }
        follower.replay().check()?;
        server.pause(PAUSE);
    }
    follower.close()?;
    Ok(None)
}

/// The repository that it follows is the one that it will archive to once promoted.
fn remember_repository(settings: &Settings) -> Result<()> {
    let mut saved = Settings::load(&settings.directory)?;
    if saved.repository != settings.repository {
        saved.repository.clone_from(&settings.repository);
        saved.save_paths()?;
    }
    Ok(())
}

/// On a thread of its own, so that an outage never delays a synchronous commit.
fn watch_repository(server: &Arc<Server>, follower: &Follower) -> Result<()> {
    let (server, probe) = (server.clone(), follower.repository_probe());
    let watch = move || loop {
        let failure = probe().err().map(Failure::from);
        let is_standby = share(&server, |shared| {
            report("reaching the repository", &mut shared.repository_error, failure.as_ref());
            true
        });
        if !is_standby || !server.pause(PROBE_INTERVAL) {
            return;
        }
    };
    std::thread::Builder::new().name("repository".into()).spawn(watch).map(drop).map_err(Failure::failed)
}

pub fn not_promoted(error: Error) -> Failure {
    let failure = Failure::from(error).safe("This is still a standby.");
    let own = failure.hint.clone().map(|hint| hint + "; ").unwrap_or_default();
    failure.hint(format!("{own}if the repository is lost for good: keel promote DB --without-repository"))
}

/// Archives, since restores and other standbys follow a timeline from its first file on. Says how that went.
pub fn announce(archiver: &Archiver, timeline: u32, position: Lsn) -> String {
    let warning = match archiver.is_active() {
        true => archiver.archive(&|_, _| Ok(())).err().map(|error| format!("it cannot archive yet: {error}")),
        false => Some("it has no backup; set an empty repository in its keel.toml, and take one".to_owned()),
    };
    let warning = warning.map(|warning| format!("\nwarning: {warning}")).unwrap_or_default();
    format!("This is now the primary, on timeline {timeline} from {position}.{warning}")
}

/// Says so when an activity begins to fail, and when it works again.
fn report(activity: &str, last: &mut Option<String>, failure: Option<&Failure>) {
    match (&last, failure) {
        (None, Some(failure)) => note(format_args!("warning: {activity} fails: {failure}")),
        (Some(_), None) => note(format_args!("{activity} works again")),
        _ => {}
    }
    *last = failure.map(|failure| failure.message.replace('\n', " "));
}

/// Streams up to where the primary is now, and no further however fast it writes.
fn drain(server: &Server, follower: &mut Follower, connection: &mut Option<Connection>, upstream: &Upstream) {
    let mut goal = None;
    while let Ok(durable) = stream(server, follower, connection, upstream) {
        if follower.position() >= *goal.get_or_insert(durable) {
            return;
        }
    }
}

/// One round trip. Returns the primary's durable position.
fn stream(
    server: &Server,
    follower: &mut Follower,
    connection: &mut Option<Connection>,
    upstream: &Upstream,
) -> Result<Lsn> {
    let connection = match connection {
        Some(connection) => connection,
        None => {
            let opened = connection.insert(Connection::open(&upstream.endpoint, "keel standby")?);
            opened.set_timeout(Some(PRIMARY_TIMEOUT))?;
            opened
        }
    };
    let start = follower.position();
    let rows = connection.query(&format!(
        "STREAM LOG FROM '{start}' TIMELINE {} DATABASE '{:032x}'{}",
        follower.timeline(),
        follower.replay().array().identity(),
        if upstream.synchronous { " SYNCHRONOUS" } else { "" }
    ))?;
    let answer = rows.first();
    let position = |column| answer.get(column).and_then(|text| text.parse::<Lsn>().ok());
    let nonsense = || Failure::failed("the primary's answer to STREAM LOG makes no sense");
    let durable = position("durable_lsn").ok_or_else(nonsense)?;
    if let Some(next) = position("next_lsn") {
        let bytes = answer.bytes("records").ok_or_else(nonsense)?;
        follower.feed(&LogChunk { start, next, bytes })?;
    }
    position("archived_lsn").map_or(Ok(()), |archived| follower.note_archived(archived))?;
    share(server, |shared| (shared.known_end, shared.archive_error) = (shared.known_end.max(durable), None));
    Ok(durable)
}

pub(super) fn promote(call: &Call, words: &mut Words) -> Result<Vec<Row>> {
    let without_repository = words.keyword("WITHOUT");
    if without_repository {
        words.expect("REPOSITORY")?;
    }
    words.end()?;
    let (server, (answer, answered)) = (call.server, mpsc::channel());
    share(server, |shared| shared.promotions.push(Promotion { without_repository, answer }));
    let not_a_standby =
        |_| Failure::failed(format!("{} is not a standby", server.settings.directory.display()));
    let position = answered.recv().map_err(not_a_standby)??;
    while !server.wait_until_open(PAUSE)? {}
    let timeline = server.database()?.timeline();
    Ok(vec![row![timeline, position, announce(&*archiver(server)?, timeline, position)]])
}

pub(super) fn status(server: &Server, status: &mut Status) {
    share(server, |shared| {
        status.standby = true;
        status.current_lsn = Some(shared.position.to_string());
        status.durable_lsn = status.current_lsn.clone();
        status.standby_lag_bytes = Some(shared.known_end.0.saturating_sub(shared.position.0));
        if let Some(error) = &shared.stream_error {
            status.alert(format!(
                "the standby cannot stream from the primary, and has only the archive: {error}"
            ));
        }
        if let Some(error) = &shared.archive_error {
            status.alert(format!("the standby cannot follow the archive: {error}"));
        } else if let Some(error) = &shared.repository_error {
            status
                .alert(format!("the standby cannot reach the repository, which a promotion needs: {error}"));
        }
    });
}

pub(super) fn status_at_rest(settings: &Settings, status: &mut Status) {
    let has_repository = ArchiveState::load(&RealIo, &settings.directory).is_ok_and(|state| state.is_some());
    status.standby = has_repository && Database::peek(&settings.site()).is_ok_and(|peek| peek.replaying);
}
