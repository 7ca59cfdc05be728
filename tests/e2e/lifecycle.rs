//! `init`, `serve`, `stop` and `status`, hosting, and the exit codes and JSON keys that scripts rely on.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;

use crate::common::{Db, KEEL, connect, rows, sqlstate, wait_for};
use crate::keel;

fn contents(directory: &Path) -> BTreeMap<PathBuf, blake3::Hash> {
    let entries = fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path());
    let content = |path: PathBuf| match fs::read(&path) {
        _ if path.is_dir() => contents(&path),
        bytes => BTreeMap::from([(path, blake3::hash(&bytes.unwrap_or_default()))]),
    };
    entries.flat_map(content).collect()
}

#[track_caller]
fn assert_keys(document: &Value, keys: &str) {
    keys.split(' ').for_each(|key| assert!(document.get(key).is_some(), "no {key} in {document}"));
}

fn state(db: &Db) -> Value {
    keel!("status", &db.path, "--json").json()["state"].clone()
}

#[test]
fn status_tells_stopped_running_and_crashed_apart_and_changes_nothing() {
    let mut db = Db::new();
    assert_eq!(db.path.metadata().unwrap().permissions().mode() & 0o777, 0o700);
    let status = keel!("status", &db.path, "--json").exits(0).json();
    assert_keys(&status, "state health socket_dir disks warnings");
    assert_eq!((&status["state"], &status["health"]), (&"stopped".into(), &"ok".into()));

    db.start(&[]);
    db.sql("create table t (k int)");
    assert_eq!(state(&db), "running");
    keel!("serve", &db.path).exits(5).says("already running");
    keel!("init", &db.path).exits(5);
    keel!("status", &db.path, "--format", "prometheus")
        .exits(0)
        .says("keel_up{database=\"db\"} 1\n")
        .says("keel_commits_total");

    db.kill();
    let before = contents(&db.path);
    assert_eq!(keel!("status", &db.path, "--json").exits(3).json()["state"], "crashed");
    keel!("stop", &db.path).exits(0).says("No server");
    assert_eq!(contents(&db.path), before);
}

#[test]
fn a_signal_rolls_back_open_work_and_stops_cleanly() {
    let mut db = Db::new();
    for signal in [rustix::process::Signal::INT, rustix::process::Signal::TERM] {
        db.start(&[]);
        db.sql("create table if not exists t (k int)");
        assert_eq!(db.sql("select count(*) from t"), ["0"]);
        let mut open = db.connect("open");
        open.batch_execute("begin; insert into t values (1)").unwrap();
        let pid = keel!("status", &db.path, "--json").json()["pid"].as_i64().unwrap();
        rustix::process::kill_process(rustix::process::Pid::from_raw(pid as i32).unwrap(), signal).unwrap();
        assert_eq!(db.server_exit(), Some(0));
        assert_eq!(state(&db), "stopped");
    }
}

#[test]
fn bad_input_is_named_gets_its_exit_code_and_changes_nothing() {
    let db = Db::new();
    let (papers, settings) = (db.beside("papers"), db.path.join("keel.toml"));
    fs::create_dir(&papers).unwrap();
    fs::write(papers.join("thesis"), "mine").unwrap();
    let before = contents(db.path.parent().unwrap());

    for command in ["serve", "stop", "status", "shell"] {
        keel!(command, db.beside("missing")).exits(1).says("does not exist");
        keel!(command, &papers).exits(1).says("not a Keel database");
    }
    keel!("init", &papers).exits(1).says("not empty");
    keel!("init", &db.path).exits(1).says("already holds a database");
    keel!("init", db.beside("new"), "--disk", &papers).exits(1).says("thesis");
    keel!("init", db.beside("new"), "--layout", "parity", "--disk", db.beside("a")).exits(2);
    keel!(
        "init",
        db.beside("new"),
        "--layout",
        "mirror",
        "--disk",
        db.beside("a"),
        "--disk",
        db.beside("a/../a")
    )
    .exits(2);
    keel!("serve", &db.path, "--set", "bufer_pool=4MB").exits(2).says("buffer_pool");
    keel!("serve", &db.path, "--set", "buffer_pool=1MB").exits(2).says("2.0 MB");
    for (failure, code) in
        [(keel!("status", &papers, "--json"), 1), (keel!("status", "--nonsense", "--json"), 2)]
    {
        let document = failure.exits(code).json();
        assert_keys(&document["error"], "code message hint");
        assert_eq!(document["error"]["code"], code);
    }
    assert_eq!(contents(db.path.parent().unwrap()), before);

    let original = fs::read_to_string(&settings).unwrap();
    fs::write(&settings, original.replace("format = 1", "format = 99")).unwrap();
    keel!("serve", &db.path).exits(1).says("format version 99");
    fs::write(&settings, format!("\u{feff}{}lock_timeout = 'soon'\r\n", original.replace('\n', "\r\n")))
        .unwrap();
    keel!("serve", &db.path).exits(1).says("lock_timeout cannot be \"soon\"");
}

