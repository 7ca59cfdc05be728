//! A server's life: claim, listen, recover, serve, stop.

use std::path::Path;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use keel_sql::Engine;
use keel_storage::Database;
use rustix::process::{Resource, Rlimit};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;

use super::host::ServerHost;
use super::listener::Listeners;
use super::lobby::Lobby;
use super::{Feature, Server, users, watchdog};
use crate::failure::{Failure, Result};
use crate::home::{self, Claim};
use crate::output::note;
use crate::settings::Settings;

/// Owns the database, and serves it until told to stop. Connections are taken from the start.
///
/// `open` runs on this thread and brings the database up. It may take as long as it likes, as a standby's
/// does, and returns `None` if the server began to stop first. A `hosted` server stops with its last client.
pub fn serve(
    settings: Settings,
    features: &'static [&'static Feature],
    hosted: bool,
    open: impl FnOnce(&Arc<Server>) -> Result<Option<Database>>,
) -> Result<()> {
    prepare_process(&settings.directory)?;
    // SIGXFSZ is caught so that a file size limit fails the write, as a full disk does.
    let mut signals = Signals::new([SIGINT, SIGTERM, SIGHUP, SIGXFSZ])?;
    let claim = Claim::take(&settings.directory)?;
    let (listeners, socket_file) = Listeners::bind(&settings)?;
    let server = Arc::new(Server::new(settings, features, listeners.address, hosted));
    let lobby = Arc::new(Lobby::default());
    listeners.start(&server, &lobby)?;
    spawn(&server, "watchdog", move |server| watchdog::watch(server, &lobby))?;
    spawn(&server, "signals", move |server| {
        signals
            .forever()
            .filter(|signal| matches!(*signal, SIGINT | SIGTERM))
            .for_each(|_| server.stop(Ok(())));
    })?;

    let outcome = match open(&server) {
        Ok(Some(database)) => serve_open(&server, &database, &socket_file.directory),
        Ok(None) => Ok(()),
        Err(failure) => Err(failure),
    };
    server.stop(outcome.clone());
    server.peers.close();
    let outcome = outcome.and(server.wait_for_ending());
    drop(socket_file);
    drop(claim);
    let last_word = outcome.as_ref().map_or_else(Failure::to_json, |()| "stopped".to_owned());
    server.peers.announce_the_end(&format!("{last_word}\n"));
    outcome.inspect(|()| note("stopped cleanly"))
}

fn serve_open(server: &Arc<Server>, database: &Database, socket_directory: &Path) -> Result<()> {
    let mut tasks = Vec::new();
    match start_work(server, database, &mut tasks) {
        Ok(()) => announce(server, database, socket_directory),
        Err(failure) => server.stop(Err(failure)),
    }
    let outcome = server.wait_for_ending();
    server.peers.close();
    for task in tasks {
        task.join().expect("a panic has aborted the process");
    }
    if let Some(error) = database.halted() {
        return outcome.and(Err(watchdog::halted(error)));
    }
    if let Ok(engine) = server.engine() {
        // Neither of these puts a commit at risk, so the database is closed cleanly all the same.
        let closings = server.features.iter().map(|feature| (feature.closing)(server));
        let failures =
            [engine.close().map_err(Failure::from)].into_iter().chain(closings).filter_map(Result::err);
        failures.for_each(|failure| note(format_args!("warning: {failure}")));
    }
    outcome.and(database.close().map_err(Failure::from))
}

fn start_work(server: &Arc<Server>, database: &Database, tasks: &mut Vec<JoinHandle<()>>) -> Result<()> {
    let host = Arc::new(ServerHost(server.clone()));
    let engine = Engine::open(database.clone(), host, server.settings.resolve("tmp"))?;
    server.engine.get_or_init(|| engine);
    users::locate(server)?;
    server.features.iter().try_for_each(|feature| (feature.opened)(server))?;
    server.life.lock().open = true;
    server.life_changed.notify_all();
    for task in server.features.iter().flat_map(|feature| feature.tasks) {
        tasks.push(spawn(server, task.name, task.run)?);
    }
    Ok(())
}

fn announce(server: &Server, database: &Database, socket_directory: &Path) {
    if let Some(report) = database.recoveries().last() {
        note(report.verdict());
    }
    server.status().warnings.iter().for_each(|warning| note(format_args!("warning: {warning}")));
    let port = server.address.map(|address| format!(", and on {address}")).unwrap_or_default();
    note(format_args!("serving on psql -h {}{port}", socket_directory.display()));
}

fn spawn(
    server: &Arc<Server>,
    name: &str,
    run: impl FnOnce(&Arc<Server>) + Send + 'static,
) -> Result<JoinHandle<()>> {
    let server = server.clone();
    let builder = thread::Builder::new().name(name.to_owned()).stack_size(keel_sql::STACK_BYTES);
    Ok(builder.spawn(move || run(&server))?)
}

fn prepare_process(directory: &Path) -> Result<()> {
    // A broken invariant must stop every thread before it can write, in any build.
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::abort();
    }));

    let most = rustix::process::getrlimit(Resource::Nofile).maximum;
    if let Err(error) = rustix::process::setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most })
    {
        note(format_args!("warning: the limit on open files cannot be raised: {error}"));
    }

    home::become_owner(directory)
}
