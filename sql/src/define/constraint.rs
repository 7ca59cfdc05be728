//! Adding indexes and constraints to a table, and checking its rows against them.

use std::sync::Arc;

use keel_storage::{LockMode, TreeKind};
use sqlparser::ast::Expr;

use super::objects::{choose_name, edit_table, is_free, new_oid, open_existing, table};
use super::rebuild::{self, each_row};
use crate::bind::Binder;
use crate::catalog::{Check, Computed, ForeignKey, Index, KeyPart, Oid, StoredTree, Table};
use crate::change::{Formulas, Link};
use crate::error::{Error, Result};
use crate::state::State;
use crate::syntax::ast::Name;
use crate::syntax::ddl::{Behavior, Constraint, CreateIndex, IndexKey, KeySource, Rule};
use crate::syntax::edit::{located_expression, map_columns};
use crate::syntax::stored_expression;
use crate::value::{Coercion, ColumnType, Type, can_cast, quote_identifier};

const MAX_KEY_PARTS: usize = 32;

pub(super) fn has_constraint(table: &Table, name: &str) -> bool {
    table.all_indexes().any(|index| index.constraint.is_some() && index.name == name)
        || table.checks.iter().any(|check| check.name == name)
        || table.foreign_keys.iter().any(|key| key.name == name)
}

pub(super) fn require_new_name(table: &Table, name: &str) -> Result<()> {
    if has_constraint(table, name) {
        return Err(Error::new(
            "42710",
            format!("constraint \"{name}\" for relation \"{}\" already exists", table.name),
        ));
    }
    Ok(())
}

pub(super) fn no_such_constraint(table: &Table, name: &str) -> Error {
    Error::new("42704", format!("constraint \"{name}\" of relation \"{}\" does not exist", table.name))
}

/// Checks an expression over a table's row, and returns its text as the catalog keeps it: without table
/// names, so that it survives a rename. `is_condition`: it must be boolean.
fn stored_formula(
    state: &State,
    table: &Arc<Table>,
    text: &str,
    clause: &'static str,
    is_condition: bool,
) -> Result<String> {
    let text = super::literals::settle(state, text, |binder| {
        let expression = located_expression(text)?;
        binder.row(table, &table.name, false);
        if is_condition {
            binder.condition(&expression, clause, false).map(drop)
        } else {
            binder.scalar(&expression, clause, false).map(drop)
        }
    })?;
    map_columns(&text, |name| table.find_column(name).map(|_| quote_identifier(name).into_owned()))
}

/// Adds them so that keys exist before the foreign keys that may refer to them. `is_new`: the table was just made.
pub(super) fn add_all(state: &mut State, oid: Oid, constraints: &[Constraint], is_new: bool) -> Result<()> {
    let mut ordered: Vec<&Constraint> = constraints.iter().collect();
    ordered.sort_by_key(|constraint| match constraint.rule {
        Rule::PrimaryKey(_) => 0,
        Rule::Unique { .. } | Rule::Check(_) => 1,
        Rule::ForeignKey { .. } => 2,
    });
    ordered.into_iter().try_for_each(|constraint| add(state, oid, constraint, is_new))
}

pub(super) fn add(state: &mut State, oid: Oid, constraint: &Constraint, is_new: bool) -> Result<()> {
    let table = table(state, oid)?;
    constraint.name.iter().try_for_each(|name| require_new_name(&table, name))?;
    let name_for = |state: &State, columns: &[String], label| {
        let columns: Vec<&str> = columns.iter().map(String::as_str).collect();
        let taken =
            |name: &str| has_constraint(&table, name) || state.catalog().find(table.schema, name).is_some();
        constraint.name.clone().unwrap_or_else(|| choose_name(&table.name, &columns, label, taken))
    };
    match &constraint.rule {
        Rule::PrimaryKey(columns) => {
            let index = key_index(state, &table, name_for(state, &[], "pkey"), columns)?;
            add_primary_key(state, &table, index, is_new)
        }
        Rule::Unique { columns, nulls_distinct } => {
            let index = Index {
                nulls_distinct: *nulls_distinct,
                ..key_index(state, &table, name_for(state, columns, "key"), columns)?
            };
            let repeats =
                |other: &Index| other.parts == index.parts && other.nulls_distinct == index.nulls_distinct;
            if is_new && constraint.name.is_none() && table.all_indexes().any(repeats) {
                return Ok(());
            }
            add_index(state, oid, index)
        }
        Rule::Check(text) => {
            let text = stored_formula(state, &table, text, "check constraints", true)?;
            let columns = table.mentioned_in(&text);
            let only: Vec<String> = columns
                .iter()
                .filter(|_| columns.len() == 1)
                .map(|&column| table.columns[column].name.clone())
                .collect();
            let name = name_for(state, &only, "check");
            let check =
                Check { oid: new_oid(state)?, name: name.clone(), text, validated: false, comment: None };
            edit_table(state, oid, |table| {
                table.checks.push(check);
                // PostgreSQL tries them by name, and so reports the same one.
                table.checks.sort_by(|left, right| left.name.cmp(&right.name));
                Ok(())
            })?;
            if constraint.validated || is_new { validate(state, oid, &name) } else { Ok(()) }
        }
        Rule::ForeignKey { columns, parent, parent_columns, behavior } => {
            let name = name_for(state, columns, "fkey");
            let key = foreign_key(state, &table, columns, parent, parent_columns, *behavior)?;
            let key = ForeignKey { name: name.clone(), timing: constraint.timing, ..key };
            check_key_types(&Link::new(state.catalog(), &table, &key)?)?;
            edit_table(state, oid, |table| {
                table.foreign_keys.push(key);
                Ok(())
            })?;
            if constraint.validated || is_new { validate(state, oid, &name) } else { Ok(()) }
        }
    }
}

