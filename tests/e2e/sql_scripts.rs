//! Plays the scripts in `tests/sql`, and checks every index against its table afterwards.

#[path = "../sql/runner.rs"]
mod runner;

use crate::common::Db;
use crate::keel;

fn play(folder: &str) {
    for script in runner::scripts(folder) {
        let mut db = Db::running();
        runner::check(&script, &|| db.connect("script"));
        db.stop();
        keel!("check", &db.path).exits(0);
    }
}

#[test]
fn keel_answers_as_postgresql_does() {
    play("postgres");
}

#[test]
fn keel_has_its_own_rules_and_messages() {
    play("keel");
}
