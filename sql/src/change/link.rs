//! One foreign key, resolved: looking for a parent, and for a parent's children.
//!
//! A child's writer holds a presence lock on the parent's key, which a deletion of that key waits for. So
//! once a parent is deleted, every child that refers to it is committed or the deleter's own, and no new
//! one can appear. A child that moves to another primary key takes the lock too, so no scan misses it.

use std::ops::Bound;
use std::sync::Arc;

use keel_storage::{Direction, Isolation, LockMode, Tree, View};

use crate::catalog::{Catalog, ForeignKey, Index, Table, definition_changed};
use crate::error::{Error, Result};
use crate::exec::Spool;
use crate::state::State;
use crate::syntax::ddl::{Reaction, Timing};
use crate::value::{Context, Value, cast, cast_is_free};

/// Values of a foreign key are in the order of its declaration, and of the parent's types.
pub(crate) struct Link {
    pub child: Arc<Table>,
    pub parent: Arc<Table>,
    pub key: ForeignKey,
    index: Index,
    pub parent_columns: Vec<usize>,
    /// `key.columns`, ascending.
    pub child_reads: Vec<usize>,
}

/// What is left to do about one value of a foreign key.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Task {
    /// A child has it, and there was no parent yet.
    FindParent,
    /// Its parent is gone, so there must be a new one or no child.
    NoOrphans,
    /// Its parent is gone, so there must be no child.
    NoChildren,
    ReactToDelete,
    /// The new values follow the old.
    ReactToUpdate,
}

impl Task {
    pub const ALL: [Task; 5] =
        [Task::FindParent, Task::NoOrphans, Task::NoChildren, Task::ReactToDelete, Task::ReactToUpdate];
}

/// The least key after all that start with `prefix`.
fn after_prefix(prefix: &[u8]) -> Option<Vec<u8>> {
    let last = prefix.iter().rposition(|byte| *byte != 0xFF)?;
    Some([&prefix[..last], &[prefix[last] + 1]].concat())
}

/// A refusal tells the client about a key, which the serializable levels must then keep true. False at the others.
pub(super) fn count_as_read(state: &mut State, tree: &Tree, key: &[u8]) -> Result<bool> {
    let is_serializable = matches!(state.txn().isolation(), Isolation::Serializable | Isolation::Optimistic);
    if is_serializable {
        state.txn().get(tree, key, View::Statement, &mut Vec::new())?;
    }
    Ok(is_serializable)
}

impl Link {
    pub fn new(catalog: &Catalog, child: &Arc<Table>, key: &ForeignKey) -> Result<Link> {
        let parent = if key.parent == child.oid { child } else { catalog.table(key.parent)? };
        let index = parent.index(key.parent_index).ok_or_else(definition_changed)?.clone();
        let parent_columns = key.parent_parts.iter().map(|&part| index.parts[part].column).collect();
        let mut child_reads = key.columns.clone();
        child_reads.sort_unstable();
        Ok(Link {
            child: child.clone(),
            parent: parent.clone(),
            key: key.clone(),
            index,
            parent_columns,
            child_reads,
        })
    }

    fn types(&self, number: usize) -> (crate::value::Type, crate::value::Type) {
        (
            self.child.columns[self.key.columns[number]].ty.ty,
            self.parent.columns[self.parent_columns[number]].ty.ty,
        )
    }

    fn compares_as_stored(&self, number: usize) -> bool {
        let (child, parent) = self.types(number);
        child == parent || cast_is_free(child, parent) || cast_is_free(parent, child)
    }

    /// What a child's row refers to. None if it has a NULL there.
    pub fn reference(&self, row: &[Value], context: &Context) -> Result<Option<Vec<Value>>> {
        let mut values = Vec::with_capacity(self.key.columns.len());
        for (number, &column) in self.key.columns.iter().enumerate() {
            let (value, (from, to)) = (&row[column], self.types(number));
            if value.is_null() {
                return Ok(None);
            }
            values.push(if self.compares_as_stored(number) {
                value.clone()
            } else {
                cast(value, from, to, context)?
            });
        }
        Ok(Some(values))
    }

