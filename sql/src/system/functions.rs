//! Functions that need the session, its transaction or the catalog.

use std::time::{Duration, Instant};

use keel_storage::{Tree, TxnId, TxnStatus};

use super::pg_catalog::DEFAULT_COLLATION;
use super::{OWNER, definitions};
use crate::bind::SessionFunction;
use crate::catalog::{Named, Object, Oid, Scope};
use crate::error::{Error, Result};
use crate::state::State;
use crate::state::settings::{SERVER_VERSION, unrecognized};
use crate::value::Type::{self, Bool, Float8, Int4, Int8, Lsn, Name, Oid as OidType, RegClass, Text, Void};
use crate::value::{Coercion, ColumnType, Value, can_cast};

struct Entry {
    /// Separated by spaces.
    names: &'static str,
    arguments: &'static [Type],
    /// How many of the last arguments may be left out.
    optional: usize,
    result: Type,
    volatile: bool,
    call: fn(&mut State, &[Value]) -> Result<Value>,
}

const fn stable(
    names: &'static str,
    arguments: &'static [Type],
    result: Type,
    call: fn(&mut State, &[Value]) -> Result<Value>,
) -> Entry {
    Entry { names, arguments, optional: 0, result, volatile: false, call }
}

impl Entry {
    const fn volatile(self) -> Entry {
        Entry { volatile: true, ..self }
    }

    const fn optional(self, optional: usize) -> Entry {
        Entry { optional, ..self }
    }

    fn describe(&self, id: usize, count: usize) -> SessionFunction {
        let arguments = self.arguments[..count].to_vec();
        SessionFunction {
            id: id as u32,
            arguments,
            result: self.result,
            strict: true,
            volatile: self.volatile,
        }
    }
}

