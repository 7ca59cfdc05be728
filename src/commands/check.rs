//! `keel check`.

use crate::failure::{Exit, Result};
use crate::output::Output;

/// Verify pages, trees, indexes and free space, repairing nothing
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  keel check shop")]
pub struct Args {}

pub fn run(_args: Args, _output: Output) -> Result<Exit> {
    todo!()
}