    fn parent_key(&self, values: &[Value]) -> Vec<u8> {
        let mut key = Vec::with_capacity(16);
        for (position, part) in self.index.parts.iter().enumerate() {
            let number = self.key.parent_parts.iter().position(|&used| used == position);
            part.encode(number.map_or(&Value::Null, |number| &values[number]), &mut key);
        }
        key
    }

    /// Whether the parent exists. If so, it stays until this transaction ends.
    pub fn hold_parent(&self, state: &mut State, values: &[Value]) -> Result<bool> {
        Ok(state.txn().lock_presence(self.index.tree(), &self.parent_key(values))?)
    }

    /// Like `hold_parent`, for the answer on which a change may be refused.
    pub(super) fn settle_parent(&self, state: &mut State, values: &[Value]) -> Result<bool> {
        Ok(self.hold_parent(state, values)?
            || count_as_read(state, self.index.tree(), &self.parent_key(values))?
                && self.hold_parent(state, values)?)
    }

    /// The values that a child's row refers to, if they have no parent.
    pub fn missing_parent(&self, state: &mut State, row: &[Value]) -> Result<Option<Vec<Value>>> {
        match self.reference(row, &state.context)? {
            Some(values) => Ok((!self.hold_parent(state, &values)?).then_some(values)),
            None if self.key.behavior.match_full
                && self.key.columns.iter().any(|&column| !row[column].is_null()) =>
            {
                Err(self
                    .child_error()
                    .with_detail("MATCH FULL does not allow mixing of null and nonnull key values."))
            }
            None => Ok(None),
        }
    }

    /// Checks a child's new row now if it can, and otherwise leaves a task.
    pub(super) fn child_written(&self, state: &mut State, row: &[Value]) -> Result<()> {
        match self.missing_parent(state, row)? {
            Some(values) => self.put_off(state, Task::FindParent, values),
            None => Ok(()),
        }
    }

    /// Leaves a task for a parent's row that was deleted, or whose key may have changed to that of `new`.
    pub(super) fn parent_written(
        &self,
        state: &mut State,
        old: &[Value],
        new: Option<&[Value]>,
    ) -> Result<()> {
        let key_of =
            |row: &[Value]| self.parent_columns.iter().map(|&column| row[column].clone()).collect::<Vec<_>>();
        let (mut values, new) = (key_of(old), new.map(key_of));
        if values.iter().any(Value::is_null) || new.as_ref() == Some(&values) {
            return Ok(());
        }
        let task = match if new.is_some() { self.key.behavior.on_update } else { self.key.behavior.on_delete }
        {
            _ if state.settings.current.defer_foreign_keys => Task::NoOrphans,
            Reaction::NoAction => Task::NoOrphans,
            Reaction::Restrict => Task::NoChildren,
            _ if new.is_none() => Task::ReactToDelete,
            _ => {
                values.extend(new.into_iter().flatten());
                Task::ReactToUpdate
            }
        };
        self.put_off(state, task, values)
    }

    pub(super) fn is_deferred(&self, state: &State) -> bool {
        let mut timings = state.pending.timings.iter().rev();
        let chosen = timings.find(|(constraint, _)| constraint.is_none_or(|oid| oid == self.key.oid));
        let deferred = chosen.map_or(self.key.timing == Timing::InitiallyDeferred, |(_, deferred)| *deferred);
        state.settings.current.defer_foreign_keys || (deferred && self.key.timing != Timing::NotDeferrable)
    }

    /// A task is a row: the values, then the child's OID, the constraint's, and what to do.
    pub(super) fn put_off(&self, state: &mut State, task: Task, mut row: Vec<Value>) -> Result<()> {
        row.extend([self.child.oid.into(), self.key.oid.into(), Value::Int(task as i64)]);
        let queue = match task {
            Task::ReactToDelete | Task::ReactToUpdate => &mut state.pending.reactions,
            Task::FindParent | Task::NoOrphans if self.is_deferred(state) => &mut state.pending.deferred,
            _ => &mut state.pending.checks,
        };
        queue.get_or_insert_with(|| Spool::new(&state.budget)).push(&row)
    }

