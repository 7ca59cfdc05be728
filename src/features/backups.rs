//! Backups in the server: the statements, the views, the background archiver and its warnings.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use keel_backups::{
    ArchiveState, Archiver, BackupKind, BackupOptions, Inventory, Progress, Repairer, Repository, Request,
    WindowKind, back_up, verify,
};
use keel_storage::io::RealIo;
use keel_storage::{Cause, Database, RecoveryReport};
use parking_lot::Mutex;

use crate::backup::{drill, listing, setup};
use crate::failure::{Failure, Result};
use crate::output::{note, one_line, size};
use crate::row;
use crate::server::{Access, Call, Feature, Row, Rows, Server, Statement, Task, View, Words, rows};
use crate::settings::{Settings, parse_size};
use crate::status::Status;

const LONGEST_TICK: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(10);

pub const FEATURE: Feature = Feature {
    views: &[
        View { name: "backups", columns: listing::COLUMNS, rows: backups },
        View {
            name: "backup_windows",
            columns: "kind timeline:n from_at:t to_at:t from_lsn to_lsn",
            rows: windows,
        },
    ],
    statements: &[
        Statement {
            name: "BACKUP",
            syntax: "BACKUP [FULL | DIFFERENTIAL | INCREMENTAL] [WAIT] [RATE 'size'] [ENCRYPTED]",
            description: "Takes a hot backup. WAIT queues behind a running job; ENCRYPTED fails if it would not be",
            columns: "id type parent timeline:n started_at:t finished_at:t start_lsn end_lsn pages:n stored_bytes:n message",
            access: Access::Administrator,
            run: backup,
        },
        Statement {
            name: "ARCHIVE LOG",
            syntax: "ARCHIVE LOG",
            description: "Returns once all log written so far is in the repository",
            columns: "archived_lsn message",
            access: Access::Administrator,
            run: archive_log,
        },
        Statement {
            name: "ARCHIVE GIVE UP",
            syntax: "ARCHIVE GIVE UP",
            description: "Stops keeping log for the repository. The next backup records the gap and starts again",
            columns: "archived_lsn message",
            access: Access::Administrator,
            run: give_up,
        },
        Statement {
            name: "VERIFY BACKUPS",
            syntax: "VERIFY BACKUPS",
            description: "Reads and checks every byte of the repository",
            columns: "message",
            access: Access::Administrator,
            run: verify_backups,
        },
        Statement {
            name: "DRILL",
            syntax: "DRILL",
            description: "Restores to scratch space, checks the result, and records how long that took",
            columns: "message",
            access: Access::Administrator,
            run: run_drill,
        },
    ],
    tasks: &[Task { name: "archiver", run: keep_archiving }],
    page_source: |server| Some(Arc::new(Repairer::new(setup(&server.settings, server.io.clone())))),
    opened,
    closing,
    status: running_status,
    status_at_rest: resting_status,
    ..Feature::NONE
};

#[derive(Default)]
struct Backups {
    archiver: OnceLock<Arc<Archiver>>,
    /// For the views, which the console asks for again and again: it remembers its key and its summaries.
    viewed: Mutex<Option<Repository>>,
}

pub(super) fn archiver(server: &Server) -> Result<Arc<Archiver>> {
    let archiver = server.part::<Backups>().archiver.get().cloned();
    archiver.ok_or_else(|| Failure::sql("57P03", "the database is not open yet"))
}

fn opened(server: &Arc<Server>) -> Result<()> {
    let archiver = Archiver::new(setup(&server.settings, server.io.clone()), server.database()?.clone())?;
    server.part::<Backups>().archiver.get_or_init(|| Arc::new(archiver));
    Ok(())
}

fn closing(server: &Arc<Server>) -> Result<()> {
    match archiver(server) {
        Ok(archiver) if archiver.is_active() => archiver.archive(&|_, _| Ok(())).map(drop).map_err(|error| {
            Failure::failed(format!(
                "the latest log is kept in the database, as it could not be archived: {error}"
            ))
        }),
        _ => Ok(()),
    }
}

