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
use crate::features::standby::{announce, not_promoted};
use crate::home::{self, Claim};
use crate::output::Output;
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
    /// For when the repository is lost too: go on with the log at hand, and with no backup
    #[arg(long)]
    without_repository: bool,
}

pub fn run(args: Args, output: Output) -> Result<Exit> {
    let (timeline, position, message) = match Door::if_running(&args.db)? {
        None => promote_stopped(&Settings::load(&args.db)?, args.without_repository)?,
        Some(door) => {
            let statement = if args.without_repository { "PROMOTE WITHOUT REPOSITORY" } else { "PROMOTE" };
            let rows = door.run("keel promote", statement)?;
            let text = |column| rows.first().text(column).to_owned();
            (text("timeline").parse().map_err(Failure::failed)?, text("lsn"), text("message"))
        }
    };
    output.result(&json!({"timeline": timeline, "lsn": position, "message": message}), || message.clone())?;
    Ok(Exit::Done)
}

fn promote_stopped(settings: &Settings, without_repository: bool) -> Result<(u32, String, String)> {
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
    let (position, database) = if without_repository {
        let follower = Follower::resume_alone(setup.clone(), replay)?;
        (follower.position(), follower.promote_alone()?)
    } else {
        let mut follower = Follower::resume(setup.clone(), replay).map_err(not_promoted)?;
        let timeline = with_bar("promote", |progress| follower.claim(progress)).map_err(not_promoted)?;
        (follower.position(), follower.promote(timeline)?)
    };
    let timeline = database.timeline();
    let message = announce(&Archiver::new(setup, database.clone())?, timeline, position);
    database.close()?;
    Ok((timeline, position.to_string(), format!("{message}\nIt is stopped: keel serve {shown}")))
}
