//! `keel console`.

use crate::failure::{Exit, Result};
use crate::output::Output;

/// Open the full-screen console
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  keel console shop\n  keel console shop --replay")]
pub struct Args {}

pub fn run(_args: Args, _output: Output) -> Result<Exit> {
    todo!()
}

pub fn open_demo(_directory: &std::path::Path, _demo: std::sync::Arc<dyn keel_ui::Demo>) -> Result<()> {
    todo!()
}
