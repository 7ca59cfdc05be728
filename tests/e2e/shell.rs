//! `keel shell` without a terminal: scripts, formats, backslash commands and errors.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use crate::common::{Db, Finished, KEEL};
use crate::keel;

fn shop() -> Db {
    let db = Db::running();
    db.sql("create table item (id integer primary key, name varchar(20) not null, price numeric(6,2))");
    db.sql("insert into item values (1, 'tea, green', 4.50), (2, '', null)");
    db
}

#[test]
fn results_come_as_a_table_as_csv_and_as_json() {
    let db = shop();
    let print = |format: &str| {
        keel!("shell", &db.path, "--format", format, "-c", "select * from item order by id").exits(0)
    };
    print("table").says("│  1 │ tea, green │  4.50 │").says("(2 rows)");
    assert_eq!(print("csv").stdout, "id,name,price\n1,\"tea, green\",4.50\n2,\"\",\n");
    assert_eq!(print("json").json()[1], serde_json::json!({"id": 2, "name": "", "price": null}));
}

#[test]
fn a_script_stops_at_its_first_error_and_points_at_it() {
    let db = shop();
    let script = db.beside("script.sql");
    fs::write(&script, "insert into item values (3, 'a;b');\n\nselect *\n  from itme;\ndelete from item;")
        .unwrap();
    let failed = keel!("shell", &db.path, "-f", &script).exits(1);
    failed.says("script.sql:4: ").says("  4 │   from itme\n             ^^^^\nhint: ");
    assert_eq!(db.sql("select count(*) from item"), ["3"]);
}

#[test]
fn commands_and_files_run_in_the_order_given() {
    let db = shop();
    let script = db.beside("empty.sql");
    fs::write(&script, "delete from item").unwrap();
    keel!("shell", &db.path, "-c", "begin", "-f", &script, "-c", "rollback").exits(0).says("DELETE 2");
    keel!("shell", &db.path, "-c", "begin", "-f", &script).exits(0).says("never committed");
    assert_eq!(db.sql("select count(*) from item"), ["2"]);
}

#[test]
fn standard_input_may_be_utf_16_with_windows_line_ends_and_copy_data() {
    let db = shop();
    let text = "\u{feff}copy item (id, name) from stdin;\r\n3\tcafé\r\n\\.\r\nupdate item set price = 1 where id = 3;\r\n";
    fs::write(db.beside("input"), text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>())
        .unwrap();
    let input = File::open(db.beside("input")).unwrap();
    Finished::run(Command::new(KEEL).arg("shell").arg(&db.path).stdin(input)).exits(0);
    assert_eq!(db.sql("select name, price from item where id = 3"), ["café|1.00"]);
}

#[test]
fn a_copy_given_as_a_command_reads_standard_input() {
    let db = shop();
    fs::write(db.beside("input"), "3,milk\n").unwrap();
    let mut command = Command::new(KEEL);
    command.arg("shell").arg(&db.path).args(["-c", "\\copy item (id, name) from stdin csv"]);
    Finished::run(command.stdin(File::open(db.beside("input")).unwrap())).exits(0).says("COPY 1");
    fs::write(db.beside("cut.sql"), "copy item from stdin;\n").unwrap();
    keel!("shell", &db.path, "-f", db.beside("cut.sql")).exits(1).says("no data follows");
}

#[test]
fn copy_goes_to_a_file_and_back_and_a_failed_one_spares_the_file() {
    let db = shop();
    let file = db.beside("my items.csv");
    let copy = |subject: &str| format!("\\copy {subject} '{}' csv header", file.display());
    keel!("shell", &db.path, "-c", copy("item to"), "-c", "delete from item").exits(0).says("COPY 2");
    keel!("shell", &db.path, "-c", copy("missing to")).exits(1);
    keel!("shell", &db.path, "-c", copy("item from")).exits(0);
    assert_eq!(db.sql("select id, name, price is null from item order by id"), ["1|tea, green|f", "2||t"]);
}

#[test]
fn backslash_commands_describe_and_explain() {
    let db = shop();
    db.sql("create unique index by_name on item (name)");
    let run = |command: &str| keel!("shell", &db.path, "-c", command);
    run("\\dt it*").exits(0).says("│ item │ table │");
    run("\\di").exits(0).says("unique (name)");
    run("\\d item").exits(0).says("character varying(20)").says("numeric(6,2)").says("PRIMARY KEY (id)");
    run("\\d sys.locks").exits(0).says("granted");
    run("\\d itme").exits(1).says("did you mean item?");
    run("\\x\n\\timing\nselect 1 as one").exits(0).says("one │ 1").says("Time: ");
    run("\\h backup").exits(0).says("INCREMENTAL");
    run("\\schedule r1(x) w2(x) w1(x) c1 c2").exits(0).says("serializable");
    run("\\timign").exits(1).says("did you mean \\timing?");
    assert_eq!(run("select 77 \\watch 0 c=3").exits(0).stdout.matches("77").count(), 3);
}

#[test]
fn a_script_that_includes_itself_is_refused() {
    let db = Db::running();
    let script = db.beside("loop.sql");
    fs::write(&script, format!("\\i {}", script.display())).unwrap();
    keel!("shell", &db.path, "-f", &script).exits(1).says("levels deep");
}

#[test]
fn a_huge_result_streams_and_a_closed_pipe_ends_it_quietly() {
    let db = Db::running();
    let mut command = Command::new(KEEL);
    command.arg("shell").arg(&db.path).args(["-c", "select * from generate_series(1, 2000000000)"]);
    let mut shell = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let fourth_line = BufReader::new(shell.stdout.take().unwrap()).lines().nth(3).unwrap().unwrap();
    let ending = shell.wait_with_output().unwrap();
    assert!(fourth_line.ends_with(" 1 │"), "{fourth_line}");
    assert_eq!((ending.status.code(), ending.stderr), (Some(0), Vec::new()));
}

#[test]
fn the_console_refuses_a_pipe_and_a_directory_that_is_no_database() {
    let db = Db::new();
    keel!("console", &db.path).exits(1).says("needs a terminal");
    keel!("console", db.beside("nothing")).exits(1).says("nothing");
    keel!("shell", "postgresql://ann:secret@localhost:port/db").exits(2).says("cannot use the URL");
}
