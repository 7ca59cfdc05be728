//! COPY's binary format: a header, then for each row a count and that many values with their lengths.

use std::ops::Range;

use super::split::{MAX_LINE_BYTES, malformed};
use crate::error::{Error, Result};
use crate::output::ResultColumn;
use crate::value::Value;

/// The signature, 4 bytes of flags, and the length of an extension.
pub(super) const HEADER: &[u8; 19] = b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0";
pub(super) const TRAILER: [u8; 2] = [0xff; 2];
/// The signature, and the flags that a reader may not overlook.
const FIXED_BYTES: usize = 13;

pub(super) fn write_tuple(values: &[Value], columns: &[ResultColumn], out: &mut Vec<u8>) {
    out.extend((values.len() as u16).to_be_bytes());
    for (value, column) in values.iter().zip(columns) {
        out.extend((-1_i32).to_be_bytes());
        if !value.is_null() {
            let start = out.len();
            value.write_binary(column.ty, out);
            let length = (out.len() - start) as i32;
            out[start - 4..start].copy_from_slice(&length.to_be_bytes());
        }
    }
}

#[derive(Default)]
pub(super) struct Tuples {
    pub data: Vec<u8>,
    /// Where the next row starts.
    start: usize,
    has_header: bool,
    has_trailer: bool,
}

impl Tuples {
    /// Forgets the rows that were read, and returns the buffer to append to.
    pub fn compact(&mut self) -> &mut Vec<u8> {
        self.data.drain(..std::mem::take(&mut self.start));
        &mut self.data
    }

    /// The value whose length is at `at`, and what follows it. None if it has not all arrived.
    fn value(&self, at: usize) -> Result<Option<(Option<Range<usize>>, usize)>> {
        let Some(length) = self.data[at..].first_chunk().map(|length| i32::from_be_bytes(*length)) else {
            return Ok(None);
        };
        if length < -1 {
            return Err(malformed("invalid field size"));
        }
        let end = at + 4 + length.max(0) as usize;
        if end - self.start > MAX_LINE_BYTES {
            return Err(Error::new("54000", "a row of COPY data is longer than 1 GB"));
        }
        Ok((end <= self.data.len()).then(|| ((length >= 0).then_some(at + 4..end), end)))
    }

    /// Finds the values of the next whole row in `data`. False if there is none yet.
    pub fn next(&mut self, width: usize, fields: &mut Vec<Option<Range<usize>>>) -> Result<bool> {
        if !self.has_header {
            if self.data.len() < HEADER.len() {
                return Ok(false);
            }
            if self.data[..FIXED_BYTES] != HEADER[..FIXED_BYTES] {
                return Err(malformed("COPY file signature not recognized"));
            }
            let Some((_, end)) = self.value(HEADER.len() - 4)? else { return Ok(false) };
            (self.start, self.has_header) = (end, true);
        }
        if self.data[self.start..].starts_with(&TRAILER) && !self.has_trailer {
            (self.start, self.has_trailer) = (self.start + TRAILER.len(), true);
        }
        if self.has_trailer && self.start < self.data.len() {
            return Err(malformed("received copy data after EOF marker"));
        }
        let Some(count) = self.data[self.start..].first_chunk().map(|count| u16::from_be_bytes(*count))
        else {
            return Ok(false);
        };
        if usize::from(count) != width {
            return Err(malformed(&format!("row field count is {count}, expected {width}")));
        }
        fields.clear();
        let mut at = self.start + 2;
        for _ in 0..width {
            let Some((field, end)) = self.value(at)? else { return Ok(false) };
            fields.push(field);
            at = end;
        }
        self.start = at;
        Ok(true)
    }

    /// Call when no more data will come.
    pub fn finish(&self) -> Result<()> {
        if self.has_header && self.start == self.data.len() {
            Ok(())
        } else {
            Err(malformed("unexpected EOF in COPY data"))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn count_rows(data: &[u8], piece: usize) -> Result<usize> {
        let (mut tuples, mut fields, mut count) = (Tuples::default(), Vec::new(), 0);
        for chunk in data.chunks(piece) {
            tuples.compact().extend_from_slice(chunk);
            while tuples.next(2, &mut fields)? {
                count += 1;
            }
        }
        tuples.finish().map(|()| count)
    }

    #[test]
    fn damaged_data_reads_the_same_however_it_is_cut() {
        let row = b"\0\x02\xff\xff\xff\xff\0\0\0\x03abc";
        let whole = [&HEADER[..], row, row, &TRAILER].concat();
        assert_eq!(count_rows(&whole, 1), Ok(2));
        assert!(count_rows(&whole[..whole.len() - 3], 1).is_err());
        for (position, byte) in
            (0..whole.len()).flat_map(|position| [0, 1, 0x7f, 0x80, 0xff].map(|byte| (position, byte)))
        {
            let mut data = whole.clone();
            data[position] = byte;
            assert_eq!(count_rows(&data, 1), count_rows(&data, 100));
        }
    }
}
