//! Views, and keeping their meaning when what they read changes.
//!
//! A view is stored as text. When a table is renamed, its mentions are replaced. When a column is renamed or
//! added, each mention that could be affected becomes a subquery that shows the table as it was.

use std::sync::Arc;

use keel_storage::LockMode;

use super::objects::{home, is_free, new_object, open_existing, own, save};
use crate::bind::Binder;
use crate::catalog::{Column, Named, Object, Oid, Reads, View};
use crate::error::{Error, Result};
use crate::plan::Program;
use crate::state::State;
use crate::syntax::ast::Name;
use crate::syntax::ddl::Kind;
use crate::syntax::edit::{
    Mention, could_capture, has_unnamed_subquery, located_query, map_relations, uses_sequence,
};
use crate::syntax::stored_query;
use crate::value::quote_identifier;

/// The columns of a view's query, and what it reads.
fn analyze(state: &State, text: &str) -> Result<(Vec<Column>, Reads)> {
    let mut binder = Binder::new(state, &[]);
    let (rows, dependencies) = (binder.query(&*stored_query(text)?)?, binder.dependencies());
    Program::new(binder)?;
    let reads = dependencies.into_iter().filter_map(|dependency| {
        let fields = match state.catalog().object(dependency.relation)? {
            Object::Table(table) => dependency
                .columns
                .iter()
                .filter_map(|&column| Some(table.columns.get(column)?.field))
                .collect(),
            other => other.columns().iter().map(|column| column.field).collect(),
        };
        Some((dependency.relation, fields))
    });
    let columns =
        rows.columns.iter().enumerate().map(|(field, column)| Column::new(&column.name, column.ty, field));
    Ok((columns.collect(), reads.collect()))
}

pub(super) fn create(
    state: &mut State,
    name: &Name,
    replace: bool,
    names: &[String],
    query: &str,
) -> Result<()> {
    let schema = home(state, name)?;
    if uses_sequence(query)? {
        return Err(Error::unsupported("a view on a sequence"));
    }
    if has_unnamed_subquery(query)? {
        // PostgreSQL 15 could not load it from an export.
        return Err(Error::unsupported("in a view, a subquery in FROM without an alias"));
    }
    let text = map_relations(query, |mention| {
        let relation = open_existing(state, &mention.name, LockMode::IS)?;
        let (_, schema, name) = relation.identity();
        if let Named::Sequence(_) = relation {
            return Err(Error::unsupported("a view on a sequence"));
        }
        Ok(Some(state.scope.qualified_name(schema, name)))
    })?;
    let text =
        super::literals::settle(state, &text, |binder| binder.query(&*located_query(&text)?).map(drop))?;
    let (mut columns, reads) = analyze(state, &text)?;
    if names.len() > columns.len() {
        return Err(Error::syntax("CREATE VIEW specifies more column names than columns"));
    }
    columns.iter_mut().zip(names).for_each(|(column, name)| column.name.clone_from(name));
    for (position, column) in columns.iter().enumerate() {
        if columns[..position].iter().any(|earlier| earlier.name == column.name) {
            return Err(Error::new("42701", format!("column \"{}\" specified more than once", column.name)));
        }
    }
    let mut view = View { oid: 0, schema, name: name.name.clone(), columns, text, reads, comment: None };
    let existing = state.catalog().find(schema, &name.name).filter(|_| replace);
    match existing.map(|oid| own(state, oid)).transpose()? {
        Some(Some(Object::View(old))) => prepare_replacement(state, &old, &mut view)?,
        Some(_) => {
            return Err(Error::new("42809", format!("\"{}\" is not a {}", name.name, Kind::View.word())));
        }
        None => {
            is_free(state, schema, &name.name, false)?;
            view.oid = new_object(state, &name.name)?;
        }
    }
    save(state, Object::View(Arc::new(view)))
}

fn prepare_replacement(state: &mut State, old: &View, new: &mut View) -> Result<()> {
    let refuse = |message: String| Err(Error::new("42P16", message));
    if new.columns.len() < old.columns.len() {
        return refuse("cannot drop columns from view".to_owned());
    }
    for (was, column) in old.columns.iter().zip(&mut new.columns) {
        if was.name != column.name {
            return refuse(format!(
                "cannot change name of view column \"{}\" to \"{}\"",
                was.name, column.name
            ));
        }
        if was.ty != column.ty {
            return refuse(format!(
                "cannot change data type of view column \"{}\" from {} to {}",
                was.name, was.ty, column.ty
            ));
        }
        column.comment.clone_from(&was.comment);
    }
    if state.catalog().behind(new.reads.iter().map(|(oid, _)| *oid)).contains(&old.oid) {
        return Err(Error::new("42P17", format!("view \"{}\" would read itself", old.name)));
    }
    (new.oid, new.comment) = (old.oid, old.comment.clone());
    new.columns[old.columns.len()..].iter().try_for_each(|added| shield(state, old.oid, &added.name, None))
}

