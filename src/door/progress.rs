//! Runs an administrative statement for a command, with a progress bar where someone is watching.

use std::io::{IsTerminal, stderr};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use keel_ui::client::Rows;

use super::Door;
use crate::failure::Result;
use crate::output::{note, printable};

impl Door {
    /// Runs `statement` on a new connection and returns its rows, as text. Notices go to standard error.
    /// On a terminal, a job that the statement starts gets a progress bar.
    pub fn run(&self, application: &str, statement: &str) -> Result<Rows> {
        let mut client = self.connect(application)?;
        std::thread::scope(|scope| {
            let (_running, finished) = mpsc::channel();
            if stderr().is_terminal() {
                scope.spawn(move || self.show_progress(application, &finished));
            }
            Ok(client.query_with_notices(statement, |notice| note(notice.message))?)
        })
    }

    /// The bar is a courtesy: if it cannot be drawn, the statement goes on without it.
    fn show_progress(&self, application: &str, finished: &Receiver<()>) -> Option<()> {
        let still_running =
            || finished.recv_timeout(Duration::from_millis(200)) == Err(RecvTimeoutError::Timeout);
        still_running().then_some(())?;
        let mut client = self.connect(&format!("{application} (progress)")).ok()?;
        let style = ProgressStyle::with_template("{msg} {wide_bar} {percent}%, {eta} left").ok()?;
        let bar = ProgressBar::no_length().with_style(style);
        let newest = "SELECT kind, done, total FROM sys.jobs WHERE state = 'running' AND total > 0 ORDER BY id DESC LIMIT 1";
        while still_running() {
            for job in client.query(newest).ok()?.iter() {
                bar.set_message(printable(job.text("kind")).into_owned());
                bar.set_length(job.number("total")?.unsigned_abs());
                bar.set_position(job.number("done")?.unsigned_abs());
            }
        }
        bar.finish_and_clear();
        Some(())
    }
}