fn keep_archiving(server: &Arc<Server>) {
    let Ok(archiver) = archiver(server) else { return };
    let interval = server.settings.archive_interval;
    let tick = (interval / 4).clamp(Duration::from_millis(10), LONGEST_TICK);
    // Early by the time that it takes to notice and to write.
    let period = interval.saturating_sub(2 * tick);
    let unless_stopping = |_, _| if server.is_stopping() { Err(keel_storage::Error::Closed) } else { Ok(()) };
    let (mut due, mut retry) = (Instant::now(), None::<Duration>);
    loop {
        let now = Instant::now();
        if !archiver.is_active() {
            due = now + period;
        } else if now >= due || (retry.is_none() && archiver.has_full_file()) {
            match (archiver.archive(&unless_stopping), retry) {
                (Err(keel_storage::Error::Closed), _) => return,
                (Ok(_), None) => {}
                (Ok(_), Some(_)) => {
                    note("the archive has caught up");
                    retry = None;
                }
                (Err(error), None) => {
                    note(format_args!(
                        "warning: the archive is failing, and the log is kept meanwhile: {error}"
                    ));
                    retry = Some(tick);
                }
                (Err(_), Some(pause)) => retry = Some((2 * pause).min(LONGEST_RETRY).min(period)),
            }
            due = retry.map_or(now + period, |pause| Instant::now() + pause);
        }
        if !server.pause(tick) {
            return;
        }
    }
}

/// Runs `work` as a job that `sys.jobs` shows. It gives the statement's row and its message.
fn job(
    call: &Call,
    kind: &'static str,
    work: impl FnOnce(Progress) -> Result<(Row, String)>,
) -> Result<Vec<Row>> {
    call.server.jobs.run(kind, &call.server.settings.repository, Some(call.client), |job| {
        let (mut row, message) = work(&|done, total| job.progress(done, total))?;
        job.say(&message);
        row.push(message.into());
        Ok(vec![row])
    })
}

fn backup(call: &Call, words: &mut Words) -> Result<Vec<Row>> {
    let kinds = [BackupKind::Full, BackupKind::Differential, BackupKind::Incremental];
    let kind = kinds.into_iter().find(|kind| words.keyword(&kind.to_string())).unwrap_or_default();
    let mut options =
        BackupOptions { kind, cold: false, wait: false, bytes_per_second: call.server.settings.backup_rate };
    let mut encrypted = false;
    while !words.at_end() {
        if words.keyword("WAIT") {
            options.wait = true;
        } else if words.keyword("RATE") {
            options.bytes_per_second =
                parse_size(&words.string()?).map_err(|why| Failure::usage(format!("RATE: {why}")))?;
        } else if words.keyword("ENCRYPTED") {
            encrypted = true;
        } else {
            words.end()?;
        }
    }
    let archiver = archiver(call.server)?;
    if encrypted && archiver.setup().location.secret.clone()?.is_none() {
        return Err(Failure::failed("the backup would not be encrypted: the running server has no key")
            .safe("Nothing was written.")
            .hint("restart it with KEEL_BACKUP_KEY, KEEL_BACKUP_KEY_FILE or the setting backup_key_file"));
    }
    job(call, "backup", |progress| {
        let outcome = back_up(&archiver, options, progress)?;
        Ok((listing::row(&outcome.manifest), listing::made(&outcome)))
    })
}

fn archive_log(call: &Call, words: &mut Words) -> Result<Vec<Row>> {
    words.end()?;
    let end = archiver(call.server)?.archive(&|_, _| call.client.check())?;
    Ok(vec![row![end, format!("The log up to {end} is in {}.", call.server.settings.repository)]])
}

fn give_up(call: &Call, words: &mut Words) -> Result<Vec<Row>> {
    words.end()?;
    let archiver = archiver(call.server)?;
    archiver.give_up()?;
    let message = "Archiving has stopped. New commits cannot be restored until the next backup.";
    Ok(vec![row![archiver.state().map(|state| state.archived), message]])
}

