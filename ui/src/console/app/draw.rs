//! Lays out the screen.

use ratatui::Frame;
use ratatui::buffer::Buffer;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Margin, Position, Rect};
use ratatui::style::{Color, Modifier};
use ratatui::text::Span;
use ratatui::widgets::{Block, BorderType, Borders, Clear, Widget};

use super::{App, Focus, OVERVIEW, Target};
use crate::console::header;
use crate::console::keys::Screen;
use crate::console::model::Link;
use crate::console::widgets::ink::Ink;
use crate::console::widgets::lines::{Text, fit, paragraph, put_all, put_centred, text};
use crate::console::widgets::{chart, units};

/// The console is designed for 80x24 and up, and still makes sense somewhat below.
const SMALLEST: (u16, u16) = (60, 18);
/// From this size on, panes have boxes and the header has charts.
const ROOMY: (u16, u16) = (110, 34);
/// From this height on, a blank row sets the header off.
const AIRY_HEIGHT: u16 = 42;

impl App {
    pub fn draw(&mut self, frame: &mut Frame) {
        self.size = frame.area();
        self.targets.clear();
        let buffer = frame.buffer_mut();
        let cursor = if self.size.width < SMALLEST.0 || self.size.height < SMALLEST.1 {
            put_centred(
                buffer,
                self.size,
                "The console needs a terminal of 80x24.\nCtrl-Q quits.",
                Ink::Warn,
            );
            None
        } else {
            self.draw_all(buffer)
        };
        self.theme.apply(buffer);
        if let Some(cursor) = cursor {
            frame.set_cursor_position(cursor);
        }
    }

    fn is_roomy(&self) -> bool {
        self.size.width >= ROOMY.0 && self.size.height >= ROOMY.1
    }

    fn draw_all(&mut self, buffer: &mut Buffer) -> Option<Position> {
        let banner = self.banner();
        let heights = [
            Length(1),
            Length((self.is_roomy() && self.size.height >= AIRY_HEIGHT).into()),
            Length(if self.is_roomy() { 4 } else { 2 }),
            Length(banner.is_some().into()),
            Fill(1),
            Length(self.world.audit.is_some().into()),
            Length(1),
        ];
        let [tabs, _, vitals, notice, body, demo, footer] = Layout::vertical(heights).areas(self.size);
        self.draw_tabs(buffer, tabs);
        match self.is_roomy() {
            true => header::draw(buffer, vitals.inner(Margin::new(2, 0)), &self.world),
            false => header::draw_compact(buffer, vitals.inner(Margin::new(1, 0)), &self.world),
        }
        if let Some(banner) = banner {
            self.draw_banner(buffer, notice, banner);
        }
        for (focus, area) in self.arrange(body) {
            self.draw_pane(buffer, area, focus);
        }
        self.draw_startup(buffer, body);
        self.draw_demo(buffer, demo);
        let mut cursor =
            self.draw_footer(buffer, footer).or(self.panes.shell.cursor.filter(|_| self.is_in_shell()));
        if self.dialog.is_some() || !self.viewers.is_empty() {
            fade(buffer, vitals.union(body), Ink::Faint);
            cursor = None;
        }
        let above_footer = Rect { height: self.size.height - 1, ..self.size };
        if let Some(dialog) = &self.dialog {
            cursor = dialog.draw(buffer, above_footer);
        } else if let Some(viewer) = self.viewers.last_mut() {
            viewer.draw(buffer, above_footer, self.world.read_only);
        }
        self.draw_toast(buffer, self.size);
        cursor
    }

