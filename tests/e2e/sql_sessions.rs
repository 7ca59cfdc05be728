//! What scripts cannot show: limits, portals, restarts, and many writers at once.

use std::io::{Read, Write};

use postgres::types::Type;

use crate::common::{Db, rows, sqlstate};
use crate::keel;

#[test]
fn statements_past_the_limits_are_refused_and_those_within_them_run() {
    let db = Db::running();
    let mut client = db.connect("test");
    let chain = |link: &str, count| format!("select 1{}", link.repeat(count));
    let nested =
        |open: &str, close: &str, count| format!("select {}1{}", open.repeat(count), close.repeat(count));
    for (sql, code) in [
        (chain("+1", 1_100), "54001"),
        (chain("+1", 150_000), "54001"),
        (chain("+1", 90_000), "54001"),
        (chain("+1", 90_000) + " +", "42601"),
        (chain("::int", 5_000), "54001"),
        (chain(" is null", 5_000), "54001"),
        (chain(" union select 1", 5_000), "54001"),
        (format!("select null::int{}", "[]".repeat(5_000)), "54001"),
        (nested("(", ")", 5_000), "54001"),
        (nested("- ", "", 5_000), "54001"),
        (nested("case when true then ", " end", 5_000), "54001"),
        (format!("create table t (a int check (a{} > 0))", "+1".repeat(5_000)), "54001"),
        (chain(",1", 1_000_000), "54000"),
        (" ".repeat(65 << 20), "54000"),
        ("select $65536".to_owned(), "42P02"),
        (
            format!(
                "create table t ({})",
                (0..=1600).map(|n| format!("c{n} int")).collect::<Vec<_>>().join(",")
            ),
            "54011",
        ),
    ] {
        assert_eq!(sqlstate(&mut client, &sql), code, "{sql:.60}");
    }
    assert_eq!(rows(&mut client, &chain("+1", 900)), ["901"]);
    assert_eq!(rows(&mut client, &nested("(select ", ")", 190)), ["1"]);
    assert_eq!(rows(&mut client, &(chain(" = 0 or 1", 5_000) + " = 1")), ["t"]);
}

#[test]
fn mangled_statements_get_an_answer() {
    let db = Db::running();
    let (mut client, mut random) = (db.connect("test"), fastrand::Rng::with_seed(1));
    let scripts = [
        include_str!("../sql/postgres/definitions.sql"),
        include_str!("../sql/postgres/changes.sql"),
        include_str!("../sql/postgres/views.sql"),
    ];
    let lines =
        scripts.iter().flat_map(|script| script.lines()).filter(|line| line.starts_with(char::is_alphabetic));
    let statements: Vec<Vec<&str>> =
        lines.map(|line| line.split_inclusive([' ', '(', ')', '\'']).collect()).collect();
    for statement in &statements {
        for changes in [2, 1, 1, 0] {
            let mut words = statement.clone();
            for _ in 0..changes {
                let (at, other) =
                    (random.usize(..words.len()), &statements[random.usize(..statements.len())]);
                words[at] = if random.bool() { "" } else { other[random.usize(..other.len())] };
            }
            if let Err(error) = client.batch_execute(&words.concat()) {
                assert!(
                    error.code().is_some_and(|code| !code.code().starts_with("XX")),
                    "{}: {error:?}",
                    words.concat()
                );
            }
        }
    }
}

