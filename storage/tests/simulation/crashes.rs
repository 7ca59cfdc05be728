//! Power cuts: at random calls, at every call, and with a safeguard taken out.

use std::panic::{AssertUnwindSafe, catch_unwind};

use keel_storage::array::{Layout, Scrub};
use keel_storage::io::{Effect, Fault};
use keel_storage::{Cause, Database, Site};

use crate::audit::{check_structure, compare_all};
use crate::world::{Ending, LAYOUTS, World, finish_background_work};
use crate::{for_seeds, setting};

const DEFAULT_CRASH_POINTS: u64 = 2000;
const LIVES_PER_SEED: usize = 8;

/// Lives through several crashes, and returns how often the power was cut.
fn crash_repeatedly(world: &mut World, sabotage: Option<Fault>) -> u64 {
    let mut cuts = 0;
    let mut database = world.start().unwrap();
    for _ in 0..LIVES_PER_SEED {
        sabotage.iter().for_each(|fault| world.io.inject(fault.clone()));
        let longest = [20, 100, 400][world.random.usize(..3)] * world.disks.len() as u64;
        world.io.cut_after(world.random.u64(..longest));
        let ending = if world.random.u8(..8) == 0 { Ending::RollBack } else { Ending::Crash };
        let steps = world.random.usize(10..80);
        if world.work(&database, steps, ending) && ending == Ending::RollBack {
            database.close().unwrap_or_else(|error| world.excuse(&error));
        }
        loop {
            // After the death of the process alone, recovery reads what was never synced.
            if world.random.u8(..5) == 0 {
                world.io = world.io.restart_process();
            } else {
                world.reboot();
                cuts += 1;
            }
            if world.random.u8(..12) == 0 {
                world.lose_a_disk();
            }
            if world.random.bool() {
                break;
            }
            world.io.cut_after(world.random.u64(..80 * world.disks.len() as u64));
            let recovered = world.open().and_then(|database| finish_background_work(&database));
            recovered.unwrap_or_else(|error| world.excuse(&error));
        }
        database = world.start().unwrap();
    }
    world.conclude(database);
    cuts
}

fn survive_random_cuts(layouts: &[Layout]) {
    // Two tests share the points, so that they run side by side.
    let wanted = setting("KEEL_CRASH_POINTS").unwrap_or(DEFAULT_CRASH_POINTS).div_ceil(2);
    let (mut cuts, mut seeds) = (0, 0);
    for_seeds(setting("KEEL_FIRST_SEED").unwrap_or(0).., |seed| {
        cuts += crash_repeatedly(&mut World::new(seed, layouts[seed as usize % layouts.len()]), None);
        seeds += 1;
        cuts < wanted
    });
    println!("{cuts} power cuts in {seeds} seeds on {layouts:?}");
}

#[test]
fn a_single_disk_survives_random_power_cuts() {
    survive_random_cuts(&LAYOUTS[..1]);
}

#[test]
fn arrays_survive_random_power_cuts_and_dying_disks() {
    survive_random_cuts(&LAYOUTS[1..]);
}

/// Works, rebuilds and scrubs by turns. True once the rebuild is complete.
fn work_and_rebuild(world: &mut World, database: &Database) -> keel_storage::Result<bool> {
    let (array, mut scrub) = (database.array(), Scrub::default());
    while world.work(database, 4, Ending::RollBack) {
        array.scrub_step(&mut scrub)?;
        if array.rebuild_step()?.is_none() {
            return database.scrub_log(&|_| Ok(())).map(|_| true);
        }
    }
    Ok(false)
}

#[test]
fn a_disk_rebuilt_through_work_scrubs_and_power_cuts_stands_in_for_another() {
    for_seeds(0..18, |seed| {
        let mut world = crashed_world(seed, LAYOUTS[1 + seed as usize % 3], 60);
        world.random.shuffle(&mut world.disks);
        let lost = world.disks[0].clone();
        world.io.vanish(&lost);
        let mut database = world.start().unwrap();
        database.array().replace(&lost, &lost).unwrap();
        for life in 1.. {
            world.io.cut_after(world.random.u64(..150 * life));
            let rebuilt = work_and_rebuild(&mut world, &database).inspect_err(|error| world.excuse(error));
            world.reboot();
            if rebuilt == Ok(true) {
                break;
            }
            database = world.start().unwrap();
        }
        world.disks[1..=world.tolerance].iter().for_each(|disk| world.io.vanish(disk));
        let database = world.start().unwrap();
        world.conclude(database);
        true
    });
}

