//! ALTER and COMMENT: finding what is meant, and the changes that concern only names and remarks.

use std::sync::Arc;

use keel_storage::{LockMode, Wait};

use super::constraint::{self, no_such_constraint};
use super::objects::{check_schema_name, edit_table, is_free, open, open_existing, open_schema, own, save};
use super::{column, drop, sequence, view};
use crate::catalog::{Named, Object, Oid, Table};
use crate::error::{Error, Result};
use crate::state::State;
use crate::syntax::ast::Name;
use crate::syntax::ddl::{Alteration, Commented, Kind};
use crate::value::quote_identifier;

pub(super) fn run(
    state: &mut State,
    kind: Kind,
    name: &Name,
    if_exists: bool,
    actions: &[Alteration],
) -> Result<()> {
    if let (Kind::Schema, [Alteration::Rename(new)]) = (kind, actions) {
        return rename_schema(state, &name.to_string(), new);
    }
    let Some(target) = open(state, name, LockMode::X, Wait::Block)? else {
        if !if_exists {
            return Err(state.scope.missing("relation", name));
        }
        state.notice("00000", format!("relation \"{name}\" does not exist, skipping"));
        return Ok(());
    };
    // ALTER TABLE renames any relation, as in PostgreSQL.
    if matches!(target, Named::Virtual(_)) || (kind != Kind::Table && kind != target.kind()) {
        return Err(target.is_not(kind));
    }
    actions.iter().try_for_each(|action| apply(state, &target, action))
}

fn apply(state: &mut State, target: &Named, action: &Alteration) -> Result<()> {
    let (oid, schema, name) = target.identity();
    match (action, target) {
        (Alteration::Rename(new), Named::Index(table, _)) => rename_index(state, table, oid, new),
        (Alteration::Rename(new), _) => relocate(state, oid, schema, new),
        (Alteration::SetSchema(_), Named::Sequence(sequence)) if sequence.owner.is_some() => {
            Err(Error::new("0A000", "cannot move an owned sequence into another schema"))
        }
        (Alteration::SetSchema(new), Named::Table(_) | Named::View(_) | Named::Sequence(_)) => {
            let new = open_schema(state, new, LockMode::IS)?;
            for owned in sequence::owned_by(state, oid, None) {
                if let Some(sequence) = own(state, owned)?.filter(|_| new != schema) {
                    relocate(state, owned, new, sequence.name())?;
                }
            }
            if new == schema { Ok(()) } else { relocate(state, oid, new, name) }
        }
        (Alteration::Sequence(options), _) => sequence::alter(state, oid, options),
        (Alteration::RenameColumn { old, new }, Named::View(view)) => {
            column::rename_in_view(state, view, old, new)
        }
        (_, Named::Table(_)) => apply_to_table(state, oid, action),
        _ => Err(target.is_not(Kind::Table)),
    }
}

fn apply_to_table(state: &mut State, oid: Oid, action: &Alteration) -> Result<()> {
    match action {
        Alteration::RenameColumn { old, new } => column::rename(state, oid, old, new),
        Alteration::AddColumn { elements, if_not_exists } => {
            column::add(state, oid, elements, *if_not_exists)
        }
        Alteration::DropColumn { name, if_exists, cascade } => {
            drop::column(state, oid, name, *if_exists, *cascade)
        }
        Alteration::Column(name, change) => column::change(state, oid, name, change),
        Alteration::AddConstraint(constraint) => constraint::add(state, oid, constraint, false),
        Alteration::DropConstraint { name, if_exists, cascade } => {
            drop::constraint(state, oid, name, *if_exists, *cascade)
        }
        Alteration::ValidateConstraint(name) => constraint::validate(state, oid, name),
        Alteration::RenameConstraint { old, new } => edit_table(state, oid, |table| {
            constraint::require_new_name(table, new)?;
            label(table, old).map(|(name, _)| name.clone_from(new))
        })
        .map(std::mem::drop),
        Alteration::RetimeConstraint(name, timing) => edit_table(state, oid, |table| {
            label(table, name)?;
            let key = table.foreign_keys.iter_mut().find(|key| key.name == *name);
            key.ok_or_else(|| {
                Error::new("42809", format!("constraint \"{name}\" is not a foreign key constraint"))
            })?
            .timing = *timing;
            Ok(())
        })
        .map(std::mem::drop),
        Alteration::Rename(_) | Alteration::SetSchema(_) | Alteration::Sequence(_) => {
            unreachable!("`apply` takes these")
        }
    }
}

/// A constraint's name and comment.
fn label<'a>(table: &'a mut Table, name: &str) -> Result<(&'a mut String, &'a mut Option<String>)> {
    let missing = no_such_constraint(table, name);
    let keys = table.primary.iter_mut().chain(&mut table.indexes).filter(|index| index.constraint.is_some());
    let labels = keys.map(|index| (&mut index.name, &mut index.comment));
    let labels = labels.chain(table.checks.iter_mut().map(|check| (&mut check.name, &mut check.comment)));
    let mut labels = labels.chain(table.foreign_keys.iter_mut().map(|key| (&mut key.name, &mut key.comment)));
    labels.find(|(known, _)| *known == name).ok_or(missing)
}

