//! Does the console's slow work, each task on a thread of its own.

use std::sync::mpsc::{self, Sender, SyncSender};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;
use std::{io, thread};

use super::Live;
use super::message::{ANSWER_ROWS, Lane, ShellUpdate, Task, Update, Work};
use super::model::activity::MONITOR;
use super::model::view::{Dialect, View};
use super::model::{Link, Readings};
use crate::client::{ClientError, Connection, Reply, Rows};
use crate::shell::interrupt::Interrupt;
use crate::shell::output::{Output, Tone};
use crate::shell::session::Session;

/// A server that is silent for this long about its own state is as good as down.
const LIVE_TIMEOUT: Duration = Duration::from_secs(10);
const DETAIL_TIMEOUT: Duration = Duration::from_secs(120);
const VIEW_ROWS: usize = 100_000;
const IDLE_CONNECTIONS: usize = 2;
/// The lines of one result that the shell pane shows.
const RESULT_LINES: usize = 2000;

const INSUFFICIENT_PRIVILEGE: &str = "42501";
const UNDEFINED_FUNCTION: &str = "42883";
const UNDEFINED_OBJECT: &str = "42704";

pub struct Workers {
    server: Arc<Server>,
    updates: SyncSender<Update>,
    /// An entry and the pane's width, or `None` to fetch the names again.
    shell: Sender<Option<(String, u16)>>,
    interrupt: Interrupt,
}

impl Workers {
    pub fn start(live: Live, read_only: bool, updates: SyncSender<Update>) -> Workers {
        let (shell, entries) = mpsc::channel();
        let mut session = Session::new(live.endpoint.clone(), live.host.clone());
        (session.read_only, session.interactive) = (read_only, true);
        let interrupt = session.interrupt.clone();
        let mut output = PaneOutput { updates: updates.clone(), width: 0, lines: 0 };
        thread::spawn(move || entries.into_iter().try_for_each(|entry| output.serve(&mut session, entry)));
        Workers { server: Arc::new(Server { live, idle: Mutex::default() }), updates, shell, interrupt }
    }

    pub fn run(&self, task: Task) {
        let (server, interrupt) = (self.server.clone(), self.interrupt.clone());
        // A closed channel means that the console is leaving, and then nobody wants the outcome.
        let spawn = |work: Box<dyn FnOnce() -> Option<Update> + Send>| {
            let updates = self.updates.clone();
            thread::spawn(move || work().map(|update| updates.send(update).is_ok()));
        };
        match task {
            Task::RunInShell { entry, width } => drop(self.shell.send(Some((entry, width)))),
            Task::RefreshNames => drop(self.shell.send(None)),
            Task::InterruptShell => spawn(Box::new(move || {
                let error = interrupt.fire().err()?;
                Some(Update::Shell(ShellUpdate::Printed(Tone::Error, format!("cannot cancel: {error}"))))
            })),
            Task::Probe => spawn(Box::new(move || {
                let (link, dialect) =
                    server.probe().unwrap_or_else(|error| (Link::Down(error.to_string()), Dialect::Keel));
                Some(Update::Probed(link, dialect))
            })),
            Task::Read(lane, queries) => spawn(Box::new(move || {
                Some(Update::Read(lane, server.read(lane, queries).map_err(|error| error.to_string())))
            })),
            Task::Ask(asker, sql) => spawn(Box::new(move || {
                let rows =
                    server.borrow(DETAIL_TIMEOUT, |connection| first_rows(connection, &sql, ANSWER_ROWS));
                Some(Update::Answer(asker, rows.map_err(|error| describe(&error))))
            })),
            Task::Perform(action) => spawn(Box::new(move || {
                let outcome = server.perform(&action.work);
                Some(Update::Performed(action, outcome))
            })),
        }
    }
}

struct Server {
    live: Live,
    idle: Mutex<Vec<Connection>>,
}

impl Server {
    fn borrow<T>(
        &self,
        timeout: Duration,
        work: impl FnOnce(&mut Connection) -> Result<T, ClientError>,
    ) -> Result<T, ClientError> {
        let idle = || self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        let reused = idle().pop();
        let mut connection = reused.map_or_else(|| Connection::open(&self.live.endpoint, MONITOR), Ok)?;
        connection.set_timeout(Some(timeout))?;
        let outcome = work(&mut connection);
        if !connection.is_broken() && idle().len() < IDLE_CONNECTIONS {
            idle().push(connection);
        }
        outcome
    }

