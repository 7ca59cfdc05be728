//! `keel shell`.

use std::io::IsTerminal;
use std::path::PathBuf;

use clap::{Arg, ArgAction, ArgMatches, Command, FromArgMatches, value_parser};
use keel_ui::shell::{self, Format, Input, Options};

use super::session::Target;
use crate::door::Door;
use crate::failure::{Exit, Result};
use crate::output::Output;

const EXAMPLES: &str = "\
Examples:
  keel shell shop
  keel shell shop --format csv -c 'select * from sys.stats'
  keel shell shop -c begin -f migrate.sql -c commit
  keel shell 'postgresql://ann@db.example.com/shop?sslrootcert=ca.pem'";

/// Run SQL, typed or from a script
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The database's directory, or a postgresql:// URL
    #[arg(value_name = "DB")]
    database: PathBuf,
    #[command(flatten)]
    inputs: Inputs,
    /// How to print results: table, csv or json
    #[arg(long, default_value = "table")]
    format: Format,
}

/// `-c` and `-f` in the order given, which derived arguments would lose.
struct Inputs(Vec<Input>);

impl clap::Args for Inputs {
    fn augment_args(command: Command) -> Command {
        let repeated =
            |name: &'static str, short| Arg::new(name).short(short).long(name).action(ArgAction::Append);
        let text = repeated("command", 'c').value_name("SQL").allow_hyphen_values(true);
        let file = repeated("file", 'f').value_name("FILE").value_parser(value_parser!(PathBuf));
        command
            .arg(text.help("Run these statements or backslash commands, and stop at the first error"))
            .arg(file.help("Run this script (- is standard input), and stop at the first error"))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Inputs::augment_args(command)
    }
}

impl FromArgMatches for Inputs {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Inputs, clap::Error> {
        let places = |name| matches.indices_of(name).into_iter().flatten();
        let texts = matches.get_many("command").into_iter().flatten().cloned().map(Input::Text);
        let file = |path: &PathBuf| {
            if path.as_os_str() == "-" { Input::StandardInput } else { Input::File(path.clone()) }
        };
        let files = matches.get_many("file").into_iter().flatten().map(file);
        let mut inputs: Vec<_> = places("command").zip(texts).chain(places("file").zip(files)).collect();
        inputs.sort_by_key(|(place, _)| *place);
        Ok(Inputs(inputs.into_iter().map(|(_, input)| input).collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Inputs::from_arg_matches(matches).map(|inputs| *self = inputs)
    }
}

pub fn run(args: Args, output: Output) -> Result<Exit> {
    let Inputs(mut inputs) = args.inputs;
    if inputs.is_empty() && !std::io::stdin().is_terminal() {
        inputs.push(Input::StandardInput);
    }
    let target = Target::reach(&args.database, Door::open)?;
    shell::run(Options {
        endpoint: target.endpoint.clone(),
        name: target.name.clone(),
        host: target.host.clone(),
        format: if output.json { Format::Json } else { args.format },
        inputs,
    })?;
    Ok(Exit::Done)
}
