//! The pieces that panes are drawn from.

pub mod chart;
pub mod columns;
pub mod ink;
pub mod lines;
pub mod list;
pub mod units;
