//! The Backups screen: chains on a time line, the moments that can be restored, and the gaps between.

use std::collections::BTreeSet;

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::text::Span;

use super::{NOTHING_SELECTED, Pane, Request, explain_absence, job_lines, measure};
use crate::client::Row;
use crate::console::keys::{Binding, Command, bind};
use crate::console::message::Work;
use crate::console::model::view::View;
use crate::console::model::{DATE_AND_TIME, Time, World, time};
use crate::console::popups::actions;
use crate::console::popups::viewer::Viewer;
use crate::console::widgets::chart::Axis;
use crate::console::widgets::columns::{Column, Columns};
use crate::console::widgets::ink::{Ink, SELECTED};
use crate::console::widgets::lines::{Text, heading, paragraph, put_all, put_centred, text};
use crate::console::widgets::list::List;
use crate::console::widgets::units;
use crate::text::counted;

const LABEL_WIDTH: usize = 12;

const BINDINGS: &[Binding] = &[
    bind("b", Command::BackUp, "back up", ""),
    bind("v", Command::Verify, "verify", "read and check the whole repository"),
    bind("d", Command::RestoreDrill, "drill", "restore to scratch space and check it"),
    bind("a", Command::Archive, "archive", "archive the log now"),
    bind("Enter", Command::Open, "how to restore", "the command that restores this backup"),
];

const COLUMNS: [Column; 8] = [
    Column::left("BACKUP", 20).grows(1),
    Column::left("TYPE", 12),
    Column::left("FINISHED", 19),
    Column::right("AGE", 6),
    Column::right("TOOK", 6).needs(90),
    Column::right("PAGES", 7).needs(90),
    Column::right("STORED", 8),
    Column::left("LOG", 24).grows(2).needs(130),
];

#[derive(Default)]
pub struct BackupsPane {
    list: List,
}

/// Each full backup, followed by all that depend on it. Newest chain first.
fn chains(world: &World) -> Vec<Vec<Row<'_>>> {
    let mut chains: Vec<Vec<Row>> = Vec::new();
    for backup in world.rows(View::Backups).iter() {
        let has_parent =
            |chain: &&mut Vec<Row>| chain.iter().any(|other| other.get("id") == backup.get("parent"));
        match chains.iter_mut().rev().find(has_parent) {
            Some(chain) => chain.push(backup),
            None => chains.push(vec![backup]),
        }
    }
    chains.reverse();
    chains
}

fn symbol(backup: Row) -> Span<'static> {
    match backup.text("type") {
        "full" => Ink::Accent.on("■"),
        "differential" => Ink::Name.on("◆"),
        _ => Ink::Value.on("●"),
    }
}

fn milliseconds(row: Row, column: &str) -> Option<i64> {
    time(row, column).map(|moment| moment.timestamp_millis())
}

