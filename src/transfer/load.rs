//! What both kinds of import share: the one transaction, and sending rows to COPY.

use keel_ui::client::{ClientError, Connection, Reply};
use serde::Serialize;

use crate::failure::{Failure, Result};

const BATCH_BYTES: usize = 128 << 10;
const NOTHING_IMPORTED: &str = "Nothing was imported.";

#[derive(Default, Serialize)]
pub struct Loaded {
    pub rows: u64,
    pub statements: u64,
    pub skipped_statements: u64,
    pub tables_created: u64,
    /// Of a CSV file.
    pub table: Option<String>,
}

/// Runs `load` in a transaction. On a failure the connection is closed, which rolls that back.
pub fn all_or_nothing(
    mut connection: Connection,
    load: impl FnOnce(&mut Connection) -> Result<Loaded>,
) -> Result<Loaded> {
    connection.query("BEGIN")?;
    let loaded = load(&mut connection).map_err(|failure| failure.safe(NOTHING_IMPORTED))?;
    match connection.query("COMMIT") {
        Ok(_) => Ok(loaded),
        // A deferred constraint. After any other error the commit may have reached the disk.
        Err(error)
            if error.sqlstate().is_some_and(|code| code.starts_with("23") || code.starts_with("40")) =>
        {
            Err(refusal("at the end of the import", error).safe(NOTHING_IMPORTED))
        }
        Err(error) => Err(Failure::from(error).safe("Either all of the file was imported or none of it.")),
    }
}

/// The server's error with its detail, after the `place` in the file that caused it.
pub(super) fn refusal(place: &str, error: ClientError) -> Failure {
    let failure = Failure::from(error);
    Failure { message: format!("{place}: {}", failure.message), ..failure }
}

/// The row of a COPY that an error is about, from 1, and its column if the server names one.
pub(super) fn copy_place(error: &ClientError) -> Option<(u64, Option<String>)> {
    let ClientError::Server(message) = error else { return None };
    let rest = message.context.as_ref()?.split_once(", line ")?.1;
    let (row, rest) = rest.split_at(rest.find(|next: char| !next.is_ascii_digit()).unwrap_or(rest.len()));
    let column = rest.strip_prefix(", column ").and_then(|rest| rest.split(':').next());
    Some((row.parse().ok()?, column.map(str::to_owned)))
}

/// The data of one `COPY FROM STDIN`, sent in batches.
pub(super) struct CopyIn<'a> {
    connection: &'a mut Connection,
    pub batch: Vec<u8>,
}

impl<'a> CopyIn<'a> {
    pub fn begin(connection: &'a mut Connection, statement: &str) -> Result<CopyIn<'a>, ClientError> {
        connection.send(statement)?;
        while !matches!(connection.next_reply()?, Some(Reply::CopyIn) | None) {}
        Ok(CopyIn { connection, batch: Vec::new() })
    }

    pub fn send_if_full(&mut self) -> Result<(), ClientError> {
        if self.batch.len() >= BATCH_BYTES { self.send() } else { Ok(()) }
    }

    fn send(&mut self) -> Result<(), ClientError> {
        self.batch.chunks(2 * BATCH_BYTES).try_for_each(|piece| self.connection.copy_data(piece))?;
        self.batch.clear();
        Ok(())
    }

    /// Gives the number of rows.
    pub fn finish(mut self) -> Result<u64, ClientError> {
        self.send()?;
        self.connection.end_copy(None)?;
        rows_added(self.connection)
    }
}

/// Reads the rest of a statement's replies.
pub(super) fn rows_added(connection: &mut Connection) -> Result<u64, ClientError> {
    let mut rows = 0;
    while let Some(reply) = connection.next_reply()? {
        match reply {
            Reply::Complete(tag) if tag.starts_with("INSERT") || tag.starts_with("COPY") => {
                rows += tag.rsplit(' ').next().and_then(|count| count.parse().ok()).unwrap_or(0);
            }
            Reply::CopyIn => connection.end_copy(Some("the data of this COPY was not found"))?,
            _ => {}
        }
    }
    Ok(rows)
}
