//! The one error type of this crate: what PostgreSQL's ErrorResponse carries.

use std::fmt;
use std::ops::Deref;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Boxed, so that a `Result` costs no more than its value. The fields are read through `Deref`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error(Box<Report>);

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Report {
    /// The SQLSTATE.
    pub code: &'static str,
    pub message: String,
    pub detail: Option<String>,
    pub hint: Option<String>,
    /// What was being done, such as `COPY t, line 7, column price`.
    pub context: Option<String>,
    /// The character of the statement's text at fault, counted from 1.
    pub position: Option<u32>,
    /// The same as the parser gives it (line and column from 1), until `locate` has seen the text.
    pub location: Option<(u64, u64)>,
    pub table: Option<String>,
    pub column: Option<String>,
    pub constraint: Option<String>,
    /// The engine's error, if this is one.
    pub storage: Option<keel_storage::Error>,
}

impl Error {
    #[cold]
    pub fn new(code: &'static str, message: impl Into<String>) -> Error {
        Error(Box::new(Report { code, message: message.into(), ..Report::default() }))
    }

    /// Refuses a feature by name: "`feature` is not supported".
    pub fn unsupported(feature: impl fmt::Display) -> Error {
        Error::new("0A000", format!("{feature} is not supported"))
    }

    pub fn syntax(message: impl Into<String>) -> Error {
        Error::new("42601", message)
    }

    /// An argument or setting of the right type, but not one that is allowed.
    pub fn invalid_parameter(message: impl Into<String>) -> Error {
        Error::new("22023", message)
    }

    /// Stored bytes that do not decode.
    pub fn damaged(message: impl Into<String>) -> Error {
        Error::new("XX001", message)
    }

    pub fn with_detail(mut self, detail: impl Into<String>) -> Error {
        self.0.detail = Some(detail.into());
        self
    }

    pub fn with_hint(mut self, hint: impl Into<String>) -> Error {
        self.0.hint = Some(hint.into());
        self
    }

    pub fn with_context(mut self, context: impl Into<String>) -> Error {
        self.0.context = Some(context.into());
        self
    }

    pub fn with_table(mut self, table: impl Into<String>) -> Error {
        self.0.table = Some(table.into());
        self
    }

    pub fn with_column(mut self, column: impl Into<String>) -> Error {
        self.0.column = Some(column.into());
        self
    }

    pub fn with_constraint(mut self, constraint: impl Into<String>) -> Error {
        self.0.constraint = Some(constraint.into());
        self
    }

    /// Says where the fault is, unless that is known already or the parser gave no place (line 0).
    pub fn at(mut self, location: sqlparser::tokenizer::Location) -> Error {
        if self.0.location.is_none() && self.0.position.is_none() && location.line > 0 {
            self.0.location = Some((location.line, location.column));
        }
        self
    }

    /// Turns the location into a position within `text`, the text that was parsed.
    pub fn locate(mut self, text: &str) -> Error {
        if let Some((line, column)) = self.0.location.take() {
            let before = text.split_inclusive('\n').take(line.saturating_sub(1) as usize);
            let characters: usize = before.map(|line| line.chars().count()).sum();
            self.0.position = u32::try_from(characters as u64 + column).ok();
        }
        self
    }

    /// Forgets the place, for an error in text that the client did not send (a view, a default).
    pub fn without_location(mut self) -> Error {
        self.0.location = None;
        self.0.position = None;
        self
    }
}

impl Deref for Error {
    type Target = Report;

    fn deref(&self) -> &Report {
        &self.0
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

impl From<keel_storage::Error> for Error {
    #[cold]
    fn from(error: keel_storage::Error) -> Error {
        let detail = match &error {
            keel_storage::Error::Deadlock { detail } => Some(detail.clone()),
            _ => None,
        };
        Error(Box::new(Report {
            code: error.sqlstate(),
            message: error.to_string(),
            detail,
            hint: error.hint().map(str::to_owned),
            storage: Some(error),
            ..Report::default()
        }))
    }
}
