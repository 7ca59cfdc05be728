//! Durable commits a second of three embedded engines. Each commit replaces one random row of 100 bytes.

use std::path::Path;
use std::time::{Duration, Instant};

use keel_storage::array::{ArraySpec, Layout};
use keel_storage::io::RealIo;
use keel_storage::{Client, Database, Isolation, Options, RowBuf, Site, TableId, Tree, TreeInfo, TreeKind};

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error + Send + Sync>>;
/// Stores the value under each key, in one durable transaction.
type Writer<'a> = Box<dyn FnMut(&[u32], &[u8]) -> Outcome + 'a>;

const ROWS: u32 = 100_000;
const ROUNDS: usize = 5;
const RUN: Duration = Duration::from_secs(2);

trait Engine: Sync {
    fn writer(&self) -> Outcome<Writer<'_>>;
}

struct Keel(Database, Tree);

impl Keel {
    fn create(home: &Path) -> Outcome<Keel> {
        let spec = ArraySpec { layout: Layout::Single, disks: vec![home.join("disk")], identity: 1 };
        Database::create(RealIo::shared(), home, &spec, &Options::default())?;
        let site = Site { io: RealIo::shared(), home: home.to_owned(), disks: spec.disks };
        let database = Database::open(&site, Options::default())?;
        let mut txn = database.begin(&Client::new(1, "", ""), Isolation::ReadCommitted, false);
        let info =
            TreeInfo { table: TableId(1), name: "rows".into(), kind: TreeKind::Table, schema: Vec::new() };
        let tree = Tree::new(txn.create_tree(TreeKind::Table)?, info);
        txn.commit()?;
        Ok(Keel(database, tree))
    }
}

impl Engine for Keel {
    fn writer(&self) -> Outcome<Writer<'_>> {
        let (Keel(database, tree), client, mut row) = (self, Client::new(1, "", ""), RowBuf::new());
        Ok(Box::new(move |keys, value| {
            let mut txn = database.begin(&client, Isolation::ReadCommitted, false);
            row.clear();
            row.push(Some(value));
            for key in keys.iter().map(|key| key.to_be_bytes()) {
                if !txn.update(tree, &key, &row)? {
                    txn.insert(tree, &key, &row)?;
                }
            }
            Ok(txn.commit()?)
        }))
    }
}

struct Sqlite(std::path::PathBuf);

impl Engine for Sqlite {
    fn writer(&self) -> Outcome<Writer<'_>> {
        let mut connection = rusqlite::Connection::open(&self.0)?;
        connection.busy_timeout(Duration::from_secs(60))?;
        connection.execute_batch(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cache_size = -262144;
             CREATE TABLE IF NOT EXISTS rows (id INTEGER PRIMARY KEY, value BLOB)",
        )?;
        Ok(Box::new(move |keys, value| {
            let txn = connection.transaction_with_behavior(rusqlite::TransactionBehavior::Immediate)?;
            for key in keys {
                txn.prepare_cached("INSERT OR REPLACE INTO rows VALUES (?, ?)")?.execute((key, value))?;
            }
            Ok(txn.commit()?)
        }))
    }
}

impl Engine for redb::Database {
    fn writer(&self) -> Outcome<Writer<'_>> {
        Ok(Box::new(|keys, value| {
            let txn = self.begin_write()?;
            let mut table = txn.open_table(redb::TableDefinition::<u32, &[u8]>::new("rows"))?;
            for key in keys {
                table.insert(key, value)?;
            }
            drop(table);
            Ok(txn.commit()?)
        }))
    }
}

fn commits_per_second(engine: &dyn Engine, writers: usize) -> Outcome<f64> {
    let started = Instant::now();
    let write = || {
        let (mut writer, mut value, mut commits) = (engine.writer()?, [0; 100], 0);
        while started.elapsed() < RUN {
            fastrand::fill(&mut value);
            writer(&[fastrand::u32(..ROWS)], &value)?;
            commits += 1;
        }
        Outcome::Ok(commits)
    };
    let commits: u32 = std::thread::scope(|scope| {
        let threads: Vec<_> = (0..writers).map(|_| scope.spawn(write)).collect();
        threads.into_iter().map(|thread| thread.join().expect("no writer panics")).sum::<Outcome<_>>()
    })?;
    Ok(f64::from(commits) / started.elapsed().as_secs_f64())
}

fn sorted(figures: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut figures: Vec<f64> = figures.collect();
    figures.sort_by(f64::total_cmp);
    figures
}

fn main() -> Outcome {
    let scratch = tempfile::tempdir()?;
    let engines: [(&str, &dyn Engine); 3] = [
        ("keel", &Keel::create(&scratch.path().join("keel"))?),
        ("sqlite", &Sqlite(scratch.path().join("sqlite"))),
        ("redb", &redb::Database::create(scratch.path().join("redb"))?),
    ];
    for (_, engine) in engines {
        engine.writer()?(&Vec::from_iter(0..ROWS), &[0; 100])?;
    }
    for writers in [1, 8] {
        let mut rounds = [[0.0; 3]; ROUNDS];
        for (number, round) in rounds.iter_mut().enumerate() {
            for side in (0..3).map(|turn| (number + turn) % 3) {
                round[side] = commits_per_second(engines[side].1, writers)?;
            }
        }
        let median = |side: usize| sorted(rounds.iter().map(|round| round[side]))[ROUNDS / 2];
        for (peer, (name, _)) in engines.iter().enumerate().skip(1) {
            let ratios = sorted(rounds.iter().map(|round| round[0] / round[peer]));
            let (low, middle, high) = (ratios[0], ratios[ROUNDS / 2], ratios[ROUNDS - 1]);
            let (ours, theirs) = (median(0), median(peer));
            println!(
                "{writers} at once: keel {ours:.0} {name} {theirs:.0}  {middle:.2}x ({low:.2} to {high:.2})"
            );
        }
    }
    Ok(())
}
