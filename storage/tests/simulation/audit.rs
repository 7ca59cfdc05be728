//! Compares the engine with the model.

use std::ops::Bound::Unbounded;

use keel_storage::{
    Client, Database, Direction, Field, Fields, Isolation, Result, Transaction, Tree, TreeRef, TxnStatus,
    View,
};

use crate::model::{Contents, Model, Row, handle};

pub fn read_row(txn: &mut Transaction, tree: &Tree, stored: &[u8]) -> Result<Row> {
    let read = |field| match field {
        Field::Null => Ok(None),
        Field::Inline(bytes) => Ok(Some(bytes.to_vec())),
        Field::Large(large) => {
            let mut bytes = Vec::new();
            txn.read_large(tree, large, &mut bytes).map(|()| Some(bytes))
        }
    };
    Fields::new(stored).map(read).collect()
}

/// Short enough to read in a failure.
fn sketch(entry: Option<(&[u8], &Row)>) -> String {
    let start = |bytes: &[u8]| format!("{} bytes {:02x?}", bytes.len(), &bytes[..bytes.len().min(8)]);
    let fields = |row: &Row| row.iter().map(|field| field.as_deref().map(start)).collect::<Vec<_>>();
    entry.map_or("nothing".to_owned(), |(key, row)| format!("key {} = {:?}", start(key), fields(row)))
}

#[track_caller]
pub fn assert_same(tree: &Tree, found: Option<(&[u8], &Row)>, expected: Option<(&[u8], &Row)>) {
    assert!(
        found == expected,
        "{}: found {}, expected {}",
        tree.info().name,
        sketch(found),
        sketch(expected)
    );
}

pub fn compare_tree(txn: &mut Transaction, tree: &Tree, contents: &Contents, backward: bool) -> Result<()> {
    let mut rows = contents.rows(tree.place().id);
    let direction = if backward { Direction::Backward } else { Direction::Forward };
    let mut cursor = txn.scan(tree, Unbounded, Unbounded, direction, View::Statement)?;
    loop {
        let expected = if backward { rows.next_back() } else { rows.next() };
        let Some((key, stored)) = cursor.next(txn)? else {
            assert_same(tree, None, expected);
            return Ok(());
        };
        assert_same(tree, Some((key, &read_row(txn, tree, stored)?)), expected);
    }
}

pub fn all_trees(contents: &Contents) -> Vec<Tree> {
    [TreeRef::FIRST].into_iter().chain(contents.trees()).map(handle).collect()
}

pub fn compare_all(database: &Database, contents: &Contents) -> Result<()> {
    let mut txn = database.begin(&Client::new(1, "auditor", "audit"), Isolation::RepeatableRead, true);
    txn.begin_statement()?;
    all_trees(contents).iter().try_for_each(|tree| compare_tree(&mut txn, tree, contents, false))
}

pub fn check_structure(database: &Database, contents: &Contents) -> Result<()> {
    let problems = database.check(Some(&all_trees(contents)))?.problems;
    assert!(problems.is_empty(), "{problems:?}");
    Ok(())
}

/// Asks the restarted engine about each outcome that the crash left open, as a client would. The answers
/// go into the model, so that the rows have to agree with them.
pub fn settle_doubts(database: &Database, model: &mut Model) -> Result<()> {
    model.losers.append(&mut model.undone);
    let mut lost_one = false;
    while let Some(first) = model.unacknowledged.first() {
        let status = database.txn_status(first.id.unwrap())?;
        let work = model.unacknowledged.remove(0);
        if status == TxnStatus::Committed {
            assert!(!lost_one, "transaction {:?} survived an earlier commit", work.id);
            model.acknowledged.apply(&work.writes);
            model.record(&work, status);
        } else {
            lost_one = true;
            model.lose(work);
        }
    }
    let open = database.transactions().into_iter();
    let in_doubt: Vec<String> = open.filter_map(|txn| txn.prepared).map(|(gid, _)| gid).collect();
    assert!(in_doubt.iter().all(|gid| model.prepared.contains_key(gid)), "{in_doubt:?} came back");
    for gid in model.prepared.keys().cloned().collect::<Vec<_>>() {
        let status = database.txn_status(model.prepared[&gid].work.id.unwrap())?;
        if in_doubt.contains(&gid) {
            assert_eq!(status, TxnStatus::InProgress, "{gid}");
            model.prepared.get_mut(&gid).unwrap().may_be.clear();
            continue;
        }
        let prepared = model.prepared.remove(&gid).unwrap();
        assert!(prepared.may_be.contains(&status), "prepared transaction {gid} is {status:?}");
        if status == TxnStatus::Committed {
            model.acknowledged.apply(&prepared.work.writes);
            model.record(&prepared.work, status);
        } else {
            model.lose(prepared.work);
        }
    }
    model.visible = model.acknowledged.clone();
    for (txn, outcome) in &model.outcomes {
        assert_eq!(database.txn_status(*txn)?, *outcome, "the status of transaction {txn}");
    }
    Ok(())
}