impl BackupsPane {
    fn time_line(&self, chains: &[Vec<Row>], world: &World, width: u16, most_chains: usize) -> Vec<Text> {
        let windows = world.rows(View::BackupWindows);
        let finished = || chains.iter().flatten().filter_map(|backup| milliseconds(*backup, "finished_at"));
        let end = finished().chain(world.now().map(|now| now.timestamp_millis())).max().unwrap_or(0);
        let width = usize::from(width).saturating_sub(LABEL_WIDTH);
        let axis = Axis { start: finished().min().unwrap_or(0), end, width };
        let label = |name: &str| text![Ink::Dim.on(format!("{name:LABEL_WIDTH$}"))];
        let mut lines = Vec::new();
        // Chains overlap only across timelines, so when rows are short, neighbours can share one.
        for (index, group) in chains.chunks(chains.len().div_ceil(most_chains)).rev().enumerate() {
            let mut lane = axis.lane(' ');
            for chain in group {
                let moments = || chain.iter().filter_map(|backup| milliseconds(*backup, "finished_at"));
                lane.fill(moments().min().unwrap_or(end), moments().max().unwrap_or(end), &Ink::Dim.on("─"));
            }
            let is_selected =
                |backup: &Row| backup.get("id") == self.list.selected().or(chains[0][0].get("id"));
            let mut backups: Vec<Row> = group.concat();
            backups.sort_by_key(|backup| (is_selected(backup), backup.text("type") == "full"));
            for backup in backups {
                let mark = if is_selected(&backup) {
                    symbol(backup).style(Ink::Strong.style().patch(SELECTED))
                } else {
                    symbol(backup)
                };
                lane.mark(milliseconds(backup, "finished_at").unwrap_or(end), mark);
            }
            lines.push(lane.after(label(if index == 0 { "backups" } else { "" })));
        }
        let timelines: BTreeSet<_> = windows.iter().map(|window| window.number("timeline")).collect();
        for timeline in timelines.iter().skip(timelines.len().saturating_sub(most_chains)) {
            let mut lane = axis.lane('·');
            for (kind, cell) in [("window", Ink::Good.on("━")), ("gap", Ink::Bad.on("╳"))] {
                for range in windows
                    .iter()
                    .filter(|range| range.number("timeline") == *timeline && range.text("kind") == kind)
                {
                    let from = milliseconds(range, "from_at").unwrap_or(axis.start);
                    lane.fill(from, milliseconds(range, "to_at").unwrap_or(from), &cell);
                }
            }
            let name = if timelines.len() == 1 {
                "restorable".to_owned()
            } else {
                format!("timeline {}", timeline.unwrap_or(0))
            };
            lines.push(lane.after(label(&name)));
        }
        let format = if end - axis.start > 86_400_000 { "╵%b %d %H:%M" } else { "╵%H:%M:%S" };
        let mut ticks = axis.lane(' ');
        ticks.label(end, "now╵", Ink::Dim);
        let steps = (width / 24).max(1) as i64;
        for at in (0..steps).map(|step| axis.start + (end - axis.start) * step / steps) {
            ticks.label(at, &world.clock(Time::from_timestamp_millis(at), format), Ink::Dim);
        }
        lines.push(ticks.after(label("")));
        lines
    }
}

fn window_line(range: Row, world: &World) -> Text {
    let end = |time_column, lsn_column| match time(range, time_column) {
        None => range.text(lsn_column).to_owned(),
        moment => world.clock(moment, DATE_AND_TIME),
    };
    let verdict = if range.text("kind") == "gap" {
        Ink::Bad.on("✗ gap       ")
    } else {
        Ink::Good.on("✓ any point ")
    };
    text![
        verdict,
        Ink::Plain.on(format!("{} to {}", end("from_at", "from_lsn"), end("to_at", "to_lsn"))),
        Ink::Dim.on(format!("  timeline {}", range.text("timeline"))),
    ]
}

fn row(backup: Row, branch: &str, world: &World) -> [Text; 8] {
    let finished = time(backup, "finished_at");
    let took = finished
        .zip(time(backup, "started_at"))
        .map(|(finished, started)| (finished - started).num_milliseconds());
    let span = |length: Option<i64>| Ink::Plain.on(length.map(units::duration).unwrap_or_default()).into();
    [
        text![Ink::Faint.on(branch), symbol(backup), Ink::Plain.on(format!(" {}", backup.text("id")))],
        symbol(backup).content(crate::text::escape(backup.text("type")).into_owned()).into(),
        Ink::Plain.on(world.clock(finished, DATE_AND_TIME)).into(),
        span(finished.and_then(|finished| world.milliseconds_since(finished))),
        span(took),
        measure(backup, "pages", units::count, Ink::Plain),
        measure(backup, "stored_bytes", units::bytes, Ink::Plain),
        Ink::Dim
            .on(format!(
                "{} to {}, timeline {}",
                backup.text("start_lsn"),
                backup.text("end_lsn"),
                backup.text("timeline")
            ))
            .into(),
    ]
}

