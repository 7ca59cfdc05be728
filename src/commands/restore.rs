//! `keel restore`.

use std::path::{Path, PathBuf};

use keel_backups::{Destination, Inventory, Plan, Request, Target, time};
use keel_storage::io::{Io, RealIo};
use keel_storage::{Lsn, TxnId};
use serde_json::json;

use crate::backup::progress::with_bar;
use crate::backup::rebuild::{Rebuilt, Role, configure, rebuild};
use crate::backup::{become_owner_of, open_repository};
use crate::failure::{Exit, Failure, Result};
use crate::output::{Output, note, size};
use crate::placement::Placement;
use crate::settings::{Settings, absolute};

/// Restore a database, to the end of the archive or to an earlier point
///
/// A restore to the original's path, or with --take-over, succeeds the original in the same repository. Any
/// other makes an independent copy. An encrypted repository's key comes from KEEL_BACKUP_KEY or
/// KEEL_BACKUP_KEY_FILE.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  keel restore shop-backups shop-copy
  keel restore shop-backups shop-copy --to-time '2026-03-02 14:07:11' --dry-run
  keel restore shop-backups shop2 --take-over --log-from /mnt/b/shop")]
pub struct Args {
    /// The repository, or its database
    #[arg(value_name = "REPO")]
    source: String,
    /// A new or empty directory
    db: PathBuf,
    /// Start from this backup [default: the newest before the target]
    #[arg(long, value_name = "ID")]
    backup: Option<String>,
    #[command(flatten)]
    target: TargetArgs,
    /// Follow this timeline [default: the newest that has the target]
    #[arg(long, value_name = "N")]
    timeline: Option<u32>,
    /// Succeed the original in its repository, which the original can then no longer add to
    #[arg(long, conflicts_with = "repo")]
    take_over: bool,
    /// Add the unarchived log that survives on this disk of the original
    #[arg(long, value_name = "DISK", conflicts_with = "to_end_of_backup")]
    log_from: Option<PathBuf>,
    /// Show the plan, and write nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    placement: Placement,
}

#[derive(clap::Args)]
#[group(multiple = false)]
struct TargetArgs {
    /// Keep the commits at or before this time, which is local if it has no offset
    #[arg(long, value_name = "TIME", value_parser = time::parse)]
    to_time: Option<i64>,
    /// Keep the commits at or before this log position
    #[arg(long, value_name = "X/X")]
    to_lsn: Option<Lsn>,
    /// Stop at the latest restore point of this name
    #[arg(long, value_name = "NAME")]
    to_point: Option<String>,
    /// Stop just before this transaction commits
    #[arg(long, value_name = "N")]
    before_txn: Option<u64>,
    /// Stop as soon as the backup is consistent
    #[arg(long)]
    to_end_of_backup: bool,
}

impl TargetArgs {
    fn into_target(self) -> Target {
        let targets = [
            self.to_time.map(Target::Time),
            self.to_lsn.map(Target::Position),
            self.to_point.map(Target::Point),
            self.before_txn.map(|txn| Target::BeforeTransaction(TxnId(txn))),
            self.to_end_of_backup.then_some(Target::EndOfBackup),
        ];
        targets.into_iter().flatten().next().unwrap_or_default()
    }
}

pub fn run(mut args: Args, output: Output) -> Result<Exit> {
    let home = absolute(&args.db)?;
    // Before all else, so that a running database is reported as busy whatever other fault there is.
    Destination::check(&RealIo, &home, &args.placement.arrange(&home)?.settings.disks)?;
    let repository = open_repository(&args.source)?;
    let inventory = repository.inventory()?;
    let names_another =
        args.placement.repo.as_ref().is_some_and(|repo| !is_same_place(repo, repository.address()));
    let succeeds = args.take_over || (!names_another && is_original_path(&inventory, &home));
    let role = if succeeds { Role::Successor } else { Role::Copy };
    if succeeds {
        args.placement.repo = Some(repository.address().to_owned());
    }
    let mut place = args.placement.arrange(&home)?;
    let log_from = args.log_from.as_deref().map(absolute).transpose()?;
    let request =
        Request { target: args.target.into_target(), backup: args.backup, timeline: args.timeline, log_from };
    let plan = inventory.plan(&request).map_err(|error| Failure::from(error).safe("Nothing was written."))?;
    let notices = configure(&mut place.settings, &repository, &plan, role)?;
    plan.notices.iter().chain(&notices).for_each(|notice| note(format_args!("note: {notice}")));

    if succeeds && !args.dry_run {
        become_owner_of(repository.address(), place.directories())?;
    }
    let rebuilt = match args.dry_run {
        true => None,
        false => Some(with_bar("restore", |progress| rebuild(&place, &repository, &plan, role, progress))?),
    };
    let outcome =
        Outcome { settings: &place.settings, target: &request.target, plan: &plan, succeeds, rebuilt };
    output.result(&outcome.document(), || outcome.text())?;
    if succeeds
        && !args.dry_run
        && request.target == Target::EndOfArchive
        && let Ok(Some(end)) = plan.overtaken_until()
    {
        note(format_args!(
            "warning: the original went on archiving, up to {end}, while this ran. This database lacks that log; \
             a restore with --timeline {} has it",
            plan.timeline()
        ));
        return Ok(Exit::Attention);
    }
    if let Some(rebuilt) = outcome.rebuilt.as_ref().filter(|_| succeeds)
        && repository.inventory().and_then(|now| now.has_backup_for(rebuilt.timeline)) == Ok(false)
    {
        note(format_args!(
            "warning: its backup expired while this ran, so its commits are not protected; keel backup create {}",
            home.display()
        ));
        return Ok(Exit::Attention);
    }
    let Some(error) = outcome.rebuilt.and_then(|rebuilt| rebuilt.archive_error) else {
        return Ok(Exit::Done);
    };
    note(format_args!("warning: the database is whole, but cannot archive its log yet: {error}"));
    Ok(Exit::Attention)
}

