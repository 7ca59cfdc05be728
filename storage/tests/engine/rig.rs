//! A small database with one table, on a simulated or a real disk.

use std::collections::BTreeMap;
use std::ops::Bound::Unbounded;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use keel_storage::array::{ArraySpec, Layout};
use keel_storage::io::{Io, OpenMode, RealIo, SimIo};
use keel_storage::*;

pub type Rows = BTreeMap<Vec<u8>, Vec<u8>>;

pub struct Rig {
    pub database: Database,
    pub table: Tree,
    pub site: Site,
    pub options: Options,
    pub sim: Option<Arc<SimIo>>,
    _scratch: Option<tempfile::TempDir>,
}

pub fn small() -> Options {
    Options {
        buffer_pool_bytes: 256 << 10,
        redo_distance_bytes: 512 << 10,
        segment_bytes: 256 << 10,
        ..Options::default()
    }
}

pub fn spec(home: &std::path::Path) -> ArraySpec {
    ArraySpec { layout: Layout::Single, disks: vec![home.join("disk")], identity: 7 }
}

pub fn row(value: &[u8]) -> RowBuf {
    let mut row = RowBuf::new();
    row.push(Some(value));
    row
}

pub fn handle(place: TreeRef, table: u32) -> Tree {
    Tree::new(
        place,
        TreeInfo {
            table: TableId(table),
            name: format!("t{table}"),
            kind: TreeKind::Table,
            schema: vec![1, 2],
        },
    )
}

pub fn begin(database: &Database, isolation: Isolation) -> Transaction {
    static PIDS: AtomicU32 = AtomicU32::new(1);
    let mut txn = database.begin(
        &Client::new(PIDS.fetch_add(1, Ordering::Relaxed), "tester", "test"),
        isolation,
        false,
    );
    txn.begin_statement().unwrap();
    txn
}

pub fn value(txn: &mut Transaction, tree: &Tree, row: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    match Fields::new(row).next().unwrap() {
        Field::Inline(inline) => bytes.extend(inline),
        Field::Large(large) => txn.read_large(tree, large, &mut bytes).unwrap(),
        Field::Null => panic!("no test stores a null"),
    }
    bytes
}

pub fn scan(txn: &mut Transaction, tree: &Tree) -> Result<Rows> {
    txn.begin_statement()?;
    let (mut cursor, mut rows) =
        (txn.scan(tree, Unbounded, Unbounded, Direction::Forward, View::Statement)?, Rows::new());
    while let Some((key, row)) = cursor.next(txn)? {
        rows.insert(key.to_vec(), value(txn, tree, row));
    }
    Ok(rows)
}

impl Rig {
    pub fn simulated(seed: u64, options: Options) -> Rig {
        let sim = SimIo::new(seed);
        Rig { sim: Some(sim.clone()), ..Rig::on(sim, "/db".into(), options) }
    }

    /// With threads, so that lock waits really wait.
    pub fn real(options: Options) -> Rig {
        let scratch = tempfile::tempdir().unwrap();
        let home = scratch.path().join("db");
        Rig { _scratch: Some(scratch), ..Rig::on(RealIo::shared(), home, options) }
    }

    fn on(io: Arc<dyn Io>, home: PathBuf, options: Options) -> Rig {
        io.create_dir(&home).unwrap();
        Database::create(io.clone(), &home, &spec(&home), &options).unwrap();
        let site = Site { io, disks: spec(&home).disks, home };
        let database = Database::open(&site, options.clone()).unwrap();
        let mut txn = begin(&database, Isolation::ReadCommitted);
        let table = handle(txn.create_tree(TreeKind::Table).unwrap(), 1);
        txn.commit().unwrap();
        Rig { database, table, site, options, sim: None, _scratch: None }
    }

    pub fn begin(&self, isolation: Isolation) -> Transaction {
        begin(&self.database, isolation)
    }

    pub fn put(&self, key: &[u8], value: &[u8]) {
        let mut txn = self.begin(Isolation::ReadCommitted);
        assert!(
            txn.insert(&self.table, key, &row(value)).unwrap()
                || txn.update(&self.table, key, &row(value)).unwrap()
        );
        txn.commit().unwrap();
    }

    pub fn rows(&self) -> Rows {
        scan(&mut self.begin(Isolation::ReadCommitted), &self.table).unwrap()
    }

    pub fn settle(&self) {
        while self.database.step().unwrap() {}
    }

    pub fn assert_sound(&self) -> CheckReport {
        let report = self.database.check(Some(std::slice::from_ref(&self.table))).unwrap();
        assert!(report.problems.is_empty(), "{:?}", report.problems);
        report
    }

    /// Overwrites every copy of `bytes` outside the log.
    pub fn damage(&self, bytes: &[u8]) {
        let sim = self.sim.as_ref().unwrap();
        for path in sim.files(&self.site.home).iter().filter(|path| !path.starts_with("/db/disk/log")) {
            let file = sim.open(path, OpenMode::Write).unwrap();
            let mut content = vec![0; file.len().unwrap() as usize];
            file.read_at(&mut content, 0).unwrap();
            for (offset, _) in content.windows(bytes.len()).enumerate().filter(|(_, found)| *found == bytes) {
                file.write_at(&vec![0; bytes.len()], offset as u64).unwrap();
            }
            file.sync().unwrap();
        }
    }

    /// Cuts the power and starts again.
    pub fn crash(&mut self) {
        let sim = self.sim.as_ref().unwrap().reboot();
        (self.site.io, self.sim) = (sim.clone(), Some(sim));
        self.database = Database::open(&self.site, self.options.clone()).unwrap();
    }
}
