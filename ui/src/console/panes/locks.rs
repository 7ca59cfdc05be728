//! The Locks pane: the tree of who waits for whom, then recent deadlocks, then who merely holds locks.

use std::cmp::Reverse;

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;

use super::{Pane, Request, contains_folded, explain_absence, transactions};
use crate::console::keys::{Binding, Command};
use crate::console::model::activity::{Branch, Deadlock, Transaction};
use crate::console::model::view::View;
use crate::console::model::{TIME_OF_DAY, World};
use crate::console::popups::details;
use crate::console::widgets::ink::Ink;
use crate::console::widgets::lines::{Text, fit, heading, pad, text};
use crate::console::widgets::list::List;
use crate::console::widgets::units;
use crate::text::counted;

const DEADLOCKS_SHOWN: usize = 5;
/// Deeper branches are drawn at this depth, so that their names stay on the screen.
const DEEPEST_INDENT: usize = 8;

#[derive(Default)]
pub struct LocksPane {
    list: List,
    filter: String,
}

enum Entry<'a> {
    Calm,
    Heading(&'static str),
    Branch(&'a Branch),
    Deadlock(&'a Deadlock),
    Holder(&'a Transaction),
}

fn deadlock_key(deadlock: &Deadlock) -> String {
    format!("deadlock {}", deadlock.id)
}

impl LocksPane {
    fn entries<'a>(&self, world: &'a World) -> Vec<Entry<'a>> {
        let activity = &world.activity;
        let matches =
            |each: &Transaction| contains_folded(&[&each.name(), &each.key(), &each.tables], &self.filter);
        // A filter keeps whole trees: a waiter means little without its blocker.
        let trees = activity.tree.chunk_by(|_, next| next.wait.is_some());
        let trees = trees
            .filter(|tree| tree.iter().any(|branch| matches(&activity.transactions[branch.transaction])));
        let mut entries: Vec<Entry> = trees.flatten().map(Entry::Branch).collect();
        if activity.tree.is_empty() {
            entries.push(Entry::Calm);
        }
        if !activity.deadlocks.is_empty() {
            entries.push(Entry::Heading("Deadlocks"));
            entries.extend(activity.deadlocks.iter().take(DEADLOCKS_SHOWN).map(Entry::Deadlock));
        }
        let is_bystander =
            |each: &&Transaction| !each.tables.is_empty() && each.blocks == 0 && each.waits_for.is_none();
        let mut holders: Vec<_> =
            activity.transactions.iter().filter(is_bystander).filter(|each| matches(each)).collect();
        holders.sort_by_key(|holder| (Reverse(holder.locks), holder.pid));
        if !holders.is_empty() {
            entries.push(Entry::Heading("Held, and in nobody's way"));
            entries.extend(holders.into_iter().map(Entry::Holder));
        }
        entries
    }
}

/// `left`, with `right` against the right edge.
fn justified(left: Text, right: String, ink: Ink, width: u16) -> Text {
    let mut line = pad(left, usize::from(width).saturating_sub(right.len() + 1), false);
    line.push_span(ink.on(format!(" {right}")));
    line
}

fn branch_line(branch: &Branch, world: &World, width: u16) -> Text {
    let transaction = &world.activity.transactions[branch.transaction];
    let name = |ink: Ink| fit(ink.bold(transaction.name()).into(), 20).spans;
    let (Some(wait), Some((is_last, above))) = (&branch.wait, branch.path.split_last()) else {
        let mut line = Text::from(name(Ink::Bad));
        line.spans.extend(transaction.pid.map(|pid| Ink::Dim.on(format!(" pid {pid}"))));
        line.push_span(Ink::Bad.on(format!("  blocks {}  ", transaction.blocks)));
        line.spans.extend(transactions::state(transaction).spans);
        return justified(
            line,
            transaction.age_ms.map(units::duration).unwrap_or_default(),
            Ink::Plain,
            width,
        );
    };
    let rails: String =
        above.iter().take(DEEPEST_INDENT).map(|last| if *last { "   " } else { "│  " }).collect();
    let mut line = text![Ink::Dim.on(rails + if *is_last { "╰─ " } else { "├─ " })];
    line.spans.extend(name(Ink::Warn));
    let (table, key) = wait.resource.split_at(wait.resource.find(" (").unwrap_or(wait.resource.len()));
    line.spans.extend([
        Ink::Dim.on(" wants "),
        Ink::Plain.on(format!("{} ", wait.mode)),
        Ink::Name.on(table),
        Ink::Value.on(key),
    ]);
    if wait.blocker_mode != wait.mode && !wait.blocker_mode.is_empty() {
        line.push_span(Ink::Dim.on(format!(" behind {}", wait.blocker_mode)));
    }
    justified(line, wait.wait_ms.map(units::duration).unwrap_or_default(), Ink::Warn, width)
}

/// `14:07:11 a → b✗ → a  account`, where the cross marks the victim.
fn cycle_line(deadlock: &Deadlock, world: &World) -> Text {
    let mut line = text![Ink::Dim.on(format!("{} ", world.clock(deadlock.at, TIME_OF_DAY)))];
    for party in &deadlock.parties {
        line.push_span(if party.victim {
            Ink::Bad.on(format!("✗ {}", party.name))
        } else {
            Ink::Plain.on(&party.name)
        });
        line.push_span(Ink::Dim.on(" → "));
    }
    if let Some(first) = deadlock.parties.first() {
        line.spans.extend([Ink::Dim.on(format!("{}  ", first.name)), Ink::Name.on(&first.resource)]);
    }
    line
}

impl Pane for LocksPane {
    fn title(&self) -> &'static str {
        "Locks"
    }

    fn bindings(&self) -> &'static [Binding] {
        transactions::BINDINGS
    }

    fn summary(&self, world: &World) -> Text {
        let held: i64 = world.activity.transactions.iter().filter_map(|transaction| transaction.locks).sum();
        let held = Ink::Dim.on(format!("{} held", units::count(held)));
        match world.activity.waiting() {
            0 => text![held],
            waiting => text![Ink::Warn.on(format!("{waiting} waiting")), Ink::Dim.on(", "), held],
        }
    }

    fn draw(&mut self, buffer: &mut Buffer, area: Rect, world: &World, focused: bool) {
        if explain_absence(buffer, area, world, View::LockWaits, "") {
            return;
        }
        let entries = self.entries(world);
        let key = |entry: &Entry| match entry {
            Entry::Calm | Entry::Heading(_) => None,
            Entry::Branch(branch) => Some(world.activity.transactions[branch.transaction].key()),
            Entry::Deadlock(deadlock) => Some(deadlock_key(deadlock)),
            Entry::Holder(holder) => Some(holder.key()),
        };
        // While nobody waits nothing is selected unasked, so that the next root blocker is.
        let active = focused && (self.list.has_selection() || !world.activity.tree.is_empty());
        self.list.draw(buffer, area, active, entries.iter().map(key).collect(), |index| {
            match entries[index] {
                Entry::Calm => text![Ink::Good.on("✓ "), Ink::Dim.on("Nobody is waiting for a lock.")],
                Entry::Heading(name) => heading(name, Ink::Dim, area.width),
                Entry::Branch(branch) => branch_line(branch, world, area.width),
                Entry::Deadlock(deadlock) => cycle_line(deadlock, world),
                Entry::Holder(holder) => {
                    let left =
                        text![Ink::Plain.on(format!("{}  ", holder.name())), Ink::Name.on(&holder.tables)];
                    justified(left, counted(holder.locks.unwrap_or(0), "lock"), Ink::Dim, area.width)
                }
            }
        });
    }

    fn command(&mut self, command: Command, world: &World) -> Request {
        let selected = self.list.selected();
        match world
            .activity
            .deadlocks
            .iter()
            .find(|deadlock| Some(deadlock_key(deadlock).as_str()) == selected)
        {
            Some(deadlock) if command == Command::Open => Request::Show(details::deadlock(deadlock, world)),
            Some(_) => Request::Say("That deadlock is over. Enter shows its cycle.".to_owned()),
            None => transactions::act_on(selected, command, world),
        }
    }

    fn list(&mut self) -> Option<&mut List> {
        Some(&mut self.list)
    }

    fn filter(&mut self) -> Option<&mut String> {
        Some(&mut self.filter)
    }
}
