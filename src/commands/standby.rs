//! `keel standby`.

use crate::failure::{Exit, Result};
use crate::output::Output;

/// Follow a primary, in the foreground
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  keel standby shop-backups spare")]
pub struct Args {}

pub fn run(_args: Args, _output: Output) -> Result<Exit> {
    todo!()
}
