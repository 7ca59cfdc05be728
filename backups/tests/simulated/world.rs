//! A database with one table and a repository, on a simulated machine.

use std::collections::BTreeMap;
use std::ops::Bound::Unbounded;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use keel_backups::*;
use keel_storage::array::{ArraySpec, Layout};
use keel_storage::io::{Io, SimIo};
use keel_storage::{
    Client, Database, Direction, Error, Field, Fields, Isolation, Lsn, Options, Result, RowBuf, Site,
    TableId, Transaction, Tree, TreeInfo, TreeKind, TreeRef, TxnId, View,
};

pub type Rows = BTreeMap<Vec<u8>, Vec<u8>>;

pub const QUIET: Progress = &|_, _| Ok(());
pub const IDENTITY: u128 = 7;

pub fn options() -> Options {
    Options {
        buffer_pool_bytes: 256 << 10,
        redo_distance_bytes: 128 << 10,
        segment_bytes: 64 << 10,
        ..Options::default()
    }
}

pub fn location(sim: &Arc<SimIo>, address: &str) -> Location {
    Location { io: sim.clone(), address: address.to_owned(), secret: Ok(None) }
}

pub fn setup(sim: &Arc<SimIo>, home: &str) -> Setup {
    Setup { home: home.into(), location: location(sim, "/repo") }
}

pub fn spec(home: &str, identity: u128) -> ArraySpec {
    ArraySpec { layout: Layout::Single, disks: vec![Path::new(home).join("disk")], identity }
}

pub fn site(sim: &Arc<SimIo>, home: &str) -> Site {
    Site { io: sim.clone(), home: home.into(), disks: spec(home, 0).disks }
}

pub fn to(target: Target) -> Request {
    Request { target, ..Request::default() }
}

fn table() -> Tree {
    Tree::new(
        TreeRef::FIRST,
        TreeInfo { table: TableId(1), name: "t".into(), kind: TreeKind::Table, schema: vec![1] },
    )
}

fn begin(database: &Database) -> Result<Transaction> {
    let mut txn = database.begin(&Client::new(1, "tester", "test"), Isolation::ReadCommitted, false);
    txn.begin_statement().map(|()| txn)
}

fn put(txn: &mut Transaction, key: &[u8], value: &[u8]) -> Result<()> {
    let mut row = RowBuf::new();
    row.push(Some(value));
    txn.begin_statement()?;
    assert!(txn.insert(&table(), key, &row)? || txn.update(&table(), key, &row)?);
    Ok(())
}

pub fn rows_of(database: &Database) -> Result<Rows> {
    let (mut txn, mut rows) = (begin(database)?, Rows::new());
    let mut cursor = txn.scan(&table(), Unbounded, Unbounded, Direction::Forward, View::Statement)?;
    while let Some((key, row)) = cursor.next(&mut txn)? {
        let Some(Field::Inline(value)) = Fields::new(row).next() else {
            panic!("every row has one small field")
        };
        rows.insert(key.to_vec(), value.to_vec());
    }
    Ok(rows)
}

/// Restores as the command does, and returns the open database.
pub fn restore_into(location: &Location, home: &str, request: &Request, succeed: bool) -> Result<Database> {
    let plan = location.open()?.inventory()?.plan(request)?;
    let (spec, path) = (spec(home, if succeed { IDENTITY } else { 99 }), Path::new(home));
    let destination = Destination::prepare(location.io.clone(), path, &spec.disks)?;
    let build = || {
        let replay = replay_plan(&plan, destination.create_array(&spec)?, options(), QUIET)?;
        let database =
            if succeed { take_over(replay, path, &plan)? } else { replay.finish(Some(1), None)? };
        let write = || {
            location
                .io
                .replace_file(&path.join("keel.toml"), b"")
                .map_err(|error| Error::io("write", path, &error))
        };
        destination.finish(write).map(|()| database)
    };
    build().map_err(|error| destination.abandon(error))
}

/// What a restore would give. It works on a copy of the machine, and checks the result.
pub fn restored(sim: &Arc<SimIo>, address: &str, request: &Request) -> Result<Rows> {
    let database = restore_into(&location(&sim.fork(), address), "/restored", request, false)?;
    while database.step()? {}
    assert_eq!(database.check(Some(&[table()]))?.problems.len(), 0);
    rows_of(&database)
}