impl Pane for BackupsPane {
    fn title(&self) -> &'static str {
        "Backups"
    }

    fn bindings(&self) -> &'static [Binding] {
        BINDINGS
    }

    fn summary(&self, world: &World) -> Text {
        let backups = world.rows(View::Backups);
        let stored = units::bytes(backups.iter().filter_map(|backup| backup.number("stored_bytes")).sum());
        let summary = format!("{}, {stored}", counted(backups.iter().len() as i64, "backup"));
        Ink::Dim.on(if backups.is_empty() { "" } else { &summary }).into()
    }

    fn draw(&mut self, buffer: &mut Buffer, area: Rect, world: &World, focused: bool) {
        if explain_absence(buffer, area, world, View::Backups, "backups") {
            return;
        }
        let roomy = area.height >= 28;
        let (chains, gap) = (chains(world), roomy.then(Text::default));
        let mut lines: Vec<Text> = gap.iter().cloned().collect();
        if let Some(error) = world.status().get("archive_error") {
            lines.extend(
                paragraph(&format!("Archiving is failing: {error}"), Ink::Bad, area.width)
                    .into_iter()
                    .take(2),
            );
        }
        if !chains.is_empty() {
            lines.extend(self.time_line(&chains, world, area.width, if roomy { 5 } else { 2 }));
            lines.extend(gap.clone());
            let ranges = world.rows(View::BackupWindows).iter().rev().take(if roomy { 6 } else { 3 });
            lines.extend(ranges.rev().map(|range| window_line(range, world)));
        }
        let jobs = job_lines(world, &["backup", "verify", "drill"], if roomy { 4 } else { 1 });
        if roomy && !jobs.is_empty() {
            lines.extend([Text::default(), heading("Jobs", Ink::Strong, area.width)]);
        }
        lines.extend(jobs);
        let rest = put_all(buffer, area, lines);
        if chains.is_empty() {
            let advice = "There is no backup yet, so nothing could be restored.\nPress b to take the first.";
            return put_centred(buffer, rest, advice, Ink::Warn);
        }
        let columns = Columns::new(COLUMNS, area.width);
        let title = roomy.then(|| heading("Chains", Ink::Strong, area.width));
        let body =
            put_all(buffer, rest, [Text::default()].into_iter().chain(title).chain([columns.header()]));
        let mut rows = Vec::new();
        for chain in &chains {
            let branch = |index| {
                if index == 0 {
                    ""
                } else if index + 1 == chain.len() {
                    "╰─"
                } else {
                    "├─"
                }
            };
            rows.extend(chain.iter().enumerate().map(|(index, backup)| (*backup, branch(index))));
        }
        let keys = rows.iter().map(|(backup, _)| Some(backup.text("id").to_owned())).collect();
        self.list
            .draw(buffer, body, focused, keys, |index| columns.row(row(rows[index].0, rows[index].1, world)));
    }

    fn command(&mut self, command: Command, world: &World) -> Request {
        match (command, self.list.selected()) {
            (Command::Verify, _) => Request::Ask(actions::verify()),
            (Command::RestoreDrill, _) => Request::Ask(actions::restore_drill()),
            (Command::Archive, _) => Request::Ask(actions::archive()),
            (_, None) => Request::Say(NOTHING_SELECTED.to_owned()),
            (_, Some(id)) => {
                let command = |target: &[&str]| {
                    let words =
                        [&["restore", world.directory.as_deref().unwrap_or("REPO"), "NEW"], target].concat();
                    let spelled = Work::Command(words.into_iter().map(str::to_owned).collect()).spelled();
                    Text::from(Ink::Accent.on(format!("  {}", spelled.unwrap_or_default())))
                };
                let windows = world.rows(View::BackupWindows);
                let latest = windows.iter().filter(|window| window.text("kind") == "window");
                let latest = latest.filter_map(|window| time(window, "to_at")).max();
                let lines = vec![
                    Ink::Plain
                        .on("A copy in the directory NEW, as the database was when this backup ended:")
                        .into(),
                    command(&["--backup", id, "--to-end-of-backup"]),
                    Text::default(),
                    Ink::Plain.on("A copy as of any restorable moment:").into(),
                    command(&["--to-time", &world.clock(latest, DATE_AND_TIME)]),
                ];
                Request::Show(Viewer::new(format!("Restoring {id}"), lines))
            }
        }
    }

    fn list(&mut self) -> Option<&mut List> {
        Some(&mut self.list)
    }
}
