//! `keel import`.

use crate::failure::{Exit, Result};
use crate::output::Output;

/// Load an SQL dump or a CSV file
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  keel import shop dump.sql\n  keel import shop prices.csv --table price")]
pub struct Args {}

pub fn run(_args: Args, _output: Output) -> Result<Exit> {
    todo!()
}