#[track_caller]
pub fn fails<T>(outcome: Result<T>, exit_code: u8, words: &str) {
    let error = outcome.err().unwrap_or_else(|| panic!("it succeeded, and should have said {words:?}"));
    assert!(error.to_string().contains(words) && error.exit_code() == exit_code, "{error:?}");
}

pub struct World {
    pub sim: Arc<SimIo>,
    pub database: Database,
    pub archiver: Archiver,
    /// What has been committed.
    pub rows: Rows,
    random: fastrand::Rng,
}

impl World {
    pub fn new(seed: u64) -> World {
        World::create(&SimIo::new(seed), "/db", IDENTITY)
    }

    pub fn create(sim: &Arc<SimIo>, home: &str, identity: u128) -> World {
        sim.create_dir(Path::new(home)).unwrap();
        Database::create(sim.clone(), Path::new(home), &spec(home, identity), &options()).unwrap();
        let mut world = World::open(sim, home);
        world.write(150);
        world
    }

    pub fn open(sim: &Arc<SimIo>, home: &str) -> World {
        World::around(sim, home, Database::open(&site(sim, home), options()).unwrap())
    }

    pub fn around(sim: &Arc<SimIo>, home: &str, database: Database) -> World {
        database.set_page_source(Arc::new(Repairer::new(setup(sim, home))));
        let archiver = Archiver::new(setup(sim, home), database.clone()).unwrap();
        let (rows, random) = (rows_of(&database).unwrap(), fastrand::Rng::with_seed(sim.random()));
        World { sim: sim.clone(), database, archiver, rows, random }
    }

    /// A successor in `home`, which has archived once as a restore does.
    pub fn succeed(&self, home: &str, request: &Request) -> World {
        let database = restore_into(&location(&self.sim, "/repo"), home, request, true).unwrap();
        let successor = World::around(&self.sim, home, database);
        successor.archive().unwrap();
        successor
    }

    /// Commits `count` rows of about 400 bytes in one transaction.
    pub fn write(&mut self, count: usize) -> TxnId {
        let mut txn = begin(&self.database).unwrap();
        for _ in 0..count {
            let (key, mut value) =
                (self.random.u16(..500).to_be_bytes(), vec![0; self.random.usize(300..500)]);
            self.random.fill(&mut value);
            put(&mut txn, &key, &value).unwrap();
            self.rows.insert(key.to_vec(), value);
        }
        let id = txn.assign_id().unwrap();
        txn.commit().unwrap();
        while self.database.step().unwrap() {}
        id
    }

    /// Writes enough for the database to recycle the log that nothing holds.
    pub fn churn(&mut self) {
        for _ in 0..4 {
            self.write(120);
            self.database.checkpoint().unwrap();
        }
    }

    /// A transaction with a change that is not committed.
    pub fn leave_open(&self) -> Transaction {
        let mut txn = begin(&self.database).unwrap();
        put(&mut txn, b"open", b"not committed").unwrap();
        txn
    }

    pub fn try_backup(&self, kind: BackupKind) -> Result<Manifest> {
        Ok(back_up(&self.archiver, BackupOptions { kind, ..BackupOptions::default() }, QUIET)?.manifest)
    }

    #[track_caller]
    pub fn full(&self) -> Manifest {
        self.try_backup(BackupKind::Full).unwrap()
    }

    #[track_caller]
    pub fn incremental(&self) -> Manifest {
        self.try_backup(BackupKind::Incremental).unwrap()
    }

    pub fn archive(&self) -> Result<Lsn> {
        self.archiver.archive(QUIET)
    }

    pub fn repository(&self) -> Repository {
        location(&self.sim, "/repo").open().unwrap()
    }

    pub fn ids(&self) -> Vec<String> {
        self.repository().inventory().unwrap().backups.into_iter().map(|backup| backup.id).collect()
    }

    pub fn restored(&self, request: &Request) -> Result<Rows> {
        restored(&self.sim, "/repo", request)
    }

    pub fn files(&self, folder: &str) -> Vec<PathBuf> {
        let mut files = self.sim.files(Path::new(folder));
        files.sort();
        files
    }

    /// The repository verifies, and restores to exactly what is committed.
    #[track_caller]
    pub fn assert_protected(&self) {
        self.archive().unwrap();
        assert_eq!(verify(&self.repository(), QUIET).unwrap().problems, []);
        assert!(self.restored(&Request::default()).unwrap() == self.rows);
    }
}
