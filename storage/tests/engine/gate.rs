//! What a synchronous standby has not confirmed is told to nobody.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use keel_storage::Isolation::ReadCommitted;
use keel_storage::*;

use crate::rig::*;

/// Fails where a real gate would wait.
#[derive(Default)]
struct Standby(AtomicU64);

impl Standby {
    fn attach(rig: &Rig, confirmed: Lsn) -> Arc<Standby> {
        let standby = Arc::new(Standby(AtomicU64::new(confirmed.0)));
        rig.database.set_commit_gate(Some(standby.clone()));
        standby
    }

    fn catch_up(&self, rig: &Rig) {
        self.0.store(rig.database.flush_log().unwrap().0, Ordering::Relaxed);
    }
}

impl CommitGate for Standby {
    fn wait(&self, lsn: Lsn) -> Result<()> {
        if lsn <= self.confirmed() { Ok(()) } else { Err(Error::Closed) }
    }

    fn confirmed(&self) -> Lsn {
        Lsn(self.0.load(Ordering::Relaxed))
    }
}

fn tell_rows(rig: &Rig) -> Result<usize> {
    let mut reader = rig.begin(ReadCommitted);
    let rows = scan(&mut reader, &rig.table)?;
    reader.commit().map(|()| rows.len())
}

#[test]
fn a_restart_does_not_release_a_commit() {
    let mut rig = Rig::simulated(1, small());
    let confirmed = rig.database.positions().durable;
    Standby::attach(&rig, confirmed);
    let mut writer = rig.begin(ReadCommitted);
    writer.insert(&rig.table, b"a", &row(b"1")).unwrap();
    let id = writer.id().unwrap();
    assert_eq!(writer.commit(), Err(Error::Closed));
    rig.crash();
    let standby = Standby::attach(&rig, confirmed);
    assert_eq!((tell_rows(&rig), rig.database.txn_status(id)), (Err(Error::Closed), Err(Error::Closed)));
    let mut rival = rig.begin(ReadCommitted);
    assert!(!rival.insert(&rig.table, b"a", &row(b"2")).unwrap() && rival.seen() > confirmed);
    standby.catch_up(&rig);
    assert_eq!((tell_rows(&rig), rig.database.txn_status(id)), (Ok(1), Ok(TxnStatus::Committed)));
}

#[test]
fn the_purge_does_not_release_a_delete() {
    let rig = Rig::simulated(1, small());
    rig.put(b"a", b"1");
    let standby = Standby::attach(&rig, rig.database.positions().durable);
    let mut writer = rig.begin(ReadCommitted);
    writer.delete(&rig.table, b"a", false).unwrap();
    assert_eq!(writer.commit(), Err(Error::Closed));
    rig.settle();
    assert_eq!(tell_rows(&rig), Err(Error::Closed));
    standby.catch_up(&rig);
    rig.settle();
    assert_eq!((rig.database.estimate(&rig.table).unwrap().rows, tell_rows(&rig)), (0, Ok(0)));
}
