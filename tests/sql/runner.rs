//! Plays the scripts in this folder against a server.
//!
//! Those in `postgres/` hold what PostgreSQL 15 answers: the external tests prove that, and Keel must
//! answer the same. Those in `keel/` are about what only Keel does, and show messages as well as codes.
//!
//! | Line | Meaning |
//! |---|---|
//! | `select 1` | A query string. Indented lines continue it |
//! | `b: select 1` | The same on the connection `b`; the default is `a` |
//! | `b& update ...` | Must wait for a lock. The script goes on |
//! | `b!` | Takes the answer that `b` was waiting for |
//! | `< 1,2` | Data for the COPY above |
//! | `> 1\|NULL`, `> (2)`, `> ERROR 23505` | The answer: a row, a count of changed rows, an error |
//!
//! With `RECORD=1` a script is rewritten with the answers that it got. `SCRIPT=name` plays only that one.

use std::collections::BTreeMap;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::thread::JoinHandle;

use postgres::{Client, SimpleQueryMessage};

use crate::common::{rows, wait_for};

type Answer = Vec<String>;

struct Player<'a> {
    connect: &'a dyn Fn() -> Client,
    messages: bool,
    idle: BTreeMap<char, Client>,
    pids: BTreeMap<char, String>,
    waiting: BTreeMap<char, JoinHandle<(Client, Answer)>>,
}

fn exchange(client: &mut Client, sql: &str, data: &str) -> Result<Answer, Box<dyn std::error::Error>> {
    if sql.starts_with("copy") && sql.contains("from stdin") {
        let mut writer = client.copy_in(sql)?;
        writer.write_all(data.as_bytes())?;
        return Ok(vec![format!("({})", writer.finish()?)]);
    }
    if sql.starts_with("copy") && sql.contains("to stdout") {
        let mut text = String::new();
        client.copy_out(sql)?.read_to_string(&mut text)?;
        return Ok(text.lines().map(str::to_owned).collect());
    }
    let changes =
        ["insert", "update", "delete", "with", "execute", "move"].iter().any(|verb| sql.starts_with(verb));
    let line = |message| match message {
        SimpleQueryMessage::Row(row) => {
            Some((0..row.len()).map(|column| row.get(column).unwrap_or("NULL")).collect::<Vec<_>>().join("|"))
        }
        SimpleQueryMessage::CommandComplete(count) if changes => Some(format!("({count})")),
        _ => None,
    };
    Ok(client.simple_query(sql)?.into_iter().filter_map(line).collect())
}

fn ask(client: &mut Client, sql: &str, data: &str, messages: bool) -> Answer {
    exchange(client, sql, data).unwrap_or_else(|error| {
        let mut causes = std::iter::successors(Some(&*error), |error| error.source());
        let report = causes.find_map(|cause| cause.downcast_ref::<postgres::error::DbError>());
        let report = report.unwrap_or_else(|| panic!("the connection failed on `{sql}`: {error:?}"));
        let words = [Some(report.message()), report.detail(), report.hint(), report.where_()]
            .into_iter()
            .flatten()
            .filter(|_| messages);
        vec![format!("ERROR {} {}", report.code().code(), words.collect::<Vec<_>>().join(" / "))]
    })
}

impl Player<'_> {
    fn step(&mut self, step: &str, data: &str) -> Answer {
        let (name, mode, sql) = match step.as_bytes() {
            [name @ b'a'..=b'z', mode @ (b':' | b'&' | b'!'), ..] => (*name as char, *mode, step[2..].trim()),
            _ => ('a', b':', step),
        };
        let messages = self.messages;
        let (client, answer) = if mode == b'!' {
            self.waiting.remove(&name).expect("that connection is not waiting").join().unwrap()
        } else {
            let mut client = self.idle.remove(&name).unwrap_or_else(self.connect);
            self.pids.entry(name).or_insert_with(|| rows(&mut client, "select pg_backend_pid()").concat());
            if mode == b'&' {
                return self.leave_waiting(name, client, sql.to_owned());
            }
            let answer = ask(&mut client, sql, data, messages);
            (client, answer)
        };
        self.idle.insert(name, client);
        answer
    }

    fn leave_waiting(&mut self, name: char, mut client: Client, sql: String) -> Answer {
        let (pid, messages) = (self.pids[&name].clone(), self.messages);
        let thread = std::thread::spawn(move || {
            let answer = ask(&mut client, &sql, "", messages);
            (client, answer)
        });
        let mut observer = (self.connect)();
        let blockers = format!("select pg_blocking_pids({pid})");
        wait_for("a lock wait", || thread.is_finished() || rows(&mut observer, &blockers) != ["{}"]);
        let answer = if thread.is_finished() { vec!["DID NOT WAIT".to_owned()] } else { Vec::new() };
        self.waiting.insert(name, thread);
        answer
    }

    /// The script with the answers that it gets now.
    fn play(&mut self, script: &str) -> String {
        let (mut lines, mut played) =
            (script.lines().filter(|line| !line.starts_with('>')).peekable(), String::new());
        while let Some(first) = lines.next() {
            played += &format!("{first}\n");
            if first.is_empty() || first.starts_with("--") {
                continue;
            }
            let (mut step, mut data) = (first.to_owned(), String::new());
            while let Some(line) = lines.next_if(|line| line.starts_with([' ', '<'])) {
                played += &format!("{line}\n");
                match line.strip_prefix('<') {
                    Some(row) => data += &format!("{}\n", row.strip_prefix(' ').unwrap_or(row)),
                    None => step += &format!("\n{line}"),
                }
            }
            for line in self.step(&step, &data).join("\n").lines() {
                played += &format!("{}\n", format!("> {line}").trim_end());
            }
        }
        played
    }
}

pub fn scripts(folder: &str) -> Vec<PathBuf> {
    let entries = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/sql").join(folder).read_dir().unwrap();
    let chosen =
        |path: &PathBuf| std::env::var("SCRIPT").ok().is_none_or(|name| path.file_stem().unwrap() == &*name);
    entries.map(|entry| entry.unwrap().path()).filter(chosen).collect()
}

/// Plays a script on an empty database.
pub fn check(path: &Path, connect: &dyn Fn() -> Client) {
    let script = std::fs::read_to_string(path).unwrap();
    let messages = path.parent().unwrap().ends_with("keel");
    let played =
        Player { connect, messages, idle: BTreeMap::new(), pids: BTreeMap::new(), waiting: BTreeMap::new() }
            .play(&script);
    if std::env::var_os("RECORD").is_some() {
        return std::fs::write(path, played).unwrap();
    }
    let mut lines = script.lines().chain([""]).zip(played.lines().chain([""])).enumerate();
    if let Some((number, (expected, got))) = lines.find(|(_, (expected, got))| expected != got) {
        panic!("{}:{}\nexpected: {expected}\n     got: {got}", path.display(), number + 1);
    }
}
