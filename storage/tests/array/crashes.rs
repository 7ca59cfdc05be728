//! Power cuts and failing calls, at every point of ordinary work, of a rebuild and of a scrub.

use keel_storage::array::{Access, DiskState, Health, Layout};
use keel_storage::io::{Effect, Fault};
use keel_storage::{Error, Result};

use crate::rig::*;

/// Runs `scene` once for each of its I/O calls (or each `stride`th), with `trouble` planned for that call.
fn sweep(
    base: &mut Rig,
    stride: usize,
    scene: impl Fn(&mut Rig) -> Result<()>,
    mut trouble: impl FnMut(Rig, u64),
) {
    let mut rehearsal = base.branch("rehearsal");
    scene(&mut rehearsal).unwrap();
    for call in (0..rehearsal.io.calls()).step_by(stride) {
        trouble(base.branch(("call", call)), call);
    }
}

fn stride(usual: usize) -> usize {
    if seeds(0).is_empty() { usual } else { 1 }
}

fn ordinary_work(rig: &mut Rig) -> Result<()> {
    rig.open()?;
    rig.write([1, 2, 7])?;
    rig.write([2, 13])?;
    (0..7).try_for_each(|_| rig.append())?;
    rig.array().sync()?;
    rig.save_document()?;
    rig.write([0, 7])
}

#[test]
fn a_power_cut_at_any_call_with_disks_lost_leaves_no_write_hole() {
    for (shape, step) in [(SINGLE, 1), (MIRROR, 3), (PARITY, 5), (PARITY2, 7)] {
        sweep(&mut Rig::filled(shape, 1, 12), stride(step), ordinary_work, |mut rig, call| {
            rig.page_count = 14;
            rig.io.cut_after(call);
            ordinary_work(&mut rig).ok();
            rig.cut_power();
            rig.random.seed(call);
            let lost = rig.some_disks(rig.tolerance);
            rig.lose(&lost);
            rig.open().unwrap();
            rig.audit();
        });
    }
}

#[test]
fn any_one_call_may_fail() {
    for (shape, step) in [(SINGLE, 2), (MIRROR, 5), (PARITY, 11), (PARITY2, 17)] {
        for effect in [Effect::Error, Effect::NoSpace] {
            sweep(&mut Rig::filled(shape, 2, 14), stride(step), ordinary_work, |mut rig, call| {
                rig.io.inject(Fault::once(effect).after(call));
                let outcome = ordinary_work(&mut rig);
                if effect == Effect::Error && rig.tolerance > 0 {
                    outcome.unwrap();
                }
                rig.cut_power();
                rig.open().unwrap();
                rig.audit();
                if effect == Effect::NoSpace {
                    assert_eq!(rig.array().health(), Health::Ok, "a full disk is not a failed one");
                }
            });
        }
    }
}

#[test]
fn a_disk_may_die_at_any_call_and_no_caller_notices() {
    for (shape, step) in [(MIRROR, 7), (PARITY, 13), (PARITY2, 19)] {
        let mut base = Rig::filled(shape, 3, 14);
        for (disk, call) in (0..shape.1)
            .flat_map(|disk| (disk as u64..200).step_by(stride(step * 2)).map(move |call| (disk, call)))
        {
            let mut rig = base.branch(("disk", disk, "call", call));
            rig.io.inject(Fault::always(Effect::Error).on(&format!("/disk{disk}/")).after(call));
            ordinary_work(&mut rig).unwrap();
            rig.audit();
            rig.cut_power();
            rig.open().unwrap();
            rig.audit();
            rig.rebuild(true).unwrap();
            assert_eq!(rig.array().health(), Health::Ok);
            rig.sample_redundancy();
        }
    }
}

