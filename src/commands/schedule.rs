//! `keel schedule`.

use std::io::{Read, stdin};

use crate::failure::{Exit, Result};
use crate::output::Output;
use crate::schedule;

const EXAMPLES: &str = "Examples:
  keel schedule 'r1(x) w2(x) w1(x) c1 c2'
  keel schedule 'R1(A)R2(A)W1(A)W2(A)' --protocol strict-2pl";

/// Classify a schedule, or play it under a protocol
#[derive(clap::Args)]
#[command(after_help = format!("{}\n\n{EXAMPLES}", schedule::protocol_help()))]
pub struct Args {
    /// Reads, writes, commits and aborts in their order; - takes them from standard input
    #[arg(required = true)]
    schedule: Vec<String>,
    /// Play it step by step under this protocol
    #[arg(long, value_name = "NAME")]
    protocol: Option<String>,
}

pub fn run(args: Args, output: Output) -> Result<Exit> {
    let mut text = args.schedule.join(" ");
    if text == "-" {
        let mut bytes = Vec::new();
        stdin().take(schedule::MAX_TEXT_BYTES as u64 + 1).read_to_end(&mut bytes)?;
        text = String::from_utf8_lossy(&bytes).into_owned();
    }
    let explanation = schedule::explain(&text, args.protocol.as_deref())?;
    output.result(&explanation, || explanation.lines().join("\n"))?;
    Ok(Exit::Done)
}
