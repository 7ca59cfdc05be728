//! `keel log`.

use std::io::{self, BufWriter, IsTerminal, StdoutLock, Write};
use std::time::Duration;

use keel_backups::time;
use keel_storage::TxnId;
use serde_json::json;

use crate::failure::{Exit, Failure, Result};
use crate::history::{Describer, Entry, Filter, Selection, Since, Source, Undo};
use crate::output::{Output, note, print, printable};
use crate::server::now;
use crate::settings::parse_time;

const FOLLOW_PAUSE: Duration = Duration::from_millis(200);

/// Show the log, decoded to tables, keys and values
#[derive(clap::Args)]
#[command(after_help = "Examples:
  keel log shop --table account --since 10min
  keel log shop --follow --json
  keel log shop-backups --txn 812 --undo-sql")]
pub struct Args {
    /// A database, for the log on its disks, or a repository, for its archive
    #[arg(value_name = "DB|REPO")]
    target: String,
    /// Keep running, and print new records as they come
    #[arg(long, short)]
    follow: bool,
    /// Only this transaction
    #[arg(long, value_name = "N")]
    txn: Option<u64>,
    /// Only changes to this table
    #[arg(long, value_name = "T")]
    table: Option<String>,
    /// Only from this time on: '2026-03-02 14:07:11', 14:07, or an age such as 10min
    #[arg(long, value_name = "TIME", value_parser = parse_moment)]
    since: Option<i64>,
    /// Also index entries and the engine's own records
    #[arg(long)]
    all: bool,
    /// Print the SQL that takes the transaction back, and fails if its rows have changed since
    #[arg(long, requires = "txn", conflicts_with_all = ["follow", "table", "since", "all"])]
    undo_sql: bool,
}

fn parse_moment(text: &str) -> Result<i64, String> {
    let age = text.trim().trim_end_matches("ago").trim();
    if let Some(age) = parse_time(age).ok().filter(|_| age.ends_with(char::is_alphabetic)) {
        return Ok(now().saturating_sub(age.as_micros().try_into().unwrap_or(i64::MAX)));
    }
    let today = || time::parse(&format!("{} {text}", chrono::Local::now().format("%F")));
    time::parse(text).or_else(|why| today().map_err(|_| format!("{why}; or give an age such as 10min")))
}

pub fn run(args: Args, output: Output) -> Result<Exit> {
    let filter = Filter { txn: args.txn.map(TxnId), table: args.table, all: args.all };
    let mut source = Source::open(&args.target)?;
    if let Some(txn) = filter.txn.filter(|_| args.undo_sql) {
        return undo_sql(&mut source, txn, output);
    }
    let form = match (output.json, args.follow) {
        (false, _) => Form::Text,
        (true, false) => Form::Document,
        (true, true) => Form::DocumentPerLine,
    };
    let mut printer =
        Printer { form, writer: BufWriter::new(io::stdout().lock()), entries: 0, reader_gone: false };
    match list(&mut source, Selection::new(filter), Since::new(args.since), args.follow, &mut printer) {
        _ if printer.reader_gone => {}
        // The document is under way, so the failure has to become a part of it.
        Err(failure) if form == Form::Document && printer.entries > 0 => {
            printer.write(&format!("\n],{}\n", &failure.to_json()[1..]))?;
            printer.flush()?;
            Output { json: false }.failure(&failure);
            return Ok(failure.exit);
        }
        listed => listed?,
    }
    if printer.entries == 0 && form == Form::Text {
        let older = source.repository().map(|repository| format!(" For archived log: keel log {repository}"));
        note(format_args!("No record matches.{}", older.unwrap_or_default()));
    }
    Ok(Exit::Done)
}

fn list(
    source: &mut Source,
    mut selection: Selection,
    mut since: Since,
    follow: bool,
    printer: &mut Printer,
) -> Result<()> {
    let mut describer = Describer::default();
    let mut failed_before = false;
    loop {
        let read = source.catch_up(&mut |event| {
            let mut selected =
                since.pass(describer.follow(event)).filter(|late| selection.admits(&late.event));
            selected.try_for_each(|followed| printer.entry(&describer.entry(followed)?))
        });
        printer.flush()?;
        match read {
            Ok(()) if !follow => return printer.finish(),
            Ok(()) => failed_before = false,
            // A server that is just starting or stopping is no reason to give up.
            Err(failure) if follow && failure.exit == Exit::Busy => {}
            Err(_) if follow && !failed_before && !printer.reader_gone => failed_before = true,
            Err(failure) => return Err(failure),
        }
        std::thread::sleep(FOLLOW_PAUSE);
    }
}

fn undo_sql(source: &mut Source, txn: TxnId, output: Output) -> Result<Exit> {
    let mut undo = Undo::new(txn);
    source.catch_up(&mut |event| {
        undo.take(event);
        Ok(())
    })?;
    let statements = undo.statements(source.repository().as_deref())?;
    let heading =
        format!("-- Takes back transaction {txn}. If a row has changed since, it fails and changes nothing.");
    let script = format!("{heading}\n{}\n", statements.join("\n"));
    if output.json || io::stdout().is_terminal() {
        output.result(&json!({"txn": txn, "statements": statements, "sql": script}), || script)?;
    } else {
        print(&script)?;
    }
    Ok(Exit::Done)
}

#[derive(Clone, Copy, PartialEq)]
enum Form {
    Text,
    Document,
    DocumentPerLine,
}

/// Streams entries, since a log may be larger than memory.
struct Printer {
    form: Form,
    writer: BufWriter<StdoutLock<'static>>,
    entries: u64,
    /// Whoever read standard output, such as `head`, has had enough.
    reader_gone: bool,
}

impl Printer {
    fn entry(&mut self, entry: &Entry) -> Result<()> {
        self.entries += 1;
        self.write(&match self.form {
            Form::Text => format!("{}\n", printable(&entry.line())),
            Form::DocumentPerLine => format!("{}\n", entry.json()),
            Form::Document if self.entries == 1 => format!("{{\"records\":[\n{}", entry.json()),
            Form::Document => format!(",\n{}", entry.json()),
        })
    }

    fn finish(&mut self) -> Result<()> {
        if self.form == Form::Document {
            self.write(if self.entries == 0 { "{\"records\":[]}\n" } else { "\n]}\n" })?;
        }
        self.flush()
    }

    fn write(&mut self, text: &str) -> Result<()> {
        let written = self.writer.write_all(text.as_bytes());
        self.checked(written)
    }

    fn flush(&mut self) -> Result<()> {
        let flushed = self.writer.flush();
        self.checked(flushed)
    }

    fn checked(&mut self, result: io::Result<()>) -> Result<()> {
        result.map_err(|error| {
            self.reader_gone = error.kind() == io::ErrorKind::BrokenPipe;
            Failure::failed(format!("cannot write to standard output: {error}"))
        })
    }
}
