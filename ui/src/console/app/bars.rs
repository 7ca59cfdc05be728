//! The one-line bars: tabs, banner, demo keys, footer, and the toast that covers it.

use ratatui::buffer::Buffer;
use ratatui::layout::{Margin, Position, Rect};
use ratatui::text::Span;
use ratatui::widgets::{Clear, Widget};

use super::{App, Target};
use crate::console::keys::{self, Binding, Command, Screen};
use crate::console::model::{Link, TIME_OF_DAY};
use crate::console::widgets::ink::{BAR, Ink, SELECTED};
use crate::console::widgets::lines::{Text, fit, paragraph, put, put_all, text};
use crate::console::widgets::units;
use crate::text::counted;

const TOAST_LINES: usize = 6;

pub(super) struct Banner {
    ink: Ink,
    message: String,
    offer: Option<(&'static str, Command)>,
}

/// Draws `line` against the right edge, and returns what is left of the row.
fn put_right(buffer: &mut Buffer, row: Rect, line: Text) -> Rect {
    let width = (line.width() as u16).min(row.width);
    put(buffer, Rect { x: row.right() - width, width, ..row }, 0, line);
    Rect { width: row.width - width, ..row }
}

fn hint(key: &str, meaning: &str) -> Text {
    text![Ink::Accent.bold(format!(" {key} ")), Ink::Plain.on(format!("{meaning} "))]
}

impl App {
    /// Draws as many of the `buttons` as fit, and returns what is left of the row.
    fn put_buttons(
        &mut self,
        buffer: &mut Buffer,
        mut row: Rect,
        buttons: impl IntoIterator<Item = (Text, Command)>,
    ) -> Rect {
        for (label, command) in buttons {
            let width = label.width() as u16;
            if width > row.width {
                break;
            }
            put(buffer, row, 0, label);
            self.targets.push((Rect { width, ..row }, Target::Command(command)));
            row = Rect { x: row.x + width, width: row.width - width, ..row };
        }
        row
    }

    pub(super) fn draw_tabs(&mut self, buffer: &mut Buffer, row: Rect) {
        buffer.set_style(row, BAR);
        let wide = row.width >= 100;
        let mode = match self.world.link {
            Link::Replay => Some(Ink::Value.badge("replay")),
            _ => self.world.read_only.then(|| Ink::Warn.badge("read-only")),
        };
        let mut name: Text = wide.then(|| Ink::Accent.badge("keel")).into_iter().collect();
        if wide || mode.is_none() {
            name.spans.extend(
                fit(Ink::Strong.on(format!(" {}", self.world.name)).into(), if wide { 20 } else { 9 }).spans,
            );
            name.push_span(" ");
        }
        name.spans.extend(mode);
        let mut buttons = vec![(name, Command::Show(Screen::Overview))];
        for binding in keys::SCREENS {
            let key = format!("{}{} ", if wide { "  " } else { " " }, binding.first_key());
            let tail = Span::raw(if wide { "  " } else { "" });
            let label = match binding.command == Command::Show(self.screen) {
                true => [Ink::Accent.on(key), Ink::Strong.on(binding.hint), tail]
                    .map(|span| span.patch_style(SELECTED)),
                false => [Ink::Dim.on(key), Ink::Plain.on(binding.hint), tail],
            };
            buttons.push((label.into_iter().collect(), binding.command));
        }
        let rest = self.put_buttons(buffer, row, buttons);
        let jobs = self.world.running_jobs().filter(|_| self.world.link == Link::Up).map(|job| {
            let share = units::percent(job.number("done").unwrap_or(0), job.number("total").unwrap_or(0));
            Ink::Warn.on(format!("{} {share}  ", job.text("kind")))
        });
        let right: Text = jobs
            .chain([Ink::Dim.on(format!("{} ", self.world.clock(self.world.now(), TIME_OF_DAY)))])
            .collect();
        if right.width() < usize::from(rest.width) {
            put_right(buffer, rest, right);
        }
    }

    pub(super) fn banner(&self) -> Option<Banner> {
        if let Link::Down(reason) = &self.world.link {
            let offer = self
                .refusal(Command::StartServer)
                .is_none()
                .then_some(("Ctrl-S starts it", Command::StartServer));
            return Some(Banner {
                ink: Ink::Bad,
                message: format!("The server is down. Reconnecting…  ({reason})"),
                offer,
            });
        }
        let message = format!("Recovered. {}", self.unread_report.as_ref()?);
        Some(Banner {
            ink: Ink::Warn,
            message,
            offer: Some(("F5 shows the report", Command::Show(Screen::Recovery))),
        })
    }

