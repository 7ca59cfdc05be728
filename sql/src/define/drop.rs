//! Dropping objects, columns and constraints, with what depends on them.

use std::sync::Arc;

use keel_storage::{LockMode, Wait};

use super::constraint::no_such_constraint;
use super::objects::{edit_table, open, open_schema, own, remove, save_table, table};
use super::{rebuild, sequence, view};
use crate::catalog::{Column, Named, Object, Oid, Table};
use crate::error::{Error, Result};
use crate::state::State;
use crate::syntax::ast::Name;
use crate::syntax::ddl::Kind;
use crate::syntax::edit::map_sequences;

struct Dropper<'a> {
    state: &'a mut State,
    cascade: bool,
    /// What the statement names, which may go without CASCADE.
    named: Vec<Oid>,
}

pub(super) fn run(
    state: &mut State,
    kind: Kind,
    names: &[Name],
    if_exists: bool,
    cascade: bool,
) -> Result<()> {
    let mut named = Vec::new();
    for name in names {
        let found = match kind {
            Kind::Schema if if_exists && state.catalog().find_schema(&name.to_string()).is_none() => None,
            Kind::Schema => Some(open_schema(state, &name.to_string(), LockMode::X)?),
            _ => match open(state, name, LockMode::X, Wait::Block)? {
                Some(found) if found.kind() != kind || matches!(found, Named::Virtual(_)) => {
                    return Err(found.is_not(kind));
                }
                found => found.map(|found| found.oid()),
            },
        };
        match found {
            Some(oid) => named.push(oid),
            None if if_exists => {
                state.notice("00000", format!("{} \"{name}\" does not exist, skipping", kind.word()))
            }
            None if kind == Kind::Index => {
                return Err(Error::new("42704", format!("index \"{name}\" does not exist")));
            }
            None => return Err(state.scope.missing(kind.word(), name).without_location()),
        }
    }
    let mut dropper = Dropper { state, cascade, named: named.clone() };
    for oid in named {
        match dropper.state.scope.relation(oid) {
            Some(Named::Index(table, _)) => {
                if let Some(index) = table.index(oid).filter(|index| index.constraint.is_some()) {
                    return Err(required(
                        &format!("index {}", index.name),
                        &format!("constraint {} on table {}", index.name, table.name),
                    ));
                }
                dropper.index(table.oid, oid)?;
            }
            Some(Named::Sequence(sequence)) if sequence.is_identity => {
                return Err(required(&format!("sequence {}", sequence.name), "an identity column"));
            }
            _ => dropper.object(oid)?,
        }
    }
    Ok(())
}

fn required(subject: &str, user: &str) -> Error {
    Error::new("2BP01", format!("cannot drop {subject} because {user} requires it"))
}

pub(super) fn owned_sequence(state: &mut State, oid: Oid) -> Result<()> {
    Dropper { state, cascade: false, named: Vec::new() }.object(oid)
}

pub(super) fn column(state: &mut State, oid: Oid, name: &str, if_exists: bool, cascade: bool) -> Result<()> {
    match table(state, oid)?.position(name) {
        Ok(position) => Dropper { state, cascade, named: Vec::new() }.column(oid, position),
        Err(error) => skip(state, error, if_exists),
    }
}

fn skip(state: &mut State, error: Error, if_exists: bool) -> Result<()> {
    if !if_exists {
        return Err(error);
    }
    state.notice("00000", format!("{error}, skipping"));
    Ok(())
}

pub(super) fn constraint(
    state: &mut State,
    oid: Oid,
    name: &str,
    if_exists: bool,
    cascade: bool,
) -> Result<()> {
    let current = table(state, oid)?;
    if let Some(index) = current.all_indexes().find(|index| index.constraint.is_some() && index.name == name)
    {
        return Dropper { state, cascade, named: Vec::new() }.index(oid, index.oid);
    }
    if !super::constraint::has_constraint(&current, name) {
        return skip(state, no_such_constraint(&current, name), if_exists);
    }
    let mut reduced = Table::clone(&current);
    reduced.checks.retain(|check| check.name != name);
    reduced.foreign_keys.retain(|key| key.name != name);
    save_table(state, reduced).map(drop)
}

fn draws_from(column: &Column, sequence: Oid) -> bool {
    let mut found = false;
    let search = |name: &str| {
        found |= name.parse() == Ok(sequence);
        Ok(String::new())
    };
    column.default.as_ref().is_some_and(|text| map_sequences(text, search).is_ok()) && found
}

