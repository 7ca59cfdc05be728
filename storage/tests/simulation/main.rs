//! The real engine on simulated disks, held to a model through power cuts and disk faults.
//!
//! Nothing here uses a thread or the real clock inside a run, so a seed replays exactly.
//! `KEEL_SEED=n` runs only that seed of a test, and `KEEL_CRASH_POINTS=n` sets the length of the random run.

mod audit;
mod crashes;
mod faults;
mod fuzz;
mod model;
mod workload;
mod world;

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

fn setting(name: &str) -> Option<u64> {
    std::env::var(name).ok().map(|text| text.parse().unwrap_or_else(|_| panic!("{name} must be a number")))
}

/// Runs `case` for each seed until it returns false. A failure says how to replay it.
fn for_seeds(seeds: impl Iterator<Item = u64>, mut case: impl FnMut(u64) -> bool) {
    let chosen = setting("KEEL_SEED");
    for seed in chosen.into_iter().chain(seeds.take_while(|_| chosen.is_none())) {
        match catch_unwind(AssertUnwindSafe(|| case(seed))) {
            Ok(true) => {}
            Ok(false) => return,
            Err(failure) => {
                let test = std::thread::current().name().unwrap_or_default().to_owned();
                eprintln!("replay: KEEL_SEED={seed} cargo test -p keel-storage --test simulation {test}");
                resume_unwind(failure);
            }
        }
    }
}
