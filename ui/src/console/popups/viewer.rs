//! A scrolling window of text, part of which may still be on its way from the server.

use std::sync::atomic::{AtomicU64, Ordering};

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;

use super::{FRAME_WIDTH, key_hints, window};
use crate::client::Rows;
use crate::console::keys::Binding;
use crate::console::message::{Asker, Task};
use crate::console::model::World;
use crate::console::widgets::ink::Ink;
use crate::console::widgets::lines::{Text, paragraph, put_all, wrap};
use crate::console::widgets::list::Motion;

const WIDEST: u16 = 132;

/// Adds a query's rows to a viewer.
pub type Present = fn(&mut Viewer, &Rows, &World);

pub struct Viewer {
    title: String,
    pub lines: Vec<Text>,
    pub bindings: &'static [Binding],
    /// The transaction that its keys act on.
    pub txn: Option<i64>,
    /// SQL that the user can take to the shell.
    pub sql: Option<String>,
    awaited: Option<(u64, String, Present)>,
    /// `lines` as wrapped for a width.
    wrapped: Option<(u16, Vec<Text>)>,
    top: usize,
    page: usize,
}

impl Viewer {
    pub fn new(title: impl Into<String>, lines: Vec<Text>) -> Viewer {
        let (txn, sql, awaited, wrapped) = (None, None, None, None);
        Viewer { title: title.into(), lines, bindings: &[], txn, sql, awaited, wrapped, top: 0, page: 1 }
    }

    /// Goes on with the rows of `sql` when they come.
    pub fn awaiting(self, sql: String, present: Present) -> Viewer {
        static NEXT_NUMBER: AtomicU64 = AtomicU64::new(0);
        Viewer { awaited: Some((NEXT_NUMBER.fetch_add(1, Ordering::Relaxed), sql, present)), ..self }
    }

    pub fn task(&self) -> Option<Task> {
        self.awaited.as_ref().map(|(number, sql, _)| Task::Ask(Asker::Viewer(*number), sql.clone()))
    }

    pub fn answer(&mut self, number: u64, answer: Result<Rows, String>, world: &World) {
        let Some((_, _, present)) = self.awaited.take_if(|(awaited, ..)| *awaited == number) else { return };
        match answer {
            Ok(rows) => present(self, &rows, world),
            Err(reason) => self.lines.extend(paragraph(&reason, Ink::Warn, u16::MAX)),
        }
        self.wrapped = None;
    }

    pub fn go(&mut self, motion: Motion) {
        let count = self.wrapped.as_ref().map_or(0, |(_, lines)| lines.len());
        self.top = motion.from(self.top, count.saturating_sub(self.page) + 1, self.page);
    }

    pub fn draw(&mut self, buffer: &mut Buffer, screen: Rect, read_only: bool) {
        self.wrapped.take_if(|(width, _)| *width != screen.width);
        let (_, lines) = self.wrapped.get_or_insert_with(|| {
            let inner = usize::from(screen.width.min(WIDEST) - FRAME_WIDTH);
            let pending = self.awaited.as_ref().map(|_| Text::from(Ink::Dim.on("Reading…")));
            (
                screen.width,
                self.lines.iter().chain(&pending).flat_map(|line| wrap(line, inner, true)).collect(),
            )
        });
        let width =
            (lines.iter().map(Text::width).max().unwrap_or(0) as u16 + FRAME_WIDTH).max(72).min(screen.width);
        let offered =
            self.bindings.iter().filter(|binding| !(read_only && binding.command.changes_something()));
        let mut hints: Vec<_> = offered.map(|binding| (binding.first_key(), binding.hint)).collect();
        if lines.len() + 2 > usize::from(screen.height) {
            hints.push(("↑↓", "scroll"));
        }
        hints.push(("Esc", "close"));
        let inside =
            window(buffer, screen, (width, lines.len()), &self.title, Ink::Accent, key_hints(&hints));
        self.page = inside.height.into();
        self.top = self.top.min(lines.len().saturating_sub(self.page));
        put_all(buffer, inside, lines[self.top..].iter().cloned());
    }
}
