//! The console and the interactive shell in a terminal, on Keel and on PostgreSQL.

use std::thread::{self, JoinHandle};

use postgres::Client;

use crate::common::{Db, rows, wait_for};
use crate::keel;
use crate::reference::Postgres;
use crate::terminal::Terminal;

const TABLE: &str = "create table account (id integer primary key, balance integer); \
                     insert into account values (7, 100), (8, 100)";

/// Leaves `holder` in a transaction that has locked account 7, and `waiter` waiting for it.
fn block(holder: &mut Client, mut waiter: Client) -> JoinHandle<Result<(), postgres::Error>> {
    holder.batch_execute("begin; update account set balance = 0 where id = 7").unwrap();
    thread::spawn(move || waiter.batch_execute("update account set balance = balance + 1 where id = 7"))
}

#[test]
fn an_operator_ends_a_blocker_backs_up_and_reads_the_report_after_a_power_cut() {
    let mut db = Db::new();
    db.start(&["drills=on"]);
    db.sql(TABLE);
    let console = Terminal::run(&[&"console", &db.path]);
    let mut holder = db.connect("payroll");
    let waiter = block(&mut holder, db.connect("webshop"));
    console.shows("╰─ webshop wants X account (id=7)").press("Tab Tab t");
    console.shows("Terminate payroll").shows("SELECT pg_terminate_backend(").press("y");
    waiter.join().unwrap().unwrap();
    console.shows("Nobody is waiting").shows("balance=100 → 101");

    console.press("F3").shows("There is no backup yet").press("b").shows("BACKUP FULL;").press("Enter");
    console.shows("1 backup,").shows("any point");

    let mut loser = db.connect("nightly");
    loser.batch_execute("begin; update account set balance = -1 where id = 8").unwrap();
    db.sql("insert into account values (9, 9)");
    console.press("F2 Escape").shows("Tab panes").enter("pull plug;").shows("The server is down");
    db.server_exit();
    db.start(&[]);
    console.shows("F5 shows the report").press("F5").shows("UNDONE").shows("nightly");
    console.press("Enter").shows("balance=100 → -1").press("F2");
    console.shows("Tab panes").enter("select sum(balance) * 1000 from account;").shows("210000");
    console.press("C-q").ends_restored();
}

#[test]
fn the_panes_live_on_while_the_shell_waits_and_the_recorder_keeps_them_after_a_crash() {
    let mut db = Db::running();
    db.sql(TABLE);
    let mut holder = db.connect("payroll");
    holder.batch_execute("begin; update account set balance = 0 where id = 7").unwrap();
    let console = Terminal::run(&[&"console", &db.path]);
    console.shows("payroll").enter("delete from account;").shows("keel shell wants X account (id=7)");
    let _newcomer = db.connect("newcomer");
    console.shows("newcomer").press("C-c").shows("error: cancel");
    console.control(&["resize-window", "-x", "80", "-y", "24"]);
    console.shows("cache ").signal("TERM");
    console.ends_restored();

    // The first changes may be the file's making and a frame that was taken before the update.
    let recording = || std::fs::read(db.path.join("flight.ring")).ok();
    for _ in 0..3 {
        let before = recording();
        wait_for("the recorder writes", || recording() != before);
    }
    db.kill();
    let replay = Terminal::run(&[&"console", &db.path, &"--replay"]);
    replay.shows("the last before the recording ends").shows("payroll").press("Home").shows("frame 1 of");
    replay.press("q").ends_restored();
    assert_eq!(keel!("status", &db.path, "--json").json()["state"], "crashed");
}

#[test]
fn a_read_only_console_changes_nothing() {
    let db = Db::running();
    db.sql(TABLE);
    let console = Terminal::run(&[&"console", &db.path, &"--read-only"]);
    console.shows("read-only").enter("delete from account;").shows("the statement was not sent");
    console.enter("select sum(balance) * 1000 from account;").shows("200000").press("C-q").ends_restored();
}

