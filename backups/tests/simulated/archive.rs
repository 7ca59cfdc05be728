//! A repository that fails, and databases that must not share one.

use std::path::Path;

use keel_backups::*;
use keel_storage::io::{Effect, Fault, Io};

use crate::world::*;

#[test]
fn the_database_keeps_its_log_while_the_repository_fails_and_then_catches_up() {
    let mut world = World::new(1);
    fails(world.archive(), 1, "starts with a backup");
    world.full();
    world.sim.inject(Fault::always(Effect::Error).on("/repo"));
    world.churn();
    assert!(world.archive().is_err());
    let mut world = World::open(&world.sim.reboot(), "/db");
    assert!(world.archiver.state().unwrap().error.is_some());
    world.churn();
    world.assert_protected();
    assert_eq!(world.archiver.state().unwrap().error, None);
    let held = world.database.positions().oldest;
    world.database.checkpoint().unwrap();
    assert!(world.database.positions().oldest > held);
}

#[test]
fn a_repository_that_is_gone_is_never_quietly_begun_again() {
    let mut world = World::new(2);
    world.full();
    let (path, away) = (Path::new("/repo"), world.sim.fork());
    world.sim.vanish(path);
    world.write(5);
    fails(world.archive(), 1, "is not there");
    fails(world.try_backup(BackupKind::Full), 1, "is not there");
    assert!(!world.sim.exists(path).unwrap());
    world.sim.copy_from(&away, path, path).unwrap();
    world.assert_protected();

    world.sim.vanish(path);
    world.archiver.give_up().unwrap();
    assert_eq!(world.incremental().kind, BackupKind::Full);
    world.assert_protected();
}

#[test]
fn giving_up_frees_the_log_and_records_the_gap() {
    let mut world = World::new(3);
    let first = world.full();
    world.archiver.give_up().unwrap();
    world.churn();
    let lost = world.sim.now_micros();
    world.churn();
    assert!(world.database.positions().oldest > first.end && world.archiver.state().unwrap().given_up);
    world.incremental();
    world.write(5);
    world.assert_protected();
    assert!(verify(&world.repository(), QUIET).unwrap().notes[0].contains("given up"));
    let windows = world.repository().inventory().unwrap().windows().unwrap();
    let kinds: Vec<_> = windows.iter().map(|window| window.kind).collect();
    assert_eq!(kinds, [WindowKind::Window, WindowKind::Gap, WindowKind::Window]);
    fails(world.restored(&to(Target::Time(lost))), 1, "given up");
    assert!(world.restored(&to(Target::Position(windows[0].to))).is_ok());
}

#[test]
fn a_full_disk_leaves_no_backup_and_does_not_block_the_next() {
    let mut world = World::new(4);
    let first = world.full();
    world.churn();
    world.archive().unwrap();
    let (repo, used) = (Path::new("/repo"), world.sim.used_bytes(Path::new("/repo")));
    for room in [0, 100, first.stored_bytes()] {
        world.sim.set_capacity(repo, Some(used + room));
        assert!(matches!(world.try_backup(BackupKind::Full), Err(keel_storage::Error::NoSpace(_))));
        assert_eq!(world.ids(), [first.id.as_str()]);
        assert_eq!(world.sim.used_bytes(repo), used);
    }
    world.sim.set_capacity(repo, None);
    world.full();
    world.assert_protected();
}

#[test]
fn two_jobs_never_run_at_once() {
    let world = World::new(5);
    world.full();
    let repository = world.repository();
    let rivals = |_, _| {
        fails(back_up(&world.archiver, BackupOptions::default(), QUIET), 5, "another job");
        fails(
            expire(&repository, &Retention::Keep { full: Some(1), days: None }, false, false, QUIET),
            5,
            "another job",
        );
        let cancel = |_, _| Err(keel_storage::Error::Canceled);
        fails(
            back_up(&world.archiver, BackupOptions { wait: true, ..Default::default() }, &cancel),
            1,
            "canceling",
        );
        Ok(())
    };
    back_up(&world.archiver, BackupOptions::default(), &rivals).unwrap();
    assert_eq!(world.ids().len(), 2);
}

#[test]
fn a_second_database_cannot_write_to_the_repository() {
    let world = World::new(6);
    world.full();
    let files = world.files("/repo");
    fails(
        World::create(&world.sim, "/other", 8).try_backup(BackupKind::Full),
        1,
        "belongs to another database",
    );
    fails(location(&world.sim, "/repo").check_vacant(), 1, "belongs to another database");
    fails(location(&world.sim, "/other").check_vacant(), 1, "not empty");
    assert_eq!(world.files("/repo"), files);
}

#[test]
fn a_copy_of_the_directory_cannot_write_to_the_repository_but_a_moved_one_can() {
    let mut world = World::new(7);
    let before_backups = world.sim.fork();
    world.full();
    for (image, home, words) in
        [(world.sim.fork(), "/copy", "is a copy of /db"), (before_backups, "/early", "did not write")]
    {
        world.sim.copy_from(&image, Path::new("/db"), Path::new(home)).unwrap();
        let (mut copy, files) = (World::open(&world.sim, home), world.files("/repo"));
        copy.write(30);
        assert!(copy.archive().is_err());
        fails(copy.try_backup(BackupKind::Full), 1, words);
        assert_eq!(world.files("/repo"), files);
    }
    world.write(5);
    world.assert_protected();

    world.database.close().unwrap();
    world.sim.copy_from(&world.sim.fork(), Path::new("/db"), Path::new("/moved")).unwrap();
    world.sim.vanish(Path::new("/db"));
    let mut moved = World::open(&world.sim, "/moved");
    moved.write(5);
    moved.assert_protected();
}

