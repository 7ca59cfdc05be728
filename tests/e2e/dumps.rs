//! `keel import` and `keel export` with SQL.

use std::fs;
use std::path::PathBuf;

use crate::common::{Db, Finished, rows};
use crate::keel;

const TABLES: &str = "select table_name from information_schema.tables where table_schema = 'public'";

fn sample(name: &str) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "tests/dumps", name].iter().collect()
}

fn import(db: &Db, bytes: impl AsRef<[u8]>) -> Finished {
    fs::write(db.beside("in.sql"), bytes).unwrap();
    keel!("import", &db.path, db.beside("in.sql"))
}

#[test]
fn an_old_dump_gives_the_same_rows_however_it_was_saved() {
    let db = Db::running();
    let text = fs::read_to_string(sample("old.sql")).unwrap();
    let latin1 = |text: &str| text.chars().map(|character| character as u8).collect::<Vec<u8>>();
    for bytes in [
        text.clone().into_bytes(),
        format!("\u{feff}{}", text.replace('\n', "\r\n")).into_bytes(),
        text.replace('\n', "\r").into_bytes(),
        format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
        latin1(&format!("SET client_encoding = 'LATIN1';\n{text}")),
        latin1(&text),
        zstd::encode_all(text.as_bytes(), 1).unwrap(),
    ] {
        import(&db, bytes).exits(0).says("whole databases").says("owners, roles and grants");
        let expected = [
            "1|Málaga|ES |1900-02-01",
            "2|semi;colon\ttab||",
            "3|Saint-Nazaire à côté|   |",
            "8|back\\slash|   |",
            "9|two\nlines|   |",
        ];
        assert_eq!(db.sql("select * from port order by id"), expected);
        db.sql("drop table port");
    }
}

#[test]
fn a_failed_import_names_its_line_and_leaves_nothing() {
    let db = Db::running();
    for (rest, message) in [
        (&b"insert into t\nvalues (1,\n,);"[..], "line 5: syntax error"),
        (b"copy t from stdin;\n1\nx\n\\.\n", "line 5, column a"),
        (b"copy t from stdin;\n1\n2", "line 3: the data of this COPY has no closing line"),
        (b"begin;\ninsert into t values (1);", "line 3: this transaction has no COMMIT"),
        (b"\\restrict key\ninsert into t values (1);", "cut short"),
        (b"create trigger g before insert on t execute function f();", "--skip-unsupported"),
        (b"prepare transaction 'x';", "cannot run \"prepare transaction"),
        (b"copy t from stdin;\n1\n\\. \n", "line 5: there are blanks"),
        (b"backup;", "line 3"),
        (b"\\! echo", "\\! is not supported"),
        (b"\\i in.sql", "already exists"),
        (b"\\i ..", "outside the dump's own folder"),
        (b"-- \xc3\xa9 \xc3\xa9\n-- \xe9 \n", "line 4: the text is not valid UTF-8"),
        (
            b"create table u (a int references t deferrable initially deferred); insert into u values (5);",
            "foreign key",
        ),
    ] {
        let start = b"begin; create table t (a int primary key);\ncommit;\n";
        import(&db, [start, rest].concat()).exits(1).says(message).says("Nothing was imported.");
        assert_eq!(db.sql(TABLES), [""; 0], "{message}");
    }
    import(&db, "PGDMP\x01").exits(1).says("pg_restore");
    import(&db, "-- nothing\n").exits(1).says("holds no statements");
}

#[test]
fn a_script_reads_files_beside_it() {
    let db = Db::running();
    fs::write(db.beside("tables.sql"), "create table t (a int, b text)").unwrap();
    fs::write(db.beside("t.csv"), "a,b\r\n1,é\r\n").unwrap();
    import(&db, "\\i tables.sql\n\\copy t from 't.csv' csv header\ncopy t from stdin;\n2\tx\n\\.").exits(0);
    assert_eq!(db.sql("select * from t order by a"), ["1|é", "2|x"]);
}