#[test]
fn a_rebuild_survives_a_power_cut_at_any_call() {
    let scene = |rig: &mut Rig| {
        rig.open()?;
        rig.restore_redundancy(true)
    };
    for (shape, step) in [(MIRROR, 7), (PARITY, 23), (PARITY2, 61)] {
        let mut base = Rig::filled(shape, 4, 12);
        base.lose(&[0, 4][..base.tolerance]);
        sweep(&mut base, stride(step), scene, |mut rig, call| {
            rig.io.cut_after(call);
            scene(&mut rig).ok();
            rig.cut_power();
            rig.open().unwrap();
            rig.audit();
            rig.restore_redundancy(true).unwrap();
            assert_eq!(rig.array().health(), Health::Ok);
            rig.sample_redundancy();
        });
    }
}

#[test]
fn during_a_rebuild_the_new_disk_or_a_further_one_may_die_or_lie() {
    for (shape, victim) in [(MIRROR, 0), (PARITY, 0), ((Layout::Mirror, 3), 1), (PARITY2, 2)] {
        let mut base = Rig::filled(shape, 5, 12);
        base.lose(&[0]);
        let lies = [Effect::DropWrite, Effect::MisdirectWrite, Effect::CorruptWrite, Effect::CorruptRead];
        let deaths = (0..300).step_by(stride(37)).map(|call| (Effect::Error, "", call));
        for (effect, file, call) in deaths.chain(lies.map(|lie| (lie, "data", 0))) {
            let mut rig = base.branch((effect, call));
            rig.open().unwrap();
            rig.array().replace(&rig.paths[0], &rig.paths[0]).unwrap();
            rig.io.inject(Fault::always(effect).on(&format!("/disk{victim}/member/{file}")).after(call));
            rig.rebuild(true).unwrap();
            rig.audit();
            rig.cut_power();
            rig.open().unwrap();
            rig.restore_redundancy(false).unwrap();
            assert!(rig.scrub(false).unwrap().lost_pages.is_empty());
            rig.sample_redundancy();
        }
    }
}

/// One round of a long life: some trouble within the layout's tolerance, in the middle of some activity.
fn live_through_trouble(rig: &mut Rig) {
    let count = rig.random.usize(..=rig.tolerance);
    let (victims, earlier) = (rig.some_disks(count), rig.io.fork());
    let kind = rig.random.u32(..8);
    rig.story += &format!("; trouble {kind} on {victims:?}");
    for &disk in &victims {
        let (path, after) = (rig.paths[disk].clone(), rig.random.u64(..30));
        let lie = [Effect::DropWrite, Effect::MisdirectWrite, Effect::CorruptWrite, Effect::CorruptRead]
            [rig.random.usize(..4)];
        let file = ["data", "versions", "journal", "documents", "label"][rig.random.usize(..5)];
        match kind {
            0 => rig.io.inject(Fault::always(Effect::Error).on(&format!("/disk{disk}/")).after(after)),
            1 => rig.io.inject(Fault::once(Effect::Error).on(&format!("/disk{disk}/")).after(after)),
            2 => rig.io.vanish(&path),
            3 => rig.io.flip_bits(&path.join(file), 12),
            4 | 5 => {
                rig.io.inject(Fault::always(lie).on(&format!("/disk{disk}/member/{file}")).after(after / 8))
            }
            _ => {}
        }
    }
    if rig.random.bool() {
        rig.io.cut_after(rig.random.u64(..500));
    }
    let outcome = rig.work(8).and_then(|()| match rig.random.u32(..3) {
        0 => rig.scrub(true).map(|scrub| assert!(scrub.lost_pages.is_empty())),
        1 if kind == 2 => rig.array().probe().and_then(|()| rig.restore_redundancy(true)),
        _ => rig.work(4),
    });
    assert!(outcome.is_ok() || rig.io.is_cut(), "{outcome:?}");
    // The process may die first, and the power fail during the start that follows.
    if rig.random.u32(..3) == 0 && kind > 5 {
        rig.io = rig.io.restart_process();
        rig.io.cut_after(rig.random.u64(..400));
        assert!(rig.open().is_ok() || rig.io.is_cut());
    }
    rig.cut_power();
    for &disk in &victims {
        match kind {
            6 => rig.io.vanish(&rig.paths[disk]),
            7 => rig.io.copy_from(&earlier, &rig.paths[disk], &rig.paths[disk]).unwrap(),
            _ => {}
        }
    }
    rig.open().unwrap();
    assert!(rig.unreadable_pages().is_empty());
}

