//! The console's state, and how news from the other threads changes it.
//!
//! Nothing here waits or touches the server. Work is queued as [`Task`]s, and comes back as [`Update`]s.

mod bars;
mod commands;
mod draw;
mod input;

use std::path::PathBuf;
use std::time::{Duration, Instant};

use ratatui::layout::Rect;

use super::keys::{Command, Screen};
use super::message::{Action, Asker, Lane, ShellUpdate, Task, Update};
use super::model::view::View;
use super::model::{Link, Readings, World, time};
use super::panes::Pane;
use super::panes::backups::BackupsPane;
use super::panes::disks::DisksPane;
use super::panes::doctor::DoctorPane;
use super::panes::locks::LocksPane;
use super::panes::log::LogPane;
use super::panes::recovery::RecoveryPane;
use super::panes::replay::ReplayPane;
use super::panes::shell::ShellPane;
use super::panes::tables::TablesPane;
use super::panes::transactions::TransactionsPane;
use super::poller::Poller;
use super::popups::dialog::Dialog;
use super::popups::viewer::Viewer;
use super::widgets::ink::{Ink, Theme};
use crate::shell::output::Tone;

const TOAST_LIFETIME: Duration = Duration::from_secs(6);
/// A recovery this recent is still offered to a console that has only just been opened.
const RECENT_RECOVERY_MS: i64 = 10 * 60 * 1000;

/// The Overview's panes, in the order that Tab visits them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Focus {
    Transactions,
    Locks,
    Log,
    /// Or the flight recorder, which takes its place.
    Shell,
}

const OVERVIEW: [Focus; 4] = [Focus::Transactions, Focus::Locks, Focus::Log, Focus::Shell];

struct Panes {
    transactions: TransactionsPane,
    locks: LocksPane,
    log: LogPane,
    shell: ShellPane,
    replay: Option<ReplayPane>,
    backups: BackupsPane,
    disks: DisksPane,
    recovery: RecoveryPane,
    tables: TablesPane,
    doctor: DoctorPane,
}

impl Panes {
    fn get(&mut self, screen: Screen, focus: Focus) -> &mut dyn Pane {
        match (screen, focus, &mut self.replay) {
            (Screen::Overview, Focus::Transactions, _) => &mut self.transactions,
            (Screen::Overview, Focus::Locks, _) => &mut self.locks,
            (Screen::Overview, Focus::Log, _) => &mut self.log,
            (Screen::Overview, Focus::Shell, Some(replay)) => replay,
            (Screen::Overview, Focus::Shell, None) => &mut self.shell,
            (Screen::Backups, ..) => &mut self.backups,
            (Screen::Disks, ..) => &mut self.disks,
            (Screen::Recovery, ..) => &mut self.recovery,
            (Screen::Tables, ..) => &mut self.tables,
            (Screen::Doctor, ..) => &mut self.doctor,
        }
    }
}

/// A message over the footer, until the next key.
struct Toast {
    ink: Ink,
    message: String,
    /// An error does not fade.
    fades_at: Option<Instant>,
}

#[derive(Clone, Copy)]
enum Target {
    Pane(Focus),
    Command(Command),
}

pub struct App {
    pub world: World,
    pub tasks: Vec<Task>,
    pub finished: bool,
    /// Something else may have written to the terminal.
    pub needs_repaint: bool,
    theme: Theme,
    panes: Panes,
    poller: Poller,
    screen: Screen,
    focus: Focus,
    zoomed: bool,
    /// Keys are going to the focused pane's filter.
    filtering: bool,
    dialog: Option<Dialog>,
    viewers: Vec<Viewer>,
    toast: Option<Toast>,
    /// The verdict of a recovery that the user has yet to look at.
    unread_report: Option<String>,
    /// The latest report that has been considered for `unread_report`.
    noticed_report: Option<i64>,
    /// What a click hits, as last drawn.
    targets: Vec<(Rect, Target)>,
    size: Rect,
    now: Instant,
}

impl App {
    pub fn new(world: World, theme: Theme, history_path: Option<PathBuf>, replay: Option<ReplayPane>) -> App {
        let panes = Panes {
            transactions: TransactionsPane::default(),
            locks: LocksPane::default(),
            log: LogPane::default(),
            shell: ShellPane::new(history_path),
            replay,
            backups: BackupsPane::default(),
            disks: DisksPane::default(),
            recovery: RecoveryPane::default(),
            tables: TablesPane::default(),
            doctor: DoctorPane::default(),
        };
        let mut app = App {
            world,
            tasks: Vec::new(),
            finished: false,
            needs_repaint: false,
            theme,
            panes,
            poller: Poller::default(),
            screen: Screen::Overview,
            focus: Focus::Shell,
            zoomed: false,
            filtering: false,
            dialog: None,
            viewers: Vec::new(),
            toast: None,
            unread_report: None,
            noticed_report: None,
            targets: Vec::new(),
            size: Rect::default(),
            now: Instant::now(),
        };
        app.show_recorded_frame();
        app
    }