#[test]
fn a_start_without_the_disks_exits_4_also_through_a_command() {
    let db = Db::new();
    fs::rename(db.path.join("disk0"), db.beside("away")).unwrap();
    keel!("serve", &db.path).exits(4);
    keel!("shell", &db.path, "-c", "select 1").exits(4);
    assert_eq!(keel!("status", &db.path, "--json").exits(4).json()["health"], "failed");
}

#[test]
fn a_database_can_be_moved_to_a_path_too_long_for_a_socket() {
    let db = Db::new();
    keel!("shell", &db.path, "-c", "create table t (k int); insert into t values (7)").exits(0);
    let far = db.beside("d".repeat(120));
    fs::rename(&db.path, &far).unwrap();
    let mut server = Command::new(KEEL).arg("serve").arg(&far).stderr(Stdio::null()).spawn().unwrap();
    let sockets = PathBuf::from(keel!("status", &far, "--json").json()["socket_dir"].as_str().unwrap());
    wait_for("it serves", || connect(&sockets, "far").is_ok());
    let found = rows(&mut connect(&sockets, "far").unwrap(), "select k from t");
    keel!("stop", &far).exits(0);
    assert!(server.wait().unwrap().success() && !sockets.exists());
    assert_eq!(found, ["7"]);
}

#[test]
fn commands_that_start_at_once_share_a_server_and_leave_none_behind() {
    let db = Db::new();
    keel!("shell", &db.path, "-c", "create table t (k int)").exits(0);
    assert_eq!(state(&db), "stopped");
    std::thread::scope(|scope| {
        for _ in 0..6 {
            scope.spawn(|| {
                (0..3).for_each(|_| drop(keel!("shell", &db.path, "-c", "insert into t values (1)").exits(0)))
            });
        }
    });
    assert_eq!(state(&db), "stopped");
    keel!("shell", &db.path, "--format", "csv", "-c", "select count(*) from t").exits(0).says("18");
}

#[test]
fn a_hosted_server_outlives_its_command_for_as_long_as_another_client_needs_it() {
    let db = Db::new();
    let mut shell = Command::new(KEEL).arg("shell").arg(&db.path).stdin(Stdio::piped()).spawn().unwrap();
    let mut guest = None;
    wait_for("the shell hosts a server", || {
        guest = connect(&db.path, "guest").ok();
        guest.is_some()
    });
    let mut guest = guest.unwrap();
    guest.batch_execute("begin; create table t (k int)").unwrap();
    drop(shell.stdin.take());
    assert!(shell.wait().unwrap().success());
    guest.batch_execute("commit").unwrap();
    drop(guest);
    wait_for("the server stops by itself", || !db.path.join(".s.PGSQL.5432").exists());
    assert_eq!(state(&db), "stopped");
}

#[test]
fn the_plug_can_be_pulled_only_in_a_drill_and_costs_no_commit() {
    let mut db = Db::running();
    assert_eq!(sqlstate(&mut db.connect("prankster"), "pull plug"), "55000");
    db.stop();
    db.start(&["drills=on"]);
    db.sql("create table t (k int); insert into t values (1)");
    let mut unfinished = db.connect("unfinished");
    unfinished.batch_execute("begin; insert into t values (2)").unwrap();
    assert!(db.connect("operator").batch_execute("pull plug").is_err());
    db.server_exit();
    assert_eq!(state(&db), "crashed");
    db.start(&[]);
    assert_eq!(db.sql("select k from t"), ["1"]);
}

