//! Faults on purpose. Both drills refuse to do what the database could not survive.

use keel_storage::array::{DiskState, Health, Layout};
use keel_storage::io::DrillIo;
use keel_storage::{Lsn, PageId};

use crate::failure::{Failure, Result};
use crate::row;
use crate::server::{Access, Call, Row, Statement, Words};

pub const FAIL_DISK: Statement = Statement {
    name: "FAIL DISK",
    syntax: "FAIL DISK slot",
    description: "A drill: makes every call to one disk fail until the engine has given it up",
    columns: "message",
    access: Access::Drill,
    run: fail_disk,
};

pub const CORRUPT_PAGE: Statement = Statement {
    name: "CORRUPT PAGE",
    syntax: "CORRUPT PAGE [number]",
    description: "A drill: damages one copy of a page, for a read or a scrub to repair",
    columns: "message",
    access: Access::Drill,
    run: corrupt_page,
};

fn drill<'a>(call: &'a Call) -> &'a DrillIo {
    call.server.drill.as_ref().expect("drills are refused on other servers")
}

fn refusal(why: impl std::fmt::Display) -> Failure {
    Failure::failed(why).safe("Nothing was changed.")
}

fn fail_disk(call: &Call, words: &mut Words) -> Result<Vec<Row>> {
    let slot = words.number()?;
    words.end()?;
    let array = call.server.database()?.array();
    let in_use = |state| matches!(state, DiskState::Ok | DiskState::Rebuilding);
    let disk = array.disks().into_iter().find(|disk| disk.slot as u64 == slot && in_use(disk.state));
    let disk = disk.ok_or_else(|| refusal(format_args!("slot {slot} has no working disk")))?;
    if !array.survives_loss_of(disk.slot) {
        return Err(refusal(format_args!("the database would not survive the loss of disk {slot}")));
    }
    drill(call).kill_disk(&disk.path);
    let noticed = array.probe();
    drill(call).revive_disk(&disk.path);
    noticed?;
    Ok(vec![row![format!(
        "Disk {slot} ({}) has failed. The database runs on without it.",
        disk.path.display()
    )]])
}

fn corrupt_page(call: &Call, words: &mut Words) -> Result<Vec<Row>> {
    let asked = if words.at_end() { None } else { Some(words.number()?) };
    words.end()?;
    let database = call.server.database()?;
    let array = database.array();
    let has_redundancy = array.layout() != Layout::Single && array.health() == Health::Ok;
    if !has_redundancy && call.server.status().last_backup_at.is_none() {
        return Err(refusal("there is neither full redundancy nor a backup to repair the page from"));
    }
    let page = match asked {
        Some(number) => u32::try_from(number)
            .ok()
            .map(PageId)
            .filter(|&page| array.version(page).is_ok_and(|lsn| lsn > Lsn::ZERO)),
        None => {
            // Of a few pages, the one unchanged for longest: a busy one is overwritten before anyone looks.
            let written = array.changed_since(Lsn::ZERO, 0)?;
            let sample = (0..written.len().min(16)).map(|_| written[fastrand::usize(..written.len())]);
            sample
                .filter(|&page| array.locate(page).is_some())
                .min_by_key(|&page| array.version(page).unwrap_or(Lsn::MAX))
        }
    };
    let (page, (file, offset)) = page
        .zip(page.and_then(|page| array.locate(page)))
        .ok_or_else(|| refusal("no such page is on a working disk"))?;
    drill(call).corrupt(&file, offset + 512).map_err(|error| Failure::file("damage", &file, error))?;
    Ok(vec![row![format!(
        "Page {page} in {} is damaged. The next read from disk, or SCRUB, repairs it.",
        file.display()
    )]])
}
