//! Dates and times in the ISO style, the only one that Keel writes.

use super::{Civil, DAY, HOUR, MINUTE, SECOND, Zone, is_finite, is_finite_date};

fn write_padded(number: u64, width: usize, out: &mut Vec<u8>) {
    let mut buffer = itoa::Buffer::new();
    let digits = buffer.format(number);
    out.resize(out.len() + width.saturating_sub(digits.len()), b'0');
    out.extend_from_slice(digits.as_bytes());
}

fn write_infinity(negative: bool, out: &mut Vec<u8>) {
    out.extend_from_slice(if negative { b"-infinity" } else { b"infinity" });
}

/// The era comes last, after whatever `middle` writes.
fn write_day(days: i64, out: &mut Vec<u8>, middle: impl FnOnce(&mut Vec<u8>)) {
    let Civil { year, month, day } = Civil::from_days(days);
    write_padded(if year > 0 { year } else { 1 - year } as u64, 4, out);
    for field in [month, day] {
        out.push(b'-');
        write_padded(field as u64, 2, out);
    }
    middle(out);
    if year <= 0 {
        out.extend_from_slice(b" BC");
    }
}

pub(crate) fn write_date(days: i32, out: &mut Vec<u8>) {
    if is_finite_date(days) { write_day(days.into(), out, |_| {}) } else { write_infinity(days < 0, out) }
}

/// The hours may pass 24.
pub(crate) fn write_clock(micros: u64, out: &mut Vec<u8>) {
    write_padded(micros / HOUR as u64, 2, out);
    for field in [micros / MINUTE as u64 % 60, micros / SECOND as u64 % 60] {
        out.push(b':');
        write_padded(field, 2, out);
    }
    if !micros.is_multiple_of(SECOND as u64) {
        out.push(b'.');
        write_padded(micros % SECOND as u64, 6, out);
        while out.pop_if(|digit| *digit == b'0').is_some() {}
    }
}

/// With a zone, `micros` is UTC and the offset is written too.
pub(crate) fn write_timestamp(micros: i64, zone: Option<&Zone>, out: &mut Vec<u8>) {
    if !is_finite(micros) {
        return write_infinity(micros < 0, out);
    }
    let offset = zone.map(|zone| zone.offset_at(micros));
    let local = micros.saturating_add(offset.unwrap_or(0) * SECOND);
    write_day(local.div_euclid(DAY), out, |out| {
        out.push(b' ');
        write_clock(local.rem_euclid(DAY) as u64, out);
        if let Some(offset) = offset {
            out.push(if offset < 0 { b'-' } else { b'+' });
            write_clock(offset.unsigned_abs() * SECOND as u64, out);
            let needless_fields = usize::from(offset % 60 == 0) + usize::from(offset % 3600 == 0);
            out.truncate(out.len() - 3 * needless_fields);
        }
    });
}