fn rename_index(state: &mut State, table: &Table, oid: Oid, new: &str) -> Result<()> {
    is_free(state, table.schema, new, false)?;
    edit_table(state, table.oid, |table| {
        if table.index(oid).is_some_and(|index| index.constraint.is_some()) {
            constraint::require_new_name(table, new)?;
        }
        table
            .all_indexes_mut()
            .filter(|index| index.oid == oid)
            .for_each(|index| new.clone_into(&mut index.name));
        Ok(())
    })?;
    Ok(())
}

/// Changes the schema (None for a schema), name or comment of an object that this transaction holds.
fn edit_header(
    state: &mut State,
    oid: Oid,
    edit: impl FnOnce(Option<&mut Oid>, &mut String, &mut Option<String>),
) -> Result<()> {
    let Some(mut object) = state.catalog().object(oid).cloned() else { return Ok(()) };
    match &mut object {
        Object::Schema(schema) => {
            let schema = Arc::make_mut(schema);
            edit(None, &mut schema.name, &mut schema.comment);
        }
        Object::Table(table) => {
            let table = Arc::make_mut(table);
            edit(Some(&mut table.schema), &mut table.name, &mut table.comment);
        }
        Object::View(view) => {
            let view = Arc::make_mut(view);
            edit(Some(&mut view.schema), &mut view.name, &mut view.comment);
        }
        Object::Sequence(sequence) => {
            let sequence = Arc::make_mut(sequence);
            edit(Some(&mut sequence.schema), &mut sequence.name, &mut sequence.comment);
        }
    }
    save(state, object)
}

/// Gives a table, view or sequence another schema or name.
fn relocate(state: &mut State, oid: Oid, new_schema: Oid, new_name: &str) -> Result<()> {
    is_free(state, new_schema, new_name, false)?;
    view::follow(state, &[(oid, state.scope.qualified_name(new_schema, new_name))])?;
    edit_header(state, oid, |schema, name, _| {
        schema.into_iter().for_each(|schema| *schema = new_schema);
        new_name.clone_into(name);
    })?;
    view::verify_readers(state, oid)
}

fn rename_schema(state: &mut State, old: &str, new: &str) -> Result<()> {
    let schema = open_schema(state, old, LockMode::X)?;
    check_schema_name(state, new)?;
    let members: Vec<Oid> =
        state.catalog().objects().filter(|object| object.schema() == schema).map(Object::oid).collect();
    let mut moves = Vec::new();
    for oid in members {
        let member = own(state, oid)?.filter(|member| member.schema() == schema);
        moves.extend(
            member.map(|member| {
                (oid, format!("{}.{}", quote_identifier(new), quote_identifier(member.name())))
            }),
        );
    }
    view::follow(state, &moves)?;
    edit_header(state, schema, |_, name, _| new.clone_into(name))?;
    // Saving a table again gives its trees the new name for the log.
    moves.iter().try_for_each(|(oid, _)| edit_header(state, *oid, |_, _, _| {}))?;
    moves.iter().try_for_each(|(oid, _)| view::verify_readers(state, *oid))
}

pub(super) fn comment(state: &mut State, subject: &Commented, text: &Option<String>) -> Result<()> {
    let replace =
        |_: Option<&mut Oid>, _: &mut String, comment: &mut Option<String>| comment.clone_from(text);
    let (Commented::Object(_, name) | Commented::Column(name, _) | Commented::Constraint(name, _)) = subject;
    if let Commented::Object(Kind::Schema, _) = subject {
        let oid = open_schema(state, &name.to_string(), LockMode::X)?;
        return edit_header(state, oid, replace);
    }
    let mut target = open_existing(state, name, LockMode::X)?;
    let missing = |column: &str| {
        Error::new("42703", format!("column \"{column}\" of relation \"{name}\" does not exist"))
    };
    match (subject, &mut target) {
        (Commented::Object(kind, _), target)
            if *kind != target.kind() || matches!(target, Named::Virtual(_)) =>
        {
            Err(target.is_not(*kind))
        }
        (Commented::Object(..), Named::Index(table, oid)) => {
            let indexes = Arc::make_mut(table).all_indexes_mut();
            indexes.filter(|index| index.oid == *oid).for_each(|index| index.comment.clone_from(text));
            save(state, Object::Table(table.clone()))
        }
        (Commented::Object(..), target) => edit_header(state, target.oid(), replace),
        (Commented::Column(_, column), Named::Table(table)) => {
            let position = table.position(column)?;
            Arc::make_mut(table).columns[position].comment.clone_from(text);
            save(state, Object::Table(table.clone()))
        }
        (Commented::Column(_, column), Named::View(view)) => {
            let found = Arc::make_mut(view).columns.iter_mut().find(|known| known.name == *column);
            found.ok_or_else(|| missing(column))?.comment.clone_from(text);
            save(state, Object::View(view.clone()))
        }
        (Commented::Constraint(_, constraint), Named::Table(table)) => {
            label(Arc::make_mut(table), constraint)?.1.clone_from(text);
            save(state, Object::Table(table.clone()))
        }
        (_, target) => Err(target.is_not(Kind::Table)),
    }
}
