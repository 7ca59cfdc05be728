//! Compares indexes with their tables, for `keel check`.

use std::ops::Bound;
use std::sync::Arc;

use keel_storage::{Cursor, Direction, Tree, View};

use crate::catalog::{Index, Table};
use crate::change::{Entry, Formulas};
use crate::error::Result;
use crate::state::State;
use crate::value::Value;

fn scan(state: &mut State, tree: &Tree) -> Result<Cursor> {
    Ok(state.txn().scan(tree, Bound::Unbounded, Bound::Unbounded, Direction::Forward, View::Statement)?)
}

/// A sentence for each problem in the statement's snapshot.
pub(crate) fn check_indexes(state: &mut State) -> Result<Vec<String>> {
    let mut problems = Vec::new();
    for table in state.catalog().clone().tables() {
        match check_table(state, table, &mut problems) {
            Err(error) if error.code == "XX001" => {
                problems.push(format!("Table {} cannot be read: {error}.", table.name))
            }
            other => other?,
        }
    }
    Ok(problems)
}

fn check_table(state: &mut State, table: &Arc<Table>, problems: &mut Vec<String>) -> Result<()> {
    let (mut formulas, every) = (Formulas::new(state, table)?, table.every_position());
    let (mut values, mut entry, mut found) = (vec![Value::Null; every.len()], Entry::default(), Vec::new());
    // For each index, how many rows have their entry and how many lack it.
    let (mut tallies, mut misplaced) = (vec![(0_u64, 0_u64); table.indexes.len()], 0_u64);
    let mut rows = scan(state, table.tree())?;
    while let Some((key, row)) = rows.next(state.txn())? {
        table.decode(state.txn(), row, &every, &mut values)?;
        if table.primary.is_some() {
            table.key_for(&state.shared.database, &values, &mut found)?;
            misplaced += u64::from(found != key);
        }
        for (position, (index, (present, absent))) in table.indexes.iter().zip(&mut tallies).enumerate() {
            if formulas.entry(state, position, &values, key, &mut entry)? {
                let exists = state.txn().get(index.tree(), &entry.key, View::Statement, &mut found)?;
                *if exists && Index::table_key(&entry.key, &found) == key { present } else { absent } += 1;
            }
        }
    }
    if misplaced > 0 {
        problems.push(format!("Table {} has {misplaced} rows under a key that is not theirs.", table.name));
    }
    for (index, (present, absent)) in table.indexes.iter().zip(tallies) {
        let (mut entries, mut count) = (scan(state, index.tree())?, 0);
        while entries.next(state.txn())?.is_some() {
            count += 1;
        }
        if absent > 0 || count > present {
            let (index, table, stray) = (&index.name, &table.name, count.saturating_sub(present));
            problems.push(format!(
                "Index {index} lacks {absent} rows of table {table} and has {stray} entries for no row."
            ));
        }
    }
    Ok(())
}
