//! `sys.locks`, `sys.lock_waits` and `sys.deadlocks`, in table names and key values.

use std::collections::HashMap;

use keel_sql::TreeSchema;
use keel_storage::{LockInfo, LockMode, Party, Resource, Tree};

use super::{milliseconds_since, shown_statement};
use crate::failure::Result;
use crate::row;
use crate::server::{Call, Rows, rows};

/// Names resources, reading each tree's definition only once.
struct Namer {
    shows_values: bool,
    schemas: HashMap<u64, Option<TreeSchema>>,
}

impl Namer {
    fn new(call: &Call) -> Namer {
        Namer { shows_values: call.shows_values, schemas: HashMap::new() }
    }

    fn name(&mut self, resource: &Resource) -> String {
        let (tree, part) = match resource {
            Resource::Database => return "database".to_owned(),
            Resource::Table { name } => return name.clone(),
            Resource::Key { tree, key } => (tree, self.key(tree, key).unwrap_or_else(|| "a row".to_owned())),
            Resource::Presence { tree, key } => {
                (tree, format!("{} exists", self.key(tree, key).unwrap_or_else(|| "a row".to_owned())))
            }
            Resource::Range { tree, low, high } => {
                let bounds = (self.key(tree, low), high.as_ref().and_then(|high| self.key(tree, high)));
                let range = match bounds {
                    (Some(low), Some(high)) if low == high => low,
                    (Some(low), Some(high)) => format!("{low} .. {high}"),
                    (Some(low), None) => format!("{low} .."),
                    (None, Some(high)) => format!(".. {high}"),
                    (None, None) if low.is_empty() && high.is_none() => "all keys".to_owned(),
                    (None, None) => "a range".to_owned(),
                };
                (tree, range)
            }
        };
        format!("{} ({part})", tree.info().name)
    }

    fn key(&mut self, tree: &Tree, key: &[u8]) -> Option<String> {
        if !self.shows_values || key.is_empty() {
            return None;
        }
        let schema = self.schemas.entry(tree.place().id).or_insert_with(|| TreeSchema::of(tree)).as_ref()?;
        Some(schema.describe_key(key)).filter(|described| !described.is_empty())
    }
}

fn pid(party: &Party) -> Option<u32> {
    Some(party.pid).filter(|pid| *pid != 0)
}

pub fn all(call: &Call) -> Result<Rows> {
    let mut namer = Namer::new(call);
    Ok(Box::new(call.server.database()?.locks(false).into_iter().map(move |lock| {
        Ok(row![
            lock.owner.txn,
            pid(&lock.owner),
            namer.name(&lock.resource),
            lock.mode.to_string(),
            lock.granted
        ])
    })))
}

pub fn waits(call: &Call) -> Result<Rows> {
    let mut namer = Namer::new(call);
    let locks = call.server.database()?.locks(true);
    let named: Vec<(String, &LockInfo)> =
        locks.iter().map(|lock| (namer.name(&lock.resource), lock)).collect();
    // A range is in the way of a key under another name, so failing the same name any contended lock will do.
    let mut modes: HashMap<_, LockMode> = HashMap::new();
    for (resource, LockInfo { owner, mode, .. }) in &named {
        for name in [Some(resource), None] {
            modes
                .entry((owner.txn, owner.pid, name))
                .and_modify(|held| *held = (*held).max(*mode))
                .or_insert(*mode);
        }
    }
    let mut listed = Vec::new();
    for (resource, lock) in named.iter().filter(|(_, lock)| !lock.granted) {
        for blocker in &lock.blocked_by {
            let held = [Some(resource), None]
                .into_iter()
                .find_map(|name| modes.get(&(blocker.txn, blocker.pid, name)));
            listed.push(row![
                lock.owner.txn,
                blocker.txn,
                resource,
                lock.mode.to_string(),
                held.map(LockMode::to_string),
                lock.waiting_since.map(milliseconds_since),
                pid(&lock.owner),
                pid(blocker),
            ]);
        }
    }
    rows(listed)
}

pub fn deadlocks(call: &Call) -> Result<Rows> {
    let (mut namer, mut listed) = (Namer::new(call), Vec::new());
    for deadlock in call.server.database()?.deadlocks() {
        for (member, next) in deadlock.cycle.iter().zip(deadlock.cycle.iter().cycle().skip(1)) {
            listed.push(row![
                deadlock.number,
                deadlock.time,
                member.party.txn,
                &member.party.application,
                next.party.txn,
                namer.name(&member.wants),
                member.mode.to_string(),
                shown_statement(call, &member.statement),
                member.victim,
            ]);
        }
    }
    rows(listed)
}
