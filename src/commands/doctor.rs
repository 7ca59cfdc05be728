//! `keel doctor`.

use crate::failure::{Exit, Result};
use crate::output::Output;

/// List what is wrong or at risk, with the commands that put it right
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  keel doctor shop")]
pub struct Args {}

pub fn run(_args: Args, _output: Output) -> Result<Exit> {
    todo!()
}
