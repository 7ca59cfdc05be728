//! `keel backup`.

mod create;
mod list;

use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use keel_backups::{Expiry, Request, Retention};
use serde_json::json;

use crate::backup::listing::{counted, verified};
use crate::backup::progress::with_bar;
use crate::backup::{become_owner_of, drill, location_of, open_as_owner, open_repository};
use crate::door::Door;
use crate::failure::{Exit, Failure, Result};
use crate::output::{Output, note, size};

/// Create, list, verify, drill, copy and expire backups
///
/// REPO is a path, an s3:// URL, or a database that stands for its own repository. A repository is encrypted
/// if a key is given when it is made: in KEEL_BACKUP_KEY, or in a file named by KEEL_BACKUP_KEY_FILE or the
/// setting backup_key_file.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  keel backup create shop --type incremental\n  keel backup list shop")]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    Create(create::Args),
    /// Return once all log written so far is in the repository
    #[command(after_help = "Examples:\n  keel backup archive shop")]
    Archive {
        /// The database directory
        db: PathBuf,
        /// Stop keeping log for a repository that fails. Until the next backup, commits cannot be restored
        #[arg(long)]
        give_up: bool,
    },
    /// Show the backups, their sizes, and the times that can be restored
    #[command(after_help = "Examples:\n  keel backup list shop")]
    List {
        /// The repository, or its database
        repo: String,
    },
    /// Read and check every byte, and that chains and log are unbroken
    #[command(after_help = "Examples:\n  keel backup verify shop")]
    Verify {
        /// The repository, or its database
        repo: String,
    },
    /// Restore to scratch space, check the result, and record how long that took
    #[command(after_help = "Examples:\n  keel backup drill shop --scratch /var/tmp")]
    Drill {
        /// The repository, or its database
        repo: String,
        /// Start from this backup [default: the newest]
        #[arg(long, value_name = "ID")]
        backup: Option<String>,
        /// A directory with room for the whole database [default: the temporary directory]
        #[arg(long, value_name = "DIR")]
        scratch: Option<PathBuf>,
    },
    /// Bring a second repository up to date, and verify it. Nothing is removed from it
    #[command(after_help = "Examples:\n  keel backup copy shop /mnt/offsite/shop")]
    Copy {
        /// The repository, or its database
        repo: String,
        /// The second repository
        repo2: String,
        /// Queue behind a running job
        #[arg(long)]
        wait: bool,
    },
    Expire(ExpireArgs),
}

/// Remove old backups, and the log that only they need
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  keel backup expire shop --keep-full 2 --keep-days 7 --dry-run",
    group = clap::ArgGroup::new("rule").required(true).multiple(true)
)]
struct ExpireArgs {
    /// The repository, or its database
    repo: String,
    /// Keep the newest N full backups, and all after them
    #[arg(long, value_name = "N", group = "rule", value_parser = clap::value_parser!(u32).range(1..))]
    keep_full: Option<u32>,
    /// Keep what it takes to restore to any moment of the last N days
    #[arg(long, value_name = "N", group = "rule")]
    keep_days: Option<u32>,
    /// Remove this one backup
    #[arg(long, value_name = "ID", group = "rule", conflicts_with_all = ["keep_full", "keep_days"])]
    backup: Option<String>,
    /// Show what would be removed
    #[arg(long)]
    dry_run: bool,
    /// Queue behind a running job
    #[arg(long)]
    wait: bool,
}

pub fn run(args: Args, output: Output) -> Result<Exit> {
    match args.action {
        Action::Create(args) => create::run(args, output)?,
        Action::List { repo } => return list::run(&repo, output),
        Action::Verify { repo } => return verify(&repo, output),
        Action::Expire(args) => expire(args, output)?,
        Action::Archive { db, give_up } => {
            let statement = if give_up { "ARCHIVE GIVE UP" } else { "ARCHIVE LOG" };
            let rows = Door::open_early(&db)?.run("keel backup", statement)?;
            let row = rows.first();
            let message = row.text("message");
            output.result(&json!({"archived_lsn": row.get("archived_lsn"), "message": message}), || {
                message.to_owned()
            })?;
        }
        Action::Drill { repo, backup, scratch } => {
            let (repository, request) = (open_as_owner(&repo)?, Request { backup, ..Request::default() });
            let scratch = scratch.unwrap_or_else(std::env::temp_dir);
            let drilled =
                with_bar("drill", |progress| drill::drill(&repository, &request, &scratch, progress))?;
            output.result(&drilled, || drilled.message.clone())?;
        }
        Action::Copy { repo, repo2, wait } => copy(&repo, &repo2, wait, output)?,
    }
    Ok(Exit::Done)
}

fn verify(repo: &str, output: Output) -> Result<Exit> {
    let repository = open_repository(repo)?;
    let report = with_bar("verify", |progress| keel_backups::verify(&repository, progress))?;
    let Err(damage) = report.outcome(repository.address()) else {
        return output.result(&report, || verified(&report)).map(|()| Exit::Done);
    };
    if !output.json {
        return Err(damage.into());
    }
    // Scripts get the damaged files as data, beside the usual error.
    let mut document = json!(report);
    document["error"] =
        json!({"code": Exit::Damaged as u8, "message": damage.to_string(), "hint": damage.hint()});
    note(format_args!("error: {damage}"));
    output.result(&document, String::new).map(|()| Exit::Damaged)
}

fn copy(repo: &str, repo2: &str, wait: bool, output: Output) -> Result<()> {
    let (from, mut to) = (location_of(repo)?, location_of(repo2)?);
    if format!("{}/", to.address).starts_with(&format!("{}/", from.address)) {
        return Err(Failure::usage(format!("{} cannot be copied into itself", from.address)));
    }
    to.secret = from.secret.clone();
    let source = from.open()?;
    // A second repository of the same user stays theirs. Any other could not be read or filled as that user.
    let owner = |address: &str| std::fs::metadata(address).map(|found| found.uid()).ok();
    if owner(&from.address).is_some() && owner(&from.address) == owner(&to.address) {
        become_owner_of(&to.address, [])?;
    }
    let copied = with_bar("copy", |progress| keel_backups::copy(&source, &to, wait, progress))?;
    output.result(&copied, || {
        let repaired: String =
            copied.repaired.iter().map(|file| format!("Replaced the damaged {file}.\n")).collect();
        format!(
            "Copied {} and {}, {}, to {}.\n{repaired}{}",
            counted(copied.backups_copied, "backup"),
            counted(copied.log_files_copied, "log file"),
            size(copied.bytes_copied),
            to.address,
            verified(&copied.verification)
        )
    })
}

fn expire(args: ExpireArgs, output: Output) -> Result<()> {
    let repository = open_as_owner(&args.repo)?;
    let retention =
        args.backup.map_or(Retention::Keep { full: args.keep_full, days: args.keep_days }, Retention::Remove);
    let expiry = with_bar("expire", |progress| {
        keel_backups::expire(&repository, &retention, args.dry_run, args.wait, progress)
    })?;
    let mut document = json!(expiry);
    document["dry_run"] = args.dry_run.into();
    output.result(&document, || {
        let Expiry { removed, kept, log_files_removed, bytes_freed } = &expiry;
        format!(
            "{} {} and {}, {}; {} kept.{}",
            if args.dry_run { "Would remove" } else { "Removed" },
            counted(removed.len(), "backup"),
            counted(*log_files_removed, "log file"),
            size(*bytes_freed),
            kept.len(),
            removed.iter().map(|id| format!("\n  {id}")).collect::<String>()
        )
    })
}
