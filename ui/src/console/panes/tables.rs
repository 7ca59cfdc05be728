//! The Tables screen: each table with its indexes, their sizes, and what is being done to them.

use std::cmp::Reverse;
use std::collections::HashMap;

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;

use super::{NOTHING_SELECTED, Pane, Request, contains_folded, explain_absence, measure};
use crate::client::Row;
use crate::console::keys::{Binding, Command, bind};
use crate::console::model::view::{Dialect, View};
use crate::console::model::{Time, World};
use crate::console::widgets::columns::{Column, Columns};
use crate::console::widgets::ink::Ink;
use crate::console::widgets::lines::{Text, put_all, put_centred, text};
use crate::console::widgets::list::List;
use crate::console::widgets::{chart, units};
use crate::text::{counted, identifier};

const BINDINGS: &[Binding] = &[
    bind("Enter", Command::Open, "describe", "describe the table in the shell"),
    bind("s", Command::Sort, "sort", "sort by size, activity or name"),
    bind("/", Command::Filter, "filter", "filter by name"),
];

/// The column that is left out for a server that does not count reads.
const READS: usize = 5;
const COLUMNS: [Column; 10] = [
    Column::left("NAME", 18).grows(3),
    Column::left("KEY", 14).grows(3).needs(120),
    Column::right("~ROWS", 6),
    Column::right("SIZE", 8),
    Column::left("", 8).grows(2).needs(100),
    Column::right("READS", 6),
    Column::right("INSERTS", 7),
    Column::right("UPDATES", 7),
    Column::right("DELETES", 7),
    Column::right("WRITES/S", 8),
];

#[derive(Clone, Copy, Default)]
enum Order {
    #[default]
    Size,
    Activity,
    Name,
}

#[derive(Default)]
pub struct TablesPane {
    list: List,
    filter: String,
    order: Order,
    /// Each table's writes at the previous reading, and its rate since.
    measured_at: Option<Time>,
    writes: HashMap<String, (i64, Option<i64>)>,
}

fn writes(table: Row) -> i64 {
    ["inserts", "updates", "deletes"].into_iter().filter_map(|column| table.number(column)).sum()
}

fn is_table(row: &Row) -> bool {
    row.text("kind") != "index"
}

impl TablesPane {
    /// Works out the rates, after a new reading.
    pub fn measure_rates(&mut self, world: &World) {
        let elapsed_ms = self.measured_at.and_then(|then| world.milliseconds_since(then));
        if elapsed_ms.is_some_and(|elapsed| (0..500).contains(&elapsed)) {
            return;
        }
        let measured = |table: Row| {
            let earlier = self.writes.get(table.text("name")).zip(elapsed_ms.filter(|elapsed| *elapsed > 0));
            let rate = earlier.map(|((before, _), elapsed)| (writes(table) - before).max(0) * 1000 / elapsed);
            (table.text("name").to_owned(), (writes(table), rate))
        };
        self.writes = world.rows(View::Tables).iter().filter(is_table).map(measured).collect();
        self.measured_at = world.now();
    }

    fn rate(&self, table: Row) -> Option<i64> {
        self.writes.get(table.text("name"))?.1.filter(|_| is_table(&table))
    }

    /// The tables in order, each followed by its indexes.
    fn rows<'a>(&self, world: &'a World) -> Vec<Row<'a>> {
        let (mut tables, indexes): (Vec<Row>, Vec<Row>) = world.rows(View::Tables).iter().partition(is_table);
        tables.retain(|table| contains_folded(&[table.text("name")], &self.filter));
        tables.sort_by_cached_key(|table| {
            let weight = match self.order {
                Order::Size => (table.number("bytes"), 0),
                Order::Activity => (self.rate(*table), writes(*table)),
                Order::Name => (None, 0),
            };
            (Reverse(weight), table.text("name"))
        });
        let mut by_table: HashMap<&str, Vec<Row>> = HashMap::new();
        indexes
            .into_iter()
            .for_each(|index| by_table.entry(index.text("table_name")).or_default().push(index));
        let with_indexes = |table: Row<'a>| {
            [table].into_iter().chain(by_table.remove(table.text("name")).unwrap_or_default())
        };
        tables.into_iter().flat_map(with_indexes).collect()
    }
}

