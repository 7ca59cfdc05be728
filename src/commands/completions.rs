//! `keel completions`.

use crate::failure::{Exit, Result};
use crate::output::print;

/// Print a shell's completion script
#[derive(clap::Args)]
#[command(after_help = "Examples:
  keel completions bash > ~/.local/share/bash-completion/completions/keel
  keel completions fish > ~/.config/fish/completions/keel.fish")]
pub struct Args {
    /// The shell that will read the script
    shell: clap_complete::Shell,
}

pub fn run(args: Args, mut command_line: clap::Command) -> Result<Exit> {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut command_line, "keel", &mut script);
    print(&String::from_utf8_lossy(&script))?;
    Ok(Exit::Done)
}