#[test]
fn the_line_shell_completes_pages_cancels_and_keeps_passwords_out_of_its_history() {
    let db = Db::running();
    db.sql(TABLE);
    let shell = Terminal::run(&[&"shell", &db.path]);
    shell.shows("db>").enter("begin;").shows("db*>").write("select bal from acc").press("Tab Enter");
    shell
        .enter("where id = 7;")
        .shows("\"bal\" does not exist")
        .shows("db!>")
        .enter("rollback;")
        .shows("ROLLBACK");
    shell.enter("select * from generate_series(1, 100000);").shows("more: Space").press("q");
    shell.shows("db>\n").enter("create user ann password 'secret' role monitor;").shows("CREATE USER");

    let mut holder = db.connect("payroll");
    holder.batch_execute("begin; update account set balance = 0").unwrap();
    shell.enter("delete from account;");
    wait_for("the shell waits", || !db.sql("select txn from sys.lock_waits").is_empty());
    shell
        .press("C-c")
        .shows("error: cancel")
        .enter("select 6 * 7000 \\watch 0.1")
        .shows("42000")
        .press("C-c");
    shell.shows("db>\n").press("C-d").ends_restored();
    let history = std::fs::read_to_string(shell.home.path().join("history")).unwrap();
    assert!(history.contains("from account\\nwhere id = 7;") && !history.contains("secret"), "{history}");
}

#[test]
fn a_url_without_a_password_asks_for_one() {
    let mut db = Db::new();
    db.start(&["listen=127.0.0.1:0"]);
    db.sql("create user ann password 'secret' role monitor");
    let status = keel!("status", &db.path, "--json").json();
    let url = format!("postgresql://ann@{}/shop", status["listen"].as_str().unwrap());
    let console = Terminal::run(&[&"console", &url]);
    console.shows("Password:").enter("secret").shows("healthy").shows("shop>").press("C-q").ends_restored();
}

#[test]
fn on_postgresql_the_console_shows_locks_and_log_and_ends_a_blocker() {
    let server = Postgres::start();
    let connect = |name: &str| crate::common::connect(server.socket_directory(), name).unwrap();
    let mut holder = connect("payroll");
    holder.batch_execute(TABLE).unwrap();
    let url = format!("postgresql:///postgres?user=postgres&host={}", server.socket_directory().display());
    let console = Terminal::run(&[&"console", &url]);
    console.shows("PostgreSQL 15").shows("CREATE EXTENSION pg_walinspect");
    console.enter("create extension pg_walinspect; insert into account values (9, 9);").shows("INSERT 0 1");
    console
        .press("BTab /")
        .enter("account")
        .shows("account Heap off")
        .shows("/account")
        .press("Escape")
        .shows("Transaction 2")
        .press("Tab");

    let waiter = block(&mut holder, connect("webshop"));
    console.shows("╰─ webshop wants").shows("account (ctid=(0,1))").press("Tab Tab Down c");
    console.shows("Cancel the statement of webshop").press("y");
    assert_eq!(waiter.join().unwrap().unwrap_err().code().unwrap().code(), "57014");

    let waiter = block(&mut holder, connect("cashier"));
    console.shows("╰─ cashier wants").press("Home t").shows("Terminate payroll").press("y");
    waiter.join().unwrap().unwrap();

    connect("orders")
        .batch_execute("begin; delete from account where id = 8; prepare transaction 'order-41'")
        .unwrap();
    let mut late = connect("late");
    let waiter = thread::spawn(move || late.batch_execute("update account set balance = 1 where id = 8"));
    console.shows("╰─ late wants").press("Home r").shows("ROLLBACK PREPARED 'order-41';").press("y");
    waiter.join().unwrap().unwrap();
    assert_eq!(rows(&mut server.connect(), "select balance from account order by id"), ["101", "1", "9"]);

    console
        .press("F3")
        .shows("does not apply to PostgreSQL")
        .press("F6")
        .shows("account_pkey")
        .press("Enter");
    console.shows("PRIMARY KEY (id)").press("C-q").ends_restored();
}

#[test]
fn the_demo_keeps_its_total_through_every_drill_and_reopens() {
    const AUDITED: &str = "✓ 1000000.00 in";
    let place = Db::unmade();
    let demo = Terminal::run(&[&"demo", &place.path]);
    demo.shows(AUDITED).shows("healthy").press("F12").shows("Deadlocks").press("F10 F9").shows("DEGRADED");
    demo.press("F8").shows("F5 shows the report").press("F5").shows("Every acknowledged commit is safe");
    demo.press("F2").shows(AUDITED).press("C-q").ends_restored();
    Terminal::run(&[&"demo", &place.path]).shows(AUDITED).press("C-q").ends_restored();
}
