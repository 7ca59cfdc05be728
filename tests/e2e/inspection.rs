//! `keel recovery`, `keel check` and `keel schedule`, and what becomes of a damaged log.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use serde_json::json;

use crate::common::{Db, rows, wait_for};
use crate::keel;

fn contents(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut files = BTreeMap::new();
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() {
            files.extend(contents(&path));
        } else if path.is_file() {
            files.insert(path.clone(), fs::read(path).unwrap());
        }
    }
    files
}

/// Changes `marker` wherever it is in a file whose path has `part`.
fn damage(folder: &Path, part: &str, marker: &str) {
    let mut damaged = 0;
    for (path, mut bytes) in
        contents(folder).into_iter().filter(|(path, _)| path.to_str().unwrap().contains(part))
    {
        let found: Vec<usize> = memchr::memmem::find_iter(&bytes, marker).collect();
        found.iter().for_each(|offset| bytes[*offset] ^= 1);
        if !found.is_empty() {
            fs::write(path, bytes).unwrap();
            damaged += 1;
        }
    }
    assert!(damaged > 0, "{marker} is nowhere in {part}");
}

/// Killed with 30 committed rows, an open transaction that changed 20, and a prepared one.
fn crashed() -> (Db, [String; 2]) {
    let mut db = Db::running();
    db.sql("CREATE TABLE pay (id int PRIMARY KEY, amount int); CREATE INDEX ON pay (amount)");
    let mut loser = db.connect("payroll");
    let kept = db.sql("INSERT INTO pay SELECT n, n FROM generate_series(1, 30) AS n; SELECT txid_current()");
    let lost = rows(&mut loser, "BEGIN; UPDATE pay SET amount = 0 WHERE id <= 20; SELECT txid_current()");
    db.sql("BEGIN; DELETE FROM pay WHERE id = 30; PREPARE TRANSACTION 'transfer'");
    db.kill();
    (db, [kept[0].clone(), lost[0].clone()])
}

#[test]
fn a_crash_is_foretold_without_a_write_and_reported_after_the_start() {
    let (mut db, [kept, lost]) = crashed();
    let before = contents(&db.path);
    let foretold = keel!("recovery", &db.path, "--dry-run", "--json").exits(0).json();
    keel!("recovery", &db.path, "--dry-run")
        .exits(0)
        .says("payroll")
        .says("20 row(s) in pay")
        .says("'transfer'");
    keel!("recovery", &db.path).exits(0).says("has crashed since");
    keel!("check", &db.path).exits(3).says("needs recovery");
    keel!("log", &db.path, "--table", "pay").exits(0).says("amount=20 -> amount=0");
    assert!(contents(&db.path) == before, "inspection changed a file");

    db.start(&[]);
    let report = || keel!("recovery", &db.path, "--json").exits(0).json();
    wait_for("the undo finishes", || report()["finished"] == true);
    for report in [foretold, report()] {
        let loser = &report["losers"][0];
        assert_eq!((&report["cause"], &report["in_doubt"][0]["gid"]), (&json!("crash"), &json!("transfer")));
        assert_eq!(loser["txn"].to_string(), lost);
        assert_eq!(
            json!([loser["application"], loser["rows_undone"], loser["tables"]]),
            json!(["payroll", 20, ["pay"]])
        );
    }
    assert_eq!(db.sql(&format!("SELECT txid_status({kept}), txid_status({lost})")), ["committed|aborted"]);
    assert_eq!(
        db.sql("SELECT application, tables, rows_undone FROM sys.recovery_losers"),
        ["payroll|pay|20"]
    );
    let phases =
        "SELECT phase FROM sys.recovery_phases WHERE recovery = (SELECT max(id) FROM sys.recoveries)";
    assert_eq!(db.sql(phases), ["journal", "analysis", "redo", "undo"]);
    keel!("recovery", &db.path, "--dry-run").exits(0).says("is running");
    keel!("check", &db.path).exits(0);

    db.stop();
    assert_eq!(keel!("recovery", &db.path, "--json").exits(0).json()["losers"][0]["rows_undone"], 20);
    db.start(&[]);
    assert_eq!(db.sql("SELECT cause FROM sys.recoveries ORDER BY id"), ["clean", "crash", "clean"]);
}

