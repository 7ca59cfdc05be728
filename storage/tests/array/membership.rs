//! Disks that come, go, swap places, or belong to someone else.

use std::path::{Path, PathBuf};

use keel_storage::array::DiskState::{Failed, Missing, Ok as Fine, Rebuilding, Stale};
use keel_storage::array::{Access, Array, ArraySpec, Consent, Health, Layout};
use keel_storage::io::{Effect, Fault, Io};
use keel_storage::{Error, PAGE_BYTES};

use crate::rig::*;

/// The start is refused with nothing written; returns the message and the hint.
fn refusal(rig: &mut Rig) -> String {
    let before = contents(&rig.io, "/".as_ref());
    let Err(Error::TooFewDisks { message, hint }) = rig.open() else { panic!("the start was not refused") };
    assert!(before == contents(&rig.io, "/".as_ref()));
    assert_eq!(Array::peek(rig.io.clone(), HOME.as_ref(), &rig.paths).unwrap().health, Health::Failed);
    format!("{message} {hint}")
}

fn assemble(rig: &Rig, consent: Consent) -> Result<(), Error> {
    Array::assemble(rig.io.clone(), HOME.as_ref(), &rig.paths, &consent).map(drop)
}

/// Runs `scene` with one disk unmounted, and mounts it again.
fn without_disk(rig: &mut Rig, disk: usize, scene: impl FnOnce(&mut Rig)) {
    rig.stop();
    let (earlier, path) = (rig.io.fork(), rig.paths[disk].clone());
    rig.lose(&[disk]);
    scene(rig);
    rig.io.copy_from(&earlier, &path, &path).unwrap();
}

fn run_a_little(rig: &mut Rig) {
    rig.open().unwrap();
    rig.work(10).unwrap();
    rig.stop();
}

#[test]
fn past_the_tolerance_a_start_is_refused() {
    for shape in ALL {
        let mut base = Rig::filled(shape, 1, 8);
        for lost in combinations(shape.1, base.tolerance + 1) {
            let mut rig = base.branch(&lost);
            rig.lose(&lost);
            assert!(refusal(&mut rig).contains(&format!("/disk{}/member is missing", lost[0])));
        }
    }
}

#[test]
fn past_the_tolerance_a_running_array_stops_and_the_last_disk_is_welcome_back() {
    let mut rig = Rig::filled(PARITY, 1, 24);
    for disk in ["/disk1/", "/disk2/"] {
        rig.io.inject(Fault::always(Effect::Error).on(disk));
        let outcome = rig.write(0..24).and_then(|()| rig.array().sync());
        assert_eq!(matches!(outcome, Err(Error::TooFewDisks { .. })), disk == "/disk2/");
    }
    assert!(matches!(rig.append(), Err(Error::TooFewDisks { .. })));
    assert_eq!(rig.array().health(), Health::Failed);
    rig.cut_power();
    rig.open().unwrap();
    rig.audit();
}

#[test]
fn a_second_owner_is_turned_away() {
    let rig = Rig::new(MIRROR, 1);
    for access in [Access::ReadWrite, Access::ReadOnly] {
        assert!(matches!(
            Array::open(rig.io.clone(), HOME.as_ref(), &rig.paths, access),
            Err(Error::Busy(_))
        ));
    }
    assert_eq!(Array::peek(rig.io.clone(), HOME.as_ref(), &rig.paths).unwrap().objection, None);
    rig.array().close();
    assert_eq!(rig.array().sync(), Err(Error::Closed));
    Array::open(rig.io.clone(), HOME.as_ref(), &rig.paths, Access::ReadWrite).unwrap();
}

#[test]
fn swapped_paths_are_harmless() {
    let mut rig = Rig::filled(PARITY2, 1, 24);
    rig.paths.reverse();
    rig.lose(&[0]);
    rig.open().unwrap();
    rig.audit();
    assert_eq!(rig.array().disks()[4].path, Path::new("/disk4/member"));
    assert_eq!(rig.states(), [Fine, Fine, Fine, Fine, Missing]);
}

#[test]
fn a_stale_disk_gets_only_what_it_missed() {
    for shape in [MIRROR, PARITY] {
        let mut rig = Rig::filled(shape, 1, 300);
        for _ in 0..2 {
            rig.write([0]).unwrap();
            rig.array().sync().unwrap();
        }
        without_disk(&mut rig, 0, |rig| {
            rig.open().unwrap();
            rig.write([0, 1, 2]).and_then(|()| rig.array().sync()).unwrap();
            (0..20).for_each(|_| rig.append().unwrap());
            rig.stop();
        });
        assert_eq!(Array::peek(rig.io.clone(), HOME.as_ref(), &rig.paths).unwrap().disks[0].state, Stale);
        rig.open().unwrap();
        assert_eq!(rig.states()[0], Rebuilding);
        let copied = rig.rebuild(false).unwrap();
        assert_eq!(copied as usize / PAGE_BYTES, if shape == MIRROR { 3 } else { 1 });
        assert!(rig.array().disks()[0].reads < 20);
        rig.audit_redundancy();
    }
}

