//! `keel disk`.

mod assemble;
mod list;

use std::path::{Path, PathBuf};

use keel_storage::array::{Array, shell_word};
use keel_storage::io::{Io, RealIo};
use serde_json::json;

use crate::door::Door;
use crate::failure::{Exit, Failure, Result};
use crate::features::disks::LostPages;
use crate::home;
use crate::output::{Output, note, sql_literal};
use crate::settings::{Settings, absolute, parse_size};

const APPLICATION: &str = "keel disk";

/// List, scrub, replace, attach and detach disks
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  keel disk list shop\n  keel disk replace shop /mnt/b/shop /mnt/d/shop")]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show each disk's state, space and error counts
    #[command(after_help = "Examples:\n  keel disk list shop")]
    List {
        /// The database directory
        db: PathBuf,
    },
    /// Read all data, parity and log, and repair what is damaged
    ///
    /// Returns when done. Exits 4, and lists the pages by table, if something is beyond repair.
    #[command(after_help = "Examples:\n  keel disk scrub shop\n  keel disk scrub shop --rate 50MB")]
    Scrub {
        /// The database directory
        db: PathBuf,
        /// Bytes to read a second, 0 for no limit [default: the setting scrub_rate]
        #[arg(long, value_name = "SIZE", value_parser = parse_size)]
        rate: Option<u64>,
    },
    /// Rebuild a disk, while the database is in use
    ///
    /// Returns when done, and resumes after a crash. A disk that has come back gets only what it missed.
    #[command(after_help = "Examples:
  keel disk replace shop /mnt/b/shop /mnt/d/shop
  keel disk replace shop 1 /mnt/b/shop")]
    Replace {
        /// The database directory
        db: PathBuf,
        /// The disk's path or slot number
        old: PathBuf,
        /// A missing or empty directory. It may be the path of OLD
        new: PathBuf,
    },
    /// Make a single disk a mirror, or add a copy to a mirror
    #[command(after_help = "Examples:\n  keel disk attach shop /mnt/b/shop")]
    Attach {
        /// The database directory
        db: PathBuf,
        /// A missing or empty directory
        new: PathBuf,
    },
    /// Take a disk out of a mirror, or end a replacement
    #[command(after_help = "Examples:\n  keel disk detach shop /mnt/b/shop")]
    Detach {
        /// The database directory
        db: PathBuf,
        /// The disk's path or slot number
        disk: PathBuf,
    },
    /// Name a hot spare, which takes over from a failed disk by itself
    #[command(
        after_help = "Examples:\n  keel disk spare shop /mnt/e/shop\n  keel disk spare shop /mnt/e/shop --remove"
    )]
    Spare {
        /// The database directory
        db: PathBuf,
        /// A missing or empty directory
        spare: PathBuf,
        /// Stop using it as a spare
        #[arg(long)]
        remove: bool,
    },
    Assemble(assemble::Args),
}

pub fn run(args: Args, output: Output) -> Result<Exit> {
    match args.action {
        Action::List { db } => list::run(&db, output),
        Action::Scrub { db, rate } => scrub(&db, rate, output),
        Action::Replace { db, old, new } => {
            if slot(&new).is_some() {
                let problem = format!(
                    "NEW is a directory, not a slot; for one of that name, write ./{}",
                    new.display()
                );
                return Err(Failure::usage(problem));
            }
            tell(&db, &format!("REPLACE DISK {} WITH {}", member(&old)?, path(&new)?), output)
        }
        Action::Attach { db, new } => tell(&db, &format!("ATTACH DISK {}", path(&new)?), output),
        Action::Detach { db, disk } => tell(&db, &format!("DETACH DISK {}", member(&disk)?), output),
        Action::Spare { db, spare, remove } => name_spare(&db, &spare, remove, output),
        Action::Assemble(args) => assemble::run(args, output),
    }
}

fn text_of(path: &Path) -> Result<String> {
    let whole = absolute(path)?.into_os_string().into_string();
    whole.map_err(|_| Failure::usage(format!("the path {} is not UTF-8", path.display())))
}

