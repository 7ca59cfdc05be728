//! The 8 KiB page and the header that every page has.
//!
//! ```text
//! 0   u32  CRC-32C of bytes 4..8192      8   u32  page number
//! 4   u8   format version                12  u32  zero
//! 5   u8   kind                          16  u64  LSN of the latest change
//! 6   u16  zero                          24  ...  body
//! ```

use std::fmt;

use crate::ids::{Lsn, PageId};

pub const PAGE_BYTES: usize = 8192;
const FORMAT_VERSION: u8 = 1;

/// One page, on the heap.
#[derive(Clone, PartialEq, Eq)]
pub struct Page(Box<[u8; PAGE_BYTES]>);

impl Page {
    /// All zeros: how a page that was never written reads.
    pub fn zeroed() -> Page {
        Page(vec![0; PAGE_BYTES].try_into().expect("the length is that of a page"))
    }

    pub fn bytes(&self) -> &[u8; PAGE_BYTES] {
        &self.0
    }

    pub fn bytes_mut(&mut self) -> &mut [u8; PAGE_BYTES] {
        &mut self.0
    }

    pub fn id(&self) -> PageId {
        PageId(self.u32_at(8))
    }

    pub fn set_id(&mut self, id: PageId) {
        self.put(8, &id.0.to_le_bytes());
    }

    pub fn lsn(&self) -> Lsn {
        Lsn(self.u64_at(16))
    }

    pub fn set_lsn(&mut self, lsn: Lsn) {
        self.put(16, &lsn.0.to_le_bytes());
    }

    /// Stamps the format version and the checksum, just before the page leaves memory.
    pub fn seal(&mut self) {
        self.0[4] = FORMAT_VERSION;
        let checksum = crc32c::crc32c(&self.0[4..]);
        self.put(0, &checksum.to_le_bytes());
    }

    /// Whether the checksum and format version hold. Number and version are the caller's to compare.
    pub fn verify(&self) -> bool {
        self.0[4] == FORMAT_VERSION && self.u32_at(0) == crc32c::crc32c(&self.0[4..])
    }

    pub(crate) fn u32_at(&self, offset: usize) -> u32 {
        u32::from_le_bytes(self.array_at(offset))
    }

    pub(crate) fn u64_at(&self, offset: usize) -> u64 {
        u64::from_le_bytes(self.array_at(offset))
    }

    pub(crate) fn put(&mut self, offset: usize, bytes: &[u8]) {
        self.0[offset..offset + bytes.len()].copy_from_slice(bytes);
    }

    #[inline]
    pub(crate) fn array_at<const N: usize>(&self, offset: usize) -> [u8; N] {
        *self.0[offset..].first_chunk().expect("the field lies inside the page")
    }
}

impl fmt::Debug for Page {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "page {} at {}", self.id(), self.lsn())
    }
}
