//! Textbook examples, and seeded random schedules that hold each class and protocol to its definition.

use std::collections::{BTreeMap, BTreeSet};

use super::classify::{Classes, classify};
use super::explain;
use super::operation::{Action, Operation, Txn, transactions, without_aborted};
use super::parse::parse;
use super::play::{Outcome, Play, Step, play};
use super::protocol::{Deadlocks, Method, PROTOCOLS, Protocol};
use super::text::spell;

fn classes(schedule: &str) -> Classes {
    classify(&parse(schedule).unwrap())
}

fn played(schedule: &str, protocol: &str) -> Play {
    play(&parse(schedule).unwrap(), Protocol::named(protocol).unwrap())
}

/// Up to five transactions on three items, each ending in a commit or, now and then, an abort.
fn random_schedules() -> impl Iterator<Item = Vec<Operation>> {
    (0..600).map(|seed| {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut open: Vec<Txn> = (1..=random.u32(2..=5)).collect();
        let mut schedule = Vec::new();
        while let Some(txn) = random.choice(&open).copied() {
            let item = ["x", "y", "z"][random.usize(..3)].to_owned();
            let action = match random.u8(..24) {
                0..9 => Action::Read(item),
                9..17 => Action::Write(item),
                17..23 => Action::Commit,
                _ => Action::Abort,
            };
            let operation = Operation { txn, action };
            open.retain(|other| *other != txn || !operation.ends());
            schedule.push(operation);
        }
        schedule
    })
}

fn plays(protocol: &str) -> impl Iterator<Item = Play> {
    let protocol = Protocol::named(protocol).unwrap();
    random_schedules().map(move |schedule| play(&schedule, protocol))
}

/// An operation, as its transaction and its place within it.
type Place = (Txn, usize);

/// Runs a schedule: the write that each read sees, and the last write of each item.
fn effects(schedule: &[Operation]) -> (BTreeMap<Place, Option<Place>>, BTreeMap<&str, Place>) {
    let (mut reads, mut values, mut counts) = (BTreeMap::new(), BTreeMap::new(), BTreeMap::new());
    for operation in schedule {
        let place =
            (operation.txn, *counts.entry(operation.txn).and_modify(|count| *count += 1).or_insert(0));
        if let Some(item) = operation.read_item() {
            reads.insert(place, values.get(item).copied());
        }
        if let Some(item) = operation.written_item() {
            values.insert(item, place);
        }
    }
    (reads, values)
}

fn serial(schedule: &[Operation], order: &[Txn]) -> Vec<Operation> {
    order.iter().flat_map(|txn| schedule.iter().filter(move |step| step.txn == *txn)).cloned().collect()
}

fn orders(rest: &BTreeSet<Txn>) -> Vec<Vec<Txn>> {
    let starting_with = |first: &Txn| {
        let tails = orders(&(rest - &BTreeSet::from([*first])));
        tails.into_iter().map(|tail| [vec![*first], tail].concat()).collect::<Vec<_>>()
    };
    if rest.is_empty() { vec![Vec::new()] } else { rest.iter().flat_map(starting_with).collect() }
}

#[test]
fn the_usual_spellings_mean_the_same() {
    for spelling in [
        "R1(x)W2(x)C1A2",
        "r1[x], w2[x=5]; c1 -> a2.",
        "S1 = <r_1(x), w_{2}(X, 10), c_1, a_2>",
        "H: r₁(x) w₂(x) c₁ a₂",
        "R1（x），W2（x）；C1、A2",
        "T1:R(x), T2:W(x), T1:Commit, T2:Abort",
        "T1: read(x) T2: write(x) T1: commit T2: rollback",
        "read(T1, x)\r\nwrite(x, T2)\r\ncommit T1\r\nabort(2)",
        "RT1(x) W_T2 ( x ) Com1 Abort 2",
        "r1x w2x c1 a2",
    ] {
        assert_eq!(spell(&parse(spelling).unwrap()), "r1(x) w2(x) c1 a2", "{spelling}");
    }
    assert_eq!(spell(&parse("st2 R1(A,B)").unwrap()), "b2 r1(A) r1(B)");
}

