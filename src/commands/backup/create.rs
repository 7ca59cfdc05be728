//! `keel backup create`.

use std::path::PathBuf;
use std::sync::Arc;

use keel_backups::{Archiver, BackupKind, BackupOptions, BackupOutcome, back_up};
use keel_storage::io::RealIo;
use keel_storage::{Progress, Replay};

use crate::backup::listing::{Listed, made};
use crate::backup::progress::with_bar;
use crate::backup::rebuild::engine_options;
use crate::backup::{key_is_given, page_source, setup};
use crate::door::Door;
use crate::failure::Result;
use crate::home::{self, Claim};
use crate::output::Output;
use crate::settings::{Settings, parse_size};

/// Take a backup. Writers never pause
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  keel backup create shop\n  keel backup create shop --type incremental --rate 50MB --wait"
)]
pub struct Args {
    /// The database directory
    db: PathBuf,
    /// full, differential (the changes since the last full backup) or incremental (since the last of any type)
    #[arg(long = "type", value_name = "TYPE", default_value = "full")]
    kind: BackupKind,
    /// Back up a stopped database, and keep it from starting meanwhile
    #[arg(long)]
    cold: bool,
    /// Queue behind a running job
    #[arg(long)]
    wait: bool,
    /// The most to read in a second, such as 50MB; 0 for no limit [default: the setting backup_rate]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    rate: Option<u64>,
}

pub fn run(args: Args, output: Output) -> Result<()> {
    let settings = Settings::load(&args.db)?;
    if args.cold {
        let outcome = cold(&settings, &args)?;
        return output.result(&Listed::of(&outcome.manifest), || made(&outcome));
    }
    let mut statement = format!("BACKUP {}", args.kind);
    statement.extend(args.wait.then_some(" WAIT"));
    statement.extend(args.rate.map(|rate| format!(" RATE '{rate}'")));
    if key_is_given() {
        // The server works with its own key. Whoever gives one here must learn if it is wrong, or is not used.
        setup(&settings, Arc::new(RealIo)).location.find()?;
        statement += " ENCRYPTED";
    }
    let rows = Door::open_early(&args.db)?.run("keel backup", &statement)?;
    output.result(&Listed::from_row(rows.first())?, || rows.first().text("message").to_owned())
}

fn cold(settings: &Settings, args: &Args) -> Result<BackupOutcome> {
    home::become_owner(&settings.directory)?;
    let _claim = Claim::take(&settings.directory)?;
    let source = Some(page_source(settings));
    let database = Replay::open(&settings.site(), engine_options(settings), source, &Progress::default())?
        .finish(None, None)?;
    let bytes_per_second = args.rate.unwrap_or(settings.backup_rate);
    let options = BackupOptions { kind: args.kind, cold: true, wait: args.wait, bytes_per_second };
    let outcome = Archiver::new(setup(settings, Arc::new(RealIo)), database.clone())
        .and_then(|archiver| with_bar("backup", |progress| back_up(&archiver, options, progress)));
    let closed = database.close();
    Ok(outcome.and_then(|outcome| closed.map(|()| outcome))?)
}
