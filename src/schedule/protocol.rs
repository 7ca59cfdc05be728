//! The protocols that a schedule can be played under, and their names.

use crate::failure::{Failure, Result};

/// How long locks are held.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Discipline {
    Level1,
    Level2,
    Level3,
    TwoPhase,
    StrictTwoPhase,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Deadlocks {
    Detect,
    WaitDie,
    WoundWait,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    Locking(Discipline, Deadlocks),
    Timestamp,
    Multiversion,
    Snapshot,
    Optimistic,
    GraphTesting,
}

#[derive(Debug)]
pub struct Protocol {
    pub name: &'static str,
    pub title: &'static str,
    pub method: Method,
}

const fn locking(name: &'static str, title: &'static str, hold: Discipline, rule: Deadlocks) -> Protocol {
    Protocol { name, title, method: Method::Locking(hold, rule) }
}

pub static PROTOCOLS: [Protocol; 14] = {
    use Deadlocks::{Detect, WaitDie, WoundWait};
    use Discipline::{Level1, Level2, Level3, StrictTwoPhase, TwoPhase};
    [
        locking("level1", "lock protocol level 1 (X locks to the end, no S locks)", Level1, Detect),
        locking("level2", "lock protocol level 2 (X locks to the end, S locks for one read)", Level2, Detect),
        locking("level3", "lock protocol level 3 (X and S locks to the end)", Level3, Detect),
        locking("2pl", "two-phase locking with deadlock detection", TwoPhase, Detect),
        locking("2pl-wait-die", "two-phase locking with wait-die", TwoPhase, WaitDie),
        locking("2pl-wound-wait", "two-phase locking with wound-wait", TwoPhase, WoundWait),
        locking("strict-2pl", "strict two-phase locking with deadlock detection", StrictTwoPhase, Detect),
        locking("strict-2pl-wait-die", "strict two-phase locking with wait-die", StrictTwoPhase, WaitDie),
        locking(
            "strict-2pl-wound-wait",
            "strict two-phase locking with wound-wait",
            StrictTwoPhase,
            WoundWait,
        ),
        Protocol { name: "timestamp", title: "timestamp ordering", method: Method::Timestamp },
        Protocol { name: "mvto", title: "multiversion timestamp ordering", method: Method::Multiversion },
        Protocol { name: "snapshot", title: "snapshot isolation", method: Method::Snapshot },
        Protocol { name: "optimistic", title: "optimistic validation", method: Method::Optimistic },
        Protocol { name: "sgt", title: "serialization-graph testing", method: Method::GraphTesting },
    ]
};

fn letters_and_digits(name: &str) -> String {
    name.chars().filter(char::is_ascii_alphanumeric).collect::<String>().to_lowercase()
}

impl Protocol {
    /// Takes the usual abbreviations and long forms too, in any case and with any punctuation.
    pub fn named(name: &str) -> Result<&'static Protocol> {
        let mut short = letters_and_digits(name);
        let long_forms = [
            ("twophaselocking", "2pl"),
            ("twophase", "2pl"),
            ("rigorous", "strict"),
            ("ss2pl", "strict2pl"),
            ("s2pl", "strict2pl"),
            ("lockprotocol", "lock"),
            ("locklevel", "level"),
            ("with", ""),
            ("deadlock", ""),
            ("detection", ""),
            ("detect", ""),
            ("ordering", ""),
            ("lock", "level"),
        ];
        for (long, abbreviation) in long_forms {
            short = short.replace(long, abbreviation);
        }
        let short = match short.as_str() {
            "1" | "l1" => "level1",
            "2" | "l2" => "level2",
            "3" | "l3" => "level3",
            "strict" => "strict2pl",
            "waitdie" => "strict2plwaitdie",
            "woundwait" => "strict2plwoundwait",
            "to" | "ts" | "tso" => "timestamp",
            "multiversion" | "multiversiontimestamp" | "mvcc" => "mvto",
            "si" | "snapshotisolation" => "snapshot",
            "occ" | "validation" | "optimisticvalidation" => "optimistic",
            "graph" | "serializationgraph" | "serializationgraphtesting" => "sgt",
            other => other,
        };
        PROTOCOLS.iter().find(|protocol| letters_and_digits(protocol.name) == short).ok_or_else(|| {
            let names: Vec<&str> = PROTOCOLS.iter().map(|protocol| protocol.name).collect();
            Failure::usage(format!("there is no protocol {name:?}"))
                .hint(format!("Choose one of {}", names.join(", ")))
        })
    }
}
