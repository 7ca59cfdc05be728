//! `keel manual`: one manual page, made from every command's help.

use clap::Command;

use crate::failure::{Exit, Result};
use crate::output::print;
use crate::settings::DEFINITIONS;

/// Print the manual page
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  keel manual | man -l -")]
pub struct Args {}

pub fn run(_: Args, command_line: Command) -> Result<Exit> {
    let mut keel = command_line.disable_help_subcommand(true);
    keel.build();
    let about = escape(&keel.get_about().map(ToString::to_string).unwrap_or_default());
    let version = env!("CARGO_PKG_VERSION");
    let mut page = format!(".TH KEEL 1 \"\" \"keel {version}\"\n.SH NAME\nkeel \\- {about}\n.SH SYNOPSIS\n");
    page += &verbatim(&keel.render_help().to_string());
    page += ".SH COMMANDS\n";
    keel.get_subcommands_mut().for_each(|command| describe(command, &mut page));
    page += ".SH SETTINGS\nSet them in keel.toml, or with \\-\\-set.\n";
    for setting in DEFINITIONS {
        page += &format!(
            ".TP\n\\fB{}\\fR = \"{}\"\n{}\n",
            setting.name,
            setting.default,
            escape(setting.description)
        );
    }
    print(&page)?;
    Ok(Exit::Done)
}

fn describe(command: &mut Command, page: &mut String) {
    *page += &format!(".SS {}\n", command.get_bin_name().unwrap_or_default());
    *page += &verbatim(&command.render_long_help().to_string());
    command.get_subcommands_mut().for_each(|inner| describe(inner, page));
}

fn verbatim(text: &str) -> String {
    let lines: String = text.lines().map(|line| format!("\\&{}\n", escape(line.trim_end()))).collect();
    format!(".nf\n{lines}.fi\n")
}

fn escape(text: &str) -> String {
    text.replace('\\', "\\e").replace('-', "\\-").replace('\'', "\\(aq")
}