    /// An index of the child that starts with some of the key's columns, and their numbers in the key.
    fn child_index(&self) -> Option<(&Index, Vec<usize>)> {
        let candidates = self.child.all_indexes().filter(|index| index.is_plain()).map(|index| {
            let numbers = index
                .parts
                .iter()
                .map_while(|part| self.key.columns.iter().position(|&column| column == part.column));
            (index, numbers.take_while(|&number| self.compares_as_stored(number)).collect::<Vec<_>>())
        });
        candidates.filter(|(_, numbers)| !numbers.is_empty()).max_by_key(|(_, numbers)| numbers.len())
    }

    /// What a child's stored row refers to.
    pub(super) fn stored_reference(&self, state: &mut State, row: &[u8]) -> Result<Option<Vec<Value>>> {
        let mut values = vec![Value::Null; self.child_reads.last().map_or(0, |last| last + 1)];
        self.child.decode(state.txn(), row, &self.child_reads, &mut values)?;
        self.reference(&values, &state.context)
    }

    /// Calls `visit` with the key of each child that refers to one of `wanted`, which is sorted.
    pub(super) fn children(
        &self,
        state: &mut State,
        wanted: &[&[Value]],
        visit: &mut dyn FnMut(&mut State, &[u8]) -> Result<()>,
    ) -> Result<()> {
        state.claim(&self.child, LockMode::IS)?;
        let index = self.child_index();
        let prefix_of = |values: &&[Value]| {
            let mut prefix = Vec::new();
            if let Some((index, numbers)) = &index {
                index
                    .parts
                    .iter()
                    .zip(numbers)
                    .for_each(|(part, &number)| part.encode(&values[number], &mut prefix));
            }
            prefix
        };
        let mut prefixes: Vec<Vec<u8>> = wanted.iter().map(prefix_of).collect();
        prefixes.sort_unstable();
        prefixes.dedup();
        let secondary = index.as_ref().map(|(index, _)| *index).filter(|index| !self.child.is_primary(index));
        let (tree, mut fetched) = (secondary.map_or(self.child.tree(), Index::tree), Vec::new());
        for prefix in prefixes {
            let end = after_prefix(&prefix);
            let high = end.as_deref().map_or(Bound::Unbounded, Bound::Excluded);
            let mut cursor =
                state.txn().scan(tree, Bound::Included(&prefix), high, Direction::Forward, View::Latest)?;
            while let Some((mut key, mut row)) = cursor.next(state.txn())? {
                if secondary.is_some() {
                    key = Index::table_key(key, row);
                    if !state.txn().get(self.child.tree(), key, View::Latest, &mut fetched)? {
                        continue;
                    }
                    row = &fetched;
                }
                if self
                    .stored_reference(state, row)?
                    .is_some_and(|values| wanted.binary_search(&&values[..]).is_ok())
                {
                    visit(state, key)?;
                }
            }
        }
        Ok(())
    }

    fn describe(&self, table: &Table, columns: &[usize], values: &[Value], context: &Context) -> String {
        let names: Vec<&str> = columns.iter().map(|&column| table.columns[column].name.as_str()).collect();
        let texts: Vec<String> = values
            .iter()
            .enumerate()
            .map(|(number, value)| value.to_text(self.types(number).1, context))
            .collect();
        format!("Key ({})=({})", names.join(", "), texts.join(", "))
    }

    fn child_error(&self) -> Error {
        let (child, name) = (&self.child.name, &self.key.name);
        Error::new(
            "23503",
            format!("insert or update on table \"{child}\" violates foreign key constraint \"{name}\""),
        )
        .with_table(child)
        .with_constraint(name)
    }

    pub fn no_parent(&self, values: &[Value], context: &Context) -> Error {
        let key = self.describe(&self.child, &self.key.columns, values, context);
        self.child_error().with_detail(format!("{key} is not present in table \"{}\".", self.parent.name))
    }

    pub(super) fn still_referenced(&self, values: &[Value], context: &Context) -> Error {
        let (parent, child, name) = (&self.parent.name, &self.child.name, &self.key.name);
        let key = self.describe(&self.parent, &self.parent_columns, values, context);
        let message = format!(
            "update or delete on table \"{parent}\" violates foreign key constraint \"{name}\" on table \"{child}\""
        );
        Error::new("23503", message)
            .with_detail(format!("{key} is still referenced from table \"{child}\"."))
            .with_table(child)
            .with_constraint(name)
    }
}
