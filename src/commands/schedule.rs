//! `keel schedule`.

use crate::failure::{Exit, Result};
use crate::output::Output;

/// Classify a schedule, or play it under a protocol
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  keel schedule 'r1(x) w2(x) w1(x) c1 c2'")]
pub struct Args {}

pub fn run(_args: Args, _output: Output) -> Result<Exit> {
    todo!()
}