#[test]
fn a_bad_schedule_is_refused_with_its_place_and_cause() {
    let crowd: String = (0..101).map(|txn| format!("c{txn} ")).collect();
    for (schedule, complaint) in [
        (" ", "no operation"),
        ("r1(x) q2(x)", "\"q2(x)\" at character 7"),
        ("r(x)", "names no transaction"),
        ("r1 c1", "names no item"),
        ("r1(x w1(x)", "not closed"),
        ("c1 r1(x)", "already ended with c1"),
        ("r1(x) b1", "already begun"),
        ("sl1(x)", "leave locks out"),
        ("r99999999999(x)", "too large"),
        ("r1(\u{1b}c)", "letters and digits"),
        (&"r1(x)".repeat(1001), "at most 1000 operations"),
        (&" ".repeat(70_000), "longer than"),
        (&crowd, "more than 100 transactions"),
    ] {
        let message = parse(schedule).unwrap_err().message;
        assert!(message.contains(complaint), "{message}");
    }
}

#[test]
fn any_text_is_explained_or_refused() {
    let pieces = ["r", "w", "c", "a", "T", "1", "2", "(x)", "(", ")", ",", ":", "=", " ", "_", "{", "₁", "é"];
    let mut random = fastrand::Rng::with_seed(1);
    let mut texts = std::iter::repeat_with(|| -> String {
        (0..random.usize(..8)).map(|_| pieces[random.usize(..pieces.len())]).collect()
    });
    let explained = texts.by_ref().take(20_000).filter_map(|text| explain(&text, Some("2pl")).ok());
    assert!(explained.filter(|explanation| explanation.lines().len() > 5).count() > 50);
}

#[test]
fn textbook_schedules_fall_in_their_classes() {
    // Conflict-serializable, view-serializable, recoverable, cascadeless, strict.
    for (schedule, expected) in [
        ("r1(x) w1(x) c1 r2(x) w2(x) c2", "yyyyy"),
        ("r1(x) w2(x) w1(x) c1 c2", "nnyyn"),
        ("r1(x) w2(x) c2 w1(x) c1 w3(x) c3", "nyyyy"),
        ("w1(x) r2(x) c2 c1", "yynnn"),
        ("w1(x) r2(x) c1 c2", "yyynn"),
        ("w1(x) r2(x) a1 c2", "yynnn"),
        ("w1(x) a1 r2(x) c2", "yyyyy"),
        ("w1(x) w2(x) a2 r3(x) c3 c1", "yynnn"),
        ("r1(x) w2(x) w1(x) a2 c1", "yyyyn"),
        ("w1(x) r2(x) w1(x) c1 c2", "nnynn"),
    ] {
        let found = classes(schedule);
        let view = found.view_serializable.unwrap();
        let found = [found.conflict_serializable, view, found.recoverable, found.cascadeless, found.strict];
        assert_eq!(found.map(|holds| if holds { "y" } else { "n" }).concat(), expected, "{schedule}");
    }
}

#[test]
fn the_graph_is_drawn_with_its_cycle() {
    let lines = explain("r1(x) w3(x) w1(x) r2(y) w3(y)", None).unwrap().lines();
    let picture = [
        "  T1    T2    T3",
        "  ●─────┼────▶│     T1 -> T3: r1(x) before w3(x)  (in the cycle)",
        "  │     ●────▶│     T2 -> T3: r2(y) before w3(y)",
        "  │◀────┼─────●     T3 -> T1: w3(x) before w1(x)  (in the cycle)",
    ];
    assert_eq!(lines[4..8], picture);
}

#[test]
fn view_serializability_is_decided_up_to_its_stated_size() {
    let with =
        |count: u32| (3..=count).fold("r1(x) w2(x) w1(x)".to_owned(), |all, n| format!("{all} r{n}(y)"));
    assert_eq!(classes(&with(16)).view_serializable, Some(false));
    assert_eq!(classes(&with(17)).view_serializable, None);
}

#[test]
fn classes_agree_with_trying_every_serial_order() {
    let mut view_only = 0;
    for schedule in random_schedules() {
        let (found, surviving, text) = (classify(&schedule), without_aborted(&schedule), spell(&schedule));
        let expected = effects(&surviving);
        let equivalent = |order: &Vec<Txn>| effects(&serial(&surviving, order)) == expected;
        let exists = orders(&transactions(&surviving)).iter().any(equivalent);
        assert_eq!(found.view_serializable, Some(exists), "{text}");
        assert!(found.view_order.iter().chain(&found.serial_order).all(equivalent), "{text}");
        let cycle = found.cycle.unwrap_or_default();
        for (from, to) in cycle.iter().zip(cycle.iter().cycle().skip(1)) {
            assert!(found.edges.iter().any(|edge| (edge.from, edge.to) == (*from, *to)), "{text}");
        }
        assert!(found.strict <= found.cascadeless && found.cascadeless <= found.recoverable, "{text}");
        view_only += usize::from(exists && !found.conflict_serializable);
    }
    assert!(view_only > 5);
}

