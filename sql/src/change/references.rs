//! The end of a statement or transaction: the actions of foreign keys, then their checks.
//!
//! Tasks are taken in batches, so that a child without an index is scanned once for many parents.

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;

use keel_storage::{Direction, Locked, View};
use rustc_hash::FxHashMap;

use super::formulas::bind_default;
use super::link::{Link, Task, count_as_read};
use super::writer::Writer;
use crate::bind::Binder;
use crate::catalog::Oid;
use crate::error::Result;
use crate::exec::{Machine, Spool, SpoolReader};
use crate::plan::Program;
use crate::state::State;
use crate::syntax::ddl::Reaction;
use crate::value::{Value, cast};

const BATCH_TASKS: usize = 16_384;

/// Runs what the statement's changes left to do.
#[inline]
pub(crate) fn finish_statement(state: &mut State) -> Result<()> {
    if state.pending.reactions.is_none() && state.pending.checks.is_none() {
        return Ok(());
    }
    let mut writers = FxHashMap::default();
    while let Some(reactions) = state.pending.reactions.take() {
        in_batches(state, reactions.reader()?, |state, link, task, rows| {
            let mut runs = independent_runs(rows, link.key.columns.len()).into_iter();
            runs.try_for_each(|rows| react(state, link, task, rows, &mut writers))
        })?;
    }
    match state.pending.checks.take() {
        Some(checks) => in_batches(state, checks.reader()?, check),
        None => Ok(()),
    }
}

/// Runs the deferred checks: all of them, or those of constraints that are no longer deferred.
pub(crate) fn check_deferred(state: &mut State, all: bool) -> Result<()> {
    let Some(tasks) = state.pending.deferred.as_ref().map(Spool::reader).transpose()? else { return Ok(()) };
    state.begin_statement()?;
    in_batches(state, tasks, |state, link, task, rows| {
        if all || !link.is_deferred(state) { check(state, link, task, rows) } else { Ok(()) }
    })
}

fn in_batches(
    state: &mut State,
    mut tasks: SpoolReader,
    mut run: impl FnMut(&mut State, &Link, Task, Vec<Vec<Value>>) -> Result<()>,
) -> Result<()> {
    let catalog = state.catalog().clone();
    loop {
        let (mut batch, mut row) = (BTreeMap::<_, Vec<_>>::new(), Vec::new());
        for _ in 0..BATCH_TASKS {
            if !tasks.next(&mut row)? {
                break;
            }
            let mut pop = || row.pop().and_then(|value| value.as_int()).unwrap_or(0);
            let (task, constraint, child) = (pop() as usize, pop() as Oid, pop() as Oid);
            batch.entry((constraint, child, task)).or_default().push(std::mem::take(&mut row));
        }
        if batch.is_empty() {
            return Ok(());
        }
        for ((constraint, child, task), rows) in batch {
            state.caller.client.check()?;
            // The transaction may have dropped the constraint since.
            let Ok(child) = catalog.table(child) else { continue };
            if let Some(key) = child.foreign_keys.iter().find(|key| key.oid == constraint) {
                run(state, &Link::new(&catalog, child, key)?, Task::ALL[task], rows)?;
            }
        }
    }
}

fn check(state: &mut State, link: &Link, task: Task, rows: Vec<Vec<Value>>) -> Result<()> {
    let mut parentless = Vec::new();
    for values in &rows {
        if task == Task::NoChildren || !link.settle_parent(state, values)? {
            parentless.push(&values[..]);
        }
    }
    parentless.sort_unstable();
    link.children(state, &parentless, &mut |state, key| {
        count_as_read(state, link.child.tree(), key)?;
        // Another transaction may be about to delete this child or point it elsewhere.
        let only = Bound::Included(key);
        let mut settled =
            state.txn().scan(link.child.tree(), only, only, Direction::Forward, View::Settled)?;
        let Some((_, row)) = settled.next(state.txn())? else { return Ok(()) };
        match link
            .stored_reference(state, row)?
            .filter(|values| parentless.binary_search(&&values[..]).is_ok())
        {
            Some(values) if task == Task::FindParent => Err(link.no_parent(&values, &state.context)),
            Some(values) => Err(link.still_referenced(&values, &state.context)),
            None => Ok(()),
        }
    })
}

