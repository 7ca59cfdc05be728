//! Types and values: comparison, casts, and their text, wire, row and key forms.

mod context;
mod datum;
mod pending;
mod types;

pub use context::{Context, ObjectNames};
pub use datum::{Text, Value};
pub use pending::*;
use pending::calendar;
pub use types::{ColumnType, Type};