#[test]
fn a_suspended_portal_goes_on_with_the_rows_it_began_with() {
    let db = Db::running();
    db.sql("create table t (k int primary key, v int); create index on t (v)");
    db.sql("insert into t select n, n from generate_series(1, 6) n");
    let mut client = db.connect("test");
    let mut txn = client.transaction().unwrap();
    let statement = txn.prepare("select k + v from t where v >= $1 order by v").unwrap();
    assert_eq!(statement.params(), [Type::INT4]);
    let (first, second) = (txn.bind(&statement, &[&1]).unwrap(), txn.bind(&statement, &[&4]).unwrap());
    let take = |txn: &mut postgres::Transaction, portal, count| -> Vec<i32> {
        txn.query_portal(portal, count).unwrap().iter().map(|row| row.get(0)).collect()
    };
    assert_eq!(take(&mut txn, &first, 2), [2, 4]);
    assert_eq!(take(&mut txn, &second, 1), [8]);
    db.sql("update t set v = 100 where k = 5");
    txn.execute("delete from t where k = 6", &[]).unwrap();
    assert_eq!(take(&mut txn, &first, 0), [6, 8, 10, 12]);
    assert_eq!(take(&mut txn, &second, 5), [10, 12]);
}

#[test]
fn a_result_column_tells_the_table_and_column_that_it_comes_from() {
    let db = Db::running();
    db.sql("create table t (gone int, k int, v varchar(9)); alter table t drop gone; create table u (k int)");
    db.sql("create view shown as select k from t");
    let mut client = db.connect("test");
    for (statement, expected) in [
        ("select v, u.k, t.k, t.k + 1, t.k::bigint, v::text from t, u", "t.v u.k t.k - - -"),
        ("select s.name, (select k from u) from (select v as name from t) s", "t.v -"),
        ("select k, count(*) from t group by k order by k", "t.k -"),
        ("select k from t union all select k from u", "-"),
        ("select k from shown", "-"),
        ("insert into t (k) select k from u returning v, k, 1", "t.v t.k -"),
    ] {
        let described = client.prepare(statement).unwrap();
        let name = |column: &postgres::Column| {
            match column.table_oid().zip(column.column_id()) {
            None => "-".to_owned(),
            Some((table, number)) => db.sql(&format!(
                "select attrelid::regclass || '.' || attname from pg_attribute where attrelid = {table} and attnum = {number}"
            )).concat(),
        }
        };
        assert_eq!(
            described.columns().iter().map(name).collect::<Vec<_>>().join(" "),
            expected,
            "{statement}"
        );
    }
}

#[test]
fn every_catalog_view_can_be_read_and_lists_its_own_columns() {
    let db = Db::running();
    db.sql("create table t (id serial primary key, up int references t check (up > 0)); create view v as select * from t");
    db.sql("create index on t ((up + 1)) where id > 0; comment on table t is 'x'; begin; insert into t default values; prepare transaction 'p'");
    let mut client = db.connect("test");
    let listed = "select table_schema || '.' || table_name, count(*) from information_schema.columns
        where table_schema in ('pg_catalog', 'information_schema') group by 1";
    let views = rows(&mut client, listed);
    assert!(views.len() > 40);
    for (name, count) in views.iter().filter_map(|view| view.split_once('|')) {
        let statement = client.prepare(&format!("select * from {name}")).unwrap();
        assert_eq!(statement.columns().len().to_string(), count);
        client.query(&statement, &[]).unwrap();
    }
}

#[test]
fn binary_copy_reads_back_what_it_wrote() {
    let db = Db::running();
    db.sql("create table t (k int primary key, v text, n numeric); create table u (k int, v varchar(3), n numeric(4, 1))");
    db.sql("insert into t values (1, 'é', 1.25), (2, null, null), (3, '', 0)");
    let (mut client, mut data) = (db.connect("test"), Vec::new());
    client.copy_out("copy t to stdout binary").unwrap().read_to_end(&mut data).unwrap();
    let mut writer = client.copy_in("copy u from stdin (format binary)").unwrap();
    writer.write_all(&data).unwrap();
    assert_eq!(writer.finish().unwrap(), 3);
    assert_eq!(db.sql("select *, v is null from u order by k"), ["1|é|1.3|f", "2|||t", "3||0.0|f"]);
}