#[test]
fn no_client_has_read_a_row_that_a_power_cut_takes_back() {
    let (mut db, mut seen) = (Db::new(), 0);
    db.start(&["drills=on"]);
    db.sql("create table counter (n int); insert into counter values (0)");
    for _ in 0..4 {
        let goal = seen + 20;
        let [mut reader, mut operator] = ["reader", "operator"].map(|name| db.connect(name));
        std::thread::scope(|scope| {
            for mut writer in [(); 4].map(|()| db.connect("writer")) {
                scope.spawn(move || while writer.batch_execute("update counter set n = n + 1").is_ok() {});
            }
            // Inside a transaction, so that no commit of its own does the waiting.
            reader.batch_execute("begin").unwrap();
            let read = reader.prepare("select n from counter").unwrap();
            while seen < goal {
                seen = reader.query_one(&read, &[]).unwrap().get(0);
            }
            scope.spawn(|| operator.batch_execute("pull plug").unwrap_err());
            while let Ok(row) = reader.query_one(&read, &[]) {
                seen = row.get(0);
            }
        });
        db.server_exit();
        db.start(&["drills=on"]);
        assert_eq!(db.sql(&format!("select n >= {seen} from counter")), ["t"]);
    }
}

#[test]
fn the_first_run_from_loading_to_restoring_has_the_promised_json() {
    let mut db = Db::running();
    fs::write(
        db.beside("dump.sql"),
        "create table t (k int primary key, v int);\ninsert into t values (1, 0), (2, 0);\n",
    )
    .unwrap();
    keel!("import", &db.path, db.beside("dump.sql")).exits(0);
    let mut loser = db.connect("payroll");
    loser.batch_execute("begin; update t set v = 9").unwrap();
    assert_keys(
        &keel!("backup", "create", &db.path, "--json").exits(0).json(),
        "id type parent stored_bytes",
    );
    assert_keys(&keel!("disk", "scrub", &db.path, "--json").exits(0).json(), "repaired unrepairable");
    db.sql("insert into t values (3, 3)");
    keel!("backup", "archive", &db.path).exits(0);
    assert_keys(&keel!("backup", "list", &db.path, "--json").exits(0).json(), "backups windows");
    db.kill();

    db.start(&[]);
    let report = || keel!("recovery", &db.path, "--json").exits(0).json();
    wait_for("undo finishes", || report()["finished"] == true);
    let report = report();
    assert_keys(&report, "cause finished phases losers");
    assert_keys(&report["losers"][0], "txn application rows_undone");
    assert_eq!((&report["cause"], &report["losers"][0]["rows_undone"]), (&"crash".into(), &2.into()));
    db.stop();

    keel!("restore", db.beside("db-backups"), db.beside("copy")).exits(0);
    let restored =
        keel!("shell", db.beside("copy"), "--format", "csv", "-c", "select * from t order by k").exits(0);
    assert_eq!(restored.stdout, "k,v\n1,0\n2,0\n3,3\n");
}

#[test]
fn every_command_has_examples_a_completion_and_a_section_in_the_manual() {
    let (help, manual, completions) =
        (keel!("--help").exits(0), keel!("manual").exits(0), keel!("completions", "bash").exits(0));
    let listed = help
        .stdout
        .lines()
        .skip_while(|line| *line != "Commands:")
        .skip(1)
        .take_while(|line| !line.is_empty());
    let commands: Vec<_> =
        listed.filter_map(|line| line.split_whitespace().next()).filter(|name| *name != "help").collect();
    assert!(commands.len() >= 21, "{commands:?}");
    for command in commands {
        keel!(command, "--help").exits(0).says("Examples:").says(&format!("keel {command}"));
        assert!(manual.stdout.contains(&format!(".SS keel {command}\n")), "{command}");
        assert!(completions.stdout.contains(&format!("keel,{command})")), "{command}");
    }
}

#[test]
fn the_manual_lists_every_setting_with_its_default() {
    let (db, page) = (Db::running(), include_str!("../../docs/commands.md"));
    for setting in db.sql("select name, value from sys.settings") {
        let (name, default) = setting.split_once('|').unwrap();
        let default = if default.is_empty() { "none".to_owned() } else { format!("`{default}`") };
        assert!(page.contains(&format!("| `{name}` | {default} |")), "{setting}");
    }
}

#[test]
fn a_start_outwaits_a_short_inspection_and_a_change_of_owner() {
    let db = Db::new();
    for (place, is_shared) in [(db.path.join("disk0"), true), (db.path.clone(), false)] {
        let lock = std::fs::File::open(place).unwrap();
        if is_shared { lock.lock_shared() } else { lock.lock() }.unwrap();
        std::thread::scope(|scope| {
            scope.spawn(|| {
                std::thread::sleep(std::time::Duration::from_millis(800));
                lock.unlock().unwrap();
            });
            keel!("shell", &db.path, "-c", "select 6 * 7").exits(0).says("42");
        });
    }
}
