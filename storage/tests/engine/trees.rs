//! Trees hold what was put in them, and give their pages back.

use std::ops::Bound::{Excluded, Included, Unbounded};

use keel_storage::Isolation::{ReadCommitted, RepeatableRead};
use keel_storage::*;

use crate::rig::*;

fn random_key(random: &mut fastrand::Rng) -> Vec<u8> {
    let number = random.u16(0..400);
    // Long shared prefixes make long separators, and so tall trees.
    [vec![b'k'; [0, 600, 2600][usize::from(number % 3)]], number.to_be_bytes().to_vec()].concat()
}

fn change_at_random(
    txn: &mut Transaction,
    tree: &Tree,
    model: &mut Rows,
    random: &mut fastrand::Rng,
    deletes: u8,
) {
    let key = random_key(random);
    let longest = [8, 300, 1300, 12_000][random.usize(0..4)];
    let value = vec![random.u8(..); random.usize(0..longest)];
    if random.u8(0..10) < deletes {
        assert_eq!(txn.delete(tree, &key, false).unwrap(), model.remove(&key).is_some());
    } else if model.insert(key.clone(), value.clone()).is_some() {
        assert!(!txn.insert(tree, &key, &row(&value)).unwrap());
        assert!(txn.update(tree, &key, &row(&value)).unwrap());
    } else {
        assert!(txn.insert(tree, &key, &row(&value)).unwrap());
    }
}

#[test]
fn random_changes_rollbacks_and_crashes_match_a_model() {
    for seed in 0..4 {
        let (mut rig, mut random, mut committed) =
            (Rig::simulated(seed, small()), fastrand::Rng::with_seed(seed), Rows::new());
        for round in 0..30 {
            let (mut old, before) = (rig.begin(RepeatableRead), committed.clone());
            let (mut txn, mut model) = (rig.begin(ReadCommitted), committed.clone());
            let deletes = if round % 15 < 9 { 2 } else { 9 };
            (0..60).for_each(|_| change_at_random(&mut txn, &rig.table, &mut model, &mut random, deletes));
            let (savepoint, mut later) = (txn.savepoint(), model.clone());
            (0..20).for_each(|_| change_at_random(&mut txn, &rig.table, &mut later, &mut random, 5));
            txn.rollback_to(savepoint).unwrap();
            assert!(scan(&mut txn, &rig.table).unwrap() == model, "seed {seed} round {round}");
            let unfinished = match random.u8(0..5) {
                0 => txn.rollback().map(|()| None).unwrap(),
                1 => Some(txn),
                _ => txn.commit().map(|()| committed = model).map(|()| None).unwrap(),
            };
            rig.settle();
            assert!(scan(&mut old, &rig.table).unwrap() == before, "seed {seed} round {round}");
            drop(old);
            if unfinished.is_some() || random.u8(0..5) == 0 {
                rig.crash();
            }
            assert!(rig.rows() == committed, "seed {seed} round {round}");
            rig.settle();
            rig.assert_sound();
        }
    }
}

#[test]
fn scans_keep_to_their_bounds_in_both_directions() {
    let (rig, mut random, mut model) = (Rig::simulated(1, small()), fastrand::Rng::with_seed(1), Rows::new());
    let mut txn = rig.begin(ReadCommitted);
    (0..500).for_each(|_| change_at_random(&mut txn, &rig.table, &mut model, &mut random, 3));
    txn.begin_statement().unwrap();
    for _ in 0..100 {
        let keys = [random_key(&mut random), random_key(&mut random)];
        let [low, high] = [0, 1]
            .map(|end| [Included(&keys[end][..]), Excluded(&keys[end][..]), Unbounded][random.usize(0..3)]);
        let mut expected: Vec<_> = model
            .keys()
            .filter(|key| std::ops::RangeBounds::<[u8]>::contains(&(low, high), &key[..]))
            .collect();
        for direction in [Direction::Forward, Direction::Backward] {
            let mut cursor = txn.scan(&rig.table, low, high, direction, View::Statement).unwrap();
            let found: Vec<_> =
                std::iter::from_fn(|| cursor.next(&mut txn).unwrap().map(|(key, _)| key.to_vec())).collect();
            assert!(found.iter().eq(expected.iter().copied()));
            expected.reverse();
        }
    }
}

fn fill(txn: &mut Transaction, tree: &Tree) {
    for number in 0..150u32 {
        let key = [&[b'k'; 2000][..], &number.to_be_bytes()].concat();
        assert!(txn.insert(tree, &key, &row(&[7; 5000])).unwrap());
    }
}

