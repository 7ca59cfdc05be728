//! `keel restore`.

use crate::failure::{Exit, Result};
use crate::output::Output;

/// Restore a database from a backup repository
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  keel restore shop-backups shop\n  keel restore shop-backups copy --before-txn 812"
)]
pub struct Args {}

pub fn run(_args: Args, _output: Output) -> Result<Exit> {
    todo!()
}
