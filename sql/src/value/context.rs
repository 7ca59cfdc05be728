//! What conversions and functions need to know about the session.

use std::sync::Arc;

use super::{Type, Zone};
use crate::error::Result;

/// `Default` is UTC, with no catalog.
#[derive(Clone, Default)]
pub struct Context {
    pub zone: Zone,
    /// `now()`, in microseconds since the Unix epoch.
    pub transaction_micros: i64,
    /// `statement_timestamp()`, likewise.
    pub statement_micros: i64,
    /// `DateStyle` is DMY: 01/02/2026 is in February. Output is always ISO.
    pub day_first: bool,
    /// `IntervalStyle` is `iso_8601`.
    pub iso_intervals: bool,
    /// Without it, `regclass` and `regnamespace` are read and written as numbers only.
    pub names: Option<Arc<dyn ObjectNames>>,
}

/// The catalog, as `regclass` and `regnamespace` (the `ty`) see it.
pub trait ObjectNames: Send + Sync {
    /// `name` is as the user wrote it, perhaps qualified and quoted: see `split_qualified_name`.
    fn oid(&self, ty: Type, name: &str) -> Result<u32>;
    /// Quoted and qualified as far as needed.
    fn name(&self, ty: Type, oid: u32) -> Option<String>;
}
