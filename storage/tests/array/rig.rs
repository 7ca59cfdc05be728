//! An array on a simulated machine, beside a model of what it has acknowledged.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use fastrand::Rng;
use keel_storage::array::{Access, Array, ArraySpec, DiskState, Layout, Scrub};
use keel_storage::io::{Io, SimIo};
use keel_storage::{Lsn, PAGE_BYTES, Page, PageId, Result};

pub const HOME: &str = "/db";
pub const SINGLE: Shape = (Layout::Single, 1);
pub const MIRROR: Shape = (Layout::Mirror, 2);
pub const PARITY: Shape = (Layout::Parity, 4);
pub const PARITY2: Shape = (Layout::Parity2, 5);
pub const REDUNDANT: [Shape; 4] = [MIRROR, (Layout::Mirror, 3), PARITY, PARITY2];
pub const ALL: [Shape; 5] = [SINGLE, MIRROR, (Layout::Mirror, 3), PARITY, PARITY2];
const RECORD_BYTES: usize = 512;
const RECORDS_PER_FILE: u64 = 8;

pub type Shape = (Layout, usize);

pub fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("KEEL_ARRAY_SEEDS").map_or(usual, |text| text.parse().unwrap())
}

/// Every way to choose `count` of `0..of`.
pub fn combinations(of: usize, count: usize) -> impl Iterator<Item = Vec<usize>> {
    let masks = (0..1u32 << of).filter(move |mask| mask.count_ones() as usize == count);
    masks.map(move |mask| (0..of).filter(|disk| mask >> disk & 1 == 1).collect())
}

/// Every sector differs from that of any other page or version, so that a torn page shows.
pub fn page(id: u32, version: u64) -> Page {
    let mut page = Page::zeroed();
    let mut random = Rng::with_seed(u64::from(id) << 32 | version);
    for offset in (24..PAGE_BYTES).step_by(512) {
        page.bytes_mut()[offset..offset + 8].copy_from_slice(&random.u64(..).to_le_bytes());
    }
    page.set_id(PageId(id));
    page.set_lsn(Lsn(version));
    page.seal();
    page
}

fn record(number: u64) -> (String, Vec<u8>, u64) {
    let offset = number % RECORDS_PER_FILE * RECORD_BYTES as u64;
    (format!("{:04}", number / RECORDS_PER_FILE), (number + 1).to_le_bytes().repeat(RECORD_BYTES / 8), offset)
}

/// Everything on a machine's disks.
pub fn contents(io: &SimIo, path: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    io.files(path).into_iter().map(|file| (file.clone(), io.read_file(&file).unwrap())).collect()
}

#[derive(Clone, Default)]
struct Model {
    pages: BTreeMap<u32, u64>,
    /// The versions of a write that has not returned.
    in_flight: BTreeMap<u32, u64>,
    durable_log: u64,
    records: std::ops::Range<u64>,
    document: u64,
    clock: u64,
}

pub struct Rig {
    pub io: Arc<SimIo>,
    pub paths: Vec<PathBuf>,
    pub tolerance: usize,
    pub random: Rng,
    pub page_count: u32,
    pub story: String,
    array: Option<Array>,
    model: Model,
}

impl Drop for Rig {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("in the run: {}", self.story);
        }
    }
}

impl Rig {
    pub fn new((layout, disks): Shape, seed: u64) -> Rig {
        let io = SimIo::new(seed);
        let paths: Vec<PathBuf> = (0..disks).map(|disk| format!("/disk{disk}/member").into()).collect();
        let spec = ArraySpec { layout, disks: paths.clone(), identity: u128::from(seed) + 1 };
        let array = Some(Array::create(io.clone(), HOME.as_ref(), &spec).unwrap());
        let (tolerance, story) = (layout.tolerance(disks), format!("{layout} of {disks}, seed {seed}"));
        Rig {
            io,
            paths,
            tolerance,
            random: Rng::with_seed(seed),
            page_count: 24,
            story,
            array,
            model: Model::default(),
        }
    }

