//! The backup and restore commands, as an operator or a cron job meets them.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::process::{Command, Stdio};

use crate::common::backups::{files_under, flip_a_bit, keel_with, ledger_of};
use crate::common::{Db, KEEL, sqlstate, wait_for};
use crate::keel;

#[test]
fn a_chain_is_listed_verified_drilled_copied_expired_and_restored() {
    let db = Db::with_ledger();
    assert_eq!(keel!("backup", "list", &db.path, "--json").exits(0).json()["backups"], serde_json::json!([]));
    let mut open = db.connect("unfinished");
    open.batch_execute("BEGIN; INSERT INTO ledger VALUES (99, 'never committed')").unwrap();
    let mut made = Vec::new();
    for (id, kind) in (2..).zip(["full", "full", "incremental", "differential"]) {
        let done = keel!("backup", "create", &db.path, "--type", kind, "--json").exits(0);
        assert_eq!(done.stderr, "", "cron gets no progress bar");
        made.push(done.json());
        db.enter(id);
    }
    keel!("backup", "archive", &db.path).exits(0);
    assert_eq!([&made[2]["parent"], &made[3]["parent"]], [&made[1]["id"]; 2]);
    keel!("backup", "verify", db.repo()).exits(0).says("4 backups");
    keel!("backup", "drill", &db.path).exits(0).says("passed");
    let listed = keel!("backup", "list", db.repo(), "--json").exits(0).json();
    assert_eq!(listed["backups"], serde_json::json!(made));
    assert_eq!(listed["last_drill"]["backup"], made[3]["id"]);
    assert_eq!(db.sql("SELECT type FROM sys.backups"), ["full", "full", "incremental", "differential"]);
    assert_eq!(db.sql("SELECT kind, timeline FROM sys.backup_windows"), ["window|1"]);
    assert_eq!(db.restored(&["--to-time", listed["windows"][0]["from"].as_str().unwrap()]), [1]);

    keel!("backup", "copy", &db.path, db.beside("second")).exits(0).says("Copied 4 backups");
    keel!("backup", "copy", &db.path, db.repo().join("inside")).exits(2);
    keel!("backup", "expire", &db.path).exits(2);
    keel!("backup", "expire", &db.path, "--backup", "2").exits(1).says(made[3]["id"].as_str().unwrap());
    let expired = keel!("backup", "expire", &db.path, "--keep-full", "1", "--json").exits(0).json();
    assert_eq!(expired["removed"], serde_json::json!([made[0]["id"]]));
    assert_eq!(db.restored(&["--layout", "parity"]), [1, 2, 3, 4, 5]);
    assert!(db.sql("VERIFY BACKUPS")[0].contains("3 backups") && db.sql("DRILL")[0].contains("passed"));
}

#[test]
fn a_dropped_table_comes_back_by_every_target_and_a_time_is_read_in_one_zone() {
    let db = Db::with_ledger();
    db.sql("BACKUP");
    let last = db.sql("INSERT INTO ledger VALUES (2, 'last') RETURNING txid_current()").remove(0);
    let position = db.sql("SELECT pg_current_wal_lsn()").remove(0);
    db.sql("SELECT pg_create_restore_point('safe')");
    let now = chrono::Utc::now();
    let txn = db.sql("BEGIN; DROP TABLE ledger; SELECT txid_current(); COMMIT").remove(0);
    db.sql("BACKUP INCREMENTAL");
    for target in [["--to-lsn", &position], ["--to-point", "safe"], ["--before-txn", &txn]] {
        assert_eq!(db.restored(&target), [1, 2]);
    }

    let (copy, zone) = (db.beside("copy"), [("TZ", "IST-5:30")]);
    let local = (now + chrono::Duration::minutes(330)).format("%Y-%m-%dT%H:%M:%S%.6f").to_string();
    keel_with(&zone, &[&"restore", &db.repo(), &copy, &"--to-time", &local, &"--dry-run"])
        .exits(0)
        .says("Would restore");
    keel_with(&[("TZ", "UTC")], &[&"restore", &db.repo(), &copy, &"--to-time", &local])
        .exits(1)
        .says("past the end");
    let autumn = [("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")];
    keel_with(&autumn, &[&"restore", &db.repo(), &copy, &"--to-time", &"2026-10-25 02:30"])
        .exits(2)
        .says("occurs twice");
    assert!(!copy.exists());
    let done =
        keel_with(&zone, &[&"restore", &db.repo(), &copy, &"--to-time", &local, &"--json"]).exits(0).json();
    assert_eq!(done["last_commit"]["txn"].to_string(), last);
    assert_eq!(done["reached"]["local"], format!("{local}+05:30"));
    assert_eq!(done["reached"]["utc"], now.format("%Y-%m-%dT%H:%M:%S%.6fZ").to_string());
    assert_eq!(ledger_of(&copy), [1, 2]);
}

