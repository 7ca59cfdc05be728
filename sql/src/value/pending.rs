//! Signatures whose bodies are on their way. Everything here stays exported from `value`.
#![allow(unused_variables)]
use super::*;
use crate::error::Result;
pub(super) mod calendar { pub const UNIX_EPOCH_OFFSET_MICROS: i64 = 946_684_800_000_000; }

/// The longest text, bytea or json value.
pub const MAX_VALUE_BYTES: usize = 256 << 20;

/// Exact decimal of any length. Display, FromStr, From<i64>.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Numeric(i64);
impl Numeric { pub(super) fn heap_bytes(&self) -> usize { 0 } }
impl From<i64> for Numeric { fn from(value: i64) -> Numeric { Numeric(value) } }

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Interval { pub months: i32, pub days: i32, pub micros: i64 }
impl Interval {
    pub fn from_micros(micros: i64) -> Interval { Interval { months: 0, days: 0, micros } }
    pub(super) fn span(&self) -> i128 { 0 }
}

/// Cheap to clone. `Default` is UTC.
#[derive(Clone, Debug, Default)]
pub struct Zone;
impl Zone {
    /// For SET TIME ZONE: a name in any case, an abbreviation, a POSIX spec, or hours east ("-7", "5.5"). 22023 if unknown.
    pub fn named(name: &str) -> Result<Zone> { todo!() }
    /// From TZ or /etc/localtime, else UTC.
    pub fn system() -> Zone { todo!() }
    pub fn name(&self) -> &str { todo!() }
}

impl ColumnType {
    /// 0A000 for PostgreSQL types that Keel lacks, 42704 for unknown names (`serial` too: look for it first).
    pub fn from_ast(ty: &sqlparser::ast::DataType) -> Result<ColumnType> { todo!() }
    /// From SQL text such as `numeric(10, 2)`.
    pub fn parse(text: &str) -> Result<ColumnType> { todo!() }
    /// Applies the length or precision to a value of this type (NULL passes). Only an explicit cast cuts a string short.
    pub fn fit(self, value: Value, explicit: bool) -> Result<Value> { todo!() }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Coercion { Implicit, Assignment, Explicit }
pub fn can_cast(from: Type, to: Type, coercion: Coercion) -> bool { todo!() }
/// The value stays as it is (int4 to int8, varchar to text): leave the cast out. Keys of the two types compare alike.
pub fn cast_is_free(from: Type, to: Type) -> bool { todo!() }
/// False if the result depends on the `Context`, so that it must not be folded into a cached plan.
pub fn cast_is_immutable(from: Type, to: Type) -> bool { todo!() }
/// NULL passes. Follow with `ColumnType::fit` where there is a modifier. 42846 if there is no such cast.
pub fn cast(value: &Value, from: Type, to: Type, context: &Context) -> Result<Value> { todo!() }
/// For CASE, COALESCE, UNION, VALUES, ARRAY, GREATEST (`construct`, for the message). All unknown gives text.
pub fn common_type(types: &[Type], construct: &str) -> Result<Type> { todo!() }
/// The type that both sides of = <> < <= > >= (`symbol`, for the message) are cast to; then use `Value::cmp`. 42883 if none.
pub fn comparison_type(left: Type, right: Type, symbol: &str) -> Result<Type> { todo!() }
/// Checks for valid UTF-8 without NUL (22021).
pub fn utf8(bytes: &[u8]) -> Result<&str> { todo!() }

impl Value {
    /// A number as written in a statement, with its sign if any: int4, int8 or numeric.
    pub fn number_literal(text: &str) -> Result<(Value, Type)> { todo!() }
    /// The text input function.
    pub fn parse(text: &str, ty: Type, context: &Context) -> Result<Value> { todo!() }
    /// Appends the text form. Nothing for NULL.
    pub fn write_text(&self, ty: Type, context: &Context, out: &mut Vec<u8>) { todo!() }
    /// The text form; "null" for NULL, as in error details.
    pub fn to_text(&self, ty: Type, context: &Context) -> String { todo!() }
    /// SQL that reads back as this value when assigned to a column of `ty`: 7, 'it''s', true, NULL.
    pub fn to_literal(&self, ty: Type) -> String { todo!() }
    pub fn read_binary(bytes: &[u8], ty: Type) -> Result<Value> { todo!() }
    /// Appends the binary wire form, without its length. Nothing for NULL.
    pub fn write_binary(&self, ty: Type, out: &mut Vec<u8>) { todo!() }
    /// Appends the stored form of a value that is not NULL: `row.push_with(|out| value.encode_field(out))`.
    /// It depends on the variant only, so a free cast needs no table rewrite.
    pub fn encode_field(&self, out: &mut Vec<u8>) { todo!() }
    pub fn decode_field(bytes: &[u8], ty: Type) -> Result<Value> { todo!() }
    /// Appends bytes whose memcmp order is SQL's. None is a prefix of another; equal values give equal bytes;
    /// all integer types share one encoding, as do text, varchar and name. NULL is the one byte 0x00 (first)
    /// or 0xFF (last), and every other value starts with a byte in 0x01..=0xFE.
    pub fn encode_key(&self, descending: bool, nulls_first: bool, out: &mut Vec<u8>) { todo!() }
    /// Takes one part off the front of `key`. Gives an equal value (1.5 for 1.50).
    pub fn decode_key(key: &mut &[u8], ty: Type, descending: bool) -> Result<Value> { todo!() }
    /// Appends a self-describing, self-delimiting, exact form (NULL too).
    pub fn encode_spill(&self, out: &mut Vec<u8>) { todo!() }
    /// Takes one value off the front of `bytes`.
    pub fn decode_spill(bytes: &mut &[u8]) -> Result<Value> { todo!() }
}

/// COPY's fast path: `parse`, `fit` and `encode_field` in one, without allocating for strings and integers.
pub fn text_to_field(text: &str, ty: ColumnType, context: &Context, out: &mut Vec<u8>) -> Result<()> { todo!() }
/// In double quotes unless it is a plain lower-case word and no keyword.
pub fn quote_identifier(name: &str) -> std::borrow::Cow<'_, str> { todo!() }
pub fn quote_literal(text: &str) -> String { todo!() }
/// `public."My table"` to its parts, folded as SQL folds them. 42602 if malformed.
pub fn split_qualified_name(text: &str) -> Result<Vec<String>> { todo!() }
