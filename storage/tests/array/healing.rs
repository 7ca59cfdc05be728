//! Damage at rest: what redundancy covers is repaired, and the rest is an error, never a wrong page.

use std::collections::BTreeSet;

use keel_storage::array::{Access, Health, Layout, RunState, Scrub};
use keel_storage::io::{Effect, Fault, Io, OpenMode};
use keel_storage::{Error, Lsn, Page, PageId};

use crate::rig::*;

fn damage_page(rig: &Rig, id: u32) {
    let (path, offset) = rig.array().locate(PageId(id)).unwrap();
    rig.io.open(&path, OpenMode::Write).unwrap().write_at(b"rot", offset + 100).unwrap();
}

#[test]
fn every_combination_of_lost_disks_is_read_around_written_around_and_rebuilt() {
    for shape in
        [(Layout::Mirror, 3), (Layout::Parity, 3), PARITY, (Layout::Parity2, 4), (Layout::Parity2, 6)]
    {
        let mut base = Rig::filled(shape, 1, 26);
        for lost in (1..=base.tolerance).flat_map(|count| combinations(shape.1, count)) {
            let mut rig = base.branch(&lost);
            rig.lose(&lost);
            rig.open().unwrap();
            assert_eq!(rig.array().health(), Health::Degraded);
            rig.work(6).unwrap();
            rig.audit();
            rig.restore_redundancy(true).unwrap();
            assert_eq!(rig.scrub(false).unwrap().repaired, 0);
            rig.sample_redundancy();
        }
    }
}

#[test]
fn a_read_heals_the_bad_copy_and_counts_it_against_its_disk() {
    for shape in REDUNDANT {
        let mut rig = Rig::filled(shape, 1, 24);
        damage_page(&rig, 0);
        rig.audit();
        assert_eq!(rig.scrub(false).unwrap().repaired, 0);
        assert_eq!(rig.array().stripe_runs(64)[0].state, RunState::Repaired);
        rig.open().unwrap();
        let counts: Vec<_> = rig
            .array()
            .disks()
            .iter()
            .map(|disk| (disk.errors.checksum_errors, disk.errors.repaired))
            .collect();
        assert_eq!(counts[..2], [(1, 1), (0, 0)]);
    }
}

#[test]
fn a_scrub_heals_rot_in_every_kind_of_file() {
    for shape in REDUNDANT {
        let mut base = Rig::filled(shape, 1, 60);
        base.write(0..20).unwrap();
        for file in ["data", "versions", "journal", "documents", "label", "label.copy"] {
            let mut rig = base.branch(file);
            rig.open().unwrap();
            (0..3).for_each(|_| rig.write(0..20).unwrap());
            rig.paths
                .iter()
                .rev()
                .take(rig.tolerance)
                .for_each(|disk| rig.io.flip_bits(&disk.join(file), 40));
            let mut stopped = rig.branch("stopped");
            let scrub = rig.scrub(false).unwrap();
            assert!(scrub.repaired > 0 && scrub.lost_pages.is_empty(), "{scrub:?}");
            assert_eq!(rig.scrub(false).unwrap().repaired, 0);
            rig.sample_redundancy();
            stopped.open().unwrap();
            stopped.audit();
            assert_eq!(stopped.array().health(), Health::Ok);
        }
    }
}

#[test]
fn a_file_that_is_deleted_or_cut_short_is_made_again() {
    for (shape, file) in [MIRROR, PARITY2].into_iter().flat_map(|shape| {
        ["data/pages", "versions", "journal", "documents/count", "label", "log/0000"]
            .map(|file| (shape, file))
    }) {
        let mut base = Rig::filled(shape, 1, 24);
        for is_deleted in [true, false] {
            let mut rig = base.branch((file, is_deleted));
            let path = rig.paths[shape.1 / 2].join(file);
            if is_deleted {
                rig.io.vanish(&path)
            } else {
                rig.io.open(&path, OpenMode::Write).unwrap().set_len(600).unwrap()
            }
            rig.open().unwrap();
            rig.audit();
            rig.rebuild(false).unwrap();
            rig.scrub(false).unwrap();
            assert_eq!(rig.array().health(), Health::Ok);
            rig.sample_redundancy();
        }
    }
}