/// Cuts tasks, in their order, wherever one changes a key that an earlier one left or took.
fn independent_runs(rows: Vec<Vec<Value>>, width: usize) -> Vec<Vec<Vec<Value>>> {
    let (mut runs, mut touched) = (vec![Vec::new()], BTreeSet::new());
    for row in rows {
        if row.len() > width {
            if row.chunks(width).any(|key| touched.contains(key)) {
                touched.clear();
                runs.push(Vec::new());
            }
            touched.extend(row.chunks(width).map(<[Value]>::to_vec));
        }
        runs.last_mut().expect("there is always a run").push(row);
    }
    runs
}

fn react(
    state: &mut State,
    link: &Link,
    task: Task,
    mut rows: Vec<Vec<Value>>,
    writers: &mut FxHashMap<Oid, Writer>,
) -> Result<()> {
    let (child, width) = (&link.child, link.key.columns.len());
    rows.sort_by(|left, right| left[..width].cmp(&right[..width]));
    let wanted: Vec<&[Value]> = rows.iter().map(|row| &row[..width]).collect();
    // All are found before any is changed, or the scan could meet a child again under its new key.
    let mut keys = Spool::new(&state.budget);
    link.children(state, &wanted, &mut |_, key| keys.push(&[key.to_vec().into()]))?;
    let writer = match writers.entry(child.oid) {
        Entry::Occupied(known) => known.into_mut(),
        Entry::Vacant(slot) => {
            let writer = slot.insert(Writer::new(state, child)?);
            writer.begin(state)?;
            writer
        }
    };
    let deleted = task == Task::ReactToDelete;
    let reaction = if deleted { link.key.behavior.on_delete } else { link.key.behavior.on_update };
    let shape = writer.shape(link.key.columns.clone());
    let (mut keys, mut found, mut stored) = (keys.reader()?, Vec::new(), Vec::new());
    while keys.next(&mut found)? {
        let Some(Value::Bytes(key)) = found.first() else { continue };
        if state.txn().lock_newest(child.tree(), key, &mut stored)? == Locked::Gone {
            continue;
        }
        let reference = link.stored_reference(state, &stored)?;
        let Some(number) = reference.and_then(|values| wanted.binary_search(&&values[..]).ok()) else {
            continue;
        };
        match reaction {
            Reaction::Cascade if deleted => writer.delete(state, key, &stored)?,
            _ => {
                let values = match reaction {
                    Reaction::Cascade => as_child_values(state, link, &rows[number][width..])?,
                    Reaction::SetDefault => defaults(state, link)?,
                    _ => vec![Value::Null; width],
                };
                writer.update(state, &shape, key, &stored, &values)?;
            }
        }
    }
    let mut types = link.parent_columns.iter().zip(&link.key.columns);
    let may_round =
        !deleted && types.any(|(&from, &to)| link.parent.columns[from].ty != child.columns[to].ty);
    if reaction == Reaction::SetDefault || reaction == Reaction::Cascade && may_round {
        // The default, or the new key in the child's type, may be the very key that is gone.
        wanted.iter().try_for_each(|values| link.put_off(state, Task::NoOrphans, values.to_vec()))?;
    }
    Ok(())
}

fn as_child_values(state: &State, link: &Link, values: &[Value]) -> Result<Vec<Value>> {
    let types = link.parent_columns.iter().zip(&link.key.columns);
    let convert = |(value, (&from, &to)): (&Value, (&usize, &usize))| {
        let to = link.child.columns[to].ty;
        to.fit(cast(value, link.parent.columns[from].ty.ty, to.ty, &state.context)?, false)
    };
    values.iter().zip(types).map(convert).collect()
}

fn defaults(state: &mut State, link: &Link) -> Result<Vec<Value>> {
    let mut binder = Binder::new(state, &[]);
    let scalars =
        link.key.columns.iter().map(|&column| bind_default(&mut binder, state, &link.child, column));
    let scalars = scalars.collect::<Result<Vec<_>>>()?;
    let mut machine = Machine::new(Program::new(binder)?);
    machine.start(&[]);
    scalars
        .into_iter()
        .map(|scalar| scalar.map_or(Ok(Value::Null), |scalar| machine.evaluate(scalar, state)))
        .collect()
}
