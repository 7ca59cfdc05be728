//! Log records and pages that are garbled and yet pass their checksums. Any answer will do but a panic.

use std::ops::Bound::Unbounded;
use std::ops::Range;
use std::path::Path;

use fastrand::Rng;
use keel_storage::array::{Access, Array, Layout};
use keel_storage::io::{Io, OpenMode};
use keel_storage::{
    Client, Database, Decoder, Direction, Isolation, LogChunk, LogFormat, Page, PageId, Result, Site, Tree,
    View,
};

use crate::audit::{all_trees, read_row};
use crate::crashes::crashed_world;
use crate::workload::stored;
use crate::world::World;
use crate::{for_seeds, setting};

const SPECIMENS: u64 = 3;

fn garble(bytes: &mut [u8], random: &mut Rng) {
    for _ in 0..random.usize(1..4) {
        // Lengths, counts and offsets are mostly near the start.
        let reach = bytes.len().min([8, 32, 128, usize::MAX][random.usize(..4)]);
        let at = random.usize(..reach);
        match random.u8(..5) {
            0 => bytes[at] ^= 1 << random.u8(..8),
            1 => bytes[at] = [0, 1, 0x7F, 0x80, 0xFF][random.usize(..5)],
            2 => bytes[at] = bytes[at].wrapping_add_signed(random.i8(-2..=2)),
            3 => bytes[at..].iter_mut().take(10).for_each(|byte| *byte = 0xFF),
            _ => bytes[at] = random.u8(..),
        }
    }
}

/// The same few databases serve all seeds. Each case gets its own copy of one.
fn for_cases<T>(count: u64, specimen: impl Fn(u64) -> T, mut case: impl FnMut(&T, &mut Rng)) {
    let specimens: Vec<T> = (0..SPECIMENS).map(specimen).collect();
    for_seeds(0..count * setting("KEEL_FUZZ_FACTOR").unwrap_or(1), |seed| {
        case(&specimens[(seed % SPECIMENS) as usize], &mut Rng::with_seed(seed));
        true
    });
}

/// A crashed database, and its log in chunks.
fn with_log(seed: u64) -> (World, LogFormat, Vec<LogChunk>) {
    let world = crashed_world(seed, Layout::Single, 80);
    let database = Database::open_read_only(&world.site(), world.options.clone()).unwrap();
    let read = |from| database.read_log(from, 1 << 20).unwrap();
    let chunks = std::iter::successors(read(database.positions().oldest), |chunk| read(chunk.next)).collect();
    (world, database.log_format(), chunks)
}

/// Where each record's frame starts, and its body.
fn frames(bytes: &[u8]) -> Vec<(usize, Range<usize>)> {
    let frame_at = |start: usize| {
        let digits = bytes.get(start + 4..)?.iter().position(|byte| *byte < 0x80)? + 1;
        let body = start + 4 + digits;
        let length =
            bytes[start + 4..body].iter().rev().fold(0, |sum, digit| sum << 7 | usize::from(digit & 0x7F));
        Some((start, body..body + length))
    };
    std::iter::successors(frame_at(0), |(_, body)| frame_at(body.end)).collect()
}

fn garble_record(format: LogFormat, chunk: &mut LogChunk, random: &mut Rng) {
    let (start, body) = random.choice(frames(&chunk.bytes)).unwrap();
    garble(&mut chunk.bytes[body.clone()], random);
    let lsn = chunk.start.0 + start as u64;
    let seed = (lsn.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32) as u32 ^ format.salt;
    let checksum = crc32c::crc32c_append(seed, &chunk.bytes[start + 4..body.end]);
    chunk.bytes[start..start + 4].copy_from_slice(&checksum.to_le_bytes());
}

/// Counts both outcomes, since a fuzzer whose input is always refused, or never, has tested little.
#[derive(Default)]
struct Tally([u64; 2]);

impl Tally {
    fn count<T>(&mut self, outcome: &Result<T>) {
        self.0[usize::from(outcome.is_ok())] += 1;
    }

    fn assert_mixed(&self) {
        let [refused, accepted] = self.0;
        assert!(
            setting("KEEL_SEED").is_some() || refused.min(accepted) > 10,
            "{refused} refused, {accepted} accepted"
        );
    }
}

