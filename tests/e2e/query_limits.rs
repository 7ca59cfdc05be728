//! Statements that nest or repeat without bound: each is answered or refused, and the server lives on.

use crate::common::{Db, rows};

/// A query nested or chained `n` times, and its one value.
type Shape = (&'static str, fn(usize) -> String);

fn wrapped(before: &str, core: &str, after: &str, n: usize) -> String {
    format!("{}{core}{}", before.repeat(n), after.repeat(n))
}

fn chained_with(n: usize, body: &str) -> String {
    let links: Vec<String> =
        (0..n).map(|link| format!("w{} as ({})", link + 1, body.replace("@", &format!("w{link}")))).collect();
    format!("with w0 as (select x from t), {} select x from w{n} where x = 1", links.join(", "))
}

/// Each gives the value 1.
const SHAPES: [Shape; 14] = [
    ("parentheses", |n| format!("select {} from t", wrapped("(", "x", ")", n))),
    ("sums", |n| format!("select x{} from t", " + 0".repeat(n))),
    ("casts", |n| format!("select x{} from t", "::text::int".repeat(n))),
    ("calls", |n| format!("select {} from t", wrapped("abs(", "x", ")", n))),
    ("cases", |n| format!("select {} from t", wrapped("case ", "x", " when 0 then 0 when 1 then 1 end", n))),
    ("betweens", |n| format!("select {} from t", wrapped("(", "x", " between 1 and 2)::int", n))),
    ("alternatives", |n| format!("select x from t where {}x = 1", "x = 2 or ".repeat(n))),
    ("values in subqueries", |n| format!("select {} from t", wrapped("(select ", "x", ")", n))),
    ("memberships", |n| wrapped("select x from t where x in (", "select 1", ")", n)),
    ("subqueries in FROM", |n| {
        format!("{} where x = 1", wrapped("select x * x as x from (", "select x from t", ") s", n))
    }),
    ("unions", |n| format!("select 1{}", " union select 1".repeat(n))),
    ("differences", |n| format!("select 1{}", " except select 2".repeat(n))),
    ("joins", |n| {
        format!(
            "select t.x from t{}",
            (0..n).map(|link| format!(" join t t{link} on t{link}.x = t.x")).collect::<String>()
        )
    }),
    ("WITH queries that each use the last twice", |n| chained_with(n, "select a.x from @ a, @ b")),
];

#[test]
fn depth_is_answered_up_to_a_limit_and_refused_beyond_it() {
    let db = Db::running();
    let mut client = db.connect("test");
    client.batch_execute("create table t (x int primary key); insert into t values (1)").unwrap();
    for (name, shape) in SHAPES {
        assert_eq!(rows(&mut client, &shape(64)), ["1"], "{name}");
        for n in [120, 195, 990, 5000] {
            if let Err(error) = client.batch_execute(&shape(n)) {
                assert_eq!(error.code().map(|code| code.code()), Some("54001"), "{name} {n}: {error:?}");
            }
        }
    }
    assert_eq!(rows(&mut client, "select x from t"), ["1"]);
}

#[test]
fn views_that_double_each_other_are_refused_once_too_large() {
    let db = Db::running();
    let mut client = db.connect("test");
    let columns: Vec<String> = (0..500).map(|column| format!("1 as c{column}")).collect();
    client.batch_execute(&format!("create view v0 as select {}", columns.join(", "))).unwrap();
    let doubled =
        |level: usize| format!("create view v{} as select a.c0 from v{level} a, v{level} b", level + 1);
    let error = (0..20)
        .find_map(|level| client.batch_execute(&doubled(level)).err())
        .expect("a million copies were accepted");
    assert_eq!(error.code().map(|code| code.code()), Some("54001"));
}

#[test]
fn a_timeout_interrupts_work_that_reads_no_table() {
    let db = Db::running();
    let mut client = db.connect("test");
    client.batch_execute("set statement_timeout = '50ms'").unwrap();
    for endless in [
        "select count(*) from generate_series(1, 1e15::bigint)",
        "select count(*) from generate_series(1, 999) a, generate_series(1, 999) b, generate_series(1, 999) c, generate_series(1, 999) d",
    ] {
        assert_eq!(crate::common::sqlstate(&mut client, endless), "57014");
    }
}