pub(super) fn require_ordered(ty: ColumnType) -> Result<()> {
    if ty.ty.is_ordered() {
        return Ok(());
    }
    Err(Error::new(
        "42704",
        format!("data type {} has no default operator class for access method \"btree\"", ty.ty),
    ))
}

/// Compiles an index's expression or predicate, and returns its type.
pub(super) fn index_formula(state: &State, table: &Arc<Table>, text: &str) -> Result<ColumnType> {
    let mut binder = Binder::new(state, &[]);
    binder.row(table, &table.name, false);
    let (scalar, ty) = binder.scalar(&stored_expression(text)?, "index expressions", false)?;
    if !binder.is_immutable(scalar) {
        return Err(Error::new("42P17", "functions in index expression must be marked IMMUTABLE"));
    }
    require_ordered(ty).map(|()| ty)
}

/// A plain index that is not unique, in the table's tree for now.
fn new_index(state: &State, table: &Arc<Table>, name: String, keys: &[IndexKey]) -> Result<Index> {
    if keys.len() > MAX_KEY_PARTS {
        return Err(Error::new("54011", format!("cannot use more than {MAX_KEY_PARTS} columns in an index")));
    }
    let (mut parts, mut computed) = (Vec::new(), Vec::new());
    for key in keys {
        let (column, formula) = match &key.source {
            KeySource::Column(name) => {
                let position = table.position(name)?;
                require_ordered(table.columns[position].ty).map(|()| (position, None))?
            }
            KeySource::Expression(text) => (
                0,
                Some(Computed {
                    ty: index_formula(state, table, text)?,
                    text: stored_formula(state, table, text, "index expressions", false)?,
                }),
            ),
        };
        parts.push(KeyPart { column, descending: key.descending, nulls_first: key.nulls_first });
        computed.push(formula);
    }
    Ok(Index {
        oid: new_oid(state)?,
        name,
        parts,
        unique: false,
        computed,
        predicate: None,
        nulls_distinct: true,
        constraint: None,
        stored: table.stored.clone(),
        comment: None,
        too_young: false,
    })
}

/// The index behind a PRIMARY KEY or UNIQUE constraint.
fn key_index(state: &mut State, table: &Arc<Table>, name: String, columns: &[String]) -> Result<Index> {
    table.positions(columns)?;
    let key = |column: &String| IndexKey {
        source: KeySource::Column(column.clone()),
        descending: false,
        nulls_first: false,
    };
    let index = new_index(state, table, name, &columns.iter().map(key).collect::<Vec<_>>())?;
    Ok(Index { unique: true, constraint: Some(new_oid(state)?), ..index })
}

fn add_index(state: &mut State, oid: Oid, mut index: Index) -> Result<()> {
    index.stored = StoredTree::new(state.txn().create_tree(TreeKind::Index)?);
    let table = edit_table(state, oid, |table| {
        table.indexes.push(index);
        Ok(())
    })?;
    rebuild::fill_index(state, &table, table.indexes.len() - 1)
}

fn add_primary_key(state: &mut State, table: &Table, index: Index, is_new: bool) -> Result<()> {
    if table.primary.is_some() {
        return Err(Error::new(
            "42P16",
            format!("multiple primary keys for table \"{}\" are not allowed", table.name),
        ));
    }
    let mut keyed = table.clone();
    index.columns().for_each(|column| keyed.columns[column].not_null = true);
    keyed.primary = Some(index);
    if is_new {
        super::objects::save_table(state, keyed)
    } else {
        rebuild::rewrite(state, table, keyed, None)
    }
    .map(drop)
}

pub(super) fn create_index(state: &mut State, definition: &CreateIndex) -> Result<()> {
    let table = open_existing(state, &definition.table, LockMode::X)?.into_table()?;
    let mut labels = Vec::new();
    for key in &definition.keys {
        labels.push(match &key.source {
            KeySource::Column(name) => name.clone(),
            KeySource::Expression(text) => match stored_expression(text)? {
                Expr::Function(function) => function.name.to_string(),
                _ => "expr".to_owned(),
            },
        });
    }
    let labels: Vec<&str> = labels.iter().map(String::as_str).collect();
    let taken = |name: &str| state.catalog().find(table.schema, name).is_some();
    let name = definition.name.clone().unwrap_or_else(|| choose_name(&table.name, &labels, "idx", taken));
    if !is_free(state, table.schema, &name, definition.if_not_exists)? {
        return Ok(());
    }
    let predicate = definition.predicate.as_ref().map(|text| {
        index_formula(state, &table, text)
            .and_then(|_| stored_formula(state, &table, text, "index predicates", true))
    });
    let index = Index {
        unique: definition.unique,
        nulls_distinct: definition.nulls_distinct,
        predicate: predicate.transpose()?,
        ..new_index(state, &table, name, &definition.keys)?
    };
    add_index(state, table.oid, index)
}

