//! Why a command ends badly: the exit code, the message and the next step.

use std::fmt::{self, Display};
use std::io;
use std::path::Path;

use keel_ui::client::ClientError;
use serde::{Deserialize, Serialize};

/// The process's exit codes. Scripts rely on the numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    Done = 0,
    Failed = 1,
    Usage = 2,
    /// No data is lost, but something needs attention.
    Attention = 3,
    /// Data is damaged or missing and no good copy is at hand.
    Damaged = 4,
    /// The database is running, or another job holds the lock.
    Busy = 5,
}

impl Exit {
    /// The exit code that a statement failing with `sqlstate` stands for.
    pub fn of_sqlstate(sqlstate: &str) -> Exit {
        match sqlstate {
            "XX001" | "XX002" => Exit::Damaged,
            "55006" => Exit::Busy,
            _ => Exit::Failed,
        }
    }

    /// The SQLSTATE that carries this exit code from an administrative statement to its command.
    fn sqlstate(self) -> &'static str {
        match self {
            Exit::Damaged => "XX001",
            Exit::Busy => "55006",
            Exit::Usage => "22023",
            Exit::Done | Exit::Failed | Exit::Attention => "55000",
        }
    }

    fn of_number(number: u8) -> Exit {
        let known = [Exit::Usage, Exit::Attention, Exit::Damaged, Exit::Busy];
        known.into_iter().find(|exit| *exit as u8 == number).unwrap_or(Exit::Failed)
    }
}

pub type Result<T, E = Failure> = std::result::Result<T, E>;

/// What happened and what is safe (`message`), and what to do next (`hint`).
#[derive(Clone, Debug)]
pub struct Failure {
    pub exit: Exit,
    pub message: String,
    pub hint: Option<String>,
    /// What a client is told when this ends a statement.
    pub sqlstate: &'static str,
}

#[derive(Serialize, Deserialize)]
struct Document {
    error: Fields,
}

#[derive(Serialize, Deserialize)]
struct Fields {
    code: u8,
    message: String,
    hint: Option<String>,
}

impl Failure {
    pub fn new(exit: Exit, message: impl Display) -> Failure {
        Failure { exit, message: message.to_string(), hint: None, sqlstate: exit.sqlstate() }
    }

    pub fn failed(message: impl Display) -> Failure {
        Failure::new(Exit::Failed, message)
    }

    pub fn usage(message: impl Display) -> Failure {
        Failure::new(Exit::Usage, message)
    }

    pub fn busy(message: impl Display) -> Failure {
        Failure::new(Exit::Busy, message)
    }

    /// A statement's failure with a code of its own.
    pub fn sql(sqlstate: &'static str, message: impl Display) -> Failure {
        Failure { sqlstate, ..Failure::new(Exit::of_sqlstate(sqlstate), message) }
    }

    /// "cannot `action` `path`: `error`".
    pub fn file(action: &str, path: &Path, error: impl Display) -> Failure {
        Failure::failed(format!("cannot {action} {}: {error}", path.display()))
    }

    /// Adds a line that says what is safe, such as "Nothing was written."
    pub fn safe(mut self, sentence: impl Display) -> Failure {
        self.message = format!("{}\n{sentence}", self.message);
        self
    }

    pub fn hint(mut self, hint: impl Display) -> Failure {
        self.hint = Some(hint.to_string());
        self
    }

    pub fn to_json(&self) -> String {
        let error = Fields { code: self.exit as u8, message: self.message.clone(), hint: self.hint.clone() };
        serde_json::to_string(&Document { error }).expect("strings and numbers always serialise")
    }

    pub fn from_json(text: &str) -> Option<Failure> {
        let Document { error } = serde_json::from_str(text).ok()?;
        Some(Failure { hint: error.hint, ..Failure::new(Exit::of_number(error.code), error.message) })
    }
}

impl Display for Failure {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Failure {
        Failure::failed(error)
    }
}

impl From<keel_storage::Error> for Failure {
    fn from(error: keel_storage::Error) -> Failure {
        let exit = Exit::of_number(error.exit_code());
        let sqlstate = if exit == Exit::Damaged { exit.sqlstate() } else { error.sqlstate() };
        Failure { exit, message: error.to_string(), hint: error.hint().map(str::to_owned), sqlstate }
    }
}

impl From<keel_sql::Error> for Failure {
    fn from(error: keel_sql::Error) -> Failure {
        if let Some(cause) = &error.storage {
            return cause.clone().into();
        }
        let failure = Failure { hint: error.hint.clone(), ..Failure::sql(error.code, &error.message) };
        error.detail.iter().fold(failure, Failure::safe)
    }
}

impl From<Failure> for keel_sql::Error {
    fn from(failure: Failure) -> keel_sql::Error {
        let mut lines = failure.message.splitn(2, '\n');
        let error = keel_sql::Error::new(failure.sqlstate, lines.next().unwrap_or_default());
        let error = lines.fold(error, keel_sql::Error::with_detail);
        failure.hint.into_iter().fold(error, keel_sql::Error::with_hint)
    }
}

impl From<ClientError> for Failure {
    fn from(error: ClientError) -> Failure {
        let exit = error.sqlstate().map_or(Exit::Failed, Exit::of_sqlstate);
        let failure = Failure { hint: error.hint().map(str::to_owned), ..Failure::new(exit, &error) };
        let ClientError::Server(refusal) = error else { return failure };
        refusal.detail.iter().filter(|detail| !refusal.message.contains(*detail)).fold(failure, Failure::safe)
    }
}
