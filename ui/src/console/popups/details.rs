//! What the viewer shows: a transaction, its records, its undo SQL, a deadlock, and the help.

use super::viewer::Viewer;
use crate::client::Rows;
use crate::console::keys::{Binding, Command, bind};
use crate::console::message::ANSWER_ROWS;
use crate::console::model::activity::{Deadlock, Transaction};
use crate::console::model::log::{self, Record, lsn_text};
use crate::console::model::view::{Dialect, LogQuery};
use crate::console::model::{DATE_AND_TIME, Link, World};
use crate::console::widgets::ink::Ink;
use crate::console::widgets::lines::{Text, indented, pad, sql_line, sql_lines, text};
use crate::console::widgets::units;
use crate::text::{counted, grouped};

const LOCKS_SHOWN: usize = 200;

pub const UNDO: Binding = bind("u", Command::ShowUndo, "undo SQL", "show the SQL that undoes it");
pub const RESTORE: Binding =
    bind("r", Command::RestoreBefore, "restore before", "restore a copy to just before it");

fn field(label: &str, value: impl AsRef<str>) -> Option<Text> {
    (!value.as_ref().is_empty()).then(|| text![Ink::Dim.on(format!("{label:<14}")), Ink::Plain.on(value)])
}

pub fn transaction(transaction: &Transaction, world: &World) -> Viewer {
    let number = |value: Option<i64>| value.map(grouped).unwrap_or_default();
    let blocks = Some(transaction.blocks as i64).filter(|blocks| *blocks > 0);
    let fields = [
        field("Transaction", transaction.txn.map(|txn| txn.to_string()).unwrap_or_default()),
        field("User", &transaction.user),
        field("State", &transaction.state),
        field("Age", transaction.age_ms.map(units::duration).unwrap_or_default()),
        field("Isolation", &transaction.isolation),
        field("Rows changed", number(transaction.rows_changed)),
        field("Locks held", number(transaction.locks)),
        field("Tables", &transaction.tables),
        field("Waits for", transaction.waits_for.as_deref().unwrap_or_default()),
        field("Holds up", blocks.map(|blocks| counted(blocks, "transaction")).unwrap_or_default()),
    ];
    let mut lines: Vec<Text> = fields.into_iter().flatten().collect();
    lines.push(Text::default());
    lines.extend(sql_lines(&transaction.statement));
    let viewer = Viewer::new(format!("{} ({})", transaction.name(), transaction.key()), lines);
    match transaction.txn {
        Some(txn) if world.dialect == Dialect::Keel && world.link == Link::Up => viewer.awaiting(
            format!("SELECT * FROM sys.locks WHERE txn = {txn} LIMIT {LOCKS_SHOWN}"),
            present_locks,
        ),
        _ => viewer,
    }
}

fn present_locks(viewer: &mut Viewer, locks: &Rows, _: &World) {
    viewer.lines.push(Text::default());
    viewer.lines.extend(locks.iter().map(|lock| {
        let state = if lock.flag("granted") { Ink::Dim.on("holds ") } else { Ink::Warn.on("wants ") };
        text![state, Ink::Value.on(format!("{:<4}", lock.text("mode"))), Ink::Name.on(lock.text("resource"))]
    }));
    if locks.iter().len() == LOCKS_SHOWN {
        viewer
            .lines
            .push(Ink::Dim.on(format!("These are the first {LOCKS_SHOWN}; sys.locks has them all.")).into());
    }
}

pub fn deadlock(deadlock: &Deadlock, world: &World) -> Viewer {
    let mut lines = Vec::new();
    for (index, party) in deadlock.parties.iter().enumerate() {
        let holder = &deadlock.parties[(index + 1) % deadlock.parties.len()];
        let rail = |shape| Ink::Bad.on(shape);
        let verdict = if party.victim { "  rolled back to break the cycle" } else { "" };
        let corner = rail(if index == 0 { "╭─▶ " } else { "│   " });
        lines.push(text![
            corner,
            Ink::Strong.on(&party.name),
            Ink::Dim.on(format!("  txn {}", party.txn)),
            Ink::Bad.on(verdict)
        ]);
        lines.push([rail("│   │ ")].into_iter().chain(sql_line(&party.statement).spans).collect());
        lines.push(text![
            rail(if index + 1 == deadlock.parties.len() { "╰───╯ " } else { "│   ▼ " }),
            Ink::Dim.on("wanted "),
            Ink::Value.on(format!("{} ", party.mode)),
            Ink::Name.on(&party.resource),
            Ink::Dim.on(format!(", held by {}", holder.name)),
        ]);
    }
    Viewer::new(format!("Deadlock at {}", world.clock(deadlock.at, DATE_AND_TIME)), lines)
}

pub fn kind_ink(kind: &str) -> Ink {
    match kind {
        "commit" => Ink::Good,
        "insert" | "update" | "hot_update" => Ink::Plain,
        "delete" | "prepare" => Ink::Warn,
        "abort" | "compensation" => Ink::Bad,
        "checkpoint" => Ink::Accent,
        _ => Ink::Dim,
    }
}

/// What a record did: `account id=7  balance=90 → 70`.
pub fn change(record: &Record) -> Text {
    let mut spans = Vec::new();
    let mut add = |ink: Ink, value: &str, after: &str| {
        if !value.is_empty() {
            spans.extend([ink.on(value), Ink::Dim.on(after)]);
        }
    };
    add(Ink::Name, &record.table, " ");
    add(Ink::Value, &record.key, "  ");
    // A whole row starts with its key, which has just been shown.
    let key = format!("{}, ", record.key);
    let [old, new] = [&record.old, &record.new].map(|row| row.strip_prefix(&key).unwrap_or(row));
    // Where one column changed, its name is said once.
    let column = old.split_inclusive('=').next().filter(|_| !old.contains(", ") && !new.contains(", "));
    let new = column.and_then(|column| new.strip_prefix(column)).unwrap_or(new);
    add(Ink::Dim, old, if record.new.is_empty() { "  " } else { " → " });
    add(Ink::Plain, new, "  ");
    add(Ink::Dim, &record.detail, "");
    Text::from(spans)
}

