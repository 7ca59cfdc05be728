//! The promises of the I/O layer, and that the simulator breaks everything else.

use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::path::Path;

use keel_storage::io::{DrillIo, Io, LockMode, OpenMode, RealIo, SimIo};

fn behaves_like_a_file_system(io: &dyn Io, root: &Path) {
    let (directory, first, second) = (root.join("a/b"), root.join("a/b/first"), root.join("a/b/second"));
    io.create_dir(&directory).unwrap();
    io.replace_file(&first, b"one").unwrap();
    io.replace_file(&second, b"two").unwrap();
    assert_eq!(io.rename_new(&first, &second).unwrap_err().kind(), ErrorKind::AlreadyExists);
    assert!(io.open(&first, OpenMode::CreateNew).is_err());
    assert!(io.open(&first, OpenMode::Read).unwrap().write_at(b"x", 0).is_err());
    let file = io.open(&first, OpenMode::Create).unwrap();
    assert_eq!(file.read_at(&mut [0; 4], 0).unwrap_err().kind(), ErrorKind::UnexpectedEof);
    file.set_len(1).and_then(|()| file.allocate(3)).unwrap();
    assert_eq!(io.read_file(&first).unwrap(), b"o\0\0");
    assert_eq!(io.list(&directory).unwrap(), ["first", "second"]);
    let lock = io.lock(&directory, LockMode::Exclusive).unwrap();
    assert!(io.is_locked(&directory).unwrap() && io.lock(&directory, LockMode::Exclusive).is_err());
    drop(lock);
    assert!(!io.is_locked(&directory).unwrap());
    io.remove_all(&root.join("a")).unwrap();
    assert!(!io.exists(&first).unwrap());
}

#[test]
fn all_three_implementations_agree() {
    let scratch = tempfile::tempdir().unwrap();
    behaves_like_a_file_system(&RealIo, scratch.path());
    behaves_like_a_file_system(&*DrillIo::new(), scratch.path());
    behaves_like_a_file_system(&*SimIo::new(1), "/disk".as_ref());
}

#[test]
fn a_power_cut_keeps_what_is_synced_and_treats_each_other_sector_on_its_own() {
    let (io, path) = (SimIo::new(1), Path::new("/file"));
    io.replace_file(path, &[1; 1536]).unwrap();
    io.open(path, OpenMode::Write).unwrap().write_at(&[2; 1536], 512).unwrap();
    io.open("/unsynced".as_ref(), OpenMode::Create).unwrap();
    let (mut mixes, mut tails, mut names) = (BTreeSet::new(), BTreeSet::new(), BTreeSet::new());
    for after in (0..200).map(|_| io.reboot()) {
        let bytes = after.read_file(path).unwrap();
        assert_eq!(bytes[..512], [1; 512]);
        assert!(bytes[..1536].chunks(512).all(|sector| sector == [sector[0]; 512]));
        mixes.insert((bytes[512], bytes[1024]));
        tails.insert(bytes.get(1536).map(|byte| *byte.min(&3)));
        names.insert(after.list("/".as_ref()).unwrap().len());
    }
    assert_eq!((mixes.len(), names.len()), (4, 2));
    assert!([None, Some(0), Some(2), Some(3)].iter().all(|tail| tails.contains(tail)), "{tails:?}");
    assert!(io.read_file(path).is_err(), "the machine that lost power stays dead");
}

#[test]
fn pulling_the_plug_discards_exactly_the_unsynced_writes() {
    let (scratch, io) = (tempfile::tempdir().unwrap(), DrillIo::new());
    let (draft, path) = (scratch.path().join("draft"), scratch.path().join("file"));
    let file = io.open(&draft, OpenMode::Create).unwrap();
    file.write_at(b"synced", 0).and_then(|()| file.sync()).unwrap();
    file.write_at(b"lost and longer", 2).unwrap();
    io.rename(&draft, &path).unwrap();
    io.open(&path, OpenMode::Write).unwrap().write_at(b"also", 0).unwrap();
    assert_eq!(io.pull_plug().unwrap(), 2);
    assert!(file.write_at(b"late", 0).is_err());
    assert_eq!(std::fs::read(path).unwrap(), b"synced");
}
