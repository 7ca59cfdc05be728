//! A scrolling list whose selection is an object, never a position.
//!
//! Rows come and go between two looks at the screen. So the selection is kept as the object's key, and when
//! the object is gone nothing is selected: an action can never fall on its neighbour.

use ratatui::buffer::Buffer;
use ratatui::layout::{Position, Rect};

use super::ink::{Ink, SELECTED};
use super::lines::{Text, put};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Motion {
    Up,
    Down,
    PageUp,
    PageDown,
    First,
    Last,
}

impl Motion {
    /// Where this leads from `position`, among `count` positions.
    pub fn from(self, position: usize, count: usize, page: usize) -> usize {
        let target = match self {
            Motion::Up => position.saturating_sub(1),
            Motion::Down => position + 1,
            Motion::PageUp => position.saturating_sub(page.max(1)),
            Motion::PageDown => position + page.max(1),
            Motion::First => 0,
            Motion::Last => count,
        };
        target.min(count.saturating_sub(1))
    }
}

#[derive(Default)]
pub struct List {
    selected: Option<String>,
    /// The user has chosen the selection.
    chosen: bool,
    /// The key of each row as last drawn. A row without one cannot be selected.
    keys: Vec<Option<String>>,
    /// Where the selection was last seen, which is where moving resumes if it has gone.
    last_row: usize,
    top: usize,
    area: Rect,
}

impl List {
    /// The selected object's key, if it is still listed.
    pub fn selected(&self) -> Option<&str> {
        self.selected_row().and(self.selected.as_deref())
    }

    fn selected_row(&self) -> Option<usize> {
        self.selected.as_ref().and_then(|_| self.keys.iter().position(|key| *key == self.selected))
    }

    pub fn select(&mut self, key: Option<String>) {
        self.selected = key;
    }

    /// Selects `key`, unless the user has made a choice of their own.
    pub fn suggest(&mut self, key: &str) {
        if !self.chosen {
            self.selected = Some(key.to_owned());
        }
    }

    pub fn has_selection(&self) -> bool {
        self.selected.is_some()
    }

    /// Forgets a selection whose object has gone, so that the list starts from its first row again.
    pub fn forget_if_gone(&mut self) {
        self.chosen = false;
        if self.selected_row().is_none() {
            self.selected = None;
        }
    }

    pub fn scroll_to(&mut self, top: usize) {
        self.top = top;
    }

    pub fn is_at_start(&self) -> bool {
        self.selected_row().is_none_or(|row| self.keys[..row].iter().all(Option::is_none))
    }

    pub fn go(&mut self, motion: Motion) {
        let rows: Vec<usize> = (0..self.keys.len()).filter(|row| self.keys[*row].is_some()).collect();
        let current = self.selected_row();
        let position = rows.partition_point(|row| *row < current.unwrap_or(self.last_row));
        let position = match motion {
            Motion::Down if current.is_none() => position.min(rows.len().saturating_sub(1)),
            _ => motion.from(position, rows.len(), usize::from(self.area.height).saturating_sub(1)),
        };
        if let Some(row) = rows.get(position) {
            (self.selected, self.chosen) = (self.keys[*row].clone(), true);
        }
    }

    pub fn click(&mut self, position: Position) {
        let row = self.area.contains(position).then(|| self.top + usize::from(position.y - self.area.y));
        if let Some(key @ Some(_)) = row.and_then(|row| self.keys.get(row)) {
            (self.selected, self.chosen) = (key.clone(), true);
        }
    }

    /// Draws the visible ones of the rows with these `keys`. A list that is `active` shows its selection,
    /// and takes the first row if there has been none.
    pub fn draw(
        &mut self,
        buffer: &mut Buffer,
        area: Rect,
        active: bool,
        keys: Vec<Option<String>>,
        line: impl Fn(usize) -> Text,
    ) {
        (self.keys, self.area) = (keys, area);
        if active && self.selected.is_none() {
            self.selected = self.keys.iter().flatten().next().cloned();
        }
        let height = usize::from(area.height);
        let selected = self.selected_row().filter(|_| active);
        if let Some(row) = selected {
            // The rows that follow without a key belong to the selected one.
            let last = row + self.keys[row + 1..].iter().take_while(|key| key.is_none()).count();
            let first = if self.is_at_start() && row < height { 0 } else { row };
            self.top = self.top.max((last + 1).saturating_sub(height)).min(first);
            self.last_row = row;
        }
        self.top = self.top.min(self.keys.len().saturating_sub(height));
        for (offset, row) in (self.top..self.keys.len()).take(height).enumerate() {
            put(buffer, area, offset, line(row));
            if selected == Some(row) {
                // Every pane has a margin of one cell, which takes the mark.
                let band = Rect::new(area.x.saturating_sub(1), area.y + offset as u16, area.width + 2, 1);
                buffer.set_style(band, SELECTED);
                buffer.set_span(band.x, band.y, &Ink::Accent.on("▌"), 1);
            }
        }
        self.draw_scrollbar(buffer);
    }

    fn draw_scrollbar(&self, buffer: &mut Buffer) {
        let (height, count) = (usize::from(self.area.height), self.keys.len());
        if height == 0 || count <= height {
            return;
        }
        let length = (height * height / count).max(1);
        let start = self.top * (height - length) / (count - height);
        for offset in start..start + length {
            buffer.set_span(self.area.right(), self.area.y + offset as u16, &Ink::Faint.on("▐"), 1);
        }
    }
}