    /// Queues the readings that are due, and returns whether the screen has changed.
    pub fn tick(&mut self, now: Instant) -> bool {
        self.now = now;
        let (names, log) = (&self.panes.shell.names, &self.world.log);
        let is_table = |name: &str| {
            !name.is_empty()
                && (names.tables.contains_key(name) || log.iter().any(|record| record.table == name))
        };
        // A filter that is still being typed would start a search of the whole log for each letter.
        let log =
            if self.filtering && self.focus == Focus::Log { None } else { self.panes.log.query(is_table) };
        self.tasks.extend(self.poller.due(now, &self.world, self.screen, log));
        self.toast.take_if(|toast| toast.fades_at.is_some_and(|fades_at| fades_at <= now)).is_some()
    }

    /// Selections are made among the rows as drawn. So outside the shell, where keys come in long bursts, each
    /// input is drawn before the next is taken.
    pub fn must_draw_after_input(&self) -> bool {
        !self.is_in_shell()
    }

    pub fn update(&mut self, update: Update) {
        match update {
            Update::Input(event) => self.input(event),
            Update::Probed(link, dialect) => {
                self.poller.finished(Lane::Live);
                if link == Link::Up {
                    self.world.dialect = dialect;
                    self.poller.reconnected();
                    self.tasks.push(Task::RefreshNames);
                }
                self.world.link = link;
            }
            Update::Read(lane, readings) => {
                self.poller.finished(lane);
                match readings {
                    Ok(readings) => self.absorb(readings),
                    Err(reason) if lane == Lane::Live => self.lose_server(reason),
                    // The live lane finds out whether the server has gone, and this one tries again.
                    Err(_) => {}
                }
            }
            Update::Answer(Asker::OlderLog(position), answer) => {
                if let Err(reason) = self.panes.log.add_older(position, answer) {
                    self.say(Ink::Warn, reason);
                }
            }
            Update::Answer(Asker::Viewer(number), answer) => {
                self.viewers.iter_mut().for_each(|viewer| viewer.answer(number, answer.clone(), &self.world));
            }
            Update::Performed(action, outcome) => self.report(action, outcome),
            Update::Shell(update) => {
                self.needs_repaint |=
                    matches!(update, ShellUpdate::Finished(_)) && self.panes.shell.reads_a_file;
                self.tasks.extend(self.panes.shell.update(update, &self.world));
            }
            Update::Quit => self.finished = true,
        }
    }

    fn absorb(&mut self, readings: Readings) {
        let has_tables = readings.iter().any(|(view, _)| *view == View::Tables);
        self.world.absorb(readings);
        if has_tables {
            self.panes.tables.measure_rates(&self.world);
        }
        self.notice_recovery();
    }

    fn lose_server(&mut self, reason: String) {
        self.world.link = Link::Down(reason);
        self.world.pulse.record_outage();
        // A process id in an open question could mean someone else after a restart.
        self.dialog = None;
        self.unread_report = None;
    }

    fn notice_recovery(&mut self) {
        let Some(report) = self.world.rows(View::Recoveries).iter().next_back() else { return };
        let Some(age) = time(report, "started_at").and_then(|then| self.world.milliseconds_since(then))
        else {
            return;
        };
        let previous = std::mem::replace(&mut self.noticed_report, report.number("id"));
        let is_news = previous != self.noticed_report && (previous.is_some() || age < RECENT_RECOVERY_MS);
        if is_news && report.text("cause") == "crash" {
            self.panes.recovery.show_latest();
            self.unread_report =
                Some(report.text("verdict").to_owned()).filter(|_| self.screen != Screen::Recovery);
        }
    }

    fn perform(&mut self, action: Action) {
        match action.work.spelled() {
            Some(spelled) => {
                self.panes.shell.note_action(&spelled);
                self.say(Ink::Accent, format!("Running {spelled}"));
            }
            None => self.say(Ink::Accent, "Working…"),
        }
        self.tasks.push(Task::Perform(action));
    }

    fn report(&mut self, action: Action, outcome: Result<String, String>) {
        self.poller.hurry();
        match outcome {
            Ok(message) => {
                let message = if message.trim().is_empty() { action.success } else { message };
                self.panes.shell.print(Tone::Status, &message);
                self.say(Ink::Good, message);
            }
            Err(message) => {
                self.panes.shell.print(Tone::Error, &message);
                self.say(Ink::Bad, message);
            }
        }
    }

    fn say(&mut self, ink: Ink, message: impl Into<String>) {
        let fades_at = (ink != Ink::Bad).then(|| self.now + TOAST_LIFETIME);
        self.toast = Some(Toast { ink, message: message.into(), fades_at });
    }

    fn show_recorded_frame(&mut self) {
        let Some(frame) = self.panes.replay.as_ref().map(ReplayPane::frame) else { return };
        self.world.link = Link::Replay;
        self.world.absorb(frame.readings.clone());
        self.world.pulse = frame.pulse.clone();
        self.panes.log.follow();
    }

    fn pane(&mut self) -> &mut dyn Pane {
        self.panes.get(self.screen, self.focus)
    }

    fn is_in_shell(&self) -> bool {
        self.screen == Screen::Overview && self.focus == Focus::Shell && self.panes.replay.is_none()
    }
}
