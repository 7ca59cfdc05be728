//! `keel console`.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use keel_ui::Demo;
use keel_ui::console::{self, ConsoleError, Live, Options, Source, Theme};

use super::session::{Target, name_of};
use crate::door::{self, Door};
use crate::failure::{Exit, Failure, Result};
use crate::features::recorder;
use crate::home;
use crate::output::Output;
use crate::settings::Settings;

const EXAMPLES: &str = "\
Examples:
  keel console shop
  keel console shop --replay
  keel console postgresql://ann@db.example.com/shop --read-only

F1 lists the keys, and Ctrl-Q quits.";

/// Open the full-screen console
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The database's directory, or the postgresql:// URL of a Keel or PostgreSQL server
    #[arg(value_name = "DB")]
    database: PathBuf,
    /// Turn off every action, and every statement that changes something
    #[arg(long)]
    read_only: bool,
    /// Step through what the flight recorder kept. Needs no server, and starts none
    #[arg(long)]
    replay: bool,
    /// dark, light or mono [default: mono with NO_COLOR, else as COLORFGBG says, else dark]
    #[arg(long)]
    theme: Option<Theme>,
}

pub fn run(args: Args, _output: Output) -> Result<Exit> {
    let theme = args.theme.unwrap_or_else(Theme::from_environment);
    let is_url = door::as_url(&args.database).is_some();
    if !is_url {
        Settings::load(&args.database)?;
    }
    console::require_terminal()?;
    match (args.replay, is_url) {
        (true, true) => {
            return Err(Failure::usage("--replay reads the database's directory, so it takes no URL"));
        }
        (true, false) => {
            let source = Source::Recording(recorder::read(&args.database)?);
            console::run(Options {
                name: name_of(&args.database),
                directory: None,
                read_only: true,
                theme,
                source,
            })?;
        }
        (false, _) => show(&Target::reach(&args.database, Door::open_early)?, args.read_only, theme, None)?,
    }
    Ok(Exit::Done)
}

/// The demo starts its own server, and starts it again when the plug is pulled.
pub fn open_demo(directory: &Path, demo: Arc<dyn Demo>) -> Result<()> {
    let socket_directory = home::socket_directory(&Settings::load(directory)?.directory)?;
    show(&Target::at(directory, &socket_directory), false, Theme::from_environment(), Some(demo))
}

fn show(target: &Target, read_only: bool, theme: Theme, demo: Option<Arc<dyn Demo>>) -> Result<()> {
    // Whole, so that a copy's name can be made from it even if it was given as `.`.
    let directory = target.host.directory.as_deref().map(Path::canonicalize).transpose()?;
    let directory = directory.map(|directory| directory.to_string_lossy().into_owned());
    let source = Source::Live(Live { endpoint: target.endpoint.clone(), host: target.host.clone(), demo });
    Ok(console::run(Options { name: target.name.clone(), directory, read_only, theme, source })?)
}

impl From<ConsoleError> for Failure {
    fn from(error: ConsoleError) -> Failure {
        let failure = Failure::failed(&error);
        match error {
            ConsoleError::NoTerminal => failure.hint("in a script, use keel status or keel shell"),
            ConsoleError::EmptyRecording => {
                failure.hint("a server adds a frame about once a second while it runs")
            }
            ConsoleError::Terminal(_) => failure,
        }
    }
}
