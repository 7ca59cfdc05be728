//! Routes keys, pastes and the mouse to whatever is on top.

use crossterm::event::{Event, KeyEvent, KeyEventKind, MouseButton, MouseEvent, MouseEventKind};
use ratatui::layout::Position;

use super::{App, Focus, Target};
use crate::console::keys::{self, Binding, Command, Screen};
use crate::console::panes::replay;
use crate::console::popups::dialog::Answer;
use crate::console::widgets::ink::Ink;
use crate::console::widgets::list::Motion;

const WHEEL_ROWS: usize = 3;

impl App {
    pub(super) fn input(&mut self, event: Event) {
        match event {
            Event::Key(key) if key.kind != KeyEventKind::Release => self.key(key),
            Event::Paste(pasted) => self.paste(&pasted),
            Event::Mouse(mouse) => self.mouse(mouse),
            _ => {}
        }
    }

    /// The keys that work in every pane of this console.
    pub(super) fn shared_bindings(&self) -> [&'static [Binding]; 5] {
        let demo = if self.world.audit.is_some() { keys::DEMO } else { &[] };
        let replay = if self.panes.replay.is_some() { replay::BINDINGS } else { &[] };
        [keys::EVERYWHERE, keys::SCREENS, keys::MOTIONS, demo, replay]
    }

    fn key(&mut self, key: KeyEvent) {
        let name = keys::name(key);
        self.toast = None;
        self.needs_repaint |= name == "Ctrl-L";
        if name == "Ctrl-Q" {
            self.finished = true;
        } else if name == "Ctrl-T" {
            self.command(Command::SwitchTheme);
        } else if let Some(dialog) = &mut self.dialog {
            match dialog.key(key) {
                Answer::Pending => {}
                Answer::No => self.dialog = None,
                Answer::Yes(action) => {
                    self.dialog = None;
                    self.viewers.clear();
                    self.perform(action);
                }
            }
        } else if let Some(viewer) = self.viewers.last_mut() {
            match (keys::find(&[viewer.bindings, keys::MOTIONS, keys::SCREENS], &name), name.as_str()) {
                (Some(Command::Go(motion)), _) => viewer.go(motion),
                (Some(command), _) => self.command(command),
                (None, "Esc" | "Enter" | "q" | "F1" | "?" | "Ctrl-C") => drop(self.viewers.pop()),
                (None, _) => {}
            }
        } else if self.filtering {
            self.filter_key(key, &name);
        } else if self.is_in_shell() && self.panes.shell.takes(&name) {
            self.tasks.extend(self.panes.shell.key(key, &self.world));
        } else if name == "Ctrl-C" {
            self.tasks.extend(self.panes.shell.key(key, &self.world));
            self.say(Ink::Accent, "Ctrl-C cancels the shell's statement. Ctrl-Q quits.");
        } else {
            let own =
                keys::find(&[self.pane().bindings()], &name).filter(|command| *command != Command::Edit);
            if let Some(command) = own.or_else(|| keys::find(&self.shared_bindings(), &name)) {
                self.command(command);
            }
        }
    }

    fn filter_key(&mut self, key: KeyEvent, name: &str) {
        let Some(filter) = self.panes.get(self.screen, self.focus).filter() else { return };
        match (name, keys::typed(key)) {
            ("Backspace", _) => drop(filter.pop()),
            (_, Some(character)) => filter.push(character),
            _ => {
                if matches!(name, "Esc" | "Ctrl-C") {
                    filter.clear();
                }
                self.filtering = false;
                self.poller.hurry();
            }
        }
        self.pane().list().into_iter().for_each(|list| list.select(None));
    }

    /// Pasted text is never taken for keys, each of which could be an action.
    fn paste(&mut self, pasted: &str) {
        let filtering = self.filtering;
        if let Some(dialog) = &mut self.dialog {
            dialog.paste(pasted);
        } else if let Some(filter) = self.pane().filter().filter(|_| filtering) {
            filter.push_str(pasted.lines().next().unwrap_or_default());
        } else if self.panes.replay.is_none() {
            self.go_to_shell();
            self.panes.shell.paste(pasted);
        }
    }

    fn mouse(&mut self, mouse: MouseEvent) {
        let position = Position::new(mouse.column, mouse.row);
        let wheel = match mouse.kind {
            _ if self.dialog.is_some() => return,
            MouseEventKind::ScrollUp => Some(Motion::Up),
            MouseEventKind::ScrollDown => Some(Motion::Down),
            MouseEventKind::Down(MouseButton::Left) => None,
            _ => return,
        };
        self.toast = None;
        if let Some(viewer) = self.viewers.last_mut() {
            match wheel {
                Some(motion) => (0..WHEEL_ROWS).for_each(|_| viewer.go(motion)),
                None => drop(self.viewers.pop()),
            }
            return;
        }
        let target = self.targets.iter().rev().find(|(area, _)| area.contains(position));
        match (target.map(|(_, target)| *target), wheel) {
            (Some(Target::Command(command)), None) => self.command(command),
            (Some(Target::Pane(focus)), Some(motion)) => {
                self.set_focus(focus);
                (0..WHEEL_ROWS).for_each(|_| self.command(Command::Go(motion)));
            }
            (Some(Target::Pane(focus)), None) => self.click(focus, position),
            _ => {}
        }
    }

    fn click(&mut self, focus: Focus, position: Position) {
        self.set_focus(focus);
        match (self.screen, focus, &mut self.panes.replay) {
            (Screen::Overview, Focus::Shell, Some(replay)) => {
                replay.click(position.x);
                self.show_recorded_frame();
            }
            (Screen::Overview, Focus::Log, _) => self.panes.log.pause(&self.world),
            _ => {}
        }
        self.pane().list().into_iter().for_each(|list| list.click(position));
    }
}
