//! The vital signs at the top of every screen.

use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::text::Span;

use super::model::view::{Dialect, View};
use super::model::{Link, World, time};
use super::panes::disks;
use super::widgets::ink::Ink;
use super::widgets::lines::{Text, put, put_all, text};
use super::widgets::{chart, units};

/// A backup older than this has missed a nightly run.
const STALE_BACKUP_MS: i64 = 26 * 3600 * 1000;

fn health(world: &World) -> Span<'static> {
    match (&world.link, world.status().text("health")) {
        (Link::Connecting, _) => Ink::Dim.badge("connecting"),
        (Link::Down(_), _) => Ink::Bad.badge("DOWN"),
        (Link::Recovering { .. }, _) => Ink::Warn.badge("RECOVERING"),
        (Link::Standby { .. }, _) => Ink::Value.badge("STANDBY"),
        (_, "ok") => Ink::Good.badge("healthy"),
        (_, "degraded") => Ink::Warn.badge("DEGRADED"),
        (_, "") => Ink::Good.badge("up"),
        (_, other) => Ink::Bad.badge(other.to_uppercase()),
    }
}

fn unknown() -> Span<'static> {
    Ink::Dim.on("–")
}

fn commits(world: &World) -> Span<'static> {
    world
        .pulse
        .commits_per_second
        .last()
        .map_or_else(unknown, |rate| Ink::Strong.on(units::count(rate.round() as i64)))
}

fn milliseconds(latency: f64) -> String {
    format!("{latency:.*}ms", if latency < 1.0 { 2 } else { 1 })
}

fn latency(world: &World) -> Span<'static> {
    match world.pulse.latency_ms.last() {
        Some(slow @ 100.0..) => Ink::Warn.bold(units::duration(*slow as i64)),
        Some(latency) if *latency > 0.0 => Ink::Strong.on(milliseconds(*latency)),
        _ => unknown(),
    }
}

/// Each figure's label, short label and value.
fn figures(world: &World) -> Vec<(&'static str, &'static str, Span<'static>)> {
    let status = world.status();
    let behind = |lead, column| Some(units::bytes((world.position(lead)? - world.position(column)?).max(0)));
    let cache = world.pulse.cache_hit_rate.map_or_else(unknown, |rate| {
        if rate < 0.9 { Ink::Warn } else { Ink::Plain }.on(format!("{:.1}%", (rate * 1000.0).floor() / 10.0))
    });
    let redo = behind("current_lsn", "redo_lsn").map_or_else(unknown, |distance| Ink::Plain.on(distance));
    let mut figures = vec![("cache hits", "cache", cache), ("redo distance", "redo", redo)];
    if world.dialect == Dialect::Keel && status.get("now").is_some() {
        let archive = match behind("durable_lsn", "archived_lsn") {
            _ if status.get("archive_error").is_some() => Ink::Bad.bold("failing"),
            Some(lag) => Ink::Plain.on(lag),
            None => Ink::Dim.on("off"),
        };
        let backup = match time(status, "last_backup_at").and_then(|then| world.milliseconds_since(then)) {
            Some(age) => if age > STALE_BACKUP_MS { Ink::Warn } else { Ink::Plain }
                .on(format!("{} ago", units::duration(age))),
            None => Ink::Warn.on("never"),
        };
        figures.extend([("archive lag", "archive", archive), ("last backup", "backup", backup)]);
    }
    figures.extend(
        status
            .number("standby_lag_bytes")
            .map(|lag| ("standby lag", "standby", Ink::Plain.on(units::bytes(lag)))),
    );
    figures
}

fn disk_marks(world: &World) -> Text {
    if world.dialect == Dialect::PostgreSql {
        return Ink::Dim.on(format!("PostgreSQL {}", world.status().text("version"))).into();
    }
    let marks = world.rows(View::Disks).iter().map(|disk| disks::state_mark(disk.text("state")));
    marks.chain([Ink::Dim.on(format!(" {}", world.status().text("layout")))]).collect()
}

/// Two rows.
pub fn draw_compact(buffer: &mut Buffer, area: Rect, world: &World) {
    let mut top = text![health(world), Span::raw(" ")];
    top.spans.extend(disk_marks(world).spans);
    let width = usize::from(area.width).saturating_sub(top.width() + 36) / 2;
    let rates = [
        ("  commits/s ", commits(world), &world.pulse.commits_per_second, Ink::Accent),
        ("  latency ", latency(world), &world.pulse.latency_ms, Ink::Value),
    ];
    for (label, value, series, ink) in rates {
        top.push_span(Ink::Dim.on(label));
        top.spans.extend(chart::sparkline(series, width, 1, ink).remove(0).spans);
        let padding = Span::raw(" ".repeat(6_usize.saturating_sub(value.width())));
        top.spans.extend([Span::raw(" "), value, padding]);
    }
    let figures = figures(world);
    let spaced = |use_long: bool| -> Text {
        let spans = figures.iter().flat_map(|(long, short, value)| {
            [Ink::Dim.on(format!("{} ", if use_long { long } else { short })), value.clone(), Span::raw("  ")]
        });
        let mut line: Text = spans.collect();
        line.spans.pop();
        line
    };
    put_all(buffer, area, [top, spaced(spaced(true).width() <= usize::from(area.width))]);
}

/// Four rows.
pub fn draw(buffer: &mut Buffer, area: Rect, world: &World) {
    let widths = [Constraint::Length(19), Constraint::Fill(1), Constraint::Fill(1), Constraint::Length(24)];
    let [state, throughput, delay, others] = Layout::horizontal(widths).spacing(3).areas(area);
    let status = world.status();
    let uptime =
        time(status, "started_at").and_then(|then| world.milliseconds_since(then)).map(units::duration);
    let mut figures = figures(world);
    let standby = figures.pop_if(|(_, short, _)| *short == "standby");
    let uptime = uptime.map(|uptime| format!("{}, up {uptime}", status.text("role")));
    put_all(
        buffer,
        state,
        [health(world).into(), disk_marks(world), Ink::Dim.on(uptime.unwrap_or_default()).into()],
    );
    if let Some((label, _, value)) = standby {
        put(buffer, state, 3, text![Ink::Dim.on(format!("{label} ")), value]);
    }
    let pulse = &world.pulse;
    let charts = [
        (throughput, "commits/s ", commits(world), &pulse.commits_per_second, Ink::Accent),
        (delay, "commit latency ", latency(world), &pulse.latency_ms, Ink::Value),
    ];
    for (area, label, value, series, ink) in charts {
        let width = usize::from(area.width);
        let mut title = text![Ink::Dim.on(label), value];
        let peak = series.iter().rev().take(width).copied().fold(0.0, f64::max);
        if peak > 0.0 {
            let peak =
                if ink == Ink::Accent { units::count(peak.round() as i64) } else { milliseconds(peak) };
            title.push_span(Ink::Dim.on(format!(
                "{:>1$}",
                format!("peak {peak}"),
                width.saturating_sub(title.width())
            )));
        }
        let rows = chart::sparkline(series, width, usize::from(area.height) - 1, ink);
        put_all(buffer, area, [title].into_iter().chain(rows));
    }
    put_all(
        buffer,
        others,
        figures.into_iter().map(|(label, _, value)| text![Ink::Dim.on(format!("{label:<14}")), value]),
    );
}
