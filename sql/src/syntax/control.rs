//! The grammar of transaction control, settings and LOCK.

use keel_storage::{Isolation, LockMode};
use sqlparser::tokenizer::Token;

use super::ast::{Modes, Statement, Transaction};
use super::reader::Reader;
use crate::error::Result;

/// Each of PostgreSQL's modes, as the weakest lock that keeps out the same readers and writers.
const LOCK_MODES: [(&str, LockMode); 8] = [
    ("access share", LockMode::IS),
    ("row share", LockMode::IS),
    ("row exclusive", LockMode::IX),
    ("share update exclusive", LockMode::IX),
    ("share row exclusive", LockMode::SIX),
    ("share", LockMode::S),
    ("exclusive", LockMode::X),
    ("access exclusive", LockMode::X),
];

const SETTING_PHRASES: [(&str, &str); 3] = [
    ("time zone", "timezone"),
    ("transaction isolation level", "transaction_isolation"),
    ("session authorization", "session_authorization"),
];

impl Reader<'_> {
    pub fn transaction(&mut self) -> Result<Option<Transaction>> {
        const NOISE: &[&str] = &["work", "transaction"];
        Ok(Some(
            if let Some(tag) = self.choose(&[("begin", "BEGIN"), ("start transaction", "START TRANSACTION")])
            {
                self.accept_any(NOISE);
                Transaction::Begin { tag, modes: self.modes()? }
            } else if let Some(commit) =
                self.choose(&[("commit prepared", true), ("rollback prepared", false)])
            {
                Transaction::FinishPrepared { gid: self.string()?, commit }
            } else if self.accept_any(&["commit", "end"]) {
                self.accept_any(NOISE);
                Transaction::Commit { chain: self.chain() }
            } else if self.accept_any(&["rollback", "abort"]) {
                self.accept_any(NOISE);
                match self.after("to", Self::savepoint_name)? {
                    Some(name) => Transaction::RollbackTo(name),
                    None => Transaction::Rollback { chain: self.chain() },
                }
            } else if self.accept("savepoint") {
                Transaction::Savepoint(self.identifier()?)
            } else if self.accept("release") {
                Transaction::Release(self.savepoint_name()?)
            } else if self.accept("prepare transaction") {
                Transaction::Prepare(self.string()?)
            } else if self.accept_any(&[
                "set transaction",
                "set local transaction",
                "set session transaction",
            ]) {
                self.refuse("SET TRANSACTION", &["snapshot"])?;
                Transaction::SetModes(self.modes()?)
            } else if self.accept("set session characteristics as transaction") {
                Transaction::SetDefaultModes(self.modes()?)
            } else {
                return Ok(None);
            },
        ))
    }

    fn savepoint_name(&mut self) -> Result<String> {
        if *self.peek(1) != Token::EOF {
            self.expect("savepoint")?;
        }
        self.identifier()
    }

    fn chain(&mut self) -> bool {
        self.choose(&[("and chain", true), ("and no chain", false)]).unwrap_or(false)
    }

    fn modes(&mut self) -> Result<Modes> {
        let mut modes = Modes::default();
        while !self.at_end() {
            if self.accept("isolation level") {
                let level = self.choose(&[
                    ("read uncommitted", Isolation::ReadCommitted),
                    ("read committed", Isolation::ReadCommitted),
                    ("repeatable read", Isolation::RepeatableRead),
                    ("serializable", Isolation::Serializable),
                ]);
                modes.isolation = Some(level.ok_or_else(|| self.unexpected())?);
            } else if let Some(read_only) = self.choose(&[("read only", true), ("read write", false)]) {
                modes.read_only = Some(read_only);
            } else if !self.accept("not deferrable") {
                // DEFERRABLE asks for a snapshot that cannot fail, which every read-only transaction has.
                self.expect("deferrable")?;
            }
            self.accept_token(Token::Comma);
        }
        Ok(modes)
    }

    fn setting_name(&mut self) -> Result<String> {
        match self.choose(&SETTING_PHRASES) {
            Some(name) => Ok(name.to_owned()),
            None => Ok(self.dotted()?.join(".").to_ascii_lowercase()),
        }
    }

    pub fn set(&mut self) -> Result<Statement> {
        if self.accept("constraints") {
            let names = if self.accept("all") { None } else { Some(self.list(Self::name)?) };
            let deferred = self.choose(&[("deferred", true), ("immediate", false)]);
            return Ok(Statement::SetConstraints {
                names,
                deferred: deferred.ok_or_else(|| self.unexpected())?,
            });
        }
        self.refuse("SET", &["session authorization"])?;
        let local = self.choose(&[("local", true), ("session", false)]).unwrap_or(false);
        self.refuse("SET", &["role", "session authorization", "xml option"])?;
        if self.accept("time zone interval") {
            let value = Some(vec![self.hours_east()?.to_string()]);
            return Ok(Statement::Set { name: "timezone".to_owned(), value, local });
        }
        let phrases = [("time zone", "timezone"), ("names", "client_encoding"), ("schema", "search_path")];
        let name = match self.choose(&phrases) {
            Some(name) => name.to_owned(),
            None => {
                let name = self.setting_name()?;
                if !self.accept_token(Token::Eq) {
                    self.expect("to")?;
                }
                name
            }
        };
        let reset = self.accept("default") || (name == "timezone" && self.accept("local"));
        Ok(Statement::Set { name, value: if reset { None } else { Some(self.list(Self::constant)?) }, local })
    }

    /// `'+05:30' [HOUR TO MINUTE]`
    fn hours_east(&mut self) -> Result<f64> {
        let (refusal, text) =
            (self.unsupported("a time zone's interval in a form other than '+hh:mm'"), self.string()?);
        self.accept("hour to minute");
        let (hours, minutes) =
            text.strip_prefix(['+', '-']).unwrap_or(&text).split_once(':').unwrap_or_default();
        let (Ok(hours), Ok(minutes @ 0..60)) = (hours.parse::<u8>(), minutes.parse::<u8>()) else {
            return Err(refusal);
        };
        let size = f64::from(hours) + f64::from(minutes) / 60.0;
        Ok(if text.starts_with('-') { -size } else { size })
    }

    pub fn reset(&mut self) -> Result<Statement> {
        if self.accept("all") {
            return Ok(Statement::ResetAll);
        }
        Ok(Statement::Set { name: self.setting_name()?, value: None, local: false })
    }

    pub fn show(&mut self) -> Result<Statement> {
        if self.accept("all") { Ok(Statement::ShowAll) } else { self.setting_name().map(Statement::Show) }
    }

    pub fn lock(&mut self) -> Result<Statement> {
        self.accept("table");
        let tables = self.list(Self::table_name)?;
        let mode = self.after("in", |reader| {
            let mode = reader.choose(&LOCK_MODES).ok_or_else(|| reader.unexpected())?;
            reader.expect("mode").map(|()| mode)
        })?;
        Ok(Statement::Lock { tables, mode: mode.unwrap_or(LockMode::X), nowait: self.accept("nowait") })
    }
}
