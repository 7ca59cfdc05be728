//! The Transactions pane: every connection, with those that hold others up on top.

use std::cmp::Reverse;

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;

use super::{NOTHING_SELECTED, Pane, Request, contains_folded, explain_absence};
use crate::console::keys::{Binding, Command, bind};
use crate::console::model::World;
use crate::console::model::activity::Transaction;
use crate::console::model::view::View;
use crate::console::popups::{actions, details};
use crate::console::widgets::columns::{Column, Columns};
use crate::console::widgets::ink::Ink;
use crate::console::widgets::lines::{Text, put_all, put_centred, sql_line, text};
use crate::console::widgets::list::List;
use crate::console::widgets::units;

/// A transaction older than this is worth a look.
const OLD_MS: i64 = 60_000;

pub const BINDINGS: &[Binding] = &[
    bind("t", Command::Terminate, "terminate", "terminate the connection"),
    bind("c", Command::Cancel, "cancel", "cancel its statement"),
    bind("Enter", Command::Open, "details", "its statement and locks"),
    bind("l", Command::ShowLog, "log", "its log records"),
    bind("/", Command::Filter, "filter", "filter"),
    bind("r", Command::Resolve, "resolve", "resolve a prepared transaction"),
];

const COLUMNS: [Column; 10] = [
    Column::right("PID", 6),
    Column::left("APPLICATION", 12).grows(1),
    Column::left("STATE", 13),
    Column::right("AGE", 6),
    Column::left("ISO", 3),
    Column::right("ROWS", 6),
    Column::right("LOCKS", 6).needs(120),
    Column::right("TXN", 9).needs(150),
    Column::left("WAITS FOR", 10).grows(1),
    Column::left("STATEMENT", 12).grows(12),
];

#[derive(Default)]
pub struct TransactionsPane {
    list: List,
    filter: String,
}

pub fn state(transaction: &Transaction) -> Text {
    let (mark, ink) = match transaction.state.as_str() {
        "active" => ("●", Ink::Good),
        "waiting" => ("◆", Ink::Warn),
        "failed" => ("✗", Ink::Bad),
        "idle" | "" => ("·", Ink::Dim),
        "idle in transaction" if transaction.blocks > 0 => ("○", Ink::Bad),
        "idle in transaction" => ("○", Ink::Plain),
        _ => ("◇", Ink::Value),
    };
    ink.on(format!("{mark} {}", transaction.state.replace("in transaction", "in txn"))).into()
}

/// What the keys that Transactions and Locks share do to the transaction with this `key`.
pub fn act_on(key: Option<&str>, command: Command, world: &World) -> Request {
    let Some(key) = key else { return Request::Say(NOTHING_SELECTED.to_owned()) };
    let Some(transaction) = world.activity.find(key) else {
        return Request::Say("It has just ended.".to_owned());
    };
    match (command, transaction.txn) {
        (Command::Open, _) => Request::Show(details::transaction(transaction, world)),
        (Command::Terminate, _) => actions::terminate(transaction).into(),
        (Command::Cancel, _) => actions::cancel(transaction).into(),
        (Command::Resolve, _) => actions::resolve(transaction).into(),
        (Command::ShowLog, Some(txn)) => Request::Show(details::records(txn, world)),
        (Command::ShowLog, None) => Request::Say(format!("{} has written nothing.", transaction.name())),
        _ => Request::Nothing,
    }
}

fn isolation(level: &str) -> &str {
    match level {
        "read committed" | "read uncommitted" => "RC",
        "repeatable read" => "RR",
        _ if level.contains("optimistic") => "OPT",
        "serializable" => "SER",
        other => other,
    }
}

fn row(transaction: &Transaction) -> [Text; 10] {
    let idle = transaction.state == "idle";
    let number = |value: Option<i64>, unit: fn(i64) -> String, ink: Ink| {
        ink.on(value.map(unit).unwrap_or_default()).into()
    };
    let age_ink = if transaction.age_ms > Some(OLD_MS) { Ink::Warn } else { Ink::Plain };
    let name_ink = if idle { Ink::Dim } else { Ink::Plain };
    let waits = match &transaction.waits_for {
        Some(blocker) => Ink::Warn.on(format!("→ {blocker}")),
        None if transaction.blocks > 0 => Ink::Bad.on(format!("blocks {}", transaction.blocks)),
        None => Ink::Plain.on(""),
    };
    let is_root = transaction.blocks > 0 && transaction.waits_for.is_none();
    let mut statement = sql_line(&transaction.statement);
    if idle {
        statement.spans.iter_mut().for_each(|span| span.style = Ink::Dim.style());
    }
    [
        number(transaction.pid, |pid| pid.to_string(), Ink::Dim),
        if is_root { Ink::Bad.bold(transaction.name()) } else { name_ink.on(transaction.name()) }.into(),
        state(transaction),
        number(transaction.age_ms, units::duration, age_ink),
        Ink::Dim.on(isolation(&transaction.isolation)).into(),
        number(transaction.rows_changed.filter(|_| !idle), units::count, Ink::Plain),
        number(transaction.locks.filter(|_| !idle), units::count, Ink::Plain),
        number(transaction.txn, |txn| txn.to_string(), Ink::Dim),
        waits.into(),
        statement,
    ]
}

impl Pane for TransactionsPane {
    fn title(&self) -> &'static str {
        "Transactions"
    }

    fn bindings(&self) -> &'static [Binding] {
        BINDINGS
    }

    fn summary(&self, world: &World) -> Text {
        let all = &world.activity.transactions;
        let open = all.iter().filter(|transaction| transaction.state != "idle").count();
        text![Ink::Dim.on(format!("{open} open, {} idle", all.len() - open))]
    }

    fn draw(&mut self, buffer: &mut Buffer, area: Rect, world: &World, focused: bool) {
        if explain_absence(buffer, area, world, View::Transactions, "") {
            return;
        }
        let matches = |each: &&Transaction| {
            let fields = [&each.key(), &each.name(), &each.user, &each.state, &each.tables, &each.statement];
            contains_folded(&fields.map(String::as_str), &self.filter)
        };
        let mut shown: Vec<&Transaction> = world.activity.transactions.iter().filter(matches).collect();
        // Whole seconds keep short transactions in the order of their connections, instead of reshuffling.
        shown.sort_by_key(|each| {
            let is_root = each.blocks > 0 && each.waits_for.is_none();
            (
                Reverse((is_root, each.waits_for.is_some(), each.age_ms.unwrap_or(0) / 1000)),
                each.state == "idle",
                each.pid,
            )
        });
        let columns = Columns::new(COLUMNS, area.width);
        let body = put_all(buffer, area, [columns.header()]);
        let keys = shown.iter().map(|transaction| Some(transaction.key())).collect();
        self.list.draw(buffer, body, focused, keys, |index| columns.row(row(shown[index])));
        if shown.is_empty() {
            let reason =
                if self.filter.is_empty() { "No application is connected." } else { "Nothing matches." };
            put_centred(buffer, body, reason, Ink::Dim);
        }
    }

    fn command(&mut self, command: Command, world: &World) -> Request {
        act_on(self.list.selected(), command, world)
    }

    fn list(&mut self) -> Option<&mut List> {
        Some(&mut self.list)
    }

    fn filter(&mut self) -> Option<&mut String> {
        Some(&mut self.filter)
    }
}
