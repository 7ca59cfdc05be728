//! What each reader sees, and what it must wait for.

use keel_storage::Isolation::{Optimistic, ReadCommitted, RepeatableRead};
use keel_storage::*;

use crate::rig::*;

#[test]
fn a_reader_of_an_unflushed_commit_depends_on_it_and_no_other_reader_does() {
    let rig = Rig::simulated(1, small());
    [b"a", b"b", b"c"].iter().for_each(|key| rig.put(*key, b"1"));
    let mut writer = rig.begin(ReadCommitted);
    writer.update(&rig.table, b"a", &row(b"2")).unwrap();
    writer.delete(&rig.table, b"c", false).unwrap();
    let commit = writer.commit_lazily().unwrap();
    assert!(commit > rig.database.positions().durable);
    for (key, found, depends) in [(b"a", true, true), (b"b", true, false), (b"c", false, true)] {
        let mut reader = rig.begin(ReadCommitted);
        assert_eq!(reader.get(&rig.table, key, View::Statement, &mut Vec::new()).unwrap(), found);
        assert_eq!(reader.seen() == commit, depends, "{key:?}");
    }
    let mut reader = rig.begin(ReadCommitted);
    scan(&mut reader, &rig.table).unwrap();
    reader.commit().unwrap();
    assert!(commit <= rig.database.positions().durable);
}

#[test]
fn a_statement_does_not_see_its_own_changes() {
    let rig = Rig::simulated(1, small());
    rig.put(b"a", b"1");
    let (mut txn, mut found) = (rig.begin(ReadCommitted), Vec::new());
    txn.update(&rig.table, b"a", &row(b"2")).unwrap();
    assert!(txn.get(&rig.table, b"a", View::Statement, &mut found).unwrap());
    assert_eq!(found, row(b"1").bytes());
    assert_eq!(txn.lock_row(&rig.table, b"a", LockMode::X, Wait::Block, &mut found).unwrap(), Locked::Own);
    txn.begin_statement().unwrap();
    assert_eq!(
        txn.lock_row(&rig.table, b"a", LockMode::X, Wait::Block, &mut found).unwrap(),
        Locked::Current
    );
}

#[test]
fn a_snapshot_that_holds_back_too_much_log_fails() {
    let rig = Rig::simulated(1, Options { snapshot_log_bytes: 100_000, ..small() });
    rig.put(b"a", b"1");
    let mut old = rig.begin(RepeatableRead);
    (0..100).for_each(|round| rig.put(b"a", &[round; 1000]));
    rig.settle();
    assert_eq!(scan(&mut old, &rig.table), Err(Error::SnapshotTooOld));
}

#[test]
fn optimistic_validation_fails_on_a_phantom_but_not_on_an_open_writer() {
    let rig = Rig::simulated(1, small());
    let (mut first, mut second) = (rig.begin(Optimistic), rig.begin(Optimistic));
    for (txn, key) in [(&mut first, b"a"), (&mut second, b"b")] {
        assert!(scan(txn, &rig.table).unwrap().is_empty());
        txn.insert(&rig.table, key, &row(b"1")).unwrap();
    }
    first.commit().unwrap();
    assert!(matches!(second.commit(), Err(Error::Serialization(_))));
    assert_eq!(rig.rows().len(), 1);
}

#[test]
fn outcomes_survive_a_crash_and_ids_are_not_reused() {
    let mut rig = Rig::simulated(1, small());
    let mut txns: Vec<_> = (0..3).map(|_| rig.begin(ReadCommitted)).collect();
    let ids: Vec<_> = txns.iter_mut().map(|txn| txn.assign_id().unwrap()).collect();
    txns.remove(0).rollback().unwrap();
    txns.remove(0).commit().unwrap();
    let mut unlogged = rig.begin(ReadCommitted);
    let last = unlogged.assign_id().unwrap();
    rig.crash();
    let statuses = [ids[0], ids[1], ids[2], last].map(|id| rig.database.txn_status(id).unwrap());
    assert_eq!(statuses, [TxnStatus::Aborted, TxnStatus::Committed, TxnStatus::Aborted, TxnStatus::Aborted]);
    assert!(rig.begin(ReadCommitted).assign_id().unwrap() > last);
}

#[test]
fn after_a_halt_nobody_reads_what_could_not_be_rolled_back() {
    let rig = Rig::simulated(1, small());
    rig.put(b"a", b"1");
    let (mut writer, mut reader) = (rig.begin(ReadCommitted), rig.begin(ReadCommitted));
    writer.update(&rig.table, b"a", &row(b"dirty")).unwrap();
    reader.lock_table(TableId(1), "t1", LockMode::IX, Wait::Block).unwrap();
    rig.sim.as_ref().unwrap().cut_after(0);
    assert!(rig.database.flush_log().is_err() && writer.rollback().is_err());
    assert!(reader.lock_row(&rig.table, b"a", LockMode::X, Wait::Block, &mut Vec::new()).is_err());
}