#[test]
fn a_disk_that_appears_late_is_taken_back_but_one_that_failed_waits_to_be_asked() {
    let mut rig = Rig::filled(MIRROR, 1, 24);
    without_disk(&mut rig, 1, |rig| rig.open().and_then(|()| rig.work(10)).unwrap());
    rig.array().readmit_returned().unwrap();
    rig.rebuild(true).unwrap();
    rig.io.inject(Fault::once(Effect::Error).on("/disk0/member/journal"));
    rig.write([0]).unwrap();
    assert!(rig.array().survives_loss_of(0) && !rig.array().survives_loss_of(1));
    rig.array().readmit_returned().unwrap();
    assert_eq!(rig.states(), [Failed, Fine]);
    rig.restore_redundancy(true).unwrap();
    rig.audit_redundancy();
}

#[test]
fn a_rebuild_resumes_where_it_was_cut() {
    let mut rig = Rig::filled(MIRROR, 1, 400);
    rig.lose(&[1]);
    rig.array().replace(&rig.paths[1], &rig.paths[1]).unwrap();
    let reached = (0..4).map(|_| rig.array().rebuild_step().unwrap().unwrap().done_bytes).max().unwrap();
    rig.write([0, 399]).unwrap();
    rig.cut_power();
    rig.open().unwrap();
    assert_eq!(rig.array().rebuilds()[0].done_bytes, reached);
    assert_eq!(rig.rebuild(false).unwrap(), 400 * PAGE_BYTES as u64 - reached);
    rig.audit_redundancy();
}

#[test]
fn a_stale_half_never_starts_alone_unasked() {
    let mut rig = Rig::filled(MIRROR, 1, 24);
    rig.stop();
    let mut then = rig.branch("then");
    run_a_little(&mut rig);
    rig.io.copy_from(&then.io, &rig.paths[0], &rig.paths[0]).unwrap();
    rig.lose(&[1]);
    assert!(refusal(&mut rig).contains("keel disk assemble /db --force"));
    assert!(assemble(&rig, Consent::default()).is_err());
    assemble(&rig, Consent { force: true, keep: None }).unwrap();
    then.io = rig.io.clone();
    then.open().unwrap();
    then.audit();
}

#[test]
fn halves_that_ran_apart_are_left_alone_until_one_is_chosen() {
    for kept in [0, 1] {
        let mut rig = Rig::filled(MIRROR, 1, 24);
        rig.stop();
        let mut sides = [0, 1].map(|side| {
            let mut side_rig = rig.branch(side);
            side_rig.random.seed(side as u64);
            side_rig.lose(&[1 - side]);
            (0..=side).for_each(|_| run_a_little(&mut side_rig));
            side_rig
        });
        let (other, other_path) = (sides[1 - kept].io.clone(), rig.paths[1 - kept].clone());
        let rig = &mut sides[kept];
        rig.io.copy_from(&other, &other_path, &other_path).unwrap();
        assert!(refusal(rig).contains("--keep"));
        assert!(assemble(rig, Consent { force: true, keep: None }).is_err());
        assemble(rig, Consent { force: false, keep: Some(rig.paths[kept].clone()) }).unwrap();
        run_a_little(rig);
        assert!(contents(&rig.io, &other_path) == contents(&other, &other_path));
        rig.open().unwrap();
        rig.restore_redundancy(false).unwrap();
        rig.audit_redundancy();
    }
}

#[test]
fn a_lost_database_directory_is_assembled_from_the_labels() {
    for shape in ALL {
        let mut rig = Rig::filled(shape, 1, 24);
        rig.cut_power();
        rig.io.vanish(HOME.as_ref());
        if shape == MIRROR {
            without_disk(&mut rig, 0, |rig| assert!(assemble(rig, Consent::default()).is_err()));
        }
        assemble(&rig, Consent::default()).unwrap();
        rig.audit_redundancy();
    }
}

#[test]
fn what_is_not_ours_is_never_written_to() {
    let mut rig = Rig::filled(MIRROR, 1, 24);
    let spec = ArraySpec { layout: Layout::Single, disks: vec!["/other/disk".into()], identity: 99 };
    Array::create(rig.io.clone(), "/other/db".as_ref(), &spec).unwrap();
    assert!(Array::create(rig.io.clone(), "/third/db".as_ref(), &spec).is_err());
    rig.io.create_dir("/other/papers".as_ref()).unwrap();
    rig.io.replace_file("/other/papers/journal".as_ref(), b"dear diary").unwrap();
    rig.io.create_dir("/other/mount point".as_ref()).unwrap();
    let before = contents(&rig.io, "/other".as_ref());
    for path in ["/other/mount point", "/other/disk", "/other/papers"].map(PathBuf::from) {
        rig.paths[1] = path.clone();
        rig.open().unwrap();
        rig.array().readmit_returned().unwrap();
        rig.work(5).and_then(|()| rig.scrub(false)).unwrap();
        assert_eq!(rig.states(), [Fine, Missing]);
        if !path.ends_with("mount point") {
            assert!(matches!(rig.array().replace(&path, &path), Err(Error::Refused { .. })));
            assert!(matches!(rig.array().attach(&path), Err(Error::Refused { .. })));
        }
    }
    for path in ["/disk0/member", "/disk0/member/data", "/disk0", HOME] {
        assert!(
            matches!(rig.array().replace("1".as_ref(), path.as_ref()), Err(Error::Refused { .. })),
            "{path}"
        );
    }
    assert!(before == contents(&rig.io, "/other".as_ref()));
}