    fn arrange(&self, body: Rect) -> Vec<(Focus, Rect)> {
        if self.screen != Screen::Overview || self.zoomed {
            return vec![(self.focus, body)];
        }
        let areas = if self.is_roomy() {
            let last = if self.panes.replay.is_some() { Length(9) } else { Fill(6) };
            let [top, middle, shell] = Layout::vertical([Fill(7), Fill(6), last]).areas(body);
            let [locks, log] =
                Layout::horizontal([Length((body.width / 5 * 2).max(58)), Fill(1)]).areas(middle);
            [top, locks, log, shell]
        } else {
            // Rows are scarce, so the pane in use borrows some from the others.
            let share = |focus, share| {
                Fill(if focus == self.focus && focus != Focus::Shell { share + 3 } else { share })
            };
            let last = match self.focus {
                _ if self.panes.replay.is_some() => Length(5),
                Focus::Shell if !self.panes.shell.is_blank() => Fill(7),
                _ => Fill(3),
            };
            Layout::vertical([
                share(Focus::Transactions, 5),
                share(Focus::Locks, 4),
                share(Focus::Log, 4),
                last,
            ])
            .areas(body)
        };
        OVERVIEW.into_iter().zip(areas).collect()
    }

    fn draw_pane(&mut self, buffer: &mut Buffer, area: Rect, focus: Focus) {
        let (focused, roomy) = (focus == self.focus, self.is_roomy());
        let pane = self.panes.get(self.screen, focus);
        let name = if focused {
            Ink::Accent.badge(pane.title())
        } else {
            Ink::Strong.on(format!(" {} ", pane.title()))
        };
        let border = if focused { Ink::Accent } else { Ink::Faint };
        let mut title = text![border.on("─"), name];
        title.spans.extend(
            pane.filter()
                .filter(|filter| !filter.is_empty())
                .map(|filter| Ink::Warn.on(format!(" /{filter} "))),
        );
        let mut summary =
            fit(pane.summary(&self.world), usize::from(area.width).saturating_sub(title.width() + 6));
        if summary.width() > 0 {
            summary = [Span::raw(" ")].into_iter().chain(summary.spans).chain([border.on(" ─")]).collect();
        }
        let block = Block::new()
            .borders(if roomy { Borders::ALL } else { Borders::TOP })
            .border_type(BorderType::Rounded)
            .border_style(border.style())
            .title(title)
            .title(summary.right_aligned());
        let inside = block.inner(area).inner(Margin::new(1, 0));
        block.render(area, buffer);
        pane.draw(buffer, inside, &self.world, focused);
        let is_shell = self.screen == Screen::Overview && focus == Focus::Shell;
        if matches!(self.world.link, Link::Down(_) | Link::Recovering { .. }) && !is_shell {
            fade(buffer, inside, Ink::Dim);
        }
        self.targets.push((area, Target::Pane(focus)));
    }

    /// What there is to say while the server is there but takes no work.
    fn draw_startup(&self, buffer: &mut Buffer, body: Rect) {
        const WIDTH: u16 = 52;
        let (title, mut lines, advice) = match &self.world.link {
            Link::Recovering { phase, done, total } => {
                let progress = text![
                    Ink::Strong.on(phase),
                    Ink::Plain.on(format!("  {}", units::percent(*done, *total)))
                ];
                let lines = vec![progress, chart::bar(*done, *total, WIDTH.into(), Ink::Warn)];
                (
                    "Recovering",
                    lines,
                    "The log is being replayed. The database opens by itself when that is done.",
                )
            }
            Link::Standby { lag_bytes } => {
                let lag = lag_bytes.map_or("The lag is not known yet".to_owned(), |lag| {
                    format!("{} behind the primary", units::bytes(lag))
                });
                (
                    "Standby",
                    vec![Ink::Strong.on(lag).into()],
                    "It applies the primary's log, and takes no statements until keel promote.",
                )
            }
            _ => return,
        };
        lines.push(Text::default());
        lines.extend(paragraph(advice, Ink::Dim, WIDTH));
        let area = body.centered(Length(WIDTH + 6), Length(lines.len() as u16 + 4));
        Clear.render(area, buffer);
        let block = Block::bordered().border_type(BorderType::Rounded).border_style(Ink::Warn.style());
        block.title(Ink::Warn.badge(title)).render(area, buffer);
        put_all(buffer, area.inner(Margin::new(3, 2)), lines);
    }
}

/// Greys out what is stale, or behind a window.
fn fade(buffer: &mut Buffer, area: Rect, ink: Ink) {
    for position in area.positions() {
        let cell = &mut buffer[position];
        cell.set_style(ink.style().bg(Color::Reset).remove_modifier(Modifier::BOLD));
    }
}