const FUNCTIONS: &[Entry] = &[
    stable("nextval", &[RegClass], Int8, nextval).volatile(),
    stable("setval", &[RegClass, Int8, Bool], Int8, setval).optional(1).volatile(),
    stable("currval", &[RegClass], Int8, |state, arguments| last_value(state, Some(oid(arguments, 0))))
        .volatile(),
    stable("lastval", &[], Int8, |state, _| last_value(state, state.last_sequence)).volatile(),
    stable("set_config", &[Text, Text, Bool], Text, set_config).volatile(),
    stable("current_setting", &[Text, Bool], Text, current_setting).optional(1).volatile(),
    stable("txid_current pg_current_xact_id", &[], Int8, |state, _| {
        state.require_data_access("txid_current()")?;
        Ok(Value::Int(state.txn().assign_id()?.0 as i64))
    })
    .volatile(),
    stable("txid_current_if_assigned pg_current_xact_id_if_assigned", &[], Int8, |state, _| {
        Ok(state.txn().id().map(|id| id.0 as i64).into())
    })
    .volatile(),
    stable("txid_status pg_xact_status", &[Int8], Text, txid_status).volatile(),
    stable("pg_current_wal_lsn pg_current_wal_insert_lsn", &[], Lsn, |state, _| {
        Ok(Value::Lsn(state.shared.database.positions().end.0))
    })
    .volatile(),
    stable("pg_current_wal_flush_lsn", &[], Lsn, |state, _| {
        Ok(Value::Lsn(state.shared.database.positions().durable.0))
    })
    .volatile(),
    stable("pg_sleep", &[Float8], Void, sleep).volatile(),
    stable("pg_backend_pid", &[], Int4, |state, _| Ok(state.caller.client.pid().into())),
    stable("pg_is_in_recovery", &[], Bool, |_, _| Ok(false.into())),
    stable("version", &[], Text, |_, _| {
        Ok(format!("PostgreSQL {SERVER_VERSION} on {}-{}", std::env::consts::ARCH, std::env::consts::OS)
            .into())
    }),
    stable("current_user session_user current_role user", &[], Name, |state, _| {
        Ok(state.caller.client.user().into())
    }),
    stable("current_database current_catalog", &[], Name, |state, _| Ok((&state.caller.database).into())),
    stable("current_schema", &[], Name, |state, _| {
        Ok(state.scope.path.first().map(|oid| state.catalog().schema_name(*oid)).into())
    }),
    stable("current_schemas", &[Bool], Type::Array(&Name), current_schemas),
    stable("pg_client_encoding", &[], Name, |state, _| Ok(state.setting("client_encoding").into())),
    stable("pg_encoding_to_char", &[Int4], Name, |_, arguments| {
        Ok(if arguments[0] == Value::Int(6) { "UTF8" } else { "" }.into())
    }),
    stable("pg_get_userbyid", &[OidType], Name, |_, arguments| match oid(arguments, 0) {
        owner if owner == OWNER.0 => Ok(OWNER.1.into()),
        other => Ok(format!("unknown (OID={other})").into()),
    }),
    stable("to_regclass", &[Text], RegClass, |state, arguments| {
        Ok(state.scope.find(&Scope::parse_name(text(arguments, 0))?).map(|found| found.oid()).into())
    }),
    stable("to_regtype", &[Text], Type::RegType, |_, arguments| {
        Ok(ColumnType::parse(text(arguments, 0)).ok().map(|found| found.ty.oid()).into())
    }),
    stable("pg_table_is_visible", &[OidType], Bool, |state, arguments| {
        Ok(relation(state, arguments).map(|found| state.scope.is_visible(&found)).into())
    }),
    stable("pg_type_is_visible", &[OidType], Bool, |_, arguments| {
        Ok(Type::from_oid(oid(arguments, 0)).map(|_| true).into())
    }),
    stable("pg_collation_is_visible", &[OidType], Bool, |_, arguments| {
        Ok((oid(arguments, 0) == DEFAULT_COLLATION).then_some(true).into())
    }),
    stable("pg_get_expr", &[Text, OidType, Bool], Text, |_, arguments| Ok(arguments[0].clone())).optional(1),
    stable("pg_get_indexdef", &[OidType, Int4, Bool], Text, index_definition).optional(2),
    stable("pg_get_constraintdef", &[OidType, Bool], Text, |state, arguments| {
        let found =
            definitions::constraints(&state.scope).find(|constraint| constraint.oid == oid(arguments, 0));
        Ok(found
            .map(|constraint| constraint.definition(&state.scope, flag(arguments, 1) == Some(true)))
            .into())
    })
    .optional(1),
    stable("pg_get_viewdef", &[RegClass, Bool], Text, |state, arguments| match relation(state, arguments) {
        Some(Named::View(view)) => Ok(format!(" {};", view.text).into()),
        _ => Ok(Value::Null),
    })
    .optional(1),
    stable("pg_get_serial_sequence", &[Text, Text], Text, serial_sequence),
    stable("obj_description", &[OidType, Name], Text, |state, arguments| {
        Ok(comment(state, oid(arguments, 0), 0))
    })
    .optional(1),
    stable("col_description", &[OidType, Int4], Text, |state, arguments| {
        Ok(comment(state, oid(arguments, 0), arguments[1].as_int().unwrap_or(0)))
    }),
    stable("pg_relation_size pg_table_size", &[RegClass], Int8, |state, arguments| {
        size(state, arguments, true, false)
    })
    .volatile(),
    stable("pg_indexes_size", &[RegClass], Int8, |state, arguments| size(state, arguments, false, true))
        .volatile(),
    stable("pg_total_relation_size", &[RegClass], Int8, |state, arguments| {
        size(state, arguments, true, true)
    })
    .volatile(),
    stable("pg_database_size", &[Name], Int8, |state, _| {
        Ok(bytes(state.shared.database.stats().database_pages))
    })
    .volatile(),
    // Connection pools call it. No advisory lock can be held.
    stable("pg_advisory_unlock_all", &[], Void, |_, _| Ok("".into())).volatile(),
    // psql asks these about kinds of object of which there are none, and no table is a partition.
    stable("shobj_description", &[OidType, Name], Text, |_, _| Ok(Value::Null)),
    stable(
        "pg_get_triggerdef pg_get_ruledef pg_get_statisticsobjdef_columns",
        &[OidType, Bool],
        Text,
        |_, _| Ok(Value::Null),
    )
    .optional(1),
    stable("pg_get_function_result pg_get_function_arguments", &[OidType], Text, |_, _| Ok(Value::Null)),
    stable("pg_function_is_visible", &[OidType], Bool, |_, _| Ok(Value::Null)),
    stable("pg_relation_is_publishable", &[RegClass], Bool, |_, _| Ok(false.into())),
    stable("pg_partition_ancestors", &[RegClass], RegClass, |_, arguments| Ok(arguments[0].clone())),
];

