//! How a part of Keel adds views, statements, background work and status to the server.

use std::sync::Arc;

use keel_sql::Caller;
use keel_sql::value::{Type, Value};
use keel_storage::{Client, PageSource};

use super::{Row, Rows, Server, Words};
use crate::failure::Result;
use crate::settings::Settings;
use crate::status::Status;

pub type PageSourceOpener = fn(&Arc<Server>) -> Option<Arc<dyn PageSource>>;

/// Declare one as a constant, ending with `..Feature::NONE`, and list it in `features::ALL`.
pub struct Feature {
    pub views: &'static [View],
    pub statements: &'static [Statement],
    pub functions: &'static [Function],
    pub tasks: &'static [Task],
    /// Asked before recovery: where pages with no good copy can be rebuilt from.
    pub page_source: PageSourceOpener,
    /// Runs when the database has opened, before any client may use it. A failure stops the server.
    pub opened: fn(&Arc<Server>) -> Result<()>,
    /// Runs at a clean stop, after clients and tasks have ended and before the database closes.
    pub closing: fn(&Arc<Server>) -> Result<()>,
    /// Adds to the status of a running server, whose database may not be open yet. Runs every second.
    pub status: fn(&Server, &mut Status),
    /// Adds to the status of a database that no server runs. It must not write.
    pub status_at_rest: fn(&Settings, &mut Status),
}

impl Feature {
    pub const NONE: Feature = Feature {
        views: &[],
        statements: &[],
        functions: &[],
        tasks: &[],
        page_source: |_| None,
        opened: |_| Ok(()),
        closing: |_| Ok(()),
        status: |_, _| {},
        status_at_rest: |_, _| {},
    };
}

/// A view in the schema `sys`.
pub struct View {
    pub name: &'static str,
    /// Names parted by spaces. A column is text, or by its suffix: `:n` bigint, `:b` boolean,
    /// `:t` timestamptz, `:x` bytea.
    pub columns: &'static str,
    pub rows: fn(&Call) -> Result<Rows>,
}

/// An administrative statement. It takes no part in the caller's transaction.
pub struct Statement {
    /// The keywords that it starts with, in upper case: `REPLACE DISK`.
    pub name: &'static str,
    pub syntax: &'static str,
    pub description: &'static str,
    /// As for a view. Empty if it returns no rows.
    pub columns: &'static str,
    pub access: Access,
    /// Gets the words after `name`, and must call `Words::end` before it acts.
    pub run: fn(&Call, &mut Words) -> Result<Vec<Row>>,
}

/// Who may run a statement, and when.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Administrator,
    /// Monitors too. See `Call::shows_values`.
    Monitor,
    /// Administrators, outside a transaction, with the text kept out of every view.
    Users,
    /// Administrators, on a server started with `drills=on`.
    Drill,
    /// Like `Administrator`, and answered before the database opens: in recovery, or on a standby.
    EarlyAdministrator,
    /// Like `Monitor`, and answered before the database opens.
    EarlyMonitor,
}

/// An SQL function. It checks the caller's role itself.
pub struct Function {
    pub name: &'static str,
    pub arguments: &'static [Type],
    pub result: Type,
    pub call: fn(&Arc<Server>, &Caller, &[Value]) -> Result<Value>,
}

/// A thread that starts when the database has opened. It must return soon after `Server::pause` says so.
pub struct Task {
    pub name: &'static str,
    pub run: fn(&Arc<Server>),
}

/// One use of a view or a statement.
pub struct Call<'a> {
    pub server: &'a Arc<Server>,
    /// Whoever asks. Its `check` fails once the statement is cancelled or the connection is gone.
    pub client: &'a Arc<Client>,
    /// False for a monitor, who must get no keys, row values or statement literals.
    pub shows_values: bool,
}
