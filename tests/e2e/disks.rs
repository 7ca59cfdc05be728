//! `keel disk` and `keel doctor`, on real files.

use std::fs;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::common::{Db, Finished, KEEL, sqlstate, wait_for};
use crate::keel;

const SUM: &str = "SELECT count(*), sum(id) FROM item";

/// A stopped database with a table of a few dozen pages.
fn array(layout: &str, count: usize) -> (Db, Vec<PathBuf>) {
    let db = Db::unmade();
    let disks: Vec<_> = (0..count).map(|slot| db.beside(format!("disk {slot}"))).collect();
    let mut init = Command::new(KEEL);
    init.arg("init").arg(&db.path).args(["--layout", layout]);
    disks.iter().for_each(|disk| _ = init.arg("--disk").arg(disk));
    Finished::run(&mut init).exits(0);
    let fill = "INSERT INTO item SELECT n, repeat('needle', 50) FROM generate_series(1, 1000) AS n";
    keel!("shell", &db.path, "-c", "CREATE TABLE item (id int PRIMARY KEY, note text)", "-c", fill).exits(0);
    (db, disks)
}

fn assert_whole(db: &Db) {
    keel!("shell", &db.path, "--format", "csv", "-c", SUM).exits(0).says("1000,500500");
}

fn states(db: &Db) -> Vec<String> {
    let listing = keel!("disk", "list", &db.path, "--json").exits(0).json();
    listing["disks"]
        .as_array()
        .unwrap()
        .iter()
        .map(|disk| disk["state"].as_str().unwrap().to_owned())
        .collect()
}

/// Damages the last block that holds rows of the table.
fn damage_rows(disk: &Path) {
    let path = disk.join("data/pages");
    let offset = fs::read(&path).unwrap().windows(12).rposition(|bytes| bytes == b"needleneedle").unwrap();
    fs::File::options().write(true).open(path).unwrap().write_all_at(b"rot", offset as u64).unwrap();
}

#[test]
fn the_doctors_remedy_for_a_missing_disk_runs_as_written() {
    let (db, disks) = array("parity", 3);
    fs::remove_dir_all(&disks[1]).unwrap();
    assert_eq!(keel!("status", &db.path, "--json").exits(3).json()["health"], "degraded");
    let worst = keel!("doctor", &db.path, "--json").exits(3).json()["findings"][0].clone();
    assert_eq!((&worst["severity"], &worst["subject"]), (&"critical".into(), &"disk 1".into()));
    let remedy = worst["remedy"].as_str().unwrap().replacen("keel", KEEL, 1);
    Finished::run(Command::new("sh").args(["-c", &remedy])).exits(0);
    keel!("doctor", &db.path)
        .exits(0)
        .says("on the same device")
        .says("there is no backup")
        .says("Mean time to data loss");
    fs::remove_dir_all(&disks[0]).unwrap();
    assert_whole(&db);
    fs::remove_dir_all(&disks[2]).unwrap();
    for command in ["serve", "status", "doctor"] {
        keel!(command, &db.path).exits(4);
    }
}

#[test]
fn a_scrub_repairs_a_mirror_and_names_the_table_where_it_cannot() {
    let (mut db, disks) = array("mirror", 2);
    damage_rows(&disks[0]);
    let scrub = keel!("disk", "scrub", &db.path, "--json").exits(0).json();
    assert_eq!((&scrub["repaired"], &scrub["unrepairable"]), (&1.into(), &0.into()));
    assert_eq!(keel!("disk", "list", &db.path, "--json").exits(0).json()["disks"][0]["checksum_errors"], 1);
    disks.iter().for_each(|disk| damage_rows(disk));
    keel!("disk", "scrub", &db.path).exits(4).says("table item: page");
    keel!("doctor", &db.path).exits(4).says("no good copy");
    db.start(&[]);
    assert_eq!(sqlstate(&mut db.connect("test"), SUM), "XX001");
}

#[test]
fn a_mirror_is_mended_before_one_half_leaves() {
    let (mut db, disks) = array("mirror", 2);
    db.start(&[]);
    damage_rows(&disks[0]);
    let segment = disks[0].join("log/0000000000800000");
    fs::File::options().write(true).open(segment).unwrap().write_all_at(b"rot", 5000).unwrap();
    keel!("disk", "detach", &db.path, &disks[1]).exits(0);
    assert_eq!(keel!("disk", "scrub", &db.path, "--json").exits(0).json()["unrepairable"], 0);
}

#[test]
fn no_client_notices_a_disk_fail_and_be_replaced() {
    let (mut db, disks) = array("parity", 3);
    db.start(&["drills=on", "buffer_pool=2MB", "checkpoint_interval=100ms"]);
    let (stop, mut client) = (AtomicBool::new(false), db.connect("writer"));
    let written = std::thread::scope(|scope| {
        let writer = scope.spawn(|| {
            let ids = (1001..).take_while(|_| !stop.load(Ordering::Relaxed));
            ids.map(|id| {
                client.batch_execute(&format!("INSERT INTO item VALUES ({id}, repeat('x', 2000))")).unwrap()
            })
            .count()
        });
        db.sql("FAIL DISK 1");
        let replaced = keel!("disk", "replace", &db.path, &disks[1], db.beside("new"));
        let scrubbed = keel!("disk", "scrub", &db.path);
        stop.store(true, Ordering::Relaxed);
        _ = (replaced.exits(0), scrubbed.exits(0));
        writer.join().unwrap()
    });
    db.kill();
    fs::remove_dir_all(&disks[0]).unwrap();
    db.start(&[]);
    assert_eq!(db.sql("SELECT count(*) FROM item"), [(1000 + written).to_string()]);
}

