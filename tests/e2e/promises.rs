//! What scripts rely on: exit codes, JSON keys, and the columns of the views.
//!
//! Every line of `tests/fixtures/promises.txt` must stay true. More may be added, with `RECORD=1`.

use std::collections::BTreeSet;
use std::process::Command;

use serde_json::Value;

use crate::common::backups::{files_under, flip_a_bit};
use crate::common::{Db, Finished, KEEL};

struct Seen<'a> {
    folder: &'a std::path::Path,
    facts: BTreeSet<String>,
}

impl Seen<'_> {
    /// Runs a command with `--json`, and notes its exit code and its keys under `name`.
    fn run(&mut self, name: &str, arguments: &str) {
        let mut command = Command::new(KEEL);
        command.current_dir(self.folder).args(arguments.split(' ').map(|word| word.replace('+', " ")));
        let finished = Finished::run(command.arg("--json"));
        self.facts.insert(format!("{name}: exit {}", finished.code.unwrap()));
        self.note_keys(&format!("{name}: "), &finished.json());
    }

    fn note_keys(&mut self, path: &str, value: &Value) {
        match value {
            Value::Object(keys) => {
                keys.iter().for_each(|(key, value)| self.note_keys(&format!("{path}.{key}"), value))
            }
            Value::Array(items) => items.iter().for_each(|item| self.note_keys(&format!("{path}[]"), item)),
            _ => {}
        }
        if !path.ends_with([' ', ']']) {
            self.facts.insert(path.to_owned());
        }
    }
}

fn observe(db: &mut Db) -> BTreeSet<String> {
    let folder = db.beside("");
    let mut seen = Seen { folder: &folder, facts: BTreeSet::new() };
    seen.run("init", "init db --layout mirror --disk a --disk b");
    db.start(&[]);
    db.create_ledger();
    let columns = "SELECT 'view: sys.' || table_name || '.' || column_name || ' ' || data_type
                   FROM information_schema.columns WHERE table_schema = 'sys'";
    seen.facts.extend(db.sql(columns));
    for (name, arguments) in [
        ("init over a running database", "init db"),
        ("wrong usage", "backup create db --type sometimes"),
        ("serve twice", "serve db"),
        ("status", "status db"),
        ("status of nothing", "status nowhere"),
        ("doctor", "doctor db"),
        ("shell with an error", "shell db -c SELECT+nothing"),
        ("backup create", "backup create db"),
        ("cold backup while running", "backup create db --cold"),
        ("backup archive", "backup archive db"),
        ("backup verify", "backup verify db"),
        ("backup drill", "backup drill db"),
        ("backup list", "backup list db"),
        ("backup copy", "backup copy db second"),
        ("backup expire", "backup expire db --keep-full 1"),
        ("restore", "restore db copy"),
        ("restore over a database", "restore db copy"),
        ("restore out of reach", "restore db other --to-point nowhere"),
        ("disk list", "disk list db"),
        ("disk scrub", "disk scrub db"),
        ("disk replace", "disk replace db b c"),
        ("check", "check db"),
        ("log", "log db --table ledger"),
        ("export", "export db --output dump.sql"),
        ("shell", "shell copy -c DROP+TABLE+ledger;SELECT+1+AS+one"),
        ("import", "import copy dump.sql"),
        ("schedule", "schedule r1(x)w2(x)w1(x)c1c2"),
        ("schedule under a protocol", "schedule r1(x)w2(x)w1(x)c1c2 --protocol wait-die"),
    ] {
        seen.run(name, arguments);
    }
    let mut loser = db.connect("loser");
    loser.batch_execute("BEGIN; DELETE FROM ledger").unwrap();
    db.sql("BEGIN; INSERT INTO ledger VALUES (2); PREPARE TRANSACTION 'transfer'");
    db.kill();
    seen.run("status after a crash", "status db");
    seen.run("check after a crash", "check db");
    seen.run("recovery", "recovery db --dry-run");
    flip_a_bit(&files_under(&db.repo().join("backups"))[0]);
    seen.run("verify of damage", "backup verify db");
    seen.run("restore from damage", "restore db other");
    db.start(&[]);
    seen.run("stop", "stop db");
    ["a", "c"].iter().for_each(|disk| std::fs::remove_dir_all(db.beside(disk)).unwrap());
    seen.run("serve without disks", "serve db");
    seen.facts
}

#[test]
fn exit_codes_json_keys_and_views_stay_as_released() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/promises.txt");
    let (promised, seen) = (std::fs::read_to_string(path).unwrap(), observe(&mut Db::unmade()));
    let broken: Vec<&str> = promised.lines().filter(|line| !seen.contains(*line)).collect();
    assert!(broken.is_empty(), "no longer true: {broken:#?}");
    if std::env::var_os("RECORD").is_some() {
        std::fs::write(path, seen.iter().flat_map(|fact| [fact, "\n"]).collect::<String>()).unwrap();
    }
}
