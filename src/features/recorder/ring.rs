//! The flight recorder's file: compressed frames in a ring, each readable on its own after a power cut.
//!
//! A frame starts at a multiple of 512 bytes. Numbers are little-endian.
//!
//! | Bytes | Holds |
//! |---|---|
//! | 0..7 | `KEELFLT` |
//! | 7 | Format version, 1 |
//! | 8..16 | The first 8 bytes of the BLAKE3 hash of all that follows |
//! | 16..24 | Sequence number |
//! | 24..28 | Length of the payload |
//! | 28.. | The payload: JSON, compressed with zstd |

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;

const MAGIC: &[u8; 7] = b"KEELFLT";
const VERSION: u8 = 1;
const ALIGNMENT: u64 = 512;
const HEADER_BYTES: usize = 28;
/// Far more than a frame of 250 rows from each view can have.
const MOST_FRAME_BYTES: u64 = 16 << 20;

pub struct Ring {
    file: File,
    capacity: u64,
    offset: u64,
    sequence: u64,
}

impl Ring {
    /// Goes on after the newest frame, so that those from before a crash are the last to be overwritten.
    pub fn open(path: &Path, capacity: u64) -> io::Result<Ring> {
        let file =
            File::options().read(true).write(true).create(true).truncate(false).mode(0o600).open(path)?;
        if file.metadata()?.len() > capacity {
            file.set_len(capacity)?;
        }
        let (mut sequence, mut offset) = (0, 0);
        scan(&file, |found, end, _| (sequence, offset) = (sequence, offset).max((found, end)))?;
        Ok(Ring { file, capacity, offset, sequence })
    }

    pub fn append(&mut self, text: &str) -> io::Result<()> {
        let payload = zstd::bulk::compress(text.as_bytes(), 1)?;
        self.sequence = self.sequence.saturating_add(1);
        let body =
            [&self.sequence.to_le_bytes()[..], &(payload.len() as u32).to_le_bytes(), &payload].concat();
        let frame = [&MAGIC[..], &[VERSION], &checksum(&body), &body].concat();
        let length = frame.len() as u64;
        if length > self.capacity {
            return Err(io::Error::other("a frame is larger than the setting flight_recorder"));
        }
        if self.offset + length > self.capacity {
            // What lies beyond is from the round before, and would show as a stray moment long ago.
            self.file.set_len(self.offset.min(self.capacity))?;
            self.offset = 0;
        }
        self.file.write_all_at(&frame, self.offset)?;
        self.offset += length.next_multiple_of(ALIGNMENT);
        self.file.sync_data()
    }
}

/// Every whole frame, oldest first.
pub fn read(path: &Path) -> io::Result<Vec<String>> {
    let mut frames = Vec::new();
    scan(&File::open(path)?, |sequence, _, payload| frames.push((sequence, payload.to_vec())))?;
    frames.sort();
    let expand = |(_, payload): (u64, Vec<u8>)| {
        io::read_to_string(zstd::Decoder::new(&payload[..])?.take(MOST_FRAME_BYTES))
    };
    frames.into_iter().map(expand).collect()
}

/// Visits each whole frame with its sequence number, where the next may start, and its payload.
fn scan(file: &File, mut visit: impl FnMut(u64, u64, &[u8])) -> io::Result<()> {
    let (size, mut offset) = (file.metadata()?.len(), 0);
    let mut frame = Vec::new();
    while offset + HEADER_BYTES as u64 <= size {
        let mut header = [0; HEADER_BYTES];
        file.read_exact_at(&mut header, offset)?;
        let [_, _, _, _, _, _, _, version, .., a, b, c, d] = header;
        let length = HEADER_BYTES as u64 + u64::from(u32::from_le_bytes([a, b, c, d]));
        let mut step = ALIGNMENT;
        if header.starts_with(MAGIC) && length <= MOST_FRAME_BYTES.min(size - offset) {
            frame.resize(length as usize, 0);
            file.read_exact_at(&mut frame, offset)?;
            if checksum(&frame[16..]) == frame[8..16] {
                if version > VERSION {
                    return Err(io::Error::other(format!(
                        "it has format version {version}, and this Keel reads up to {VERSION}"
                    )));
                }
                step = length.next_multiple_of(ALIGNMENT);
                visit(
                    u64::from_le_bytes(std::array::from_fn(|at| frame[16 + at])),
                    offset + step,
                    &frame[HEADER_BYTES..],
                );
            }
        }
        offset += step;
    }
    Ok(())
}

fn checksum(bytes: &[u8]) -> [u8; 8] {
    let hash = blake3::hash(bytes);
    std::array::from_fn(|at| hash.as_bytes()[at])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_newest_frames_survive_wrapping_reopening_and_damage() {
        let folder = tempfile::tempdir().unwrap();
        let (path, mut random) = (folder.path().join("ring"), fastrand::Rng::with_seed(1));
        let mut written = Vec::new();
        for _ in 0..8 {
            let mut ring = Ring::open(&path, 8192).unwrap();
            for _ in 0..5 {
                let frame: String = (0..random.usize(10..1500)).map(|_| random.alphanumeric()).collect();
                ring.append(&frame).unwrap();
                written.push(frame);
                let kept = read(&path).unwrap();
                assert!(written.ends_with(&kept) && kept.len() >= written.len().min(3));
                assert!(path.metadata().unwrap().len() <= 8192);
            }
        }
        let (whole, file) = (read(&path).unwrap(), File::options().write(true).open(&path).unwrap());
        file.write_all_at(&[VERSION + 1], 7).unwrap();
        assert!(read(&path).unwrap_err().to_string().contains("format version 2"));
        file.write_all_at(b"torn", 30).unwrap();
        assert_eq!(read(&path).unwrap().len(), whole.len() - 1);
    }
}
