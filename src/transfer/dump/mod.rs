//! Importing SQL: pg_dump's plain output, Keel's own, and scripts kept by hand.

mod edits;
mod lines;
mod simplify;
mod triage;

use std::collections::BTreeMap;
use std::io::BufRead;
use std::path::{Path, PathBuf};

use keel_ui::client::{ClientError, Connection};
use keel_ui::shell::lexer;
use keel_ui::shell::script::{Script, Step};

use self::lines::Position;
use self::simplify::{Generated, Simplifier};
use self::triage::Action;
use super::decode::Decoder;
use super::load::{CopyIn, Loaded, copy_place, refusal, rows_added};
use super::source::Source;
use super::{Encoding, count, encoding, excerpt};
use crate::failure::{Failure, Result};

const MAX_INCLUDE_DEPTH: usize = 16;
/// The dump's own transactions become this savepoint within the import's.
const BLOCK: &str = "keel_import_block";
const ATTEMPT: &str = "keel_import_attempt";

pub struct Options {
    pub encoding: Option<Encoding>,
    pub skip_unsupported: bool,
}

struct Import<'a> {
    connection: &'a mut Connection,
    options: &'a Options,
    /// Other files are read only from within it.
    folder: Option<PathBuf>,
    loaded: Loaded,
    /// For each kind of statement that was left out: how many, and where the first is.
    skipped: BTreeMap<&'static str, (u64, String)>,
    simplifier: Simplifier,
    /// `standard_conforming_strings` is off.
    backslashes_escape: bool,
    database: Option<String>,
    /// Where the dump's open transaction began.
    open_block: Option<String>,
    /// pg_dump's `\restrict` was seen, and its `\unrestrict` not yet.
    restricted: bool,
}

/// One file that is being read.
struct File<'a> {
    source: &'a Source,
    script: Script<'static>,
    position: Position,
    declared: Option<Encoding>,
    depth: usize,
}

impl File<'_> {
    fn place(&self, line: u64) -> String {
        format!("{}, line {line}", self.source.name)
    }

    fn fault(&self, problem: impl std::fmt::Display) -> Failure {
        Failure::failed(format!("{}: {problem}", self.place(self.position.line())))
    }
}

pub fn import(connection: &mut Connection, source: &Source, options: &Options) -> Result<Loaded> {
    let mut import = Import {
        connection,
        options,
        folder: source.path.as_ref().and_then(|path| Some(path.canonicalize().ok()?.parent()?.to_owned())),
        loaded: Loaded::default(),
        skipped: BTreeMap::new(),
        simplifier: Simplifier::default(),
        backslashes_escape: false,
        database: None,
        open_block: None,
        restricted: false,
    };
    import.run_file(source, 0)?;
    let cut_short = |problem: String| {
        Err(Failure::failed(problem).hint("the file seems to be cut short: get a whole copy"))
    };
    if let Some(place) = &import.open_block {
        return cut_short(format!("{place}: this transaction has no COMMIT"));
    }
    if import.restricted {
        return cut_short(format!("{} ends before pg_dump's last line", source.name));
    }
    if import.loaded.statements + import.loaded.skipped_statements == 0 {
        return cut_short(format!("{} holds no statements", source.name));
    }
    for Generated { table, column, expression } in std::mem::take(&mut import.simplifier.generated) {
        if let Some(error) = import.probe(&format!("UPDATE {table} SET {column} = {expression}"))? {
            source.notice(format_args!("the generated column {table}.{column} is left empty ({error})"));
        }
    }
    for (kind, (number, first)) in &import.skipped {
        source
            .notice(format_args!("skipped {} about {kind} (first at {first})", count(*number, "statement")));
    }
    Ok(import.loaded)
}

