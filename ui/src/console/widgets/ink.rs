//! Colours by meaning, and the themes that turn them into real ones.
//!
//! Panes draw with the terminal's named colours as stand-ins. [`Theme::apply`] then recolours the finished
//! frame, so no pane knows the theme. No state is told by colour alone.

use std::str::FromStr;

use ratatui::buffer::Buffer;
use ratatui::style::{Color, Modifier, Style};
use ratatui::text::Span;

use crate::text;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ink {
    Plain,
    Strong,
    Dim,
    /// Rules and borders.
    Faint,
    Accent,
    Good,
    Warn,
    Bad,
    /// Tables and keywords.
    Name,
    Value,
}

/// Backgrounds.
pub const BAR: Style = Style::new().bg(Color::DarkGray);
pub const SELECTED: Style = Style::new().bg(Color::Blue);

impl Ink {
    fn colour(self) -> Color {
        match self {
            Ink::Plain => Color::Reset,
            Ink::Strong => Color::White,
            Ink::Dim => Color::Gray,
            Ink::Faint => Color::DarkGray,
            Ink::Accent => Color::Cyan,
            Ink::Good => Color::Green,
            Ink::Warn => Color::Yellow,
            Ink::Bad => Color::Red,
            Ink::Name => Color::Blue,
            Ink::Value => Color::Magenta,
        }
    }

    pub fn style(self) -> Style {
        let style = Style::new().fg(self.colour());
        if self == Ink::Strong { style.add_modifier(Modifier::BOLD) } else { style }
    }

    /// All text reaches the screen through here, and so with its control characters escaped.
    pub fn on(self, text: impl AsRef<str>) -> Span<'static> {
        Span::styled(text::escape(text.as_ref()).into_owned(), self.style())
    }

    pub fn bold(self, text: impl AsRef<str>) -> Span<'static> {
        self.on(text).patch_style(Modifier::BOLD)
    }

    /// This colour as a background.
    pub fn filled(self) -> Style {
        Style::new().fg(Color::Black).bg(self.colour()).add_modifier(Modifier::BOLD)
    }

    pub fn badge(self, text: impl AsRef<str>) -> Span<'static> {
        self.on(format!(" {} ", text.as_ref())).style(self.filled())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Theme {
    Dark,
    Light,
    /// Bold and reverse video only.
    Mono,
}

impl FromStr for Theme {
    type Err = String;

    fn from_str(name: &str) -> Result<Theme, String> {
        match name {
            "dark" => Ok(Theme::Dark),
            "light" => Ok(Theme::Light),
            "mono" => Ok(Theme::Mono),
            _ => Err("the themes are dark, light and mono".to_owned()),
        }
    }
}

impl Theme {
    /// Follows `NO_COLOR`, and the background that some terminals announce in `COLORFGBG`.
    pub fn from_environment() -> Theme {
        let background = std::env::var("COLORFGBG").unwrap_or_default();
        match background.rsplit(';').next() {
            _ if text::colour_is_off() => Theme::Mono,
            Some("7" | "15") => Theme::Light,
            _ => Theme::Dark,
        }
    }

    pub(crate) fn toggled(self) -> Theme {
        match self {
            Theme::Dark => Theme::Light,
            Theme::Light => Theme::Dark,
            Theme::Mono => Theme::Mono,
        }
    }

    pub(crate) fn apply(self, buffer: &mut Buffer) {
        for cell in &mut buffer.content {
            if self == Theme::Mono {
                cell.modifier |= match (cell.fg, cell.bg) {
                    (_, background) if !matches!(background, Color::Reset | Color::DarkGray) => {
                        Modifier::REVERSED
                    }
                    (Color::Red | Color::Yellow | Color::Cyan, _) => Modifier::BOLD,
                    (Color::DarkGray, _) => Modifier::DIM,
                    _ => Modifier::empty(),
                };
                (cell.fg, cell.bg) = (Color::Reset, Color::Reset);
            } else {
                let pick =
                    |[dark, light]: [u8; 2]| Color::Indexed(if self == Theme::Dark { dark } else { light });
                (cell.fg, cell.bg) = (pick(foreground(cell.fg)), pick(background(cell.bg)));
            }
        }
    }
}

/// The dark and the light theme's entries in the 256-colour palette, which every common terminal has.
fn foreground(stand_in: Color) -> [u8; 2] {
    match stand_in {
        Color::Black => [233, 231],
        Color::White => [231, 16],
        Color::Gray => [245, 242],
        Color::DarkGray => [239, 249],
        Color::Cyan => [80, 30],
        Color::Green => [114, 28],
        Color::Yellow => [221, 130],
        Color::Red => [203, 160],
        Color::Blue => [111, 25],
        Color::Magenta => [182, 90],
        _ => [252, 236],
    }
}

fn background(stand_in: Color) -> [u8; 2] {
    match stand_in {
        Color::Reset => [233, 231],
        Color::DarkGray => [235, 254],
        Color::Blue => [237, 153],
        other => foreground(other),
    }
}
