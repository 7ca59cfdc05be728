//! `keel shell`: runs scripts, or reads statements from a person through a line editor.

use std::borrow::Cow;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use crossterm::style::Stylize;
use rustyline::completion::Completer;
use rustyline::error::ReadlineError;
use rustyline::highlight::{CmdKind, Highlighter};
use rustyline::hint::Hinter;
use rustyline::validate::{ValidationContext, ValidationResult, Validator};
use rustyline::{CompletionType, Config, Context, Editor, Helper};
use signal_hook::consts::SIGINT;
use signal_hook::iterator::Signals;

use super::error::Stop;
use super::lexer::{self, Kind};
use super::names::Names;
use super::output::{Output, Tone};
use super::script::{self, Script};
use super::session::{self, Session};
use super::terminal::Terminal;
use super::{Format, ShellError, complete, history};
use crate::Host;
use crate::client::{Endpoint, TransactionStatus};
use crate::text::{self, escape};

pub enum Input {
    Text(String),
    File(PathBuf),
    StandardInput,
}

pub struct Options {
    pub endpoint: Endpoint,
    /// The database's name, for the prompt.
    pub name: String,
    pub host: Arc<dyn Host>,
    pub format: Format,
    /// Run in order, up to the first error. With none, the shell is interactive.
    pub inputs: Vec<Input>,
}

pub fn run(options: Options) -> Result<(), ShellError> {
    let mut session = Session::new(options.endpoint, options.host);
    session.format = options.format;
    session.interactive = options.inputs.is_empty();
    let mut output = Terminal::new(session.interactive);
    forward_interrupts(&session).map_err(|error| ShellError::new(format!("cannot catch Ctrl-C: {error}")))?;
    let outcome = match session.interactive {
        true => converse(&mut session, &options.name, &mut output),
        false => options.inputs.iter().try_for_each(|input| run_input(&mut session, input, &mut output)),
    };
    let outcome = outcome.and(output.flush().map_err(Stop::from));
    match outcome {
        Err(Stop::Failed(error)) => Err(error),
        _ if session.status() == TransactionStatus::Idle => Ok(()),
        _ => {
            let warning = "warning: the transaction was never committed, so it is rolled back";
            output.line(Tone::Notice, warning).map_err(|error| ShellError::new(error.to_string()))
        }
    }
}

/// Ctrl-C cancels the running statement. In a script with none running, or the second time, it has its usual effect.
fn forward_interrupts(session: &Session) -> io::Result<()> {
    let (interrupt, interactive) = (session.interrupt.clone(), session.interactive);
    let mut signals = Signals::new([SIGINT])?;
    std::thread::spawn(move || {
        for signal in signals.forever() {
            let repeated = interrupt.has_fired();
            let outcome = match interrupt.fire() {
                Ok(true) if repeated && interactive => {
                    eprintln!(
                        "still running: a commit or a rollback cannot be cancelled. Ctrl-\\ leaves the shell"
                    );
                    Ok(())
                }
                Ok(running) if !interactive && (repeated || !running) => {
                    signal_hook::low_level::emulate_default_handler(signal)
                }
                Ok(_) => Ok(()),
                Err(error) => Err(io::Error::other(error)),
            };
            if let Err(error) = outcome {
                eprintln!("cannot cancel: {error}");
            }
        }
    });
    Ok(())
}

fn run_input(session: &mut Session, input: &Input, output: &mut Terminal) -> Result<(), Stop> {
    match input {
        Input::Text(text) => {
            let mut script = Script::from_text(text);
            script.further_data = Some(session.host.decode(Box::new(io::stdin())));
            session.run_script(&mut script, output)
        }
        Input::File(path) => session.run_file(path, output),
        Input::StandardInput => {
            let reader = session.host.decode(Box::new(io::stdin()));
            session.run_script(&mut Script::new(reader, Some("stdin".to_owned())), output)
        }
    }
}

fn converse(session: &mut Session, name: &str, output: &mut Terminal) -> Result<(), Stop> {
    let unusable = |error: ReadlineError| ShellError::new(format!("cannot read from the terminal: {error}"));
    let mut history_path = history::default_path();
    let config = Config::builder().completion_type(CompletionType::List).build();
    let mut editor =
        Editor::with_history(config, history::load(history_path.as_deref())).map_err(unusable)?;
    output.line(
        Tone::Status,
        "End a statement with ;   Tab completes, Ctrl-R searches, \\? is help, \\q quits.",
    )?;
    loop {
        output.flush()?;
        editor.set_helper(Some(Assistant { names: session.names(), coloured: !text::colour_is_off() }));
        let prompt = session::prompt(&escape(name), session.status());
        let styled = match session.status() {
            _ if text::colour_is_off() => prompt.clone(),
            TransactionStatus::Idle => prompt.as_str().cyan().bold().to_string(),
            TransactionStatus::Open => prompt.as_str().yellow().bold().to_string(),
            TransactionStatus::Failed => prompt.as_str().red().bold().to_string(),
        };
        let entry = match editor.readline(&(prompt, styled)) {
            Ok(entry) => entry,
            Err(ReadlineError::Interrupted) => continue,
            Err(ReadlineError::Eof) => return Ok(()),
            Err(error) => return Err(unusable(error).into()),
        };
        if let Err(warning) = history::remember(editor.history_mut(), history_path.as_deref(), &entry) {
            output.line(Tone::Notice, &format!("warning: {warning}"))?;
            history_path = None;
        }
        if !session.run_entry(&entry, output)? {
            return Ok(());
        }
    }
}

struct Assistant {
    names: Arc<Names>,
    coloured: bool,
}

impl Helper for Assistant {}

impl Hinter for Assistant {
    type Hint = String;
}

impl Completer for Assistant {
    type Candidate = String;

    fn complete(&self, line: &str, cursor: usize, _: &Context) -> rustyline::Result<(usize, Vec<String>)> {
        let completion = complete::complete(line, cursor, &self.names);
        Ok((completion.start, completion.candidates))
    }
}

impl Validator for Assistant {
    fn validate(&self, context: &mut ValidationContext) -> rustyline::Result<ValidationResult> {
        Ok(if script::is_complete(context.input()) {
            ValidationResult::Valid(None)
        } else {
            ValidationResult::Incomplete
        })
    }
}

impl Highlighter for Assistant {
    fn highlight<'l>(&self, line: &'l str, _: usize) -> Cow<'l, str> {
        if !self.coloured {
            return Cow::Borrowed(line);
        }
        let paint = |token: lexer::Token| match token.kind {
            Kind::Word if token.is_keyword() => token.text.blue().bold().to_string(),
            Kind::Text => token.text.green().to_string(),
            Kind::Number => token.text.magenta().to_string(),
            Kind::Comment => token.text.dim().to_string(),
            Kind::Command => token.text.cyan().to_string(),
            _ => token.text.to_owned(),
        };
        Cow::Owned(lexer::tokens(line).map(paint).collect())
    }

    fn highlight_char(&self, _: &str, _: usize, kind: CmdKind) -> bool {
        self.coloured && kind != CmdKind::MoveCursor
    }
}