#[test]
fn a_seed_replays_exactly() {
    let run = || {
        let mut world = World::new(7, Layout::Mirror);
        (crash_repeatedly(&mut world, None), world.io.calls(), world.model.highest_id, world.random.u64(..))
    };
    assert_eq!(run(), run());
}

/// A short life from start to clean stop, as far as the planned fault lets it get.
pub fn short_life(world: &mut World, steps: usize) {
    match world.open() {
        Ok(database) if world.work(&database, steps, Ending::RollBack) => database.close(),
        other => other.map(drop),
    }
    .unwrap_or_else(|error| world.excuse(&error));
}

/// The seed is the number of the call.
fn cut_at_every_call(layout: Layout, steps: usize) {
    for_seeds(0.., |call| {
        let mut world = World::new(1, layout);
        world.io.cut_after(call);
        short_life(&mut world, steps);
        let was_cut = world.io.is_cut();

        assert!(was_cut || call > 50, "the workload makes only {call} calls");
        world.reboot();
        if call % 2 == 1 {
            world.lose_a_disk();
        }
        let database = world.start().unwrap();
        world.conclude(database);
        was_cut
    });
}

#[test]
fn a_single_disk_survives_a_cut_at_every_call() {
    cut_at_every_call(Layout::Single, 40);
}

#[test]
fn a_parity_array_survives_a_cut_at_every_call() {
    cut_at_every_call(Layout::Parity, 16);
}

pub fn crashed_world(seed: u64, layout: Layout, steps: usize) -> World {
    let mut world = World::new(seed, layout);
    let database = world.start().unwrap();
    assert!(world.work(&database, steps, Ending::Crash));
    world.reboot();
    world
}

#[test]
fn recovery_survives_a_cut_at_every_call() {
    for_seeds(0.., |call| {
        let mut world = crashed_world(2, Layout::Single, 14);
        world.io.cut_after(call);
        let recovered = world.open().and_then(|database| finish_background_work(&database));
        recovered.clone().unwrap_or_else(|error| world.excuse(&error));
        world.reboot();
        let database = world.start().unwrap();
        world.conclude(database);
        recovered.is_err()
    });
}

#[test]
fn a_dry_run_writes_nothing_and_foretells_the_real_start() {
    let mut losers_seen = 0;
    for_seeds(0..12, |seed| {
        let mut world = crashed_world(seed, LAYOUTS[seed as usize % 4], 80);
        let losers = |database: &Database| {
            let report = database.recoveries().pop().unwrap();
            assert_eq!(report.cause, Cause::Crash);
            let mut losers: Vec<_> =
                report.losers.iter().map(|loser| (loser.txn, loser.rows_undone)).collect();
            losers.sort();
            (report.log_end, report.in_doubt.len(), losers)
        };
        let copy = world.io.fork();
        copy.inject(Fault::always(Effect::NoSpace));
        let dry = Database::open_read_only(&Site { io: copy.clone(), ..world.site() }, world.options.clone())
            .unwrap();
        let database = world.start().unwrap();
        finish_background_work(&database).unwrap();
        compare_all(&dry, &world.model.visible).unwrap();
        check_structure(&dry, &world.model.visible).unwrap();
        assert_eq!(losers(&dry), losers(&database));
        losers_seen += losers(&dry).2.len();
        drop(dry);
        assert_eq!(copy.faults_struck(), 0, "the dry run tried to write");
        true
    });
    assert!(losers_seen > 0);
}

fn assert_caught(sabotage: Option<Fault>, skip_compensation: bool) {
    let fails = |seed| {
        let mut world = World::new(seed, Layout::Single);
        world.options.skip_compensation = skip_compensation;
        catch_unwind(AssertUnwindSafe(|| crash_repeatedly(&mut world, sabotage.clone()))).is_err()
    };
    let first = (0..50).find(|seed| fails(*seed)).expect("the simulator noticed nothing");
    println!("caught by seed {first}");
    // It is the sabotage that fails, and not the seed.
    crash_repeatedly(&mut World::new(first, Layout::Single), None);
}

#[test]
fn the_simulator_notices_a_missing_log_sync() {
    assert_caught(Some(Fault::always(Effect::DropSync).on("/log/")), false);
}

#[test]
fn the_simulator_notices_a_missing_journal() {
    assert_caught(Some(Fault::always(Effect::DropWrite).on("journal")), false);
}

#[test]
fn the_simulator_notices_missing_compensation_records() {
    assert_caught(None, true);
}
