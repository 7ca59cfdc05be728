//! Dates, times and intervals: the calendar, zones, and their text forms.
//!
//! The calendar is Gregorian in both directions. Years count astronomically: year 0 is 1 BC.

mod calendar;
mod input;
mod interval;
mod interval_input;
mod output;
mod zone;

pub(crate) use calendar::*;
pub(super) use input::parse;
pub use interval::Interval;
pub(crate) use interval_input::Unit;
pub(crate) use output::{write_clock, write_date, write_timestamp};
pub use zone::Zone;
