//! Plays each script in `anomalies/` at each isolation level, and compares with the transcript kept in it.
//!
//! A script has steps (`T1: sql`), and signs (`sign: line`): the anomaly has happened if the transcript has
//! all of these lines in this order. `KEEL_UPDATE_GOLDEN=1` rewrites the transcripts.

use std::collections::VecDeque;
use std::path::Path;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;
use std::{fs, thread};

use postgres::{Client, SimpleQueryMessage};

use crate::common::{Db, rows, wait_for};

const LEVELS: [(&str, &str); 4] = [
    ("read committed", "BEGIN ISOLATION LEVEL READ COMMITTED"),
    ("repeatable read", "BEGIN ISOLATION LEVEL REPEATABLE READ"),
    ("serializable", "BEGIN ISOLATION LEVEL SERIALIZABLE"),
    ("optimistic", "SET concurrency = optimistic; BEGIN ISOLATION LEVEL SERIALIZABLE"),
];
const TABLE: &str =
    "DROP TABLE IF EXISTS t; CREATE TABLE t (k int PRIMARY KEY, v int); CREATE INDEX ON t (v);
    INSERT INTO t VALUES (1, 10), (2, 20)";

/// A connection on its own thread, so that it can wait for a lock while the script goes on.
struct Session {
    pid: String,
    statements: Sender<String>,
    results: Receiver<String>,
    /// The first is running.
    pending: VecDeque<String>,
}

impl Session {
    fn begin(db: &Db, begin: &str) -> Session {
        let mut client = db.connect("anomaly");
        let pid = rows(&mut client, "SELECT pg_backend_pid()").remove(0);
        begin.split(';').for_each(|statement| client.batch_execute(statement).unwrap());
        let ((statements, inbox), (outbox, results)) = (channel::<String>(), channel());
        thread::spawn(move || {
            let mut failed = false;
            for statement in inbox {
                let result = if failed { Ok("skipped".to_owned()) } else { execute(&mut client, &statement) };
                failed |= result.is_err();
                outbox.send(result.unwrap_or_else(|error| error)).unwrap();
            }
        });
        Session { pid, statements, results, pending: VecDeque::new() }
    }
}

fn execute(client: &mut Client, statement: &str) -> Result<String, String> {
    let messages = client.simple_query(statement).map_err(|error| {
        client.batch_execute("ROLLBACK").unwrap();
        format!("error {}, rolled back", error.code().unwrap().code())
    })?;
    let value = |message: &SimpleQueryMessage| match message {
        SimpleQueryMessage::Row(row) => row.get(0).map(str::to_owned),
        _ => None,
    };
    let values: Vec<String> = messages.iter().filter_map(value).collect();
    Ok(if statement.starts_with("select") { format!("[{}]", values.join(", ")) } else { "ok".to_owned() })
}

/// Whether the session waits for one that only a further step of the script can move.
fn is_stuck(observer: &mut Client, sessions: &[Session], session: &Session, depth: usize) -> bool {
    let blockers = rows(observer, &format!("SELECT pg_blocking_pids({})", session.pid)).remove(0);
    let blocks = |other: &&Session| blockers.split(['{', ',', '}']).any(|pid| pid == other.pid);
    let stays = |other: &Session| other.pending.is_empty() || is_stuck(observer, sessions, other, depth + 1);
    depth < sessions.len() && sessions.iter().filter(blocks).any(stays)
}

/// Lets everything run that can, and tells of the session `first` before the others.
fn settle(observer: &mut Client, sessions: &mut [Session], first: usize, transcript: &mut Vec<String>) {
    let mut finished: Vec<(usize, String)> = Vec::new();
    wait_for("every statement ends or waits", || {
        for (index, session) in sessions.iter_mut().enumerate() {
            while !session.pending.is_empty()
                && let Ok(result) = session.results.recv_timeout(Duration::from_millis(10))
            {
                let statement = session.pending.pop_front().unwrap();
                finished.push((index, format!("T{}: {statement} -> {result}", index + 1)));
            }
        }
        sessions.iter().all(|session| session.pending.is_empty() || is_stuck(observer, sessions, session, 0))
    });
    finished.sort_by_key(|(index, _)| (*index != first, *index));
    if let Some(statement) = sessions[first].pending.back() {
        transcript.push(format!("T{}: {statement} -> waits", first + 1));
    }
    transcript.extend(finished.into_iter().map(|(_, line)| line));
}

fn play(db: &Db, begin: &str, steps: &[(usize, &str)]) -> Vec<String> {
    let mut observer = db.connect("observer");
    observer.batch_execute(TABLE).unwrap();
    let count = steps.iter().map(|(who, _)| who + 1).max().unwrap();
    let mut sessions: Vec<Session> = (0..count).map(|_| Session::begin(db, begin)).collect();
    let mut transcript = Vec::new();
    for &(who, statement) in steps {
        sessions[who].pending.push_back(statement.to_owned());
        sessions[who].statements.send(statement.to_owned()).unwrap();
        settle(&mut observer, &mut sessions, who, &mut transcript);
    }
    let end = rows(&mut observer, "SELECT k, v FROM t ORDER BY k").join(", ").replace('|', "=");
    transcript.push(format!("end: {end}"));
    transcript
}

/// Returns the levels at which the anomaly happens.
fn run_script(db: &Db, path: &Path) -> Vec<&'static str> {
    let golden = fs::read_to_string(path).unwrap();
    let script = golden.split("\n== ").next().unwrap().trim_end();
    let step = |line| {
        let (who, statement) = str::strip_prefix(line, 'T')?.split_once(": ")?;
        Some((who.parse::<usize>().ok()? - 1, statement))
    };
    let steps: Vec<(usize, &str)> = script.lines().filter_map(step).collect();
    let (mut played, mut happens_at) = (format!("{script}\n"), Vec::new());
    for (level, begin) in LEVELS {
        let transcript = play(db, begin, &steps);
        let mut lines = transcript.iter();
        let mut signs = script.lines().filter_map(|line| line.strip_prefix("sign: "));
        let happens = signs.all(|sign| lines.any(|line| line == sign));
        happens_at.extend(happens.then_some(level));
        let verdict = if happens { "happens" } else { "prevented" };
        played += &format!("\n== {level}: {verdict}\n{}\n", transcript.join("\n"));
    }
    if std::env::var_os("KEEL_UPDATE_GOLDEN").is_some() {
        fs::write(path, &played).unwrap();
    } else {
        assert!(played == golden, "{} played differently:\n{played}", path.display());
    }
    happens_at
}

#[test]
fn each_level_allows_exactly_the_anomalies_that_it_is_documented_to() {
    let db = Db::running();
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/e2e/anomalies");
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let allowed: &[&str] = match path.file_stem().unwrap().to_str().unwrap() {
            "unrepeatable-read" | "phantom" | "lost-update" | "read-skew" => &["read committed"],
            "write-skew" | "write-skew-on-a-range" | "write-skew-on-an-index" | "read-only-anomaly" => {
                &["read committed", "repeatable read"]
            }
            _ => &[],
        };
        assert_eq!(run_script(&db, &path), allowed, "{}", path.display());
    }
}