/// The log records of one transaction.
pub fn records(txn: i64, world: &World) -> Viewer {
    let mut viewer = Viewer::new(format!("Transaction {txn}"), Vec::new());
    if world.link == Link::Replay {
        let recorded: Vec<_> = world.log.iter().filter(|record| record.txn == Some(txn)).cloned().collect();
        list_records(&mut viewer, &recorded, world);
        return viewer;
    }
    viewer.txn = Some(txn);
    let query = LogQuery { txn: Some(txn), limit: ANSWER_ROWS, ..LogQuery::tail() };
    viewer.awaiting(query.sql(world.dialect), |viewer, rows, world| {
        list_records(viewer, &log::records(rows), world)
    })
}

fn list_records(viewer: &mut Viewer, records: &[Record], world: &World) {
    let Some(last) = records.last() else {
        viewer.lines.push(Ink::Dim.on("The log on hand has no record of it.").into());
        return;
    };
    let commit = records.iter().find(|record| record.kind == "commit");
    let outcome = match commit {
        Some(commit) => Ink::Good.on(format!("committed {}", world.clock(commit.at, DATE_AND_TIME))),
        None if records.iter().any(|record| record.kind == "abort") => Ink::Bad.on("rolled back"),
        None => Ink::Warn.on("not committed"),
    };
    if commit.is_some() && world.dialect == Dialect::Keel && viewer.txn.is_some() {
        viewer.bindings = &[UNDO, RESTORE];
    }
    let count = counted(records.len() as i64, "record");
    let count = if records.len() == ANSWER_ROWS {
        format!("its last {count}; keel log --txn has them all")
    } else {
        count
    };
    let name = if last.application.is_empty() { String::new() } else { format!("{}  ", last.application) };
    viewer
        .lines
        .extend([text![Ink::Strong.on(name), outcome, Ink::Dim.on(format!("  {count}"))], Text::default()]);
    let kind_width = records.iter().map(|record| record.kind.len()).max().unwrap_or(0);
    viewer.lines.extend(records.iter().map(|record| {
        let kind = kind_ink(&record.kind).on(format!("{:kind_width$}  ", record.kind));
        [Ink::Dim.on(format!("{}  ", lsn_text(record.lsn))), kind]
            .into_iter()
            .chain(change(record).spans)
            .collect()
    }));
}

pub fn undo(txn: i64) -> Viewer {
    let statement = format!("SHOW UNDO FOR TRANSACTION {txn}");
    let lines =
        vec![Ink::Dim.on(format!("{statement};  -- shows it, and changes nothing")).into(), Text::default()];
    Viewer::new(format!("Undo SQL for transaction {txn}"), lines).awaiting(statement, |viewer, rows, _| {
        const TO_SHELL: Binding = bind("e", Command::ToShell, "edit in the shell", "");
        let terminated = |sql: &str| {
            if sql.ends_with(';') || sql.starts_with("--") { sql.to_owned() } else { format!("{sql};") }
        };
        let sql =
            rows.iter().map(|row| terminated(row.text("sql").trim_end())).collect::<Vec<_>>().join("\n");
        viewer.lines.extend(sql_lines(&sql));
        if rows.iter().len() < ANSWER_ROWS {
            (viewer.sql, viewer.bindings) = (Some(sql), &[TO_SHELL]);
        } else {
            viewer.lines.push(
                Ink::Warn
                    .on("This is only the beginning. keel log --txn --undo-sql prints all of it.")
                    .into(),
            );
        }
    })
}

/// Every key, in as many columns as `width` has room for.
pub fn help(sections: &[(&str, Vec<Binding>)], width: u16) -> Viewer {
    const COLUMN: usize = 56;
    let section = |(name, bindings): &(&str, Vec<Binding>)| {
        let described = bindings.iter().filter(|binding| !binding.help.is_empty());
        let keys = described.map(|binding| {
            text![
                Ink::Accent.on(format!("{:<10}", binding.keys)),
                Ink::Plain.on(format!(" {}", binding.help))
            ]
        });
        let mut lines = vec![Text::from(Ink::Strong.on(name))];
        lines.extend(keys.map(|line| indented(line, 2)).chain([Text::default()]));
        lines
    };
    let sections: Vec<Vec<Text>> = sections.iter().map(section).filter(|lines| lines.len() > 2).collect();
    let total: usize = sections.iter().map(Vec::len).sum();
    let (mut left, mut right) = (Vec::new(), Vec::new());
    for lines in sections {
        let fits_left = usize::from(width) < 2 * COLUMN + 8 || left.len() + lines.len() / 2 <= total / 2;
        if fits_left && right.is_empty() { left.extend(lines) } else { right.extend(lines) }
    }
    left.resize(left.len().max(right.len()), Text::default());
    for (line, other) in left.iter_mut().zip(right) {
        *line = pad(std::mem::take(line), COLUMN, false).spans.into_iter().chain(other.spans).collect();
    }
    let advice = "Letters act outside the shell. Arrows and the mouse select.";
    Viewer::new("Keys", [vec![Ink::Dim.on(advice).into(), Text::default()], left].concat())
}
