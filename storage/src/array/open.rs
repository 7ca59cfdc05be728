//! Making an array, and starting one: admit the disks, load the map's root, replay the journal.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use parking_lot::{Mutex, RwLock};

use super::disk::{Claim, Disk};
use super::documents::Documents;
use super::entry::{is_blank, is_page};
use super::history::History;
use super::journal::{Batch, Journal};
use super::layout::{Geometry, Layout, offset_of};
use super::members::{Members, Seat};
use super::roster::{LABEL, Label, Member, Roster, Standing, WITNESS};
use super::survey::{Authority, Survey, lock_disk};
use super::twin::Twin;
use super::versions::{ROOT, Root, Versions};
use super::write::Writer;
use super::{Array, vacancy};
use crate::io::{File, Io, LockMode};
use crate::{Error, PAGE_BYTES, Result};

#[derive(Clone, Debug)]
pub struct ArraySpec {
    pub layout: Layout,
    pub disks: Vec<PathBuf>,
    pub identity: u128,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    ReadWrite,
    /// Never writes a byte. The journal is replayed in memory, and damage is read around.
    ReadOnly,
}

/// What a start found and did.
#[derive(Clone, Debug, Default)]
pub struct OpenReport {
    pub journal_batches: u64,
    pub journal_pages: u64,
    pub torn_pages_repaired: u64,
    /// Sentences for the operator.
    pub notes: Vec<String>,
}

/// How far [`Array::assemble`] may go.
#[derive(Clone, Debug, Default)]
pub struct Consent {
    /// Start from the disks that are there, even if others may hold later commits.
    pub force: bool,
    /// Of disks that have run apart, go on with the side of this one.
    pub keep: Option<PathBuf>,
}

impl Array {
    /// Labels the disks, each a missing or empty directory, and writes the witness into `home`.
    pub fn create(io: Arc<dyn Io>, home: &Path, spec: &ArraySpec) -> Result<Array> {
        spec.layout
            .check_disk_count(spec.disks.len())
            .map_err(|why| Error::refused(why, "Nothing was written."))?;
        for (index, disk) in spec.disks.iter().enumerate() {
            vacancy::check_apart(disk, home, &spec.disks[..index])?;
            vacancy::check_empty(&*io, disk)?;
        }
        if Twin::read(&*io, &home.join(WITNESS)).newest()?.is_some() {
            return Err(Error::refused(
                format!("{} already holds a database", home.display()),
                "Nothing was written.",
            ));
        }
        let member = |slot| Member { id: io.random(), slot, standing: Standing::Current };
        let roster = Roster {
            identity: spec.identity,
            layout: spec.layout,
            geometry: Geometry::new(spec.layout, spec.disks.len()),
            generation: 1,
            floor: 1,
            branches: Vec::new(),
            members: (0..spec.disks.len()).map(member).collect(),
            former: Vec::new(),
        };
        io.create_dir(home).map_err(|error| Error::io("create", home, &error))?;
        let mut locks = Vec::new();
        for disk in &spec.disks {
            io.create_dir(disk).map_err(|error| Error::io("create", disk, &error))?;
            locks.push(lock_disk(&*io, disk, LockMode::Exclusive)?);
        }
        for (disk, member) in spec.disks.iter().zip(&roster.members) {
            let labelled =
                Twin::read(&*io, &disk.join(LABEL)).write_one(&*io, &Label::record(member.id, &roster));
            labelled.map_err(|error| Error::io("label", disk, &error))?;
        }
        let mut survey = Survey::take(&*io, home, &spec.disks, None, Authority::Labels)?;
        for (member, lock) in roster.members.iter().zip(locks) {
            survey.found.entry(member.id).and_modify(|found| found.lock = Some(lock));
        }
        let array = Array::start(io, survey, Access::ReadWrite, Some(Root::first()))?;
        array.retire(&mut array.writer.lock().journal)?;
        array.grow(1)?;
        array.save_history()?;
        match array.disks().into_iter().find_map(|disk| Some((disk.path, disk.detail?))) {
            Some((path, failure)) => Err(Error::Io(format!("disk {}: {failure}", path.display()))),
            None => Ok(array),
        }
    }

