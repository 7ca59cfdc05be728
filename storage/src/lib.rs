//! Keel's transactional storage engine.

mod api;
pub mod array;
mod error;
mod ids;
pub mod io;
mod page;

pub use api::*;
pub use error::{Error, Result};
pub use ids::{Lsn, PageId, TableId, TxnId};
pub use page::{PAGE_BYTES, Page};
