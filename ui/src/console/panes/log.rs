//! The Log pane: a decoded tail that follows the log, or stands still to be read and scrolled back.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;

use super::{Pane, Request, contains_folded, explain_absence};
use crate::client::Rows;
use crate::console::keys::{Binding, Command, bind};
use crate::console::message::{Asker, Task};
use crate::console::model::log::{self, Record, lsn_text};
use crate::console::model::view::{Dialect, LogQuery, View};
use crate::console::model::{Link, World};
use crate::console::popups::{actions, details};
use crate::console::widgets::columns::{Column, Columns};
use crate::console::widgets::ink::Ink;
use crate::console::widgets::lines::{Text, put_centred, text};
use crate::console::widgets::list::{List, Motion};

/// How far back one can scroll before the newest records are let go.
const MOST_RECORDS: usize = 5000;

const BINDINGS: &[Binding] = &[
    bind("Space", Command::Pause, "pause", "pause or follow; ↑ scrolls back"),
    bind("Enter", Command::Open, "transaction", "open the record's transaction"),
    details::UNDO,
    details::RESTORE,
    bind("/", Command::Filter, "filter", "filter by table, transaction or text"),
];

/// The positions that are marked, by their column in `sys.status`.
const MARKS: [(&str, &str, Ink); 3] = [
    ("archived_lsn", "archived", Ink::Value),
    ("checkpoint_lsn", "checkpoint", Ink::Accent),
    ("durable_lsn", "durable", Ink::Good),
];

#[derive(Default)]
pub struct LogPane {
    list: List,
    filter: String,
    /// The table that the filter names, once it is known to be one.
    table: Option<String>,
    paused: Option<Paused>,
}

struct Paused {
    records: Vec<Record>,
    /// The filter that the records were fetched with.
    filter: String,
    fetching: bool,
}

enum Entry<'a> {
    Record(&'a Record),
    Mark(&'static str, i64, Ink),
}

impl LogPane {
    /// What to keep asking the server for. A filter that is a transaction or a table searches the whole log.
    pub fn query(&mut self, is_table: impl Fn(&str) -> bool) -> Option<LogQuery> {
        self.table = Some(self.filter.clone()).filter(|filter| is_table(filter));
        self.paused.take_if(|paused| paused.filter != self.filter);
        self.paused.is_none().then(|| self.filtered())
    }

    fn filtered(&self) -> LogQuery {
        LogQuery { txn: self.filter.parse().ok(), table: self.table.clone(), ..LogQuery::tail() }
    }

    pub fn follow(&mut self) {
        self.paused = None;
        self.list.select(None);
    }

    /// Stops the tail under the user's eyes, with its newest record selected.
    pub fn pause(&mut self, world: &World) {
        if self.paused.is_none() {
            self.paused =
                Some(Paused { records: world.log.clone(), filter: self.filter.clone(), fetching: false });
            let newest = self.visible(world).last().map(|record| record.lsn.to_string());
            self.list.select(newest);
        }
    }

    /// Takes the records that come before `position`, and says so if there are none.
    pub fn add_older(&mut self, position: i64, answer: Result<Rows, String>) -> Result<(), String> {
        let is_awaited =
            |paused: &&mut Paused| paused.records.first().map(|record| record.lsn) == Some(position);
        let Some(paused) = self.paused.as_mut().filter(is_awaited) else { return Ok(()) };
        paused.fetching = false;
        let mut older = log::records(&answer?);
        older.retain(|record| record.lsn < position);
        if older.is_empty() {
            return Err("That is the oldest record on hand. keel log also reads the archive.".to_owned());
        }
        paused.records.splice(..0, older);
        paused.records.truncate(MOST_RECORDS);
        Ok(())
    }

    fn visible<'a>(&'a self, world: &'a World) -> Vec<&'a Record> {
        let records = self.paused.as_ref().map_or(&world.log, |paused| &paused.records);
        let txn: Option<i64> = self.filter.parse().ok();
        let matches = |record: &&Record| {
            let Record { application, kind, table, key, old, new, detail, .. } = record;
            match txn {
                Some(_) => record.txn == txn,
                None => contains_folded(&[application, kind, table, key, old, new, detail], &self.filter),
            }
        };
        records.iter().filter(matches).collect()
    }
}

/// The records, with a mark at each position that falls among them.
fn entries<'a>(records: &[&'a Record], following: bool, world: &World) -> Vec<Entry<'a>> {
    let mut entries: Vec<Entry> = records.iter().map(|record| Entry::Record(record)).collect();
    for (column, name, ink) in MARKS {
        let is_in_view = |position: &i64| {
            let is_before_the_end = following || records.last().is_some_and(|last| *position <= last.lsn);
            is_before_the_end && records.first().is_some_and(|first| first.lsn <= *position)
        };
        let Some(position) = world.position(column).filter(is_in_view) else { continue };
        let is_after = |entry: &Entry| match entry {
            Entry::Record(record) => record.lsn >= position,
            Entry::Mark(_, other, _) => *other > position,
        };
        entries.insert(
            entries.iter().position(is_after).unwrap_or(entries.len()),
            Entry::Mark(name, position, ink),
        );
    }
    entries
}