#[test]
fn deleted_rows_dropped_trees_and_rolled_back_trees_give_every_page_back() {
    let rig = Rig::simulated(1, small());
    let used = || {
        rig.settle();
        let report = rig.assert_sound();
        report.pages - report.free_pages
    };
    let empty = used();

    let mut txn = rig.begin(ReadCommitted);
    let (kept, undone) = (handle(txn.create_tree(TreeKind::Table).unwrap(), 2), txn.savepoint());
    let other = handle(txn.create_tree(TreeKind::Table).unwrap(), 3);
    fill(&mut txn, &other);
    txn.rollback_to(undone).unwrap();
    fill(&mut txn, &kept);
    fill(&mut txn, &rig.table);
    txn.commit().unwrap();

    let (mut reader, mut txn) = (rig.begin(RepeatableRead), rig.begin(ReadCommitted));
    txn.drop_tree(kept.place()).unwrap();
    rig.rows().keys().for_each(|key| assert!(txn.delete(&rig.table, key, false).unwrap()));
    txn.commit().unwrap();
    assert!(used() > empty + 300, "a snapshot still sees them");
    assert_eq!(scan(&mut reader, &kept).unwrap().len(), 150);
    drop(reader);
    assert_eq!(used(), empty);
}

#[test]
fn a_drop_waits_until_a_crashed_drop_of_the_same_tree_is_undone() {
    let mut rig = Rig::simulated(1, small());
    let mut txn = rig.begin(ReadCommitted);
    let doomed = txn.create_tree(TreeKind::Table).unwrap();
    txn.commit().unwrap();
    let mut loser = rig.begin(ReadCommitted);
    loser.drop_tree(doomed).unwrap();
    rig.database.flush_log().unwrap();
    rig.crash();

    let mut txn = rig.begin(ReadCommitted);
    assert_eq!(txn.drop_tree(doomed), Err(Error::LockTimeout));
    rig.settle();
    txn.drop_tree(doomed).unwrap();
    txn.commit().unwrap();
    rig.settle();
    rig.assert_sound();
}

#[test]
fn oversized_keys_and_rows_are_refused_and_change_nothing() {
    let rig = Rig::simulated(1, small());
    let mut txn = rig.begin(ReadCommitted);
    assert!(matches!(txn.insert(&rig.table, &[0; MAX_KEY_BYTES + 1], &row(b"")), Err(Error::TooLarge(_))));
    let mut wide = RowBuf::new();
    (0..1000).for_each(|_| wide.push(Some(&[1; 10])));
    assert!(matches!(txn.insert(&rig.table, b"k", &wide), Err(Error::TooLarge(_))));
    txn.commit().unwrap();
    assert!(rig.rows().is_empty());
}

#[test]
fn check_reports_a_tree_that_the_catalog_has_lost() {
    let rig = Rig::simulated(1, small());
    rig.put(b"k", b"v");
    let problems = rig.database.check(Some(&[])).unwrap().problems;
    assert!(problems.iter().any(|problem| problem.page == Some(rig.table.place().root)), "{problems:?}");
}

#[test]
fn an_append_does_not_go_to_a_leaf_that_another_has_since_split_off() {
    let rig = Rig::simulated(1, small());
    (0..20).for_each(|key| rig.put(&[key], &[key; 3000]));
    let mut slow = rig.begin(ReadCommitted);
    for key in (20..60).step_by(2) {
        slow.insert(&rig.table, &[key], &row(b"small")).unwrap();
        rig.put(&[key + 1], &[key; 3900]);
    }
    slow.commit().unwrap();
    assert!(rig.rows().into_keys().eq((0..60).map(|key| vec![key])));
    rig.assert_sound();
}

#[test]
fn steady_inserts_updates_and_deletes_do_not_grow_the_files() {
    let rig = Rig::simulated(1, small());
    let mut sizes = Vec::new();
    for round in 0..30u32 {
        let mut txn = rig.begin(ReadCommitted);
        for number in round * 100..(round + 1) * 100 {
            txn.insert(&rig.table, &number.to_be_bytes(), &row(&[1; 300])).unwrap();
            txn.update(
                &rig.table,
                &number.to_be_bytes(),
                &row(&vec![2; 100 + 9000 * usize::from(number % 50 == 0)]),
            )
            .unwrap();
            txn.delete(&rig.table, &number.wrapping_sub(200).to_be_bytes(), false).unwrap();
        }
        txn.commit().unwrap();
        rig.settle();
        sizes.push(rig.site.io.metadata("/db/disk/data/pages".as_ref()).unwrap().bytes);
    }
    assert_eq!(sizes[10], sizes[29]);
}
