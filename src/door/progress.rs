//! Runs an administrative statement for a command, with a progress bar where someone is watching.

use std::io::{IsTerminal, stderr};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use postgres::{NoTls, SimpleQueryMessage, SimpleQueryRow};

use super::Door;
use crate::failure::Result;
use crate::output::{note, printable};

impl Door {
    /// Runs `statement` on a new connection and returns its rows, as text. Notices go to standard error.
    /// On a terminal, a job that the statement starts gets a progress bar.
    pub fn run(&self, application: &str, statement: &str) -> Result<Vec<SimpleQueryRow>> {
        let mut config = self.config(application);
        let mut client = config.notice_callback(|notice| note(notice.message())).connect(NoTls)?;
        let messages = std::thread::scope(|scope| {
            let (_running, finished) = mpsc::channel();
            if stderr().is_terminal() {
                scope.spawn(move || self.show_progress(application, &finished));
            }
            client.simple_query(statement)
        })?;
        let row = |message| if let SimpleQueryMessage::Row(row) = message { Some(row) } else { None };
        Ok(messages.into_iter().filter_map(row).collect())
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
            if let Some(job) = client.query_opt(newest, &[]).ok()? {
                bar.set_message(printable(job.get(0)).into_owned());
                bar.set_length(job.get::<_, i64>(2).unsigned_abs());
                bar.set_position(job.get::<_, i64>(1).unsigned_abs());
            }
        }
        bar.finish_and_clear();
        Some(())
    }
}
