//! Sizes, rates and lengths of time, in few cells.

use crate::text::grouped;

pub fn bytes(count: i64) -> String {
    let units = [("TB", 40), ("GB", 30), ("MB", 20), ("kB", 10)];
    let Some((unit, shift)) = units.into_iter().find(|(_, shift)| count >> shift > 0) else {
        return format!("{count} B");
    };
    let size = count as f64 / (1_u64 << shift) as f64;
    if size < 99.95 { format!("{size:.1} {unit}") } else { format!("{size:.0} {unit}") }
}

pub fn duration(milliseconds: i64) -> String {
    let milliseconds = milliseconds.max(0);
    match milliseconds / 1000 {
        0 => format!("{milliseconds}ms"),
        seconds @ 1..10 => format!("{seconds}.{}s", milliseconds % 1000 / 100),
        seconds @ 10..60 => format!("{seconds}s"),
        seconds @ 60..3600 => format!("{}m{:02}s", seconds / 60, seconds % 60),
        seconds @ 3600..86_400 => format!("{}h{:02}m", seconds / 3600, seconds % 3600 / 60),
        seconds => format!("{}d{:02}h", seconds / 86_400, seconds % 86_400 / 3600),
    }
}

/// A count in at most six cells.
pub fn count(number: i64) -> String {
    match number {
        ..100_000 => grouped(number),
        100_000..1_000_000 => format!("{}k", number / 1000),
        1_000_000..1_000_000_000 => format!("{:.1}M", number as f64 / 1e6),
        _ => format!("{:.1}G", number as f64 / 1e9),
    }
}

pub fn percent(part: i64, whole: i64) -> String {
    format!("{:.0}%", (part as f64 * 100.0 / whole.max(1) as f64).min(100.0).floor())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_magnitude_gets_its_unit() {
        assert_eq!([0, 1536, 200 << 20].map(bytes), ["0 B", "1.5 kB", "200 MB"]);
        assert_eq!([-5, 1999, 61_000, 90_000_000].map(duration), ["0ms", "1.9s", "1m01s", "1d01h"]);
        assert_eq!([99_999, 100_000, 2_500_000].map(count), ["99,999", "100k", "2.5M"]);
    }
}
