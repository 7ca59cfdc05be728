//! `keel disk`.

use crate::failure::{Exit, Result};
use crate::output::Output;

/// List, scrub and replace disks
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  keel disk list shop\n  keel disk replace shop /mnt/b/shop /mnt/d/shop")]
pub struct Args {}

pub fn run(_args: Args, _output: Output) -> Result<Exit> {
    todo!()
}
