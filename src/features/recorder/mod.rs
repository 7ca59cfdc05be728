//! The flight recorder: keeps what the console's panes showed, to be replayed after a crash.

mod ring;

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use keel_sql::Word;
use keel_storage::Client;
use parking_lot::Mutex;
use serde_json::{Map, Value};

use crate::failure::{Failure, Result};
use crate::server::{Call, Cell, Feature, Row, Server, Task, Words, columns};
use crate::settings::Settings;
use crate::status::Status;
use ring::Ring;

const FILE_NAME: &str = "flight.ring";
const VIEWS: [&str; 7] = ["status", "stats", "transactions", "lock_waits", "deadlocks", "disks", "jobs"];
const ROWS_CONSIDERED: usize = 10_000;
const ROWS_KEPT: usize = 250;
const CHARACTERS_KEPT: usize = 1000;
/// With no client and no new log there is nothing to see, and idle frames would push out those that matter.
const IDLE_INTERVAL: Duration = Duration::from_secs(300);

pub const FEATURE: Feature =
    Feature { tasks: &[Task { name: "recorder", run: record }], status: warn_if_failing, ..Feature::NONE };

/// Why the last frame was not recorded.
#[derive(Default)]
struct Trouble(Mutex<Option<Failure>>);

/// The recorded frames as JSON, oldest first. Works whether or not a server runs.
pub fn read(directory: &Path) -> Result<Vec<String>> {
    let path = Settings::load(directory)?.resolve(FILE_NAME);
    match ring::read(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Vec::new()),
        frames => frames.map_err(|error| Failure::file("read", &path, error)),
    }
}

fn record(server: &Arc<Server>) {
    let (path, capacity) = (server.settings.resolve(FILE_NAME), server.settings.flight_recorder);
    let call = Call { server, client: &Client::new(0, "keel", "flight recorder"), shows_values: true };
    let (mut ring, mut last) = (None, None);
    while capacity > 0 && server.pause(Duration::from_secs(1)) {
        let seen = (server.database().map(|database| database.positions().end).ok(), server.peers.count());
        if seen.1 == 0
            && last.is_some_and(|(before, at): (_, Instant)| before == seen && at.elapsed() < IDLE_INTERVAL)
        {
            continue;
        }
        last = Some((seen, Instant::now()));
        let opened = ring.take().map_or_else(|| Ring::open(&path, capacity), Ok);
        let written = opened.and_then(|opened| ring.insert(opened).append(&frame(&call)));
        *server.part::<Trouble>().0.lock() = written.err().map(|error| Failure::file("write", &path, error));
    }
}

/// A view that fails is left out: the moments when that happens are those most worth recording.
fn frame(call: &Call) -> String {
    let mut frame = Map::new();
    for view in call.server.views().filter(|view| VIEWS.contains(&view.name)) {
        if let Ok(rows) = (view.rows)(call) {
            frame.insert(view.name.to_owned(), objects(view.columns, rows.map_while(Result::ok)));
        }
    }
    let limit = [Word::Bare("limit".to_owned()), Word::Number("50".to_owned())];
    if let Some(show_log) = call.server.statements().find(|statement| statement.name == "SHOW LOG")
        && let Ok(rows) = (show_log.run)(call, &mut Words::new(&limit, show_log.syntax))
    {
        frame.insert("log".to_owned(), objects(show_log.columns, rows.into_iter()));
    }
    Value::Object(frame).to_string()
}

fn objects(declaration: &'static str, rows: impl Iterator<Item = Row>) -> Value {
    let shorten = |text: String| {
        if text.len() > CHARACTERS_KEPT { text.chars().take(CHARACTERS_KEPT).collect() } else { text }
    };
    let object = |row: Row| -> Value {
        columns(declaration)
            .zip(row)
            .map(|(column, cell)| (column.name, column.text(cell).map(shorten)))
            .collect()
    };
    // Of more than fit, idle connections matter least.
    let txn = columns(declaration).position(|column| column.name == "txn");
    let mut rows: Vec<Row> = rows.take(ROWS_CONSIDERED).collect();
    if rows.len() > ROWS_KEPT {
        rows.sort_by_key(|row| txn.is_some_and(|txn| row[txn] == Cell::Null));
    }
    rows.into_iter().take(ROWS_KEPT).map(object).collect()
}

fn warn_if_failing(server: &Server, status: &mut Status) {
    if let Some(failure) = &*server.part::<Trouble>().0.lock() {
        status.warn(format!("the flight recorder is not recording: {failure}"));
    }
}
