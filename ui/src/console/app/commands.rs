//! Carries out a command, whether a key or a click gave it.

use super::{App, Focus, OVERVIEW};
use crate::console::keys::{self, Binding, Command, Drill, Screen};
use crate::console::message::{Action, Work};
use crate::console::model::Link;
use crate::console::model::view::{Dialect, View};
use crate::console::panes::{Pane, Request};
use crate::console::popups::viewer::Viewer;
use crate::console::popups::{actions, details};
use crate::console::widgets::ink::Ink;

impl App {
    /// Why `command` is not to be had in this console at all, if that is so.
    pub(super) fn refusal(&self, command: Command) -> Option<&'static str> {
        let works_on_postgresql =
            matches!(command, Command::Cancel | Command::Terminate | Command::Resolve | Command::Checkpoint);
        match command {
            _ if !command.changes_something() => None,
            _ if self.world.link == Link::Replay => Some("This is a recording, so nothing can be changed."),
            _ if self.world.read_only => Some("This console is read-only, so nothing can be changed."),
            _ if self.world.dialect == Dialect::PostgreSql && !works_on_postgresql => {
                Some("That does not apply to PostgreSQL.")
            }
            Command::StartServer if self.world.directory.is_none() || self.world.audit.is_some() => {
                Some("This server cannot be started from here.")
            }
            _ => None,
        }
    }

    pub(super) fn command(&mut self, command: Command) {
        if let Some(refusal) = self.refusal(command) {
            return self.say(Ink::Warn, refusal);
        }
        let is_down = matches!(self.world.link, Link::Down(_));
        match command {
            Command::Quit => self.finished = true,
            Command::Help => self.show_help(),
            Command::Show(screen) => self.show(screen),
            Command::NextPane => self.move_focus(1),
            Command::PreviousPane => self.move_focus(OVERVIEW.len() - 1),
            Command::Back => self.go_back(),
            Command::Zoom => self.zoomed = !self.zoomed,
            Command::SwitchTheme => self.theme = self.theme.toggled(),
            Command::Filter => self.filtering = true,
            Command::Edit => {}
            Command::StartServer if is_down => {
                self.perform(Action {
                    work: Work::StartServer,
                    success: "The server is running.".to_owned(),
                });
            }
            Command::StartServer => self.say(Ink::Warn, "The server is running already."),
            _ if command.changes_something() && self.world.link != Link::Up => {
                self.say(Ink::Warn, "That has to wait until the database is open.");
            }
            Command::Drill(drill) => match self.drill(drill) {
                Ok(action) => self.perform(action),
                Err(reason) => self.say(Ink::Warn, reason),
            },
            _ => {
                let request = self.delegate(command);
                self.grant(request);
            }
        }
    }

    fn delegate(&mut self, command: Command) -> Request {
        let viewer = self.viewers.last_mut();
        let (txn, sql) = viewer.map_or((None, None), |viewer| (viewer.txn, viewer.sql.take()));
        match (command, txn, &mut self.panes.replay) {
            (Command::BackUp, ..) => Request::Ask(actions::back_up(&self.world)),
            (Command::Checkpoint, ..) => Request::Ask(actions::checkpoint()),
            (Command::ShowUndo, Some(txn), _) => Request::Show(details::undo(txn)),
            (Command::RestoreBefore, Some(txn), _) => actions::restore_before(txn, &self.world).into(),
            (Command::ToShell, ..) => {
                self.go_to_shell();
                self.panes.shell.propose(&sql.unwrap_or_default());
                Request::Nothing
            }
            (Command::Step(_) | Command::PreviousCrash, _, Some(replay)) => {
                let request = replay.command(command, &self.world);
                self.show_recorded_frame();
                request
            }
            (Command::Go(motion), ..) => {
                let request = self.panes.get(self.screen, self.focus).go(motion, &self.world);
                if self.focus == Focus::Shell {
                    self.show_recorded_frame();
                }
                request
            }
            _ => self.panes.get(self.screen, self.focus).command(command, &self.world),
        }
    }

    fn grant(&mut self, request: Request) {
        match request {
            Request::Nothing => {}
            Request::Ask(dialog) => self.dialog = Some(dialog),
            Request::Show(viewer) => self.open(viewer),
            Request::Say(message) => self.say(Ink::Warn, message),
            Request::Start(task) => self.tasks.push(task),
            Request::RunInShell(entry) => {
                self.go_to_shell();
                self.tasks.extend(self.panes.shell.enter(entry, &self.world));
            }
        }
    }

    fn open(&mut self, viewer: Viewer) {
        self.tasks.extend(viewer.task());
        self.viewers.push(viewer);
    }

    fn drill(&self, drill: Drill) -> Result<Action, &'static str> {
        Ok(match drill {
            Drill::PullPlug => Action {
                work: Work::PullPlug,
                success: "The plug is pulled: whatever was not synced is gone.".to_owned(),
            },
            Drill::Deadlock => Action { work: Work::CauseDeadlock, success: String::new() },
            // Past the layout's tolerance, the demo would end with a database that cannot start.
            _ if self.world.status().text("health") != "ok" => {
                return Err("The array has no redundancy to spare. Replace the dead disk first: F4, then r.");
            }
            Drill::CorruptPage => {
                Action::statement("CORRUPT PAGE", "A page is damaged. The next read or scrub repairs it.")
            }
            Drill::KillDisk => {
                let busiest = self.world.rows(View::Disks).iter().filter(|disk| disk.text("state") == "ok");
                let slot =
                    busiest.max_by_key(|disk| disk.number("writes")).and_then(|disk| disk.number("slot"));
                let slot = slot.ok_or("There is no disk to kill.")?;
                Action::statement(
                    format!("FAIL DISK {slot}"),
                    format!("Disk {slot} is dead. F4, then r, replaces it."),
                )
            }
        })
    }

    fn show(&mut self, screen: Screen) {
        (self.screen, self.filtering) = (screen, false);
        self.viewers.clear();
        self.poller.hurry();
        if screen == Screen::Recovery {
            self.unread_report = None;
        }
        self.pane().list().into_iter().for_each(|list| list.forget_if_gone());
    }

    pub(super) fn go_to_shell(&mut self) {
        self.focus = Focus::Shell;
        self.show(Screen::Overview);
    }

    pub(super) fn set_focus(&mut self, focus: Focus) {
        if self.focus != focus {
            (self.focus, self.filtering) = (focus, false);
            self.pane().list().into_iter().for_each(|list| list.forget_if_gone());
        }
    }

    fn move_focus(&mut self, steps: usize) {
        if self.screen == Screen::Overview {
            self.set_focus(OVERVIEW[(self.focus as usize + steps) % OVERVIEW.len()]);
        }
    }

    fn go_back(&mut self) {
        if let Some(filter) = self.pane().filter().filter(|filter| !filter.is_empty()) {
            filter.clear();
            self.poller.hurry();
        } else if self.screen != Screen::Overview {
            self.show(Screen::Overview);
        } else if !std::mem::take(&mut self.zoomed) {
            self.set_focus(if self.focus == Focus::Shell { Focus::Transactions } else { Focus::Shell });
        }
    }

    fn show_help(&mut self) {
        let demo = if self.world.audit.is_some() { keys::DEMO } else { &[] };
        let mut sections = vec![("Everywhere", keys::EVERYWHERE), ("Screens", keys::SCREENS), ("Demo", demo)];
        sections.push(("Transactions and Locks", self.panes.transactions.bindings()));
        let overview = [Focus::Log, Focus::Shell].map(|focus| (Screen::Overview, focus));
        let others = [Screen::Backups, Screen::Disks, Screen::Recovery, Screen::Tables]
            .map(|screen| (screen, self.focus));
        for (screen, focus) in overview.into_iter().chain(others) {
            let pane = self.panes.get(screen, focus);
            sections.push((pane.title(), pane.bindings()));
        }
        let offered = |bindings: &[Binding]| -> Vec<Binding> {
            bindings.iter().filter(|binding| self.refusal(binding.command).is_none()).copied().collect()
        };
        let sections: Vec<_> =
            sections.into_iter().map(|(name, bindings)| (name, offered(bindings))).collect();
        self.open(details::help(&sections, self.size.width));
    }
}
