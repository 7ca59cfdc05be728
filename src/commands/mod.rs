//! The command line. Each command has a file with its arguments, its help and `run`.

mod backup;
mod check;
mod completions;
mod console;
mod demo;
mod disk;
mod doctor;
mod export;
mod import;
mod init;
mod log;
mod manual;
mod promote;
mod recovery;
mod restore;
mod schedule;
mod serve;
mod session;
mod shell;
mod standby;
mod status;
mod stop;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::failure::{Exit, Failure, Result};
use crate::output::{Output, note, print};

const AFTER_HELP: &str = "\
Examples:
  keel demo
  keel init shop && keel import shop dump.sql && keel console shop

Exit codes: 0 done, 1 failed or refused, 2 wrong usage, 3 needs attention, 4 data damaged or missing, 5 busy";

/// A terminal console for database operators, on its own storage engine
#[derive(Parser)]
#[command(name = "keel", version, after_help = AFTER_HELP)]
struct Cli {
    /// Print the result as one JSON document
    #[arg(long, global = true, display_order = 100)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::Args),
    Init(init::Args),
    Serve(serve::Args),
    Stop(stop::Args),
    Console(console::Args),
    Shell(shell::Args),
    Status(status::Args),
    Doctor(doctor::Args),
    Check(check::Args),
    Recovery(recovery::Args),
    Log(log::Args),
    Backup(backup::Args),
    Restore(restore::Args),
    Disk(disk::Args),
    Standby(standby::Args),
    Promote(promote::Args),
    Schedule(schedule::Args),
    Import(import::Args),
    Export(export::Args),
    Completions(completions::Args),
    Manual(manual::Args),
}

impl Command {
    fn run(self, output: Output) -> Result<Exit> {
        match self {
            Command::Demo(args) => demo::run(args, output),
            Command::Init(args) => init::run(args, output),
            Command::Serve(args) => serve::run(args, output),
            Command::Stop(args) => stop::run(args, output),
            Command::Console(args) => console::run(args, output),
            Command::Shell(args) => shell::run(args, output),
            Command::Status(args) => status::run(args, output),
            Command::Doctor(args) => doctor::run(args, output),
            Command::Check(args) => check::run(args, output),
            Command::Recovery(args) => recovery::run(args, output),
            Command::Log(args) => log::run(args, output),
            Command::Backup(args) => backup::run(args, output),
            Command::Restore(args) => restore::run(args, output),
            Command::Disk(args) => disk::run(args, output),
            Command::Standby(args) => standby::run(args, output),
            Command::Promote(args) => promote::run(args, output),
            Command::Schedule(args) => schedule::run(args, output),
            Command::Import(args) => import::run(args, output),
            Command::Export(args) => export::run(args, output),
            Command::Completions(args) => completions::run(args, Cli::command()),
            Command::Manual(args) => manual::run(args, Cli::command()),
        }
    }
}

pub fn run() -> ExitCode {
    let exit = match Cli::try_parse() {
        Ok(Cli { json, command }) => {
            let output = Output { json };
            command.run(output).unwrap_or_else(|failure| {
                output.failure(&failure);
                failure.exit
            })
        }
        Err(error) => explain_usage(&error),
    };
    ExitCode::from(exit as u8)
}

/// Prints the help or version that was asked for, or what is wrong with the arguments.
fn explain_usage(error: &clap::Error) -> Exit {
    let text = error.render().to_string();
    if !error.use_stderr() {
        return print(&text).map_or(Exit::Failed, |()| Exit::Done);
    }
    note(text.trim_end());
    if std::env::args_os().any(|argument| argument == "--json") {
        let message = text.split("\n\n").next().unwrap_or_default().trim_start_matches("error: ");
        if let Err(unprinted) = print(&Failure::usage(message).hint("see keel --help").to_json()) {
            note(unprinted);
        }
    }
    Exit::Usage
}
