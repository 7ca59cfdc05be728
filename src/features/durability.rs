//! Checkpoints, restore points, and the drill that pulls the plug.

use std::sync::Arc;

use keel_sql::value::{Type, Value};
use keel_sql::{Caller, Role};

use crate::failure::{Exit, Failure, Result};
use crate::output::note;
use crate::row;
use crate::server::{
    Access, Call, Feature, Function, Row, Rows, Server, Statement, View, Words, denied, rows,
};

const LONGEST_POINT_NAME: usize = 63;

pub const FEATURE: Feature = Feature {
    views: &[View {
        name: "checkpoints",
        columns: "lsn at:t redo_lsn dirty_pages:n active_transactions:n reason pages_written:n duration_ms:n",
        rows: checkpoints,
    }],
    statements: &[
        Statement {
            name: "CHECKPOINT",
            syntax: "CHECKPOINT",
            description: "Writes all changed pages, so that a restart has nothing to redo",
            columns: "",
            access: Access::Administrator,
            run: checkpoint,
        },
        Statement {
            name: "PULL PLUG",
            syntax: "PULL PLUG",
            description: "A drill: discards every unsynced write and ends the server, as a power cut would",
            columns: "",
            access: Access::Drill,
            run: pull_plug,
        },
    ],
    functions: &[Function {
        name: "pg_create_restore_point",
        arguments: &[Type::Text],
        result: Type::Lsn,
        call: restore_point,
    }],
    ..Feature::NONE
};

fn checkpoints(call: &Call) -> Result<Rows> {
    rows(call.server.database()?.checkpoints().into_iter().map(|taken| {
        row![
            taken.lsn,
            taken.time,
            taken.redo,
            taken.dirty_pages,
            taken.active_transactions,
            taken.reason,
            taken.pages_written,
            taken.micros / 1000,
        ]
    }))
}

fn checkpoint(call: &Call, words: &mut Words) -> Result<Vec<Row>> {
    words.end()?;
    call.server.database()?.checkpoint()?;
    Ok(Vec::new())
}

fn pull_plug(call: &Call, words: &mut Words) -> Result<Vec<Row>> {
    words.end()?;
    match call.server.drill.as_ref().expect("drills are refused on other servers").pull_plug() {
        Ok(discarded) => note(format_args!("the plug was pulled: {discarded} unsynced writes are discarded")),
        Err(error) => note(format_args!("the plug was pulled, but some unsynced writes stay: {error}")),
    }
    std::process::exit(Exit::Attention as i32)
}

fn restore_point(server: &Arc<Server>, caller: &Caller, arguments: &[Value]) -> Result<Value> {
    if caller.role != Role::Administrator {
        return Err(denied("pg_create_restore_point", "administrator"));
    }
    let name = arguments.first().and_then(Value::as_str).unwrap_or_default();
    if !(1..=LONGEST_POINT_NAME).contains(&name.len()) {
        return Err(Failure::usage(format!(
            "a restore point's name must have from 1 to {LONGEST_POINT_NAME} bytes"
        )));
    }
    Ok(Value::Lsn(server.database()?.create_restore_point(name)?.0))
}
