//! `keel demo`.

use std::io::{IsTerminal, stdin, stdout};
use std::path::{Path, PathBuf};

use crate::demo::Bank;
use crate::failure::{Exit, Failure, Result};
use crate::output::{Output, note};

/// Make or reopen a sample bank, run tellers against it and open the console
///
/// The bank is a real database on four parity disks, with a backup. The console has keys to pull its plug,
/// kill a disk, corrupt a page and cause a deadlock.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  keel demo\n  keel demo ./bank")]
pub struct Args {
    /// Where to keep the bank [default: a temporary directory, removed at the end]
    dir: Option<PathBuf>,
}

pub fn run(args: Args, _: Output) -> Result<Exit> {
    if !stdin().is_terminal() || !stdout().is_terminal() {
        return Err(Failure::failed("the demo needs a terminal").hint("run it without pipes or redirection"));
    }
    match args.dir {
        Some(directory) => {
            show(&directory)?;
            note(format_args!("The bank stays in {0}. To reopen it: keel demo {0}", directory.display()));
        }
        None => {
            let scratch = tempfile::Builder::new().prefix("keel-demo-").tempdir()?;
            show(&scratch.path().join("bank"))?;
            scratch.close()?;
        }
    }
    Ok(Exit::Done)
}

fn show(directory: &Path) -> Result<()> {
    Bank::run(directory, |bank| super::console::open_demo(directory, bank))
}
