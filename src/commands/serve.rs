//! `keel serve`.

use std::path::PathBuf;

use serde_json::json;

use crate::failure::{Exit, Result};
use crate::output::Output;
use crate::settings::Settings;
use crate::{features, server};

/// Serve a database in the foreground
///
/// SIGINT and SIGTERM roll back open work and stop cleanly.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  keel serve shop
  keel serve shop --set buffer_pool=1GB --listen 127.0.0.1:5432")]
pub struct Args {
    /// The database directory
    db: PathBuf,
    /// Override a setting of keel.toml for this run
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// Take TCP connections too. They need a password, and TLS off loopback
    #[arg(long, value_name = "HOST:PORT")]
    listen: Option<String>,
    /// Stop with the last client. Other commands start their server this way
    #[arg(long, hide = true)]
    hosted: bool,
}

pub fn run(args: Args, output: Output) -> Result<Exit> {
    let mut settings = Settings::load(&args.db)?;
    let listen = args.listen.map(|address| format!("listen={address}"));
    // A server that a command starts for itself has no business on the network.
    let unlisten = args.hosted.then(|| "listen=".to_owned());
    unlisten.iter().chain(&args.set).chain(&listen).try_for_each(|assignment| settings.set(assignment))?;
    server::serve(settings, features::ALL, args.hosted, |server| {
        Ok(Some(server.replay()?.finish(None, None)?))
    })?;
    if output.json {
        output.result(&json!({"state": "stopped"}), String::new)?;
    }
    Ok(Exit::Done)
}
