//! Types and values: comparison, casts, and their text, wire, row and key forms.

mod array;
mod binary;
mod cast;
mod context;
mod datum;
mod field;
mod float;
mod key;
mod modifier;
mod numeric;
mod quote;
#[cfg(test)]
mod tests;
mod text;
pub(crate) mod time;
mod types;

pub(crate) use cast::{
    Coercion, can_cast, cast, cast_is_free, cast_is_immutable, common_type, comparison_type, is_preferred,
    narrow,
};
pub use context::{Context, ObjectNames};
pub(crate) use datum::check_size;
pub use datum::{MAX_VALUE_BYTES, Text, Value};
pub(crate) use field::text_to_field;
pub use numeric::Numeric;
pub(crate) use numeric::{Rounding, division_by_zero};
pub use quote::{quote_identifier, quote_literal, split_qualified_name};
pub(crate) use text::{decode_hex, parse_bytea, utf8, write_hex};
pub use time::{Interval, Zone};
pub use types::{ColumnType, Type};
