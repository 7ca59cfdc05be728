//! `keel log`, `sys.log`, and the SQL that takes a transaction back.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::common::{Db, KEEL, rows};
use crate::keel;

/// Commits `statements` as one transaction, and gives its number.
fn commit(db: &Db, statements: &str) -> String {
    let mut client = db.connect("clerk");
    rows(&mut client, &format!("BEGIN; {statements}; SELECT txid_current(); COMMIT")).pop().unwrap()
}

fn undo_sql(db: &Db, txn: &str) -> String {
    keel!("log", &db.path, "--txn", txn, "--undo-sql").exits(0).stdout
}

fn bank() -> Db {
    let db = Db::running();
    db.sql("CREATE TABLE account (id int PRIMARY KEY, owner text UNIQUE, balance numeric(10, 2))");
    db.sql("INSERT INTO account VALUES (1, 'Ann', 100), (2, 'Bo', 50)");
    db
}

#[test]
fn the_log_reads_the_same_live_stopped_and_archived() {
    let mut db = bank();
    keel!("backup", "create", &db.path).exits(0);
    let mut early = db.connect("early");
    early.batch_execute("BEGIN").unwrap();
    let since = db.sql("SELECT now()").remove(0);
    early.batch_execute("UPDATE account SET owner = 'Al' WHERE id = 1; COMMIT").unwrap();
    let txn = commit(&db, "UPDATE account SET balance = 90 WHERE id = 1; DELETE FROM account WHERE id = 2");
    db.sql("DROP TABLE account");
    keel!("backup", "archive", &db.path).exits(0);
    let changes =
        "SELECT application, kind, key, old, new FROM sys.log WHERE table_name = 'account' AND txn =";
    let expected = [
        "clerk|update|id=1|balance=100.00|balance=90.00",
        "clerk|delete|id=2|id=2, owner='Bo', balance=50.00|",
    ];
    assert_eq!(db.sql(&format!("{changes} {txn}")), expected);

    let records = |target: &std::path::Path, flag: &str, value: &str| {
        keel!("log", target, flag, value, "--json").exits(0).json()["records"].as_array().unwrap().clone()
    };
    let kinds = |records: &[Value]| records.iter().map(|record| record["kind"].clone()).collect::<Value>();
    let live = records(&db.path, "--txn", &txn);
    assert_eq!(kinds(&live), json!(["begin", "update", "delete", "commit"]));
    assert_eq!(
        (&live[1]["old"], &live[1]["new"]),
        (&json!({"balance": "100.00"}), &json!({"balance": "90.00"}))
    );
    assert_eq!(
        kinds(&records(&db.path, "--table", "public.Account")),
        json!(["insert", "insert", "update", "update", "delete", "definition"])
    );
    assert_eq!(records(&db.path, "--since", &since)[1]["new"], json!({"owner": "Al"}));
    keel!("log", &db.path).exits(0).says("drop table account");
    keel!("log", &db.path, "--since", "teatime").exits(2);
    db.stop();
    assert_eq!(records(&db.path, "--txn", &txn), live);
    assert_eq!(records(&db.beside("db-backups"), "--txn", &txn), live);
}

#[test]
fn show_log_pages_backwards_through_all_of_the_log() {
    let db = bank();
    db.sql("INSERT INTO account SELECT n, repeat('x', 200) || n, n FROM generate_series(3, 900) AS n");
    let all = db.sql("SELECT lsn, key FROM sys.log WHERE table_name = 'account'");
    let (mut paged, mut before) = (Vec::new(), String::new());
    while let page @ [first, ..] = &db.sql(&format!("SHOW LOG {before} TABLE 'account' LIMIT 250"))[..] {
        before = format!("BEFORE '{}'", first.split('|').next().unwrap());
        let columns = page.iter().map(|row| row.split('|').collect::<Vec<_>>());
        paged.splice(0..0, columns.map(|columns| format!("{}|{}", columns[0], columns[6])));
    }
    assert_eq!((paged.len(), paged), (900, all));
}

#[test]
fn following_goes_on_across_a_restart() {
    let mut db = bank();
    let mut follower = Command::new(KEEL);
    follower.arg("log").arg(&db.path).args(["--follow", "--json", "--table", "account"]);
    let mut follower = follower.stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(follower.stdout.take().unwrap()).lines();
    let mut next_key =
        || serde_json::from_str::<Value>(&lines.next().unwrap().unwrap()).unwrap()["key"].clone();
    assert_eq!([next_key(), next_key()], ["id=1", "id=2"]);
    db.sql("INSERT INTO account VALUES (3, 'Cy', 1)");
    assert_eq!(next_key(), "id=3");
    db.stop();
    db.start(&[]);
    db.sql("INSERT INTO account VALUES (4, 'Di', 1)");
    assert_eq!(next_key(), "id=4");
    follower.kill().unwrap();
    follower.wait().unwrap();
}