#[test]
fn each_protocol_plays_a_lost_update_and_a_write_skew_as_the_textbook_does() {
    let (lost_update, write_skew) = ("r1(x) r2(x) w1(x) w2(x) c1 c2", "r1(x) r2(y) w1(y) w2(x) c1 c2");
    for (protocol, schedule, history) in [
        ("level 1", lost_update, "r1(x) w1(x) c1 r2(x) w2(x) c2"),
        ("level-2", write_skew, write_skew),
        ("lock3", write_skew, "r1(x) r2(y) a2 w1(y) c1"),
        ("2PL", "w1(x) r2(x) a1 c2", "w1(x) r2(x) a1 a2"),
        ("S2PL", "w1(x) r2(x) a1 c2", "w1(x) a1 r2(x) c2"),
        ("strict-2pl", "r1(x) w2(x) r3(x) c1 c2 c3", "r1(x) c1 w2(x) c2 r3(x) c3"),
        ("strict two-phase locking", lost_update, "r1(x) r2(x) a2 w1(x) c1"),
        ("wait-die", "w1(x) w2(x) c1 c2", "w1(x) a2 c1"),
        ("wait-die", "b1 w2(x) w1(x) c2 c1", "w2(x) c2 w1(x) c1"),
        ("wound-wait", "w1(x) w2(x) c1 c2", "w1(x) c1 w2(x) c2"),
        ("wound-wait", "b1 w2(x) w1(x) c2 c1", "w2(x) a2 w1(x) c1"),
        ("timestamp ordering", lost_update, "r1(x) r2(x) a1 w2(x) c2"),
        ("to", "b1 w2(x) c2 r1(x) c1", "w2(x) c2 a1"),
        ("mvto", "b1 w2(x) c2 r1(x) c1", "w2(x) c2 r1(x) c1"),
        ("mvto", "w1(x) r2(x) c2 c1", "w1(x) r2(x) c1 c2"),
        ("si", lost_update, "r1(x) r2(x) w1(x) c1 a2"),
        ("si", write_skew, "r1(x) r2(y) w1(y) c1 w2(x) c2"),
        ("occ", write_skew, "r1(x) r2(y) w1(y) c1 a2"),
        ("sgt", write_skew, "r1(x) r2(y) w1(y) a2 c1"),
    ] {
        assert_eq!(spell(&played(schedule, protocol).history), history, "{protocol}: {schedule}");
    }
    assert_eq!(played(write_skew, "snapshot").cycle, Some(vec![1, 2]));
    assert_eq!(played("w1(x) r2(x) c2 a1", "2pl").unrecoverable, [2]);
}

#[test]
fn every_protocol_ends_every_transaction_and_lets_serial_schedules_through() {
    for schedule in random_schedules().take(200) {
        let all: Vec<Txn> = transactions(&schedule).into_iter().collect();
        for protocol in &PROTOCOLS {
            let context = format!("{}: {}", protocol.name, spell(&schedule));
            let result = play(&schedule, protocol);
            assert_eq!(result.committed.len() + result.aborted.len(), all.len(), "{context}");
            for txn in &result.committed {
                let told =
                    result.steps.iter().filter(|step| step.txn == *txn && step.outcome != Outcome::Wait);
                let run: Vec<Operation> = told.map(|step| step.operation.clone()).collect();
                assert_eq!(run, serial(&schedule, &[*txn]), "{context}");
            }
            let steps = play(&serial(&without_aborted(&schedule), &all), protocol).steps;
            assert!(
                steps.iter().all(|step| matches!(step.outcome, Outcome::Grant | Outcome::Commit)),
                "{context}"
            );
        }
    }
}

/// Whether another transaction writes an item after a first touch that is `guarded`, before that one ends.
fn written_under(history: &[Operation], guarded: impl Fn(&Operation) -> bool) -> bool {
    history.iter().enumerate().filter(|(_, touch)| guarded(touch)).any(|(position, touch)| {
        let mut meanwhile =
            history[position..].iter().take_while(|next| next.txn != touch.txn || !next.ends());
        meanwhile.any(|write| write.written_item().is_some() && write.conflicts_with(touch))
    })
}

#[test]
fn each_lock_level_prevents_one_more_anomaly() {
    let lost_update = |play: &Play| {
        let changes = |touch: &Operation| {
            let mut writes = play.history.iter().filter(|write| write.txn == touch.txn);
            touch.item().is_some() && writes.any(|write| write.written_item() == touch.item())
        };
        written_under(&play.history, changes)
    };
    let dirty_read = |play: &Play| !classify(&play.history).cascadeless;
    let unrepeatable_read = |play: &Play| written_under(&play.history, |touch| touch.read_item().is_some());
    let seen = |level| {
        let all: Vec<Play> = plays(level).collect();
        [all.iter().any(lost_update), all.iter().any(dirty_read), all.iter().any(unrepeatable_read)]
    };
    assert_eq!(seen("level1"), [false, true, true]);
    assert_eq!(seen("level2"), [false, false, true]);
    assert_eq!(seen("level3"), [false, false, false]);
}

