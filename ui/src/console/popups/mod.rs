//! Windows over the screen: a dialog that asks before an action, and a viewer for longer text.

pub mod actions;
pub mod details;
pub mod dialog;
pub mod viewer;

use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Rect};
use ratatui::widgets::{Block, BorderType, Clear, Padding, Widget};

use super::widgets::ink::Ink;
use super::widgets::lines::{Text, fit};

/// The cells that a window's border and margin take from its width.
const FRAME_WIDTH: u16 = 6;

/// Draws an empty window in the middle of `screen` with room for `height` lines, and returns its inside.
fn window(
    buffer: &mut Buffer,
    screen: Rect,
    (width, height): (u16, usize),
    title: &str,
    ink: Ink,
    keys: Text,
) -> Rect {
    let margin = u16::from(height + 4 <= usize::from(screen.height));
    let height = (height.min(screen.height.into()) as u16 + 2 + 2 * margin).min(screen.height);
    let area = screen.centered(Constraint::Length(width), Constraint::Length(height));
    let block = Block::bordered()
        .border_type(BorderType::Rounded)
        .border_style(ink.style())
        .padding(Padding::symmetric(2, margin))
        .title(fit(ink.badge(title).into(), usize::from(width.saturating_sub(2))))
        .title_bottom(keys.right_aligned());
    let inside = block.inner(area);
    Clear.render(area, buffer);
    block.render(area, buffer);
    inside
}

/// ` key meaning  key meaning `.
fn key_hints(hints: &[(&str, &str)]) -> Text {
    hints
        .iter()
        .flat_map(|(key, meaning)| {
            [Ink::Accent.bold(format!(" {key} ")), Ink::Plain.on(format!("{meaning} "))]
        })
        .collect()
}