pub(crate) fn nextval_function() -> SessionFunction {
    FUNCTIONS[0].describe(0, 1)
}

fn accepts(wanted: &[Type], given: &[Type]) -> bool {
    given.iter().zip(wanted).all(|(given, wanted)| {
        *given == Type::Unknown || given == wanted || can_cast(*given, *wanted, Coercion::Implicit)
    })
}

pub(super) fn resolve(state: &State, name: &str, given: &[Type]) -> Result<Option<SessionFunction>> {
    let own =
        FUNCTIONS.iter().enumerate().filter(|(_, entry)| entry.names.split(' ').any(|known| known == name));
    for (id, entry) in own {
        let count = entry.arguments.len();
        if (count - entry.optional..=count).contains(&given.len()) && accepts(entry.arguments, given) {
            return Ok(Some(entry.describe(id, given.len())));
        }
    }
    if name.contains("_advisory_") || (name.starts_with("has_") && name.ends_with("_privilege")) {
        return Err(Error::unsupported(format!("the function {name}")));
    }
    let mut hosts = state.shared.host_functions.iter().enumerate();
    let found = hosts.find(|(_, host)| {
        host.name == name && host.arguments.len() == given.len() && accepts(&host.arguments, given)
    });
    Ok(found.map(|(number, host)| SessionFunction {
        id: (FUNCTIONS.len() + number) as u32,
        arguments: host.arguments.clone(),
        result: host.result,
        strict: true,
        volatile: true,
    }))
}

pub(super) fn call(state: &mut State, id: u32, arguments: &[Value]) -> Result<Value> {
    match FUNCTIONS.get(id as usize) {
        Some(entry) => (entry.call)(state, arguments),
        None => state.shared.host.call(
            state.shared.host_functions[id as usize - FUNCTIONS.len()].name,
            arguments,
            &state.caller,
        ),
    }
}

fn oid(arguments: &[Value], position: usize) -> Oid {
    arguments[position].as_int().unwrap_or(0) as Oid
}

fn text(arguments: &[Value], position: usize) -> &str {
    arguments[position].as_str().unwrap_or_default()
}

fn flag(arguments: &[Value], position: usize) -> Option<bool> {
    arguments.get(position).and_then(Value::as_bool)
}

fn relation(state: &State, arguments: &[Value]) -> Option<Named> {
    state.scope.relation(oid(arguments, 0))
}

fn nextval(state: &mut State, arguments: &[Value]) -> Result<Value> {
    state.require_writable("nextval()")?;
    let sequence = state.claim_sequence(oid(arguments, 0))?;
    state.next_value(&sequence).map(Value::Int)
}

fn setval(state: &mut State, arguments: &[Value]) -> Result<Value> {
    state.require_writable("setval()")?;
    let sequence = state.claim_sequence(oid(arguments, 0))?;
    let (value, used) = (arguments[1].as_int().unwrap_or(0), flag(arguments, 2).unwrap_or(true));
    let (name, minimum, maximum) = (&sequence.name, sequence.minimum, sequence.maximum);
    if !(minimum..=maximum).contains(&value) {
        return Err(Error::new(
            "22003",
            format!("setval: value {value} is out of bounds for sequence \"{name}\" ({minimum}..{maximum})"),
        ));
    }
    state.unsettled = state.unsettled.max(state.shared.counters.set(&sequence, (value, used))?);
    if used {
        state.sequence_values.insert(sequence.oid, value);
    }
    Ok(value.into())
}

fn last_value(state: &State, sequence: Option<Oid>) -> Result<Value> {
    let value = sequence.and_then(|oid| state.sequence_values.get(&oid)).map(|value| Value::Int(*value));
    value.ok_or_else(|| match sequence.and_then(|oid| state.catalog().object(oid)).map(Object::name) {
        Some(name) => {
            Error::new("55000", format!("currval of sequence \"{name}\" is not yet defined in this session"))
        }
        None => Error::new("55000", "lastval is not yet defined in this session"),
    })
}

fn set_config(state: &mut State, arguments: &[Value]) -> Result<Value> {
    state.set(text(arguments, 0), Some(text(arguments, 1)), flag(arguments, 2) == Some(true))?;
    Ok(state.setting(text(arguments, 0)).into())
}