#[test]
fn damage_in_the_middle_of_the_log_is_refused_with_exit_4() {
    let mut db = Db::running();
    db.sql("CREATE TABLE note (text text)");
    for text in ["the first", "the damaged one", "the last", "the very last"] {
        db.sql(&format!("INSERT INTO note VALUES ('{text}')"));
    }
    db.kill();
    damage(&db.path, "/log/", "the damaged one");
    keel!("recovery", &db.path, "--dry-run").exits(4).says("log");
    keel!("check", &db.path).exits(4);
    for _ in 0..2 {
        keel!("serve", &db.path).exits(4).says("log");
    }
}

const NOTES: &str =
    "CREATE TABLE note (id int PRIMARY KEY, text text); INSERT INTO note VALUES (1, 'to be damaged')";

#[test]
fn check_names_a_damaged_table_and_repairs_nothing() {
    let db = Db::new();
    keel!("check", &db.path).exits(0);
    keel!("shell", &db.path, "-c", NOTES).exits(0);
    assert_eq!(keel!("check", &db.path, "--json").exits(0).json()["problems"], json!([]));
    damage(&db.path, "/data/", "to be damaged");
    let before = contents(&db.path);
    keel!("check", &db.path).exits(4).says("note");
    assert!(contents(&db.path) == before, "check changed a file");
}

#[test]
fn check_finds_damage_that_a_mirror_covers_in_either_half() {
    for half in ["a", "b"] {
        let db = Db::unmade();
        keel!("init", &db.path, "--layout", "mirror", "--disk", db.beside("a"), "--disk", db.beside("b"))
            .exits(0);
        keel!("shell", &db.path, "-c", NOTES).exits(0);
        damage(&db.beside(half), "/data/", "to be damaged");
        keel!("check", &db.path).exits(3).says("keel disk scrub");
        keel!("disk", "scrub", &db.path).exits(0);
        keel!("check", &db.path).exits(0);
    }
}

#[test]
fn a_schedule_is_explained_by_the_command_and_in_the_shell() {
    let schedule = "r1(x) w2(x) w1(x) c1 c2";
    let classes = keel!("schedule", schedule, "--json").exits(0).json();
    assert_eq!((&classes["conflict_serializable"], &classes["cycle"]), (&json!(false), &json!([1, 2])));
    let text = keel!("schedule", schedule, "--protocol", "wait-die").exits(0).says("so it dies").stdout;
    let statement = format!("SCHEDULE '{schedule}' PROTOCOL 'wait-die'");
    assert_eq!(Db::running().sql(&statement), text.lines().collect::<Vec<_>>());
    keel!("schedule", "r1(x) q2(x)").exits(2).says("q2(x)");
    keel!("schedule", schedule, "--protocol", "3pl").exits(2).says("strict-2pl");
}

#[test]
fn check_finds_an_index_that_lacks_a_row() {
    use keel_storage::{Client, Database, EventKind, Isolation, Lsn, Options, Site, TreeKind, io::RealIo};

    let db = Db::new();
    keel!("shell", &db.path, "-c", NOTES, "-c", "CREATE INDEX by_text ON note (text)").exits(0);
    let listed = keel!("disk", "list", &db.path, "--json").exits(0).json();
    let disks = vec![listed["disks"][0]["path"].as_str().unwrap().into()];
    let site = Site { io: RealIo::shared(), home: db.path.clone(), disks };
    let database = Database::open(&site, Options::default()).unwrap();
    let mut history = database.history(Lsn::ZERO).unwrap();
    let entry = std::iter::from_fn(|| history.next_event().unwrap()).find_map(|event| match event.kind {
        EventKind::Change { tree, key, .. } if tree.info().kind == TreeKind::Index => Some((tree, key)),
        _ => None,
    });
    let ((index, key), client) = (entry.unwrap(), Client::new(1, "", ""));
    let mut txn = database.begin(&client, Isolation::ReadCommitted, false);
    assert!(txn.delete(&index, &key, false).unwrap());
    txn.commit().and_then(|()| database.close()).unwrap();
    keel!("check", &db.path).exits(4).says("Index by_text lacks 1 rows");
}
