//! Runs statements and backslash commands on one connection, and prints what comes back.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use super::error::Stop;
use super::format::{Expanded, Format, Printer};
use super::interrupt::Interrupt;
use super::names::Names;
use super::output::{Output, Tone};
use super::script::{Script, Step};
use super::{ShellError, diagnose, lexer, read_only};
use crate::Host;
use crate::client::{ClientError, Connection, Endpoint, Reply, Rows, ServerMessage, TransactionStatus};
use crate::text::escape_lines;

const APPLICATION: &str = "keel shell";
const MAX_INCLUDE_DEPTH: usize = 16;
const COPY_CHUNK_BYTES: usize = 64 << 10;

/// Where the data of a `COPY` comes from or goes.
pub(super) enum CopyEnd<'a> {
    /// The lines after the statement, or the output.
    Inline,
    Source(&'a mut dyn io::Read),
    Sink(&'a mut dyn Write),
}

pub struct Session {
    endpoint: Endpoint,
    connection: Option<Connection>,
    pub(super) host: Arc<dyn Host>,
    pub interrupt: Interrupt,
    pub format: Format,
    pub read_only: bool,
    /// Whether a person is at the other end. Only then is a lost connection replaced.
    pub interactive: bool,
    pub(super) expanded: Expanded,
    pub(super) timing: bool,
    pub(super) last_statement: Option<String>,
    names: Arc<Names>,
    names_are_stale: bool,
    include_depth: usize,
}

/// The prompt, which shows the transaction's state as psql's does.
pub fn prompt(database: &str, status: TransactionStatus) -> String {
    match status {
        TransactionStatus::Idle => format!("{database}> "),
        TransactionStatus::Open => format!("{database}*> "),
        TransactionStatus::Failed => format!("{database}!> "),
    }
}

impl Session {
    pub fn new(endpoint: Endpoint, host: Arc<dyn Host>) -> Session {
        Session {
            endpoint,
            connection: None,
            host,
            interrupt: Interrupt::default(),
            format: Format::Table,
            read_only: false,
            interactive: false,
            expanded: Expanded::Auto,
            timing: false,
            last_statement: None,
            names: Arc::default(),
            names_are_stale: true,
            include_depth: 0,
        }
    }

    pub fn status(&self) -> TransactionStatus {
        let open = self.connection.as_ref().filter(|connection| !connection.is_broken());
        open.map_or(TransactionStatus::Idle, Connection::status)
    }

    /// The database's names. They are read on a connection of their own, which cannot disturb the user's
    /// transaction. They are only an aid, so after a failure the old ones do.
    pub fn names(&mut self) -> Arc<Names> {
        if self.names_are_stale {
            let connection = Connection::open(&self.endpoint, APPLICATION);
            if let Ok(names) = connection.and_then(|mut connection| Names::load(&mut connection)) {
                self.names = Arc::new(names);
                self.names_are_stale = self.status() != TransactionStatus::Idle;
            }
        }
        self.names.clone()
    }

    /// Runs what a person entered, and shows any error. Returns false if they asked to leave.
    pub fn run_entry(&mut self, entry: &str, output: &mut dyn Output) -> io::Result<bool> {
        self.interrupt.reset();
        let entry = match entry.trim().trim_end_matches(';').to_lowercase().as_str() {
            "help" => "\\?",
            "quit" | "exit" => "\\q",
            _ => entry,
        };
        match self.run_script(&mut Script::from_text(entry), output) {
            Ok(()) | Err(Stop::OutputClosed) => Ok(true),
            Err(Stop::Quit) => Ok(false),
            Err(Stop::Failed(error)) => output.error(&error).map(|()| true),
        }
    }

    /// Runs `script` to its end or its first error.
    pub(super) fn run_script(&mut self, script: &mut Script, output: &mut dyn Output) -> Result<(), Stop> {
        while let Some(step) = script.next_step().map_err(|error| unreadable(script, &error))? {
            if self.interrupt.has_fired() {
                return Err(ShellError::new("interrupted; the remaining statements were not run").into());
            }
            match step {
                Step::Statement { sql, line } => self.execute(&sql, line, script, CopyEnd::Inline, output)?,
                Step::Command { command, pending } => self.run_command(&command, &pending, script, output)?,
            }
            output.flush()?;
        }
        Ok(())
    }

    pub(super) fn run_file(&mut self, path: &Path, output: &mut dyn Output) -> Result<(), Stop> {
        if self.include_depth == MAX_INCLUDE_DEPTH {
            let message = format!("{} is included more than {MAX_INCLUDE_DEPTH} levels deep", path.display());
            return Err(ShellError::new(message).hint("does it include itself?").into());
        }
        let mut script = Script::new(self.open_file(path)?, Some(path.display().to_string()));
        self.include_depth += 1;
        let outcome = self.run_script(&mut script, output);
        self.include_depth -= 1;
        outcome
    }

    pub(super) fn open_file(&self, path: &Path) -> Result<Box<dyn io::BufRead>, ShellError> {
        let decoded = File::open(path).map(|file| self.host.decode(Box::new(file)));
        decoded.map_err(|error| ShellError::new(format!("cannot read {}: {error}", path.display())))
    }

    /// Runs the statement at `line` of `script`.
    pub(super) fn execute(
        &mut self,
        sql: &str,
        line: usize,
        script: &mut Script,
        copy_end: CopyEnd,
        output: &mut dyn Output,
    ) -> Result<(), Stop> {
        if self.read_only && !read_only::allows(sql) {
            return Err(ShellError::new("this console is read-only, so the statement was not sent").into());
        }
        self.last_statement = Some(sql.to_owned());
        self.names_are_stale |=
            lexer::significant(sql).next().is_some_and(|first| first.is_any("create alter drop"));
        let (format, expanded, interrupt) = (self.format, self.expanded, self.interrupt.clone());
        let connection = self.connect(output)?;
        let started = Instant::now();
        interrupt.set_running(Some(connection.canceller()));
        let mut exchange =
            Exchange { connection, format, expanded, script, copy_end, output, interrupt: &interrupt };
        let outcome = exchange.run(sql);
        interrupt.set_running(None);
        match outcome {
            Ok(()) if self.timing => {
                let milliseconds = started.elapsed().as_secs_f64() * 1000.0;
                Ok(output.line(Tone::Notice, &format!("Time: {milliseconds:.3} ms"))?)
            }
            Ok(()) => Ok(()),
            Err(Abort::Local(stop)) => Err(stop),
            Err(Abort::Client(error)) => {
                Err(self.explain(error, sql, script.origin.as_deref().map(|file| (file, line))).into())
            }
        }
    }

    fn explain(&mut self, error: ClientError, sql: &str, origin: Option<(&str, usize)>) -> ShellError {
        let mut explained = match &error {
            ClientError::Server(refusal) => {
                self.names_are_stale |= diagnose::wants_names(refusal);
                let names = if diagnose::wants_names(refusal) { self.names() } else { Arc::default() };
                diagnose::explain(refusal, sql, origin, &names)
            }
            _ => error.into(),
        };
        if let Some(lost) = self.connection.take_if(|connection| connection.is_broken()) {
            let commits =
                lexer::significant(sql).next().is_some_and(|first| first.is_any("commit end prepare"));
            explained.message += if commits || lost.status() == TransactionStatus::Idle {
                "\nThe connection ended before the answer: check whether the statement took effect."
            } else {
                "\nThe connection ended, so the open transaction was rolled back."
            };
        }
        explained
    }

    /// Runs a query of the shell's own. Its failure does not abort the user's transaction.
    pub(super) fn look_up(&mut self, sql: &str, output: &mut dyn Output) -> Result<Rows, Stop> {
        let connection = self.connect(output)?;
        if connection.status() != TransactionStatus::Open {
            return Ok(connection.query(sql)?);
        }
        connection.query("SAVEPOINT keel_shell")?;
        let rows = connection.query(sql);
        connection.query("ROLLBACK TO SAVEPOINT keel_shell")?;
        connection.query("RELEASE SAVEPOINT keel_shell")?;
        Ok(rows?)
    }

    pub(super) fn print(&self, rows: &Rows, output: &mut dyn Output) -> Result<(), Stop> {
        let mut printer = Printer::new(self.format, self.expanded, rows.columns().to_vec());
        rows.iter().try_for_each(|row| printer.row(row.values().to_vec(), output))?;
        Ok(printer.finish(output)?)
    }

    /// The connection. One that ended while idle is replaced, but never in the middle of a transaction or a
    /// script: the statements that follow would run outside what was set up for them.
    fn connect(&mut self, output: &mut dyn Output) -> Result<&mut Connection, Stop> {
        if let Some(lost) = self.connection.take_if(|connection| !connection.is_alive()) {
            if lost.status() != TransactionStatus::Idle || !self.interactive {
                let message = "the connection to the server was lost\n\
                               Any open transaction was rolled back, and this statement was not run.";
                return Err(ShellError::new(message).into());
            }
            output
                .line(Tone::Notice, "The connection had ended. This is a new one, with default settings.")?;
        }
        let connection = match self.connection.take() {
            Some(connection) => connection,
            None => {
                let mut connection = Connection::open(&self.endpoint, APPLICATION)?;
                if self.read_only {
                    connection.query("SET default_transaction_read_only = on")?;
                }
                connection
            }
        };
        Ok(self.connection.insert(connection))
    }
}

fn unreadable(script: &Script, error: &io::Error) -> ShellError {
    ShellError::new(format!("cannot read {}: {error}", script.origin.as_deref().unwrap_or("the input")))
}

enum Abort {
    Client(ClientError),
    Local(Stop),
}

impl From<ClientError> for Abort {
    fn from(error: ClientError) -> Abort {
        Abort::Client(error)
    }
}

impl From<io::Error> for Abort {
    fn from(error: io::Error) -> Abort {
        Abort::Local(error.into())
    }
}

/// One statement on its way to the server and back.
struct Exchange<'a, 'script, 'copy> {
    connection: &'a mut Connection,
    format: Format,
    expanded: Expanded,
    script: &'a mut Script<'script>,
    copy_end: CopyEnd<'copy>,
    output: &'a mut dyn Output,
    interrupt: &'a Interrupt,
}

