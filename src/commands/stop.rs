//! `keel stop`.

use std::path::PathBuf;

use serde_json::json;

use crate::failure::{Exit, Failure, Result};
use crate::home::{Conversation, Request, SOCKET_NAME, socket_directory};
use crate::output::Output;
use crate::settings::{Settings, absolute};

/// Stop the server cleanly and wait for it
///
/// Open transactions are rolled back. It is no error if no server runs.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  keel stop shop")]
pub struct Args {
    /// The database directory
    db: PathBuf,
}

pub fn run(args: Args, output: Output) -> Result<Exit> {
    // The socket comes first, so that a mistake in keel.toml cannot keep a server from being stopped.
    let directory = absolute(&args.db)?;
    let was_running = match Conversation::begin(&directory, Request::Stop) {
        Ok(Some(mut request)) => {
            if request.answer()?.is_none() && socket_directory(&directory)?.join(SOCKET_NAME).exists() {
                let hint = format!("keel status {}", args.db.display());
                return Err(
                    Failure::new(Exit::Attention, "the server died before it had stopped cleanly").hint(hint)
                );
            }
            request.end()?;
            true
        }
        absent => Settings::load(&args.db).and(absent).map(|_| false)?,
    };
    let sentence = if was_running { "The server has stopped." } else { "No server was running." };
    output.result(&json!({"was_running": was_running}), || sentence.to_owned())?;
    Ok(Exit::Done)
}
