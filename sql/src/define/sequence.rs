//! CREATE SEQUENCE and ALTER SEQUENCE.

use std::sync::Arc;

use keel_storage::LockMode;

use super::objects::{home, is_free, new_object, new_oid, open_existing, own, save};
use crate::catalog::{Column, Object, Oid, Sequence, Table};
use crate::error::{Error, Result};
use crate::state::State;
use crate::syntax::ast::Name;
use crate::syntax::ddl::SequenceOptions;
use crate::value::{ColumnType, Type};

fn range(ty: Type) -> Result<(i64, i64)> {
    match ty {
        Type::Int2 => Ok((i16::MIN.into(), i16::MAX.into())),
        Type::Int4 => Ok((i32::MIN.into(), i32::MAX.into())),
        Type::Int8 => Ok((i64::MIN, i64::MAX)),
        _ => Err(Error::invalid_parameter("sequence type must be smallint, integer, or bigint")),
    }
}

fn apply(state: &mut State, sequence: &mut Sequence, options: &SequenceOptions, is_new: bool) -> Result<()> {
    let (old_lowest, old_highest) = range(sequence.ty)?;
    if let Some(data_type) = &options.data_type {
        sequence.ty = ColumnType::from_ast(data_type)?.ty;
    }
    let (lowest, highest) = range(sequence.ty)?;
    sequence.increment = options.increment.unwrap_or(sequence.increment);
    let (default_minimum, default_maximum) = if sequence.increment > 0 { (1, highest) } else { (lowest, -1) };
    // A limit that was only its type's follows the type.
    let limit = |given: Option<Option<i64>>, old, old_extreme, extreme, default| match given {
        Some(Some(value)) => value,
        None if !is_new => {
            if old == old_extreme {
                extreme
            } else {
                old
            }
        }
        _ => default,
    };
    sequence.minimum = limit(options.minimum, sequence.minimum, old_lowest, lowest, default_minimum);
    sequence.maximum = limit(options.maximum, sequence.maximum, old_highest, highest, default_maximum);
    let first = if sequence.increment > 0 { sequence.minimum } else { sequence.maximum };
    sequence.start = options.start.unwrap_or(if is_new { first } else { sequence.start });
    sequence.cache = options.cache.unwrap_or(sequence.cache);
    sequence.cycle = options.cycle.unwrap_or(sequence.cycle);
    if is_new || options.restart.is_some() {
        sequence.initial = (options.restart.flatten().unwrap_or(sequence.start), false);
    }
    let Sequence { minimum, maximum, start, initial: (value, _), ty, .. } = *sequence;
    let faults = [
        (sequence.increment == 0, "INCREMENT must not be zero".to_owned()),
        (
            minimum < lowest || maximum > highest,
            format!("MINVALUE or MAXVALUE is out of range for sequence data type {ty}"),
        ),
        (minimum >= maximum, format!("MINVALUE ({minimum}) must be less than MAXVALUE ({maximum})")),
        (
            !(minimum..=maximum).contains(&start),
            format!("START value ({start}) must be between MINVALUE and MAXVALUE"),
        ),
        (
            !(minimum..=maximum).contains(&value),
            format!("RESTART value ({value}) must be between MINVALUE and MAXVALUE"),
        ),
        (sequence.cache < 1, format!("CACHE ({}) must be greater than zero", sequence.cache)),
    ];
    if let Some((_, message)) = faults.into_iter().find(|(fault, _)| *fault) {
        return Err(Error::invalid_parameter(message));
    }
    match &options.owner {
        None => {}
        Some(_) if sequence.is_identity => {
            return Err(Error::new("0A000", "cannot change ownership of identity sequence"));
        }
        Some(None) => sequence.owner = None,
        Some(Some((table, column))) => {
            let table = open_existing(state, table, LockMode::IS)?.into_table()?;
            if table.schema != sequence.schema {
                return Err(Error::new("55000", "sequence must be in same schema as table it is linked to"));
            }
            sequence.owner = Some((table.oid, table.columns[table.position(column)?].field));
        }
    }
    Ok(())
}

fn finish_new(state: &mut State, mut sequence: Sequence, options: &SequenceOptions) -> Result<()> {
    apply(state, &mut sequence, options, true)?;
    save(state, Object::Sequence(Arc::new(sequence)))
}

pub(super) fn create(
    state: &mut State,
    name: &Name,
    if_not_exists: bool,
    options: &SequenceOptions,
) -> Result<()> {
    let schema = home(state, name)?;
    if options.name.is_some() {
        return Err(Error::syntax("invalid sequence option SEQUENCE NAME"));
    }
    if !is_free(state, schema, &name.name, if_not_exists)? {
        return Ok(());
    }
    let sequence = Sequence::new(new_object(state, &name.name)?, schema, &name.name);
    finish_new(state, sequence, options)
}

/// The sequence of a serial or identity column.
pub(super) fn create_owned(
    state: &mut State,
    table: &Table,
    column: &Column,
    name: &str,
    options: &SequenceOptions,
    is_identity: bool,
) -> Result<Oid> {
    let oid = new_object(state, name)?;
    let owner = Some((table.oid, column.field));
    finish_new(
        state,
        Sequence { ty: column.ty.ty, owner, is_identity, ..Sequence::new(oid, table.schema, name) },
        options,
    )?;
    Ok(oid)
}

pub(super) fn alter(state: &mut State, oid: Oid, options: &SequenceOptions) -> Result<()> {
    let Some(Object::Sequence(old)) = own(state, oid)? else { return Ok(()) };
    let mut sequence = Sequence {
        counter: new_oid(state)?,
        initial: state.shared.counters.position(&old)?,
        ..Sequence::clone(&old)
    };
    apply(state, &mut sequence, options, false)?;
    let steps =
        |sequence: &Sequence| (sequence.increment, sequence.minimum, sequence.maximum, sequence.cycle);
    if options.restart.is_none() && steps(&sequence) == steps(&old) {
        // Sharing the counter means that a rollback hands out no number twice.
        (sequence.counter, sequence.initial) = (old.counter, old.initial);
    }
    save(state, Object::Sequence(Arc::new(sequence)))
}

/// The sequences that belong to a table, or to one of its fields.
pub(super) fn owned_by(state: &State, table: Oid, field: Option<usize>) -> Vec<Oid> {
    let belongs = |(owner, owning): (Oid, usize)| owner == table && field.is_none_or(|field| field == owning);
    state
        .catalog()
        .sequences()
        .filter(|sequence| sequence.owner.is_some_and(belongs))
        .map(|sequence| sequence.oid)
        .collect()
}
