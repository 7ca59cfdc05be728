//! The backslash commands.

use std::path::PathBuf;
use std::time::Duration;

use super::error::Stop;
use super::format::Expanded;
use super::output::{Output, Tone};
use super::script::Script;
use super::session::{CopyEnd, Session};
use super::{ShellError, diagnose};
use crate::text::escape;

/// Each command's name, arguments and purpose.
const COMMANDS: [(&str, &str, &str); 15] = [
    ("\\d", "[NAME]", "describe a table or view, or list them all"),
    ("\\dt", "[PATTERN]", "list tables; * and ? are wildcards"),
    ("\\di", "[PATTERN]", "list indexes"),
    ("\\dv", "[PATTERN]", "list views; \\dv sys.* lists the server's own"),
    ("\\x", "[on|off|auto]", "show each row as a record"),
    ("\\format", "table|csv|json", "choose how results are printed"),
    ("\\timing", "[on|off]", "show how long each statement takes"),
    ("\\watch", "[SECONDS] [c=TIMES]", "repeat the last statement until Ctrl-C"),
    ("\\i", "FILE", "run a script"),
    ("\\copy", "TABLE from|to FILE [csv]", "COPY to or from a file on this machine"),
    ("\\echo", "TEXT", "print a line"),
    ("\\schedule", "SCHEDULE [--protocol P]", "classify or play r1(x) w2(x) c1 c2"),
    ("\\h", "[STATEMENT]", "help on BACKUP, SCRUB and the like"),
    ("\\?", "", "this list"),
    ("\\q", "", "quit"),
];

pub fn command_names() -> impl Iterator<Item = &'static str> {
    COMMANDS.iter().map(|(name, ..)| *name)
}

pub(super) fn usage(name: &str) -> ShellError {
    let arguments =
        COMMANDS.iter().find(|(known, ..)| *known == name).map_or("", |(_, arguments, _)| arguments);
    ShellError::new(format!("{name} cannot take those arguments")).hint(format!("{name} {arguments}"))
}

impl Session {
    /// `pending` is an unfinished statement that stood before the command.
    pub(super) fn run_command(
        &mut self,
        command: &str,
        pending: &str,
        script: &mut Script,
        output: &mut dyn Output,
    ) -> Result<(), Stop> {
        let command = command.trim_end_matches(';');
        let (name, argument) = command.split_once(char::is_whitespace).unwrap_or((command, ""));
        let (name, argument) = (name.trim_end_matches('+'), argument.trim());
        match name {
            "\\q" | "\\quit" => Err(Stop::Quit),
            "\\watch" => self.watch(argument, pending, script, output),
            "\\g" if !pending.is_empty() => self.execute(pending, 1, script, CopyEnd::Inline, output),
            _ if !pending.is_empty() => {
                let message =
                    format!("{} stands inside an unfinished statement, which was not run", escape(name));
                Err(ShellError::new(message).hint("end the statement with a semicolon").into())
            }
            "\\d" if !argument.is_empty() && !argument.contains(['*', '?']) => {
                self.describe(argument, output)
            }
            "\\d" => self.list_tables(None, argument, output),
            "\\dt" => self.list_tables(Some("table"), argument, output),
            "\\dv" => self.list_tables(Some("view"), argument, output),
            "\\di" => self.list_indexes(argument, output),
            "\\x" | "\\timing" | "\\format" => self.change_setting(name, argument, output),
            "\\i" | "\\include" if argument.is_empty() => Err(usage("\\i").into()),
            "\\i" | "\\include" => self.run_file(&file_name(argument), output),
            "\\copy" => self.copy(argument, script, output),
            "\\echo" => Ok(output.line(Tone::Data, &unquoted(argument))?),
            "\\schedule" => self.schedule(argument, output),
            "\\h" | "\\help" => self.statement_help(argument, output),
            "\\?" => Ok(COMMANDS.iter().try_for_each(|(name, arguments, purpose)| {
                output.line(Tone::Data, &format!("{:<34} {purpose}", format!("{name} {arguments}")))
            })?),
            _ => {
                let near = diagnose::nearest(name, command_names());
                let hint = near.map_or("\\? lists them".to_owned(), |near| format!("did you mean {near}?"));
                Err(ShellError::new(format!("there is no command {}", escape(name))).hint(hint).into())
            }
        }
    }