/// Without its name and timing.
fn foreign_key(
    state: &mut State,
    table: &Table,
    columns: &[String],
    parent: &Name,
    parent_columns: &[String],
    behavior: Behavior,
) -> Result<ForeignKey> {
    // This mode waits for the parent's writers, whose plans know nothing of the new key.
    let parent = open_existing(state, parent, LockMode::SIX)?.into_table()?;
    let (columns, mut referenced) = (table.positions(columns)?, parent.positions(parent_columns)?);
    if referenced.is_empty() {
        let missing = || {
            Error::new("42704", format!("there is no primary key for referenced table \"{}\"", parent.name))
        };
        referenced = parent.primary.as_ref().ok_or_else(missing)?.columns().collect();
    }
    if referenced.len() != columns.len() {
        return Err(Error::new(
            "42830",
            "number of referencing and referenced columns for foreign key disagree",
        ));
    }
    let mut candidates = parent
        .all_indexes()
        .filter(|index| index.unique && index.is_plain() && index.parts.len() == referenced.len());
    let parts_in = |index: &Index| {
        referenced
            .iter()
            .map(|column| index.columns().position(|part| part == *column))
            .collect::<Option<Vec<_>>>()
    };
    let Some((parent_index, parent_parts)) = candidates.find_map(|index| Some((index.oid, parts_in(index)?)))
    else {
        let message = format!(
            "there is no unique constraint matching given keys for referenced table \"{}\"",
            parent.name
        );
        return Err(Error::new("42830", message));
    };
    Ok(ForeignKey {
        oid: new_oid(state)?,
        name: String::new(),
        columns,
        parent: parent.oid,
        parent_index,
        parent_parts,
        behavior,
        timing: Default::default(),
        validated: false,
        comment: None,
    })
}

pub(super) fn check_key_types(link: &Link) -> Result<()> {
    for (&own, &theirs) in link.key.columns.iter().zip(&link.parent_columns) {
        let (own, theirs) = (&link.child.columns[own], &link.parent.columns[theirs]);
        let (from, to) = (own.ty.ty, theirs.ty.ty);
        // Such a cast depends on the session's time zone, and a row's parent must not.
        let by_zone = from != to && to == Type::TimestampTz;
        if by_zone || !(can_cast(from, to, Coercion::Implicit) || (from.is_integer() && to.is_integer())) {
            return Err(Error::new(
                "42804",
                format!("foreign key constraint \"{}\" cannot be implemented", link.key.name),
            )
            .with_detail(format!(
                "Key columns \"{}\" and \"{}\" are of incompatible types: {from} and {to}.",
                own.name, theirs.name
            )));
        }
    }
    Ok(())
}

/// Checks every row against a CHECK or foreign key, and marks it valid.
pub(super) fn validate(state: &mut State, oid: Oid, name: &str) -> Result<()> {
    let table = table(state, oid)?;
    if let Some(key) = table.foreign_keys.iter().find(|key| key.name == name) {
        validate_foreign_key(state, &table, key)?;
    } else if let Some(check) = table.checks.iter().find(|check| check.name == name) {
        validate_check(state, &table, check)?;
    } else {
        return Err(no_such_constraint(&table, name));
    }
    edit_table(state, oid, |table| {
        table.checks.iter_mut().for_each(|check| check.validated |= check.name == name);
        table.foreign_keys.iter_mut().for_each(|key| key.validated |= key.name == name);
        Ok(())
    })
    .map(drop)
}

pub(super) fn validate_check(state: &mut State, table: &Table, check: &Check) -> Result<()> {
    let mut formulas =
        Formulas::new(state, &Arc::new(Table { checks: vec![check.clone()], ..table.clone() }))?;
    each_row(state, table, formulas.checked_columns.clone(), |state, _, _, values| {
        match formulas.failed_check(state, values)? {
            None => Ok(()),
            Some(_) => {
                let message = format!(
                    "check constraint \"{}\" of relation \"{}\" is violated by some row",
                    check.name, table.name
                );
                Err(Error::new("23514", message).with_table(&table.name).with_constraint(&check.name))
            }
        }
    })
}

pub(super) fn validate_foreign_key(state: &mut State, table: &Arc<Table>, key: &ForeignKey) -> Result<()> {
    super::objects::lock(state, key.parent, LockMode::SIX, keel_storage::Wait::Block)?;
    let link = Link::new(state.catalog(), table, key)?;
    each_row(state, table, link.child_reads.clone(), |state, _, _, values| {
        match link.missing_parent(state, values)? {
            None => Ok(()),
            Some(values) => Err(link.no_parent(&values, &state.context)),
        }
    })
}
