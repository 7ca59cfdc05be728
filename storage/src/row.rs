//! Rows, their versions, and the differences between two rows.
//!
//! A leaf's value is a [`Version`] followed by the row. A row is its fields in order, each led by a number:
//! 0 for NULL; 1 for a large value, whose id and length follow; else the length plus 2, and the bytes.

use crate::codec::{Reader, put_number, put_sized};
use crate::ids::{Lsn, TxnId};

pub const MAX_KEY_BYTES: usize = 2700;
pub const VERSION_BYTES: usize = 14;

/// Who wrote an entry, and the log record from which the version before it can be rebuilt.
///
/// Stored as u8 flags, a 48-bit transaction id and a 56-bit LSN.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Version {
    pub flags: u8,
    pub txn: TxnId,
    pub lsn: Lsn,
}

impl Version {
    /// The entry is a tombstone, with no row.
    pub const DELETED: u8 = 1;
    /// With `DELETED`: the row goes on under another key.
    pub const MOVED: u8 = 2;

    /// Splits a leaf's value. The caller has checked that it is long enough.
    #[inline]
    pub fn split(value: &[u8]) -> (Version, &[u8]) {
        let (head, row) = value.split_first_chunk::<VERSION_BYTES>().expect("a leaf's value has a version");
        let word = |at: usize| u64::from_le_bytes(*head[at..].first_chunk().expect("eight bytes are left"));
        let txn = TxnId(word(0) >> 8 & 0xFFFF_FFFF_FFFF);
        (Version { flags: head[0], txn, lsn: Lsn(word(6) >> 8) }, row)
    }

    #[inline]
    pub fn put(self, out: &mut Vec<u8>) {
        out.push(self.flags);
        out.extend_from_slice(&self.txn.0.to_le_bytes()[..6]);
        out.extend_from_slice(&self.lsn.0.to_le_bytes()[..7]);
    }

    #[inline]
    pub fn is_deleted(self) -> bool {
        self.flags & Version::DELETED != 0
    }
}

/// A field of a stored row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Field<'a> {
    Null,
    Inline(&'a [u8]),
    /// Read it with `Transaction::read_large` while the statement lasts.
    Large(Large),
}

/// A value that is kept in its tree's overflow pages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Large {
    pub(crate) id: u64,
    pub bytes: u64,
}

impl Large {
    /// How much of a value each overflow entry holds: two fill a page.
    pub(crate) const PIECE_BYTES: usize = 4032;

    pub(crate) fn pieces(self) -> u32 {
        self.bytes.div_ceil(Large::PIECE_BYTES as u64) as u32
    }

    pub(crate) fn piece_key(self, piece: u32) -> [u8; 12] {
        let mut key = [0; 12];
        key[..8].copy_from_slice(&self.id.to_be_bytes());
        key[8..].copy_from_slice(&piece.to_be_bytes());
        key
    }
}

/// Iterates over a row's fields. A row may have fewer fields than its table now has columns.
#[derive(Clone)]
pub struct Fields<'a>(Reader<'a>);

impl<'a> Fields<'a> {
    #[inline]
    pub fn new(row: &'a [u8]) -> Self {
        Fields(Reader(row))
    }

    /// The next field as it is stored.
    #[inline]
    fn next_encoded(&mut self) -> Option<&'a [u8]> {
        let before = self.0.0;
        self.next()?;
        Some(&before[..before.len() - self.0.0.len()])
    }

    pub(crate) fn larges(self) -> impl Iterator<Item = Large> {
        self.filter_map(|field| if let Field::Large(large) = field { Some(large) } else { None })
    }
}

impl<'a> Iterator for Fields<'a> {
    type Item = Field<'a>;

    #[inline]
    fn next(&mut self) -> Option<Field<'a>> {
        Some(match self.0.small::<usize>()? {
            0 => Field::Null,
            1 => Field::Large(Large { id: self.0.number()?, bytes: self.0.number()? }),
            tag => Field::Inline(self.0.take(tag - 2)?),
        })
    }
}

/// Builds a row to write, of any size. Reuse it with `clear`.
#[derive(Clone, Debug, Default)]
pub struct RowBuf {
    bytes: Vec<u8>,
    has_large: bool,
}

impl RowBuf {
    pub fn new() -> Self {
        Self::default()
    }

    #[inline]
    pub fn clear(&mut self) {
        self.bytes.clear();
        self.has_large = false;
    }

    #[inline]
    pub fn push(&mut self, field: Option<&[u8]>) {
        self.push_field(field.map_or(Field::Null, Field::Inline));
    }

