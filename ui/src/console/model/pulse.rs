//! Turns the server's counters into the recent rates that the header draws.

use super::Time;
use crate::client::Rows;

/// As many as the widest sparkline has cells.
const SAMPLES: usize = 240;
/// A shorter interval, as after an action's early refresh, would make the rates jump.
const SHORTEST_INTERVAL_MS: i64 = 700;

#[derive(Clone, Copy)]
struct Counters {
    at: Time,
    commits: i64,
    commit_micros: Option<i64>,
    cache_hits: i64,
    cache_misses: i64,
}

#[derive(Clone, Default)]
pub struct Pulse {
    previous: Option<Counters>,
    pub commits_per_second: Vec<f64>,
    /// The mean time of a commit in each interval. Empty if the server does not measure it.
    pub latency_ms: Vec<f64>,
    /// Over the latest interval that read any page.
    pub cache_hit_rate: Option<f64>,
}

impl Pulse {
    pub fn record(&mut self, now: Option<Time>, stats: &Rows) {
        let Some(at) = now else { return };
        let counter = |name| {
            stats.iter().find(|row| row.text("name") == name)?.number("value").filter(|value| *value >= 0)
        };
        let current = Counters {
            at,
            commits: counter("commits").unwrap_or(0),
            commit_micros: counter("commit_micros"),
            cache_hits: counter("cache_hits").unwrap_or(0),
            cache_misses: counter("cache_misses").unwrap_or(0),
        };
        // Counters that fell belong to a server that has started again.
        let Some(before) =
            self.previous.filter(|before| before.commits <= current.commits && before.at <= at)
        else {
            self.note_cache(current.cache_hits, current.cache_misses);
            self.previous = Some(current);
            return;
        };
        let elapsed_ms = (at - before.at).num_milliseconds();
        if elapsed_ms < SHORTEST_INTERVAL_MS {
            return;
        }
        let commits = (current.commits - before.commits) as f64;
        push(&mut self.commits_per_second, commits * 1000.0 / elapsed_ms as f64);
        if let (Some(micros), Some(micros_before)) = (current.commit_micros, before.commit_micros) {
            push(&mut self.latency_ms, (micros - micros_before).max(0) as f64 / 1000.0 / commits.max(1.0));
        }
        self.note_cache(current.cache_hits - before.cache_hits, current.cache_misses - before.cache_misses);
        self.previous = Some(current);
    }

    /// Marks a moment in which the server was away.
    pub fn record_outage(&mut self) {
        self.previous = None;
        push(&mut self.commits_per_second, 0.0);
        if !self.latency_ms.is_empty() {
            push(&mut self.latency_ms, 0.0);
        }
    }

    fn note_cache(&mut self, hits: i64, misses: i64) {
        if hits >= 0 && misses >= 0 && (hits > 0 || misses > 0) {
            self.cache_hit_rate = Some(hits as f64 / (hits as f64 + misses as f64));
        }
    }
}

fn push(series: &mut Vec<f64>, value: f64) {
    if series.len() == SAMPLES {
        series.remove(0);
    }
    series.push(value);
}
