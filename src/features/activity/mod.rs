//! Who is doing what: transactions, locks and deadlocks, and the functions that interrupt them.

mod locks;
mod redact;
mod signals;
mod transactions;

use crate::server::{Call, Feature, View};

/// The most characters of a statement that a view shows.
const STATEMENT_CHARACTERS: usize = 1000;

pub const FEATURE: Feature = Feature {
    views: &[
        View {
            name: "transactions",
            columns: "pid:n txn:n user_name application state age_ms:n isolation rows_changed:n locks:n tables statement gid",
            rows: transactions::list,
        },
        View { name: "locks", columns: "txn:n pid:n resource mode granted:b", rows: locks::all },
        View {
            name: "lock_waits",
            columns: "txn:n blocker:n resource mode blocker_mode wait_ms:n pid:n blocker_pid:n",
            rows: locks::waits,
        },
        View {
            name: "deadlocks",
            columns: "id:n at:t txn:n application waits_for:n resource mode statement victim:b",
            rows: locks::deadlocks,
        },
    ],
    functions: signals::FUNCTIONS,
    status: transactions::warn_of_old,
    status_at_rest: transactions::warn_of_prepared_at_rest,
    ..Feature::NONE
};

fn shown_statement(call: &Call, statement: &str) -> String {
    let length = statement.char_indices().nth(STATEMENT_CHARACTERS).map_or(statement.len(), |(at, _)| at);
    let beginning = &statement[..length];
    if call.shows_values { beginning.to_owned() } else { redact::without_literals(beginning) }
}

fn milliseconds_since(time: i64) -> i64 {
    (crate::server::now() - time).max(0) / 1000
}
