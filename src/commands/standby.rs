//! `keel standby`.

use std::path::{Path, PathBuf};

use keel_backups::{Destination, Request};
use keel_storage::Database;
use keel_storage::io::RealIo;
use keel_ui::client::Endpoint;
use serde_json::json;

use crate::backup::progress::with_bar;
use crate::backup::rebuild::{Role, configure, rebuild};
use crate::backup::{become_owner_of, location_of, open_repository};
use crate::failure::{Exit, Failure, Result};
use crate::features::standby::{Upstream, follow};
use crate::home::{self, Claim};
use crate::output::{Output, note};
use crate::placement::Placement;
use crate::settings::{FILE_NAME, Settings};
use crate::{features, server};

/// Restore, then keep applying a primary's log until promoted
///
/// It runs in the foreground, and goes on from where it was if DB is a standby already. It answers keel status
/// and keel promote, but no queries.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  keel standby shop-backups shop2
  PGPASSWORD=... keel standby s3://backups/shop shop --primary postgresql://admin@db1.example.com --synchronous")]
pub struct Args {
    /// The primary's repository
    #[arg(value_name = "REPO")]
    source: String,
    /// A new or empty directory, or a standby that was stopped
    db: PathBuf,
    /// Also stream from the primary: an administrator's postgresql:// URL, or its directory on this machine
    #[arg(long, value_name = "URL")]
    primary: Option<String>,
    /// Make the primary acknowledge a commit only once a standby holds it durably
    #[arg(long, requires = "primary")]
    synchronous: bool,
    /// Override a setting of keel.toml for this run
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// Take TCP connections too, once promoted
    #[arg(long, value_name = "HOST:PORT")]
    listen: Option<String>,
    #[command(flatten)]
    placement: Placement,
}

pub fn run(mut args: Args, output: Output) -> Result<Exit> {
    if args.placement.repo.is_some() {
        return Err(Failure::usage("a standby shares its primary's repository, so it takes no --repo"));
    }
    let endpoint = args.primary.as_deref().map(endpoint).transpose()?;
    let upstream = endpoint.map(|endpoint| Upstream { endpoint, synchronous: args.synchronous });
    let location = location_of(&args.source)?;
    args.set.extend(args.listen.map(|address| format!("listen={address}")));
    let apply = |settings: &mut Settings| args.set.iter().try_for_each(|assignment| settings.set(assignment));
    if !args.db.join(FILE_NAME).exists() {
        args.placement.repo = Some(location.address.clone());
        let mut place = args.placement.arrange(&args.db)?;
        apply(&mut place.settings.clone())?;
        Destination::check(&RealIo, &place.settings.directory, &place.settings.disks)?;
        let repository = open_repository(&args.source)?;
        let plan = repository.inventory()?.plan(&Request::default())?;
        let notices = configure(&mut place.settings, &repository, &plan, Role::Standby)?;
        plan.notices.iter().chain(&notices).for_each(|notice| note(format_args!("note: {notice}")));
        become_owner_of(repository.address(), place.directories())?;
        with_bar("restore", |progress| rebuild(&place, &repository, &plan, Role::Standby, progress))?;
    }
    let mut settings = Settings::load(&args.db)?;
    drop(Claim::take(&settings.directory)?);
    if !Database::peek(&settings.site())?.replaying {
        let shown = settings.directory.display();
        return Err(Failure::failed(format!("{shown} holds a database that is not a standby"))
            .safe("Nothing was changed.")
            .hint(format!(
                "give a new or empty directory; to run this one as a primary: keel serve {shown}"
            )));
    }
    apply(&mut settings)?;
    settings.repository = location.address;
    server::serve(settings, features::ALL, false, |server| follow(server, upstream.as_ref()))?;
    if output.json {
        output.result(&json!({"state": "stopped"}), String::new)?;
    }
    Ok(Exit::Done)
}

fn endpoint(primary: &str) -> Result<Endpoint> {
    if Endpoint::is_url(primary) {
        return Ok(Endpoint::from_url(primary)?);
    }
    Ok(Endpoint::socket(&home::socket_directory(&Settings::load(Path::new(primary))?.directory)?))
}
