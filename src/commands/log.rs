//! `keel log`.

use crate::failure::{Exit, Result};
use crate::output::Output;

/// Show the log, decoded
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  keel log shop --table account --follow\n  keel log shop --txn 812 --undo-sql"
)]
pub struct Args {}

pub fn run(_args: Args, _output: Output) -> Result<Exit> {
    todo!()
}