    fn probe(&self) -> Result<(Link, Dialect), ClientError> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner).retain_mut(Connection::is_alive);
        let startup = match self.borrow(LIVE_TIMEOUT, |connection| connection.query("SHOW STARTUP")) {
            Err(error) if error.sqlstate() == Some(UNDEFINED_OBJECT) => {
                return Ok((Link::Up, Dialect::PostgreSql));
            }
            // The shell still works for such a user, and each pane says what it was refused.
            Err(error) if error.sqlstate() == Some(INSUFFICIENT_PRIVILEGE) => {
                return Ok((Link::Up, Dialect::Keel));
            }
            answer => answer?,
        };
        let startup = startup.first();
        let number = |column| startup.number(column).unwrap_or(0);
        let link = match (startup.text("state"), startup.text("role")) {
            ("open", _) => Link::Up,
            (_, "standby") => Link::Standby { lag_bytes: startup.number("standby_lag_bytes") },
            _ => Link::Recovering {
                phase: startup.text("phase").to_owned(),
                done: number("done"),
                total: number("total"),
            },
        };
        Ok((link, Dialect::Keel))
    }

    fn read(&self, lane: Lane, queries: Vec<(View, String)>) -> Result<Readings, ClientError> {
        self.borrow(if lane == Lane::Live { LIVE_TIMEOUT } else { DETAIL_TIMEOUT }, |connection| {
            let reading = |(view, sql): (View, String)| match first_rows(connection, &sql, VIEW_ROWS) {
                Err(error @ ClientError::Server(_)) if !connection.is_broken() => {
                    Ok((view, Err(explain(view, &error))))
                }
                rows => Ok((view, Ok(rows?))),
            };
            queries.into_iter().map(reading).collect()
        })
    }

    fn perform(&self, work: &Work) -> Result<String, String> {
        let run = |sql: &str| Connection::open(&self.live.endpoint, "keel console")?.query(sql);
        match work {
            Work::Statement(sql) => {
                let rows = run(sql).map_err(|error| describe(&error))?;
                match rows.first().values() {
                    [Some(signalled)] if signalled == "f" => {
                        Err("That connection had ended already.".to_owned())
                    }
                    _ => Ok(rows.first().text("message").to_owned()),
                }
            }
            Work::PullPlug => match run("PULL PLUG") {
                Ok(_) | Err(ClientError::Lost(_)) => Ok(String::new()),
                Err(error) => Err(describe(&error)),
            },
            Work::Command(arguments) => {
                // The moment to restore to may be newer than the archive.
                run("ARCHIVE LOG").map_err(|error| describe(&error))?;
                self.live.host.run_command(arguments)
            }
            Work::StartServer => self.live.host.start_server().map(|()| String::new()),
            Work::CauseDeadlock => {
                self.live.demo.as_ref().ok_or("Only the demo can do that.")?.cause_deadlock()
            }
        }
    }
}

/// Keeps at most `most` rows, so that no answer can exhaust the memory.
fn first_rows(connection: &mut Connection, sql: &str, most: usize) -> Result<Rows, ClientError> {
    connection.send(sql)?;
    let mut rows = Rows::default();
    while let Some(reply) = connection.next_reply()? {
        match reply {
            Reply::Columns(columns) => rows = Rows::new(columns),
            Reply::Row(values) if rows.iter().len() < most => rows.push(values),
            _ => {}
        }
    }
    Ok(rows)
}

fn describe(error: &ClientError) -> String {
    let detail = if let ClientError::Server(refusal) = error { refusal.detail.clone() } else { None };
    let lines = [Some(error.to_string()), detail, error.hint().map(|hint| format!("hint: {hint}"))];
    lines.into_iter().flatten().collect::<Vec<_>>().join("\n")
}

fn explain(view: View, error: &ClientError) -> String {
    match (view, error.sqlstate()) {
        (View::Log, Some(UNDEFINED_FUNCTION)) => {
            "PostgreSQL's log is read through an extension:\nCREATE EXTENSION pg_walinspect;".to_owned()
        }
        _ => describe(error),
    }
}

/// The shell's output on its way to the pane.
struct PaneOutput {
    updates: SyncSender<Update>,
    width: u16,
    /// Lines of the current result.
    lines: usize,
}

impl PaneOutput {
    fn send(&self, update: Update) -> io::Result<()> {
        self.updates.send(update).map_err(|_| io::ErrorKind::BrokenPipe.into())
    }

    fn serve(&mut self, session: &mut Session, entry: Option<(String, u16)>) -> io::Result<()> {
        if let Some((entry, width)) = entry {
            (self.width, self.lines) = (width, 0);
            if !session.run_entry(&entry, self)? {
                self.send(Update::Quit)?;
            }
            self.send(Update::Shell(ShellUpdate::Finished(session.status())))?;
        }
        self.send(Update::Shell(ShellUpdate::Names(session.names())))
    }
}

impl Output for PaneOutput {
    fn write(&mut self, tone: Tone, text: &str) -> io::Result<()> {
        let print = |tone, text: &str| self.send(Update::Shell(ShellUpdate::Printed(tone, text.to_owned())));
        let room = if tone == Tone::Data { RESULT_LINES.saturating_sub(self.lines) } else { usize::MAX };
        let kept: usize = text.split_inclusive('\n').take(room).map(str::len).sum();
        print(tone, &text[..kept])?;
        if kept < text.len() {
            let advice = "keel shell and \\copy take results of any size.";
            print(
                Tone::Notice,
                &format!("Stopped after {RESULT_LINES} lines, and ran nothing that follows. {advice}"),
            )?;
            return Err(io::ErrorKind::BrokenPipe.into());
        }
        self.lines += text.lines().count();
        Ok(())
    }

    fn width(&self) -> Option<u16> {
        Some(self.width)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.lines = 0;
        Ok(())
    }
}
