//! Takes a lease on a database's server, starting one where there is none.

use std::io::Read;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use crate::failure::{Exit, Failure, Result};
use crate::home::{self, Conversation, Request};

/// How long an owner without a socket may be a server that is just starting, or has just stopped.
const CHANGE_OF_OWNER: Duration = Duration::from_secs(3);

/// The lease and the server's process id. `None` if no server runs; one that is stopping does not answer,
/// and hangs up when it is gone.
pub fn lease(directory: &Path) -> Result<Option<(Conversation, String)>> {
    let Some(mut lease) = Conversation::begin(directory, Request::Lease)? else { return Ok(None) };
    Ok(lease.answer()?.map(|process| (lease, process)))
}

/// When several commands start servers at once, the directory's lock picks one, and all use that.
pub fn lease_or_host(directory: &Path, overrides: &[&str]) -> Result<Conversation> {
    let (mut hosted, mut busy_since): (Option<Child>, _) = (None, None);
    loop {
        if let Some((lease, process)) = lease(directory)? {
            if let Some(mut child) = hosted {
                // The loser has touched nothing. Left waiting for the lock, it could start when nobody needs it.
                if process != child.id().to_string() {
                    child.kill()?;
                }
                // Collects the exit status, so that a long-lived console leaves no zombie behind.
                std::thread::spawn(move || child.wait());
            }
            return Ok(lease);
        }
        match &mut hosted {
            None => hosted = Some(spawn(directory, overrides)?),
            Some(child) => match child.try_wait()? {
                None => std::thread::sleep(Duration::from_millis(2)),
                // It served another command and stopped before this one got in.
                Some(status) if status.success() => hosted = None,
                Some(status) => {
                    let mut said = String::new();
                    child.stdout.take().map(|mut pipe| pipe.read_to_string(&mut said)).transpose()?;
                    let failure = Failure::from_json(&said).unwrap_or_else(|| {
                        Failure::failed(format!("the server did not start ({status})"))
                            .hint(format!("to see why: keel serve {}", directory.display()))
                    });
                    let is_overdue = busy_since.get_or_insert_with(Instant::now).elapsed() > CHANGE_OF_OWNER;
                    if failure.exit != Exit::Busy || is_overdue && home::dial(directory)?.is_none() {
                        return Err(failure);
                    }
                    std::thread::sleep(Duration::from_millis(50));
                    hosted = None;
                }
            },
        }
    }
}

fn spawn(directory: &Path, overrides: &[&str]) -> Result<Child> {
    let program = std::env::current_exe()?;
    let mut command = Command::new(&program);
    command.args(["serve", "--hosted", "--json"]).arg(directory);
    command.args(overrides.iter().map(|assignment| format!("--set={assignment}")));
    // In a group of its own, the server does not get the Ctrl-C that is meant for a statement.
    command.process_group(0).stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::null());
    command.spawn().map_err(|error| Failure::file("start", &program, error))
}
