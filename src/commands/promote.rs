//! `keel promote`.

use crate::failure::{Exit, Result};
use crate::output::Output;

/// Make a running standby the primary
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  keel promote spare")]
pub struct Args {}

pub fn run(_args: Args, _output: Output) -> Result<Exit> {
    todo!()
}
