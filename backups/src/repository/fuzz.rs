//! Documents that pass their checksums and hold nonsense must give errors, never a panic or a hang.

use std::path::Path;

use fastrand::Rng;
use keel_storage::array::{ArraySpec, Layout};
use keel_storage::io::{Io, SimIo};
use keel_storage::{Database, Lsn, Options, PageId, PageSource, Restore, Site};
use serde_json::{Value, json};

use super::*;
use crate::*;

const QUIET: Progress = &|_, _| Ok(());

fn mutate(value: &mut Value, random: &mut Rng) {
    match value {
        Value::Object(fields) if !fields.is_empty() => {
            let index = random.usize(..fields.len());
            fields.values_mut().nth(index).into_iter().for_each(|field| mutate(field, random));
        }
        Value::Array(items) if !items.is_empty() && random.u8(..4) > 0 => {
            let index = random.usize(..items.len());
            mutate(&mut items[index], random);
        }
        _ => {
            let near = value.as_u64().unwrap_or(0).wrapping_add_signed(random.i64(-70..70));
            let numbers = [0, 1, near, near, u32::MAX.into(), i64::MAX as u64, u64::MAX];
            let others = [
                json!(null),
                json!([]),
                json!(i64::MIN),
                json!("../x"),
                json!("000009-20260101-000000"),
                json!("full"),
            ];
            let is_number = value.is_number() && random.u8(..8) > 0;
            *value = if is_number { json!(random.choice(numbers)) } else { json!(random.choice(others)) };
        }
    }
}

fn spec(home: &str) -> ArraySpec {
    ArraySpec { layout: Layout::Single, disks: vec![Path::new(home).join("disk")], identity: 7 }
}

#[test]
fn nonsense_in_a_document_is_an_error() {
    let (start, options) = (
        SimIo::new(1),
        Options { buffer_pool_bytes: 256 << 10, segment_bytes: 64 << 10, ..Options::default() },
    );
    let setup = |io| Setup {
        home: "/db".into(),
        location: Location { io, address: "/repo".into(), secret: Ok(None) },
    };
    start.create_dir("/db".as_ref()).unwrap();
    Database::create(start.clone(), "/db".as_ref(), &spec("/db"), &options).unwrap();
    let site = Site { io: start.clone(), home: "/db".into(), disks: spec("/db").disks };
    let archiver =
        Archiver::new(setup(start.clone()), Database::open(&site, options.clone()).unwrap()).unwrap();
    let incremental = BackupOptions { kind: BackupKind::Incremental, ..BackupOptions::default() };
    let backups = [(); 2].map(|()| back_up(&archiver, incremental, QUIET).unwrap().manifest);
    let mut names =
        backups.iter().map(|backup| in_backup(&backup.id, MANIFEST)).cycle().take(6).collect::<Vec<_>>();
    names.extend([timeline_name(1), DESCRIPTOR.to_owned()]);

    let mut noticed = 0;
    for seed in 0..400 {
        let (sim, mut random) = (start.fork(), Rng::with_seed(seed));
        let (setup, name) = (setup(sim.clone()), random.choice(&names).unwrap());
        let repository = setup.location.open().unwrap();
        let mut document: Value = repository.read_document(name).unwrap().unwrap();
        (0..random.u8(1..3)).for_each(|_| mutate(&mut document, &mut random));
        repository.store.remove(&[name.clone(), spare(name)]).unwrap();
        repository.create_document(name, &document).unwrap();
        println!("seed {seed}: {document}");

        let Ok(repository) = setup.location.open() else { continue };
        let is_sound = verify(&repository, QUIET).is_ok_and(|report| report.problems.is_empty());
        noticed += usize::from(!is_sound);
        let Ok(inventory) = repository.inventory() else { continue };
        let targets = [
            Target::EndOfArchive,
            Target::EndOfBackup,
            Target::Time(backups[1].finished_at),
            Target::Position(Lsn(backups[1].end.0 - 1)),
        ];
        if let Ok(plan) =
            inventory.plan(&Request { target: random.choice(targets).unwrap(), ..Request::default() })
        {
            sim.create_dir("/new".as_ref()).unwrap();
            let restore = Restore::create(sim.clone(), "/new".as_ref(), &spec("/new")).unwrap();
            drop(
                replay_plan(&plan, restore, options.clone(), QUIET)
                    .and_then(|replay| replay.finish(Some(1), None)),
            );
        }
        drop((inventory.windows(), Repairer::new(setup).image(PageId(1))));
        drop(expire(&repository, &Retention::Keep { full: Some(1), days: Some(0) }, false, false, QUIET));
    }
    assert!(noticed > 100, "verify noticed only {noticed}");
}
