//! `keel import` and `keel export` with CSV.

use std::fs;

use encoding_rs::{GB18030, WINDOWS_1252};

use crate::common::{Db, Finished, KEEL};
use crate::keel;

const CLEAN: &str = "id,name,unit_price,born,zip\n1,José Müller,1234.50,2024-03-25,01234\n2,\"Smith, Ann\",7.25,2023-01-02,99999\n3,,,,\n";
const ROWS: [&str; 3] =
    ["1|José Müller|1234.50|2024-03-25|01234", "2|Smith, Ann|7.25|2023-01-02|99999", "3|NULL|||"];
const SELECT: &str = "select id, coalesce(name, 'NULL'), unit_price, born, zip from t order by id";
const CREATE: &str =
    "create table t (id int primary key, name text, unit_price numeric(8, 2), born date, zip varchar(5))";

fn import(db: &Db, bytes: impl AsRef<[u8]>, flags: &str) -> Finished {
    fs::write(db.beside("T.CSV"), bytes).unwrap();
    let mut command = std::process::Command::new(KEEL);
    Finished::run(command.arg("import").arg(&db.path).arg(db.beside("T.CSV")).args(flags.split_whitespace()))
}

fn with_delimiter(delimiter: &str) -> String {
    CLEAN.replace(',', delimiter).replace(&format!("Smith{delimiter}"), "Smith,")
}

#[test]
fn a_file_gives_the_same_rows_however_it_was_saved() {
    let db = Db::running();
    let german = with_delimiter(";")
        .replace("1234.50", "1.234,50")
        .replace("7.25", "7,25")
        .replace("2024-03-25", "25.03.2024");
    let quoted = CLEAN
        .replace(", ", "~")
        .replace('"', "")
        .lines()
        .map(|line| format!("\"{}\"\n", line.replace(',', "\",\"")))
        .collect::<String>();
    let texts = [
        format!("\u{feff}{}", CLEAN.replace('\n', "\r\n")),
        CLEAN.replace('\n', "\r"),
        CLEAN.replacen('\n', "\r\n", 2).trim_end().to_owned(),
        format!("sep=;\n{}", with_delimiter(";")),
        with_delimiter(" , "),
        quoted.replace('~', ", "),
        format!("Customers, all\n\n{}", CLEAN.replace("id,name,unit_price", " ID ,Name,Unit Price")),
        format!("Report,,,,,\n{},,,,,\n  \n", CLEAN.replace('\n', ",\n\n")),
        CLEAN
            .replace("2024-03-25", "3/25/2024")
            .replace("2023-01-02", "1/2/2023")
            .replace("1234.50", "\"1,234.50\""),
        CLEAN.replace("2024-03-25", "25 Mar 2024").replace("2023-01-02", "\"January 2nd, 2023\""),
    ];
    let others = [
        WINDOWS_1252.encode(&german).0.into_owned(),
        format!("\u{feff}{}", with_delimiter("\t")).encode_utf16().flat_map(u16::to_le_bytes).collect(),
        CLEAN.encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ];
    for bytes in texts.map(String::into_bytes).into_iter().chain(others) {
        for prepare in ["drop table if exists t".to_owned(), format!("drop table t; {CREATE}")] {
            db.sql(&prepare);
            import(&db, &bytes, "").exits(0);
            assert_eq!(db.sql(SELECT), ROWS, "{}", String::from_utf8_lossy(&bytes));
        }
    }
}

#[test]
fn a_code_page_is_detected_or_asked_for() {
    let db = Db::running();
    import(&db, GB18030.encode("姓名,城市\n张伟,北京\n王芳,上海𠀀\n").0, "").exits(0).says("gb18030");
    assert_eq!(db.sql("select 姓名, 城市 from t"), ["张伟|北京", "王芳|上海𠀀"]);
    let korean = encoding_rs::EUC_KR.encode("id,name\n1,김민\n").0;
    import(&db, &korean, "--table k")
        .exits(1)
        .says("line 2, column 2 (name)")
        .says("--encoding euc-kr reads \"김민\"");
    let pounds = format!("id,name\n{}", "1,£5\n".repeat(100));
    import(&db, WINDOWS_1252.encode(&pounds).0, "--table k").exits(1).says("windows-1252 reads \"£5\"");
    import(&db, &korean, "--table k --encoding euc-kr").exits(0);
    assert_eq!(db.sql("select name from k"), ["김민"]);
}

