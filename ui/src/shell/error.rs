//! Why the shell stopped before the end of its input.

use std::io::{self, ErrorKind};

use crate::client::ClientError;

/// A failure, worded for the user.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct ShellError {
    pub message: String,
    pub hint: Option<String>,
    pub sqlstate: Option<String>,
}

impl ShellError {
    pub(crate) fn new(message: impl Into<String>) -> ShellError {
        ShellError { message: message.into(), hint: None, sqlstate: None }
    }

    pub(crate) fn hint(self, hint: impl Into<String>) -> ShellError {
        ShellError { hint: Some(hint.into()), ..self }
    }
}

impl From<ClientError> for ShellError {
    fn from(error: ClientError) -> ShellError {
        ShellError {
            message: error.to_string(),
            hint: error.hint().map(str::to_owned),
            sqlstate: error.sqlstate().map(str::to_owned),
        }
    }
}

#[derive(Debug)]
pub enum Stop {
    Failed(ShellError),
    /// The user asked to leave.
    Quit,
    /// Nobody reads the output any more: a pipe was closed, or the user left the pager.
    OutputClosed,
}

impl From<ShellError> for Stop {
    fn from(error: ShellError) -> Stop {
        Stop::Failed(error)
    }
}

impl From<ClientError> for Stop {
    fn from(error: ClientError) -> Stop {
        Stop::Failed(error.into())
    }
}

/// An error in writing the output.
impl From<io::Error> for Stop {
    fn from(error: io::Error) -> Stop {
        match error.kind() {
            ErrorKind::BrokenPipe => Stop::OutputClosed,
            _ => Stop::Failed(ShellError::new(format!("cannot write the output: {error}"))),
        }
    }
}
