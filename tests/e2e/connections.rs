//! Connections as the operator sees and ends them: views, timeouts, cancel, terminate and the limit.

use std::process::{Child, Command, Stdio};
use std::thread::{self, JoinHandle};

use postgres::{Client, NoTls};
use rustix::process::{Pid, Signal, kill_process};

use crate::common::{Db, KEEL, connect, rows, sqlstate, wait_for};
use crate::keel;

/// A database in which `payroll` holds the row `account (id=1)`.
fn with_holder(settings: &[&str]) -> (Db, Client) {
    let mut db = Db::new();
    db.start(settings);
    db.sql(
        "create table account (id int primary key, balance int); insert into account values (1, 10), (2, 20)",
    );
    let mut holder = db.connect("payroll");
    holder.batch_execute("begin; update account set balance = 11 where id = 1").unwrap();
    (db, holder)
}

const CONFLICT: &str = "update account set balance = balance + 100 where id = 1";

/// Runs `CONFLICT` until it waits. The thread gives its SQLSTATE, or `ok`.
fn blocked(db: &Db, mut client: Client) -> JoinHandle<String> {
    let outcome = move || {
        client
            .batch_execute(CONFLICT)
            .map_or_else(|error| error.code().unwrap().code().to_owned(), |()| "ok".to_owned())
    };
    let waiter = thread::spawn(outcome);
    wait_for("it waits", || db.sql("select mode from sys.locks where not granted") == ["X"]);
    waiter
}

fn signal(db: &Db, function: &str, application: &str) {
    let statement =
        format!("select {function}(pid) from sys.transactions where application = '{application}'");
    assert_eq!(db.sql(&statement), ["t"]);
}

#[test]
fn the_views_show_who_blocks_whom_and_terminating_the_blocker_frees_the_waiter() {
    let (db, mut holder) = with_holder(&[]);
    let holder_pid = rows(&mut holder, "select pg_backend_pid()").remove(0);
    let waiter = blocked(&db, db.connect("webshop"));
    assert_eq!(
        db.sql("select application, state, rows_changed from sys.transactions where application in ('payroll', 'webshop') order by 1"),
        ["payroll|idle in transaction|1", "webshop|waiting|0"]
    );
    let waits = "select resource, mode, blocker_mode, blocker_pid, pg_blocking_pids(pid) from sys.lock_waits";
    assert_eq!(db.sql(waits), [format!("account (id=1)|X|X|{holder_pid}|{{{holder_pid}}}")]);
    signal(&db, "pg_terminate_backend", "payroll");
    assert_eq!(waiter.join().unwrap(), "ok");
    assert!(holder.batch_execute("commit").is_err());
    assert_eq!(db.sql("select balance from account where id = 1"), ["110"]);
    assert_eq!(db.sql("select pg_terminate_backend(999999), pg_cancel_backend(-1)"), ["f|f"]);
}

#[test]
fn a_wait_ends_on_cancel_or_either_timeout() {
    let (db, _holder) = with_holder(&[]);
    let waiter = blocked(&db, db.connect("webshop"));
    signal(&db, "pg_cancel_backend", "webshop");
    assert_eq!(waiter.join().unwrap(), "57014");
    let client = db.connect("driver");
    let token = client.cancel_token();
    let waiter = blocked(&db, client);
    token.cancel_query(NoTls).unwrap();
    assert_eq!(waiter.join().unwrap(), "57014");

    for (setting, code) in [("lock_timeout", "55P03"), ("statement_timeout", "57014")] {
        let mut client = db.connect("impatient");
        client.batch_execute(&format!("set {setting} = '50ms'")).unwrap();
        assert_eq!(sqlstate(&mut client, CONFLICT), code);
    }
}

#[test]
fn a_long_scan_can_be_cancelled() {
    let db = Db::running();
    let mut client = db.connect("report");
    let token = client.cancel_token();
    let scan =
        thread::spawn(move || sqlstate(&mut client, "select count(*) from generate_series(1, 100000000000)"));
    wait_for("the cancel lands", || token.cancel_query(NoTls).is_ok() && scan.is_finished());
    assert_eq!(scan.join().unwrap(), "57014");
}

#[test]
fn a_transaction_left_idle_is_ended_but_an_idle_connection_is_not() {
    let (db, mut holder) = with_holder(&["idle_in_transaction_session_timeout=300ms"]);
    let mut idle = db.connect("idle");
    db.sql(CONFLICT);
    db.sql("select pg_sleep(0.4)");
    assert!(holder.batch_execute("commit").is_err());
    assert_eq!(rows(&mut idle, "select balance from account where id = 1"), ["110"]);
}