impl Pane for TablesPane {
    fn title(&self) -> &'static str {
        "Tables"
    }

    fn bindings(&self) -> &'static [Binding] {
        BINDINGS
    }

    fn summary(&self, world: &World) -> Text {
        let all = world.rows(View::Tables);
        let size = units::bytes(all.iter().filter_map(|row| row.number("bytes")).sum());
        let order = match self.order {
            Order::Size => "size",
            Order::Activity => "activity",
            Order::Name => "name",
        };
        Ink::Dim
            .on(format!(
                "{}, {size}, by {order}",
                counted(all.iter().filter(is_table).count() as i64, "table")
            ))
            .into()
    }

    fn draw(&mut self, buffer: &mut Buffer, area: Rect, world: &World, focused: bool) {
        if explain_absence(buffer, area, world, View::Tables, "") {
            return;
        }
        let rows = self.rows(world);
        let rates: Vec<_> = rows.iter().map(|row| self.rate(*row).filter(|rate| *rate > 0)).collect();
        let largest = rows.iter().filter_map(|row| row.number("bytes")).max().unwrap_or(0);
        let mut layout = COLUMNS;
        if rows.iter().all(|row| row.get("reads").is_none()) {
            layout[READS] = layout[READS].needs(u16::MAX);
        }
        let columns = Columns::new(layout, area.width);
        let body = put_all(buffer, area, [columns.header()]);
        let keys = rows.iter().map(|row| is_table(row).then(|| row.text("name").to_owned())).collect();
        self.list.draw(buffer, body, focused, keys, |index| {
            let row = rows[index];
            let branch = if rows.get(index + 1).is_none_or(is_table) { "╰─ " } else { "├─ " };
            let (name, ink, bar_ink) = match is_table(&row) {
                true => (text![Ink::Name.bold(row.text("name"))], Ink::Plain, Ink::Name),
                false => (text![Ink::Faint.on(branch), Ink::Dim.on(row.text("name"))], Ink::Dim, Ink::Dim),
            };
            let count = |column| {
                measure(row, column, units::count, if row.number(column) == Some(0) { Ink::Dim } else { ink })
            };
            columns.row([
                name,
                Ink::Dim.on(row.text("definition")).into(),
                count("rows"),
                measure(row, "bytes", units::bytes, ink),
                chart::bar(row.number("bytes").unwrap_or(0), largest, columns.width(4), bar_ink),
                count("reads"),
                count("inserts"),
                count("updates"),
                count("deletes"),
                Ink::Accent.on(rates[index].map(units::count).unwrap_or_default()).into(),
            ])
        });
        if rows.is_empty() {
            let advice = "No tables yet. Create one in the shell, or load a file with keel import.";
            put_centred(
                buffer,
                body,
                if self.filter.is_empty() { advice } else { "Nothing matches." },
                Ink::Dim,
            );
        }
    }

    fn command(&mut self, command: Command, world: &World) -> Request {
        if command == Command::Sort {
            self.order = match self.order {
                Order::Size => Order::Activity,
                Order::Activity => Order::Name,
                Order::Name => Order::Size,
            };
            return Request::Nothing;
        }
        match self.list.selected() {
            None => Request::Say(NOTHING_SELECTED.to_owned()),
            // A line break would end the command, and the rest of the name would run as SQL.
            Some(name) if name.contains(['\n', '\r']) => {
                Request::Say("That name cannot be typed after \\d.".to_owned())
            }
            // PostgreSQL has quoted it already.
            Some(name) if world.dialect == Dialect::PostgreSql => Request::RunInShell(format!("\\d {name}")),
            Some(name) => Request::RunInShell(format!("\\d {}", identifier(name))),
        }
    }

    fn list(&mut self) -> Option<&mut List> {
        Some(&mut self.list)
    }

    fn filter(&mut self) -> Option<&mut String> {
        Some(&mut self.filter)
    }
}
