//! A schedule's classes, or its play, as lines for people.

use super::classify::{Classes, Edge, order_or_cycle};
use super::operation::{Operation, Txn, list};
use super::play::{Outcome, Play};

/// A wider picture would wrap in a terminal; past it, the edges are only listed.
const MAX_DRAWN_TRANSACTIONS: usize = 8;

pub fn spell(schedule: &[Operation]) -> String {
    schedule.iter().map(Operation::to_string).collect::<Vec<_>>().join(" ")
}

pub fn classes(classes: &Classes) -> Vec<String> {
    let mut lines = vec!["Precedence graph".to_owned()];
    lines.extend(graph(classes).into_iter().map(|line| format!("  {}", line.trim_end())));
    lines.push(String::new());
    let reasons = &classes.reasons;
    let verdicts = [
        ("Conflict-serializable", Some(classes.conflict_serializable), &reasons.conflict_serializable),
        ("View-serializable", classes.view_serializable, &reasons.view_serializable),
        ("Recoverable", Some(classes.recoverable), &reasons.recoverable),
        ("Cascadeless", Some(classes.cascadeless), &reasons.cascadeless),
        ("Strict", Some(classes.strict), &reasons.strict),
    ];
    for (class, holds, reason) in verdicts {
        lines.push(format!("{:23}{:4} ({reason})", format!("{class}:"), holds.map_or("unknown", yes_or_no)));
    }
    lines
}

fn yes_or_no(holds: bool) -> &'static str {
    if holds { "yes" } else { "no" }
}

/// Each transaction is a vertical line, and each edge an arrow on a row of its own.
fn graph(classes: &Classes) -> Vec<String> {
    let nodes = &classes.transactions;
    let drawn = nodes.len() <= MAX_DRAWN_TRANSACTIONS;
    let width = nodes.last().map_or(0, |last| last.to_string().len()) + 5;
    let mut lines = Vec::new();
    if drawn && !nodes.is_empty() {
        lines.push(nodes.iter().map(|txn| format!("{:width$}", format!("T{txn}"))).collect());
    }
    for edge in &classes.edges {
        let Edge { from, to, first, second } = edge;
        let picture = if drawn { arrow(nodes, edge, width) } else { String::new() };
        let cycle = classes.cycle.as_deref().unwrap_or_default();
        let in_cycle = cycle.iter().zip(cycle.iter().cycle().skip(1)).any(|pair| pair == (from, to));
        let mark = if in_cycle { "  (in the cycle)" } else { "" };
        lines.push(format!("{picture}T{from} -> T{to}: {first} before {second}{mark}"));
    }
    if classes.edges.is_empty() {
        lines.push("no edges: no two operations conflict".to_owned());
    }
    lines
}

fn arrow(nodes: &[Txn], edge: &Edge, width: usize) -> String {
    let column = |txn: Txn| nodes.partition_point(|node| *node < txn) * width;
    let (tail, target) = (column(edge.from), column(edge.to));
    let (head, tip) = if tail < target { (target - 1, '▶') } else { (target + 1, '◀') };
    let cell = |at: usize| match (at.is_multiple_of(width), (tail.min(head)..=tail.max(head)).contains(&at)) {
        _ if at == tail => '●',
        _ if at == head => tip,
        (true, true) => '┼',
        (true, false) => '│',
        (false, true) => '─',
        (false, false) => ' ',
    };
    (0..nodes.len() * width).map(cell).collect()
}

pub fn play(play: &Play) -> Vec<String> {
    let mut lines = vec![
        format!("Protocol: {}", play.title),
        format!("Oldest first: {}", list(play.start_order.iter().copied())),
        String::new(),
    ];
    let width = play.steps.iter().map(|step| step.operation.to_string().chars().count()).max().unwrap_or(0);
    for (number, step) in (1..).zip(&play.steps) {
        let outcome = match step.outcome {
            Outcome::Abort => format!("abort T{}", step.txn),
            other => format!("{other:?}").to_lowercase(),
        };
        let line = format!("{number:3}  {:width$}  {outcome:9} {}", step.operation.to_string(), step.reason);
        lines.push(line.trim_end().to_owned());
    }
    let names = |all: &[Txn]| if all.is_empty() { "none".to_owned() } else { list(all.iter().copied()) };
    let order = play.serial_order.clone().ok_or_else(|| play.cycle.clone().unwrap_or_default());
    lines.extend([
        String::new(),
        format!("History:      {}", spell(&play.history)),
        format!("Committed:    {}", names(&play.committed)),
        format!("Aborted:      {}", names(&play.aborted)),
        format!("Serializable: {} ({})", yes_or_no(play.serializable), order_or_cycle(&order)),
    ]);
    if !play.unrecoverable.is_empty() {
        let readers = names(&play.unrecoverable);
        lines.push(format!(
            "Recoverable:  no ({readers} committed, having read a write that was rolled back)"
        ));
    }
    lines
}