#[test]
fn a_doubt_names_its_place_and_the_flag_that_settles_it() {
    let db = Db::running();
    for (text, place, flag, row) in [
        ("id,born\n1,01/02/2026\n", "line 2, column 2 (born)", "--date-order dmy", "1|||2026-02-01|"),
        ("id,born\n1,46054\n", "line 2, column 2 (born)", "--date-order serial", "1|||2026-02-01|"),
        ("id;unit_price\n1;1.234\n", "line 2, column 2 (unit_price)", "--decimal comma", "1||1234.00||"),
        ("id,unit_price\n1,\"1,234\"\n", "line 2, column 2 (unit_price)", "--decimal point", "1||1234.00||"),
        (
            "id,born\n1,25/03/2024\n2,03/25/2024\n",
            "line 3, column 2 (born)",
            "--skip-line 3",
            "1|||2024-03-25|",
        ),
        ("id,colour\n1,red\n", "line 1, column 2 (colour)", "--ignore-column 2", "1||||"),
        ("id,name\n1\n", "line 2, column 2 (name)", "--pad-rows", "1||||"),
        ("id,name\n1,a\n2,b,c\n", "line 3, column 3", "--skip-line 3", "1|a|||"),
        ("id,unit_price\n1.0,n/a\n", "line 2, column 2 (unit_price)", "--null", "1||||"),
        ("name,id\na,1\nTotal,1\n", "line 3, column 1 (name)", "--skip-line 3", "1|a|||"),
        ("1,a\n", "line 1", "--no-header", "1|a|||"),
    ] {
        db.sql(&format!("drop table if exists t; {CREATE}"));
        import(&db, text, "").exits(1).says(place).says(flag).says("Nothing was imported.");
        import(&db, text, &flag.replace("--null", "--null n/a")).exits(0);
        assert_eq!(db.sql("select * from t"), [row], "{text}");
    }
}

#[test]
fn a_bad_row_is_named_and_nothing_is_kept() {
    let db = Db::running();
    db.sql(CREATE);
    for (text, message) in [
        ("Title\nid,name\n1,\"two\nlines\"\n\n1,again\n", "line 6: duplicate key"),
        ("id,zip\n1,123456\n", "line 2, column 2 (zip): value too long"),
        ("id,born\n1,2026-02-01 10:00\n", "time of day"),
        ("id,name\n1.5,a\n", "line 2, column 1 (id)"),
        ("id,name\n,a\n", "NOT NULL"),
        ("id,name\n1,a\n2,\"open\n3,b\n", "line 3, column 2 (name): this cell's quote is never closed"),
        ("", "is empty"),
    ] {
        import(&db, text, "").exits(1).says(message);
        assert_eq!(db.sql("select count(*) from t"), ["0"]);
    }
}

#[test]
fn a_new_table_gets_types_that_lose_nothing() {
    let db = Db::running();
    let text = "A,A,Order,code,phone,host,at,on,ok,mixed,\n\
                1,3000000000,1.234,007,+4930,192.168.100.200,2026-01-31 10:00,2026-01-31T10:00Z,TRUE,1,x\n\
                -2,1,5,12,+4940,192.168.100.201,2026-02-01,2026-02-01 00:00+01,false,n/a,\n";
    import(&db, text, "").exits(0).says("line 3, column 10 (mixed): \"n/a\" makes the column text");
    let columns = "select column_name || ' ' || udt_name from information_schema.columns where table_name = 't' order by ordinal_position";
    let expected = "a int4, a_2 int8, order numeric, code text, phone text, host text, at timestamp, on timestamptz, ok bool, mixed text, column_11 text";
    assert_eq!(db.sql(columns).join(", "), expected);
    assert_eq!(db.sql("select \"order\", code from t where ok"), ["1.234|007"]);
}

#[test]
fn exported_csv_imports_to_the_same_rows() {
    let db = Db::running();
    keel!("import", &db.path, concat!(env!("CARGO_MANIFEST_DIR"), "/tests/dumps/everything.sql")).exits(0);
    db.sql("create table again as select * from kinds with no data");
    keel!("export", &db.path, "--format", "csv", "--output", db.beside("all")).exits(0);
    keel!("import", &db.path, db.beside("all/kinds.csv"), "--table", "again").exits(0);
    let rows = |table| db.sql(&format!("select *, words is null, bytes is null from {table} order by id"));
    assert_eq!(rows("again"), rows("kinds"));
    assert!(db.beside("all/Odd Schema.Order.csv").exists());
    keel!("export", &db.path, "--output", db.beside("all.csv")).exits(2).says("--table");
}

#[test]
fn no_cell_of_a_spreadsheet_export_is_a_formula() {
    let db = Db::running();
    db.sql(
        "create table t (n int primary key, \"=head\" text);
         insert into t values (-6, '=1+1'), (-5, ' @SUM(A1)'), (-4, E'\\t+1'), (-3, 'a;-2'), (-2, 'a-b'), (-1, '＝1')",
    );
    let sheet = keel!("export", &db.path, "--table", "t", "--spreadsheet").exits(0).stdout;
    let expected = [
        "\u{feff}n,'=head",
        "-6,'=1+1",
        "-5,' @SUM(A1)",
        "-4,\"'\t'+1\"",
        "-3,\"a;'-2\"",
        "-2,a-b",
        "-1,'＝1",
        "",
    ];
    assert_eq!(sheet.split("\r\n").collect::<Vec<_>>(), expected);
}
