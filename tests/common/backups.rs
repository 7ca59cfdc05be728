//! What the tests of backups and standbys share: a numbered ledger, and restores of it.

use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::{Db, Finished, KEEL};

const IDS: &str = "SELECT id FROM ledger ORDER BY id";

/// Runs `keel` with these environment variables added.
pub fn keel_with(variables: &[(&str, &str)], arguments: &[&dyn AsRef<OsStr>]) -> Finished {
    Finished::run(Command::new(KEEL).envs(variables.iter().copied()).args(arguments))
}

/// The ledger of a database, running or not.
#[track_caller]
pub fn ledger_of(database: &Path) -> Vec<u32> {
    let listed = keel_with(&[], &[&"shell", &database, &"--format", &"csv", &"-c", &IDS]).exits(0);
    listed.stdout.lines().skip(1).map(|id| id.parse().unwrap()).collect()
}

/// Every file with content at or under `folder`, sorted.
pub fn files_under(folder: &Path) -> Vec<PathBuf> {
    let Ok(entries) = fs::read_dir(folder) else {
        return Vec::from_iter(
            folder.metadata().is_ok_and(|found| found.len() > 0).then(|| folder.to_owned()),
        );
    };
    let mut files: Vec<_> = entries.flat_map(|entry| files_under(&entry.unwrap().path())).collect();
    files.sort();
    files
}

pub fn flip_a_bit(file: &Path) {
    let mut bytes = fs::read(file).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    fs::write(file, bytes).unwrap();
}

impl Db {
    /// A running database whose ledger holds the entry 1.
    pub fn with_ledger() -> Db {
        let db = Db::running();
        db.create_ledger();
        db
    }

    pub fn create_ledger(&self) {
        self.sql("CREATE TABLE ledger (id int PRIMARY KEY, note text); CREATE INDEX ON ledger (note)");
        self.enter(1);
    }

    pub fn enter(&self, id: u32) {
        self.sql(&format!("INSERT INTO ledger VALUES ({id}, 'entry {id}')"));
    }

    /// The default repository.
    pub fn repo(&self) -> PathBuf {
        self.beside("db-backups")
    }

    /// The ledger of a copy that is restored with `flags`.
    #[track_caller]
    pub fn restored(&self, flags: &[&str]) -> Vec<u32> {
        let copy = Db::unmade();
        Finished::run(Command::new(KEEL).arg("restore").arg(self.repo()).arg(&copy.path).args(flags))
            .exits(0);
        ledger_of(&copy.path)
    }
}