#[test]
fn damage_is_exit_4_by_name_and_a_failed_restore_leaves_nothing() {
    let db = Db::with_ledger();
    db.sql("BACKUP");
    let victim = files_under(&db.repo().join("backups")).remove(0);
    flip_a_bit(&victim);
    let name = victim.file_name().unwrap().to_str().unwrap();
    keel!("backup", "verify", &db.path).exits(4).says(name);
    assert_eq!(keel!("backup", "verify", &db.path, "--json").exits(4).json()["error"]["code"], 4);
    keel!("backup", "drill", &db.path).exits(4).says(name);
    assert_eq!(sqlstate(&mut db.connect("test"), "VERIFY BACKUPS"), "XX001");
    keel!("restore", db.repo(), db.beside("copy"), "--disk", db.beside("disk")).exits(4).says(name);
    assert!(!db.beside("copy").exists() && !db.beside("disk").exists());
    keel!("backup", "verify", db.beside("nowhere")).exits(1).says("no backup repository");
}

#[test]
fn a_restore_overwrites_only_the_remains_of_an_unfinished_one() {
    let mut db = Db::with_ledger();
    db.sql("BACKUP");
    keel!("restore", db.repo(), &db.path).exits(5);
    keel!("backup", "create", &db.path, "--cold").exits(5);
    db.stop();
    keel!("restore", db.repo(), &db.path).exits(1).says("holds a database");
    keel!("init", db.beside("other"), "--repo", db.repo()).exits(1).says("belongs to another database");
    let copy = db.beside("copy");
    fs::create_dir(&copy).unwrap();
    fs::write(copy.join("thesis"), "mine").unwrap();
    keel!("restore", db.repo(), &copy).exits(1).says("not empty");
    assert_eq!(files_under(&copy), [copy.join("thesis")]);

    fs::write(copy.join(keel_backups::UNFINISHED_RESTORE), "").unwrap();
    keel!("serve", &copy).exits(1).says("a restore that did not finish");
    keel!("restore", db.repo(), &copy).exits(0);
    assert_eq!(ledger_of(&copy), [1]);
    assert_eq!(copy.metadata().unwrap().mode() & 0o777, 0o700);
}

#[test]
fn a_copy_says_that_it_is_unprotected_and_a_successor_is_protected_at_once() {
    let mut db = Db::new();
    let settings = db.path.join("keel.toml");
    fs::write(&settings, fs::read_to_string(&settings).unwrap() + "lock_timeout = '7s'\n").unwrap();
    db.start(&[]);
    db.create_ledger();
    db.stop();
    keel!("backup", "create", &db.path, "--cold").exits(0);

    let copy = db.beside("copy");
    keel!("restore", db.repo(), &copy).exits(0).says("independent copy");
    keel!("status", &copy).exits(0).says("not protected");
    keel!("backup", "create", &copy).exits(0);
    assert!(!keel!("status", &copy).exits(0).stdout.contains("not protected"));

    db.start(&[]);
    db.enter(2);
    db.kill();
    let wreck = db.beside("wreck");
    fs::rename(&db.path, &wreck).unwrap();
    keel!("restore", db.repo(), &db.path, "--log-from", wreck.join("disk0")).exits(0).says("on timeline 2");
    db.start(&["archive_interval=100ms"]);
    assert_eq!(db.sql("SELECT value FROM sys.settings WHERE name = 'lock_timeout'"), ["7s"]);
    db.enter(3);
    wait_for("the background archiver catches up", || {
        db.sql("SELECT archived_lsn = current_lsn FROM sys.status") == ["t"]
    });
    assert_eq!(db.restored(&[]), [1, 2, 3]);
    keel!("backup", "archive", &wreck).exits(1).says("took over on timeline 2");
    keel!("status", &wreck).exits(3).says("can no longer add");
}

#[test]
fn status_warns_while_the_repository_fails_and_the_archive_catches_up_by_itself() {
    let mut db = Db::new();
    db.start(&["archive_interval=100ms"]);
    db.create_ledger();
    db.sql("BACKUP");
    fs::rename(db.repo(), db.beside("unmounted")).unwrap();
    db.enter(2);
    wait_for("status warns", || keel!("status", &db.path).code == Some(3));
    keel!("status", &db.path).says("the archive is failing");
    keel!("backup", "archive", &db.path).exits(1);
    keel!("backup", "list", &db.path).exits(1);
    fs::rename(db.beside("unmounted"), db.repo()).unwrap();
    wait_for("the warning goes", || keel!("status", &db.path).code == Some(0));
    assert_eq!(db.restored(&[]), [1, 2]);

    keel!("backup", "archive", &db.path, "--give-up").exits(0);
    keel!("status", &db.path).exits(3).says("given up");
    db.sql("BACKUP INCREMENTAL");
    keel!("status", &db.path).exits(0);
}

