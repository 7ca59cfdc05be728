//! Takes over the terminal, and gives it back on every way out: return, panic or signal.

use std::io::{self, BufWriter, Stdout};
use std::mem::ManuallyDrop;
use std::sync::mpsc::SyncSender;
use std::{panic, thread};

use crossterm::event::{self, DisableBracketedPaste, DisableMouseCapture, EnableBracketedPaste};
use crossterm::style::{Print, ResetColor};
use crossterm::terminal::{self, EnterAlternateScreen, LeaveAlternateScreen};
use crossterm::{cursor, execute};
use ratatui::Terminal;
use ratatui::backend::CrosstermBackend;
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM};
use signal_hook::iterator::Signals;

use super::message::Update;

/// Clicks and the wheel. crossterm's own command also reports every movement, each of which would redraw.
const REPORT_CLICKS: &str = "\x1b[?1000h\x1b[?1006h";

pub struct Tty {
    /// Its own drop reports to standard error, and so panics on a terminal that has hung up.
    pub terminal: ManuallyDrop<Terminal<CrosstermBackend<BufWriter<Stdout>>>>,
}

impl Tty {
    /// From now on, input and the signals that end a program arrive as `updates`.
    pub fn take_over(updates: &SyncSender<Update>) -> io::Result<Tty> {
        let mut signals = Signals::new([SIGHUP, SIGINT, SIGQUIT, SIGTERM])?;
        let previous_hook = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            restore();
            previous_hook(panic);
            // The other threads would go on drawing over the message.
            std::process::abort();
        }));
        let backend = CrosstermBackend::new(BufWriter::with_capacity(64 << 10, io::stdout()));
        let tty = Tty { terminal: ManuallyDrop::new(Terminal::new(backend)?) };
        terminal::enable_raw_mode()?;
        execute!(io::stdout(), EnterAlternateScreen, EnableBracketedPaste, Print(REPORT_CLICKS))?;
        let (for_input, for_signals) = (updates.clone(), updates.clone());
        thread::spawn(move || {
            while event::read().is_ok_and(|event| for_input.send(Update::Input(event)).is_ok()) {}
            for_input.send(Update::Quit).is_ok()
        });
        thread::spawn(move || signals.forever().next().map(|_| for_signals.send(Update::Quit).is_ok()));
        Ok(tty)
    }
}

impl Drop for Tty {
    fn drop(&mut self) {
        restore();
    }
}

/// These fail only if the terminal has gone, and then there is nothing to restore and nobody to tell.
fn restore() {
    let _ = execute!(
        io::stdout(),
        DisableMouseCapture,
        DisableBracketedPaste,
        ResetColor,
        LeaveAlternateScreen,
        cursor::Show
    );
    let _ = terminal::disable_raw_mode();
}