/// The views that read a column.
pub(super) fn reading(state: &State, relation: Oid, field: usize) -> Vec<Arc<View>> {
    let reads = |view: &&Arc<View>| {
        view.reads.iter().any(|(oid, fields)| *oid == relation && fields.contains(&field))
    };
    state.catalog().views().filter(reads).cloned().collect()
}

/// Locks the views that name a relation.
fn own_readers(state: &mut State, relation: Oid) -> Result<Vec<Arc<View>>> {
    let oids: Vec<Oid> = state.catalog().readers(relation).map(|view| view.oid).collect();
    oids.into_iter().try_for_each(|oid| own(state, oid).map(drop))?;
    Ok(state.catalog().readers(relation).cloned().collect())
}

/// Replaces a view's mentions of relations, keeping the names by which the query knows them.
fn replace_mentions(
    state: &mut State,
    view: &View,
    mut replace: impl FnMut(&State, Oid, &Mention) -> Option<String>,
) -> Result<()> {
    let text = map_relations(&view.text, |mention| {
        let source =
            state.scope.find(&mention.name).and_then(|relation| replace(state, relation.oid(), mention));
        let alias = quote_identifier(&mention.name.name);
        Ok(source.map(|source| if mention.has_alias { source } else { format!("{source} AS {alias}") }))
    })?;
    save(state, Object::View(Arc::new(View { text, ..view.clone() })))
}

/// Call before relations get new names. `moves`: their OIDs and their new qualified names.
pub(super) fn follow(state: &mut State, moves: &[(Oid, String)]) -> Result<()> {
    let mut views = std::collections::BTreeMap::new();
    for (oid, _) in moves {
        views.extend(own_readers(state, *oid)?.into_iter().map(|view| (view.oid, view)));
    }
    let new_name = |_: &State, oid, _: &Mention| {
        moves.iter().find(|(moved, _)| *moved == oid).map(|(_, name)| name.clone())
    };
    views.values().try_for_each(|view| replace_mentions(state, view, new_name))
}

/// Call before a relation gets a column called `name`: a new one, or the one at `renamed`.
pub(super) fn shield(state: &mut State, relation: Oid, name: &str, renamed: Option<usize>) -> Result<()> {
    let Some(object) = state.catalog().object(relation).cloned() else { return Ok(()) };
    let source = state.scope.qualified_name(object.schema(), object.name());
    for view in own_readers(state, relation)? {
        let is_read = |column: &Column| {
            view.reads.iter().any(|(oid, fields)| *oid == relation && fields.contains(&column.field))
        };
        if !renamed.is_some_and(|position| is_read(&object.columns()[position]))
            && !could_capture(&view.text, name)?
        {
            continue;
        }
        replace_mentions(state, &view, |_, oid, mention| {
            let columns = object
                .columns()
                .iter()
                .enumerate()
                .filter(|(_, column)| mention.renames_columns || is_read(column));
            let shown = columns.map(|(position, column)| match quote_identifier(&column.name) {
                old if renamed == Some(position) => format!("{} AS {old}", quote_identifier(name)),
                same => same.into_owned(),
            });
            (oid == relation)
                .then(|| format!("(SELECT {} FROM {source})", shown.collect::<Vec<_>>().join(", ")))
        })?;
    }
    Ok(())
}

/// Call after a relation has changed: refuses the change if a view could not follow it.
pub(super) fn verify_readers(state: &mut State, relation: Oid) -> Result<()> {
    for view in own_readers(state, relation)? {
        let refusal = || {
            Error::unsupported(format!("this change of something that view \"{}\" reads", view.name))
                .with_hint("Drop the view, and create it again afterwards.")
        };
        let (columns, reads) =
            analyze(state, &view.text).map_err(|error| refusal().with_detail(error.to_string()))?;
        if !columns.iter().map(|column| column.ty).eq(view.columns.iter().map(|column| column.ty)) {
            return Err(refusal());
        }
        if reads != view.reads {
            save(state, Object::View(Arc::new(View { reads, ..View::clone(&view) })))?;
        }
    }
    Ok(())
}

/// Whether a view names a relation's columns by position, so that dropping any of them would shift the rest.
pub(super) fn counts_columns(state: &State, view: &View, relation: Oid) -> Result<bool> {
    let mut counts = false;
    map_relations(&view.text, |mention| {
        counts |= mention.renames_columns
            && state.scope.find(&mention.name).is_some_and(|found| found.oid() == relation);
        Ok(None)
    })?;
    Ok(counts)
}