fn current_setting(state: &mut State, arguments: &[Value]) -> Result<Value> {
    match state.setting(text(arguments, 0)) {
        None if flag(arguments, 1) != Some(true) => Err(unrecognized(text(arguments, 0))),
        value => Ok(value.into()),
    }
}

fn current_schemas(state: &mut State, arguments: &[Value]) -> Result<Value> {
    let listed = |oid: &Oid| flag(arguments, 0) == Some(true) || state.scope.path.contains(oid);
    Ok(state
        .scope
        .searched()
        .filter(listed)
        .map(|oid| state.catalog().schema_name(oid).into())
        .collect::<Vec<Value>>()
        .into())
}

fn txid_status(state: &mut State, arguments: &[Value]) -> Result<Value> {
    let (id, database) = (arguments[0].as_int().unwrap_or(0), &state.shared.database);
    Ok(match database.txn_status(TxnId(id as u64))? {
        TxnStatus::InProgress => "in progress".into(),
        // A commit is visible before it is durable, and this answer must survive a crash.
        TxnStatus::Committed => database.flush_log().map(|_| "committed".into())?,
        TxnStatus::Aborted => "aborted".into(),
        TxnStatus::Forgotten => Value::Null,
        TxnStatus::Future => {
            return Err(Error::invalid_parameter(format!("transaction ID {id} is in the future")));
        }
    })
}

fn sleep(state: &mut State, arguments: &[Value]) -> Result<Value> {
    const NAP: Duration = Duration::from_millis(10);
    let (start, seconds) = (Instant::now(), arguments[0].as_float().unwrap_or(0.0));
    let length = Duration::try_from_secs_f64(seconds.max(0.0)).unwrap_or(Duration::MAX);
    while let Some(left) = length.checked_sub(start.elapsed()) {
        state.caller.client.check()?;
        std::thread::sleep(left.min(NAP));
    }
    Ok("".into())
}

fn index_definition(state: &mut State, arguments: &[Value]) -> Result<Value> {
    let Some((table, index)) = state.catalog().index(oid(arguments, 0)) else { return Ok(Value::Null) };
    Ok(match arguments.get(1).and_then(Value::as_int).unwrap_or(0) as usize {
        0 => definitions::index_definition(&state.scope, table, index),
        number if number <= index.parts.len() => definitions::key_part(table, index, number - 1),
        _ => String::new(),
    }
    .into())
}

fn serial_sequence(state: &mut State, arguments: &[Value]) -> Result<Value> {
    let table = state.scope.resolve(&Scope::parse_name(text(arguments, 0))?)?.into_table()?;
    let sequence =
        state.catalog().owned_sequence(table.oid, &table.columns[table.position(text(arguments, 1))?]);
    Ok(sequence.map(|sequence| state.scope.qualified_name(sequence.schema, &sequence.name)).into())
}

fn comment(state: &State, oid: Oid, column: i64) -> Value {
    let text = match state.catalog().object(oid) {
        Some(object) if column == 0 => object.comment(),
        Some(object) => object
            .columns()
            .iter()
            .find(|found| definitions::number(found) == column)
            .and_then(|found| found.comment.as_deref()),
        None => match state.catalog().index(oid) {
            Some((_, index)) => index.comment.as_deref(),
            None => definitions::constraints(&state.scope)
                .find(|found| found.oid == oid)
                .and_then(|found| found.comment),
        }
        .filter(|_| column == 0),
    };
    text.into()
}

fn bytes(pages: u64) -> Value {
    Value::Int((pages * keel_storage::PAGE_BYTES as u64) as i64)
}

/// An estimate. The primary key is the table's own tree, so it adds nothing.
fn size(state: &State, arguments: &[Value], own: bool, indexes: bool) -> Result<Value> {
    let Some(found) = relation(state, arguments) else { return Ok(Value::Null) };
    let trees: Vec<&Tree> = match &found {
        Named::Table(table) => own
            .then(|| table.tree())
            .into_iter()
            .chain(table.indexes.iter().filter(|_| indexes).map(|index| index.tree()))
            .collect(),
        Named::Index(table, oid) => {
            table.indexes.iter().filter(|index| own && index.oid == *oid).map(|index| index.tree()).collect()
        }
        _ => Vec::new(),
    };
    trees
        .into_iter()
        .map(|tree| Ok(state.shared.database.estimate(tree)?.pages))
        .sum::<Result<u64>>()
        .map(bytes)
}
