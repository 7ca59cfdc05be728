//! Pages copied while writers go on, and the log that makes them whole.

use keel_storage::Isolation::ReadCommitted;
use keel_storage::*;

use crate::rig::*;

#[test]
fn a_fuzzy_copy_and_its_log_give_exactly_the_commits() {
    let rig = Rig::simulated(1, small());
    (0..200).for_each(|key| rig.put(&[key], &[key; 900]));
    let mut loser = rig.begin(ReadCommitted);
    loser.insert(&rig.table, b"never", &row(b"")).unwrap();
    let backup = rig.database.begin_backup().unwrap();
    let (io, home) = (rig.site.io.clone(), std::path::Path::new("/copy"));
    io.create_dir(home).unwrap();
    let restore = Restore::create(io, home, &spec(home)).unwrap();
    for (round, ids) in backup.changed_since(Lsn::ZERO).unwrap().chunks(3).enumerate() {
        let mut pages = vec![Page::zeroed(); ids.len()];
        backup.read_pages(ids, &mut pages).unwrap();
        restore.load(&mut pages).unwrap();
        (0..200).step_by(7).for_each(|key| rig.put(&[key], &vec![round as u8; 1000 + 70 * round]));
        rig.settle();
    }
    let end = backup.finish().unwrap();
    let mut replay = restore.finish(&backup.restart_state(), small()).unwrap();
    assert_eq!(replay.position(), backup.log_start());
    while replay.position() < end {
        replay.feed_lazily(&rig.database.read_log(replay.position(), 50_000).unwrap().unwrap()).unwrap();
    }
    let copy = replay.finish(Some(2), None).unwrap();
    while copy.step().unwrap() {}
    assert!(scan(&mut begin(&copy, ReadCommitted), &rig.table).unwrap() == rig.rows());
    let report = copy.recoveries().pop().unwrap();
    assert_eq!((report.cause, report.finished, report.losers[0].rows_undone), (Cause::Restore, true, 1));
}

#[test]
fn the_log_decodes_to_old_and_new_values_large_ones_too() {
    let rig = Rig::simulated(1, small());
    let (old, new) = (vec![1; 9000], vec![2; 5]);
    rig.put(b"k", &old);
    rig.put(b"k", &new);
    let mut history = rig.database.history(Lsn::ZERO).unwrap();
    let changes: Vec<_> = std::iter::from_fn(|| history.next_event().unwrap())
        .filter_map(|event| {
            if let EventKind::Change { action, fields, .. } = event.kind {
                Some((action, fields))
            } else {
                None
            }
        })
        .collect();
    let field = |old, new| vec![FieldChange { field: 0, old, new }];
    let (old, new) = (Logged::Bytes(old), Logged::Bytes(new));
    assert!(
        changes == [(Action::Insert, field(Logged::Absent, old.clone())), (Action::Update, field(old, new))]
    );
}

#[test]
fn clean_starts_do_not_push_the_report_of_a_crash_out() {
    let mut rig = Rig::simulated(1, small());
    rig.crash();
    for _ in 0..40 {
        rig.database.close().unwrap();
        rig.database = Database::open(&rig.site, small()).unwrap();
    }
    let reports = rig.database.recoveries();
    assert_eq!((reports.len(), reports[0].cause, reports[31].number), (32, Cause::Crash, 42));
}

#[test]
fn a_backup_does_not_pass_over_a_page_that_was_blanked_along_with_its_version() {
    let mut rig = Rig::simulated(1, small());
    rig.put(b"key", b"value");
    let (path, offset) = rig.database.array().locate(rig.table.place().root).unwrap();
    let parent_begin = rig.database.positions().end;
    rig.database.close().unwrap();
    let open = |path: &std::path::Path| rig.site.io.open(path, io::OpenMode::Write).unwrap();
    let (pages, versions) = (open(&path), open("/db/disk/versions".as_ref()));
    pages.write_at(&[0; PAGE_BYTES], offset).and_then(|()| pages.sync()).unwrap();
    versions.write_at(&vec![0; versions.len().unwrap() as usize], 0).and_then(|()| versions.sync()).unwrap();
    rig.crash();
    let backup = rig.database.begin_backup().unwrap();
    let ids = backup.changed_since(parent_begin).unwrap();
    let read = backup.read_pages(&ids, &mut vec![Page::zeroed(); ids.len()]);
    assert!(matches!(read, Err(Error::Damaged { .. })), "{read:?}");
}

#[test]
fn rewriting_a_cold_page_never_takes_the_redo_point_back() {
    let rig = Rig::real(Options { checkpoint_interval: std::time::Duration::ZERO, ..small() });
    let page = rig.table.place().root;
    rig.put(b"cold", b"");
    rig.database.checkpoint().unwrap();
    let (start, done) = (rig.database.positions().redo, std::sync::atomic::AtomicBool::new(false));
    std::thread::scope(|threads| {
        threads.spawn(|| {
            while !done.load(std::sync::atomic::Ordering::Relaxed) {
                rig.database.repair_page(page).unwrap();
            }
        });
        (0..50).for_each(|_| rig.database.checkpoint().unwrap());
        done.store(true, std::sync::atomic::Ordering::Relaxed);
    });
    assert!(rig.database.checkpoints().iter().all(|taken| taken.lsn < start || taken.redo >= start));
}

#[test]
fn a_page_that_was_never_written_has_not_changed_for_that() {
    let rig = Rig::simulated(1, small());
    (0..50).for_each(|key| rig.put(&[key], &[key; 900]));
    let parent_begin = rig.database.begin_backup().unwrap().begin_lsn();
    rig.put(&[0], &[1; 900]);
    assert_eq!(rig.database.begin_backup().unwrap().changed_since(parent_begin).unwrap().len(), 1);
}
