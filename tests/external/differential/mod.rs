//! Random queries and changes, sent to Keel and to PostgreSQL, which must answer alike.
//!
//! `SEED` picks the first round and `ROUNDS` says how many to play. A round makes its own tables.

mod expressions;
mod statements;
mod tables;

use postgres::{Client, SimpleQueryMessage};

use crate::common::Db;
use crate::reference::Postgres;
use expressions::Generator;

const STATEMENTS_IN_A_ROUND: usize = 150;

#[derive(Debug, PartialEq)]
enum Answer {
    /// The columns' names and types, the rows, and the command's count.
    Rows(Vec<String>, Vec<String>, u64),
    Error(String),
}

fn ask(client: &mut Client, sql: &str, ordered: bool) -> Result<Answer, postgres::Error> {
    let described = client.prepare(sql)?;
    let columns =
        described.columns().iter().map(|column| format!("{} {}", column.name(), column.type_())).collect();
    let (mut rows, mut count) = (Vec::new(), 0);
    for message in client.simple_query(sql)? {
        match message {
            SimpleQueryMessage::Row(row) => {
                // Which of two equal zeros a group shows depends on the order of its rows.
                let field =
                    |column| row.get(column).map_or("NULL", |text| if text == "-0" { "0" } else { text });
                rows.push((0..row.len()).map(field).collect::<Vec<_>>().join("|"));
            }
            SimpleQueryMessage::CommandComplete(rows) => count = rows,
            _ => {}
        }
    }
    if !ordered {
        rows.sort();
    }
    Ok(Answer::Rows(columns, rows, count))
}

struct Pair {
    keel: Client,
    postgres: Client,
    compared: usize,
    with_rows: usize,
    differences: Vec<String>,
}

impl Pair {
    /// False if they differ.
    fn compare(&mut self, seed: u64, sql: &str, ordered: bool) -> bool {
        let [got, expected] =
            [&mut self.keel, &mut self.postgres].map(|client| match ask(client, sql, ordered) {
                Ok(answer) => (answer, String::new()),
                Err(error) => {
                    let report =
                        error.as_db_error().unwrap_or_else(|| panic!("seed {seed}: {error} on {sql}"));
                    // A row may break several constraints, and either side may notice any of them first.
                    let code = report.code().code();
                    (
                        Answer::Error(if code.starts_with("23") { "23".into() } else { code.into() }),
                        report.message().to_owned(),
                    )
                }
            });
        self.compared += 1;
        self.with_rows += usize::from(matches!(&expected.0, Answer::Rows(_, _, count) if *count > 0));
        if got.0 != expected.0 {
            let shown = |answer| format!("{:.500}", format!("{answer:?}"));
            self.differences.push(format!(
                "seed {seed}: {sql}\n      keel: {}\n  postgres: {}",
                shown(&got),
                shown(&expected)
            ));
        }
        got.0 == expected.0
    }

    fn both(&mut self, sql: &str) {
        for client in [&mut self.keel, &mut self.postgres] {
            client.batch_execute(sql).unwrap_or_else(|error| panic!("{sql}: {error:?}"));
        }
    }

    fn play(&mut self, seed: u64) {
        let mut generator = Generator::new(seed);
        generator.set_up().iter().for_each(|sql| self.both(sql));
        // The least budget sends nearly every sort and hash table to disk.
        self.keel
            .batch_execute(if seed.is_multiple_of(2) { "set work_mem = '1kB'" } else { "reset work_mem" })
            .unwrap();
        for _ in 0..STATEMENTS_IN_A_ROUND {
            if !generator.chance(12) {
                let (sql, ordered) = generator.statement();
                self.compare(seed, &sql, ordered);
                continue;
            }
            let (sql, table) = generator.change();
            if !self.compare(seed, &sql, false)
                || !self.compare(seed, &format!("select * from {table}"), false)
            {
                break;
            }
        }
        self.both(&tables::tear_down());
    }
}

#[test]
fn random_statements_get_the_answers_of_postgresql() {
    let setting =
        |name, default| std::env::var(name).map_or(default, |text: String| text.parse::<u64>().unwrap());
    let (db, reference) = (Db::running(), Postgres::start());
    let mut pair = Pair {
        keel: db.connect("test"),
        postgres: reference.connect(),
        compared: 0,
        with_rows: 0,
        differences: Vec::new(),
    };
    pair.postgres.batch_execute("set jit = off").unwrap();
    let first = setting("SEED", 1);
    (first..first + setting("ROUNDS", 4)).for_each(|seed| pair.play(seed));
    let Pair { compared, with_rows, mut differences, .. } = pair;
    println!("{compared} statements compared, {with_rows} of them with rows");
    let count = differences.len();
    differences.sort_by_key(String::len);
    differences.truncate(8);
    assert!(count == 0, "{count} of {compared} differ; the shortest:\n{}", differences.join("\n"));
    assert!(with_rows * 2 > compared, "most statements should return or change rows");
}
