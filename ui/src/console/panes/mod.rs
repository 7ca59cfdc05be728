//! The panes. Each keeps its own selection, declares its own keys, and draws itself from the [`World`].

pub mod backups;
pub mod disks;
pub mod doctor;
pub mod locks;
pub mod log;
mod prompt;
pub mod recovery;
pub mod replay;
pub mod shell;
pub mod tables;
pub mod transactions;

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;

use super::keys::{Binding, Command};
use super::message::Task;
use super::model::view::{Dialect, View};
use super::model::{TIME_OF_DAY, World, time};
use super::popups::dialog::Dialog;
use super::popups::viewer::Viewer;
use super::widgets::ink::Ink;
use super::widgets::lines::{Text, put_centred, text};
use super::widgets::list::{List, Motion};
use super::widgets::{chart, units};
use crate::client::Row;

/// What a pane wants done about a key.
pub enum Request {
    Nothing,
    Ask(Dialog),
    Show(Viewer),
    /// Tells the user why nothing happens.
    Say(String),
    Start(Task),
    RunInShell(String),
}

impl From<Result<Dialog, String>> for Request {
    fn from(offer: Result<Dialog, String>) -> Request {
        offer.map_or_else(Request::Say, Request::Ask)
    }
}

pub trait Pane {
    fn title(&self) -> &'static str;

    fn bindings(&self) -> &'static [Binding];

    /// A summary, to stand beside the title.
    fn summary(&self, world: &World) -> Text;

    fn draw(&mut self, buffer: &mut Buffer, area: Rect, world: &World, focused: bool);

    fn command(&mut self, command: Command, world: &World) -> Request;

    /// The list that the arrow keys and the mouse select in.
    fn list(&mut self) -> Option<&mut List> {
        None
    }

    fn go(&mut self, motion: Motion, _world: &World) -> Request {
        self.list().into_iter().for_each(|list| list.go(motion));
        Request::Nothing
    }

    /// The text that rows must contain, if the pane can be filtered.
    fn filter(&mut self) -> Option<&mut String> {
        None
    }
}

const NOTHING_SELECTED: &str = "Nothing is selected. Choose a row with the arrow keys first.";

/// Says so and returns true if `view` has nothing to show.
fn explain_absence(buffer: &mut Buffer, area: Rect, world: &World, view: View, subject: &str) -> bool {
    let reason = match view.query(world.dialect) {
        None if world.dialect == Dialect::PostgreSql => Some(format!(
            "This screen does not apply to PostgreSQL: it shows Keel's own {subject}.\n\
             Overview and Tables work here."
        )),
        _ => world.absence(view),
    };
    reason.map(|reason| put_centred(buffer, area, &reason, Ink::Dim)).is_some()
}

fn contains_folded(fields: &[&str], filter: &str) -> bool {
    let filter = filter.to_lowercase();
    filter.is_empty() || fields.iter().any(|field| field.to_lowercase().contains(&filter))
}

/// A number of `row` in the given unit, or nothing for NULL.
fn measure(row: Row, column: &str, unit: fn(i64) -> String, ink: Ink) -> Text {
    ink.on(row.number(column).map(unit).unwrap_or_default()).into()
}

/// A line for each of the latest jobs of these kinds, with a bar while it runs.
fn job_lines(world: &World, kinds: &[&str], most: usize) -> Vec<Text> {
    let mut jobs: Vec<Row> =
        world.rows(View::Jobs).iter().filter(|job| kinds.contains(&job.text("kind"))).collect();
    jobs.sort_by_key(|job| std::cmp::Reverse((job.text("state") == "running", job.number("id"))));
    let line = |job: Row| {
        let mut line = text![
            Ink::Dim.on(world.clock(time(job, "started_at"), TIME_OF_DAY)),
            Ink::Plain.on(format!("  {:<8}", job.text("kind"))),
        ];
        let (done, total) = (job.number("done").unwrap_or(0), job.number("total").unwrap_or(0));
        match job.text("state") {
            "running" => {
                line.spans.extend(chart::bar(done, total, 24, Ink::Accent).spans);
                line.push_span(Ink::Strong.on(format!(" {}", units::percent(done, total))));
                let left =
                    job.number("seconds_left").map(|seconds| units::duration(seconds.saturating_mul(1000)));
                line.spans.extend(left.map(|left| Ink::Plain.on(format!("  {left} left"))));
                line.push_span(Ink::Dim.on(format!("  {}", job.text("target"))));
            }
            state => {
                line.push_span(if state == "done" { Ink::Good.on("✓ ") } else { Ink::Bad.on("✗ ") });
                line.push_span(
                    Ink::Plain.on(job.get("message").and_then(|text| text.lines().next()).unwrap_or(state)),
                );
            }
        }
        line
    };
    jobs.into_iter().take(most).map(line).collect()
}
