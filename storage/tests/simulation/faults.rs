//! Disks that fail, fill up, lie or rot, without a power cut being the cause.

use std::path::{Path, PathBuf};

use keel_storage::array::Layout;
use keel_storage::io::{Effect, Fault, Io, OpenMode};
use keel_storage::{Client, Database, Error, Isolation, TreeKind, TreeRef};

use crate::audit::{compare_all, settle_doubts};
use crate::crashes::short_life;
use crate::for_seeds;
use crate::model::{Row, Work, catalog_address, catalog_row, handle};
use crate::workload::stored;
use crate::world::{Ending, LAYOUTS, World};

/// The seed is twice the number of the call, and one more if the fault lasts.
fn fail_every_call(layout: Layout, effect: Effect, place: &str) {
    for_seeds(0.., |seed| {
        let mut world = World::new(3, layout);
        let fault = if seed % 2 == 0 { Fault::once(effect) } else { Fault::always(effect) };
        world.io.inject(fault.on(place).after(seed / 2));
        short_life(&mut world, 12);
        let struck = world.io.faults_struck() > 0;
        assert!(struck || seed > 50, "the workload makes only {} calls", seed / 2);
        // A failed sync leaves data that reads well until the power goes, so both must be survived.
        if seed % 4 < 2 {
            world.io = world.io.restart_process();
            let database = world.start().unwrap();
            world.work(&database, 8, Ending::Crash);
        }
        world.reboot();
        let database = world.start().unwrap();
        world.conclude(database);
        struck
    });
}

#[test]
fn an_input_output_error_at_every_call_loses_nothing() {
    fail_every_call(Layout::Single, Effect::Error, "");
}

#[test]
fn a_lack_of_space_at_every_call_loses_nothing() {
    fail_every_call(Layout::Single, Effect::NoSpace, "");
}

#[test]
fn an_error_at_every_call_to_one_half_of_a_mirror_loses_nothing() {
    fail_every_call(Layout::Mirror, Effect::Error, "/disk0");
}

#[test]
fn a_disk_that_fills_up_loses_nothing_and_works_again_with_room() {
    let mut stopped = 0;
    for_seeds(0..12, |seed| {
        let mut world = World::new(seed, LAYOUTS[seed as usize % 4]);
        let database = world.start().unwrap();
        // An archive that falls behind is how a disk usually fills.
        database.set_archive_hold(Some(database.positions().oldest)).unwrap();
        let disk = world.disks[0].clone();
        world.io.set_capacity(&disk, Some(world.io.used_bytes(&disk) + world.random.u64(..200_000)));
        world.cramped = true;
        if world.work(&database, 300, Ending::RollBack) {
            compare_all(&database, &world.model.visible).unwrap();
        } else {
            stopped += 1;
        }
        world.io.set_capacity(&disk, None);
        world.cramped = false;
        world.reboot();
        let database = world.start().unwrap();
        assert!(world.work(&database, 30, Ending::RollBack));
        world.conclude(database);
        true
    });
    println!("{stopped} runs stopped the engine; the others only failed statements");
}

const LIES: [Effect; 4] =
    [Effect::DropWrite, Effect::MisdirectWrite, Effect::CorruptWrite, Effect::CorruptRead];

fn plan_lies(world: &mut World, place: &str) {
    for _ in 0..4 {
        let lie = world.random.choice(LIES).unwrap();
        world.io.inject(Fault::once(lie).on(place).after(world.random.u64(..30)));
    }
}

#[test]
fn an_array_hides_one_lying_disk() {
    for_seeds(0..30, |seed| {
        let mut world = World::new(seed, LAYOUTS[1 + seed as usize % 3]);
        let liar = world.random.choice(&world.disks).unwrap().display().to_string();
        for _ in 0..3 {
            let database = world.start().unwrap();
            plan_lies(&mut world, &liar);
            assert!(world.work(&database, 80, Ending::Crash), "{:?}", database.halted());
            world.reboot();
        }
        world.start().unwrap();
        true
    });
}

#[test]
fn a_single_lying_disk_gives_right_rows_or_an_error() {
    let mut refused = 0;
    for_seeds(0..40, |seed| {
        let mut world = World::new(seed, Layout::Single);
        let database = world.start().unwrap();
        plan_lies(&mut world, "/data/");
        if world.work(&database, 150, Ending::RollBack) {
            database.close().unwrap_or_else(|error| world.excuse(&error));
        }
        world.reboot();
        let read = world.open().and_then(|database| {
            settle_doubts(&database, &mut world.model)?;
            compare_all(&database, &world.model.visible)
        });
        assert!(matches!(read, Ok(()) | Err(Error::Damaged { .. })), "{read:?}");
        refused += usize::from(read.is_err());
        true
    });
    assert!(refused > 0, "no lie was ever found out");
}

