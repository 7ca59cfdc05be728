//! The job scripts in `scripts/jobs`.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::Command;

use crate::common::backups::{files_under, flip_a_bit, ledger_of};
use crate::common::{Db, Finished, KEEL};

/// Runs a job with an alert hook that appends to the file `alerts`.
fn job(db: &Db, name: &str, variables: &[(&str, &str)], arguments: &[&dyn AsRef<OsStr>]) -> Finished {
    let hook = db.beside("alert hook");
    let project = Path::new(env!("CARGO_MANIFEST_DIR"));
    // A script written here could not be run while another test's child has inherited it, open for writing.
    if !hook.exists() {
        symlink(project.join("tests/e2e/alert-hook.sh"), &hook).unwrap();
    }
    let mut command = Command::new(project.join("scripts/jobs").join(name));
    command.env("KEEL", KEEL).env("KEEL_ALERT", hook).env("KEEL_SCRATCH", db.beside(""));
    Finished::run(command.envs(variables.iter().copied()).args(arguments))
}

fn alerts(db: &Db) -> String {
    fs::read_to_string(db.beside("alerts")).unwrap_or_default()
}

#[test]
fn the_nightly_job_alternates_expires_and_alerts_without_expiring() {
    let db = Db::with_ledger();
    let second = db.beside("second repository");
    let kinds = || db.sql("SELECT type FROM sys.backups");
    job(&db, "nightly.sh", &[], &[&db.path]).exits(0);
    job(&db, "nightly.sh", &[("KEEL_COPY_TO", second.to_str().unwrap())], &[&db.path])
        .exits(0)
        .says("Copied 2 backups");
    assert_eq!(kinds(), ["full", "incremental"]);
    let weekly = [("KEEL_FULL_DAYS", "0"), ("KEEL_KEEP_FULL", "1"), ("KEEL_KEEP_DAYS", "0")];
    assert_eq!(job(&db, "nightly.sh", &weekly, &[&db.path]).exits(0).stderr, "");
    assert_eq!((kinds(), alerts(&db)), (vec!["full".to_owned()], String::new()));

    flip_a_bit(&files_under(&db.repo().join("backups"))[0]);
    job(&db, "nightly.sh", &weekly, &[&db.path]).exits(4);
    assert!(
        alerts(&db).contains("exit 4 at: keel backup verify") && alerts(&db).contains(".pages is damaged")
    );
    assert_eq!(kinds(), ["full", "full"]);
    job(&db, "nightly.sh", &[], &[]).exits(2);
}

#[test]
fn the_restore_and_drill_jobs_check_what_they_restore() {
    let db = Db::with_ledger();
    db.sql("BACKUP");
    db.enter(2);
    db.sql("ARCHIVE LOG");
    let copy = db.beside("a copy");
    job(&db, "restore.sh", &[], &[&db.repo(), &copy, &"--to-end-of-backup"]).exits(0).says("No damage found");
    assert_eq!(ledger_of(&copy), [1]);
    job(&db, "drill.sh", &[], &[&db.repo()]).exits(0).says("The drill passed");
    assert_eq!(alerts(&db), "");

    job(&db, "restore.sh", &[], &[&db.repo(), &copy]).exits(1);
    job(&db, "drill.sh", &[("KEEL_DRILL_SECONDS", "0")], &[&db.repo()]).exits(3);
    assert!(alerts(&db).contains("holds a database") && alerts(&db).contains("the limit is 0 s"));
}