impl Exchange<'_, '_, '_> {
    fn run(&mut self, sql: &str) -> Result<(), Abort> {
        self.connection.send(sql)?;
        let mut printer = None;
        let mut tag = None;
        while let Some(reply) = self.connection.next_reply()? {
            match self.take(reply, &mut printer, &mut tag) {
                Err(Abort::Local(stop)) => return Err(self.abandon(sql, stop)),
                outcome => outcome?,
            }
        }
        // Only now is it certain that the statement did not fail at its commit.
        let returned_rows = printer.is_some();
        printer.map(|printer| printer.finish(self.output)).transpose()?;
        let changed_rows =
            |tag: &String| ["INSERT", "UPDATE", "DELETE"].iter().any(|verb| tag.starts_with(verb));
        match tag.filter(|tag| self.format == Format::Table && (!returned_rows || changed_rows(tag))) {
            Some(tag) => Ok(self.output.line(Tone::Status, &tag)?),
            None => Ok(()),
        }
    }

    fn take(
        &mut self,
        reply: Reply,
        printer: &mut Option<Printer>,
        tag: &mut Option<String>,
    ) -> Result<(), Abort> {
        match (reply, printer.as_mut(), &mut self.copy_end) {
            (Reply::Columns(columns), ..) => {
                *printer = Some(Printer::new(self.format, self.expanded, columns))
            }
            (Reply::Row(values), Some(printer), _) => printer.row(values, self.output)?,
            (Reply::Row(_), None, _) => {}
            (Reply::Complete(text), ..) => *tag = Some(text),
            (Reply::Notice(notice), ..) => self.output.line(Tone::Notice, &describe(&notice))?,
            (Reply::CopyData(data), _, CopyEnd::Sink(file)) => file.write_all(&data)?,
            (Reply::CopyData(data), ..) => {
                // The data may be going to a file, where the command tag would pass for one more row.
                self.format = Format::Csv;
                self.output.write(Tone::Data, &String::from_utf8_lossy(&data))?;
            }
            (Reply::CopyIn, ..) => {
                let failure = self.send_copy_data().err().map(|error| error.to_string());
                self.connection.end_copy(failure.as_deref())?;
            }
        }
        Ok(())
    }

    fn send_copy_data(&mut self) -> io::Result<()> {
        let mut further_data = None;
        if !matches!(self.copy_end, CopyEnd::Source(_)) && !self.script.has_more_lines()? {
            let missing = || io::Error::other("no data follows the statement; \\copy reads it from a file");
            further_data = Some(self.script.further_data.take().ok_or_else(missing)?);
        }
        loop {
            let mut chunk = Vec::new();
            let file: Option<&mut dyn io::Read> = match (&mut self.copy_end, &mut further_data) {
                (CopyEnd::Source(file), _) => Some(file),
                (_, further_data) => further_data.as_mut().map(|data| data as _),
            };
            if let Some(file) = file {
                io::Read::read_to_end(&mut io::Read::take(file, COPY_CHUNK_BYTES as u64), &mut chunk)?;
            } else {
                while chunk.len() < COPY_CHUNK_BYTES {
                    let Some(line) = self.script.next_data_line()? else { break };
                    chunk.extend_from_slice(line.as_bytes());
                }
            }
            if self.interrupt.has_fired() {
                return Err(io::Error::other("interrupted"));
            }
            self.connection.copy_data(&chunk).map_err(io::Error::other)?;
            if chunk.len() < COPY_CHUNK_BYTES {
                return Ok(());
            }
        }
    }

    /// The output has failed, so the rest of the result is unwanted. A plain query is cancelled. Anything else
    /// runs to its end: not reading the rows must not undo a change, nor abort the user's transaction.
    fn abandon(&mut self, sql: &str, stop: Stop) -> Abort {
        let cancellable = self.connection.status() == TransactionStatus::Idle && read_only::allows(sql);
        let cancelled = cancellable && self.connection.canceller().cancel().is_ok();
        match self.connection.finish() {
            Err(error) if !cancelled => Abort::Client(error),
            _ => Abort::Local(stop),
        }
    }
}

fn describe(notice: &ServerMessage) -> String {
    let mut lines = vec![format!("{}: {}", notice.severity.to_lowercase(), notice.message)];
    lines.extend(notice.detail.clone());
    lines.extend(notice.hint.iter().map(|hint| format!("hint: {hint}")));
    escape_lines(&lines.join("\n")).into_owned()
}
