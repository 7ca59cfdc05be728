//! TCP on loopback: passwords, the three roles and TLS.

use std::fs;

use postgres::{Client, NoTls};

use crate::common::{Db, rows, sqlstate, wait_for};
use crate::keel;

/// A server with one user of each role, named after it, and its port.
fn serve(db: &mut Db, settings: &[&str]) -> String {
    db.start(&[&["listen=127.0.0.1:0"], settings].concat());
    for role in ["administrator", "application", "monitor"] {
        db.sql(&format!("create user {role} password 'secret' role {role}"));
    }
    port(db)
}

fn port(db: &Db) -> String {
    keel!("status", &db.path, "--json").json()["listen"]
        .as_str()
        .unwrap()
        .rsplit_once(':')
        .unwrap()
        .1
        .to_owned()
}

fn log_in(port: &str, user: &str, password: &str) -> Result<Client, String> {
    let options = format!("host=127.0.0.1 port={port} user={user} password={password}");
    Client::connect(&options, NoTls).map_err(|error| error.code().unwrap().code().to_owned())
}

#[test]
fn tcp_needs_the_current_password_of_a_current_user() {
    let mut db = Db::new();
    let first_port = serve(&mut db, &[]);
    for (user, password) in [("application", "wrong"), ("postgres", "secret"), ("root", "secret")] {
        assert_eq!(log_in(&first_port, user, password).err().unwrap(), "28P01");
    }
    let mut operator = db.connect("operator");
    operator.batch_execute("alter user application password 'changed'").unwrap();
    assert!(!db.sql("select statement from sys.transactions").concat().contains("changed"));
    assert_eq!(sqlstate(&mut operator, "create user monitor password 'x'"), "42710");
    assert_eq!(sqlstate(&mut operator, "create user nobody"), "42601");

    db.kill();
    db.start(&["listen=127.0.0.1:0"]);
    let port = port(&db);
    assert!(log_in(&port, "application", "secret").is_err());
    let mut client = log_in(&port, "application", "changed").unwrap();
    db.sql("drop user application");
    assert!(client.batch_execute("select 1").is_err() && log_in(&port, "application", "changed").is_err());
    assert_eq!(db.sql("select * from sys.users"), ["administrator|administrator", "monitor|monitor"]);
}

#[test]
fn an_application_gets_data_only_and_a_monitor_state_only() {
    let mut db = Db::new();
    let port = serve(&mut db, &["drills=on"]);
    let [mut administrator, mut application, mut monitor] =
        ["administrator", "application", "monitor"].map(|user| log_in(&port, user, "secret").unwrap());
    application
        .batch_execute(
            "create table card (number text primary key, pin int); insert into card values ('hush', 918273)",
        )
        .unwrap();
    administrator.batch_execute("checkpoint").unwrap();

    let administrator_pid = rows(&mut administrator, "select pg_backend_pid()").remove(0);
    let terminate = format!("select pg_terminate_backend({administrator_pid})");
    let administrative = [
        "checkpoint",
        "backup",
        "scrub",
        "pull plug",
        "drop user monitor",
        "select pg_create_restore_point('x')",
        &terminate,
    ];
    for statement in administrative {
        assert_eq!(
            [sqlstate(&mut application, statement), sqlstate(&mut monitor, statement)],
            ["42501"; 2],
            "{statement}"
        );
    }
    for statement in ["select * from sys.transactions", "select * from sys.log", "show log"] {
        assert_eq!(sqlstate(&mut application, statement), "42501", "{statement}");
    }
    for statement in
        ["select * from card", "delete from card", "drop table card", "show undo for transaction 1"]
    {
        assert_eq!(sqlstate(&mut monitor, statement), "42501", "{statement}");
    }

    application.batch_execute("begin; update card set pin = 918273 + 0 where number = 'hush'").unwrap();
    let waiter =
        std::thread::spawn(move || administrator.batch_execute("delete from card where number = 'hush'"));
    wait_for("it waits", || !rows(&mut monitor, "select * from sys.lock_waits").is_empty());
    for view in ["transactions", "locks", "lock_waits", "log"] {
        let query = format!("select * from sys.{view}");
        let seen = rows(&mut monitor, &query).concat();
        assert!(seen.contains("card") && !seen.contains("hush") && !seen.contains("= 918273"), "{seen}");
        assert!(db.sql(&query).concat().contains("hush"), "{view}");
    }
    drop(application);
    waiter.join().unwrap().unwrap();
}

#[test]
fn a_url_is_trusted_only_with_a_certificate_for_its_host() {
    let mut db = Db::new();
    for name in ["server", "stranger"] {
        let made = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
        fs::write(db.path.join(format!("{name}.crt")), made.cert.pem()).unwrap();
        fs::write(db.path.join(format!("{name}.key")), made.signing_key.serialize_pem()).unwrap();
    }
    keel!(
        "serve",
        &db.path,
        "--listen",
        "127.0.0.1:0",
        "--set",
        "tls_certificate=server.crt",
        "--set",
        "tls_key=stranger.key"
    )
    .exits(1)
    .says("server.crt");
    let port = serve(&mut db, &["tls_certificate=server.crt", "tls_key=server.key"]);
    let url = |host: &str, root: &str| {
        format!(
            "postgresql://monitor:secret@{host}:{port}/db?sslmode=verify-full&sslrootcert={}",
            db.path.join(root).display()
        )
    };
    assert_eq!(keel!("status", url("localhost", "server.crt"), "--json").exits(0).json()["state"], "running");
    keel!("shell", url("localhost", "server.crt"), "-c", "select role from sys.status")
        .exits(0)
        .says("primary");
    keel!("status", url("localhost", "stranger.crt")).exits(1).says("certificate");
    keel!("status", url("127.0.0.1", "server.crt")).exits(1).says("certificate");
}