#[test]
fn a_lost_write_is_never_served() {
    for shape in ALL {
        let mut rig = Rig::filled(shape, 1, 24);
        rig.io.inject(Fault::always(Effect::DropWrite).on("/disk0/member/data"));
        rig.write([0]).unwrap();
        rig.array().sync().unwrap();
        rig.cut_power();
        rig.open().unwrap();
        assert_eq!(rig.unreadable_pages().len(), usize::from(shape == SINGLE));
    }
}

#[test]
fn a_page_without_a_good_copy_is_named_and_can_be_overwritten() {
    let mut rig = Rig::filled(SINGLE, 1, 24);
    damage_page(&rig, 5);
    let error = rig.array().read(PageId(5), &mut Page::zeroed()).unwrap_err();
    assert!(
        matches!(&error, Error::Damaged { message, .. } if message.starts_with("page 5 on /disk0/member ")),
        "{error}"
    );
    assert_eq!(rig.scrub(false).unwrap().lost_pages, BTreeSet::from([PageId(5)]));
    assert_eq!(rig.array().upkeep().damaged_pages.len(), 1);
    rig.array().write(&mut [page(5, 1)], Lsn(1)).unwrap();
    rig.audit();
    assert!(rig.array().upkeep().damaged_pages.is_empty());
}

#[test]
fn one_page_from_a_backup_brings_back_its_neighbour() {
    let mut rig = Rig::filled(PARITY, 1, 24);
    [0, 1].into_iter().for_each(|id| damage_page(&rig, id));
    assert_eq!(rig.scrub(false).unwrap().lost_pages.len(), 2);
    rig.array().write(&mut [page(0, 1)], Lsn(1)).unwrap();
    rig.audit();
    assert!(rig.array().upkeep().damaged_pages.is_empty());
    rig.audit_redundancy();
}

#[test]
fn bad_pages_never_pollute_parity() {
    let mut rig = Rig::filled(PARITY, 1, 24);
    [0, 1].into_iter().for_each(|id| damage_page(&rig, id));
    rig.write([2]).unwrap();
    rig.array().sync().unwrap();
    damage_page(&rig, 2);
    assert_eq!(rig.unreadable_pages(), BTreeSet::from([0, 1]));
}

#[test]
fn a_lost_version_map_is_rebuilt_by_a_scan_and_says_so() {
    for (shape, file) in [SINGLE, MIRROR, PARITY]
        .into_iter()
        .flat_map(|shape| [(shape, "versions"), (shape, "documents/versions")])
    {
        let mut rig = Rig::filled(shape, 1, 24);
        rig.stop();
        for path in rig.paths.iter().map(|disk| disk.join(file)) {
            rig.io.flip_bits(&path, 50);
            rig.io.flip_bits(&path.with_extension("copy"), 50);
        }
        rig.open().unwrap();
        rig.write([3]).unwrap();
        rig.audit();
        assert!(rig.array().upkeep().map_rebuilt_at.is_some());
        rig.sample_redundancy();
    }
}

#[test]
fn a_read_only_scrub_counts_damage_and_leaves_it() {
    let mut rig = Rig::filled(PARITY, 1, 24);
    damage_page(&rig, 4);
    let mut counting = Scrub::counting_only();
    while rig.array().scrub_step(&mut counting).unwrap() {}
    assert_eq!((counting.repaired, counting.bad_disks), (1, BTreeSet::from([rig.paths[2].clone()])));
    rig.open_as(Access::ReadOnly).unwrap();
    assert_eq!([(); 2].map(|()| rig.scrub(false).unwrap().repaired), [1, 1]);
}

#[test]
fn loaded_pages_have_parity_and_versions() {
    let mut rig = Rig::filled(PARITY2, 1, 4);
    rig.array().load(&mut [page(9, 70), page(7, 50), page(8, 60), page(7, 55)]).unwrap();
    rig.array().sync().unwrap();
    rig.cut_power();
    rig.lose(&[0, 3]);
    rig.open().unwrap();
    assert_eq!(rig.array().changed_since(Lsn(56), 0), Ok(vec![PageId(8), PageId(9)]));
    let mut pages = vec![Page::zeroed(); 3];
    assert!(rig.array().read_run(PageId(7), &mut pages).iter().all(Result::is_ok));
    assert_eq!(pages, [page(7, 55), page(8, 60), page(9, 70)]);
}
