//! The log through SQL: `sys.log`, `SHOW LOG`, `SHOW UNDO`, and the raw `READ LOG` that `keel log` decodes.

use keel_storage::{Lsn, TxnId};

use crate::failure::{Failure, Result};
use crate::history::{Describer, ENTRY_COLUMNS, Filter, Undo, newest_entries, read_chunk};
use crate::row;
use crate::server::{Access, Call, Feature, Row, Rows, Statement, View, Words};

const DEFAULT_LIMIT: u64 = 200;
/// A statement's rows are held in the server's memory; `keel log` has no such limit.
const MAX_ROWS: usize = 100_000;

pub const FEATURE: Feature = Feature {
    views: &[View { name: "log", columns: ENTRY_COLUMNS, rows: whole_log }],
    statements: &[
        Statement {
            name: "SHOW LOG",
            syntax: "SHOW LOG [ALL] [BEFORE 'lsn'] [TRANSACTION n] [TABLE 'name'] [LIMIT n]",
            description: "The newest rows of sys.log; ALL adds index entries and the engine's own records",
            columns: ENTRY_COLUMNS,
            access: Access::Monitor,
            run: show_log,
        },
        Statement {
            name: "SHOW UNDO",
            syntax: "SHOW UNDO FOR TRANSACTION n",
            description: "The SQL that takes a committed transaction back",
            columns: "sql",
            access: Access::Administrator,
            run: show_undo,
        },
        Statement {
            name: "READ LOG",
            syntax: "READ LOG [FROM 'lsn']",
            description: "A piece of the raw log, from a record's position or the oldest that is kept",
            columns: "start_lsn next_lsn end_lsn format bytes:x",
            access: Access::Administrator,
            run: read_log,
        },
    ],
    ..Feature::NONE
};

fn position(words: &mut Words) -> Result<Lsn> {
    words.string()?.parse().map_err(Failure::usage)
}

fn whole_log(call: &Call) -> Result<Rows> {
    let database = call.server.database()?;
    let (end, mut history) = (database.flush_log()?, database.history(Lsn::ZERO)?);
    let (mut describer, client, shows_values) =
        (Describer::default(), call.client.clone(), call.shows_values);
    let mut next = move || -> Result<Option<Row>> {
        client.check()?;
        let Some(event) = history.next_event()?.filter(|event| event.lsn < end) else { return Ok(None) };
        let followed = describer.follow(event);
        Ok(Some(describer.entry(followed)?.row(shows_values)))
    };
    Ok(Box::new(std::iter::from_fn(move || next().transpose())))
}

fn show_log(call: &Call, words: &mut Words) -> Result<Vec<Row>> {
    let (mut filter, mut before, mut limit) = (Filter::default(), Lsn::MAX, DEFAULT_LIMIT);
    while !words.at_end() {
        if words.keyword("ALL") {
            filter.all = true;
        } else if words.keyword("BEFORE") {
            before = position(words)?;
        } else if words.keyword("TRANSACTION") {
            filter.txn = Some(TxnId(words.number()?));
        } else if words.keyword("TABLE") {
            filter.table = Some(words.name().or_else(|_| words.string())?);
        } else if words.keyword("LIMIT") {
            limit = words.number()?;
        } else {
            words.end()?;
        }
    }
    if limit > MAX_ROWS as u64 {
        return Err(
            Failure::sql("54000", format!("SHOW LOG gives at most {MAX_ROWS} rows")).hint("read sys.log")
        );
    }
    let entries = newest_entries(call.server.database()?, call.client, &filter, before, limit as usize)?;
    Ok(entries.into_iter().map(|entry| entry.row(call.shows_values)).collect())
}

fn show_undo(call: &Call, words: &mut Words) -> Result<Vec<Row>> {
    words.expect("FOR TRANSACTION")?;
    let txn = TxnId(words.number()?);
    words.end()?;
    let database = call.server.database()?;
    let (end, mut history, mut undo) = (database.flush_log()?, database.history(Lsn::ZERO)?, Undo::new(txn));
    while let Some(event) = history.next_event()?.filter(|event| event.lsn < end && !undo.has_ended()) {
        call.client.check()?;
        undo.take(event);
        if undo.change_count() > MAX_ROWS {
            return Err(Failure::sql(
                "54000",
                format!("transaction {txn} made more than {MAX_ROWS} changes"),
            )
            .hint(format!("keel log DB --txn {txn} --undo-sql")));
        }
    }
    Ok(undo.statements(Some(&call.server.settings.repository))?.into_iter().map(|sql| row![sql]).collect())
}

fn read_log(call: &Call, words: &mut Words) -> Result<Vec<Row>> {
    let from = words.keyword("FROM").then(|| position(words)).transpose()?;
    words.end()?;
    let database = call.server.database()?;
    let end = database.flush_log()?;
    let format = serde_json::to_string(&database.log_format()).map_err(Failure::failed)?;
    let chunk = read_chunk(database, from)?;
    Ok(chunk.map(|chunk| row![chunk.start, chunk.next, end, format, chunk.bytes]).into_iter().collect())
}
