//! Makes the bank: its disks, its tables and its first backup.

use std::path::Path;

use keel_storage::array::Layout;

use crate::door::Door;
use crate::failure::{Failure, Result};
use crate::output::note;
use crate::placement::Placement;
use crate::settings::{FILE_NAME, Settings};

/// The accounts that tellers use are numbered from 1 to this.
pub const BUSY_ACCOUNTS: u32 = 1998;
/// Left to the deadlock, so that nobody else gets caught in it.
pub const QUIET_ACCOUNTS: [u32; 2] = [1999, 2000];
/// 2,000 accounts that open with 500.00 each.
pub const TOTAL: &str = "1000000.00";
/// Its presence is what lets the demo pull a database's plug.
const MARKER: &str = "demo";

const TABLES: &str = "
    CREATE TABLE account (id int PRIMARY KEY, owner text NOT NULL, balance numeric(12,2) NOT NULL);
    CREATE TABLE transfer (
        id bigserial PRIMARY KEY,
        payer int NOT NULL REFERENCES account,
        payee int NOT NULL REFERENCES account,
        amount numeric(12,2) NOT NULL,
        made_at timestamptz NOT NULL DEFAULT now());
    CREATE INDEX transfer_payer ON transfer (payer);
    INSERT INTO account SELECT n, 'customer ' || n::text, 500 FROM generate_series(1, 2000) AS n;
    UPDATE account SET owner = 'the shop' WHERE id = 1";

pub fn make_database(directory: &Path) -> Result<()> {
    if directory.join(FILE_NAME).exists() {
        if Settings::load(directory)?.resolve(MARKER).is_file() {
            return Ok(());
        }
        return Err(Failure::failed(format!("{} is a database, but not a demo's", directory.display()))
            .safe("Nothing was changed.")
            .hint("give the demo a new directory, or none"));
    }
    note("Building the bank...");
    let placement = Placement {
        layout: Some(Layout::Parity),
        disks: (0..4).map(|slot| directory.join(format!("disk{slot}"))).collect(),
        repo: Some(directory.join("backups").to_string_lossy().into_owned()),
    };
    let plan = placement.plan(directory)?;
    plan.create_empty()?;
    plan.settings.replace_file(MARKER, b"keel demo made this database, and may damage it on purpose.\n")
}

/// Each step is skipped if an earlier run has done it.
pub fn fill(door: &Door) -> Result<()> {
    let is_empty = |query| door.run("keel demo", query).map(|rows| rows.is_empty());
    if is_empty("SELECT name FROM sys.tables WHERE name = 'account'")? {
        door.run("keel demo", TABLES)?;
    }
    if is_empty("SELECT id FROM sys.backups")? {
        door.run("keel demo", "BACKUP FULL")?;
    }
    Ok(())
}