#[test]
fn attach_makes_a_mirror_and_detach_reverses_it() {
    let mut rig = Rig::filled(SINGLE, 1, 100);
    rig.paths.push("/disk1/member".into());
    rig.array().attach(&rig.paths[1]).unwrap();
    assert!(matches!(rig.array().detach(&rig.paths[0]), Err(Error::Refused { .. })));
    rig.rebuild(true).unwrap();
    assert_eq!((rig.array().layout(), rig.array().health()), (Layout::Mirror, Health::Ok));
    rig.tolerance = 1;
    rig.audit_redundancy();
    rig.array().detach(&rig.paths[0]).unwrap();
    run_a_little(&mut rig);
    rig.open().unwrap();
    assert_eq!((rig.array().layout(), rig.states()), (Layout::Single, vec![Fine]));
    rig.array().attach(&rig.paths[0]).unwrap();
    rig.rebuild(true).unwrap();
    rig.audit_redundancy();
}

#[test]
fn a_working_disk_serves_until_its_successor_is_complete() {
    for shape in ALL {
        let mut rig = Rig::filled(shape, 1, 100);
        rig.paths.push("/fresh/member".into());
        rig.array().replace(&rig.paths[0], "/fresh/member".as_ref()).unwrap();
        rig.array().rebuild_step().unwrap();
        rig.cut_power();
        rig.open().unwrap();
        assert_eq!(rig.array().health(), Health::Ok);
        rig.rebuild(true).unwrap();
        rig.paths.swap_remove(0);
        assert_eq!(rig.states(), vec![Fine; shape.1]);
        rig.sample_redundancy();
    }
}

#[test]
fn a_copy_made_while_running_is_stale_after_the_next_checkpoint() {
    let mut rig = Rig::filled(MIRROR, 1, 24);
    let then = rig.io.fork();
    rig.write([0]).and_then(|()| rig.array().sync()).unwrap();
    rig.stop();
    rig.io.copy_from(&then, &rig.paths[0], &rig.paths[0]).unwrap();
    rig.lose(&[1]);
    assert!(refusal(&mut rig).contains("/disk0/member is stale"));
}

#[test]
fn disks_that_trade_places_while_running_keep_their_labels() {
    let mut rig = Rig::filled(PARITY2, 1, 24);
    let aside = Path::new("/disk0/aside");
    for (from, to) in [(&*rig.paths[0], aside), (&rig.paths[1], &rig.paths[0]), (aside, &rig.paths[1])] {
        rig.io.rename(from, to).unwrap();
    }
    rig.work(10).and_then(|()| rig.write([0])).and_then(|()| rig.array().sync()).unwrap();
    assert_eq!(rig.states(), [Failed, Failed, Fine, Fine, Fine]);
    rig.open().unwrap();
    rig.rebuild(false).unwrap();
    assert_eq!(rig.scrub(false).unwrap().repaired, 0);
    rig.audit();
}

#[test]
fn a_disk_that_lost_its_pages_gets_them_all_though_its_rebuild_is_interrupted() {
    for shape in REDUNDANT {
        let mut rig = Rig::filled(shape, 1, 24);
        for _ in 0..4 {
            rig.write(0..1).and_then(|()| rig.array().sync()).unwrap();
        }
        rig.stop();
        rig.io.remove(&rig.paths[1].join("data/pages")).unwrap();
        rig.open().unwrap();
        rig.cut_power();
        rig.open().unwrap();
        rig.rebuild(false).unwrap();
        rig.stop();
        rig.lose(&[0, 2][..rig.tolerance]);
        rig.open().unwrap();
        rig.audit();
    }
}

#[test]
fn a_disk_that_vanishes_at_any_call_of_its_replacement_leaves_a_whole_successor_or_none() {
    let mut base = Rig::filled(SINGLE, 1, 4);
    let (old, new) = (base.paths[0].clone(), PathBuf::from("/disk9/member"));
    for calls in 0.. {
        let mut rig = base.branch(calls);
        rig.open().unwrap();
        rig.array().replace(&old, &new).unwrap();
        rig.io.vanish_after(calls, &old);
        let outcome = rig.rebuild(false);
        if rig.io.metadata(&old).is_ok() {
            return;
        }
        if outcome.is_ok() {
            rig.paths = vec![new.clone()];
            rig.open().unwrap();
            rig.audit();
        }
    }
}