#[test]
fn definitions_survive_a_crash_and_sequences_never_repeat() {
    let mut db = Db::running();
    db.sql("create table t (id serial primary key, v text unique); create view w as select max(id) from t");
    db.sql("insert into t (v) values ('a'); alter table t add n int default 5");
    db.stop();
    db.start(&[]);
    assert_eq!(db.sql("insert into t (v) values ('b') returning id"), ["2"]);
    let mut open = db.connect("loser");
    open.batch_execute("begin; create table lost (a int); alter table t drop v; truncate t").unwrap();
    let told: i64 =
        rows(&mut open, "select max(nextval('t_id_seq')) from generate_series(1, 100)")[0].parse().unwrap();
    db.kill();
    db.start(&[]);
    assert_eq!(db.sql("select * from t, w where v = 'a' and to_regclass('lost') is null"), ["1|a|5|2"]);
    assert!(db.sql("insert into t (v) values ('c') returning id")[0].parse::<i64>().unwrap() > told);
    db.sql("create table lost (b int)");
    db.stop();
    keel!("check", &db.path).exits(0);
}

#[test]
fn keys_hold_under_concurrent_writers_at_every_level() {
    let mut db = Db::running();
    db.sql("create table parent (id int primary key, code int unique)");
    db.sql("create table held (id int primary key, parent int references parent)");
    db.sql("create table swept (id int primary key, code int references parent (code) on delete cascade on update cascade)");
    let levels = [
        "read committed",
        "read committed",
        "repeatable read",
        "serializable",
        "serializable; set local concurrency = optimistic",
    ];
    std::thread::scope(|scope| {
        for (seed, level) in levels.into_iter().enumerate() {
            let (mut client, mut random) = (db.connect("writer"), fastrand::Rng::with_seed(seed as u64));
            scope.spawn(move || {
                for _ in 0..150 {
                    let mut change = || {
                        let (a, b) = (random.u8(..5), random.u8(..5));
                        match random.u8(..10) {
                            0 | 1 => format!("insert into parent values ({a}, {b}) on conflict (id) do update set code = excluded.code"),
                            2 => format!("delete from parent where id = {a}"),
                            3 => format!("update parent set id = {b} where code = {a}"),
                            4 => format!("insert into held values ({a}, {b})"),
                            5 => format!("update held set id = {b} where id = {a}"),
                            6 => format!("delete from held where parent = {a}"),
                            7 => format!("insert into swept values ({a}, {b}) on conflict do nothing"),
                            8 => format!("update swept set id = {b} where id = {a}"),
                            _ => "create index spare on held (parent); drop index spare".to_owned(),
                        }
                    };
                    if let Err(error) = client.batch_execute(&format!("begin isolation level {level}; {}; {}; commit", change(), change())) {
                        let code = error.code().map(|code| code.code());
                        assert!(matches!(code, Some("23503" | "23505" | "40001" | "40P01")), "{error:?}");
                        client.batch_execute("rollback").unwrap();
                    }
                    let faults = "select (select count(*) - count(distinct code) from parent),
                        (select count(*) from held where parent not in (select id from parent)),
                        (select count(*) from swept where code not in (select code from parent))";
                    assert_eq!(rows(&mut client, faults), ["0|0|0"]);
                }
            });
        }
    });
    db.stop();
    keel!("check", &db.path).exits(0);
}

#[test]
fn a_write_sees_all_that_the_last_holder_of_its_table_committed() {
    let db = Db::running();
    db.sql("create table once (k int); create index on once (k)");
    let start = std::sync::Barrier::new(2);
    std::thread::scope(|scope| {
        for lock in ["", "lock table once in share row exclusive mode;"] {
            let (mut client, start) = (db.connect("racer"), &start);
            scope.spawn(move || {
                for k in 0..300 {
                    start.wait();
                    let insert = format!(
                        "insert into once select {k} where not exists (select from once where k = {k})"
                    );
                    client.batch_execute(&format!("{lock} {insert}")).unwrap();
                }
            });
        }
    });
    assert_eq!(db.sql("select count(*) from once"), ["300"]);
}