impl Dropper<'_> {
    /// Allows `dependent`, which is part of the object `holder`, to go with `subject`, or refuses.
    fn permit(&mut self, subject: &str, dependent: &str, holder: Oid) -> Result<()> {
        if self.named.contains(&holder) {
            return Ok(());
        }
        if !self.cascade {
            return Err(Error::new(
                "2BP01",
                format!("cannot drop {subject} because other objects depend on it"),
            )
            .with_detail(format!("{dependent} depends on {subject}"))
            .with_hint("Use DROP ... CASCADE to drop the dependent objects too."));
        }
        self.state.notice("00000", format!("drop cascades to {dependent}"));
        Ok(())
    }

    /// Drops each object that `depends` picks, if it still does once it is locked.
    fn dependents(&mut self, subject: &str, depends: impl Fn(&Object) -> bool) -> Result<()> {
        let mut found: Vec<Object> =
            self.state.catalog().objects().filter(|object| depends(object)).cloned().collect();
        // Tables take their own sequences with them.
        found.sort_by_key(|object| object.kind() == Kind::Sequence);
        for oid in found.iter().map(Object::oid) {
            if let Some(object) = own(self.state, oid)?.filter(&depends) {
                self.permit(subject, &format!("{} {}", object.kind().word(), object.name()), oid)?;
                self.object(oid)?;
            }
        }
        Ok(())
    }

    fn object(&mut self, oid: Oid) -> Result<()> {
        let Some(object) = own(self.state, oid)? else { return Ok(()) };
        let subject = format!("{} {}", object.kind().word(), object.name());
        self.dependents(&subject, |other| {
            other.schema() == oid || matches!(other, Object::View(view) if view.names(oid))
        })?;
        match &object {
            Object::Table(table) => {
                self.referrers(&subject, oid, |child, _| child != oid)?;
                rebuild::drop_trees(self.state, table)?;
            }
            Object::Sequence(_) => self.defaults(&subject, oid)?,
            Object::Schema(_) | Object::View(_) => {}
        }
        remove(self.state, oid)?;
        sequence::owned_by(self.state, oid, None).into_iter().try_for_each(|owned| self.object(owned))
    }

    /// Drops the foreign keys to `parent` that `affected` picks by their table and the index that they use.
    fn referrers(&mut self, subject: &str, parent: Oid, affected: impl Fn(Oid, Oid) -> bool) -> Result<()> {
        let keys = self
            .state
            .catalog()
            .referrers(parent)
            .filter(|(child, key)| affected(child.oid, key.parent_index));
        let keys: Vec<_> = keys
            .map(|(child, key)| {
                (child.oid, key.oid, format!("constraint {} on table {}", key.name, child.name))
            })
            .collect();
        for (child, key, dependent) in keys {
            self.permit(subject, &dependent, child)?;
            self.edit_other(child, |table| table.foreign_keys.retain(|other| other.oid != key))?;
        }
        Ok(())
    }

    fn edit_other(&mut self, oid: Oid, edit: impl FnOnce(&mut Table)) -> Result<()> {
        let Some(Object::Table(mut table)) = own(self.state, oid)? else { return Ok(()) };
        edit(Arc::make_mut(&mut table));
        super::objects::save(self.state, Object::Table(table))
    }

    fn defaults(&mut self, subject: &str, sequence: Oid) -> Result<()> {
        let uses = |table: &&Arc<Table>| table.columns.iter().any(|column| draws_from(column, sequence));
        for user in self.state.catalog().tables().filter(uses).cloned().collect::<Vec<_>>() {
            self.permit(subject, &format!("a default value of table {}", user.name), user.oid)?;
            self.edit_other(user.oid, |table| {
                table
                    .columns
                    .iter_mut()
                    .filter(|column| draws_from(column, sequence))
                    .for_each(|column| column.default = None);
            })?;
        }
        Ok(())
    }

    fn index(&mut self, owner: Oid, oid: Oid) -> Result<()> {
        let Some(index) = table(self.state, owner)?.index(oid).cloned() else { return Ok(()) };
        let kind = if index.constraint.is_some() { "constraint" } else { "index" };
        self.referrers(&format!("{kind} {}", index.name), owner, |_, used| used == oid)?;
        let current = table(self.state, owner)?;
        let mut reduced = Table::clone(&current);
        if current.is_primary(&index) {
            reduced.primary = None;
            return rebuild::rewrite(self.state, &current, reduced, None).map(drop);
        }
        reduced.indexes.retain(|other| other.oid != oid);
        self.state.txn().drop_tree(index.stored.place)?;
        save_table(self.state, reduced).map(drop)
    }

    fn column(&mut self, oid: Oid, position: usize) -> Result<()> {
        let old = table(self.state, oid)?;
        let (subject, field) = (
            format!("column {} of table {}", old.columns[position].name, old.name),
            old.columns[position].field,
        );
        let mut views: Vec<Oid> = view::reading(self.state, oid, field).iter().map(|view| view.oid).collect();
        for reader in self.state.catalog().readers(oid) {
            views.extend(view::counts_columns(self.state, reader, oid)?.then_some(reader.oid));
        }
        self.dependents(&subject, |other| views.contains(&other.oid()))?;
        let mentions = |text: &str| old.mentioned_in(text).contains(&position);
        edit_table(self.state, oid, |table| {
            table.checks.retain(|check| !mentions(&check.text));
            table.foreign_keys.retain(|key| !key.columns.contains(&position));
            Ok(())
        })?;
        for mut index in old.indexes.iter().chain(&old.primary).cloned() {
            if index.columns().any(|column| column == position)
                || index.expressions().any(|text| mentions(text))
            {
                self.index(oid, index.oid)?;
            }
        }
        edit_table(self.state, oid, |table| {
            table.columns.remove(position);
            let shift = |column: &mut usize| *column -= usize::from(*column > position);
            table.foreign_keys.iter_mut().flat_map(|key| &mut key.columns).for_each(shift);
            table
                .all_indexes_mut()
                .flat_map(|index| &mut index.parts)
                .for_each(|part| shift(&mut part.column));
            Ok(())
        })?;
        sequence::owned_by(self.state, oid, Some(field))
            .into_iter()
            .try_for_each(|owned| self.object(owned))?;
        view::verify_readers(self.state, oid)
    }
}