impl Import<'_> {
    fn run_file(&mut self, source: &Source, depth: usize) -> Result<()> {
        let position = Position::default();
        let text =
            position.watch(Decoder::new(source.read("importing")?, self.options.encoding).for_script());
        let mut file =
            File { source, script: Script::new(Box::new(text), None), position, declared: None, depth };
        loop {
            file.script.backslashes_escape = self.backslashes_escape;
            let Some(step) = file.script.next_step().map_err(|error| file.fault(error))? else {
                return Ok(());
            };
            match step {
                Step::Statement { sql, line } => self.statement(&mut file, &sql, line as u64)?,
                Step::Command { command, pending } if pending.is_empty() => {
                    self.command(&mut file, &command)?
                }
                Step::Command { command, .. } => {
                    return Err(
                        file.fault(format_args!("unexpected {} inside a statement", excerpt(&command)))
                    );
                }
            }
        }
    }

    fn skip(&mut self, kind: &'static str, place: String) {
        self.skipped.entry(kind).or_insert((0, place)).0 += 1;
        self.loaded.skipped_statements += 1;
    }

    /// The decoder has acted on the first declaration already, and keeps to it.
    fn declare(&self, file: &mut File<'_>, declared: Result<Encoding, String>) -> Result<()> {
        match declared {
            _ if self.options.encoding.is_some() => Ok(()),
            Ok(declared) if *file.declared.get_or_insert(declared) == declared => Ok(()),
            Ok(_) => Err(file
                .fault("the encoding changes within the file")
                .hint("import the parts one by one, or name one with --encoding")),
            Err(unknown) => Err(file.fault(unknown).hint("name the file's encoding with --encoding")),
        }
    }

    fn statement(&mut self, file: &mut File<'_>, sql: &str, line: u64) -> Result<()> {
        if let Some(declared) = encoding::declared(sql) {
            return self.declare(file, declared);
        }
        let sql = &if self.backslashes_escape { triage::with_escape_strings(sql) } else { sql.into() };
        let place = file.place(line);
        let result = match triage::triage(sql) {
            Action::Skip(kind) => {
                self.skip(kind, place);
                return Ok(());
            }
            Action::Refuse => {
                let failure = Failure::failed(format!("{place}: an import cannot run \"{}\"", excerpt(sql)));
                let hint = "if the file is CSV, say so with --format csv";
                return Err(if self.loaded.statements == 0 { failure.hint(hint) } else { failure });
            }
            Action::Remove => self.remove(sql, &place),
            Action::Copy { csv } => return self.copy_block(file, sql, line, csv),
            Action::Data if self.options.skip_unsupported => self.run(&self.simplifier.simplify_casts(sql)),
            Action::Data => self.run(sql),
            Action::Define { table } => {
                self.loaded.tables_created += u64::from(table);
                self.define(file, sql, &place, table)
            }
            Action::Instead(other) => self.run(&other),
            Action::Setting => self
                .attempt(sql)
                .map(|refused| refused.map_or((), |_| self.skip("settings that Keel lacks", place.clone()))),
            Action::Backslashes(escape) => {
                self.backslashes_escape = escape;
                Ok(())
            }
            Action::Begin if self.open_block.is_none() => {
                self.open_block = Some(place.clone());
                self.run(&format!("SAVEPOINT {BLOCK}"))
            }
            Action::End { commit } if self.open_block.take().is_some() => self.run(&if commit {
                format!("RELEASE {BLOCK}")
            } else {
                format!("ROLLBACK TO {BLOCK}; RELEASE {BLOCK}")
            }),
            Action::Begin | Action::End { .. } => Ok(()),
        };
        result.map_err(|error| self.explain(file, sql, line, error))
    }

    fn explain(&self, file: &File<'_>, sql: &str, line: u64, error: ClientError) -> Failure {
        let offset =
            if let ClientError::Server(message) = &error { message.position.unwrap_or(0) } else { 0 };
        let within =
            sql.chars().take(offset.saturating_sub(1)).filter(|&character| character == '\n').count();
        let hint = match error.sqlstate() {
            Some("0A000") if !self.options.skip_unsupported => {
                Some("--skip-unsupported loads the rest, and lists what it leaves out")
            }
            Some("42P07") => Some("import into a new database, or drop what is in the way"),
            _ => None,
        };
        let failure =
            refusal(&file.place(line + within as u64), error).safe(format_args!("In: {}", excerpt(sql)));
        hint.into_iter().fold(failure, Failure::hint)
    }

    fn run(&mut self, sql: &str) -> Result<(), ClientError> {
        self.connection.send(sql)?;
        self.loaded.rows += rows_added(self.connection)?;
        self.loaded.statements += 1;
        Ok(())
    }

    /// Runs a statement so that its failure, which is returned, leaves the transaction usable.
    fn attempt(&mut self, sql: &str) -> Result<Option<ClientError>, ClientError> {
        self.connection.query(&format!("SAVEPOINT {ATTEMPT}"))?;
        let refused = self.run(sql).err();
        if refused.is_some() {
            self.connection.query(&format!("ROLLBACK TO {ATTEMPT}"))?;
        }
        self.connection.query(&format!("RELEASE {ATTEMPT}"))?;
        Ok(refused)
    }

    /// Like `attempt`, for a statement that is not the dump's own.
    fn probe(&mut self, sql: &str) -> Result<Option<ClientError>, ClientError> {
        let counts = (self.loaded.statements, self.loaded.rows);
        let refused = self.attempt(sql);
        (self.loaded.statements, self.loaded.rows) = counts;
        refused
    }

    fn remove(&mut self, sql: &str, place: &str) -> Result<(), ClientError> {
        let is_absent = |code: &str| match code {
            "42P01" | "42704" | "3F000" => true,
            // No object of a kind that Keel lacks exists.
            "0A000" => lexer::significant(sql)
                .nth(1)
                .is_some_and(|kind| !kind.is_any("table index view sequence schema")),
            _ => false,
        };
        match self.attempt(sql)? {
            Some(error) if error.sqlstate().is_some_and(is_absent) => {
                self.skip("dropping what does not exist", place.to_owned());
                Ok(())
            }
            refused => refused.map_or(Ok(()), Err),
        }
    }

    fn define(&mut self, file: &File<'_>, sql: &str, place: &str, table: bool) -> Result<(), ClientError> {
        if !self.options.skip_unsupported {
            return self.run(sql);
        }
        let mut lacking = Vec::new();
        for default in self.simplifier.defaults(sql) {
            let refused = self.probe(&format!("EXPLAIN SELECT {default}"))?;
            lacking.extend(refused.filter(is_lacking).map(|_| default));
        }
        let (sql, changes) = self.simplifier.simplify(sql, &lacking);
        changes.iter().for_each(|change| file.source.notice(format_args!("{place}: {change}")));
        // What builds on something that was left out is left out too. A table never is.
        match self.attempt(&sql)? {
            Some(error) if !table && is_lacking(&error) => {
                file.source.notice(format_args!("{place}: left out {} ({error})", excerpt(&sql)));
                self.loaded.skipped_statements += 1;
                Ok(())
            }
            refused => refused.map_or(Ok(()), Err),
        }
    }

    fn copy_block(&mut self, file: &mut File<'_>, sql: &str, line: u64, csv: bool) -> Result<()> {
        let first_data_line = file.position.line();
        let mut copy = match CopyIn::begin(self.connection, sql) {
            Ok(copy) => copy,
            Err(error) => return Err(self.explain(file, sql, line, error)),
        };
        while let Some(data) = file.script.next_data_line().map_err(|error| file.fault(error))? {
            if !csv && data.trim_end() == "\\." {
                let place = file.place(file.position.line() - 1);
                return Err(Failure::failed(format!(
                    "{place}: there are blanks after the \\. that ends the data"
                ))
                .hint("remove them; if an editor added them, check the rows above too"));
            }
            // The text format escapes a carriage return in a value, so a bare one belongs to the line end.
            let data = if csv {
                data.strip_suffix('\n').unwrap_or(&data)
            } else {
                data.trim_end_matches(['\r', '\n'])
            };
            copy.batch.extend_from_slice(data.as_bytes());
            copy.batch.push(b'\n');
            copy.send_if_full()?;
        }
        if file.position.has_ended() {
            let problem = format!("{}: the data of this COPY has no closing line \\.", file.place(line));
            return Err(Failure::failed(problem).hint("the file seems to be cut short: get a whole copy"));
        }
        let rows =
            copy.finish().map_err(|error| copy_failure(&file.source.name, first_data_line, line, error))?;
        self.loaded.rows += rows;
        self.loaded.statements += 1;
        Ok(())
    }

    /// One of psql's backslash commands.
    fn command(&mut self, file: &mut File<'_>, command: &str) -> Result<()> {
        if let Some(declared) = encoding::declared(command) {
            return self.declare(file, declared);
        }
        let (name, argument) = command[1..].split_once(char::is_whitespace).unwrap_or((&command[1..], ""));
        let argument = argument.trim().trim_end_matches(';');
        let line = file.position.line().saturating_sub(1);
        let fault = |problem: &str| Failure::failed(format!("{}: {problem}", file.place(line)));
        match name.trim_end_matches('+') {
            "restrict" | "unrestrict" => self.restricted = name == "restrict",
            "c" | "connect" if argument.starts_with("- ") => self.skip(triage::OWNERS, file.place(line)),
            "c" | "connect" => {
                let previous = self.database.replace(argument.to_owned());
                if self.loaded.tables_created > 0 && previous.is_some_and(|previous| previous != argument) {
                    return Err(fault("the dump holds more than one database")
                        .hint("dump and import them one by one"));
                }
                self.skip(triage::DATABASES, file.place(line));
            }
            "echo" | "qecho" | "warn" | "set" | "unset" | "pset" | "timing" | "t" | "x" | "a" | "d"
            | "dt" | "l" => self.skip("psql's own settings and output", file.place(line)),
            "i" | "ir" | "include" | "include_relative" if file.depth >= MAX_INCLUDE_DEPTH => {
                return Err(fault("files include each other too deeply"));
            }
            "i" | "ir" | "include" | "include_relative" => {
                let included = self
                    .open_beside(file, argument.trim_matches('\''))
                    .map_err(|failure| fault(&failure.message))?;
                self.run_file(&included, file.depth + 1)?;
            }
            "copy" | "COPY" => {
                let mut words = lexer::significant(argument).skip_while(|token| !token.is("from")).skip(1);
                let origin = words.next().ok_or_else(|| fault("only \\copy ... from is supported"))?;
                let sql = format!("COPY {}STDIN{}", &argument[..origin.start], &argument[origin.end()..]);
                if origin.is("stdin") {
                    return self.statement(file, &sql, line);
                }
                if origin.kind != lexer::Kind::Text {
                    return Err(fault("\\copy reads only a file whose name is in quotes"));
                }
                let data = self
                    .open_beside(file, origin.text.trim_matches('\''))
                    .map_err(|failure| fault(&failure.message))?;
                self.copy_file(&data, &sql, &file.place(line))?;
            }
            _ => return Err(fault(&format!("the psql command \\{} is not supported", excerpt(name)))),
        }
        Ok(())
    }

    /// A dump from elsewhere must not be able to pull this machine's other files into the database.
    fn open_beside(&self, file: &File<'_>, name: &str) -> Result<Source> {
        let beside = file.source.path.as_deref().and_then(Path::parent).unwrap_or(Path::new("")).join(name);
        let path = beside.canonicalize().map_err(|error| Failure::file("open", &beside, error))?;
        if !self.folder.as_ref().is_some_and(|folder| path.starts_with(folder)) {
            return Err(Failure::failed(format!("{name} is outside the dump's own folder")));
        }
        Source::open(&beside)
    }

    fn copy_file(&mut self, data: &Source, sql: &str, place: &str) -> Result<()> {
        let mut text = Decoder::new(data.read("importing")?, self.options.encoding);
        let mut copy = CopyIn::begin(self.connection, sql).map_err(|error| refusal(place, error))?;
        loop {
            let chunk =
                text.fill_buf().map_err(|error| Failure::failed(format!("{}: {error}", data.name)))?;
            let length @ 1.. = chunk.len() else { break };
            copy.batch.extend_from_slice(chunk);
            text.consume(length);
            copy.send_if_full()?;
        }
        self.loaded.rows += copy.finish().map_err(|error| copy_failure(&data.name, 1, 1, error))?;
        self.loaded.statements += 1;
        Ok(())
    }
}

fn is_lacking(error: &ClientError) -> bool {
    matches!(error.sqlstate(), Some("0A000" | "42883" | "42704" | "42P01"))
}

fn copy_failure(name: &str, first_data_line: u64, statement_line: u64, error: ClientError) -> Failure {
    let place = match copy_place(&error) {
        Some((row, Some(column))) => format!("{name}, line {}, column {column}", first_data_line + row - 1),
        Some((row, None)) => format!("{name}, line {}", first_data_line + row - 1),
        None => format!("{name}, line {statement_line}"),
    };
    refusal(&place, error)
}