#[test]
fn a_running_job_is_busy_and_a_killed_one_leaves_nothing() {
    let mut db = Db::with_ledger();
    for kill_the_server in [false, true] {
        let mut command = Command::new(KEEL);
        command.args(["backup", "create", "--rate", "1kB"]).arg(&db.path).stderr(Stdio::null());
        let mut slow = command.spawn().unwrap();
        wait_for("the job reads", || {
            db.sql("SELECT count(*) FROM sys.jobs WHERE state = 'running' AND total > 0") == ["1"]
        });
        keel!("backup", "create", &db.path).exits(5);
        keel!("backup", "expire", &db.path, "--keep-full", "1").exits(5);
        if kill_the_server {
            db.kill();
            assert_eq!(slow.wait().unwrap().code(), Some(1));
            db.start(&[]);
        } else {
            slow.kill().unwrap();
            slow.wait().unwrap();
        }
        keel!("backup", "create", &db.path, "--wait").exits(0);
    }
    assert_eq!(fs::read_dir(db.repo().join("backups")).unwrap().count(), 2);
    keel!("backup", "verify", &db.path).exits(0);
}

#[test]
fn a_bad_page_is_rebuilt_for_the_query_that_meets_it() {
    let mut db = Db::with_ledger();
    db.sql("BACKUP");
    db.enter(2);
    db.stop();
    for file in files_under(&db.path.join("disk0/data")) {
        let mut bytes = fs::read(&file).unwrap();
        bytes.iter_mut().skip(100).step_by(8192).for_each(|byte| *byte ^= 1);
        fs::write(file, bytes).unwrap();
    }
    db.start(&[]);
    assert_eq!(db.sql("SELECT note FROM ledger ORDER BY id"), ["entry 1", "entry 2"]);
    assert_eq!(db.sql("SELECT value > 0 FROM sys.stats WHERE name = 'pages_repaired'"), ["t"]);
}

#[test]
fn a_key_comes_from_a_file_or_the_environment_and_is_never_quietly_left_out() {
    let mut db = Db::unmade();
    let (right, wrong, file) =
        ([("KEEL_BACKUP_KEY", "right")], [("KEEL_BACKUP_KEY", "wrong")], db.beside("key"));
    keel_with(&right, &[&"init", &db.path]).exits(0);
    db.start(&[]);
    db.create_ledger();
    keel!("backup", "create", &db.path).exits(1).says("no key was given");
    db.stop();
    keel_with(&right, &[&"backup", &"create", &db.path]).exits(0);
    keel_with(&wrong, &[&"backup", &"create", &db.path]).exits(1).says("wrong key");
    keel_with(&wrong, &[&"backup", &"verify", &db.repo()]).exits(1).says("wrong key");
    keel!("restore", db.repo(), db.beside("copy")).exits(1).says("is encrypted");

    fs::write(&file, "right\n").unwrap();
    keel_with(
        &[("KEEL_BACKUP_KEY_FILE", file.to_str().unwrap())],
        &[&"restore", &db.repo(), &db.beside("copy")],
    )
    .exits(0);
    assert_eq!(ledger_of(&db.beside("copy")), [1]);
    keel!("backup", "create", db.beside("copy")).exits(0);
    keel!("backup", "list", db.beside("copy")).exits(0).says("(encrypted)");

    let keyless = Db::running();
    keel_with(&right, &[&"backup", &"create", &keyless.path]).exits(1).says("would not be encrypted");
}

#[test]
fn a_prepared_transaction_keeps_its_locks_through_a_restore() {
    let (db, mut copy) = (Db::with_ledger(), Db::unmade());
    db.sql("BEGIN; DELETE FROM ledger; INSERT INTO ledger VALUES (2); PREPARE TRANSACTION 'transfer'");
    db.sql("BACKUP");
    keel!("restore", db.repo(), &copy.path).exits(0);
    copy.start(&[]);
    let locked =
        crate::common::sqlstate(&mut copy.connect("test"), "SELECT id FROM ledger FOR UPDATE NOWAIT");
    assert_eq!((locked.as_str(), ledger_of(&copy.path)), ("55P03", vec![1]));
    copy.sql("COMMIT PREPARED 'transfer'");
    assert_eq!(ledger_of(&copy.path), [2]);
}
