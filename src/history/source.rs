//! Reads a log from its oldest kept record on, wherever it is, and decodes it in this process.

use std::path::{Path, PathBuf};

use keel_storage::{Database, Decoder, Event, LogChunk, LogFormat, Lsn};

use crate::backup::open_repository;
use crate::door::Door;
use crate::failure::{Exit, Failure, Result};
use crate::settings::{FILE_NAME, Settings};

const CHUNK_BYTES: usize = 1 << 20;

pub type Visit<'a> = &'a mut dyn FnMut(Event) -> Result<()>;

pub struct Source {
    place: Place,
    decoding: Decoding,
}

enum Place {
    /// `read_at_rest`: it has no server, and nothing can have been added since it was last read.
    Database {
        directory: PathBuf,
        read_at_rest: bool,
    },
    Archive(LogFormat, Box<keel_backups::LogReader>),
}

#[derive(Default)]
struct Decoding {
    decoder: Option<Decoder>,
    /// Where the next chunk starts, once one has been read.
    next: Option<Lsn>,
}

impl Decoding {
    fn feed(&mut self, format: LogFormat, chunk: &LogChunk, visit: Visit) -> Result<()> {
        let mut visited = Ok(());
        self.decoder.get_or_insert_with(|| Decoder::new(format)).feed(chunk, &mut |event| {
            if visited.is_ok() {
                visited = visit(event);
            }
        })?;
        self.next = Some(chunk.next);
        visited
    }
}

impl Source {
    /// A database directory, or else a repository.
    pub fn open(target: &str) -> Result<Source> {
        let place = if Path::new(target).join(FILE_NAME).exists() {
            Place::Database { directory: target.into(), read_at_rest: false }
        } else {
            let repository = open_repository(target).map_err(|failure| match failure.exit {
                Exit::Failed if !target.contains("://") => {
                    failure.safe(format!("No database is at {target} either."))
                }
                _ => failure,
            })?;
            Place::Archive(repository.log_format(), Box::new(repository.read_log()?))
        };
        Ok(Source { place, decoding: Decoding::default() })
    }

    /// The repository that may have older log, if this is a database.
    pub fn repository(&self) -> Option<String> {
        let Place::Database { directory, .. } = &self.place else { return None };
        Settings::load(directory).ok().map(|settings| settings.repository)
    }

    /// Visits all that has been written since the last call. It holds nothing between calls, so
    /// following a log keeps no server from starting or stopping.
    pub fn catch_up(&mut self, visit: Visit) -> Result<()> {
        match &mut self.place {
            Place::Archive(format, reader) => {
                while let Some(chunk) = reader.next_chunk()? {
                    self.decoding.feed(*format, &chunk, visit)?;
                }
            }
            Place::Database { directory, read_at_rest } => match Door::if_running(directory)? {
                Some(door) => {
                    *read_at_rest = false;
                    read_from_server(&door, &mut self.decoding, visit)?;
                }
                None if *read_at_rest => {}
                None => {
                    read_from_disks(directory, &mut self.decoding, visit)?;
                    *read_at_rest = true;
                }
            },
        }
        Ok(())
    }
}

fn read_from_server(door: &Door, decoding: &mut Decoding, visit: Visit) -> Result<()> {
    let mut client = door.connect("keel log")?;
    // A busy server's log has no end: stop at the one that it had at first.
    let mut first_end = None;
    while first_end.is_none() || decoding.next < first_end {
        let from = decoding.next.map(|next| format!(" FROM '{next}'")).unwrap_or_default();
        let rows = client.query(&format!("READ LOG{from}"))?;
        let Some(row) = rows.iter().next() else { break };
        let lsn = |column| row.text(column).parse::<Lsn>().map_err(Failure::failed);
        let format = serde_json::from_str(row.text("format")).map_err(Failure::failed)?;
        let bytes = row.bytes("bytes").ok_or_else(|| Failure::failed("the answer to READ LOG has no log"))?;
        first_end.get_or_insert(lsn("end_lsn")?);
        let chunk = LogChunk { start: lsn("start_lsn")?, next: lsn("next_lsn")?, bytes };
        decoding.feed(format, &chunk, visit)?;
    }
    Ok(())
}

fn read_from_disks(directory: &Path, decoding: &mut Decoding, visit: Visit) -> Result<()> {
    let settings = Settings::load(directory)?;
    let database = Database::open_read_only(&settings.site(), settings.engine_options())?;
    while let Some(chunk) = read_chunk(&database, decoding.next)? {
        decoding.feed(database.log_format(), &chunk, visit)?;
    }
    Ok(())
}

/// The durable log that follows `from`, or the oldest that is kept.
pub fn read_chunk(database: &Database, from: Option<Lsn>) -> Result<Option<LogChunk>> {
    Ok(database.read_log(from.unwrap_or_else(|| database.positions().oldest), CHUNK_BYTES)?)
}
