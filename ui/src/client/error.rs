//! Why a connection or a statement failed.

use std::io;

use fallible_iterator::FallibleIterator;
use postgres_protocol::message::backend::ErrorFields;

/// An error or a notice from the server.
#[derive(Clone, Debug, Default)]
pub struct ServerMessage {
    pub severity: String,
    pub sqlstate: String,
    pub message: String,
    pub detail: Option<String>,
    pub hint: Option<String>,
    pub context: Option<String>,
    /// Counted in characters of the statement, from 1.
    pub position: Option<usize>,
}

impl ServerMessage {
    pub(super) fn parse(mut fields: ErrorFields) -> io::Result<ServerMessage> {
        let mut parsed = ServerMessage::default();
        while let Some(field) = fields.next()? {
            let value = String::from_utf8_lossy(field.value_bytes()).into_owned();
            match field.type_() {
                b'S' | b'V' => parsed.severity = value,
                b'C' => parsed.sqlstate = value,
                b'M' => parsed.message = value,
                b'D' => parsed.detail = Some(value),
                b'H' => parsed.hint = Some(value),
                b'W' => parsed.context = Some(value),
                b'P' => parsed.position = value.parse().ok(),
                _ => {}
            }
        }
        Ok(parsed)
    }
}

#[derive(Debug, thiserror::Error)]
pub enum ClientError {
    #[error("{}", .0.message)]
    Server(Box<ServerMessage>),
    #[error("{message}")]
    Connect { message: String, hint: Option<&'static str> },
    #[error("the server asks for a password")]
    PasswordNeeded,
    #[error("the connection to the server was lost: {0}")]
    Lost(#[from] io::Error),
    #[error("a statement cannot contain a NUL character")]
    NulInStatement,
}

impl ClientError {
    pub(super) fn connect(message: impl Into<String>, hint: &'static str) -> ClientError {
        ClientError::Connect { message: message.into(), hint: Some(hint) }
    }

    pub fn sqlstate(&self) -> Option<&str> {
        match self {
            ClientError::Server(refusal) => Some(&refusal.sqlstate),
            _ => None,
        }
    }

    /// What to do next, where that is known.
    pub fn hint(&self) -> Option<&str> {
        match self {
            ClientError::Server(refusal) => refusal.hint.as_deref(),
            ClientError::Connect { hint, .. } => *hint,
            ClientError::PasswordNeeded => Some("set PGPASSWORD, or run this in a terminal to be asked"),
            ClientError::Lost(_) | ClientError::NulInStatement => None,
        }
    }
}
