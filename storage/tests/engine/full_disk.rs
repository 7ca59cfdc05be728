//! A disk that the log has filled must not need the operator more than it has to.

use std::path::Path;

use keel_storage::Isolation::{ReadCommitted, RepeatableRead};
use keel_storage::*;

use crate::rig::*;

fn leave_room(rig: &Rig, bytes: Option<u64>) {
    let (sim, home) = (rig.sim.as_ref().unwrap(), Path::new("/db"));
    sim.set_capacity(home, bytes.map(|bytes| sim.used_bytes(home) + bytes));
}

fn replace_row(rig: &Rig, txn: &mut Transaction, round: usize) -> Result<()> {
    txn.delete(&rig.table, b"key", false)?;
    txn.insert(&rig.table, b"key", &row(&[round as u8; 3000])).map(drop)
}

fn commit_a_change(rig: &Rig, round: usize) -> Result<()> {
    let mut txn = rig.begin(ReadCommitted);
    replace_row(rig, &mut txn, round).and_then(|()| txn.commit())
}

#[test]
fn log_that_an_old_snapshot_held_is_given_back_once_it_ends() {
    let rig = Rig::simulated(1, small());
    let report = rig.begin(RepeatableRead);
    leave_room(&rig, Some(3 << 20));
    let full = (0..).find_map(|round| commit_a_change(&rig, round).err());
    assert!(matches!(full, Some(Error::NoSpace(_))), "{full:?}");
    drop(report);
    for _ in 0..100 {
        rig.database.step().ok();
    }
    assert_eq!(commit_a_change(&rig, 0), Ok(()));
}

#[test]
fn a_rollback_that_outgrows_the_disk_waits_for_room_while_reads_go_on() {
    let mut rig = Rig::simulated(1, small());
    rig.put(b"key", b"kept");
    leave_room(&rig, Some(2 << 20));
    let mut txn = rig.begin(ReadCommitted);
    while replace_row(&rig, &mut txn, 1).is_ok() {}
    assert!(matches!(txn.rollback(), Err(Error::NoSpace(_))));
    for _ in 0..2 {
        (0..20).for_each(|_| drop(rig.database.step()));
        assert_eq!((rig.database.halted(), &rig.rows()[&b"key"[..]][..]), (None, &b"kept"[..]));
        rig.crash();
    }
    leave_room(&rig, None);
    rig.settle();
    assert_eq!(commit_a_change(&rig, 2), Ok(()));
}

fn fill_the_disk(rig: &Rig) {
    leave_room(rig, Some(100 << 10));
    let full = (0..).find_map(|round| commit_a_change(rig, round).err());
    assert!(matches!(full, Some(Error::NoSpace(_))), "{full:?}");
}

#[test]
fn the_purge_keeps_its_backlog_when_giving_it_up_would_free_nothing() {
    let rig = Rig::simulated(1, small());
    rig.database.set_archive_hold(Some(rig.database.positions().durable)).unwrap();
    let keys = || (0..500u32).map(u32::to_be_bytes);
    keys().for_each(|key| rig.put(&key, &[7; 1000]));
    let report = rig.begin(RepeatableRead);
    let mut txn = rig.begin(ReadCommitted);
    keys().for_each(|key| assert!(txn.delete(&rig.table, &key, false).unwrap()));
    txn.commit().unwrap();
    fill_the_disk(&rig);
    drop(report);
    (0..100).for_each(|_| drop(rig.database.step()));
    leave_room(&rig, None);
    rig.settle();
    assert_eq!(rig.database.estimate(&rig.table).unwrap().rows, 1);
}

#[test]
fn a_purge_that_joins_many_leaves_stops_short_of_the_reserve() {
    let rig = Rig::simulated(1, Options { buffer_pool_bytes: 8 << 20, ..small() });
    rig.database.set_archive_hold(Some(rig.database.positions().durable)).unwrap();
    let mut keys: Vec<_> = (0..20_000u32).map(u32::to_be_bytes).collect();
    let mut txn = rig.begin(ReadCommitted);
    keys.iter().for_each(|key| assert!(txn.insert(&rig.table, key, &row(&[7; 100])).unwrap()));
    txn.commit().unwrap();
    fastrand::Rng::with_seed(1).shuffle(&mut keys);
    let (report, mut txn) = (rig.begin(RepeatableRead), rig.begin(ReadCommitted));
    keys[..15_000].iter().for_each(|key| assert!(txn.delete(&rig.table, key, false).unwrap()));
    txn.commit().unwrap();
    rig.settle();
    leave_room(&rig, Some(0));
    drop(report);
    (0..100).for_each(|_| drop(rig.database.step()));
    assert_eq!(rig.database.halted(), None);
    leave_room(&rig, None);
    rig.settle();
    assert_eq!(rig.rows().len(), 5000);
}

#[test]
fn a_page_that_cannot_be_redone_does_not_make_checkpoints_use_up_the_reserve() {
    let mut rig = Rig::simulated(1, small());
    let mut txn = rig.begin(ReadCommitted);
    let doomed = handle(txn.create_tree(TreeKind::Table).unwrap(), 2);
    txn.insert(&doomed, b"a", &row(b"the only copy")).unwrap();
    txn.commit().unwrap();
    for round in 0..600 {
        commit_a_change(&rig, round).unwrap();
        rig.settle();
    }
    rig.database.close().unwrap();
    rig.crash();
    let mut txn = rig.begin(ReadCommitted);
    txn.insert(&doomed, b"b", &row(b"to be redone")).unwrap();
    txn.commit().unwrap();
    rig.damage(b"the only copy");
    rig.crash();
    (0..300).for_each(|round| commit_a_change(&rig, round).unwrap());
    rig.settle();
    rig.database.checkpoint().unwrap();
    fill_the_disk(&rig);
    let before = rig.database.stats().checkpoints;
    (0..200).for_each(|_| drop(rig.database.step()));
    assert!(matches!(scan(&mut rig.begin(ReadCommitted), &doomed), Err(Error::Damaged { .. })));
    assert!(rig.database.stats().checkpoints < before + 10);
}

#[test]
fn a_prepared_transaction_stays_prepared_while_there_is_no_room_to_roll_it_back() {
    let rig = Rig::simulated(1, small());
    let mut txn = rig.begin(ReadCommitted);
    txn.insert(&rig.table, b"prepared", &row(b"1")).unwrap();
    txn.prepare("transfer").unwrap();
    leave_room(&rig, Some(2 << 20));
    let mut large = rig.begin(ReadCommitted);
    while replace_row(&rig, &mut large, 1).is_ok() {}
    assert!(matches!(large.rollback(), Err(Error::NoSpace(_))));
    assert!(matches!(rig.database.finish_prepared("transfer", false), Err(Error::NoSpace(_))));
    leave_room(&rig, None);
    assert_eq!(rig.database.finish_prepared("transfer", false), Ok(()));
}