fn is_same_place(given: &str, address: &str) -> bool {
    given.trim_end_matches('/') == address
        || absolute(Path::new(given)).is_ok_and(|path| path == Path::new(address))
}

/// A path that the database has left does not count while its successor runs elsewhere on this machine.
fn is_original_path(inventory: &Inventory, home: &Path) -> bool {
    let homes: Vec<&Path> = inventory.homes().into_iter().map(Path::new).collect();
    let is_running = |path: &&Path| RealIo.is_locked(path).unwrap_or(false);
    homes.contains(&home) && !homes.last().is_some_and(is_running)
}

struct Outcome<'a> {
    settings: &'a Settings,
    target: &'a Target,
    plan: &'a Plan,
    succeeds: bool,
    /// None in a dry run.
    rebuilt: Option<Rebuilt>,
}

impl Outcome<'_> {
    fn last_commit(&self) -> Option<(TxnId, i64)> {
        self.rebuilt.as_ref().and_then(|rebuilt| rebuilt.last_commit)
    }

    fn document(&self) -> serde_json::Value {
        let plan = self.plan;
        json!({
            "database": self.settings.directory,
            "dry_run": self.rebuilt.is_none(),
            "role": if self.succeeds { "successor" } else { "copy" },
            "repository": self.settings.repository,
            "backup": plan.backup().id,
            "chain": plan.chain.iter().rev().map(|backup| &backup.id).collect::<Vec<_>>(),
            "source_timeline": plan.timeline(),
            "timeline": self.rebuilt.as_ref().map(|rebuilt| rebuilt.timeline),
            "reached": {"lsn": plan.stop.to_string(), "utc": time::rfc3339(plan.time), "local": time::local(plan.time)},
            "last_commit": self.last_commit().map(|(txn, at)| json!({"txn": txn, "utc": time::rfc3339(at)})),
        })
    }

    fn text(&self) -> String {
        let (plan, shown, repository) =
            (self.plan, self.settings.directory.display(), &self.settings.repository);
        let verb = if self.rebuilt.is_some() { "Restored" } else { "Would restore" };
        let mut lines = vec![format!("{verb} {shown} to {}", self.target)];
        for backup in plan.chain.iter().rev() {
            lines.push(format!(
                "  backup       {} ({}, {})",
                backup.id,
                backup.kind,
                size(backup.stored_bytes())
            ));
        }
        lines.push(format!(
            "  log          {} to {} on timeline {}",
            plan.backup().log_start,
            plan.stop,
            plan.timeline()
        ));
        lines.push(format!("  point        {} ({} local)", time::utc(plan.time), time::local(plan.time)));
        lines.extend(
            self.last_commit()
                .map(|(txn, at)| format!("  last commit  transaction {txn} at {}", time::utc(at))),
        );
        lines.push(match (&self.rebuilt, self.succeeds) {
            (None, true) => {
                format!("It would take over {repository} on a new timeline. Nothing was written.")
            }
            (None, false) => "It would be an independent copy. Nothing was written.".to_owned(),
            (Some(Rebuilt { timeline, .. }), true) => {
                format!("It has taken over {repository} on timeline {timeline}, and archives its log there.")
            }
            (Some(_), false) => format!(
                "It is an independent copy with its own identity and repository, {repository}.\n\
                 Its commits are not protected until its first backup: keel backup create {shown}"
            ),
        });
        lines.join("\n")
    }
}
