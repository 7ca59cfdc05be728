//! The Disks screen: each disk's state and errors, the stripe map, and rebuilds and scrubs in progress.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::text::Span;

use super::{NOTHING_SELECTED, Pane, Request, explain_absence, job_lines, measure};
use crate::client::Row;
use crate::console::keys::{Binding, Command, bind};
use crate::console::model::World;
use crate::console::model::view::View;
use crate::console::popups::actions;
use crate::console::widgets::columns::{Column, Columns};
use crate::console::widgets::ink::Ink;
use crate::console::widgets::lines::{Text, heading, put_all, text};
use crate::console::widgets::list::List;
use crate::console::widgets::units;
use crate::text::counted;

const BINDINGS: &[Binding] = &[
    bind("s", Command::Scrub, "scrub", "read every disk and repair it"),
    bind("r", Command::ReplaceDisk, "replace", "replace the selected disk"),
];

const COLUMNS: [Column; 10] = [
    Column::right("DISK", 4),
    Column::left("STATE", 12),
    Column::left("PATH", 10).grows(1),
    Column::right("USED", 8),
    Column::right("FREE", 8).needs(100),
    Column::right("READS", 7).needs(110),
    Column::right("WRITES", 7).needs(110),
    Column::right("I/O ERR", 7),
    Column::right("BAD SUM", 7),
    Column::right("REPAIRED", 8),
];

#[derive(Default)]
pub struct DisksPane {
    list: List,
}

pub fn state_mark(state: &str) -> Span<'static> {
    match state {
        "ok" => Ink::Good.on("●"),
        "spare" => Ink::Dim.on("○"),
        "rebuilding" | "stale" => Ink::Warn.on("◐"),
        _ => Ink::Bad.on("✗"),
    }
}

/// How many more disks can be lost.
fn tolerance(world: &World) -> Option<i64> {
    let count = |wanted: fn(&str) -> bool| {
        world.rows(View::Disks).iter().filter(|disk| wanted(disk.text("state"))).count() as i64
    };
    let (sound, members) = (count(|state| state == "ok"), count(|state| state != "spare"));
    match world.status().get("layout")? {
        "parity" => Some(sound + 1 - members),
        "parity2" => Some(sound + 2 - members),
        _ => Some(sound - 1),
    }
}

/// The end of a path says more than its start.
fn path_tail(path: &str, width: usize) -> String {
    match path.chars().count().checked_sub(width) {
        None | Some(0) => path.to_owned(),
        Some(excess) => format!("…{}", path.chars().skip(excess + 1).collect::<String>()),
    }
}

fn row(disk: Row, path_width: usize) -> [Text; 10] {
    let errors = |count: i64, ink: Ink| {
        if count > 0 { ink.bold(units::count(count)) } else { Ink::Dim.on("0") }.into()
    };
    let number = |column| disk.number(column).unwrap_or(0);
    let mark = state_mark(disk.text("state"));
    [
        Ink::Plain.on(disk.text("slot")).into(),
        text![mark.clone(), Ink::Plain.on(format!(" {}", disk.text("state"))).style(mark.style)],
        Ink::Plain.on(path_tail(disk.text("path"), path_width)).into(),
        measure(disk, "bytes", units::bytes, Ink::Plain),
        measure(disk, "free_bytes", units::bytes, Ink::Plain),
        measure(disk, "reads", units::count, Ink::Dim),
        measure(disk, "writes", units::count, Ink::Dim),
        errors(number("read_errors") + number("write_errors"), Ink::Bad),
        errors(number("checksum_errors"), Ink::Warn),
        errors(number("repaired"), Ink::Good),
    ]
}

fn block(state: &str, role: &str) -> Span<'static> {
    match (state, role) {
        ("missing", _) => Ink::Bad.on("·"),
        ("damaged", _) => Ink::Bad.bold("✗"),
        ("repaired", _) => Ink::Warn.bold("+"),
        (_, "p") => Ink::Value.on("P"),
        (_, "q") => Ink::Accent.on("Q"),
        _ => Ink::Name.on("■"),
    }
}

