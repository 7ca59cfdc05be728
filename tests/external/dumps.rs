//! Dumps that go from Keel to PostgreSQL, and from pg_dump to Keel.

use std::path::Path;

use crate::common::{Db, Finished, rows};
use crate::keel;
use crate::reference::{Postgres, client_program};

const EVERYTHING: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/dumps/everything.sql");

fn load(postgres: &Postgres, file: &Path) {
    let mut psql = client_program("psql", postgres.socket_directory());
    Finished::run(psql.args(["-X", "-v", "ON_ERROR_STOP=1", "-f"]).arg(file)).exits(0);
}

fn pg_dump(postgres: &Postgres, options: &[&str]) -> String {
    Finished::run(client_program("pg_dump", postgres.socket_directory()).args(options)).exits(0).stdout
}

#[test]
fn postgresql_builds_the_same_database_from_an_export_as_from_the_original() {
    let (db, original, copy) = (Db::running(), Postgres::start(), Postgres::start());
    keel!("import", &db.path, EVERYTHING).exits(0);
    keel!("export", &db.path, "--output", db.beside("out.sql")).exits(0);
    load(&original, Path::new(EVERYTHING));
    load(&copy, &db.beside("out.sql"));
    // The key of \restrict is random.
    let lines = |postgres| {
        pg_dump(postgres, &[])
            .lines()
            .filter(|line| !line.contains("restrict "))
            .map(str::to_owned)
            .collect::<Vec<_>>()
    };
    for (copied, expected) in lines(&copy).into_iter().zip(lines(&original)) {
        assert_eq!(copied, expected);
    }
}

#[test]
fn every_plain_form_of_pg_dump_loads() {
    let postgres = Postgres::start();
    load(&postgres, Path::new(EVERYTHING));
    rows(&mut postgres.connect(), "create role reader; grant select on kinds to reader");
    for options in [
        &[][..],
        &["--inserts", "--clean"],
        &["--create", "--clean", "--if-exists"],
        &["--column-inserts", "--quote-all-identifiers"],
    ] {
        let db = Db::running();
        std::fs::write(db.beside("in.sql"), pg_dump(&postgres, options)).unwrap();
        keel!("import", &db.path, db.beside("in.sql")).exits(0).says("owners, roles and grants");
        for table in ["kinds", "\"Odd Schema\".\"Order\"", "a_top"] {
            let query = format!("set time zone 'UTC'; select * from {table} order by 1");
            assert_eq!(db.sql(&query), rows(&mut postgres.connect(), &query), "{options:?}");
        }
        assert_eq!(db.sql("insert into kinds (big) values (1) returning id, small, short"), ["4|35|a'b"]);
    }
}