fn path(path: &Path) -> Result<String> {
    Ok(sql_literal(&text_of(path)?))
}

/// A number is a slot, unless there is a directory of that name.
fn slot(name: &Path) -> Option<u8> {
    name.to_str()?.parse().ok().filter(|_| !name.is_dir())
}

fn member(name: &Path) -> Result<String> {
    slot(name).map_or_else(|| path(name), |slot| Ok(slot.to_string()))
}

fn say(message: &str, output: Output) -> Result<Exit> {
    output.result(&json!({ "message": message }), || message.to_owned()).map(|()| Exit::Done)
}

fn tell(directory: &Path, statement: &str, output: Output) -> Result<Exit> {
    let rows = Door::open(directory)?.run(APPLICATION, statement)?;
    say(rows.first().text("message"), output)
}

fn scrub(directory: &Path, rate: Option<u64>, output: Output) -> Result<Exit> {
    let was_running = Door::if_running(directory)?.is_some();
    let statement = rate.map_or("SCRUB".into(), |rate| format!("SCRUB RATE '{rate}'"));
    let rows = Door::open(directory)?.run(APPLICATION, &statement)?;
    let text = |column: &str| rows.first().text(column);
    let number = |column: &str| text(column).parse::<u64>().map_err(Failure::failed);
    let lost: Vec<LostPages> = serde_json::from_str(text("lost")).map_err(Failure::failed)?;
    let (repaired, unrepairable) = (number("repaired")?, number("unrepairable")?);
    // The start that this command caused has healed whatever it had to read.
    let at_start = if was_running { 0 } else { number("repaired_since_start")?.saturating_sub(repaired) };
    let document = json!({ "repaired": repaired + at_start, "unrepairable": unrepairable, "bytes": number("bytes")?, "lost": lost });
    output.result(&document, || match at_start {
        0 => text("message").to_owned(),
        _ => format!("Opening the database repaired {at_start} blocks.\n{}", text("message")),
    })?;
    if unrepairable == 0 {
        return Ok(Exit::Done);
    }
    let repository = Settings::load(directory)?.repository;
    note("Reading what is listed gives an error; everything else is intact.");
    note(format_args!("hint: with a backup: keel restore {} NEW_DIRECTORY", shell_word(repository.as_ref())));
    Ok(Exit::Damaged)
}

fn name_spare(directory: &Path, spare: &Path, remove: bool, output: Output) -> Result<Exit> {
    let (mut settings, spare) = (Settings::load(directory)?, PathBuf::from(text_of(spare)?));
    let mut spares = settings.spare_disks.clone();
    spares.retain(|known| absolute(&settings.resolve(known)).ok().as_ref() != Some(&spare));
    let refusal =
        |why: &str| Failure::failed(format!("{} {why}", spare.display())).safe("Nothing was changed.");
    if remove && spares.len() == settings.spare_disks.len() {
        return Err(refusal("is not a spare"));
    }
    if !remove {
        let mut taken = settings.disks.iter().map(PathBuf::as_path).chain([Path::new(&settings.repository)]);
        if taken.any(|place| place.starts_with(&spare) || spare.starts_with(place)) {
            return Err(refusal("overlaps a disk or the repository"));
        }
        let stored = spare.strip_prefix(&settings.directory).unwrap_or(&spare).to_string_lossy().into_owned();
        if stored.contains(',') || stored.trim() != stored {
            return Err(refusal("cannot be a spare: its path has a comma or ends in a space"));
        }
        home::become_owner_with(directory, [&spare])?;
        RealIo.create_dir(&spare).map_err(|error| Failure::file("create", &spare, error))?;
        Array::check_spare(&RealIo, &spare)?;
        spares.push(stored);
    }
    home::become_owner(directory)?;
    settings.save("spare_disks", &spares.join(","))?;
    say(&format!("{} is {} a hot spare.", spare.display(), if remove { "no longer" } else { "now" }), output)
}
