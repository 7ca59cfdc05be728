//! Stock PostgreSQL clients against Keel.

use std::path::Path;
use std::process::Command;

use crate::common::{Db, Finished};
use crate::keel;
use crate::reference::{Postgres, client_program};

const SHOP: &str = "
    create table shop (id int generated always as identity primary key, name varchar(20) not null unique);
    create table item (shop int references shop on delete cascade, n smallint default 1 check (n < 9), primary key (shop, n));
    create index by_number on item (n desc) where n > 1;
    create sequence ticket increment 5;
    comment on column item.n is 'How many';";

fn psql(socket_directory: &Path, command: &str) -> String {
    Finished::run(client_program("psql", socket_directory).args(["-XAc", command])).exits(0).stdout
}

#[test]
fn psql_describes_objects_as_it_does_on_postgresql() {
    let (db, reference) = (Db::running(), Postgres::start());
    db.sql(SHOP);
    reference.connect().batch_execute(SHOP).unwrap();
    for command in [
        r"\dt",
        r"\di",
        r"\d",
        r"\d shop",
        r"\d+ item",
        r"\d by_number",
        r"\d ticket",
        r"\d shop_id_seq",
        r"\df",
    ] {
        assert_eq!(
            psql(&db.path, command),
            psql(reference.socket_directory(), command).replace("|postgres", "|keel")
        );
    }
}

#[test]
fn pgbench_keeps_its_balances_in_every_mode() {
    let db = Db::running();
    Finished::run(client_program("pgbench", &db.path).args(["-i", "-I", "dtgvpf"])).exits(0);
    for mode in ["simple", "extended", "prepared"] {
        Finished::run(client_program("pgbench", &db.path).args(["-n", "-c4", "-t25", "-M", mode])).exits(0);
    }
    let totals = "select count(*), sum(delta) = (select sum(abalance) from pgbench_accounts),
        sum(delta) = (select bbalance from pgbench_branches) from pgbench_history";
    assert_eq!(db.sql(totals), ["300|t|t"]);
}

#[test]
fn sysbench_runs_its_oltp_scripts() {
    let db = Db::running();
    let sysbench = |script: &str, step: &str| {
        let place = [format!("--pgsql-host={}", db.path.display()), "--pgsql-user=postgres".to_owned()];
        let sizes = ["--db-driver=pgsql", "--table-size=500", "--threads=2", "--events=20", "--time=0"];
        Finished::run(Command::new("sysbench").arg(script).args(place).args(sizes).arg(step)).exits(0)
    };
    sysbench("oltp_read_write", "prepare");
    for script in [
        "oltp_read_write",
        "oltp_update_index",
        "select_random_points",
        "select_random_ranges",
        "oltp_insert",
    ] {
        sysbench(script, "run");
    }
    assert_eq!(db.sql("select count(*) from sbtest1"), ["520"]);
    sysbench("oltp_read_write", "cleanup");
}

fn run_driver(interpreter: &str, program: &str) {
    let db = Db::running();
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/external/clients").join(program);
    Finished::run(Command::new(interpreter).arg(path).arg(&db.path)).exits(0);
    assert_eq!(db.sql("select count(*) from note"), ["3"]);
}

#[test]
fn psycopg_works() {
    run_driver("python3", "use_psycopg.py");
}

#[test]
fn node_postgres_works() {
    run_driver("node", "use_node_postgres.js");
}

/// The scripts leave many kinds of object behind, which makes them a test of what pg_dump can emit.
#[test]
fn dumps_of_supported_objects_load() {
    let reference = Postgres::start();
    let shape = "select conrelid::regclass::text || conname || contype::text || convalidated from pg_constraint where connamespace = 'public'::regnamespace
        union all select indexname from pg_indexes where schemaname = 'public'
        union all select concat(table_name, column_name, data_type, is_nullable, is_identity) from information_schema.columns where table_schema = 'public'
        union all select concat(sequencename, increment_by, last_value) from pg_sequences order by 1";
    for script in ["catalog", "changes", "foreign_keys", "sequences", "syntax"] {
        let text = std::fs::read_to_string(format!(
            "{}/tests/sql/postgres/{script}.sql",
            env!("CARGO_MANIFEST_DIR")
        ))
        .unwrap();
        let mut client = reference.connect();
        client.batch_execute("drop schema public cascade; create schema public").unwrap();
        for statement in
            text.lines().filter(|line| line.starts_with(char::is_alphabetic) && !line.starts_with("copy"))
        {
            // Many are meant to fail.
            let _ = client.batch_execute(statement);
        }
        let db = Db::running();
        let dump = db.beside("dump.sql");
        Finished::run(client_program("pg_dump", reference.socket_directory()).arg("-f").arg(&dump)).exits(0);
        keel!("import", &db.path, &dump).exits(0);
        assert_eq!(db.sql(shape), crate::common::rows(&mut client, shape), "{script}");
    }
}