    /// Adds a non-null field that `write` appends to the buffer.
    #[inline]
    pub fn push_with(&mut self, write: impl FnOnce(&mut Vec<u8>)) {
        put_sized(&mut self.bytes, 2, write);
    }

    /// Copies a field. A large one is kept without being read, which only an update of its own row may do.
    #[inline]
    pub fn push_field(&mut self, field: Field<'_>) {
        match field {
            Field::Null => self.bytes.push(0),
            Field::Inline(bytes) => {
                put_number(&mut self.bytes, bytes.len() as u64 + 2);
                self.bytes.extend_from_slice(bytes);
            }
            Field::Large(large) => {
                self.bytes.push(1);
                put_number(&mut self.bytes, large.id);
                put_number(&mut self.bytes, large.bytes);
                self.has_large = true;
            }
        }
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub(crate) fn has_large(&self) -> bool {
        self.has_large
    }
}

/// Appends the fields in which two rows differ: each is its index times 4, plus 2 if the old row has it and
/// 1 if the new one has, then those fields.
pub fn put_delta(out: &mut Vec<u8>, old: &[u8], new: &[u8]) {
    let (mut old, mut new) = (Fields::new(old), Fields::new(new));
    for index in 0.. {
        match (old.next_encoded(), new.next_encoded()) {
            (None, None) => return,
            (before, after) if before == after => {}
            (before, after) => {
                put_number(out, index << 2 | u64::from(before.is_some()) << 1 | u64::from(after.is_some()));
                out.extend_from_slice(before.unwrap_or_default());
                out.extend_from_slice(after.unwrap_or_default());
            }
        }
    }
}

/// One field of a delta, as stored. A side is empty where that row has no such field.
pub struct Difference<'a> {
    pub index: usize,
    pub old: &'a [u8],
    pub new: &'a [u8],
}

pub fn differences(delta: &[u8]) -> impl Iterator<Item = Difference<'_>> {
    let mut fields = Fields::new(delta);
    std::iter::from_fn(move || {
        let head: usize = fields.0.small()?;
        let mut side = |present| if present { fields.next_encoded() } else { Some(&[][..]) };
        Some(Difference { index: head >> 2, old: side(head & 2 != 0)?, new: side(head & 1 != 0)? })
    })
}

/// Appends `row` with the delta applied, or taken back if not `forward`. False if it is not this row's delta.
#[must_use]
pub fn apply_delta(out: &mut Vec<u8>, row: &[u8], delta: &[u8], forward: bool) -> bool {
    let (mut fields, mut index) = (Fields::new(row), 0);
    for difference in differences(delta) {
        for _ in index..difference.index {
            let Some(field) = fields.next_encoded() else { return false };
            out.extend_from_slice(field);
        }
        index = difference.index + 1;
        let (from, to) =
            if forward { (difference.old, difference.new) } else { (difference.new, difference.old) };
        if fields.next_encoded().unwrap_or_default() != from {
            return false;
        }
        out.extend_from_slice(to);
    }
    out.extend_from_slice(fields.0.rest());
    true
}

#[cfg(test)]
mod tests {
    use super::*;

    fn random_row(random: &mut fastrand::Rng) -> RowBuf {
        let mut row = RowBuf::new();
        for _ in 0..random.usize(0..5) {
            match random.u8(0..4) {
                0 => row.push(None),
                1 => row.push_field(Field::Large(Large { id: random.u64(0..3), bytes: 9000 })),
                2 => row.push_with(|out| out.extend(vec![7; random.usize(124..129)])),
                _ => row.push(Some(&[random.u8(0..2)])),
            }
        }
        row
    }

    #[test]
    fn a_delta_leads_from_either_row_to_the_other() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let (old, new) = (random_row(&mut random), random_row(&mut random));
            let (mut delta, mut forward, mut backward) = (Vec::new(), Vec::new(), Vec::new());
            put_delta(&mut delta, old.bytes(), new.bytes());
            assert!(apply_delta(&mut forward, old.bytes(), &delta, true));
            assert!(apply_delta(&mut backward, new.bytes(), &delta, false));
            assert_eq!((&forward[..], &backward[..]), (new.bytes(), old.bytes()));
        }
    }

    #[test]
    fn a_version_keeps_its_widest_values() {
        let version = Version { flags: 3, txn: TxnId((1 << 48) - 2), lsn: Lsn((1 << 56) - 3) };
        let mut value = Vec::new();
        version.put(&mut value);
        value.push(9);
        assert_eq!(Version::split(&value), (version, &[9][..]));
    }
}