#[test]
fn a_directory_put_back_from_a_file_copy_is_shut_out_even_after_expiry() {
    let mut world = World::new(8);
    world.full();
    let snapshot = world.sim.fork();
    for expired in [false, true] {
        world.churn();
        world.full();
        if expired {
            expire(&world.repository(), &Retention::Keep { full: Some(1), days: None }, false, false, QUIET)
                .unwrap();
        }
        let sim = world.sim.fork();
        sim.copy_from(&snapshot, Path::new("/db"), Path::new("/db")).unwrap();
        let mut stale = World::open(&sim, "/db");
        (0..3).for_each(|_| stale.churn());
        fails(stale.archive(), 1, "did not write");
        fails(stale.try_backup(BackupKind::Incremental), 1, "did not write");
        assert!(stale.restored(&Request::default()).unwrap() == world.rows);
    }
}

#[test]
fn a_database_that_was_succeeded_says_so_and_adds_nothing() {
    let mut old = World::new(9);
    old.full();
    let new = old.succeed("/new", &Request::default());
    let files = old.files("/repo");
    old.write(5);
    fails(old.archive(), 1, "/new took over on timeline 2");
    fails(old.try_backup(BackupKind::Full), 1, "can no longer add");
    assert!(old.archiver.state().unwrap().error.is_some());
    assert_eq!(old.files("/repo"), files);
    new.assert_protected();
}

#[test]
fn a_database_that_lost_its_state_file_proves_itself_again() {
    let mut world = World::new(10);
    world.full();
    world.churn();
    world.archive().unwrap();
    world.sim.replace_file(Path::new("/db/archive.json"), b"{\"state\": 7").unwrap();
    let mut world = World::open(&world.sim.reboot(), "/db");
    world.write(5);
    world.assert_protected();
}

#[test]
fn an_encrypted_repository_names_a_wrong_or_missing_key_and_shows_nothing() {
    let mut world = World::new(11);
    let sim = world.sim.clone();
    let with =
        |address, key: &[u8]| Location { secret: Secret::new(key).map(Some), ..location(&sim, address) };
    let setup = Setup { home: "/db".into(), location: with("/repo", b"right") };
    world.archiver = Archiver::new(setup, world.database.clone()).unwrap();
    world.full();
    world.write(5);
    world.archive().unwrap();
    fails(with("/repo", b"wrong").open(), 1, "wrong key");
    fails(location(&sim, "/repo").open(), 1, "no key was given");
    let sample = &world.rows.values().next().unwrap()[..16];
    let shows =
        |file: &std::path::PathBuf| sim.read_file(file).unwrap().windows(16).any(|bytes| bytes == sample);
    assert!(!world.files("/repo").iter().any(shows));
    let as_saved = with("/repo", b"\xef\xbb\xbfright\r\n");
    assert!(
        rows_of(&restore_into(&as_saved, "/restored", &Request::default(), false).unwrap()).unwrap()
            == world.rows
    );

    location(&sim, "/plain").open_or_create(1, world.database.log_format()).unwrap();
    fails(with("/plain", b"right").open(), 1, "is not encrypted");
}

#[test]
fn a_database_that_went_back_to_an_outdated_disk_is_shut_out() {
    for grows_past_the_archive in [false, true] {
        let mut world = World::new(12);
        world.full();
        let (earlier, disk) = (world.sim.fork(), Path::new("/db/disk"));
        world.write(60);
        world.archive().unwrap();
        let sim = world.sim.reboot();
        let state = sim.read_file(Path::new("/db/archive.json")).unwrap();
        sim.copy_from(&earlier, disk.parent().unwrap(), disk.parent().unwrap()).unwrap();
        sim.replace_file(Path::new("/db/archive.json"), &state).unwrap();
        let mut outdated = World::open(&sim, "/db");
        outdated.write(if grows_past_the_archive { 120 } else { 1 });
        fails(outdated.try_backup(BackupKind::Full), 1, "did not write");
        assert!(outdated.restored(&Request::default()).unwrap() == world.rows);
    }
}

#[test]
fn a_second_repository_that_a_rehearsal_took_over_takes_no_more_copies() {
    let mut world = World::new(13);
    world.full();
    let second = location(&world.sim, "/second");
    copy(&world.repository(), &second, false, QUIET).unwrap();
    restore_into(&second, "/rehearsal", &Request::default(), true).unwrap();
    world.write(5);
    world.archive().unwrap();
    fails(copy(&world.repository(), &second, false, QUIET), 1, "a database of its own");
}

#[test]
fn a_backup_whose_pages_another_machine_swept_fails() {
    let world = World::new(14);
    let sweep = |done, total| {
        let parts = world.files("/repo/backups").into_iter().filter(|file| file.extension().is_some());
        parts.filter(|_| done == total).for_each(|part| world.sim.remove(&part).unwrap());
        Ok(())
    };
    fails(back_up(&world.archiver, BackupOptions::default(), &sweep), 4, "is missing");
    assert!(world.ids().is_empty());
}

#[test]
fn a_restore_does_not_take_over_from_a_rival_that_finished_meanwhile() {
    let world = World::new(15);
    world.full();
    let (plan, home) =
        (world.repository().inventory().unwrap().plan(&Request::default()).unwrap(), Path::new("/slow"));
    let spec = spec("/slow", IDENTITY);
    let destination = Destination::prepare(world.sim.clone(), home, &spec.disks).unwrap();
    let replay = replay_plan(&plan, destination.create_array(&spec).unwrap(), options(), QUIET).unwrap();
    let rival = world.succeed("/rival", &Request::default());
    fails(take_over(replay, home, &plan), 5, "while this restore ran");
    rival.assert_protected();
}
