//! The line shell's standard output and error, with a pager, and its password prompt.

use std::io::{self, BufWriter, ErrorKind, IsTerminal, Stdout, Write};

use crossterm::event::{self, Event, KeyCode, KeyEvent, KeyModifiers};
use crossterm::style::Stylize;
use crossterm::terminal;

use super::ShellError;
use super::output::{Output, Tone};
use crate::client::{ClientError, Connection, Endpoint};
use crate::text::{self, escape_lines};

pub struct Terminal {
    stdout: BufWriter<Stdout>,
    is_terminal: bool,
    coloured: bool,
    paged: bool,
    /// Screen lines that the current result has filled since the last pause.
    lines_shown: usize,
}

impl Terminal {
    pub fn new(paged: bool) -> Terminal {
        let is_terminal = io::stdout().is_terminal();
        let coloured = is_terminal && !text::colour_is_off();
        let stdout = BufWriter::with_capacity(64 << 10, io::stdout());
        Terminal { stdout, is_terminal, coloured, paged: paged && is_terminal, lines_shown: 0 }
    }

    fn page(&mut self, text: &str) -> io::Result<()> {
        let (columns, rows) =
            screen_size().map_or((80, 24), |(columns, rows)| (columns.into(), usize::from(rows)));
        for line in text.split_inclusive('\n') {
            if self.paged && self.lines_shown + 1 >= rows {
                self.pause()?;
            }
            self.lines_shown += text::width(line.trim_end()).div_ceil(columns).max(1);
            self.stdout.write_all(line.as_bytes())?;
        }
        Ok(())
    }

    fn pause(&mut self) -> io::Result<()> {
        write!(self.stdout, "{}", " more: Space a page, Enter a line, q stops ".reverse())?;
        self.stdout.flush()?;
        let key = with_raw_keys(next_key)?;
        write!(self.stdout, "\r{}", terminal::Clear(terminal::ClearType::CurrentLine))?;
        if !matches!(key.code, KeyCode::Enter | KeyCode::Down) {
            self.lines_shown = 0;
        }
        match key.code {
            KeyCode::Char('q' | 'c') | KeyCode::Esc => {
                self.stdout.flush().and(Err(ErrorKind::BrokenPipe.into()))
            }
            _ => Ok(()),
        }
    }
}

impl Output for Terminal {
    fn write(&mut self, tone: Tone, text: &str) -> io::Result<()> {
        match tone {
            Tone::Data if self.is_terminal => self.page(&escape_lines(text)),
            Tone::Data => self.stdout.write_all(text.as_bytes()),
            Tone::Status if self.coloured => write!(self.stdout, "{}", escape_lines(text).dim()),
            Tone::Status => self.stdout.write_all(escape_lines(text).as_bytes()),
            Tone::Notice | Tone::Error => {
                self.flush()?;
                let text = escape_lines(text);
                match tone {
                    Tone::Error if self.coloured && io::stderr().is_terminal() => {
                        write!(io::stderr(), "{}", text.red())
                    }
                    _ => io::stderr().write_all(text.as_bytes()),
                }
            }
        }
    }

    fn width(&self) -> Option<u16> {
        screen_size().filter(|_| self.is_terminal).map(|(columns, _)| columns)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.lines_shown = 0;
        self.stdout.flush()
    }
}

fn screen_size() -> Option<(u16, u16)> {
    terminal::window_size()
        .ok()
        .map(|size| (size.columns, size.rows))
        .filter(|(columns, rows)| *columns.min(rows) > 1)
}

fn with_raw_keys<T>(read: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
    terminal::enable_raw_mode()?;
    let outcome = read();
    terminal::disable_raw_mode()?;
    outcome
}

fn next_key() -> io::Result<KeyEvent> {
    loop {
        if let Event::Key(key) = event::read()? {
            return Ok(key);
        }
    }
}

fn read_password() -> io::Result<String> {
    let mut password = String::new();
    write!(io::stderr(), "Password: ")?;
    loop {
        let key = next_key()?;
        match key.code {
            KeyCode::Enter => return Ok(password),
            KeyCode::Backspace => drop(password.pop()),
            KeyCode::Char(_) if key.modifiers.contains(KeyModifiers::CONTROL) => {
                return Err(io::Error::other("interrupted"));
            }
            KeyCode::Char(character) => password.push(character),
            _ => {}
        }
    }
}

/// Proves that `endpoint` can be logged in to, asking the user for a password if it lacks one.
pub fn log_in(endpoint: &mut Endpoint) -> Result<(), ShellError> {
    let attempt = |endpoint: &Endpoint| Connection::open(endpoint, "keel").map(drop);
    match attempt(endpoint) {
        Err(ClientError::PasswordNeeded) if io::stdin().is_terminal() => {
            let password = with_raw_keys(read_password);
            eprintln!();
            endpoint
                .set_password(password.map_err(|error| ShellError::new(format!("no password: {error}")))?);
            Ok(attempt(endpoint)?)
        }
        outcome => Ok(outcome?),
    }
}
