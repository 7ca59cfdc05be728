//! `keel shell`.

use crate::failure::{Exit, Result};
use crate::output::Output;

/// Run SQL, typed or from a script
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  keel shell shop\n  keel shell shop --format csv -c 'select * from sys.stats'"
)]
pub struct Args {}

pub fn run(_args: Args, _output: Output) -> Result<Exit> {
    todo!()
}
