//! The protocol byte by byte: what drivers rely on, and what no input may break.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::process::Command;
use std::time::Duration;

use crate::common::{Db, KEEL, wait_for};

struct Raw(UnixStream);

fn message(tag: u8, body: &[u8]) -> Vec<u8> {
    [&[tag][..], &(body.len() as u32 + 4).to_be_bytes(), body].concat()
}

fn packet(code: u32, body: &[u8]) -> Vec<u8> {
    message(0, &[&code.to_be_bytes(), body].concat())[1..].to_vec()
}

fn query(text: &str) -> Vec<u8> {
    message(b'Q', format!("{text}\0").as_bytes())
}

/// Parse, Bind and Execute on the unnamed statement and portal.
fn extended(text: &str, limit: u8) -> Vec<u8> {
    let parse = message(b'P', format!("\0{text}\0\0\0").as_bytes());
    [parse, message(b'B', &[0; 8]), execute(limit)].concat()
}

fn execute(limit: u8) -> Vec<u8> {
    message(b'E', &[0, 0, 0, 0, limit])
}

fn sync() -> Vec<u8> {
    message(b'S', b"")
}

impl Raw {
    fn dial(db: &Db) -> Raw {
        let stream = UnixStream::connect(db.path.join(".s.PGSQL.5432")).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        Raw(stream)
    }

    fn logged_in(db: &Db) -> Raw {
        let mut raw = Raw::dial(db);
        assert_eq!(raw.exchange(&packet(3 << 16, b"user\0raw\0application_name\0raw\0\0")), "R K Z:I");
        raw
    }

    fn send(&mut self, bytes: &[u8]) {
        self.0.write_all(bytes).unwrap();
    }

    /// The next message as its type and what matters of it. `None` once the server has hung up.
    fn next(&mut self) -> Option<String> {
        let mut header = [0; 5];
        if let Err(error) = self.0.read_exact(&mut header) {
            assert_ne!(error.kind(), std::io::ErrorKind::WouldBlock, "the server hangs");
            return None;
        }
        let [tag, length @ ..] = header;
        let mut body = vec![0; u32::from_be_bytes(length) as usize - 4];
        self.0.read_exact(&mut body).unwrap();
        let text = String::from_utf8_lossy(&body);
        Some(match tag {
            b'S' => return self.next(),
            b'E' => format!("E:{}", text.split('\0').find_map(|field| field.strip_prefix('C')).unwrap()),
            b'Z' => format!("Z:{text}"),
            b'D' => format!("D:{}", String::from_utf8_lossy(body.get(6..).unwrap_or_default())),
            _ => char::from(tag).to_string(),
        })
    }

    /// Sends `bytes`, and reads until the server is ready or hangs up.
    fn exchange(&mut self, bytes: &[u8]) -> String {
        self.send(bytes);
        let mut answers = Vec::new();
        while !answers.last().is_some_and(|answer: &String| answer.starts_with('Z') || answer == "end") {
            answers.push(self.next().unwrap_or_else(|| "end".to_owned()));
        }
        answers.join(" ")
    }
}

#[test]
fn a_pipeline_is_one_transaction_and_an_error_skips_to_its_sync() {
    let db = Db::running();
    db.sql("create table t (k int primary key)");
    let mut raw = Raw::logged_in(&db);
    let insert = |key: u8| extended(&format!("insert into t values ({key})"), 0);
    assert_eq!(raw.exchange(&[insert(1), insert(1), insert(2), sync()].concat()), "1 2 C 1 2 E:23505 Z:I");
    assert_eq!(db.sql("select count(*) from t"), ["0"]);
    assert_eq!(raw.exchange(&[insert(1), insert(2), insert(3), sync()].concat()), "1 2 C 1 2 C 1 2 C Z:I");

    let in_pieces = [extended("select k from t order by k", 2), execute(2), sync()];
    assert_eq!(raw.exchange(&in_pieces.concat()), "1 2 D:1 D:2 s D:3 C Z:I");
    assert_eq!(raw.exchange(&query("")), "I Z:I");
    assert_eq!(raw.exchange(&query("begin")), "C Z:T");
    assert_eq!(raw.exchange(&message(b'Q', b"select '\xff'\0")), "E:22021 Z:E");
}

#[test]
fn a_failed_copy_changes_nothing_and_leaves_the_connection_in_step() {
    let db = Db::running();
    db.sql("create table t (k int primary key)");
    let mut raw = Raw::logged_in(&db);
    let (copy, data, done) = (query("copy t from stdin"), |bytes| message(b'd', bytes), message(b'c', b""));
    assert_eq!(
        raw.exchange(&[copy.clone(), data(b"1\n"), message(b'f', b"why\0")].concat()),
        "G E:57014 Z:I"
    );
    assert_eq!(
        raw.exchange(&[copy.clone(), data(b"x\n"), data(b"2\n"), done.clone()].concat()),
        "G E:22P02 Z:I"
    );
    assert_eq!(raw.exchange(&[copy, data(b"1"), data(b"2\n3\n"), done].concat()), "G C Z:I");
    assert_eq!(raw.exchange(&query("select k from t order by k")), "T D:3 D:12 C Z:I");
}

