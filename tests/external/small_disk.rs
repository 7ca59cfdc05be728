//! A real file system that fills up or is read-only: a tmpfs, which takes root to mount.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::common::{Db, Finished, connect};
use crate::keel;

struct Mount(PathBuf);

impl Mount {
    fn new(path: &Path, options: &str) -> Mount {
        fs::create_dir(path).unwrap();
        Finished::run(Command::new("mount").args(["-t", "tmpfs", "-o", options, "tmpfs"]).arg(path)).exits(0);
        Mount(path.to_owned())
    }

    fn change(&self, options: &str) {
        Finished::run(Command::new("mount").args(["-o", &format!("remount,{options}")]).arg(&self.0))
            .exits(0);
    }
}

impl Drop for Mount {
    fn drop(&mut self) {
        Finished::run(Command::new("umount").arg("--lazy").arg(&self.0)).exits(0);
    }
}

#[test]
fn a_full_disk_loses_nothing_acknowledged_and_works_again_with_room() {
    let mut db = Db::unmade();
    let mount = Mount::new(&db.path, "size=1g");
    keel!("init", &db.path).exits(0);
    db.start(&["buffer_pool=2MB"]);
    db.sql("CREATE TABLE blob (id int PRIMARY KEY, body text)");
    let space = rustix::fs::statvfs(&db.path).unwrap();
    mount.change(&format!("size={}", (space.f_blocks - space.f_bfree) * space.f_frsize + (24 << 20)));

    let mut client = db.connect("filler");
    let mut insert = |id: i32| client.execute("INSERT INTO blob VALUES ($1, repeat('x', 200000))", &[&id]);
    let (acknowledged, error) =
        (0..2000).find_map(|id| Some((id, insert(id).err()?))).expect("the disk fills");
    assert!(acknowledged > 0);
    assert!(error.code().is_none_or(|code| code.code() == "53100"), "{error:?}");
    assert!(!db.server_log().contains("panicked"));

    mount.change("size=1g");
    if connect(&db.path, "probe").is_ok_and(|mut probe| probe.batch_execute("CHECKPOINT").is_ok()) {
        db.sql("INSERT INTO blob VALUES (-1, 'there is room again')");
    }
    db.kill();
    db.start(&[]);
    let whole = format!("SELECT count(*) FROM blob WHERE id < {acknowledged} AND length(body) = 200000");
    assert_eq!(db.sql(&whole), [acknowledged.to_string()]);
    db.sql("INSERT INTO blob VALUES (-2, repeat('y', 200000))");
    keel!("check", &db.path).exits(0);
}

#[test]
fn a_crashed_database_can_be_inspected_on_a_read_only_mount() {
    let mut db = Db::unmade();
    let mount = Mount::new(&db.path, "size=1g");
    keel!("init", &db.path).exits(0);
    db.start(&[]);
    db.sql("CREATE TABLE pay (id int PRIMARY KEY)");
    let mut loser = db.connect("payroll");
    loser.batch_execute("BEGIN; INSERT INTO pay VALUES (1), (2)").unwrap();
    db.sql("INSERT INTO pay VALUES (3)");
    db.kill();
    mount.change("ro");
    let report = keel!("recovery", &db.path, "--dry-run", "--json").exits(0).json();
    assert_eq!(report["losers"][0]["rows_undone"], 2);
    keel!("log", &db.path).exits(0).says("id=3");
    keel!("check", &db.path).exits(3);
}
