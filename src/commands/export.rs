//! `keel export`.

use crate::failure::{Exit, Result};
use crate::output::Output;

/// Write the database or some tables as SQL or CSV
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  keel export shop --output shop.sql.zst\n  keel export shop --table price --output prices.csv"
)]
pub struct Args {}

pub fn run(_args: Args, _output: Output) -> Result<Exit> {
    todo!()
}
