//! Records what many connections really read and wrote, and gives it to the graph checker of `keel schedule`.
//!
//! A row counts its own versions, so each read and write names its place in the row's history. An absent
//! row has a version too, which is how ranges, inserts and deletes give edges.

#[path = "../../src/schedule/graph.rs"]
mod graph;

use std::collections::BTreeMap;
use std::sync::Barrier;

use fastrand::Rng;
use postgres::error::SqlState;
use postgres::{Client, Error};

use self::graph::Graph;
use crate::common::Db;

const THREADS: u32 = 6;
const ROUNDS: u32 = 40;
/// Each round has fresh keys. The even ones start at version 1, and the odd ones wait to be inserted.
const KEYS_PER_ROUND: i32 = 8;
const SERIALIZABLE: &str = "BEGIN ISOLATION LEVEL SERIALIZABLE";

/// Keys and their versions.
#[derive(Default)]
struct Recorded {
    reads: Vec<(i32, i32)>,
    writes: Vec<(i32, i32)>,
}

/// These are deleted but never updated or inserted, so absence is their version 2.
fn is_for_deleting(key: i32) -> bool {
    key % 4 == 0
}

fn absent(key: i32) -> (i32, i32) {
    (key, if is_for_deleting(key) { 2 } else { 0 })
}

impl Recorded {
    fn read(&mut self, client: &mut Client, random: &mut Rng, first_key: i32) -> Result<(), Error> {
        let low = first_key + random.i32(0..KEYS_PER_ROUND);
        let high = (low + random.i32(0..5)).min(first_key + KEYS_PER_ROUND - 1);
        let (column, order) = (["k", "twin"][random.usize(..2)], ["ASC", "DESC"][random.usize(..2)]);
        let filter = if low == high { format!("= {low}") } else { format!("BETWEEN {low} AND {high}") };
        let query = format!("SELECT k, version FROM t WHERE {column} {filter} ORDER BY {column} {order}");
        let found: Vec<(i32, i32)> =
            client.query(&query, &[])?.iter().map(|row| (row.get(0), row.get(1))).collect();
        let version = |key| found.iter().copied().find(|(found, _)| *found == key).unwrap_or(absent(key));
        self.reads.extend((low..=high).map(version));
        Ok(())
    }

    fn write(&mut self, client: &mut Client, random: &mut Rng, first_key: i32) -> Result<(), Error> {
        let key = first_key + random.i32(0..KEYS_PER_ROUND);
        let statement = if is_for_deleting(key) {
            "DELETE FROM t WHERE k = $1 RETURNING version + 1"
        } else if key % 2 == 1 && random.bool() {
            "INSERT INTO t VALUES ($1, $1, 1) RETURNING version"
        } else {
            "UPDATE t SET version = version + 1 WHERE k = $1 RETURNING version"
        };
        match client.query_opt(statement, &[&key])? {
            Some(row) => self.writes.push((key, row.get(0))),
            None => self.reads.push(absent(key)),
        }
        Ok(())
    }
}

/// One connection's transactions, by number.
fn drive(
    client: &mut Client,
    thread: u32,
    begin: &str,
    barrier: &Barrier,
) -> Vec<(u32, Result<Recorded, Error>)> {
    let mut random = Rng::with_seed(thread.into());
    let round = |round: u32| {
        let (first_key, mut recorded) = (round as i32 * KEYS_PER_ROUND, Recorded::default());
        barrier.wait();
        let begun = client.batch_execute(begin).and_then(|()| recorded.read(client, &mut random, first_key));
        // In half of the rounds all have read before any writes, however the threads are scheduled.
        if round.is_multiple_of(2) {
            barrier.wait();
        }
        let committed = begun.and_then(|()| {
            for _ in 0..random.usize(1..4) {
                let operation = if random.u8(..3) == 0 { Recorded::read } else { Recorded::write };
                operation(&mut recorded, client, &mut random, first_key)?;
            }
            client.batch_execute("COMMIT")
        });
        let ended = committed.or_else(|error| client.batch_execute("ROLLBACK").and(Err(error)));
        (round * THREADS + thread, ended.map(|()| recorded))
    };
    (0..ROUNDS).map(round).collect()
}

