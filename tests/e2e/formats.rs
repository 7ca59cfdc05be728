//! What a release stored must open in every later one. `scripts/make-fixtures.sh` says what each fixture holds.

use std::fs::File;
use std::path::Path;

use crate::common::backups::{keel_with, ledger_of};
use crate::common::{Db, rows, sqlstate};
use crate::keel;

const VERSIONS: [&str; 1] = ["v1"];

fn unpack(version: &str, name: &str, into: &Path) {
    let path = format!("{}/tests/fixtures/{version}/{name}.tar.zst", env!("CARGO_MANIFEST_DIR"));
    tar::Archive::new(zstd::Decoder::new(File::open(path).unwrap()).unwrap()).unpack(into).unwrap();
}

/// For each version, a scratch database that is the fixture.
fn databases(name: &str) -> impl Iterator<Item = Db> {
    VERSIONS.into_iter().map(|version| {
        let db = Db::unmade();
        unpack(version, name, &db.path);
        db
    })
}

/// Everything in `tests/fixtures/data.sql` is there and works. Leaves the database running.
fn assert_holds_the_data(db: &mut Db, ledger: &[u32]) {
    db.start(&[]);
    let mut client = db.connect("fixture");
    assert_eq!(
        rows(&mut client, "SET TimeZone = 'UTC'; SELECT * FROM shop.sample ORDER BY id"),
        [
            "1|-32768|9223372036854775807|1.5|-2.25e+300|-12345678901234567890.000001|t|Grüße, 世界|ab  |none|\\x00ff10|\
             1999-12-31|23:59:59.999999|2026-03-02 14:07:11.5|2026-03-02 13:07:11+00|1 year 2 days 03:04:05|\
             a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11|{\"a\": [1, null]}|{1,NULL,3}|7",
            "2|||||||||none||||||||||7"
        ]
    );
    assert_eq!(
        rows(&mut client, "SELECT *, obj_description('shop.pages'::regclass) FROM shop.pages"),
        ["200|34730|kept"]
    );
    assert_eq!(rows(&mut client, "SELECT body = repeat('5', 20000) FROM shop.page WHERE number = 5"), ["t"]);
    assert_eq!(rows(&mut client, "SELECT name, role FROM sys.users"), ["ann|monitor"]);
    assert_eq!(rows(&mut client, "INSERT INTO shop.sample DEFAULT VALUES RETURNING id > 2"), ["t"]);
    assert_eq!(sqlstate(&mut client, "INSERT INTO shop.sample (words) VALUES ('Grüße, 世界')"), "23505");
    assert_eq!(sqlstate(&mut client, "INSERT INTO shop.sample (small) VALUES (13)"), "23514");
    assert_eq!(sqlstate(&mut client, "INSERT INTO shop.page VALUES (99)"), "23503");
    assert_eq!(ledger_of(&db.path), ledger);
    // This encodes every key again, and looks for it in the stored indexes.
    let problems = keel!("check", &db.path, "--json").json()["problems"].to_string();
    assert_eq!(problems.matches("message").count(), problems.matches(" is missing").count(), "{problems}");
}

#[test]
fn a_clean_database_opens() {
    for mut db in databases("clean") {
        keel!("log", &db.path, "--table", "ledger").exits(0).says("(id=1)");
        assert_holds_the_data(&mut db, &[1]);
    }
}

#[test]
fn a_crashed_database_recovers() {
    for mut db in databases("crashed") {
        let report = keel!("recovery", &db.path, "--dry-run", "--json").exits(0).json();
        assert_eq!(report["losers"][0]["rows_undone"], 201);
        assert_holds_the_data(&mut db, &[1, 2]);
        db.sql("COMMIT PREPARED 'transfer'");
        assert_eq!(ledger_of(&db.path), [1, 2, 3]);
    }
}

#[test]
fn a_degraded_array_opens_and_rebuilds() {
    for mut db in databases("degraded") {
        assert_eq!(keel!("status", &db.path, "--json").exits(3).json()["health"], "degraded");
        assert_holds_the_data(&mut db, &[1, 2]);
        for disk in ["b", "d"].map(|name| db.path.join(name)) {
            keel!("disk", "replace", &db.path, &disk, &disk).exits(0);
        }
        assert_eq!(keel!("disk", "scrub", &db.path, "--json").exits(0).json()["repaired"], 0);
    }
}

#[test]
fn a_chain_of_backups_restores_along_both_timelines() {
    for version in VERSIONS {
        let mut db = Db::unmade();
        unpack(version, "chain", &db.repo());
        keel!("backup", "verify", db.repo()).exits(0);
        keel!("backup", "list", db.repo()).exits(0).says("differential").says("drill");
        assert_eq!(db.restored(&["--timeline", "1"]), [1, 2, 3, 4]);
        assert_eq!(db.restored(&["--to-point", "fork"]), [1, 2, 3]);
        assert_eq!(db.restored(&["--backup", "1", "--to-end-of-backup"]), [1]);
        keel!("restore", db.repo(), &db.path, "--take-over").exits(0).says("timeline 3");
        assert_holds_the_data(&mut db, &[1, 2, 3, 5]);
        keel!("backup", "create", &db.path, "--type", "incremental").exits(0);
    }
}

#[test]
fn an_encrypted_repository_restores_with_its_key() {
    for version in VERSIONS {
        let mut db = Db::unmade();
        let repository = db.beside("encrypted");
        unpack(version, "encrypted", &repository);
        let restore = |key| keel_with(&[("KEEL_BACKUP_KEY", key)], &[&"restore", &repository, &db.path]);
        restore("another key").exits(1).says("wrong key");
        restore("the key of the fixture").exits(0);
        assert_holds_the_data(&mut db, &[1, 2]);
    }
}
