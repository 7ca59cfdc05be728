//! A standby on loopback: following, lag, synchronous commits and promotion.

use std::process::Command;
use std::sync::Mutex;

use crate::common::backups::ledger_of;
use crate::common::{Db, KEEL, wait_for};
use crate::keel;

fn follow(standby: &mut Db, primary: &Db, flags: &[&str]) {
    let path = standby.path.clone();
    standby.start_command(Command::new(KEEL).arg("standby").arg(primary.repo()).arg(path).args(flags));
}

fn status(db: &Db) -> serde_json::Value {
    keel!("status", &db.path, "--json").json()
}

/// A primary that listens on loopback, has a backup, and the URL by which a standby reaches it.
fn listening_primary() -> (Db, String) {
    let mut primary = Db::new();
    primary.start(&["listen=127.0.0.1:0"]);
    primary.create_ledger();
    primary.sql("CREATE USER follower PASSWORD 'follow me' ROLE administrator");
    primary.sql("BACKUP");
    let url = url_of(&primary);
    (primary, url)
}

fn url_of(primary: &Db) -> String {
    format!("postgresql://follower:follow%20me@{}/keel", status(primary)["listen"].as_str().unwrap())
}

#[test]
fn every_acknowledged_commit_survives_the_death_of_a_synchronous_primary() {
    let ((mut primary, url), mut standby) = (listening_primary(), Db::unmade());
    follow(&mut standby, &primary, &["--primary", &url, "--synchronous"]);
    wait_for("both sides show no lag", || {
        [&primary, &standby].iter().all(|db| status(db)["standby_lag_bytes"] == 0)
    });
    let acknowledged = Mutex::new(vec![1]);
    std::thread::scope(|scope| {
        for teller in 1..=4 {
            let (mut client, acknowledged) = (primary.connect("teller"), &acknowledged);
            scope.spawn(move || {
                let mut id = teller * 1_000_000;
                while client.batch_execute(&format!("INSERT INTO ledger VALUES ({id}, 'under load')")).is_ok()
                {
                    acknowledged.lock().unwrap().push(id);
                    id += 1;
                }
            });
        }
        wait_for("there is load", || acknowledged.lock().unwrap().len() > 100);
        // The standby goes first, so a primary that did not wait for it would acknowledge what it lacks.
        standby.kill();
        wait_for("the primary misses it", || {
            status(&primary)["warnings"].to_string().contains("commits wait")
        });
        primary.kill();
    });
    follow(&mut standby, &primary, &["--primary", &url, "--synchronous"]);
    keel!("promote", &standby.path).exits(0).says("timeline 2");
    standby.enter(2);
    let present = ledger_of(&standby.path);
    assert!(acknowledged.into_inner().unwrap().iter().all(|id| present.contains(id)));
    standby.sql("ARCHIVE LOG");
    assert_eq!(primary.restored(&[]), present);
    keel!("promote", &standby.path).exits(1).says("not a standby");
    keel!("backup", "archive", &primary.path).exits(1).says("can no longer add");
}

#[test]
fn a_held_commit_goes_on_when_the_standby_returns_or_is_released() {
    let ((primary, url), mut standby) = (listening_primary(), Db::unmade());
    for (id, returns) in [(2, true), (3, false)] {
        follow(&mut standby, &primary, &["--primary", &url, "--synchronous"]);
        wait_for("the standby streams", || status(&primary)["standby_lag_bytes"] == 0);
        standby.stop();
        std::thread::scope(|scope| {
            let held = scope.spawn(|| primary.enter(id));
            wait_for("the commit is written", || status(&primary)["standby_lag_bytes"] != 0);
            assert!(!held.is_finished());
            if returns {
                follow(&mut standby, &primary, &["--primary", &url, "--synchronous"]);
                held.join().unwrap();
                standby.stop();
            } else {
                keel!("shell", &primary.path, "-c", "RELEASE STANDBY").exits(0);
            }
        });
    }
    assert_eq!(ledger_of(&primary.path), [1, 2, 3]);
}

#[test]
fn a_held_commit_can_be_terminated_and_is_neither_acknowledged_nor_lost() {
    let ((primary, url), mut standby) = (listening_primary(), Db::unmade());
    follow(&mut standby, &primary, &["--primary", &url, "--synchronous"]);
    wait_for("the standby streams", || status(&primary)["standby_lag_bytes"] == 0);
    standby.stop();
    let mut teller = primary.connect("teller");
    let held = std::thread::spawn(move || teller.batch_execute("INSERT INTO ledger VALUES (2, 'held')"));
    wait_for("the commit is written", || {
        primary.sql("SELECT count(*) FROM sys.log WHERE application = 'teller' AND kind = 'commit'") == ["1"]
    });
    primary.sql("SELECT pg_terminate_backend(pid) FROM sys.transactions WHERE application = 'teller'");
    wait_for("the connection ends", || held.is_finished());
    assert!(held.join().unwrap().is_err());
    follow(&mut standby, &primary, &["--primary", &url, "--synchronous"]);
    assert_eq!(ledger_of(&primary.path), [1, 2]);
}

