//! Waiting, fairness, deadlocks and escalation.

use std::thread::{scope, yield_now};

use keel_storage::Isolation::{ReadCommitted, Serializable};
use keel_storage::*;

use crate::rig::*;

fn lock(txn: &mut Transaction, rig: &Rig, key: &[u8], mode: LockMode, wait: Wait) -> Result<Locked> {
    txn.lock_row(&rig.table, key, mode, wait, &mut Vec::new())
}

fn await_waiters(rig: &Rig, count: usize) {
    while rig.database.locks(true).iter().filter(|lock| !lock.granted).count() != count {
        yield_now();
    }
}

#[test]
fn a_reader_does_not_pass_a_waiting_writer() {
    let rig = Rig::real(small());
    rig.put(b"a", b"1");
    let mut holder = rig.begin(ReadCommitted);
    lock(&mut holder, &rig, b"a", LockMode::S, Wait::Block).unwrap();
    scope(|threads| {
        threads.spawn(|| rig.put(b"a", b"2"));
        await_waiters(&rig, 1);
        assert_eq!(
            lock(&mut rig.begin(ReadCommitted), &rig, b"a", LockMode::S, Wait::Skip),
            Ok(Locked::Skipped)
        );
        // The holder itself converts ahead of the queue.
        assert_eq!(lock(&mut holder, &rig, b"a", LockMode::X, Wait::NoWait), Ok(Locked::Current));
        holder.commit().unwrap();
    });
}

#[test]
fn the_cheaper_party_of_a_deadlock_is_the_victim_even_if_it_waited_first() {
    let rig = Rig::real(small());
    let (mut cheap, mut costly) = (rig.begin(ReadCommitted), rig.begin(ReadCommitted));
    cheap.insert(&rig.table, b"a", &row(b"")).unwrap();
    [b"b", b"c"].iter().for_each(|key| assert!(costly.insert(&rig.table, *key, &row(b"")).unwrap()));
    scope(|threads| {
        let table = &rig.table;
        threads.spawn(move || {
            assert!(matches!(cheap.insert(table, b"b", &row(b"")), Err(Error::Deadlock { .. })))
        });
        await_waiters(&rig, 1);
        assert!(costly.insert(&rig.table, b"a", &row(b"")).unwrap());
    });
    assert_eq!(rig.database.deadlocks()[0].cycle.len(), 2);
}

#[test]
fn escalation_bounds_the_locks_and_rows_stay_locked_where_it_cannot_take_the_table() {
    for crowded in [false, true] {
        let rig = Rig::simulated(1, Options { lock_escalation: 10, ..small() });
        (0..50).for_each(|key| rig.put(&[key], b"old"));
        let (mut big, mut other) = (rig.begin(ReadCommitted), rig.begin(ReadCommitted));
        if crowded {
            other.update(&rig.table, &[49], &row(b"other")).unwrap();
        }
        (0..40).for_each(|key| assert!(big.update(&rig.table, &[key], &row(b"new")).unwrap()));
        assert!(rig.database.locks(false).len() < 20);
        assert!(matches!(
            lock(&mut other, &rig, &[39], LockMode::X, Wait::NoWait),
            Err(Error::LockNotAvailable(_))
        ));
        assert_eq!(lock(&mut other, &rig, &[45], LockMode::X, Wait::NoWait).is_ok(), crowded);
    }
}

#[test]
fn presence_blocks_a_delete_but_neither_blocks_nor_waits_for_an_update() {
    let rig = Rig::simulated(1, small());
    rig.put(b"a", b"1");
    let (mut parent, mut child) = (rig.begin(ReadCommitted), rig.begin(ReadCommitted));
    parent.update(&rig.table, b"a", &row(b"2")).unwrap();
    assert_eq!(child.lock_presence(&rig.table, b"a"), Ok(true));
    assert_eq!(parent.delete(&rig.table, b"a", false), Err(Error::LockTimeout));
    child.commit().unwrap();
    assert_eq!(parent.delete(&rig.table, b"a", false), Ok(true));
    assert_eq!(rig.begin(ReadCommitted).lock_presence(&rig.table, b"a"), Err(Error::LockTimeout));
}

#[test]
fn a_prepared_transaction_keeps_its_range_through_a_crash() {
    let mut rig = Rig::simulated(1, small());
    let mut txn = rig.begin(Serializable);
    scan(&mut txn, &rig.table).unwrap();
    txn.insert(&rig.table, b"a", &row(b"1")).unwrap();
    txn.prepare("pay").unwrap();
    rig.crash();
    rig.settle();
    assert_eq!(rig.begin(ReadCommitted).insert(&rig.table, b"z", &row(b"")), Err(Error::LockTimeout));
    assert!(rig.rows().is_empty());
    rig.database.finish_prepared("pay", true).unwrap();
    rig.put(b"z", b"");
    assert_eq!(rig.rows().len(), 2);
}

