//! Timestamp ordering, with one version of each item and with many.

use std::collections::BTreeMap;

use super::scheduler::{Decision, Scheduler, State};
use crate::schedule::operation::{Action, Operation, Txn};

/// The timestamps of an item's youngest reader and writer. An abort does not take them back.
#[derive(Default)]
struct Stamps {
    read: usize,
    written: usize,
}

#[derive(Default)]
pub struct SingleVersion {
    items: BTreeMap<String, Stamps>,
}

impl Scheduler for SingleVersion {
    fn request(&mut self, operation: &Operation, state: &State) -> Decision {
        let Some(item) = operation.item() else { return Decision::Run(String::new()) };
        let (txn, now) = (operation.txn, state.timestamp(operation.txn));
        let stamps = self.items.entry(item.to_owned()).or_default();
        let too_late = |stamp: &str, value: usize, verb: &str| Decision::Abort {
            victim: txn,
            reason: format!(
                "TS(T{txn}) = {now} < {stamp}({item}) = {value}: a younger transaction has {verb} it"
            ),
        };
        let writes = operation.written_item().is_some();
        if writes && now < stamps.read {
            return too_late("RTS", stamps.read, "read");
        }
        if now < stamps.written {
            return too_late("WTS", stamps.written, "written");
        }
        let stamp = if writes { &mut stamps.written } else { &mut stamps.read };
        *stamp = now.max(*stamp);
        let Stamps { read, written } = stamps;
        let reason = format!("TS(T{txn}) = {now}; now RTS({item}) = {read}, WTS({item}) = {written}");
        state.run_in_place(operation, reason)
    }
}

#[derive(Default)]
struct Version {
    writer: Option<Txn>,
    youngest_reader: usize,
}

#[derive(Default)]
pub struct Multiversion {
    /// Each item's versions by their writers' timestamps. The initial one has 0.
    items: BTreeMap<String, BTreeMap<usize, Version>>,
}

impl Scheduler for Multiversion {
    fn request(&mut self, operation: &Operation, state: &State) -> Decision {
        let (txn, now) = (operation.txn, state.timestamp(operation.txn));
        let Some(item) = operation.item() else {
            let mut sources =
                state.reads.iter().filter(|read| read.reader == txn).filter_map(|read| read.writer);
            return match sources.find(|writer| *writer != txn && !state.committed(*writer)) {
                Some(writer) => Decision::Wait(format!("it read from T{writer}, which must commit first")),
                None => Decision::Run(String::new()),
            };
        };
        let versions = self.items.entry(item.to_owned()).or_default();
        versions.entry(0).or_default();
        let (&written, version) =
            versions.range_mut(..=now).next_back().expect("the initial version is there");
        if let Action::Read(_) = operation.action {
            version.youngest_reader = version.youngest_reader.max(now);
            let read = version.youngest_reader;
            let reason =
                format!("TS(T{txn}) = {now} picks version {item}@{written}, whose RTS is now {read}");
            return Decision::Read { writer: version.writer, reason };
        }
        if now < version.youngest_reader {
            let read = version.youngest_reader;
            let reason = format!(
                "TS(T{txn}) = {now} < RTS({item}@{written}) = {read}: a younger reader has missed this write"
            );
            return Decision::Abort { victim: txn, reason };
        }
        versions.insert(now, Version { writer: Some(txn), youngest_reader: now });
        let verb = if written == now { "overwrites its" } else { "creates" };
        Decision::Run(format!("TS(T{txn}) = {now} {verb} version {item}@{now}"))
    }

    fn end(&mut self, txn: Txn, state: &State) -> Option<String> {
        if state.committed(txn) {
            return None;
        }
        let now = state.timestamp(txn);
        let dropped = self.items.iter_mut();
        let dropped =
            dropped.filter_map(|(item, versions)| versions.remove(&now).map(|_| format!("{item}@{now}")));
        let dropped: Vec<String> = dropped.collect();
        (!dropped.is_empty()).then(|| format!("drops {}", dropped.join(", ")))
    }

    fn version_order(&self, state: &State) -> Option<Vec<Txn>> {
        Some(state.begun.iter().map(|(txn, _)| *txn).collect())
    }
}
