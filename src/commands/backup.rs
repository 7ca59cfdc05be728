//! `keel backup`.

use crate::failure::{Exit, Result};
use crate::output::Output;

/// Create, list, verify, drill, copy and expire backups
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  keel backup create shop --type incremental\n  keel backup list shop")]
pub struct Args {}

pub fn run(_args: Args, _output: Output) -> Result<Exit> {
    todo!()
}
