//! The flight recorder's pane, which takes the shell's place and moves the others through time.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;

use super::{Pane, Request};
use crate::console::keys::{Binding, Command, bind};
use crate::console::model::recording::Frame;
use crate::console::model::{TIME_OF_DAY, World};
use crate::console::widgets::chart::{self, Axis};
use crate::console::widgets::ink::Ink;
use crate::console::widgets::lines::{Text, put_all, text};
use crate::console::widgets::list::Motion;
use crate::console::widgets::units;

const LABEL_WIDTH: usize = 10;

/// These work whichever pane has the focus.
pub const BINDINGS: &[Binding] = &[
    bind("←", Command::Step(-1), "back", "one frame back"),
    bind("→", Command::Step(1), "on", "one frame on"),
    bind("[", Command::Step(-10), "back 10", "ten frames back"),
    bind("]", Command::Step(10), "on 10", "ten frames on"),
    bind("x", Command::PreviousCrash, "previous stop", "the last frame before a crash or stop"),
];

pub struct ReplayPane {
    /// Never empty.
    frames: Vec<Frame>,
    position: usize,
    track: Rect,
}

impl ReplayPane {
    /// Starts at the last frame.
    pub fn new(frames: Vec<Frame>) -> Option<ReplayPane> {
        Some(ReplayPane { position: frames.len().checked_sub(1)?, frames, track: Rect::default() })
    }

    pub fn frame(&self) -> &Frame {
        &self.frames[self.position]
    }

    pub fn click(&mut self, column: u16) {
        let share = f64::from(column.saturating_sub(self.track.x))
            / f64::from(self.track.width.saturating_sub(1).max(1));
        self.position = (share.min(1.0) * (self.frames.len() - 1) as f64).round() as usize;
    }

    /// The highest `value` among the frames that each of `width` cells stands for.
    fn series(&self, width: usize, value: impl Fn(&Frame) -> f64) -> Vec<f64> {
        let first = |cell: usize| cell * self.frames.len() / width;
        let peak = |cell| {
            self.frames[first(cell)..first(cell + 1).max(first(cell) + 1)]
                .iter()
                .map(&value)
                .fold(0.0, f64::max)
        };
        (0..width).map(peak).collect()
    }
}

impl Pane for ReplayPane {
    fn title(&self) -> &'static str {
        "Flight recorder"
    }

    fn bindings(&self) -> &'static [Binding] {
        BINDINGS
    }

    fn summary(&self, _: &World) -> Text {
        let rest = &self.frames[self.position..];
        let end = rest.iter().find(|frame| frame.last_of_its_run).unwrap_or(&rest[rest.len() - 1]);
        let event = if end.last_of_its_run { "the server went down" } else { "the recording ends" };
        let distance = match (end.at - self.frame().at).num_milliseconds() {
            0 => format!("the last before {event}"),
            gap => format!("{} before {event}", units::duration(gap)),
        };
        text![
            Ink::Dim.on(format!("frame {} of {}, ", self.position + 1, self.frames.len())),
            Ink::Warn.on(distance)
        ]
    }

    fn draw(&mut self, buffer: &mut Buffer, area: Rect, world: &World, _focused: bool) {
        let width = usize::from(area.width).saturating_sub(LABEL_WIDTH).max(1);
        self.track = Rect { x: area.x + LABEL_WIDTH as u16, width: width as u16, ..area };
        let label = |name: &str| text![Ink::Dim.on(format!("{name:LABEL_WIDTH$}"))];
        let charted = |name: &str, series: Vec<f64>, height: usize, ink| {
            let rows = chart::sparkline(&series, width, height, ink).into_iter().enumerate();
            let labelled = rows.map(|(row, line)| {
                label(if row + 1 == height { name } else { "" }).spans.into_iter().chain(line.spans).collect()
            });
            labelled.collect::<Vec<Text>>()
        };
        let commits =
            self.series(width, |frame| frame.pulse.commits_per_second.last().copied().unwrap_or(0.0));
        let mut lines =
            charted("commits", commits, usize::from(area.height).saturating_sub(3).clamp(1, 5), Ink::Accent);
        lines.extend(charted("waiting", self.series(width, |frame| frame.waiting as f64), 1, Ink::Warn));

        let last = self.frames.len() - 1;
        let axis = Axis { start: 0, end: last as i64, width };
        let (mut track, mut times) = (axis.lane('─'), axis.lane(' '));
        for (index, _) in self.frames.iter().enumerate().filter(|(_, frame)| frame.last_of_its_run) {
            track.mark(index as i64, Ink::Bad.bold("✗"));
        }
        track.mark(self.position as i64, Ink::Strong.on("▲"));
        for (index, ink) in [(self.position, Ink::Strong), (0, Ink::Dim), (last, Ink::Dim)] {
            times.label(index as i64, &world.clock(Some(self.frames[index].at), TIME_OF_DAY), ink);
        }
        lines.extend([track.after(label("")), times.after(label(""))]);
        put_all(buffer, area, lines);
    }

    fn command(&mut self, command: Command, _: &World) -> Request {
        match command {
            Command::Step(frames) => {
                self.position =
                    self.position.saturating_add_signed(frames as isize).min(self.frames.len() - 1);
            }
            _ => match self.frames[..self.position].iter().rposition(|frame| frame.last_of_its_run) {
                Some(position) => self.position = position,
                None => return Request::Say("The recording has no earlier crash or stop.".to_owned()),
            },
        }
        Request::Nothing
    }

    fn go(&mut self, motion: Motion, _: &World) -> Request {
        self.position = motion.from(self.position, self.frames.len(), 60);
        Request::Nothing
    }
}
