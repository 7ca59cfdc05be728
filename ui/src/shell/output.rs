//! Where the shell's text goes.

use std::io;

use super::ShellError;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tone {
    /// What the user asked for.
    Data,
    /// A command tag, a row count or a timing.
    Status,
    Notice,
    Error,
}

pub trait Output {
    /// Takes whole lines. Fails with `BrokenPipe` once the reader wants no more.
    fn write(&mut self, tone: Tone, text: &str) -> io::Result<()>;

    /// The width that tables must fit, if there is one.
    fn width(&self) -> Option<u16>;

    /// Called at the end of each result.
    fn flush(&mut self) -> io::Result<()>;

    fn line(&mut self, tone: Tone, line: &str) -> io::Result<()> {
        self.write(tone, &format!("{line}\n"))
    }

    fn error(&mut self, error: &ShellError) -> io::Result<()> {
        self.line(Tone::Error, &format!("error: {}", error.message))?;
        error.hint.iter().try_for_each(|hint| self.line(Tone::Notice, &format!("hint: {hint}")))
    }
}
