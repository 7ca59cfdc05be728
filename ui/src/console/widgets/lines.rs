//! Fits, wraps and draws styled lines, counting in terminal cells.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::{Line, Span};

use super::ink::Ink;
use crate::shell::lexer::{self, Kind};
use crate::text::width as cells;

pub type Text = Line<'static>;

/// Builds a [`Text`] from spans.
macro_rules! text {
    ($($span:expr),* $(,)?) => { ratatui::text::Line::from(vec![$($span),*]) };
}
pub(crate) use text;

fn graphemes<'a>(line: &'a Line) -> impl Iterator<Item = (&'a str, Style)> {
    line.styled_graphemes(Style::new()).map(|grapheme| (grapheme.symbol, grapheme.style))
}

fn joined(graphemes: &[(&str, Style)]) -> Text {
    let span = |run: &[(&str, Style)]| {
        Span::styled(run.iter().map(|(symbol, _)| *symbol).collect::<String>(), run[0].1)
    };
    graphemes.chunk_by(|left, right| left.1 == right.1).map(span).collect()
}

/// `line`, cut with an ellipsis if it is wider than `width`.
pub fn fit(line: Text, width: usize) -> Text {
    if line.width() <= width {
        return line;
    }
    let mut used = 0;
    let fits = |(symbol, _): &(&str, Style)| {
        used += cells(symbol);
        used < width
    };
    let mut kept: Vec<_> = graphemes(&line).take_while(fits).collect();
    if width > 0 {
        kept.push(("…", Ink::Dim.style()));
    }
    joined(&kept)
}

/// `line` at exactly `width`, against the left or the right edge.
pub fn pad(line: Text, width: usize, to_the_right: bool) -> Text {
    let mut line = fit(line, width);
    let filler = Span::raw(" ".repeat(width.saturating_sub(line.width())));
    line.spans.insert(if to_the_right { 0 } else { line.spans.len() }, filler);
    line
}

/// Breaks `line` at the edge, or with `at_spaces` between words where it can.
pub fn wrap(line: &Text, width: usize, at_spaces: bool) -> Vec<Text> {
    let (mut lines, mut row, mut used) = (Vec::new(), Vec::<(&str, Style)>::new(), 0);
    for (symbol, style) in graphemes(line) {
        if used + cells(symbol) > width && !row.is_empty() {
            let space = row.iter().rposition(|(each, _)| *each == " ").filter(|_| at_spaces && symbol != " ");
            let carried = row.split_off(space.map_or(row.len(), |index| index + 1));
            lines.push(joined(&row));
            used = carried.iter().map(|(each, _)| cells(each)).sum();
            row = carried;
            if at_spaces && symbol == " " {
                continue;
            }
        }
        used += cells(symbol);
        row.push((symbol, style));
    }
    lines.push(joined(&row));
    lines
}

/// Prose wrapped to `width`. Its own line breaks stay.
pub fn paragraph(prose: &str, ink: Ink, width: u16) -> Vec<Text> {
    prose.lines().flat_map(|line| wrap(&ink.on(line).into(), width.into(), true)).collect()
}

pub fn indented(mut line: Text, indent: usize) -> Text {
    line.spans.insert(0, Span::raw(" ".repeat(indent)));
    line
}

/// Draws `line` on the `row`th row of `area`, if there is one.
pub fn put(buffer: &mut Buffer, area: Rect, row: usize, line: Text) {
    if row < usize::from(area.height) {
        buffer.set_line(area.x, area.y + row as u16, &fit(line, area.width.into()), area.width);
    }
}

/// Draws `lines` from the top of `area`, and returns what is left of it.
pub fn put_all(buffer: &mut Buffer, area: Rect, lines: impl IntoIterator<Item = Text>) -> Rect {
    let mut used = 0;
    for line in lines.into_iter().take(area.height.into()) {
        put(buffer, area, used.into(), line);
        used += 1;
    }
    Rect { y: area.y + used, height: area.height - used, ..area }
}

/// A message in the middle of an area that has nothing else to show.
pub fn put_centred(buffer: &mut Buffer, area: Rect, prose: &str, ink: Ink) {
    let lines = paragraph(prose, ink, area.width.min(76));
    let top = usize::from(area.height).saturating_sub(lines.len()) / 2;
    for (row, line) in lines.into_iter().enumerate() {
        let indent = usize::from(area.width).saturating_sub(line.width()) / 2;
        put(buffer, area, top + row, indented(line, indent));
    }
}

/// A section's name, with a rule to the edge.
pub fn heading(name: &str, ink: Ink, width: u16) -> Text {
    let rule = "─".repeat(usize::from(width).saturating_sub(cells(name) + 1));
    text![ink.on(name), Ink::Faint.on(format!(" {rule}"))]
}

fn token_ink(token: &lexer::Token) -> Ink {
    match token.kind {
        Kind::Word if token.is_keyword() => Ink::Name,
        Kind::Text => Ink::Good,
        Kind::Number => Ink::Value,
        Kind::Comment => Ink::Dim,
        Kind::Command => Ink::Accent,
        _ => Ink::Plain,
    }
}

/// Highlighted SQL, a line for each of its lines.
pub fn sql_lines(sql: &str) -> Vec<Text> {
    let (mut lines, mut line) = (Vec::new(), Text::default());
    for token in lexer::tokens(sql) {
        let ink = token_ink(&token);
        for (index, piece) in token.text.split('\n').enumerate() {
            if index > 0 {
                lines.push(std::mem::take(&mut line));
            }
            line.push_span(ink.on(piece));
        }
    }
    lines.push(line);
    lines
}

/// Highlighted SQL on one line, as far as a screen could show it.
pub fn sql_line(sql: &str) -> Text {
    let span =
        |token: lexer::Token| token_ink(&token).on(if token.kind == Kind::Space { " " } else { token.text });
    lexer::tokens(sql.trim()).take(120).map(span).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wide_character_is_never_cut_in_half() {
        assert_eq!(pad(Ink::Plain.on("漢字漢字").into(), 6, false).to_string(), "漢字… ");
        let rows: Vec<_> =
            wrap(&Ink::Plain.on("a漢字").into(), 4, false).iter().map(Text::to_string).collect();
        assert_eq!(rows, ["a漢", "字"]);
    }

    #[test]
    fn prose_breaks_between_words() {
        let rows: Vec<_> =
            paragraph("one two three unbreakable", Ink::Plain, 7).iter().map(Text::to_string).collect();
        assert_eq!(rows, ["one two", "three ", "unbreak", "able"]);
    }
}