    fn change_setting(&mut self, name: &str, argument: &str, output: &mut dyn Output) -> Result<(), Stop> {
        let switch = |current: bool| match argument {
            "" => Ok(!current),
            "on" => Ok(true),
            "off" => Ok(false),
            _ => Err(usage(name)),
        };
        let state = match name {
            "\\timing" => {
                self.timing = switch(self.timing)?;
                format!("Timing is {}.", if self.timing { "on" } else { "off" })
            }
            "\\x" => {
                self.expanded = match argument {
                    "auto" => Expanded::Auto,
                    _ if switch(self.expanded == Expanded::On)? => Expanded::On,
                    _ => Expanded::Off,
                };
                format!("Expanded display is {}.", format!("{:?}", self.expanded).to_lowercase())
            }
            _ => {
                self.format = argument.parse().map_err(|_| usage(name))?;
                format!("The format is {argument}.")
            }
        };
        if self.interactive {
            output.line(Tone::Status, &state)?;
        }
        Ok(())
    }

    fn watch(
        &mut self,
        argument: &str,
        pending: &str,
        script: &mut Script,
        output: &mut dyn Output,
    ) -> Result<(), Stop> {
        let (interval, times) = watch_arguments(argument).ok_or_else(|| usage("\\watch"))?;
        let sql =
            Some(pending.to_owned()).filter(|sql| !sql.is_empty()).or_else(|| self.last_statement.clone());
        let sql = sql.ok_or_else(|| ShellError::new("there is no statement to repeat yet"))?;
        for round in 1..=times {
            let now = chrono::Local::now().format("%H:%M:%S");
            output.line(Tone::Notice, &format!("{now}, every {interval:?}; Ctrl-C stops"))?;
            match self.execute(&sql, 1, script, CopyEnd::Inline, output) {
                Err(Stop::Failed(_)) if self.interrupt.has_fired() => break,
                outcome => outcome?,
            }
            output.flush()?;
            if round < times && !self.interrupt.sleep(interval) {
                break;
            }
        }
        Ok(())
    }

    fn schedule(&mut self, argument: &str, output: &mut dyn Output) -> Result<(), Stop> {
        let (schedule, options) = argument.split_at(argument.find("--").unwrap_or(argument.len()));
        if schedule.trim().is_empty() {
            return Err(usage("\\schedule").into());
        }
        let mut arguments = vec!["schedule".to_owned(), unquoted(schedule.trim())];
        arguments.extend(options.split_whitespace().map(str::to_owned));
        let report = self.host.run_command(&arguments).map_err(ShellError::new)?;
        Ok(output.line(Tone::Data, report.trim_end())?)
    }

    fn statement_help(&mut self, topic: &str, output: &mut dyn Output) -> Result<(), Stop> {
        let statements = self.look_up("SELECT * FROM sys.help", output).map_err(|stop| match stop {
            Stop::Failed(error) if error.sqlstate.as_deref() == Some("42P01") => {
                ShellError::new("this server is not Keel, and has no help for its statements").into()
            }
            other => other,
        })?;
        let wanted = topic.to_uppercase();
        let matching: Vec<_> = statements.iter().filter(|row| row.text("name").contains(&wanted)).collect();
        if matching.is_empty() {
            let message = format!("no administrative statement is called {}", escape(topic));
            return Err(ShellError::new(message).hint("\\h lists them; other SQL is PostgreSQL's").into());
        }
        Ok(matching.iter().try_for_each(|row| {
            output.line(Tone::Data, row.text("syntax"))?;
            output.line(Tone::Status, &format!("    {}", row.text("description")))
        })?)
    }
}

fn watch_arguments(argument: &str) -> Option<(Duration, u64)> {
    let (mut interval, mut times) = (Duration::from_secs(2), u64::MAX);
    for word in argument.split_whitespace() {
        match word.split_once('=').unwrap_or(("i", word)) {
            ("i" | "interval", seconds) => {
                interval = Duration::try_from_secs_f64(seconds.parse().ok()?).ok()?
            }
            ("c" | "count", count) => times = count.parse().ok()?,
            _ => return None,
        }
    }
    Some((interval, times))
}

fn unquoted(argument: &str) -> String {
    let inside = |quote: &str| {
        let inner = argument.strip_prefix(quote)?.strip_suffix(quote)?;
        Some(inner.replace(&quote.repeat(2), quote))
    };
    inside("'").or_else(|| inside("\"")).unwrap_or_else(|| argument.to_owned())
}

/// A file name as typed: perhaps quoted, perhaps under `~/`.
pub(super) fn file_name(argument: &str) -> PathBuf {
    let name = unquoted(argument);
    match (name.strip_prefix("~/"), std::env::home_dir()) {
        (Some(rest), Some(home)) => home.join(rest),
        _ => PathBuf::from(name),
    }
}
