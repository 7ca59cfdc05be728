//! Who gets in, tried with PostgreSQL's own client and with other users of the machine. Needs root.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use crate::common::{Db, Finished, KEEL, wait_for};
use crate::keel;

const NOBODY: u32 = 65534;

fn psql(connection: &str, sql: &str) -> Command {
    let mut psql = Command::new("psql");
    psql.current_dir("/").args(["-XAtw", "-d", connection, "-c", sql]);
    psql
}

fn open_up(db: &Db) {
    fs::set_permissions(db.path.parent().unwrap(), Permissions::from_mode(0o755)).unwrap();
}

#[test]
fn psql_logs_in_with_scram_over_verified_tls() {
    let mut db = Db::new();
    let made = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
    fs::write(db.path.join("server.crt"), made.cert.pem()).unwrap();
    fs::write(db.path.join("server.key"), made.signing_key.serialize_pem()).unwrap();
    db.start(&["listen=127.0.0.1:0", "tls_certificate=server.crt", "tls_key=server.key"]);
    db.sql("create user webshop password 'pâss'");
    let status = keel!("status", &db.path, "--json").json();
    let (port, root) =
        (status["listen"].as_str().unwrap().rsplit_once(':').unwrap().1, db.path.join("server.crt"));
    let verified = format!(
        "host=localhost hostaddr=127.0.0.1 port={port} sslmode=verify-full sslrootcert={}",
        root.display()
    );
    let run = |password: &str| {
        Finished::run(&mut psql(
            &format!("{verified} user=webshop password={password}"),
            "select current_user, repeat('x', 300000)",
        ))
    };
    assert_eq!(run("pâss").exits(0).stdout, format!("webshop|{}\n", "x".repeat(300_000)));
    run("pass").exits(2).says("password authentication failed");
}

#[test]
fn another_user_of_the_machine_needs_an_open_directory_and_a_password() {
    let db = Db::running();
    db.sql("create user guest password 'secret'");
    let run = |login: &str, sql| {
        Finished::run(psql(&format!("host={} {login}", db.path.display()), sql).uid(NOBODY).gid(NOBODY))
    };
    open_up(&db);
    run("user=guest password=secret", "select 1").exits(2).says("Permission denied");
    fs::set_permissions(&db.path, Permissions::from_mode(0o711)).unwrap();
    run("user=postgres", "select 1").exits(2).says("no password supplied");
    run("user=guest password=secret", "checkpoint").exits(1).says("permission denied for CHECKPOINT");
}

#[test]
fn root_leaves_the_files_of_another_users_database_to_that_user() {
    let db = Db::new();
    open_up(&db);
    Finished::run(Command::new("chown").args(["-R", &format!("{NOBODY}:{NOBODY}")]).arg(&db.path)).exits(0);
    keel!("shell", &db.path, "-c", "create table t (k int)").exits(0);
    let mut shell = Command::new(KEEL).arg("shell").arg(&db.path).stdin(Stdio::piped()).spawn().unwrap();
    wait_for("the recorder writes", || db.path.join("flight.ring").exists());
    assert!(shell.wait().unwrap().success());
    assert_eq!(db.path.join("flight.ring").metadata().unwrap().uid(), NOBODY);
    assert_eq!(Finished::run(Command::new("find").arg(&db.path).args(["-uid", "0"])).exits(0).stdout, "");
}

#[test]
fn a_server_in_another_process_namespace_takes_clients_from_outside() {
    let mut db = Db::new();
    db.start_command(Command::new("unshare").args(["--pid", "--kill-child", KEEL, "serve"]).arg(&db.path));
    keel!("shell", &db.path, "-c", "select 6 * 7").exits(0).says("42");
    db.stop();
}

#[test]
fn what_root_does_to_a_users_database_leaves_no_file_of_roots() {
    let mut db = Db::with_ledger();
    db.sql("BACKUP");
    db.stop();
    let folder = db.path.parent().unwrap();
    std::fs::create_dir(db.beside("second")).unwrap();
    Finished::run(Command::new("chown").args(["-R", &format!("{NOBODY}:{NOBODY}")]).arg(folder)).exits(0);
    std::os::unix::fs::chown(folder, Some(0), Some(0)).unwrap();
    open_up(&db);
    keel!("disk", "spare", &db.path, db.beside("spare")).exits(0);
    keel!("disk", "assemble", &db.path).exits(0);
    keel!("restore", db.repo(), db.beside("successor"), "--take-over").exits(0);
    keel!("backup", "copy", db.repo(), db.beside("second")).exits(0);
    assert_eq!(
        Finished::run(Command::new("find").arg(folder).args(["-mindepth", "1", "-uid", "0"])).exits(0).stdout,
        ""
    );
}
