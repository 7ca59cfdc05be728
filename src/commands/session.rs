//! What `keel shell` and `keel console` share: finding the server, and the work that runs outside it.

use std::io::{BufRead, Read};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;

use keel_ui::Host;
use keel_ui::client::Endpoint;
use keel_ui::shell::{self, ShellError};
use parking_lot::Mutex;

use crate::door::{self, Door};
use crate::failure::{Exit, Failure, Result};
use crate::transfer::decode;

/// A database to talk to. A server that was hosted for it lasts until this is dropped.
pub struct Target {
    pub endpoint: Endpoint,
    /// The database's name for people.
    pub name: String,
    pub host: Arc<Surroundings>,
}

impl Target {
    /// `database` is a URL, or a directory for `open` to find or host the server of.
    pub fn reach(database: &Path, open: fn(&Path) -> Result<Door>) -> Result<Target> {
        if let Some(url) = door::as_url(database) {
            let mut endpoint =
                Endpoint::from_url(url).map_err(|error| Failure { exit: Exit::Usage, ..error.into() })?;
            shell::log_in(&mut endpoint)?;
            let host = Arc::new(Surroundings { directory: None, door: Mutex::new(None) });
            return Ok(Target { name: endpoint.database().to_owned(), endpoint, host });
        }
        let door = open(database)?;
        let target = Target::at(database, &door.socket_directory);
        *target.host.door.lock() = Some(door);
        Ok(target)
    }

    /// The database in `directory`, whose server is somebody else's concern.
    pub fn at(directory: &Path, socket_directory: &Path) -> Target {
        let host = Arc::new(Surroundings { directory: Some(directory.to_owned()), door: Mutex::new(None) });
        Target { endpoint: Endpoint::socket(socket_directory), name: name_of(directory), host }
    }
}

impl Drop for Target {
    /// Threads that are still waiting for the server keep the host alive, but must not keep the door open.
    fn drop(&mut self) {
        self.host.door.lock().take();
    }
}

pub fn name_of(directory: &Path) -> String {
    let directory = directory.canonicalize().unwrap_or_else(|_| directory.to_owned());
    directory.file_name().map_or("keel".into(), |name| name.to_string_lossy().into_owned())
}

pub struct Surroundings {
    pub directory: Option<PathBuf>,
    door: Mutex<Option<Door>>,
}

impl Host for Surroundings {
    fn decode(&self, input: Box<dyn Read>) -> Box<dyn BufRead> {
        decode::script(input)
    }

    /// In a process of its own, because a command prints, and the console owns the terminal.
    fn run_command(&self, arguments: &[String]) -> Result<String, String> {
        let run = |program| Command::new(program).args(arguments).stdin(Stdio::null()).output();
        let output =
            std::env::current_exe().and_then(run).map_err(|error| format!("cannot run keel: {error}"))?;
        if output.status.success() {
            return Ok(String::from_utf8_lossy(&output.stdout).into_owned());
        }
        let complaint = String::from_utf8_lossy(&output.stderr);
        match complaint.trim().trim_start_matches("error: ") {
            "" => Err(format!("keel ended with {}", output.status)),
            complaint => Err(complaint.to_owned()),
        }
    }

    fn start_server(&self) -> Result<(), String> {
        let directory =
            self.directory.as_deref().ok_or("a server behind a URL cannot be started from here")?;
        let door = Door::open(directory).map_err(|failure| match failure.hint {
            Some(hint) => format!("{}\nhint: {hint}", failure.message),
            None => failure.message,
        })?;
        // Closing the door of a server that has died would print a warning across the console.
        std::mem::forget(self.door.lock().replace(door));
        Ok(())
    }
}

impl From<ShellError> for Failure {
    fn from(error: ShellError) -> Failure {
        let exit = error.sqlstate.as_deref().map_or(Exit::Failed, Exit::of_sqlstate);
        Failure { hint: error.hint, ..Failure::new(exit, error.message) }
    }
}