    /// With every page, some log and a document written and synced.
    pub fn filled(shape: Shape, seed: u64, page_count: u32) -> Rig {
        let mut rig = Rig::new(shape, seed);
        rig.page_count = page_count;
        rig.write(0..page_count).unwrap();
        (0..10).for_each(|_| rig.append().unwrap());
        rig.save_document().unwrap();
        rig.array().sync().unwrap();
        rig
    }

    /// The same disks and model on a machine of its own, stopped.
    pub fn branch(&mut self, story: impl std::fmt::Debug) -> Rig {
        Rig {
            io: self.io.fork(),
            paths: self.paths.clone(),
            tolerance: self.tolerance,
            random: self.random.clone(),
            page_count: self.page_count,
            story: format!("{}, {story:?}", self.story),
            array: None,
            model: self.model.clone(),
        }
    }

    pub fn array(&self) -> &Array {
        self.array.as_ref().expect("the array is open")
    }

    pub fn stop(&mut self) {
        self.array = None;
    }

    pub fn open_as(&mut self, access: Access) -> Result<()> {
        self.stop();
        self.array = Some(Array::open(self.io.clone(), HOME.as_ref(), &self.paths, access)?);
        Ok(())
    }

    pub fn open(&mut self) -> Result<()> {
        self.open_as(Access::ReadWrite)
    }

    pub fn cut_power(&mut self) {
        self.io = self.io.reboot();
        self.stop();
    }

    pub fn lose(&self, disks: &[usize]) {
        disks.iter().for_each(|&disk| self.io.vanish(&self.paths[disk]));
    }

    pub fn states(&self) -> Vec<DiskState> {
        self.array().disks().iter().map(|disk| disk.state).collect()
    }

    pub fn write(&mut self, ids: impl IntoIterator<Item = u32>) -> Result<()> {
        self.model.clock += 1;
        let version = self.model.clock;
        let mut pages: Vec<_> = ids.into_iter().map(|id| page(id, version)).collect();
        self.model.in_flight.extend(pages.iter().map(|page| (page.id().0, version)));
        self.array().write(&mut pages, Lsn(version))?;
        for page in pages {
            self.model.in_flight.remove(&page.id().0);
            self.model.pages.insert(page.id().0, version);
        }
        self.model.durable_log = version;
        Ok(())
    }

    /// Appends to the log, and retires the oldest file by removing or recycling it.
    pub fn append(&mut self) -> Result<()> {
        let (name, bytes, offset) = record(self.model.records.end);
        let array = self.array.as_ref().unwrap();
        if offset == 0 && self.model.records.end - self.model.records.start >= 2 * RECORDS_PER_FILE {
            let oldest = record(self.model.records.start).0;
            self.model.records.start += RECORDS_PER_FILE;
            if self.random.bool() {
                array.rename_log_file(&oldest, &name)?
            } else {
                array.remove_log_file(&oldest)?
            }
        }
        let file = match offset > 0 || array.log_files()?.contains(&name) {
            true => array.open_log_file(&name)?,
            false => array.create_log_file(&name, RECORDS_PER_FILE * RECORD_BYTES as u64)?,
        };
        file.write_and_sync(&bytes, offset)?;
        self.model.records.end += 1;
        Ok(())
    }

    pub fn save_document(&mut self) -> Result<()> {
        self.array().save_document("count", &(self.model.document + 1).to_le_bytes())?;
        self.model.document += 1;
        Ok(())
    }

    /// One random piece of ordinary work.
    pub fn step(&mut self) -> Result<()> {
        match self.random.u32(..10) {
            0..5 => {
                let ids: Vec<_> =
                    (0..self.random.u32(1..6)).map(|_| self.random.u32(..self.page_count)).collect();
                self.write(ids)
            }
            5..8 => self.append(),
            8 => self.save_document(),
            _ => self.array().sync(),
        }
    }

    pub fn work(&mut self, steps: usize) -> Result<()> {
        (0..steps).try_for_each(|_| self.step())
    }

    /// Rebuilds to the end, with ordinary work between the steps if `busy`. Returns the bytes copied.
    pub fn rebuild(&mut self, busy: bool) -> Result<u64> {
        let mut copied = 0;
        while let Some(progress) = self.array().rebuild_step()? {
            copied = progress.copied_bytes;
            self.work(usize::from(busy))?;
        }
        Ok(copied)
    }

