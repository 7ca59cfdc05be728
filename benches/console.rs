//! How fast the console answers a key under load, and what it costs the server: `cargo bench --bench console`.
//!
//! The console runs at 160x48 in a pseudo-terminal that util-linux's `script` provides.

#[path = "../tests/common/mod.rs"]
pub mod common;

use std::io::{Read, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::{Duration, Instant};

use common::{Db, KEEL, wait_for};

const CONNECTIONS: usize = 200;
const HOLDERS: usize = 100;
const LOCKS: usize = 100_000;
const KEYS: usize = 300;
const WRITERS: usize = 8;
const ROUNDS: usize = 41;
const RUN: Duration = Duration::from_secs(1);
/// For the console's first readings, which it makes only once.
const SETTLING: Duration = Duration::from_millis(200);

struct Console {
    script: Child,
    output: Receiver<(Instant, Vec<u8>)>,
}

impl Console {
    fn open(db: &Db) -> Console {
        let mut command = Command::new("script");
        command.args(["-qfec", "stty cols 160 rows 48; exec \"$KEEL\" console \"$DB\"", "/dev/null"]);
        command.env("KEEL", KEEL).env("DB", &db.path).env("KEEL_HISTORY", "").env("SHELL", "/bin/sh");
        let mut script = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().expect("script starts");
        let (mut screen, (sender, output)) = (script.stdout.take().unwrap(), mpsc::channel());
        thread::spawn(move || {
            let mut chunk = vec![0; 1 << 16];
            while let Ok(length @ 1..) = screen.read(&mut chunk) {
                if sender.send((Instant::now(), chunk[..length].to_vec())).is_err() {
                    return;
                }
            }
        });
        let mut console = Console { script, output };
        console.press("", "APPLICATION");
        console
    }

    /// The time from sending `keys` until `answer` is drawn.
    fn press(&mut self, keys: &str, answer: &str) -> Duration {
        if !keys.is_empty() {
            self.output.try_iter().for_each(drop);
        }
        let sent = Instant::now();
        self.script.stdin.as_ref().unwrap().write_all(keys.as_bytes()).unwrap();
        let mut drawn = Vec::new();
        loop {
            let (arrived, chunk) =
                self.output.recv_timeout(Duration::from_secs(60)).expect("the console answers");
            drawn.extend(chunk);
            if String::from_utf8_lossy(&drawn).contains(answer) {
                return arrived.saturating_duration_since(sent);
            }
        }
    }
}

impl Drop for Console {
    fn drop(&mut self) {
        self.script.stdin.as_ref().unwrap().write_all(b"\x11").unwrap();
        self.script.wait().unwrap();
    }
}

/// Half of the connections hold the locks, and the other half queue for one row.
fn key_latency(db: &Db) {
    let share = LOCKS / HOLDERS;
    let hold = |holder: usize| {
        let mut client = db.connect(&format!("holder-{holder}"));
        let rows = format!("id between {} and {}", holder * share + 1, (holder + 1) * share);
        client.batch_execute(&format!("begin; update account set balance = 1 where {rows}")).unwrap();
        client
    };
    thread::scope(|scope| {
        let holders: Vec<_> = (0..HOLDERS).map(hold).collect();
        for waiter in HOLDERS..CONNECTIONS {
            let mut client = db.connect(&format!("waiter-{waiter}"));
            scope.spawn(move || client.batch_execute("update account set balance = 2 where id = 1").unwrap());
        }
        let waiting = || db.sql("select count(*) from sys.transactions where state = 'waiting'");
        wait_for("all are waiting", || waiting() == [(CONNECTIONS - HOLDERS).to_string()]);
        println!("{CONNECTIONS} connections, {} locks", db.sql("select count(*) from sys.locks")[0]);

        let mut console = Console::open(db);
        let measure = |console: &mut Console, name: &str, strokes: [(&str, &str); 2]| {
            // The pause spreads the keys over many of the console's readings.
            let stroke = |index: usize| {
                thread::sleep(Duration::from_millis(23));
                console.press(strokes[index % 2].0, strokes[index % 2].1)
            };
            let mut times: Vec<Duration> = (0..KEYS).map(stroke).collect();
            times.sort();
            let [median, high, worst] = [KEYS / 2, KEYS * 99 / 100, KEYS - 1].map(|rank| times[rank]);
            println!("{name}: median {median:.1?}, 99th percentile {high:.1?}, worst {worst:.1?}");
        };
        measure(&mut console, "typing in the shell", [("\x7fΩ", "Ω"), ("\x7fΨ", "Ψ")]);
        console.press("\x15\t\t", "▌");
        measure(&mut console, "moving in the lock tree", [("j", "▌"), ("k", "▌")]);
        drop(holders);
    });
}

fn commits_per_second(db: &Db, length: Duration) -> f64 {
    let write = |writer: usize| {
        let mut client = db.connect("writer");
        let update = client.prepare("update account set balance = balance + 1 where id = $1").unwrap();
        let (mut random, start) = (fastrand::Rng::with_seed(writer as u64), Instant::now());
        let commit = || {
            (start.elapsed() < length)
                .then(|| client.execute(&update, &[&random.i32(1..=LOCKS as i32)]).unwrap())
        };
        std::iter::from_fn(commit).count()
    };
    let commits: usize = thread::scope(|scope| {
        let writers: Vec<_> = (0..WRITERS).map(|writer| scope.spawn(move || write(writer))).collect();
        writers.into_iter().map(|writer| writer.join().unwrap()).sum()
    });
    commits as f64 / length.as_secs_f64()
}

/// Many short pairs, in changing order: the machine's speed drifts by far more than the console costs.
fn throughput_cost(db: &Db) {
    let run = |watched: bool| {
        let _console = watched.then(|| Console::open(db));
        thread::sleep(SETTLING);
        commits_per_second(db, RUN)
    };
    let cost = |round: usize| {
        let watched_first = round.is_multiple_of(2);
        let (first, second) = (run(watched_first), run(!watched_first));
        100.0 * (1.0 - if watched_first { first / second } else { second / first })
    };
    let mut costs: Vec<f64> = (0..ROUNDS).map(cost).collect();
    costs.sort_by(f64::total_cmp);
    let [low, median, high] = [1, 2, 3].map(|quarter| costs[ROUNDS * quarter / 4]);
    println!(
        "cost of the console with {WRITERS} writers: median {median:.1}%, quartiles {low:.1}% and {high:.1}%"
    );
}

fn main() {
    let mut db = Db::new();
    db.start(&["max_connections=250"]);
    db.sql("create table account (id integer primary key, balance bigint not null)");
    db.sql(&format!("insert into account select id, 0 from generate_series(1, {LOCKS}) as id"));
    key_latency(&db);
    throughput_cost(&db);
}
