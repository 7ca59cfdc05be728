//! What can go wrong, typed by what the caller can do about it.

use std::io;
use std::path::Path;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// A call to the operating system failed.
    #[error("{0}")]
    Io(String),
    /// A disk is full. That does not make it a failed disk.
    #[error("{0}")]
    NoSpace(String),
    /// Another process owns the database, or another job holds the lock.
    #[error("{0}")]
    Busy(String),
    /// The request cannot be met, and nothing was changed.
    #[error("{message}")]
    Refused { message: String, hint: String },
    /// Data is damaged or missing and no good copy is at hand.
    #[error("{message}")]
    Damaged { message: String, hint: String },
    /// More disks are lost than the layout survives.
    #[error("{message}")]
    TooFewDisks { message: String, hint: String },
    /// The engine was closed.
    #[error("the database is shutting down")]
    Closed,
    /// A key, row or name is past its stated size.
    #[error("{0}")]
    TooLarge(String),
    #[error("{0}")]
    Unsupported(String),
    #[error("deadlock detected")]
    Deadlock { detail: String },
    #[error("could not serialize access due to {0}")]
    Serialization(&'static str),
    /// At read committed, the row moved to another key meanwhile. Run the statement again.
    #[error("could not serialize access due to a concurrent change of the row's key")]
    RowMoved,
    #[error("could not obtain lock on {0}")]
    LockNotAvailable(String),
    #[error("canceling statement due to lock timeout")]
    LockTimeout,
    #[error("canceling statement due to statement timeout")]
    StatementTimeout,
    #[error("canceling statement due to user request")]
    Canceled,
    #[error("terminating connection due to administrator command")]
    Terminated,
    #[error("snapshot too old")]
    SnapshotTooOld,
    #[error("cannot write in a read-only transaction")]
    ReadOnly,
    #[error("transaction identifier \"{0}\" is already in use")]
    PreparedExists(String),
    #[error("prepared transaction with identifier \"{0}\" does not exist")]
    PreparedUnknown(String),
}

impl Error {
    /// Wraps a failed call. `action` completes "could not ...", as in "read" or "sync".
    pub fn io(action: &str, path: &Path, error: &io::Error) -> Error {
        let message = format!("could not {action} {}: {error}", path.display());
        match error.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => Error::NoSpace(message),
            _ => Error::Io(message),
        }
    }

    pub fn refused(message: impl Into<String>, hint: impl Into<String>) -> Error {
        Error::Refused { message: message.into(), hint: hint.into() }
    }

    pub fn damaged(message: impl Into<String>, hint: impl Into<String>) -> Error {
        Error::Damaged { message: message.into(), hint: hint.into() }
    }

    /// What to do next, where there is something to say.
    pub fn hint(&self) -> Option<&str> {
        match self {
            Error::Refused { hint, .. } | Error::Damaged { hint, .. } | Error::TooFewDisks { hint, .. } => {
                Some(hint.as_str()).filter(|hint| !hint.is_empty())
            }
            Error::NoSpace(_) => Some("Nothing acknowledged is lost. Make room on the disk and try again."),
            Error::Deadlock { .. } | Error::Serialization(_) | Error::RowMoved | Error::SnapshotTooOld => {
                Some("The transaction might succeed if retried.")
            }
            _ => None,
        }
    }

    /// PostgreSQL's code for this kind of error.
    pub fn sqlstate(&self) -> &'static str {
        match self {
            Error::Io(_) | Error::TooFewDisks { .. } => "58030",
            Error::NoSpace(_) => "53100",
            Error::Busy(_) => "55006",
            Error::Refused { .. } => "55000",
            Error::Damaged { .. } => "XX001",
            Error::Closed | Error::Terminated => "57P01",
            Error::TooLarge(_) => "54000",
            Error::Unsupported(_) => "0A000",
            Error::Deadlock { .. } => "40P01",
            Error::Serialization(_) | Error::RowMoved => "40001",
            Error::LockNotAvailable(_) | Error::LockTimeout => "55P03",
            Error::StatementTimeout | Error::Canceled => "57014",
            Error::SnapshotTooOld => "72000",
            Error::ReadOnly => "25006",
            Error::PreparedExists(_) => "42710",
            Error::PreparedUnknown(_) => "42704",
        }
    }

    /// The exit code of a command that fails this way.
    pub fn exit_code(&self) -> u8 {
        match self {
            Error::Damaged { .. } | Error::TooFewDisks { .. } => 4,
            Error::Busy(_) => 5,
            _ => 1,
        }
    }
}
