//! `keel promote`.

use std::path::PathBuf;
use std::sync::Arc;

use keel_backups::{Archiver, Follower};
use keel_storage::io::RealIo;
use keel_storage::{Database, Progress, Replay};
use serde_json::json;

use crate::backup::progress::with_bar;
use crate::backup::rebuild::engine_options;
use crate::backup::{page_source, setup};
use crate::door::Door;
use crate::failure::{Exit, Failure, Result};
use crate::home::{self, Claim};
use crate::output::{Output, note};
use crate::settings::Settings;

/// Make a standby the primary
///
/// It claims a new timeline, so the old primary can no longer add to the repository. Make sure that the old
/// primary has stopped, or that no application can reach it.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  keel promote shop2")]
pub struct Args {
    /// The standby's directory
    db: PathBuf,
}

pub fn run(args: Args, output: Output) -> Result<Exit> {
    let (timeline, position, message) = match Door::if_running(&args.db)? {
        None => promote_stopped(&Settings::load(&args.db)?)?,
        Some(door) => {
            let rows = door.run("keel promote", "PROMOTE")?;
            let text = |column| rows.first().and_then(|row| row.get(column)).unwrap_or_default().to_owned();
            (text("timeline").parse().map_err(Failure::failed)?, text("lsn"), text("message"))
        }
    };
    output.result(&json!({"timeline": timeline, "lsn": position, "message": message}), || message.clone())?;
    Ok(Exit::Done)
}

fn promote_stopped(settings: &Settings) -> Result<(u32, String, String)> {
    let shown = settings.directory.display();
    home::become_owner(&settings.directory)?;
    let _claim = Claim::take(&settings.directory)?;
    if !Database::peek(&settings.site())?.replaying {
        return Err(Failure::failed(format!("{shown} is not a standby")).safe("Nothing was changed."));
    }
    let replay = Replay::open(
        &settings.site(),
        engine_options(settings),
        Some(page_source(settings)),
        &Progress::default(),
    )?;
    let setup = setup(settings, Arc::new(RealIo));
    let mut follower = Follower::resume(setup.clone(), replay)?;
    let timeline = with_bar("promote", |progress| follower.claim(progress))?;
    let position = follower.position();
    let database = follower.promote(timeline)?;
    if let Err(error) =
        Archiver::new(setup, database.clone()).and_then(|archiver| archiver.archive(&|_, _| Ok(())))
    {
        note(format_args!("warning: it cannot archive yet: {error}"));
    }
    database.close()?;
    let message = format!(
        "This is now the primary, on timeline {timeline} from {position}.\nIt is stopped: keel serve {shown}"
    );
    Ok((timeline, position.to_string(), message))
}