    pub(super) fn draw_banner(&mut self, buffer: &mut Buffer, row: Rect, banner: Banner) {
        let mut rest = row;
        if let Some((label, command)) = banner.offer {
            rest = put_right(buffer, row, Ink::Plain.on(format!("  {label} ")).into());
            self.targets.push((
                Rect { x: rest.right(), width: row.width - rest.width, ..row },
                Target::Command(command),
            ));
        }
        put(buffer, rest, 0, Ink::Plain.on(format!(" {}", banner.message)).into());
        buffer.set_style(row, banner.ink.filled());
    }

    pub(super) fn draw_demo(&mut self, buffer: &mut Buffer, row: Rect) {
        let Some(audit) = &self.world.audit else { return };
        buffer.set_style(row, BAR);
        let wide = row.width >= 140;
        let audits = counted(audit.checks as i64, "audit");
        let verdict = match (audit.checks, audit.failures) {
            (0, _) => text![Ink::Dim.on("the first audit is under way ")],
            (_, 0) if wide => text![
                Ink::Good.on("✓ the bank's total is "),
                Ink::Good.bold(&audit.total),
                Ink::Good.on(format!(", unchanged in {audits} ")),
            ],
            (_, 0) => text![Ink::Good.on(format!("✓ {} in {audits} ", audit.total))],
            (_, failures) => {
                text![Ink::Bad.badge(format!("✗ {} is not {} ({failures}×)", audit.total, audit.expected))]
            }
        };
        let rest = put_right(buffer, row, verdict);
        let button = |binding: &Binding| {
            let meaning = if wide { binding.help } else { binding.hint };
            (
                text![
                    Ink::Warn.bold(format!(" {} ", binding.first_key())),
                    Ink::Plain.on(format!("{meaning} "))
                ],
                binding.command,
            )
        };
        self.put_buttons(buffer, rest, keys::DEMO.iter().map(button));
    }

    /// Returns the place for the cursor while a filter is being typed.
    pub(super) fn draw_footer(&mut self, buffer: &mut Buffer, row: Rect) -> Option<Position> {
        buffer.set_style(row, BAR);
        let filtering = self.filtering;
        if let Some(filter) = self.pane().filter().filter(|_| filtering) {
            let rest = put_right(
                buffer,
                row,
                [hint("Enter", "keep").spans, hint("Esc", "clear").spans].concat().into(),
            );
            let line = text![Ink::Accent.bold(" filter: "), Ink::Strong.on(filter)];
            let column = line.width().min(rest.width.into()) as u16;
            put(buffer, rest, 0, line);
            return Some(Position::new(row.x + column, row.y));
        }
        let button = |binding: &Binding| (hint(binding.first_key(), binding.hint), binding.command);
        let always: Vec<_> =
            keys::EVERYWHERE.iter().filter(|binding| !binding.hint.is_empty()).map(button).collect();
        let width = always.iter().map(|(label, _)| label.width() as u16).sum();
        self.put_buttons(buffer, Rect { x: row.right() - width, width, ..row }, always);
        let own = self.pane().bindings().iter().filter(|binding| !binding.hint.is_empty());
        let mut buttons: Vec<_> =
            own.filter(|binding| self.refusal(binding.command).is_none()).map(button).collect();
        if !self.is_in_shell() {
            let extras = [("b", "back up", Command::BackUp), ("p", "checkpoint", Command::Checkpoint)];
            let extras = extras.into_iter().filter(|(.., command)| self.refusal(*command).is_none());
            let moves = [("Tab", "next pane", Command::NextPane), ("z", "zoom", Command::Zoom)];
            let back = if self.screen == Screen::Overview {
                moves.as_slice()
            } else {
                &[("Esc", "overview", Command::Back)]
            };
            for (key, meaning, command) in extras.chain(back.iter().copied()) {
                if buttons.iter().all(|(_, offered)| *offered != command) {
                    buttons.push((hint(key, meaning), command));
                }
            }
        }
        self.put_buttons(buffer, Rect { width: row.width - width, ..row }, buttons);
        None
    }

    pub(super) fn draw_toast(&self, buffer: &mut Buffer, screen: Rect) {
        let Some(toast) = &self.toast else { return };
        let mut lines = paragraph(toast.message.trim(), Ink::Plain, screen.width - 2);
        lines.truncate(TOAST_LINES);
        let area = Rect { y: screen.bottom() - lines.len() as u16, height: lines.len() as u16, ..screen };
        Clear.render(area, buffer);
        put_all(buffer, area.inner(Margin::new(1, 0)), lines);
        buffer.set_style(area, toast.ink.filled());
    }
}
