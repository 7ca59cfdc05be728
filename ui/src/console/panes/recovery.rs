//! The Recovery screen: the report of each start, with its phases and its losers drawn along the log.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;

use super::{Pane, Request, explain_absence, job_lines, measure};
use crate::client::Row;
use crate::console::keys::{Binding, Command, bind};
use crate::console::model::log::{lsn, lsn_text};
use crate::console::model::view::View;
use crate::console::model::{DATE_AND_TIME, TIME_OF_DAY, World, time};
use crate::console::popups::details;
use crate::console::widgets::chart::Axis;
use crate::console::widgets::columns::{Column, Columns};
use crate::console::widgets::ink::Ink;
use crate::console::widgets::lines::{Text, heading, indented, paragraph, put_all, put_centred, text};
use crate::console::widgets::list::List;
use crate::console::widgets::units;
use crate::text::{counted, grouped};

const BINDINGS: &[Binding] = &[
    bind("Enter", Command::Open, "loser's records", "the records of the undone transaction"),
    bind("←", Command::Step(-1), "earlier start", "the start before"),
    bind("→", Command::Step(1), "later start", "the start after"),
];

#[derive(Default)]
pub struct RecoveryPane {
    /// The id of the report that the user has stepped to.
    chosen: Option<i64>,
    list: List,
}

impl RecoveryPane {
    pub fn show_latest(&mut self) {
        *self = RecoveryPane::default();
    }

    /// All reports, and the place of the one on show. Commands that host a server leave many clean starts,
    /// so the one shown first is the latest that had something to recover.
    fn reports<'a>(&self, world: &'a World) -> (Vec<Row<'a>>, usize) {
        let reports: Vec<Row> = world.rows(View::Recoveries).iter().collect();
        let chosen =
            reports.iter().position(|report| self.chosen.is_some() && report.number("id") == self.chosen);
        let eventful = reports.iter().rposition(|report| report.text("cause") != "clean");
        let position = chosen.or(eventful).unwrap_or(reports.len().saturating_sub(1));
        (reports, position)
    }
}

fn parts<'a>(world: &'a World, view: View, report: Row) -> Vec<Row<'a>> {
    world.rows(view).iter().filter(|part| part.get("recovery") == report.get("id")).collect()
}

fn cause_ink(report: Row) -> Ink {
    match report.text("cause") {
        "crash" => Ink::Warn,
        "clean" => Ink::Good,
        _ => Ink::Value,
    }
}

fn facts(report: Row, world: &World, width: u16) -> Vec<Text> {
    let clock =
        |column| Some(world.clock(time(report, column), TIME_OF_DAY)).filter(|shown| !shown.is_empty());
    let facts = [
        ("last sign of life", clock("last_alive_at")),
        ("last commit", clock("last_commit_at")),
        ("open for work in", report.number("open_ms").map(units::duration)),
        ("torn pages mended", report.number("torn_pages").map(grouped)),
        ("torn log dropped", report.number("torn_tail_bytes").map(units::bytes)),
        ("in doubt", report.number("in_doubt").map(grouped)),
    ];
    let mut lines: Vec<Text> = Vec::new();
    for (name, value) in facts.into_iter().filter_map(|(name, value)| Some((name, value?))) {
        let fact = text![Ink::Dim.on(format!("{name} ")), Ink::Plain.on(value)];
        match lines.last_mut().filter(|line| line.width() + 4 + fact.width() <= usize::from(width)) {
            Some(line) => line.spans.extend(indented(fact, 4).spans),
            None => lines.push(fact),
        }
    }
    lines
}

/// The stretch of log between two columns of `row`, drawn with an arrow the way it was read.
fn stretch(axis: Axis, row: Row, columns: [&str; 2], backwards: bool, ink: Ink) -> Text {
    let mut lane = axis.lane('·');
    if let [Some(one), Some(other)] = columns.map(|column| lsn(row, column)) {
        lane.fill(one, other, &ink.on("━"));
        if backwards {
            lane.mark(one.min(other), ink.on("◀"))
        } else {
            lane.mark(one.max(other), ink.on("▶"))
        }
    }
    lane.after(Text::default())
}

fn ruler(axis: Axis, report: Row) -> Text {
    let mut lane = axis.lane(' ');
    lane.label(axis.end, &format!("end {}╷", lsn_text(axis.end)), Ink::Dim);
    if let Some(checkpoint) = lsn(report, "checkpoint_lsn") {
        lane.label(checkpoint, "╷checkpoint", Ink::Accent);
    }
    lane.label(axis.start, &format!("╷{}", lsn_text(axis.start)), Ink::Dim);
    lane.after(Text::default())
}

