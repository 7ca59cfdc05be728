//! Speed of parity, and of scrub and rebuild beside a plain copy of the same files.
//!
//! `cargo bench -p keel-storage --bench array`. It writes under `TMPDIR`; `KEEL_BENCH_MB` sets how much.

use std::hint::black_box;
use std::path::{Path, PathBuf};
use std::time::Instant;

use keel_storage::array::{Array, ArraySpec, Layout, Scrub, parity};
use keel_storage::io::{Io, OpenMode, RealIo};
use keel_storage::{Lsn, PAGE_BYTES, Page, PageId};

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

fn seconds(work: impl FnOnce() -> Outcome) -> Outcome<f64> {
    let started = Instant::now();
    work().map(|()| started.elapsed().as_secs_f64())
}

fn parity_speed() -> Outcome {
    type Case<'a> = &'a dyn Fn() -> Option<Vec<Vec<u8>>>;
    let mut blocks = vec![vec![0; PAGE_BYTES]; 4];
    blocks.iter_mut().for_each(|block| fastrand::fill(block));
    let whole: Vec<_> = blocks.iter().map(|block| Some(&block[..])).collect();
    let (p, q) = (parity::encode(&whole, 0), parity::encode(&whole, 1));
    let (one_lost, two_lost) = ([whole[0], None, whole[2], whole[3]], [whole[0], None, whole[2], None]);
    let cases: [(&str, Case); 4] = [
        ("P", &|| Some(vec![parity::encode(black_box(&whole), 0)])),
        ("P and Q", &|| Some([0, 1].map(|which| parity::encode(black_box(&whole), which)).into())),
        ("one lost block", &|| parity::reconstruct(black_box(&one_lost), &[1], Some(&p), None)),
        ("two lost blocks", &|| parity::reconstruct(black_box(&two_lost), &[1, 3], Some(&p), Some(&q))),
    ];
    for (name, case) in cases {
        let (started, mut bytes) = (Instant::now(), 0);
        while started.elapsed().as_millis() < 500 {
            black_box(case()).ok_or("the blocks could not be reconstructed")?;
            bytes += blocks.len() * PAGE_BYTES;
        }
        println!(
            "{name:<16} {:6.1} GB/s of stripe data",
            bytes as f64 / started.elapsed().as_secs_f64() / 1e9
        );
    }
    Ok(())
}

/// So that every measurement starts from the disk.
fn drop_cache(files: &[PathBuf]) -> Outcome {
    files.iter().try_for_each(|file| RealIo.open(file, OpenMode::Read).map(|file| file.evict(0, 0)))?;
    Ok(())
}

fn plain_copy(files: &[PathBuf], scratch: &Path) -> Outcome<f64> {
    drop_cache(files)?;
    let copies: Vec<_> = (0..files.len()).map(|number| scratch.join(format!("copy{number}"))).collect();
    let taken = seconds(|| {
        for (file, copy) in files.iter().zip(&copies) {
            std::fs::copy(file, copy)?;
            RealIo.open(copy, OpenMode::Write)?.sync()?;
        }
        Ok(())
    })?;
    copies.iter().try_for_each(std::fs::remove_file)?;
    Ok(taken)
}

fn upkeep_speed(layout: Layout, disk_count: usize, megabytes: u32) -> Outcome {
    let scratch = tempfile::tempdir()?;
    let disks: Vec<_> = (0..disk_count).map(|slot| scratch.path().join(format!("disk{slot}"))).collect();
    let files: Vec<_> = disks.iter().map(|disk| disk.join("data/pages")).collect();
    let spec = ArraySpec { layout, disks: disks.clone(), identity: 1 };
    let array = Array::create(RealIo::shared(), &scratch.path().join("db"), &spec)?;
    let mut pages = vec![Page::zeroed(); 128];
    pages.iter_mut().for_each(|page| fastrand::fill(&mut page.bytes_mut()[24..]));
    for first in (0..megabytes * 128).step_by(128) {
        for (page, id) in pages.iter_mut().zip(first..) {
            page.set_id(PageId(id));
            page.set_lsn(Lsn(1));
        }
        array.load(&mut pages)?;
    }
    array.sync()?;

    let (copy_all, copy_one) =
        (plain_copy(&files, scratch.path())?, plain_copy(&files[..1], scratch.path())?);
    drop_cache(&files)?;
    let scrub = seconds(|| {
        let mut scrub = Scrub::default();
        while array.scrub_step(&mut scrub)? {}
        Ok(())
    })?;
    let disk_megabytes = RealIo.metadata(&files[0])?.bytes as f64 / 1e6;
    // Were it removed, the file system would free its blocks when the rebuild closes it, within the timing.
    RealIo.rename(&disks[0], &scratch.path().join("lost"))?;
    drop_cache(&files[1..])?;
    let rebuild = seconds(|| {
        array.replace(&disks[0], &disks[0])?;
        while array.rebuild_step()?.is_some() {}
        Ok(())
    })?;
    println!(
        "{layout:<8} of {disk_count}: scrub {:5.0} MB/s, {:3.0}% of a copy of all disks; rebuild {:5.0} MB/s, {:3.0}% of a copy of one",
        disk_megabytes * disk_count as f64 / scrub,
        100.0 * copy_all / scrub,
        disk_megabytes / rebuild,
        100.0 * copy_one / rebuild,
    );
    Ok(())
}

fn main() -> Outcome {
    parity_speed()?;
    let megabytes = std::env::var("KEEL_BENCH_MB").map_or(Ok(1024), |text| text.parse())?;
    let shapes = [(Layout::Mirror, 2), (Layout::Parity, 4), (Layout::Parity2, 6)];
    shapes.into_iter().try_for_each(|(layout, disks)| upkeep_speed(layout, disks, megabytes))
}
