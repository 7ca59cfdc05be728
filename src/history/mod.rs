//! The log as an operator reads it: tables, keys and values, from a server, a stopped database or the archive.

mod entry;
mod since;
mod source;
mod tail;
mod undo;

pub use entry::{Describer, ENTRY_COLUMNS, Entry, Filter, Selection};
pub use since::Since;
pub use source::{Source, read_chunk};
pub use tail::newest_entries;
pub use undo::Undo;