/// A row for each disk and a column for each run of stripes, with a legend of what occurs.
fn stripe_map(world: &World, width: u16) -> Vec<Text> {
    let stripes = world.rows(View::Stripes);
    let mut lines = Vec::new();
    for disk in world.rows(View::Disks).iter().filter(|disk| disk.text("state") != "spare") {
        let mut runs: Vec<Row> = stripes.iter().filter(|run| run.get("slot") == disk.get("slot")).collect();
        runs.sort_by_key(|run| run.number("first_stripe"));
        let gap = if 10 + 2 * runs.len() <= usize::from(width) { " " } else { "" };
        let mut line =
            text![state_mark(disk.text("state")), Ink::Dim.on(format!(" disk {:<3}", disk.text("slot")))];
        line.spans
            .extend(runs.iter().flat_map(|run| [block(run.text("state"), run.text("role")), Span::raw(gap)]));
        lines.push(line);
    }
    let legend =
        [("ok", "data"), ("ok", "p"), ("ok", "q"), ("repaired", ""), ("missing", ""), ("damaged", "")];
    let mut line = text![Span::raw(" ".repeat(10))];
    for (state, role) in legend {
        if stripes.iter().any(|run| block(run.text("state"), run.text("role")) == block(state, role)) {
            let meaning = match role {
                "" => state,
                "data" => role,
                _ => "parity",
            };
            line.spans.extend([block(state, role), Ink::Dim.on(format!(" {meaning}  "))]);
        }
    }
    line.spans.extend(
        stripes
            .first()
            .number("stripes")
            .map(|run| Ink::Dim.on(format!(" {} a column", counted(run, "stripe")))),
    );
    lines.push(line);
    lines
}

impl Pane for DisksPane {
    fn title(&self) -> &'static str {
        "Disks"
    }

    fn bindings(&self) -> &'static [Binding] {
        BINDINGS
    }

    fn summary(&self, world: &World) -> Text {
        let layout = world.status().text("layout");
        let verdict = match tolerance(world) {
            None => return Text::default(),
            Some(spare @ 1..) => Ink::Good.on(format!("survives the loss of {}", counted(spare, "disk"))),
            Some(_) if layout == "single" => Ink::Warn.on("no redundancy: only a backup survives this disk"),
            Some(_) => Ink::Bad.on("no redundancy is left"),
        };
        text![Ink::Dim.on(format!("{layout}, ")), verdict]
    }

    fn draw(&mut self, buffer: &mut Buffer, area: Rect, world: &World, focused: bool) {
        if explain_absence(buffer, area, world, View::Disks, "disk array") {
            return;
        }
        let disks: Vec<Row> = world.rows(View::Disks).iter().collect();
        if let Some(dead) = disks.iter().find(|disk| matches!(disk.text("state"), "failed" | "missing")) {
            self.list.suggest(dead.text("path"));
        }
        let gap = (area.height >= 28).then(Text::default);
        let columns = Columns::new(COLUMNS, area.width);
        let rest = put_all(buffer, area, gap.iter().cloned().chain([columns.header()]));
        let body =
            Rect { height: (disks.len().min(usize::from(area.height) / 2) as u16).min(rest.height), ..rest };
        let keys = disks.iter().map(|disk| Some(disk.text("path").to_owned())).collect();
        self.list.draw(buffer, body, focused, keys, |index| columns.row(row(disks[index], columns.width(2))));

        let mut lines: Vec<Text> = Vec::new();
        for disk in disks.iter().filter(|disk| disk.get("message").is_some()) {
            lines.push(Ink::Bad.on(format!("disk {}: {}", disk.text("slot"), disk.text("message"))).into());
        }
        let jobs = job_lines(world, &["rebuild", "scrub"], if gap.is_some() { 6 } else { 2 });
        let map =
            if world.rows(View::Stripes).is_empty() { Vec::new() } else { stripe_map(world, area.width) };
        for (name, section) in [("Stripe map", map), ("Rebuilds and scrubs", jobs)] {
            if !section.is_empty() {
                lines.extend([Text::default(), heading(name, Ink::Strong, area.width)]);
                lines.extend(gap.iter().cloned().chain(section));
            }
        }
        put_all(buffer, Rect { y: body.bottom(), height: rest.height - body.height, ..rest }, lines);
    }

    fn command(&mut self, command: Command, world: &World) -> Request {
        let selected = world.rows(View::Disks).iter().find(|disk| disk.get("path") == self.list.selected());
        match (command, selected) {
            (Command::Scrub, _) => Request::Ask(actions::scrub()),
            (_, Some(disk)) => Request::Ask(actions::replace_disk(disk)),
            (_, None) => Request::Say(NOTHING_SELECTED.to_owned()),
        }
    }

    fn list(&mut self) -> Option<&mut List> {
        Some(&mut self.list)
    }
}
