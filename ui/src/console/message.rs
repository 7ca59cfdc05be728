//! What passes between the drawing thread, which never waits, and the threads that do.

use std::sync::Arc;

use super::model::view::{Dialect, View};
use super::model::{Link, Readings};
use crate::client::{Rows, TransactionStatus};
use crate::shell::names::Names;
use crate::shell::output::Tone;

/// Readings in different lanes do not wait for each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lane {
    /// The header and the live panes. Its failure is what means that the server is down.
    Live,
    /// Whatever may be slow: a repository's listing, a search of the log.
    Detail,
}

/// Who asked for a query's rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Asker {
    /// The log pane, for the records before this position.
    OlderLog(i64),
    /// The viewer with this number.
    Viewer(u64),
}

/// Something that the operator has chosen to do.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Work {
    Statement(String),
    /// The arguments of a `keel` command.
    Command(Vec<String>),
    StartServer,
    /// Succeeds by losing its connection.
    PullPlug,
    CauseDeadlock,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Action {
    pub work: Work,
    /// What to say afterwards if the work says nothing itself.
    pub success: String,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Task {
    /// Finds out whether the server is there, what it is, and whether it is open for work.
    Probe,
    Read(Lane, Vec<(View, String)>),
    Ask(Asker, String),
    Perform(Action),
    RunInShell {
        entry: String,
        width: u16,
    },
    RefreshNames,
    InterruptShell,
}

pub enum Update {
    Input(crossterm::event::Event),
    Probed(Link, Dialect),
    /// An `Err` means that the server could not be reached.
    Read(Lane, Result<Readings, String>),
    Answer(Asker, Result<Rows, String>),
    Performed(Action, Result<String, String>),
    Shell(ShellUpdate),
    Quit,
}

pub enum ShellUpdate {
    Printed(Tone, String),
    Finished(TransactionStatus),
    Names(Arc<Names>),
}

/// The most rows that an [`Task::Ask`] brings back.
pub const ANSWER_ROWS: usize = 2000;

impl Work {
    /// The statement or command that a script would use.
    pub fn spelled(&self) -> Option<String> {
        let quoted = |word: &String| {
            let plain =
                !word.is_empty() && word.chars().all(|each| each.is_alphanumeric() || "-_./:".contains(each));
            if plain { word.clone() } else { format!("'{}'", word.replace('\'', "'\\''")) }
        };
        match self {
            Work::Statement(sql) => Some(format!("{sql};")),
            Work::Command(words) => {
                Some(format!("keel {}", words.iter().map(quoted).collect::<Vec<_>>().join(" ")))
            }
            Work::PullPlug => Some("PULL PLUG;".to_owned()),
            Work::StartServer | Work::CauseDeadlock => None,
        }
    }
}

impl Action {
    pub fn statement(sql: impl Into<String>, success: impl Into<String>) -> Action {
        Action { work: Work::Statement(sql.into()), success: success.into() }
    }
}
