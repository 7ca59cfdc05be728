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
