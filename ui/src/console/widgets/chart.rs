//! Sparklines, bars, and lanes along an axis.

use ratatui::text::Span;

use super::ink::Ink;
use super::lines::{Text, text};

const EIGHTHS: [char; 9] = [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];

/// The newest `width` values as columns `height` rows high, scaled to the largest. Top row first.
pub fn sparkline(values: &[f64], width: usize, height: usize, ink: Ink) -> Vec<Text> {
    let shown = &values[values.len().saturating_sub(width)..];
    let peak = shown.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
    // The top of the highest column stays free, so that a steady load does not draw a solid slab.
    let steps = (height * 8 - 2) as f64;
    let row = |row: usize| {
        let filler = if row == 0 { "▁" } else { " " };
        let column = |value: &f64| {
            let eighths = 1 + (value / peak * steps).round() as usize;
            let ink = if *value > 0.0 { ink } else { Ink::Faint };
            ink.on(EIGHTHS[eighths.saturating_sub(row * 8).min(8)].to_string())
        };
        std::iter::once(Ink::Faint.on(filler.repeat(width - shown.len())))
            .chain(shown.iter().map(column))
            .collect()
    };
    (0..height).rev().map(row).collect()
}

/// A bar that is `part` of `whole` full.
pub fn bar(part: i64, whole: i64, width: usize, ink: Ink) -> Text {
    let share = (part as f64 / whole.max(1) as f64).clamp(0.0, 1.0);
    let filled = ((share * width as f64).round() as usize).max(usize::from(part > 0)).min(width);
    text![ink.on("━".repeat(filled)), Ink::Faint.on("─".repeat(width - filled))]
}

/// Maps a range of times or log positions onto cells.
#[derive(Clone, Copy)]
pub struct Axis {
    pub start: i64,
    pub end: i64,
    pub width: usize,
}

impl Axis {
    pub fn cell(self, value: i64) -> usize {
        let share = (value as f64 - self.start as f64) / (self.end as f64 - self.start as f64).max(1.0);
        (share.clamp(0.0, 1.0) * self.width.saturating_sub(1) as f64).round() as usize
    }

    pub fn lane(self, background: char) -> Lane {
        Lane { axis: self, cells: vec![Ink::Faint.on(background.to_string()); self.width.max(1)] }
    }
}

/// One row along an [`Axis`]. What is drawn later covers what was drawn earlier.
pub struct Lane {
    axis: Axis,
    cells: Vec<Span<'static>>,
}

impl Lane {
    pub fn fill(&mut self, from: i64, to: i64, cell: &Span<'static>) {
        self.cells[self.axis.cell(from.min(to))..=self.axis.cell(from.max(to))].fill(cell.clone());
    }

    pub fn mark(&mut self, at: i64, cell: Span<'static>) {
        self.cells[self.axis.cell(at)] = cell;
    }

    /// Writes `label` from `at` on, or so that it ends at the edge, unless it would touch another.
    pub fn label(&mut self, at: i64, label: &str, ink: Ink) {
        let length = label.chars().count();
        let Some(latest) = self.cells.len().checked_sub(length) else { return };
        let start = self.axis.cell(at).min(latest);
        let surroundings = &self.cells[start.saturating_sub(1)..self.cells.len().min(start + length + 1)];
        if surroundings.iter().all(|cell| cell.content == " ") {
            for (cell, character) in self.cells[start..].iter_mut().zip(label.chars()) {
                *cell = ink.on(character.to_string());
            }
        }
    }

    /// The lane, to the right of `lead`.
    pub fn after(self, mut lead: Text) -> Text {
        lead.spans.extend(self.cells);
        lead
    }
}