#[test]
fn every_fault_in_turn_during_work_rebuild_and_scrub_loses_nothing() {
    for (shape, seed) in ALL.into_iter().flat_map(|shape| seeds(4).map(move |seed| (shape, seed))) {
        let mut rig = Rig::new(shape, seed);
        for _ in 0..8 {
            live_through_trouble(&mut rig);
            rig.restore_redundancy(true).unwrap();
            assert!(rig.scrub(true).unwrap().lost_pages.is_empty());
            rig.heal_log();
            rig.audit();
            assert_eq!(rig.array().health(), Health::Ok);
            rig.sample_redundancy();
        }
    }
}

#[test]
fn the_simulator_notices_a_journal_that_is_not_synced() {
    let loses_a_page = |seed| {
        let mut rig = Rig::filled(SINGLE, seed, 24);
        rig.io.inject(Fault::always(Effect::DropSync).on("journal"));
        rig.write(0..24).unwrap();
        rig.cut_power();
        rig.open().unwrap();
        rig.array().opened().journal_batches == 0
            && rig
                .array()
                .read_run(keel_storage::PageId(0), &mut vec![keel_storage::Page::zeroed(); 24])
                .iter()
                .any(Result::is_err)
    };
    assert!((0..10).any(loses_a_page));
}

#[test]
fn a_read_only_start_sees_what_a_real_one_would_and_changes_nothing() {
    let mut torn = 0;
    for (shape, seed) in ALL.into_iter().flat_map(|shape| (0..3).map(move |seed| (shape, seed))) {
        let mut rig = Rig::filled(shape, seed, 24);
        rig.write(3..20).unwrap();
        rig.cut_power();
        rig.lose(&(0..rig.tolerance).collect::<Vec<_>>());
        let before = contents(&rig.io, "/".as_ref());
        rig.open_as(Access::ReadOnly).unwrap();
        rig.audit();
        assert!(rig.scrub(false).unwrap().lost_pages.is_empty());
        assert_eq!(rig.array().sync(), Err(Error::ReadOnly));
        assert!(before == contents(&rig.io, "/".as_ref()));
        let predicted = rig.array().opened().torn_pages_repaired;
        rig.open().unwrap();
        assert_eq!(rig.array().opened().torn_pages_repaired, predicted);
        torn += predicted;
    }
    assert!(torn > 0);
}

#[test]
fn a_full_disk_refuses_to_grow_and_still_takes_a_checkpoint() {
    for shape in ALL {
        let mut rig = Rig::filled(shape, 1, 24);
        rig.io.set_capacity(&rig.paths[0], Some(rig.io.used_bytes(&rig.paths[0])));
        assert!(matches!(rig.array().grow(5000), Err(Error::NoSpace(_))));
        assert!(matches!(rig.array().create_log_file("new", 4096), Err(Error::NoSpace(_))));
        rig.write(0..24).unwrap();
        rig.array().sync().unwrap();
        rig.save_document().unwrap();
        rig.cut_power();
        rig.open().unwrap();
        rig.audit();
        assert!(rig.states().iter().all(|state| *state == DiskState::Ok));
        rig.io.set_capacity(&rig.paths[0], None);
        rig.array().grow(5000).unwrap();
    }
}

#[test]
fn the_journal_is_reused_many_times_over() {
    for shape in [SINGLE, PARITY] {
        let mut rig = Rig::filled(shape, 1, 200);
        (0..3).for_each(|_| rig.write(0..200).unwrap());
        rig.cut_power();
        rig.open().unwrap();
        assert!(rig.array().opened().journal_pages < 200);
        rig.audit();
    }
}