#[test]
fn single_version_protocols_give_conflict_serializable_histories() {
    let weak = ["level1", "level2", "mvto", "snapshot"];
    for protocol in PROTOCOLS.iter().filter(|protocol| !weak.contains(&protocol.name)) {
        let mut always_strict = true;
        for result in plays(protocol.name) {
            let found = classify(&result.history);
            assert!(found.conflict_serializable, "{}: {}", protocol.name, spell(&result.history));
            always_strict &= found.strict;
        }
        let promised =
            protocol.name.starts_with("strict") || ["level3", "optimistic"].contains(&protocol.name);
        assert_eq!(always_strict, promised, "{}", protocol.name);
    }
}

#[test]
fn wait_die_and_wound_wait_never_abort_the_oldest() {
    let prevents = |protocol: &&Protocol| matches!(protocol.method, Method::Locking(_, rule) if rule != Deadlocks::Detect);
    for result in PROTOCOLS.iter().filter(prevents).flat_map(|protocol| plays(protocol.name)) {
        let forced = |step: &&Step| step.outcome == Outcome::Abort && step.reason.contains("needs");
        assert!(result.steps.iter().filter(forced).all(|step| step.txn != result.start_order[0]));
    }
}

/// Whose write each committed transaction's reads saw, leaving out reads of its own.
fn sources(result: &Play) -> BTreeSet<(Txn, String, Option<Txn>)> {
    let reads = result
        .steps
        .iter()
        .filter(|step| step.outcome == Outcome::Grant && step.operation.read_item().is_some());
    reads
        .filter(|step| result.committed.contains(&step.txn) && !step.reason.contains("its own"))
        .map(|step| (step.txn, step.operation.to_string(), step.reads_from))
        .collect()
}

#[test]
fn timestamp_protocols_read_what_a_serial_run_in_timestamp_order_would() {
    let recoverable = |result: &Play| result.unrecoverable.is_empty();
    for result in plays("mvto").chain(plays("timestamp").filter(recoverable)) {
        let in_order = serial(&without_aborted(&result.history), &result.start_order);
        let reference = play(&in_order, Protocol::named("level1").unwrap());
        assert_eq!(sources(&result), sources(&reference), "{}", spell(&result.history));
        assert!(result.serializable && recoverable(&result));
    }
    let refused = |step: &Step| step.operation.read_item().is_some() && step.outcome == Outcome::Abort;
    assert!(!plays("mvto").any(|result| result.steps.iter().any(refused)));
}

#[test]
fn snapshot_isolation_reads_a_snapshot_and_loses_no_update_but_allows_write_skew() {
    let mut skewed = 0;
    for schedule in random_schedules() {
        let result = play(&schedule, Protocol::named("snapshot").unwrap());
        let start = |txn: Txn| schedule.iter().position(|step| step.txn == txn);
        let end = |txn: Txn| schedule.iter().rposition(|step| step.txn == txn);
        let writes = |txn: Txn, item| schedule.iter().any(|w| w.txn == txn && w.written_item() == Some(item));
        for step in result.steps.iter().filter(|step| step.reason.contains("snapshot")) {
            let item = step.operation.item().unwrap();
            let newest =
                result.committed.iter().rfind(|txn| end(**txn) < start(step.txn) && writes(**txn, item));
            assert_eq!(step.reads_from, newest.copied(), "{}", spell(&schedule));
        }
        for item in ["x", "y", "z"] {
            let writers: Vec<Txn> =
                result.committed.iter().copied().filter(|txn| writes(*txn, item)).collect();
            assert!(writers.windows(2).all(|pair| end(pair[0]) < start(pair[1])), "{}", spell(&schedule));
        }
        assert!(result.steps.iter().all(|step| step.outcome != Outcome::Wait));
        skewed += usize::from(!result.serializable);
    }
    assert!(skewed > 0);
}

#[test]
fn graph_testing_accepts_exactly_the_conflict_serializable_schedules() {
    for schedule in random_schedules().map(|schedule| without_aborted(&schedule)) {
        let accepted = play(&schedule, Protocol::named("sgt").unwrap()).history == schedule;
        assert_eq!(accepted, classify(&schedule).conflict_serializable, "{}", spell(&schedule));
    }
}