#[test]
fn a_message_over_the_limit_is_refused_before_its_body_arrives() {
    let db = Db::running();
    let mut raw = Raw::logged_in(&db);
    let oversized = message(b'Q', &vec![b' '; 66 << 20]);
    assert_eq!(raw.exchange(&oversized[..5]), "E:54000 Z:I");
    raw.send(&oversized[5..]);
    assert_eq!(raw.exchange(&query("select 1")), "T D:1 C Z:I");
    assert_eq!(raw.exchange(b"Q\x7f\xff\xff\xff"), "E:08P01 end");
    assert_eq!(Raw::dial(&db).exchange(b"GET / HTTP/1.1\r\n\r\n"), "E:08P01 end");
    assert_eq!(Raw::dial(&db).exchange(&packet(2 << 16, b"\0")), "E:0A000 end");
    assert_eq!(Raw::dial(&db).exchange(&packet(3 << 16 | 2, b"user\0new\0_pq_.x\0y\0\0")), "v R K Z:I");
}

#[test]
fn a_client_that_never_logs_in_is_sent_away() {
    let mut db = Db::new();
    let path = db.path.clone();
    db.start_command(Command::new(KEEL).arg("serve").arg(path).arg("--set=authentication_timeout=1s"));
    let mut raw = Raw::dial(&db);
    // The time may be over before these are sent.
    raw.0.write_all(&[0, 0]).ok();
    assert_eq!(raw.next(), None);
}

/// The holder of row 1, and a client that holds row 2 and waits for row 1.
fn holder_and_waiter(db: &Db) -> (postgres::Client, Raw) {
    db.sql("create table t (k int primary key, v int); insert into t values (1, 0), (2, 0)");
    let mut holder = db.connect("holder");
    holder.batch_execute("begin; update t set v = 1 where k = 1").unwrap();
    let mut raw = Raw::logged_in(db);
    raw.send(&query("begin; update t set v = 2 where k = 2; update t set v = 2 where k = 1"));
    wait_for("it waits", || db.sql("select mode from sys.locks where not granted") == ["X"]);
    (holder, raw)
}

/// Read byte by byte, because the `postgres` crate loses an error that arrives together with the hang-up.
#[test]
fn a_client_that_is_terminated_while_it_waits_is_told_why_before_the_hang_up() {
    let db = Db::running();
    let (_holder, mut raw) = holder_and_waiter(&db);
    let terminate = "select pg_terminate_backend(pid) from sys.transactions where application = 'raw'";
    assert_eq!(db.sql(terminate), ["t"]);
    assert_eq!(raw.exchange(&[]), "E:57P01 end");
    assert_eq!(db.sql("select v from t where k = 2 for update nowait"), ["0"]);
}

#[test]
fn a_client_that_vanishes_while_it_waits_for_a_lock_is_rolled_back() {
    let db = Db::running();
    let (_holder, raw) = holder_and_waiter(&db);
    drop(raw);
    wait_for("its row is free", || db.sql("select v from t where k = 2 for update skip locked") == ["0"]);
}

#[test]
fn a_client_that_does_not_read_cannot_hold_up_a_stop() {
    let mut db = Db::running();
    let mut raw = Raw::logged_in(&db);
    raw.send(&query("select repeat('x', 10000) from generate_series(1, 100000)"));
    assert_eq!(raw.next().as_deref(), Some("T"));
    db.stop();
}

#[test]
fn no_damaged_conversation_takes_the_server_down() {
    let mut db = Db::running();
    db.sql(
        "create table t (k int primary key, v text); create table kept (k int); insert into kept values (7)",
    );
    let pieces = [
        query("begin"),
        query("select * from t"),
        query("copy t from stdin"),
        message(b'd', b"1\tone\n"),
        message(b'c', b""),
        message(b'P', b"s\0insert into t values ($1, $2)\0\0\x02\0\0\0\x17\0\0\0\x19"),
        message(b'B', b"\0s\0\0\x01\0\x01\0\x02\0\0\0\x04\0\0\0\x09\0\0\0\x02hi\0\x01\0\x01"),
        message(b'D', b"Ss\0"),
        message(b'D', b"P\0"),
        message(b'C', b"Ss\0"),
        message(b'H', b""),
        extended("select k, v from t", 1),
        execute(0),
        sync(),
    ];
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..300 {
        let mut bytes = packet(3 << 16, b"user\0raw\0options\0-c lock_timeout=1s\0\0");
        (0..20).for_each(|_| bytes.extend(&pieces[random.usize(..pieces.len())]));
        for _ in 0..random.usize(..4) {
            let position = random.usize(..bytes.len());
            bytes[position] = [0, 1, 0xff, random.u8(..)][random.usize(..4)];
        }
        let mut raw = Raw::dial(&db);
        raw.send(&bytes);
        raw.0.shutdown(std::net::Shutdown::Write).unwrap();
        while raw.next().is_some() {}
    }
    assert_eq!(db.sql("select k from kept"), ["7"]);
    db.stop();
}