fn row(record: &Record, world: &World) -> [Text; 5] {
    let mut change = details::change(record);
    if record.kind == "begin" && record.detail.is_empty() {
        change.push_span(Ink::Dim.on(format!("{}  ", record.application)));
    }
    if change.spans.is_empty() || record.kind == "commit" {
        change.spans.insert(0, Ink::Dim.on(world.clock(record.at, "%H:%M:%S%.3f  ")));
    }
    [
        Ink::Dim.on(lsn_text(record.lsn)).into(),
        Ink::Plain.on(record.txn.map(|txn| txn.to_string()).unwrap_or_default()).into(),
        Ink::Dim.on(&record.application).into(),
        details::kind_ink(&record.kind).on(&record.kind).into(),
        change,
    ]
}

impl Pane for LogPane {
    fn title(&self) -> &'static str {
        "Log"
    }

    fn bindings(&self) -> &'static [Binding] {
        BINDINGS
    }

    fn summary(&self, world: &World) -> Text {
        if self.paused.is_some() {
            return text![Ink::Warn.badge("paused"), Ink::Dim.on(" Space follows again")];
        }
        let mut line = Text::default();
        for (column, name, ink) in MARKS {
            if let Some(position) = world.position(column) {
                let gap = if line.spans.is_empty() { "" } else { "  " };
                line.spans.extend([ink.on(format!("{gap}{name} ")), Ink::Dim.on(lsn_text(position))]);
            }
        }
        line
    }

    fn draw(&mut self, buffer: &mut Buffer, area: Rect, world: &World, _focused: bool) {
        if self.paused.is_none() && explain_absence(buffer, area, world, View::Log, "") {
            return;
        }
        let mut list = std::mem::take(&mut self.list);
        let records = self.visible(world);
        let widest =
            |length: fn(&Record) -> usize| records.iter().map(|record| length(record)).max().unwrap_or(0);
        let lsn_width = records.last().map_or(0, |last| lsn_text(last.lsn).len());
        let columns = Columns::new(
            [
                Column::right("", lsn_width),
                Column::right("", widest(|record| record.txn.map_or(0, |txn| txn.to_string().len()))),
                Column::left("", widest(|record| record.application.len()).min(16)).needs(100),
                Column::left("", widest(|record| record.kind.len()).clamp(6, 12)),
                Column::left("", 0).grows(1),
            ],
            area.width,
        );
        let entries = entries(&records, self.paused.is_none(), world);
        let key = |entry: &Entry| {
            if let Entry::Record(record) = entry { Some(record.lsn.to_string()) } else { None }
        };
        if self.paused.is_none() {
            list.scroll_to(entries.len());
        }
        list.draw(buffer, area, self.paused.is_some(), entries.iter().map(key).collect(), |index| {
            match entries[index] {
                Entry::Record(record) => columns.row(row(record, world)),
                Entry::Mark(name, position, ink) => {
                    let label = format!("{:>lsn_width$} ── {name} up to here ", lsn_text(position));
                    let rule = "─".repeat(usize::from(area.width).saturating_sub(label.chars().count()));
                    text![ink.on(label), Ink::Faint.on(rule)]
                }
            }
        });
        if records.is_empty() {
            put_centred(
                buffer,
                area,
                if self.filter.is_empty() { "No records." } else { "No record matches." },
                Ink::Dim,
            );
        }
        self.list = list;
    }

    fn command(&mut self, command: Command, world: &World) -> Request {
        let was_following = self.paused.is_none();
        self.pause(world);
        if command == Command::Pause {
            if !was_following {
                self.follow();
            }
            return Request::Nothing;
        }
        if was_following {
            return Request::Say(
                "Paused. Choose a record with the arrow keys, then press the key again.".to_owned(),
            );
        }
        let records = self.visible(world);
        let selected =
            records.iter().find(|record| Some(record.lsn.to_string().as_str()) == self.list.selected());
        let Some(txn) = selected.and_then(|record| record.txn) else {
            return Request::Say("That record belongs to no transaction.".to_owned());
        };
        match command {
            Command::Open => Request::Show(details::records(txn, world)),
            _ if world.dialect == Dialect::PostgreSql => {
                Request::Say("That does not apply to PostgreSQL.".to_owned())
            }
            _ if world.link == Link::Replay => {
                Request::Say(format!("Run keel log --txn {txn} --undo-sql for that."))
            }
            Command::ShowUndo => Request::Show(details::undo(txn)),
            _ => actions::restore_before(txn, world).into(),
        }
    }

    fn list(&mut self) -> Option<&mut List> {
        Some(&mut self.list)
    }

    fn go(&mut self, motion: Motion, world: &World) -> Request {
        match (motion, self.paused.is_some()) {
            (Motion::Last, _) => self.follow(),
            (Motion::Down | Motion::PageDown, false) => {}
            (Motion::Up, false) => self.pause(world),
            _ => {
                self.pause(world);
                self.list.go(motion);
            }
        }
        let query = self.filtered();
        let wants_more =
            matches!(motion, Motion::Up | Motion::PageUp | Motion::First) && self.list.is_at_start();
        let Some(paused) =
            self.paused.as_mut().filter(|paused| wants_more && !paused.fetching && world.link == Link::Up)
        else {
            return Request::Nothing;
        };
        let Some(oldest) = paused.records.first().map(|record| record.lsn) else { return Request::Nothing };
        paused.fetching = true;
        Request::Start(Task::Ask(
            Asker::OlderLog(oldest),
            LogQuery { before: Some(oldest), ..query }.sql(world.dialect),
        ))
    }

    fn filter(&mut self) -> Option<&mut String> {
        Some(&mut self.filter)
    }
}