#[test]
fn the_log_streams_over_tls() {
    let (mut primary, mut standby) = (listening_primary().0, Db::unmade());
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    std::fs::write(primary.path.join("server.crt"), made.cert.pem()).unwrap();
    std::fs::write(primary.path.join("server.key"), made.signing_key.serialize_pem()).unwrap();
    primary.stop();
    primary.start(&["listen=127.0.0.1:0", "tls_certificate=server.crt", "tls_key=server.key"]);
    let root = primary.path.join("server.crt");
    let url = format!("{}?sslmode=verify-full&sslrootcert={}", url_of(&primary), root.display());
    follow(&mut standby, &primary, &["--primary", &url, "--synchronous"]);
    wait_for("the standby streams", || status(&primary)["standby_lag_bytes"] == 0);
    primary.sql("INSERT INTO ledger SELECT id, repeat('x', 500) FROM generate_series(2, 3000) id");
    primary.kill();
    keel!("promote", &standby.path).exits(0);
    assert_eq!(ledger_of(&standby.path).len(), 3000);
}

#[test]
fn a_restarted_primary_shows_its_state_but_no_rows_until_the_standby_is_back() {
    let ((mut primary, url), mut standby) = (listening_primary(), Db::unmade());
    follow(&mut standby, &primary, &["--primary", &url, "--synchronous"]);
    wait_for("the standby streams", || status(&primary)["standby_lag_bytes"] == 0);
    standby.stop();
    primary.kill();
    primary.start(&["listen=127.0.0.1:0"]);
    let url = url_of(&primary);
    std::thread::scope(|scope| {
        let mut reader = primary.connect("reader");
        let read = scope.spawn(move || reader.query("SELECT id FROM ledger", &[]).unwrap().len());
        wait_for("the reader has asked", || {
            !primary.sql("SELECT 1 FROM sys.transactions WHERE statement LIKE 'SELECT id%'").is_empty()
        });
        keel!("status", &primary.path).exits(3).says("commits wait");
        assert!(!read.is_finished());
        follow(&mut standby, &primary, &["--primary", &url, "--synchronous"]);
        assert_eq!(read.join().unwrap(), 1);
    });
}

#[test]
fn a_standby_follows_the_archive_alone_and_can_be_promoted_while_stopped() {
    let (primary, mut standby) = (Db::with_ledger(), Db::unmade());
    primary.sql("BACKUP");
    keel!("standby", primary.repo(), &primary.path).exits(5);
    follow(&mut standby, &primary, &[]);
    primary.enter(2);
    let end = primary.sql("ARCHIVE LOG").remove(0);
    wait_for("the standby has it", || {
        end.starts_with(&format!("{}|", status(&standby)["current_lsn"].as_str().unwrap()))
    });
    assert_eq!(status(&standby)["standby"], true);
    keel!("shell", &standby.path, "-c", "SELECT 1").exits(1).says("takes no queries");
    standby.stop();
    keel!("serve", &standby.path).exits(1).says("standby");

    primary.enter(3);
    primary.sql("ARCHIVE LOG");
    keel!("promote", &standby.path).exits(0);
    assert_eq!(ledger_of(&standby.path), [1, 2, 3]);
    keel!("standby", primary.repo(), &standby.path).exits(1).says("not a standby");
    keel!("backup", "create", &primary.path).exits(1).says("took over");
    keel!("status", &primary.path).exits(3).says("can no longer add");
}

#[test]
fn a_standby_warns_of_a_lost_repository_and_can_be_promoted_without_it() {
    let ((mut primary, url), mut standby) = (listening_primary(), Db::unmade());
    follow(&mut standby, &primary, &["--primary", &url, "--synchronous"]);
    wait_for("the standby streams", || status(&primary)["standby_lag_bytes"] == 0);
    standby.stop();
    std::fs::remove_dir_all(primary.repo()).unwrap();
    follow(&mut standby, &primary, &["--primary", &url, "--synchronous"]);
    primary.enter(2);
    wait_for("it warns", || status(&standby)["warnings"].to_string().contains("which a promotion needs"));
    primary.kill();
    keel!("promote", &standby.path).exits(1).says("--without-repository");
    keel!("promote", &standby.path, "--without-repository").exits(0).says("no backup");
    assert_eq!(ledger_of(&standby.path), [1, 2]);
    keel!("status", &standby.path).exits(3);
    standby.sql("BACKUP");
    assert_eq!(primary.restored(&[]), [1, 2]);
}

#[test]
fn only_a_synchronous_standby_releases_a_commit() {
    let ((primary, url), mut far, mut near) = (listening_primary(), Db::unmade(), Db::unmade());
    follow(&mut far, &primary, &["--primary", &url, "--synchronous"]);
    wait_for("it streams", || status(&primary)["standby_lag_bytes"] == 0);
    far.stop();
    follow(&mut near, &primary, &["--primary", &url]);
    std::thread::scope(|scope| {
        let held = scope.spawn(|| primary.enter(2));
        wait_for("the primary misses it", || {
            status(&primary)["warnings"].to_string().contains("commits wait")
        });
        wait_for("the other has it", || status(&near)["current_lsn"] == status(&primary)["durable_lsn"]);
        assert!(!held.is_finished());
        keel!("shell", &primary.path, "-c", "RELEASE STANDBY").exits(0);
    });
}