    /// Finds the members among `disks`, in any order, and locks them. Past the layout's tolerance it fails
    /// with [`Error::TooFewDisks`] and has written nothing. A stale member starts to be rebuilt.
    pub fn open(io: Arc<dyn Io>, home: &Path, disks: &[PathBuf], access: Access) -> Result<Array> {
        let mode = if access == Access::ReadWrite { LockMode::Exclusive } else { LockMode::Shared };
        let survey = Survey::take(&*io, home, disks, Some(mode), Authority::Witness)?;
        survey.objection().map_or_else(|| Array::start(io, survey, access, None), Err)
    }

    /// Opens the array from its labels alone and gives `home` a new witness.
    pub fn assemble(io: Arc<dyn Io>, home: &Path, disks: &[PathBuf], consent: &Consent) -> Result<Array> {
        let authority = match &consent.keep {
            Some(path) => Authority::Disk(path),
            None if consent.force => Authority::Labels,
            None => Authority::Witness,
        };
        let mut survey = Survey::take(&*io, home, disks, Some(LockMode::Exclusive), authority)?;
        if consent.force || consent.keep.is_some() {
            survey.overrule(&*io, consent);
        }
        if let Some(objection) = survey.objection() {
            return Err(objection);
        }
        io.create_dir(home).map_err(|error| Error::io("create", home, &error))?;
        Array::start(io, survey, Access::ReadWrite, None)
    }

    fn start(io: Arc<dyn Io>, survey: Survey, access: Access, root: Option<Root>) -> Result<Array> {
        let mut report = OpenReport::default();
        let members = Arc::new(admit(io, survey, access == Access::ReadWrite, &mut report)?);
        members.change(None, |_| Ok(()))?;
        let documents = Documents::new(&members);
        let mut capacity = u64::MAX;
        let mut extent = 0;
        for disk in members.active().iter() {
            let Some(bytes) = members.absorb(disk, "measure the pages", disk.data.len())? else { continue };
            capacity = capacity.min(bytes / PAGE_BYTES as u64);
            extent = extent.max(bytes / PAGE_BYTES as u64);
        }
        let (root, is_map_lost) = match root {
            Some(root) => (root, false),
            None => load_root(&members, &documents, extent)?,
        };
        let mut array = Array {
            identity: members.roster().identity,
            versions: Versions::new(&members, &root),
            history: Mutex::new(History::load(&members, &documents)?),
            writer: Mutex::new(Writer {
                journal: Journal::new(&members, root.epoch),
                batch: Batch::default(),
            }),
            durable_log: AtomicU64::new(root.durable_log.0),
            capacity: AtomicU64::new(capacity),
            stripe_lock: RwLock::default(),
            growing: Mutex::default(),
            drafting: Mutex::default(),
            administering: Mutex::default(),
            open_logs: Mutex::default(),
            syncers: Arc::default(),
            overlay: BTreeMap::new(),
            report,
            documents,
            members,
        };
        array.replay(is_map_lost)?;
        for disk in array.members.active().iter() {
            disk.catchup.lock().end_stripe = array.versions.stripes();
        }
        Ok(array)
    }

    /// Writes the journal's batches in place again. They are synced, and retired, before the next batch.
    fn replay(&mut self, is_map_lost: bool) -> Result<()> {
        let (geometry, epoch) = (self.members.geometry, self.writer.get_mut().journal.epoch);
        let batches = self.writer.get_mut().journal.recover()?.0;
        let mut latest = BTreeMap::new();
        for batch in &batches {
            *self.durable_log.get_mut() = batch.durable_log().max(self.durable_log()).0;
            for (index, place) in batch.places.iter().enumerate() {
                let key = (geometry.column(place.stripe, place.position), place.stripe);
                latest.insert(key, (*place, batch.blocks(index..index + 1)));
            }
        }
        let (mut blocks, mut torn, mut held) = (Vec::new(), BTreeSet::new(), vec![0; PAGE_BYTES]);
        for ((column, stripe), (place, block)) in latest {
            let known = self.versions.get(stripe, place.position)?;
            if place.position < geometry.data {
                // Without a root nothing says that these batches were not retired long ago.
                if is_map_lost && known.lsn() > place.entry.lsn() {
                    continue;
                }
                let page = geometry.page_at(stripe, place.position);
                self.report.journal_pages += 1;
                for disk in self.members.current().iter().filter(|disk| disk.column == column) {
                    let is_read = disk.data.read_at(&mut held, offset_of(stripe)).is_ok();
                    torn.extend(
                        (is_read && *held != *block && !is_blank(&held) && !is_page(&held, page))
                            .then_some(page),
                    );
                }
            }
            if self.members.writable {
                blocks.push((place, block.into()));
            } else {
                self.versions.set(stripe, place.position, place.entry.in_epoch(epoch))?;
                self.overlay.insert((column, stripe), block.to_vec());
            }
        }
        (self.report.journal_batches, self.report.torn_pages_repaired) =
            (batches.len() as u64, torn.len() as u64);
        // Even a block that looks right is written: after a failed sync it may be right only in the cache.
        let mut batch = Batch::default();
        for blocks in blocks.chunks(64) {
            batch.fill(blocks);
            self.apply(&batch, epoch, false)?;
        }
        Ok(())
    }
}

