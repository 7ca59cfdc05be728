//! Proves that the answers in `tests/sql/postgres` are PostgreSQL's.

#[path = "../sql/runner.rs"]
mod runner;

use crate::reference::Postgres;

#[test]
fn postgresql_gives_the_answers_in_the_scripts() {
    let server = Postgres::start();
    for script in runner::scripts("postgres") {
        runner::check(&script, &|| server.connect());
        let mut client = server.connect();
        for schema in crate::common::rows(
            &mut client,
            "select nspname from pg_namespace where nspname !~ '^(pg_|information)'",
        ) {
            client.batch_execute(&format!("drop schema {schema} cascade")).unwrap();
        }
        client.batch_execute("create schema public").unwrap();
    }
}
