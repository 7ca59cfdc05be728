//! The way in for every command: connects to a database's server, hosting one if none runs.
//!
//! A hosted server is a child process that runs for as long as it has clients. So the command that started
//! it can leave without cutting anybody off, and whoever leaves last waits for the clean stop.

mod ask;
mod host;
mod progress;

use std::path::{Path, PathBuf};

use keel_ui::client::{Connection, Endpoint};

use crate::failure::Result;
use crate::home::{self, Conversation};
use crate::output::note;
use crate::settings::Settings;

/// Keeps a server available. Dropping it ends this process's connections to a hosted server.
pub struct Door {
    pub socket_directory: PathBuf,
    lease: Option<Conversation>,
}

impl Door {
    /// Opens the database in `directory`, and waits until recovery lets work in.
    pub fn open(directory: &Path) -> Result<Door> {
        let mut door = Door::open_early(directory)?;
        if let Some(lease) = &mut door.lease {
            lease.answer()?;
        }
        Ok(door)
    }

    /// Returns as soon as the server takes connections, which may be during recovery.
    pub fn open_early(directory: &Path) -> Result<Door> {
        Door::open_with(directory, &[])
    }

    /// Like `open_early`, with `KEY=VALUE` settings for the case that a server has to be hosted.
    pub fn open_with(directory: &Path, overrides: &[&str]) -> Result<Door> {
        let directory = Settings::load(directory)?.directory;
        Door::leased(&directory, host::lease_or_host(&directory, overrides)?)
    }

    /// For inspection: the running server (perhaps still in recovery), or `None`. Never starts one.
    pub fn if_running(directory: &Path) -> Result<Option<Door>> {
        let directory = Settings::load(directory)?.directory;
        host::lease(&directory)?.map(|(lease, _)| Door::leased(&directory, lease)).transpose()
    }

    fn leased(directory: &Path, lease: Conversation) -> Result<Door> {
        Ok(Door { socket_directory: home::socket_directory(directory)?, lease: Some(lease) })
    }

    /// Whether the server has stopped or died since.
    pub fn is_dead(&self) -> bool {
        self.lease.as_ref().is_none_or(Conversation::has_ended)
    }

    pub fn endpoint(&self) -> Endpoint {
        Endpoint::socket(&self.socket_directory)
    }

    /// A connection, shown as `application` in `sys.transactions`.
    pub fn connect(&self, application: &str) -> Result<Connection> {
        Ok(Connection::open_patiently(&self.endpoint(), application)?)
    }
}

impl Drop for Door {
    fn drop(&mut self) {
        if let Some(Err(failure)) = self.lease.take().map(Conversation::end) {
            note(format_args!("warning: the server did not stop cleanly: {failure}"));
        }
    }
}

/// The argument as a URL, if it is one and not a directory.
pub fn as_url(target: &Path) -> Option<&str> {
    target.to_str().filter(|text| text.starts_with("postgresql://") || text.starts_with("postgres://"))
}