#[test]
fn undo_sql_brings_back_exactly_the_rows_that_were_there() {
    let db = Db::running();
    db.sql(
        r#"CREATE TABLE "Odd Parent" (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, code text UNIQUE, "from" real,
               doc json, pad char(5), raw bytea, seen timestamptz, span interval, big text);
           CREATE TABLE child (a text, b numeric, code text REFERENCES "Odd Parent" (code)
               ON DELETE CASCADE ON UPDATE CASCADE, PRIMARY KEY (a, b));
           CREATE TABLE heap (n int, note text);
           INSERT INTO "Odd Parent" (code, "from", doc, pad, raw, seen, span, big) VALUES
               ('p', 0.1, '{"a": 1}', 'ab', '\x00ff', '2026-03-02 14:07:11.5+02', '1 day 2 s', repeat('large', 4000)),
               (E'it''s\n\\ \x1b', 'NaN', NULL, NULL, NULL, 'infinity', NULL, '');
           INSERT INTO child VALUES ('x', 1.50, 'p'), ('y', -2, 'p');
           INSERT INTO heap VALUES (1, 'twin'), (1, 'twin'), (2, NULL)"#,
    );
    db.sql("ALTER TABLE heap ADD COLUMN later int DEFAULT 7");
    let everything = || {
        ["\"Odd Parent\"", "child", "heap"].map(|table| {
            let mut rows = db.sql(&format!("SELECT * FROM {table}"));
            rows.sort();
            rows
        })
    };
    let before = everything();
    for statements in [
        r#"DELETE FROM "Odd Parent""#,
        r#"UPDATE "Odd Parent" SET code = code || '2', "from" = 0.3, doc = '[]', pad = 'c', big = repeat('other', 5000)"#,
        r#"INSERT INTO "Odd Parent" (code, "from", doc) VALUES ('q', 1.1, '{}'); INSERT INTO child VALUES ('z', 0, 'q')"#,
        "UPDATE child SET b = b + 10; UPDATE child SET a = 'w' WHERE a = 'x'",
        "INSERT INTO heap VALUES (1, 'twin'); UPDATE heap SET n = n + 1, later = 8",
        "UPDATE heap SET n = 5; INSERT INTO heap VALUES (9); UPDATE heap SET n = 6, note = 'x'; DELETE FROM heap",
        "DELETE FROM child WHERE a = 'x'; SAVEPOINT s; DELETE FROM child; ROLLBACK TO s",
    ] {
        let txn = commit(&db, statements);
        assert_ne!(everything(), before);
        let script = undo_sql(&db, &txn);
        assert!(
            script
                .ends_with(&format!("{}\n", db.sql(&format!("SHOW UNDO FOR TRANSACTION {txn}")).join("\n")))
        );
        db.sql(&script);
        assert_eq!(everything(), before, "{statements}");
    }
}

#[test]
fn undo_sql_fails_rather_than_overwrite_a_later_change() {
    let db = bank();
    db.sql("CREATE TABLE card (account int REFERENCES account ON DELETE CASCADE)");
    for (first, later, complaint) in [
        (
            "UPDATE account SET balance = 0",
            "UPDATE account SET balance = 7 WHERE id = 1",
            "has changed since",
        ),
        (
            "INSERT INTO account VALUES (3, 'Cy', 1)",
            "UPDATE account SET owner = 'Di' WHERE id = 3",
            "has changed since",
        ),
        ("UPDATE account SET balance = 8", "DELETE FROM account WHERE id = 3", "has changed since"),
        ("DELETE FROM account WHERE id = 2", "INSERT INTO account VALUES (2, 'Ed', 5)", "duplicate key"),
        ("INSERT INTO account VALUES (4, 'Flo', 1)", "INSERT INTO card VALUES (4)", "foreign key"),
    ] {
        let script = undo_sql(&db, &commit(&db, first));
        db.sql(later);
        let everything = || db.sql("SELECT * FROM account ORDER BY id; SELECT * FROM card");
        let before = everything();
        keel!("shell", &db.path, "-c", &script.split_once('\n').unwrap().1).exits(1).says(complaint);
        assert_eq!(everything(), before);
    }
}

#[test]
fn undo_sql_is_refused_where_it_would_not_be_the_truth() {
    let db = bank();
    let mut client = db.connect("clerk");
    let aborted = rows(&mut client, "BEGIN; DELETE FROM account; SELECT txid_current(); ROLLBACK").remove(0);
    let truncated = commit(&db, "TRUNCATE account");
    let open = rows(&mut client, "BEGIN; INSERT INTO account VALUES (9); SELECT txid_current()").remove(0);
    for (txn, why) in [
        (&*aborted, "rolled back"),
        (&truncated, "--before-txn"),
        (&open, "not committed"),
        ("999999", "archive"),
    ] {
        assert_eq!(keel!("log", &db.path, "--txn", txn, "--undo-sql").exits(1).says(why).stdout, "");
    }
    keel!("log", &db.path, "--undo-sql").exits(2);
}

#[test]
fn the_log_of_one_table_shows_what_was_taken_back_and_its_end() {
    let db = Db::running();
    db.sql("CREATE TABLE kept (a int); CREATE TABLE other (a int)");
    db.sql("BEGIN; INSERT INTO kept VALUES (1); INSERT INTO other VALUES (1); ROLLBACK");
    db.sql("BEGIN; INSERT INTO other VALUES (2); ROLLBACK");
    db.sql("DROP TABLE kept");
    let log = keel!("log", &db.path, "--table", "kept", "--json").exits(0).json();
    let kinds = log["records"].as_array().unwrap().iter().map(|record| record["kind"].as_str().unwrap());
    assert_eq!(kinds.collect::<Vec<_>>(), ["insert", "compensation", "abort", "definition"]);
}
