//! What the server adds to SQL: `sys.*` views, functions, administrative statements and settings.

use std::sync::Arc;

use keel_storage::Client;

use crate::error::Result;
use crate::value::{Type, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Administrator,
    /// Data and its definitions, but no administrative statements.
    Application,
    /// State only. SQL refuses it every table, view and sequence of the users, and every change.
    Monitor,
}

/// Who is asking. The host checks the role for all that it adds.
#[derive(Clone, Debug)]
pub struct Caller {
    pub client: Arc<Client>,
    pub role: Role,
    /// The name that the client connected to, for `current_database()`.
    pub database: String,
}

/// Rows that are produced as they are read.
pub type Rows = Box<dyn Iterator<Item = Result<Vec<Value>>> + Send>;

/// A view in the schema `sys`.
#[derive(Clone, Debug)]
pub struct HostView {
    pub name: &'static str,
    pub columns: Vec<(&'static str, Type)>,
}

/// Arguments are cast to `arguments` first. A NULL argument gives NULL without a call.
#[derive(Clone, Debug)]
pub struct HostFunction {
    pub name: &'static str,
    pub arguments: Vec<Type>,
    pub result: Type,
}

/// A token of a statement that may be administrative.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Word {
    /// A keyword or name, in lower case.
    Bare(String),
    /// A name in double quotes.
    Quoted(String),
    /// A string literal.
    Text(String),
    Number(String),
    Symbol(String),
}

/// A parsed administrative statement.
pub trait Command: Send + Sync {
    /// Empty if it returns no rows.
    fn columns(&self) -> Vec<(&'static str, Type)>;

    /// The command tag, such as `CHECKPOINT`.
    fn tag(&self) -> &'static str;

    /// False refuses it between BEGIN and COMMIT, for what a rollback could not take back.
    fn allowed_in_transaction(&self) -> bool {
        true
    }

    /// Whether its text holds a password, and must stay out of `sys.transactions`.
    fn is_secret(&self) -> bool {
        false
    }

    fn run(&self, caller: &Caller) -> Result<Rows>;
}

/// The defaults add nothing, which suits a tool that only reads a stopped database.
pub trait Host: Send + Sync {
    /// Asked once, when the engine opens.
    fn views(&self) -> Vec<HostView> {
        Vec::new()
    }

    /// The rows of one of `views`.
    fn scan(&self, _view: &str, _caller: &Caller) -> Result<Rows> {
        Ok(Box::new(std::iter::empty()))
    }

    /// Asked once, when the engine opens.
    fn functions(&self) -> Vec<HostFunction> {
        Vec::new()
    }

    /// Calls one of `functions`.
    fn call(&self, _function: &str, _arguments: &[Value], _caller: &Caller) -> Result<Value> {
        Ok(Value::Null)
    }

    /// Sees each statement but queries, INSERT, UPDATE, DELETE and BEGIN before SQL does, without its
    /// semicolon. None leaves it to SQL.
    fn recognize(&self, _words: &[Word]) -> Result<Option<Arc<dyn Command>>> {
        Ok(None)
    }

    /// The server's settings as (name, value, description), for SHOW. One that a session can SET too,
    /// such as `lock_timeout`, is that session's default.
    fn settings(&self) -> Vec<(String, String, String)> {
        Vec::new()
    }
}

/// A host that adds nothing.
pub struct NoHost;

impl Host for NoHost {}