#[test]
fn what_keel_lacks_is_left_out_only_on_request_and_by_name() {
    let db = Db::running();
    keel!("import", &db.path, sample("procedural.sql")).exits(1).says("line 2: CREATE TYPE is not supported");
    keel!("import", &db.path, sample("procedural.sql"), "--skip-unsupported")
        .exits(0)
        .says("left out CREATE TRIGGER touch")
        .says("boat.words is text instead of tsvector")
        .says("hire.ticket has no DEFAULT public.new_ticket()")
        .says("old_boat is a plain table");
    assert_eq!(db.sql("select * from hire"), ["1||{}|B|2|101|09:00:00+01||2|15.00"]);
    assert_eq!(db.sql("select count(day) from trip_2027"), ["0"]);
    assert_eq!(db.sql("select price from long_hire"), ["75.00"]);
    fs::write(db.beside("cast.sql"), "INSERT INTO hire (id, flags) VALUES (3, 5::bit(4));").unwrap();
    keel!("import", &db.path, db.beside("cast.sql"), "--skip-unsupported").exits(1).says("bit");
    assert_eq!(db.sql("select id, made + 1, grade, extras[2] from boat"), ["1|2000|B|spare sail"]);
    assert_eq!(db.sql("select id, words from old_boat"), ["2|'old':1"]);
}

#[test]
fn a_table_within_another_statement_is_not_left_out() {
    let db = Db::running();
    fs::write(db.beside("in.sql"), "CREATE SCHEMA s CREATE TABLE t (a int);").unwrap();
    keel!("import", &db.path, db.beside("in.sql"), "--skip-unsupported").exits(1);
}

#[test]
fn an_old_dump_may_escape_a_quote_with_a_backslash() {
    let db = Db::running();
    let dump = r"SET standard_conforming_strings = off; CREATE TABLE t (a text);
        INSERT INTO t VALUES ('it\'s;'); INSERT INTO t VALUES ('O\'Neil\\');";
    import(&db, dump).exits(0);
    assert_eq!(db.sql("select a from t"), ["it's;", r"O'Neil\"]);
}

#[test]
fn an_export_imports_to_the_same_export() {
    let (first, second) = (Db::running(), Db::running());
    keel!("import", &first.path, sample("everything.sql")).exits(0);
    let packed = first.beside("out.sql.zst");
    assert_eq!(keel!("export", &first.path, "--output", &packed, "--json").exits(0).json()["rows"], 5);
    let whole = fs::read(&packed).unwrap();
    import(&second, &whole[..whole.len() - 2]).exits(1).says("Nothing was imported.");
    keel!("import", &second.path, &packed).exits(0);
    assert_eq!(
        keel!("export", &second.path).exits(0).stdout.as_bytes(),
        zstd::decode_all(&whole[..]).unwrap()
    );
    for query in ["select * from kinds order by id", "select * from a_top", "select nextval('unused')"] {
        assert_eq!(second.sql(query), first.sql(query));
    }
}

#[test]
fn some_tables_export_with_what_they_need() {
    let (first, second) = (Db::running(), Db::running());
    keel!("import", &first.path, sample("everything.sql")).exits(0);
    import(
        &second,
        keel!("export", &first.path, "--table", "Order").exits(0).says("left out CONSTRAINT").stdout,
    )
    .exits(0);
    import(&second, keel!("export", &first.path, "--table", "public.kinds").exits(0).stdout).exits(0);
    assert_eq!(second.sql("insert into kinds (big) values (1) returning id, small").len(), 1);
    assert_eq!(second.sql(TABLES), ["kinds"]);
    fs::write(first.beside("kept.sql"), "as it was").unwrap();
    keel!("export", &first.path, "--table", "none", "--output", first.beside("kept.sql"))
        .exits(1)
        .says("no table");
    assert_eq!(fs::read_to_string(first.beside("kept.sql")).unwrap(), "as it was");
    keel!("export", &first.path, "--output", "/dev/full").exits(1).says("cannot write /dev/full");
}

#[test]
fn an_export_shows_one_moment_and_blocks_nobody() {
    use std::io::Read;
    use std::process::{Command, Stdio};

    let db = Db::running();
    let mut writer = db.connect("writer");
    rows(
        &mut writer,
        "create table a as select repeat('x', 100000) from generate_series(1, 100); create table b as select 'before'::text v",
    );
    let mut export =
        Command::new(crate::common::KEEL).arg("export").arg(&db.path).stdout(Stdio::piped()).spawn().unwrap();
    // The pipe is far smaller than the first table, so the export waits here until it is read.
    let mut output = export.stdout.take().unwrap();
    output.read_exact(&mut [0]).unwrap();
    rows(&mut writer, "update b set v = 'after'");
    assert!(std::io::read_to_string(output).unwrap().contains("FROM stdin;\nbefore\n"));
    assert!(export.wait().unwrap().success());
}
