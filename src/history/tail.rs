//! Finds the newest entries by reading the log backwards, in windows that grow.

use std::collections::VecDeque;

use keel_storage::{Client, Database, EventKind, Lsn};

use super::entry::{Describer, Entry, Filter};
use crate::failure::Result;

const FIRST_WINDOW_BYTES: u64 = 32 << 10;

/// The last `limit` entries before `before` that pass the filter, oldest first.
pub fn newest_entries(
    database: &Database,
    client: &Client,
    filter: &Filter,
    before: Lsn,
    limit: usize,
) -> Result<Vec<Entry>> {
    let positions = database.positions();
    let (mut end, mut window_bytes) = (before.min(positions.durable), FIRST_WINDOW_BYTES);
    let mut describer = Describer::default();
    for open in database.transactions() {
        if let Some(txn) = open.txn {
            describer.introduce(txn, open.application);
        }
    }
    let mut found = VecDeque::new();
    let mut whole_transaction = false;
    while found.len() < limit && end > database.positions().oldest && !whole_transaction {
        let start = Lsn(end.0.saturating_sub(window_bytes));
        let mut history = database.history(start)?;
        let mut window = VecDeque::new();
        while let Some(event) = history.next_event()?.filter(|event| event.lsn < end) {
            client.check()?;
            let followed = describer.follow(event);
            let event = &followed.event;
            if event.lsn < start {
                continue;
            }
            whole_transaction |= matches!(event.kind, EventKind::Begin { .. }) && event.txn == filter.txn;
            if filter.matches(event) {
                window.push_back(followed);
                if window.len() + found.len() > limit {
                    window.pop_front();
                }
            }
        }
        window.append(&mut found);
        (found, end, window_bytes) = (window, start, window_bytes.saturating_mul(4));
    }
    found.into_iter().map(|followed| describer.entry(followed)).collect()
}
