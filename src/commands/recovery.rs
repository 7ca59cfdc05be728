//! `keel recovery`.

use crate::failure::{Exit, Result};
use crate::output::Output;

/// Report on the latest start, or on what the next would do
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  keel recovery shop\n  keel recovery shop --dry-run")]
pub struct Args {}

pub fn run(_args: Args, _output: Output) -> Result<Exit> {
    todo!()
}