#[test]
fn a_deadlock_is_kept_with_each_partys_statement() {
    let (db, mut holder) = with_holder(&[]);
    let mut other = db.connect("webshop");
    other.batch_execute("begin; update account set balance = 21 where id = 2").unwrap();
    let waiter = blocked(&db, other);
    let closed_the_cycle = holder.batch_execute("update account set balance = 22 where id = 2");
    let victim = if closed_the_cycle.is_err() { "payroll" } else { "webshop" };
    drop(holder);
    assert_eq!(waiter.join().unwrap() == "40P01", victim == "webshop");
    assert_eq!(db.sql("select application from sys.deadlocks where victim"), [victim]);
    assert_eq!(
        db.sql("select resource, statement from sys.deadlocks order by application"),
        [
            "account (id=2)|update account set balance = 22 where id = 2",
            &format!("account (id=1)|{CONFLICT}")
        ]
    );
}

#[test]
fn overload_is_refused_clearly_and_the_operator_still_gets_in() {
    let mut db = Db::new();
    db.start(&["max_connections=2"]);
    let mut clients = Vec::new();
    wait_for("two are in", || {
        clients.extend(connect(&db.path, "app"));
        clients.len() == 2
    });
    let refusal = connect(&db.path, "app").err().unwrap();
    assert_eq!(refusal.code().unwrap().code(), "53300");
    keel!("status", &db.path).exits(0).says("raise max_connections");
    clients.pop();
    wait_for("there is room again", || connect(&db.path, "app").is_ok());
}

#[test]
fn status_warns_of_an_old_prepared_transaction_running_or_not() {
    let (mut db, mut holder) = with_holder(&[]);
    holder.batch_execute("prepare transaction 'pay'").unwrap();
    assert_eq!(
        db.sql("select application, gid from sys.transactions where state = 'prepared'"),
        ["payroll|pay"]
    );
    assert!(!keel!("status", &db.path).exits(0).stdout.contains("PREPARED"));
    db.stop();
    let settings = db.path.join("keel.toml");
    std::fs::write(
        &settings,
        std::fs::read_to_string(&settings).unwrap() + "old_transaction_warning = '1ms'\n",
    )
    .unwrap();
    keel!("status", &db.path).exits(0).says("COMMIT PREPARED 'pay'");
    db.start(&[]);
    keel!("status", &db.path).exits(0).says("COMMIT PREPARED 'pay'");
}

#[test]
fn every_view_can_be_read_as_text_and_as_binary() {
    let (db, _holder) = with_holder(&[]);
    db.sql("checkpoint");
    let mut client = db.connect("reader");
    let views =
        rows(&mut client, "select table_name from information_schema.tables where table_schema = 'sys'");
    assert!(views.len() >= 11, "{views:?}");
    for view in views {
        let query = format!("select * from sys.{view}");
        assert_eq!(
            rows(&mut client, &query).is_empty(),
            client.query(&query, &[]).unwrap().is_empty(),
            "{view}"
        );
    }
    assert_eq!(rows(&mut client, "select name, kind, inserts from sys.tables"), ["account|table|2"]);
    assert_eq!(
        rows(&mut client, "select value, source from sys.settings where name = 'drills'"),
        ["off|default"]
    );
}

/// A database whose scrub takes minutes.
fn slow_to_scrub() -> Db {
    let mut db = Db::new();
    db.start(&["scrub_rate=1kB"]);
    db.sql("create table t as select generate_series(1, 1000) as k");
    db.sql("checkpoint");
    db
}

const SCRUBS: &str = "select id from sys.jobs where kind = 'scrub' and state = 'running'";

/// Starts `keel disk scrub`, and waits until it runs as the job `id`.
fn scrubbing(db: &Db, id: &str) -> Child {
    let mut command = Command::new(KEEL);
    let mut scrub = command.args(["disk", "scrub"]).arg(&db.path).stderr(Stdio::piped()).spawn().unwrap();
    wait_for("the scrub runs", || {
        assert_eq!(scrub.try_wait().unwrap(), None);
        db.sql(SCRUBS) == [id]
    });
    scrub
}

#[test]
fn the_job_of_a_killed_command_does_not_block_the_next() {
    let db = slow_to_scrub();
    for id in ["1", "2"] {
        let mut scrub = scrubbing(&db, id);
        scrub.kill().unwrap();
        scrub.wait().unwrap();
    }
}

#[test]
fn a_command_gives_the_servers_last_error_even_if_it_reads_it_after_the_hang_up() {
    let mut db = slow_to_scrub();
    let scrub = scrubbing(&db, "1");
    let process = Pid::from_child(&scrub);
    kill_process(process, Signal::STOP).unwrap();
    db.stop();
    kill_process(process, Signal::CONT).unwrap();
    let said = String::from_utf8(scrub.wait_with_output().unwrap().stderr).unwrap();
    assert!(said.contains("terminating connection due to administrator command"), "{said}");
}
