//! Turns the output of `tmux capture-pane -e -N -p` into an SVG picture, for `scripts/capture-console`.
//!
//! Lines and blocks are drawn as shapes, because no font that a reader happens to have makes them join.

use std::io::{self, Write};

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

const CELL_WIDTH: f32 = 9.0;
const CELL_HEIGHT: f32 = 18.0;
const MARGIN: f32 = 12.0;

#[derive(Clone, Copy, PartialEq)]
struct Pen {
    foreground: u8,
    background: u8,
    bold: bool,
    reversed: bool,
}

const PLAIN: Pen = Pen { foreground: 252, background: 233, bold: false, reversed: false };

impl Pen {
    fn apply(&mut self, parameters: &str) {
        let mut codes = parameters.split(';').map(|code| code.parse::<u8>().unwrap_or(0));
        while let Some(code) = codes.next() {
            match code {
                0 => *self = PLAIN,
                1 | 22 => self.bold = code == 1,
                7 | 27 => self.reversed = code == 7,
                38 => self.foreground = codes.nth(1).unwrap_or(PLAIN.foreground),
                48 => self.background = codes.nth(1).unwrap_or(PLAIN.background),
                39 => self.foreground = PLAIN.foreground,
                49 => self.background = PLAIN.background,
                _ => {}
            }
        }
    }

    fn resolved(self) -> Pen {
        if self.reversed {
            Pen { foreground: self.background, background: self.foreground, ..self }
        } else {
            self
        }
    }
}

/// An entry of the 256-colour palette.
fn colour(index: u8) -> String {
    let level = |step: u8| if step == 0 { 0 } else { 55 + 40 * step };
    let [red, green, blue] = match index {
        0..16 => [1, 2, 4].map(|bit| if index & bit == 0 { 0 } else { 205 }),
        16..232 => [(index - 16) / 36, (index - 16) / 6 % 6, (index - 16) % 6].map(level),
        232.. => [8 + 10 * (index - 232); 3],
    };
    format!("#{red:02x}{green:02x}{blue:02x}")
}

/// The path of `count` such characters side by side, relative to the first one's corner, and whether it is
/// filled rather than stroked.
fn shape(character: char, count: usize) -> Option<(String, bool)> {
    let (half, middle, length) = (CELL_WIDTH / 2.0, CELL_HEIGHT / 2.0, CELL_WIDTH * count as f32);
    let block = |top: f32, height: f32| Some((format!("m0 {top}h{length}v{height}h-{length}z"), true));
    let path = match character {
        '▁'..='█' => {
            let height = (character as u32 - '▁' as u32 + 1) as f32 * CELL_HEIGHT / 8.0;
            return block(CELL_HEIGHT - height, height);
        }
        '━' => return block(middle - 1.5, 3.0),
        '▌' => return Some((format!("h3v{CELL_HEIGHT}h-3z"), true)),
        '▐' => return Some((format!("m{half} 0h3v{CELL_HEIGHT}h-3z"), true)),
        '─' => format!("m0 {middle}h{length}"),
        '│' => format!("m{half} 0v{CELL_HEIGHT}"),
        '├' => format!("m{half} 0v{CELL_HEIGHT}m0 -{middle}h{half}"),
        '┤' => format!("m{half} 0v{CELL_HEIGHT}m0 -{middle}h-{half}"),
        '┬' => format!("m0 {middle}h{length}m-{half} 0v{middle}"),
        '┴' => format!("m0 {middle}h{length}m-{half} 0v-{middle}"),
        '┼' => format!("m0 {middle}h{length}m-{half} -{middle}v{CELL_HEIGHT}"),
        '╭' | '┌' => format!("m{half} {CELL_HEIGHT}q0 -{middle} {half} -{middle}"),
        '╮' | '┐' => format!("m{half} {CELL_HEIGHT}q0 -{middle} -{half} -{middle}"),
        '╰' | '└' => format!("m{half} 0q0 {middle} {half} {middle}"),
        '╯' | '┘' => format!("m{half} 0q0 {middle} -{half} {middle}"),
        _ => return None,
    };
    Some((path, false))
}