/// Opens the disks that are there, and notes in the roster who is out and who must catch up.
fn admit(io: Arc<dyn Io>, mut survey: Survey, writable: bool, report: &mut OpenReport) -> Result<Members> {
    let (mut roster, mut disks, mut seats) = (survey.roster.clone(), Vec::new(), BTreeMap::new());
    let verdicts: Vec<_> =
        roster.members.iter().map(|m| (m.clone(), survey.is_current(m), survey.state(m))).collect();
    let mut last_failure = None;
    for (mut member, is_current, (path, state, detail)) in verdicts {
        if !is_current {
            let detail = detail.as_ref().map_or(String::new(), |detail| format!(": {detail}"));
            report.notes.push(format!("Disk {} ({}) is {state}{detail}.", member.slot, path.display()));
        }
        let seat: &mut Seat =
            seats.entry(member.id).or_insert(Seat { path: path.clone(), ..Seat::default() });
        let Some(mut found) = survey.found.remove(&member.id).filter(|_| is_current || writable) else {
            seat.note = detail;
            roster.put_out(member.id, None);
            continue;
        };
        let next_stripe = match member.standing {
            // Its progress may date from before it lost its pages.
            _ if found.epoch == Some(0) => 0,
            Standing::Rebuilding { next_stripe } if found.label.roster.generation >= roster.floor => {
                next_stripe
            }
            _ => 0,
        };
        if !is_current {
            member.standing = Standing::Rebuilding { next_stripe };
        }
        seat.counters.note_bad(found.damaged_labels, writable);
        let claim = Claim { path, lock: found.lock.take(), counters: seat.counters.clone() };
        let noted = if is_current { Ok(()) } else { found.note_lost_pages(&*io) };
        match noted.and_then(|()| Disk::open(&*io, roster.geometry, &member, claim, writable)) {
            Ok(disk) => {
                let mut catchup = disk.catchup.lock();
                (catchup.from_epoch, catchup.next_stripe, catchup.saved_stripe) =
                    (found.missed_from(), next_stripe, next_stripe);
                drop(catchup);
                roster.set_standing(member.id, member.standing);
                disks.push(Arc::new(disk));
            }
            Err(error)
                if is_current && (crate::io::is_full(&error) || super::disk::is_exhaustion(&error)) =>
            {
                return Err(Error::io("open", &found.path, &error));
            }
            Err(error) => {
                roster.put_out(member.id, Some(&format!("could not be opened: {error}")));
                last_failure = Some(format!("disk {} could not be opened: {error}", found.path.display()));
            }
        }
    }
    if !roster.is_viable() {
        return Err(Error::TooFewDisks {
            message: last_failure.unwrap_or_else(|| "too few disks are left".into()),
            hint: "No data was changed. Make the disk readable and writable, and start again.".into(),
        });
    }
    roster.generation = survey.last_generation;
    let members = Members::new(io, &survey.home, roster, disks, writable);
    *members.seats.lock() = seats;
    Ok(members)
}

/// Also tells whether the root is gone, or older than the journal, so that the map must come from a scan.
fn load_root(members: &Arc<Members>, documents: &Documents, extent: u64) -> Result<(Root, bool)> {
    let root = match documents.load(ROOT) {
        Err(Error::Damaged { .. }) => None,
        loaded => loaded?.and_then(|bytes| Root::decode(&bytes)),
    };
    let last_epoch = Journal::new(members, 0).last_epoch()?;
    Ok(match root.filter(|root| Some(root.epoch) >= last_epoch) {
        Some(root) => (root, false),
        // The clock gives an epoch above any that a counter can have reached.
        None => {
            (Root::lost(members, last_epoch.unwrap_or(members.io.now_micros().max(1) as u64), extent), true)
        }
    })
}