impl Pane for RecoveryPane {
    fn title(&self) -> &'static str {
        "Recovery"
    }

    fn bindings(&self) -> &'static [Binding] {
        BINDINGS
    }

    fn summary(&self, world: &World) -> Text {
        let (reports, position) = self.reports(world);
        let nearby = reports.iter().enumerate().skip(position.saturating_sub(8)).take(16);
        let mut line: Text = nearby
            .map(|(index, report)| cause_ink(*report).on(if index == position { "● " } else { "○ " }))
            .collect();
        if !reports.is_empty() {
            line.push_span(Ink::Dim.on(format!("start {} of {}", position + 1, reports.len())));
        }
        line
    }

    fn draw(&mut self, buffer: &mut Buffer, area: Rect, world: &World, focused: bool) {
        if explain_absence(buffer, area, world, View::Recoveries, "recovery reports") {
            return;
        }
        let (reports, position) = self.reports(world);
        let Some(&report) = reports.get(position) else {
            return put_centred(buffer, area, "No report yet.", Ink::Dim);
        };
        let (phases, losers) =
            (parts(world, View::RecoveryPhases, report), parts(world, View::RecoveryLosers, report));
        let gap = (area.height >= 28).then(Text::default);
        let mut lines: Vec<Text> = gap.iter().cloned().collect();
        lines.push(text![
            cause_ink(report).badge(report.text("cause")),
            Ink::Plain.on(format!("  started {}", world.clock(time(report, "started_at"), DATE_AND_TIME))),
            Ink::Warn.on(if report.flag("finished") { "" } else { "  undo has not finished" }),
        ]);
        lines.extend(gap.clone());
        lines.extend(paragraph(report.text("verdict"), Ink::Strong, area.width).into_iter().take(3));
        lines.extend(gap.clone());
        lines.extend(facts(report, world, area.width));
        if position + 1 == reports.len() && !report.flag("finished") {
            lines.extend(job_lines(world, &["undo"], 1));
        }

        let layout = [
            Column::left("PHASE", 10).grows(1),
            Column::right("TIME", 7),
            Column::right("RECORDS", 7),
            Column::left("", 14).grows(1).needs(110),
            Column::left("", 20).grows(8),
        ];
        let columns = Columns::new(layout, area.width);
        let ends = ["from_lsn", "to_lsn", "first_lsn", "last_lsn", "checkpoint_lsn", "end_lsn"];
        let rows = phases.iter().chain(&losers).chain([&report]);
        let positions: Vec<i64> = rows
            .flat_map(|row| ends.map(|column| lsn(*row, column)))
            .flatten()
            .filter(|lsn| *lsn > 0)
            .collect();
        let (start, end) = (positions.iter().min(), positions.iter().max());
        let axis = Axis {
            start: start.copied().unwrap_or(0),
            end: end.copied().unwrap_or(0),
            width: columns.width(4),
        };
        let header = |titles: [&str; 4], last: Text| {
            let [first, second, third, fourth] = titles.map(|title| Ink::Dim.on(title).into());
            columns.row([first, second, third, fourth, last])
        };
        lines.push(Text::default());
        lines.extend(gap.iter().map(|_| heading("Along the log", Ink::Strong, area.width)));
        lines.push(header(["PHASE", "TIME", "RECORDS", ""], ruler(axis, report)));
        lines.extend(phases.iter().map(|&phase| {
            let name = phase.text("phase");
            let ink = match name {
                "redo" => Ink::Good,
                "undo" => Ink::Warn,
                _ => Ink::Name,
            };
            columns.row([
                ink.on(name).into(),
                measure(phase, "duration_ms", units::duration, Ink::Plain),
                measure(phase, "records", units::count, Ink::Plain),
                Ink::Dim
                    .on(phase
                        .number("pages")
                        .filter(|pages| *pages > 0)
                        .map(|pages| counted(pages, "page"))
                        .unwrap_or_default())
                    .into(),
                stretch(axis, phase, ["from_lsn", "to_lsn"], name == "undo", ink),
            ])
        }));
        lines.push(Text::default());
        lines.push(match losers.is_empty() {
            true => Ink::Dim.on("No transaction had to be undone.").into(),
            false => header(["UNDONE", "TXN", "ROWS", "TABLES"], Text::default()),
        });
        let body = put_all(buffer, area, lines);
        let keys = losers.iter().map(|loser| Some(loser.text("txn").to_owned())).collect();
        self.list.draw(buffer, body, focused, keys, |index| {
            let loser = losers[index];
            columns.row([
                Ink::Plain.on(loser.text("application")).into(),
                Ink::Dim.on(loser.text("txn")).into(),
                measure(loser, "rows_undone", units::count, Ink::Plain),
                Ink::Name.on(loser.text("tables")).into(),
                stretch(axis, loser, ["first_lsn", "last_lsn"], true, Ink::Bad),
            ])
        });
    }

    fn command(&mut self, command: Command, world: &World) -> Request {
        if let Command::Step(step) = command {
            let (reports, position) = self.reports(world);
            if let Some(report) =
                position.checked_add_signed(step as isize).and_then(|next| reports.get(next))
            {
                *self = RecoveryPane { chosen: report.number("id"), list: List::default() };
            }
            return Request::Nothing;
        }
        match self.list.selected().and_then(|txn| txn.parse().ok()) {
            Some(txn) => Request::Show(details::records(txn, world)),
            None => Request::Say("This start undid no transaction.".to_owned()),
        }
    }

    fn list(&mut self) -> Option<&mut List> {
        Some(&mut self.list)
    }
}