/// Moves one unit between two accounts, reading both first at serializable.
fn transfer(rig: &Rig, isolation: Isolation, random: &mut fastrand::Rng) -> Result<()> {
    let (mut txn, mut found) = (rig.begin(isolation), Vec::new());
    for change in [1, -1] {
        let key = [random.u8(0..40)];
        txn.begin_statement()?;
        txn.get(&rig.table, &key, View::Statement, &mut found)?;
        txn.lock_row(&rig.table, &key, LockMode::X, Wait::Block, &mut found)?;
        let balance =
            i64::from_le_bytes(*value(&mut txn, &rig.table, &found).first_chunk().unwrap()) + change;
        let padded = row(&[&balance.to_le_bytes()[..], &vec![0; random.usize(0..6000)]].concat());
        assert!(if random.bool() {
            txn.update(&rig.table, &key, &padded)?
        } else {
            txn.delete(&rig.table, &key, false)? && txn.insert(&rig.table, &key, &padded)?
        });
    }
    if random.u8(0..8) == 0 { txn.rollback() } else { txn.commit() }
}

#[test]
fn threads_at_every_level_keep_the_total_while_readers_and_the_check_look_on() {
    let rig = &Rig::real(Options { buffer_pool_bytes: 0, ..small() });
    (0..40).for_each(|key| rig.put(&[key], &[0; 8]));
    let levels = [
        ReadCommitted,
        ReadCommitted,
        Isolation::RepeatableRead,
        Serializable,
        Serializable,
        Isolation::Optimistic,
    ];
    scope(|threads| {
        let writers = levels.into_iter().zip(0..).map(|(isolation, seed)| {
            threads.spawn(move || {
                let mut random = fastrand::Rng::with_seed(seed);
                for _ in 0..150 {
                    let outcome = transfer(rig, isolation, &mut random);
                    assert!(
                        matches!(outcome, Ok(()) | Err(Error::Deadlock { .. } | Error::Serialization(_))),
                        "{outcome:?}"
                    );
                }
            })
        });
        let writers: Vec<_> = writers.collect();
        while writers.iter().any(|writer| !writer.is_finished()) {
            let rows = rig.rows();
            assert_eq!(rows.len(), 40);
            assert_eq!(
                rows.values().map(|value| i64::from_le_bytes(*value.first_chunk().unwrap())).sum::<i64>(),
                0
            );
            rig.assert_sound();
        }
    });
    assert!(rig.database.locks(false).is_empty());
    rig.database.close().unwrap();
}

#[test]
fn two_large_updates_of_one_table_neither_wait_for_each_other_nor_pile_up_locks() {
    let rig = Rig::simulated(1, Options { lock_escalation: 10, ..small() });
    (0..200).for_each(|key| rig.put(&[key], b"old"));
    let mut halves = [rig.begin(ReadCommitted), rig.begin(ReadCommitted)];
    for key in 0..200 {
        let txn = &mut halves[usize::from(key % 2)];
        assert_eq!(txn.lock_target(&rig.table, &[key], &mut Vec::new()), Ok(Locked::Current));
        assert!(txn.update(&rig.table, &[key], &row(b"new")).unwrap());
    }
    assert!(rig.database.locks(false).len() < 30);
    assert_eq!(halves[0].lock_target(&rig.table, &[199], &mut Vec::new()), Err(Error::LockTimeout));
}

#[test]
fn a_lock_on_the_database_meets_the_intention_locks_of_its_tables() {
    let rig = Rig::simulated(1, small());
    let whole = |txn: &mut Transaction, mode| txn.lock_table(TableId(0), "", mode, Wait::NoWait).is_ok();
    let (mut writer, mut other) = (rig.begin(ReadCommitted), rig.begin(ReadCommitted));
    writer.insert(&rig.table, b"a", &row(b"")).unwrap();
    assert!([LockMode::S, LockMode::SIX, LockMode::X].iter().all(|mode| !whole(&mut other, *mode)));
    writer.commit().unwrap();
    assert!(whole(&mut other, LockMode::S));
    assert_eq!(rig.begin(ReadCommitted).insert(&rig.table, b"b", &row(b"")), Err(Error::LockTimeout));
}

#[test]
fn a_writer_waits_for_a_rollback_that_has_restored_the_row_but_not_its_large_value() {
    let mut rig = Rig::simulated(1, small());
    rig.put(b"large", &[7; 400_000]);
    let mut loser = rig.begin(ReadCommitted);
    loser.update(&rig.table, b"large", &row(b"small")).unwrap();
    // The first slice of the rollback then ends among the value's pieces.
    (0..4050u16).for_each(|key| assert!(loser.insert(&rig.table, &key.to_be_bytes(), &row(b"")).unwrap()));
    rig.database.flush_log().unwrap();
    rig.crash();
    rig.database.step().unwrap();
    // In the simulator, a wait ends at once.
    assert_eq!(rig.begin(ReadCommitted).delete(&rig.table, b"large", false), Err(Error::LockTimeout));
    rig.settle();
    assert_eq!(rig.begin(ReadCommitted).delete(&rig.table, b"large", false), Ok(true));
}
