//! `keel status`.

mod prometheus;
mod text;

use std::path::{Path, PathBuf};

use keel_ui::client::{Connection, Endpoint};

use crate::door::{Door, as_url};
use crate::failure::{Exit, Failure, Result};
use crate::features;
use crate::output::{Output, print};
use crate::settings::Settings;
use crate::status::Status;

/// Show state, health and warnings
///
/// Changes nothing, so it does not start recovery. Exits 3 if something needs attention, and 4 if more
/// disks are lost than the layout survives.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  keel status shop
  keel status shop --format prometheus
  keel status postgresql://watcher@db.example.com")]
pub struct Args {
    /// The database directory, or a postgresql:// URL
    db: PathBuf,
    /// How to print it
    #[arg(long, value_enum, default_value_t = Format::Text)]
    format: Format,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Format {
    Text,
    Json,
    Prometheus,
}

pub fn run(args: Args, output: Output) -> Result<Exit> {
    let status = gather(&args.db)?;
    if args.format == Format::Prometheus && !output.json {
        print(&prometheus::render(&status))?;
    } else {
        Output { json: output.json || args.format == Format::Json }
            .result(&status, || text::render(&status))?;
    }
    Ok(status.exit())
}

fn gather(target: &Path) -> Result<Status> {
    if let Some(url) = as_url(target) {
        return ask(&Endpoint::from_url(url)?);
    }
    if let Some(door) = Door::if_running(target)? {
        match ask(&door.endpoint()) {
            // It stopped or died just now, and the files tell which.
            Err(_) if Door::if_running(target)?.is_none() => {}
            answer => return answer,
        }
    }
    let settings = Settings::load(target)?;
    // Disks from a newer Keel are no state to report, but a reason to refuse.
    if let Err(refusal @ keel_storage::Error::Refused { .. }) = keel_storage::Database::peek(&settings.site())
    {
        return Err(refusal.into());
    }
    let mut status = Status::of(&settings);
    features::ALL.iter().for_each(|feature| (feature.status_at_rest)(&settings, &mut status));
    Ok(status)
}

fn ask(endpoint: &Endpoint) -> Result<Status> {
    let rows = match Connection::open(endpoint, "keel status")?.query("SHOW STATUS") {
        // PostgreSQL takes it for an unknown setting.
        Err(error) if error.sqlstate() == Some("42704") => {
            let foreign =
                Failure::failed("the server is up, but it is not Keel, so it has no status to give");
            return Err(foreign.hint("keel console and keel shell work with PostgreSQL"));
        }
        answer => answer?,
    };
    let document = rows.iter().next().and_then(|row| row.get("status")).unwrap_or_default();
    serde_json::from_str(document)
        .map_err(|error| Failure::failed(format!("the server's status cannot be read: {error}")))
}