    pub fn scrub(&mut self, busy: bool) -> Result<Scrub> {
        let mut scrub = Scrub::default();
        while self.array().scrub_step(&mut scrub)? {
            self.work(usize::from(busy))?;
        }
        Ok(scrub)
    }

    /// Replaces whichever disks are out, in place, and rebuilds.
    pub fn restore_redundancy(&mut self, busy: bool) -> Result<()> {
        for disk in self.array().disks().iter().filter(|disk| disk.state != DiskState::Ok) {
            self.array().replace(&disk.path, &disk.path)?;
        }
        self.rebuild(busy).map(drop)
    }

    /// Does what recovery does: finds each acknowledged record in some copy and writes it to all.
    pub fn heal_log(&self) {
        for (name, expected, offset) in self.model.records.clone().map(record) {
            let (file, mut found) = (self.array().open_log_file(&name).unwrap(), vec![0; RECORD_BYTES]);
            let has_it = |copy| file.read_copy(copy, &mut found, offset).is_ok() && found == expected;
            assert!((0..file.copies()).any(has_it), "log file {name} at {offset}");
            file.write_and_sync(&expected, offset).unwrap();
        }
    }

    /// Checks that every page read is the acknowledged one. Returns those that gave an error.
    pub fn unreadable_pages(&mut self) -> BTreeSet<u32> {
        let (array, model) = (self.array.as_ref().unwrap(), &mut self.model);
        let mut pages = vec![Page::zeroed(); self.page_count as usize + 2];
        let outcomes = match self.random.bool() {
            true => array.read_run(PageId(0), &mut pages),
            false => pages.iter_mut().zip(0..).map(|(page, id)| array.read(PageId(id), page)).collect(),
        };
        let mut unreadable = BTreeSet::new();
        for ((found, outcome), id) in pages.iter().zip(outcomes).zip(0..) {
            if outcome.is_err() {
                unreadable.insert(id);
                continue;
            }
            // A write that was cut short may or may not have happened, but once seen it must stay.
            if model.in_flight.get(&id) == Some(&found.lsn().0) {
                model.pages.insert(id, found.lsn().0);
            }
            let expected = model.pages.get(&id).map_or_else(Page::zeroed, |&version| page(id, version));
            assert_eq!(*found, expected);
            assert_eq!(array.version(PageId(id)), Ok(expected.lsn()));
        }
        unreadable
    }

    /// Everything acknowledged is there, and every readable copy of the log has it.
    pub fn audit(&mut self) {
        assert_eq!(self.unreadable_pages(), BTreeSet::new());
        let (array, model) = (self.array.as_ref().unwrap(), &mut self.model);
        assert!(array.durable_log() >= Lsn(model.durable_log));
        let document = array
            .load_document("count")
            .unwrap()
            .map_or(0, |bytes| u64::from_le_bytes(bytes.try_into().unwrap()));
        assert!((model.document..=model.document + 1).contains(&document), "document {document}");
        model.document = document;
        for (name, expected, offset) in model.records.clone().map(record) {
            let (file, mut found) = (array.open_log_file(&name).unwrap(), vec![0; RECORD_BYTES]);
            assert!(file.copies() > 0);
            for copy in 0..file.copies() {
                file.read_copy(copy, &mut found, offset).unwrap();
                assert!(found == expected, "copy {copy} of log file {name} at {offset}");
            }
        }
    }

    /// Proves that the redundancy is really there, by losing every set of disks that the layout allows.
    pub fn audit_redundancy(&mut self) {
        for lost in combinations(self.paths.len(), self.tolerance) {
            self.audit_without(&lost);
        }
    }

    /// The same for one such set, drawn at random.
    pub fn sample_redundancy(&mut self) {
        let lost = self.some_disks(self.tolerance);
        self.audit_without(&lost);
    }

    pub fn some_disks(&mut self, count: usize) -> Vec<usize> {
        self.random.choose_multiple(0..self.paths.len(), count)
    }

    fn audit_without(&mut self, lost: &[usize]) {
        let mut branch = self.branch(("without", lost));
        branch.cut_power();
        branch.lose(lost);
        branch.open().unwrap();
        branch.audit();
    }
}