#[test]
fn garbled_records_are_decoded_or_refused() {
    let mut tally = Tally::default();
    for_cases(1500, with_log, |(_, format, chunks), random| {
        let mut chunk = random.choice(chunks).unwrap().clone();
        garble_record(*format, &mut chunk, random);
        tally.count(&format.marks(&chunk).and(Decoder::new(*format).feed(&chunk, &mut drop)));
    });
    tally.assert_mixed();
}

/// Reads, rewrites and deletes every row.
fn use_tree(database: &Database, tree: &Tree, direction: Direction) -> Result<()> {
    let mut txn = database.begin(&Client::new(1, "fuzzer", "fuzz"), Isolation::ReadCommitted, false);
    let mut cursor = txn.scan(tree, Unbounded, Unbounded, direction, View::Statement)?;
    while let Some((key, row)) = cursor.next(&mut txn)? {
        let row = read_row(&mut txn, tree, row)?;
        if key.last().is_some_and(|last| last % 4 == 0) {
            txn.update(tree, key, &stored(&row.iter().chain(row.iter()).cloned().collect()))?;
        } else {
            txn.delete(tree, key, false)?;
        }
    }
    if direction == Direction::Forward { txn.commit() } else { txn.rollback() }
}

fn exercise(site: &Site, world: &World, random: &mut Rng) -> Result<()> {
    let database = Database::open(site, world.options.clone())?;
    let trees = all_trees(&world.model.acknowledged);
    let background = || (0..20).try_for_each(|_| database.step().map(drop));
    let checked = database.check(Some(&trees)).map(drop).and(background());
    // Prepared transactions would keep their rows from being used.
    for (gid, _) in database.transactions().into_iter().filter_map(|txn| txn.prepared) {
        database.finish_prepared(&gid, false)?;
    }
    let direction = if random.bool() { Direction::Forward } else { Direction::Backward };
    let used = trees.iter().map(|tree| use_tree(&database, tree, direction)).fold(Ok(()), Result::and);
    checked.and(used).and(background())
}

#[test]
fn a_start_on_garbled_records_goes_on_or_is_refused() {
    let mut tally = Tally::default();
    for_cases(200, with_log, |(world, format, chunks), random| {
        let (io, mut chunk) = (world.io.fork(), random.choice(chunks).unwrap().clone());
        garble_record(*format, &mut chunk, random);
        let segment =
            io.open(Path::new(&format!("/disk0/log/{:016X}", chunk.start.0)), OpenMode::Write).unwrap();
        segment.write_at(&chunk.bytes, 0).unwrap();
        tally.count(&exercise(&Site { io, ..world.site() }, world, random));
    });
    tally.assert_mixed();
}

#[test]
fn garbled_pages_are_used_or_refused() {
    const HEADER_BYTES: usize = 24;
    let closed = |seed| {
        let mut world = crashed_world(seed, Layout::Single, 80);
        let database = world.start().unwrap();
        database.close().unwrap();
        (world, database.stats().database_pages as u32)
    };
    let mut tally = Tally::default();
    for_cases(300, closed, |(world, pages), random| {
        let site = Site { io: world.io.fork(), ..world.site() };
        let array = Array::open(site.io.clone(), &site.home, &site.disks, Access::ReadWrite).unwrap();
        let mut page = Page::zeroed();
        array.read(PageId(random.u32(..*pages)), &mut page).unwrap();
        let bytes = page.bytes_mut();
        // The kind; the body's start; or the cell that one of the first slots may point to.
        let slot = HEADER_BYTES + 2 * random.usize(..24);
        let cell = usize::from(u16::from_le_bytes([bytes[slot], bytes[slot + 1]]))
            .clamp(HEADER_BYTES, bytes.len() - 1);
        let place = [5..8, HEADER_BYTES..bytes.len(), cell..bytes.len(), cell..bytes.len()];
        garble(&mut bytes[random.choice(place).unwrap()], random);
        array.write(&mut [page], array.durable_log()).unwrap();
        drop(array);
        tally.count(&exercise(&site, world, random));
    });
    tally.assert_mixed();
}
