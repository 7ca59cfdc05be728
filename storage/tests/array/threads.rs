//! Writers, readers, the log, a scrub and rebuilds all at once, on real threads and files.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

use keel_storage::array::{Access, Array, ArraySpec, Health, Scrub};
use keel_storage::io::{DrillIo, RealIo};
use keel_storage::{Lsn, Page, PageId};

use crate::rig::{MIRROR, PARITY, SINGLE, page};

const PAGES: u32 = 90;

struct Load {
    array: Array,
    acknowledged: Vec<AtomicU64>,
    log_files: AtomicU64,
    is_over: AtomicBool,
}

/// Ends the other threads even if this one panics.
struct EndsLoad<'a>(&'a Load);

impl Drop for EndsLoad<'_> {
    fn drop(&mut self) {
        self.0.is_over.store(true, SeqCst);
    }
}

impl Load {
    fn write(&self, round: u64) {
        let ids: Vec<_> = (0..PAGES).filter(|id| round == 1 || u64::from(id % 7) == round % 7).collect();
        self.array.write(&mut ids.iter().map(|&id| page(id, round)).collect::<Vec<_>>(), Lsn(round)).unwrap();
        ids.iter().for_each(|&id| self.acknowledged[id as usize].store(round, SeqCst));
    }

    fn read(&self, array: &Array, id: u32) {
        let (least, mut found) = (self.acknowledged[id as usize].load(SeqCst), Page::zeroed());
        array.read(PageId(id), &mut found).unwrap();
        assert!(found.lsn().0 >= least && found == page(id, found.lsn().0));
    }

    fn log(&self, number: u64) {
        let file = self.array.create_log_file(&format!("{number:06}"), 4096).unwrap();
        (0..4).for_each(|part| file.write_and_sync(&number.to_le_bytes(), part * 8).unwrap());
        self.log_files.store(number, SeqCst);
        if let Some(old) = number.checked_sub(3) {
            self.array.remove_log_file(&format!("{old:06}")).unwrap();
        }
    }

    fn repeat(&self, action: impl Fn(u64)) {
        let _ends = EndsLoad(self);
        (2..).take_while(|_| !self.is_over.load(SeqCst)).for_each(|round| {
            action(round);
            std::thread::sleep(std::time::Duration::from_micros(200));
        });
    }
}

#[test]
fn every_disk_is_exchanged_under_load_and_then_the_plug_is_pulled() {
    for (layout, count) in [SINGLE, MIRROR, PARITY] {
        let (scratch, io) = (tempfile::tempdir().unwrap(), DrillIo::new());
        let paths =
            |name: &str| (0..count).map(|slot| scratch.path().join(format!("{name}{slot}"))).collect();
        let (old, new, home): (Vec<PathBuf>, Vec<PathBuf>, _) =
            (paths("old"), paths("new"), scratch.path().join("db"));
        let array =
            Array::create(io.clone(), &home, &ArraySpec { layout, disks: old.clone(), identity: 1 }).unwrap();
        let acknowledged = (0..PAGES).map(|_| AtomicU64::new(0)).collect();
        let load =
            &Load { array, acknowledged, log_files: AtomicU64::new(0), is_over: AtomicBool::new(false) };
        load.write(1);
        load.log(1);
        std::thread::scope(|scope| {
            let _ends = EndsLoad(load);
            scope.spawn(|| load.repeat(|round| load.write(round)));
            scope.spawn(|| load.repeat(|round| load.read(&load.array, round as u32 % PAGES)));
            scope.spawn(|| load.repeat(|round| load.log(round)));
            for (old, new) in old.iter().zip(&new) {
                if layout.tolerance(count) > 0 {
                    io.kill_disk(old);
                }
                load.array.replace(old, new).unwrap();
                while load.array.rebuild_step().unwrap().is_some() {}
                let mut scrub = Scrub::default();
                while load.array.scrub_step(&mut scrub).unwrap() {}
                assert_eq!((scrub.repaired, scrub.lost_pages.len(), load.array.health()), (0, 0, Health::Ok));
            }
        });
        io.pull_plug().unwrap();
        load.array.close();
        let survivors = &new[layout.tolerance(count)..];
        let array = Array::open(RealIo::shared(), &home, survivors, Access::ReadWrite).unwrap();
        (0..PAGES).for_each(|id| load.read(&array, id));
        let (newest, mut found) = (load.log_files.load(SeqCst), [0; 32]);
        array.open_log_file(&format!("{newest:06}")).unwrap().read_copy(0, &mut found, 0).unwrap();
        assert_eq!(found[..], newest.to_le_bytes().repeat(4));
    }
}