/// `optimists`: how many of the connections validate instead of locking.
fn record(begin: &str, optimists: u32) -> BTreeMap<u32, Recorded> {
    let db = Db::running();
    let last = ROUNDS as i32 * KEYS_PER_ROUND;
    db.sql("CREATE TABLE t (k int PRIMARY KEY, twin int, version int); CREATE INDEX ON t (twin)");
    db.sql(&format!("INSERT INTO t SELECT n, n, 1 FROM generate_series(0, {last}, 2) AS n"));
    let barrier = &Barrier::new(THREADS as usize);
    let outcomes: Vec<_> = std::thread::scope(|scope| {
        let start = |thread| {
            let mut client = db.connect("history");
            if thread < optimists {
                client.batch_execute("SET concurrency = optimistic").unwrap();
            }
            scope.spawn(move || drive(&mut client, thread, begin, barrier))
        };
        let threads: Vec<_> = (0..THREADS).map(start).collect();
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    });
    let expected =
        [SqlState::T_R_SERIALIZATION_FAILURE, SqlState::T_R_DEADLOCK_DETECTED, SqlState::UNIQUE_VIOLATION];
    for error in outcomes.iter().filter_map(|(_, outcome)| outcome.as_ref().err()) {
        assert!(error.code().is_some_and(|code| expected.contains(code)), "{error:?}");
    }
    let committed: BTreeMap<_, _> =
        outcomes.into_iter().filter_map(|(txn, end)| Some((txn, end.ok()?))).collect();
    assert!(committed.len() > ROUNDS as usize, "only {} transactions committed", committed.len());
    committed
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Dependency {
    WriteWrite,
    WriteRead,
    ReadWrite,
}

fn dependencies(history: &BTreeMap<u32, Recorded>) -> Graph<Dependency> {
    let mut writers = BTreeMap::new();
    for (txn, recorded) in history {
        for write in &recorded.writes {
            assert_eq!(writers.insert(*write, *txn), None, "version {write:?} was written twice");
        }
    }
    let writer_of = |(key, version): (i32, i32)| {
        let is_initial = version == 1 - key % 2;
        (!is_initial).then(|| *writers.get(&(key, version)).expect("a version that nobody committed"))
    };
    let mut graph = Graph::new(history.keys().copied());
    for (&(key, version), &txn) in &writers {
        writer_of((key, version - 1)).inspect(|before| graph.add_edge(*before, txn, Dependency::WriteWrite));
    }
    let reads = || history.iter().flat_map(|(txn, recorded)| recorded.reads.iter().map(|read| (*txn, *read)));
    for (txn, read) in reads() {
        writer_of(read).inspect(|writer| graph.add_edge(*writer, txn, Dependency::WriteRead));
    }
    for (txn, (key, version)) in reads() {
        writers.get(&(key, version + 1)).inspect(|next| graph.add_edge(txn, **next, Dependency::ReadWrite));
    }
    graph
}

/// The edges around `cycle`.
fn edges_of(graph: &Graph<Dependency>, cycle: &[u32]) -> Vec<Dependency> {
    let edge =
        |(from, to): (&u32, &u32)| *graph.edges().find(|edge| (edge.0, edge.1) == (*from, *to)).unwrap().2;
    cycle.iter().zip(cycle.iter().cycle().skip(1)).map(edge).collect()
}

fn assert_serializable(optimists: u32) {
    let graph = dependencies(&record(SERIALIZABLE, optimists));
    assert!(graph.edges().count() > 10, "the transactions hardly met");
    if let Err(cycle) = graph.serial_order() {
        panic!("transactions {cycle:?} form a cycle: {:?}", edges_of(&graph, &cycle));
    }
}

#[test]
fn locking_histories_have_no_cycle() {
    assert_serializable(0);
}

#[test]
fn optimistic_histories_have_no_cycle() {
    assert_serializable(THREADS);
}

#[test]
fn optimistic_and_locking_transactions_together_have_no_cycle() {
    assert_serializable(THREADS / 2);
}

#[test]
fn repeatable_read_has_write_skew_and_no_other_cycle() {
    let history = record("BEGIN ISOLATION LEVEL REPEATABLE READ", 0);
    let graph = dependencies(&history);
    let cycles: Vec<_> = history.keys().filter_map(|txn| graph.cycle_through(*txn)).collect();
    assert!(!cycles.is_empty(), "the checker found no write skew");
    for cycle in cycles {
        let edges = edges_of(&graph, &cycle);
        let mut pairs = edges.iter().zip(edges.iter().cycle().skip(1));
        let is_skew = pairs.any(|pair| pair == (&Dependency::ReadWrite, &Dependency::ReadWrite));
        assert!(is_skew, "snapshot isolation forbids {cycle:?}: {edges:?}");
    }
}