fn verify_backups(call: &Call, words: &mut Words) -> Result<Vec<Row>> {
    words.end()?;
    job(call, "verify", |progress| {
        let repository = archiver(call.server)?.setup().location.open()?;
        let report = verify(&repository, progress)?;
        report.outcome(repository.address())?;
        Ok((Vec::new(), listing::verified(&report)))
    })
}

fn run_drill(call: &Call, words: &mut Words) -> Result<Vec<Row>> {
    words.end()?;
    job(call, "drill", |progress| {
        let repository = archiver(call.server)?.setup().location.open()?;
        Ok((
            Vec::new(),
            drill::drill(&repository, &Request::default(), &std::env::temp_dir(), progress)?.message,
        ))
    })
}

/// None for a database that has never had a repository.
fn inventory(server: &Server) -> Result<Option<Inventory>> {
    let (archiver, part) = (archiver(server)?, server.part::<Backups>());
    let state = archiver.state();
    let mut viewed = part.viewed.lock();
    let is_current = |repository: &Repository| {
        state.as_ref().is_some_and(|state| state.error.is_none() && state.is_for(repository))
    };
    if !viewed.as_ref().is_some_and(is_current) {
        let location = &archiver.setup().location;
        *viewed = if archiver.is_active() { Some(location.open()?) } else { location.find()? };
    }
    let own = server.database()?.array().identity();
    Ok(viewed
        .as_ref()
        .filter(|repository| repository.database() == own)
        .map(Repository::inventory)
        .transpose()?)
}

fn backups(call: &Call) -> Result<Rows> {
    rows(inventory(call.server)?.iter().flat_map(|inventory| &inventory.backups).map(listing::row))
}

fn windows(call: &Call) -> Result<Rows> {
    let windows = inventory(call.server)?.map(|inventory| inventory.windows()).transpose()?;
    rows(windows.into_iter().flatten().map(|window| {
        let kind = if window.kind == WindowKind::Window { "window" } else { "gap" };
        row![kind, window.timeline, window.from_at, window.to_at, window.from, window.to]
    }))
}

fn running_status(server: &Server, status: &mut Status) {
    let (Ok(archiver), Ok(database)) = (archiver(server), server.database()) else { return };
    let kept = format!("The database keeps {} of log meanwhile.", size(archiver.backlog_bytes()));
    match archiver.state() {
        Some(state) => report(&server.settings, &state, &kept, status),
        None if database.archive_hold().is_some() => {}
        None => warn_if_restored(&server.settings, &database.recoveries(), status),
    }
}

fn resting_status(settings: &Settings, status: &mut Status) {
    match ArchiveState::load(&RealIo, &settings.directory) {
        Ok(Some(state)) => report(settings, &state, "The database keeps its log meanwhile.", status),
        // A database that cannot be read is reported as such elsewhere.
        Ok(None) => Database::peek(&settings.site())
            .iter()
            .filter(|peek| peek.archive_hold.is_none())
            .for_each(|peek| warn_if_restored(settings, &peek.recoveries, status)),
        Err(error) => status.alert(error),
    }
}

fn report(settings: &Settings, state: &ArchiveState, kept: &str, status: &mut Status) {
    status.archived_lsn = Some(state.archived.to_string());
    status.last_backup_at = state.last_backup_at;
    status.archive_error = state.error.clone();
    if let Some(error) = &state.error {
        status.alert(format!("the archive is failing: {}. {kept}", one_line(error)));
    } else if state.given_up {
        let (from, shown) = (state.archived, settings.directory.display());
        status.alert(format!("the archive was given up at {from}, and later commits cannot be restored; keel backup create {shown}"));
    }
}

fn warn_if_restored(settings: &Settings, starts: &[RecoveryReport], status: &mut Status) {
    if starts.iter().any(|start| start.cause == Cause::Restore) {
        let shown = settings.directory.display();
        status.warn(format!(
            "this restored copy has no backup, so its commits are not protected; keel backup create {shown}"
        ));
    }
}
