//! The full-screen console.
//!
//! One thread owns the state ([`app`]) and draws it. It never waits for anything but its inbox: keys arrive
//! there from [`tty`], and the server's answers from [`workers`]. [`model`] holds what was read, [`panes`]
//! and [`popups`] show it, and [`poller`] decides what to read next.

mod app;
mod header;
mod keys;
mod message;
mod model;
mod panes;
mod poller;
mod popups;
#[cfg(test)]
mod tests;
mod tty;
mod widgets;
mod workers;

use std::io::{self, IsTerminal};
use std::sync::Arc;
use std::sync::mpsc;
use std::time::{Duration, Instant};

pub use widgets::ink::Theme;

use self::app::App;
use self::message::Update;
use self::model::{World, recording};
use self::panes::replay::ReplayPane;
use self::tty::Tty;
use self::workers::Workers;
use crate::client::Endpoint;
use crate::shell::history;
use crate::{Demo, Host};

/// How often timers are looked at while nothing happens.
const TICK: Duration = Duration::from_millis(50);
/// A burst of updates is taken in one go, but for no longer than this between two frames.
const LONGEST_BURST: Duration = Duration::from_millis(15);
/// The inbox is bounded, so a fast result waits for the screen instead of piling up.
const INBOX: usize = 64;

pub struct Options {
    /// The database's name for people.
    pub name: String,
    /// Its directory as commands take it, unless it is reached by URL.
    pub directory: Option<String>,
    pub read_only: bool,
    pub theme: Theme,
    pub source: Source,
}

pub enum Source {
    Live(Live),
    /// The flight recorder's frames, oldest first.
    Recording(Vec<String>),
}

pub struct Live {
    pub endpoint: Endpoint,
    pub host: Arc<dyn Host>,
    pub demo: Option<Arc<dyn Demo>>,
}

#[derive(Debug, thiserror::Error)]
pub enum ConsoleError {
    #[error("the console needs a terminal")]
    NoTerminal,
    #[error("the flight recorder holds no frame yet")]
    EmptyRecording,
    #[error("cannot use the terminal: {0}")]
    Terminal(#[from] io::Error),
}

/// Fails unless there is a terminal to draw on. Worth asking before a server is started for the console.
pub fn require_terminal() -> Result<(), ConsoleError> {
    if io::stdin().is_terminal() && io::stdout().is_terminal() {
        Ok(())
    } else {
        Err(ConsoleError::NoTerminal)
    }
}

/// Runs until the user quits.
pub fn run(options: Options) -> Result<(), ConsoleError> {
    require_terminal()?;
    let Options { name, directory, read_only, theme, source } = options;
    let (outbox, inbox) = mpsc::sync_channel(INBOX);
    let (demo, workers, replay) = match source {
        Source::Live(live) => {
            (live.demo.clone(), Some(Workers::start(live, read_only, outbox.clone())), None)
        }
        Source::Recording(texts) => (
            None,
            None,
            Some(ReplayPane::new(recording::frames(&texts)).ok_or(ConsoleError::EmptyRecording)?),
        ),
    };
    let mut app = App::new(World::new(name, directory, read_only), theme, history::default_path(), replay);
    let mut tty = Tty::take_over(&outbox)?;
    let mut changed = true;
    while !app.finished {
        changed |= app.tick(Instant::now());
        for task in app.tasks.drain(..) {
            if let Some(workers) = &workers {
                workers.run(task);
            }
        }
        if std::mem::take(&mut app.needs_repaint) {
            let area = tty.terminal.size()?.into();
            tty.terminal.resize(area)?;
        }
        if changed {
            app.world.audit = demo.as_ref().map(|demo| demo.audit());
            tty.terminal.draw(|frame| app.draw(frame))?;
        }
        let first = inbox.recv_timeout(TICK).ok();
        changed = first.is_some();
        let burst_began = Instant::now();
        for update in first.into_iter().chain(inbox.try_iter()) {
            changed = true;
            let is_input = matches!(update, Update::Input(_));
            app.update(update);
            if (is_input && app.must_draw_after_input())
                || app.finished
                || burst_began.elapsed() > LONGEST_BURST
            {
                break;
            }
        }
    }
    Ok(())
}