#[test]
fn a_disk_is_attached_moved_and_detached_online() {
    let (mut db, disks) = array("single", 1);
    db.start(&[]);
    let (second, third) = (db.beside("second"), db.beside("third"));
    fs::create_dir(&second).and_then(|()| fs::write(second.join("papers"), "mine")).unwrap();
    keel!("disk", "attach", &db.path, &second).exits(1).says("is not empty");
    fs::remove_file(second.join("papers")).unwrap();
    keel!("disk", "attach", &db.path, &second).exits(0).says("mirror");
    keel!("disk", "replace", &db.path, &second, &third).exits(0);
    keel!("disk", "detach", &db.path, &disks[0]).exits(0).says("single");
    keel!("disk", "detach", &db.path, "1").exits(1).says("only complete copy");
    db.kill();
    [&disks[0], &second].into_iter().for_each(|disk| fs::remove_dir_all(disk).unwrap());
    assert_eq!(states(&db), ["ok"]);
    assert_whole(&db);
}

#[test]
fn a_hot_spare_takes_over_by_itself() {
    let (mut db, disks) = array("mirror", 2);
    db.start(&["drills=on"]);
    keel!("disk", "spare", &db.path, db.beside("spare")).exits(0);
    assert_eq!(states(&db), ["ok", "ok", "spare"]);
    db.sql("FAIL DISK 0");
    wait_for("the spare is rebuilt", || states(&db) == ["ok", "ok"]);
    db.kill();
    disks.iter().for_each(|disk| fs::remove_dir_all(disk).unwrap());
    assert_whole(&db);
}

#[test]
fn a_drill_spares_the_last_good_disk() {
    let (mut db, _disks) = array("mirror", 2);
    db.start(&["drills=on"]);
    db.sql("FAIL DISK 0");
    assert_eq!(sqlstate(&mut db.connect("test"), "FAIL DISK 1"), "55000");
}

#[test]
fn a_scheduled_scrub_finds_a_corrupted_page() {
    let (mut db, _disks) = array("parity", 3);
    db.start(&["drills=on", "scrub_interval=200ms"]);
    db.sql("CORRUPT PAGE");
    wait_for("the page is repaired", || db.sql("SELECT sum(repaired) > 0 FROM sys.disks") == ["t"]);
    assert_eq!(db.sql("SELECT count(*) FROM sys.stripes WHERE state = 'repaired'"), ["1"]);
}

#[test]
fn a_lost_database_directory_is_assembled_with_its_settings() {
    let (mut db, disks) = array("mirror", 2);
    let settings = fs::read_to_string(db.path.join("keel.toml")).unwrap() + "\nlock_timeout = \"7s\"\n";
    fs::write(db.path.join("keel.toml"), &settings).unwrap();
    db.start(&[]);
    keel!("disk", "assemble", &db.path).exits(5);
    db.stop();
    fs::remove_dir_all(&db.path).unwrap();
    keel!("disk", "assemble", &db.path, &disks[1]).exits(4).says("--force");
    assert!(!db.path.exists());
    keel!("disk", "assemble", &db.path, &disks[1], &disks[0]).exits(0);
    assert_eq!(fs::read_to_string(db.path.join("keel.toml")).unwrap(), settings);
    assert_whole(&db);
}

#[test]
fn the_doctor_sees_a_forgotten_transaction_and_a_missing_drill() {
    let (mut db, _disks) = array("single", 1);
    db.start(&["old_transaction_warning=10ms"]);
    keel!("backup", "create", &db.path).exits(0);
    let mut forgetful = db.connect("forgetful");
    forgetful.batch_execute("BEGIN; DELETE FROM item WHERE id = 1").unwrap();
    let subjects =
        || db.sql("SELECT subject FROM sys.advice WHERE problem LIKE '%forgetful%' OR subject = 'drill'");
    wait_for("the transaction is old", || subjects() == ["transaction", "drill"]);
    keel!("backup", "drill", &db.path).exits(0);
    assert_eq!(subjects(), ["transaction"]);
}

#[test]
fn a_successor_with_less_redundancy_than_its_original_says_so() {
    let db = Db::unmade();
    keel!("init", &db.path, "--layout", "mirror").exits(0);
    keel!("backup", "create", &db.path).exits(0);
    keel!("restore", db.repo(), db.beside("next"), "--take-over").exits(0).says("the original had 2 disks");
}

#[test]
fn the_way_back_from_one_half_of_a_mirror_works_as_it_is_given() {
    let db = Db::unmade();
    let (first, second) = (db.beside("a"), db.beside("b"));
    keel!("init", &db.path, "--layout", "mirror", "--disk", &first, "--disk", &second).exits(0);
    [&db.path, &second].into_iter().for_each(|lost| std::fs::remove_dir_all(lost).unwrap());
    keel!("disk", "assemble", &db.path, &first)
        .exits(4)
        .says("the disk in slot 1 is missing")
        .says(&format!("keel disk assemble {} {} --force", db.path.display(), first.display()));
    keel!("disk", "assemble", &db.path, &first, "--force").exits(0);
}