fn marker(number: u64) -> Vec<u8> {
    format!("<<committed row {number:04}>>").into_bytes()
}

/// Commits `count` marked rows one by one, and crashes before any page is written.
fn crash_after_commits(world: &mut World, count: u64) {
    world.options.buffer_pool_bytes = 4 << 20;
    let database = world.open().unwrap();
    let mut tree = None;
    for number in 0..count {
        let mut txn = database.begin(&Client::new(1, "clerk", "entry"), Isolation::ReadCommitted, false);
        txn.begin_statement().unwrap();
        let mut writes = Vec::new();
        let tree = tree.get_or_insert_with(|| {
            let place = txn.create_tree(TreeKind::Table).unwrap();
            let (address, row) = (catalog_address(place.id), catalog_row(place));
            txn.insert(&handle(TreeRef::FIRST), &address.1, &stored(&row)).unwrap();
            writes.push((address, Some(row)));
            handle(place)
        });
        let (key, row) =
            (number.to_be_bytes().to_vec(), Row::from([Some(marker(number)), Some(vec![7; 900])]));
        txn.insert(tree, &key, &stored(&row)).unwrap();
        writes.push(((tree.place().id, key), Some(row)));
        world.model.commit(Work { id: txn.id(), writes, ..Work::default() });
        txn.commit().unwrap();
    }
    world.model.acknowledge();
    world.reboot();
}

/// The log file and the offset at which a marked row was first logged.
fn find_in_log(world: &World, disk: &Path, number: u64) -> (PathBuf, u64) {
    let found = world.io.files(&disk.join("log")).into_iter().find_map(|file| {
        let offset = memchr::memmem::find(&world.io.read_file(&file).unwrap(), &marker(number))?;
        Some((file, offset as u64))
    });
    found.expect("the row is in the log")
}

/// Harms the log where one of the first 140 of 150 commits is.
fn damage_log(world: &mut World, disk: &Path, seed: u64) {
    let number = world.random.u64(..140);
    let (path, offset) = find_in_log(world, disk, number);
    let file = world.io.open(&path, OpenMode::Write).unwrap();
    match seed % 4 {
        0 => file.write_at(b"!", offset),
        1 => file.write_at(&[0; 512], offset / 512 * 512),
        2 => file.write_at(&[0xA5; 4096], offset / 4096 * 4096),
        _ => world.io.remove(&find_in_log(world, disk, 75).0),
    }
    .unwrap();
    file.sync().unwrap();
}

#[test]
fn damage_in_the_middle_of_the_log_is_refused_and_never_taken_for_its_end() {
    for_seeds(0..24, |seed| {
        let mut world = World::new(seed, Layout::Single);
        crash_after_commits(&mut world, 150);
        let intact = world.io.fork();
        damage_log(&mut world, Path::new("/disk0"), seed);
        for _ in 0..2 {
            assert_eq!(world.open().err().map(|error| error.exit_code()), Some(4));
        }
        let dry = Database::open_read_only(&world.site(), world.options.clone());
        assert_eq!(dry.err().map(|error| error.exit_code()), Some(4));
        // The refusals must have done no harm of their own.
        world.io.copy_from(&intact, Path::new("/disk0/log"), Path::new("/disk0/log")).unwrap();
        world.start().unwrap();
        true
    });
}

#[test]
fn damage_in_one_copy_of_the_log_is_repaired_from_the_other() {
    for_seeds(0..16, |seed| {
        let mut world = World::new(seed, Layout::Mirror);
        crash_after_commits(&mut world, 150);
        let (damaged, good) =
            (world.disks[seed as usize / 4 % 2].clone(), world.disks[1 - seed as usize / 4 % 2].clone());
        damage_log(&mut world, &damaged, seed);
        let database = world.start().unwrap();
        // A start reads the second copy only where the first is bad.
        assert_eq!(database.scrub_log(&|_| Ok(())).unwrap().2, 0);
        world.reboot();
        world.io.vanish(&good);
        world.start().unwrap();
        true
    });
}