/// Each character of `line` with its column. The pen carries over from line to line.
fn cells(line: &str, pen: &mut Pen) -> Vec<(usize, char, Pen)> {
    let (mut cells, mut column) = (Vec::new(), 0);
    for (index, mut piece) in line.split("\x1b[").enumerate() {
        if let Some((parameters, rest)) = piece.split_once('m').filter(|_| index > 0) {
            pen.apply(parameters);
            piece = rest;
        }
        for character in piece.chars() {
            cells.push((column, character, pen.resolved()));
            column += character.width().unwrap_or(0);
        }
    }
    cells
}

fn draw_row(cells: &[(usize, char, Pen)], y: f32, page: u8) -> String {
    let mut svg = String::new();
    let x_of = |column: usize| MARGIN + column as f32 * CELL_WIDTH;
    let text_of =
        |run: &[(usize, char, Pen)]| run.iter().map(|(_, character, _)| character).collect::<String>();
    for run in cells.chunk_by(|left, right| left.2.background == right.2.background) {
        let (x, width, fill) =
            (x_of(run[0].0), text_of(run).width() as f32 * CELL_WIDTH, run[0].2.background);
        if fill != page {
            svg += &format!(
                r#"<rect x="{x}" y="{y}" width="{width}" height="{CELL_HEIGHT}" fill="{}"/>"#,
                colour(fill)
            );
        }
    }
    let joins = |left: char, right: char| {
        (left.is_ascii_graphic() && right.is_ascii_graphic())
            || (left == right && matches!(left, '─' | '━' | '▁'..='█'))
    };
    for run in cells.chunk_by(|left, right| left.2 == right.2 && joins(left.1, right.1)) {
        let (column, character, pen) = run[0];
        let (x, ink) = (x_of(column), colour(pen.foreground));
        svg += &match shape(character, run.len()) {
            _ if character == ' ' => continue,
            Some((path, true)) => {
                format!(r#"<path d="M{x} {y}{path}" fill="{ink}" shape-rendering="crispEdges"/>"#)
            }
            Some((path, false)) => format!(r#"<path d="M{x} {y}{path}" fill="none" stroke="{ink}"/>"#),
            None => {
                let word = text_of(run).replace('&', "&amp;").replace('<', "&lt;");
                let weight = if pen.bold { r#" font-weight="bold""# } else { "" };
                format!(r#"<text x="{x}" y="{}" fill="{ink}"{weight}>{word}</text>"#, y + CELL_HEIGHT * 0.77)
            }
        };
    }
    svg
}

fn main() -> io::Result<()> {
    let capture = io::read_to_string(io::stdin())?;
    let mut pen = PLAIN;
    let rows: Vec<_> = capture.lines().map(|line| cells(line, &mut pen)).collect();
    let columns = rows.iter().filter_map(|row| row.last()).map(|(column, ..)| column + 1).max().unwrap_or(0);
    let (width, height) =
        (columns as f32 * CELL_WIDTH + 2.0 * MARGIN, rows.len() as f32 * CELL_HEIGHT + 2.0 * MARGIN);
    let page = rows.get(1).and_then(|row| row.first()).map_or(PLAIN.background, |(.., pen)| pen.background);
    let mut output = io::stdout().lock();
    writeln!(
        output,
        r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" font-size="15" font-family="DejaVu Sans Mono, Menlo, Consolas, monospace">"#
    )?;
    writeln!(output, r#"<rect width="{width}" height="{height}" rx="10" fill="{}"/>"#, colour(page))?;
    for (index, row) in rows.iter().enumerate() {
        writeln!(output, "{}", draw_row(row, MARGIN + index as f32 * CELL_HEIGHT, page))?;
    }
    writeln!(output, "</svg>")
}
