//! The SQL types, with PostgreSQL's OIDs, names and modifiers.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};

/// Serialized as its OID.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Type {
    /// A quoted literal, NULL or a parameter whose type is not settled yet. Held as `Value::Text`.
    Unknown,
    Bool,
    Int2,
    Int4,
    Int8,
    Float4,
    Float8,
    Numeric,
    Text,
    Varchar,
    /// `char(n)`, blank-padded.
    Char,
    Bytea,
    Date,
    Time,
    Timestamp,
    TimestampTz,
    Interval,
    Uuid,
    Json,
    /// An identifier in the catalog. Held as `Value::Text`.
    Name,
    /// The catalog's `"char"`. Held as `Value::Text`.
    Letter,
    /// This and the next three are held as `Value::Int`.
    Oid,
    RegClass,
    RegType,
    RegNamespace,
    Lsn,
    /// Held as the empty `Value::Text`.
    Void,
    /// This and the next are the catalog's arrays that are numbered from 0, and written as `1 2`.
    Int2Vector,
    OidVector,
    /// One-dimensional, never of arrays: `Type::Array(&Type::Int4)`.
    Array(&'static Type),
}

struct Entry {
    ty: Type,
    oid: u32,
    array_oid: u32,
    catalog_name: &'static str,
    name: &'static str,
    length: i16,
    category: char,
}

macro_rules! entries {
    ($($ty:ident $oid:literal $array_oid:literal $catalog_name:literal $name:literal $length:literal $category:literal,)*) => {
        static ENTRIES: &[Entry] = &[$(Entry {
            ty: Type::$ty, oid: $oid, array_oid: $array_oid, catalog_name: $catalog_name,
            name: $name, length: $length, category: $category,
        }),*];

        impl Type {
            /// Every type but `Array`.
            pub const SCALARS: &'static [Type] = &[$(Type::$ty),*];

            /// For an array, its element's.
            fn entry(self) -> &'static Entry {
                enum Position { $($ty),* }
                match self {
                    $(Type::$ty => &ENTRIES[Position::$ty as usize],)*
                    Type::Array(element) => element.entry(),
                }
            }
        }
    };
}

entries! {
    Bool 16 1000 "bool" "boolean" 1 'B',
    Bytea 17 1001 "bytea" "bytea" -1 'U',
    Letter 18 1002 "char" "\"char\"" 1 'Z',
    Name 19 1003 "name" "name" 64 'S',
    Int8 20 1016 "int8" "bigint" 8 'N',
    Int2 21 1005 "int2" "smallint" 2 'N',
    Int2Vector 22 0 "int2vector" "int2vector" -1 'A',
    Int4 23 1007 "int4" "integer" 4 'N',
    Text 25 1009 "text" "text" -1 'S',
    Oid 26 1028 "oid" "oid" 4 'N',
    OidVector 30 0 "oidvector" "oidvector" -1 'A',
    Json 114 199 "json" "json" -1 'U',
    Float4 700 1021 "float4" "real" 4 'N',
    Float8 701 1022 "float8" "double precision" 8 'N',
    Unknown 705 0 "unknown" "unknown" -2 'X',
    Char 1042 1014 "bpchar" "character" -1 'S',
    Varchar 1043 1015 "varchar" "character varying" -1 'S',
    Date 1082 1182 "date" "date" 4 'D',
    Time 1083 1183 "time" "time without time zone" 8 'D',
    Timestamp 1114 1115 "timestamp" "timestamp without time zone" 8 'D',
    TimestampTz 1184 1185 "timestamptz" "timestamp with time zone" 8 'D',
    Interval 1186 1187 "interval" "interval" 16 'T',
    Numeric 1700 1231 "numeric" "numeric" -1 'N',
    RegClass 2205 2210 "regclass" "regclass" 4 'N',
    RegType 2206 2211 "regtype" "regtype" 4 'N',
    Void 2278 0 "void" "void" 4 'P',
    Uuid 2950 2951 "uuid" "uuid" 16 'U',
    Lsn 3220 3221 "pg_lsn" "pg_lsn" 8 'U',
    RegNamespace 4089 4090 "regnamespace" "regnamespace" 4 'N',
}

impl Type {
    pub fn oid(self) -> u32 {
        if self.is_array() { self.entry().array_oid } else { self.entry().oid }
    }

    pub fn from_oid(oid: u32) -> Option<Type> {
        ENTRIES.iter().find_map(|entry| match oid {
            0 => None,
            _ if oid == entry.oid => Some(entry.ty),
            _ if oid == entry.array_oid => Some(Type::Array(&entry.ty)),
            _ => None,
        })
    }

    /// `pg_type.typname`, such as `int4` or `_text`. `Display` gives the SQL name.
    pub fn catalog_name(self) -> String {
        let prefix = if self.is_array() { "_" } else { "" };
        format!("{prefix}{}", self.entry().catalog_name)
    }

    pub fn from_catalog_name(name: &str) -> Option<Type> {
        let find = |name: &str| ENTRIES.iter().find(|entry| entry.catalog_name == name).map(|entry| entry.ty);
        match name.strip_prefix('_') {
            Some(element) => find(element)?.array().ok(),
            None => find(name),
        }
    }

    /// `pg_type.typlen`, as in RowDescription.
    pub fn length(self) -> i16 {
        if self.element().is_some() { -1 } else { self.entry().length }
    }

    /// `pg_type.typcategory`.
    pub fn category(self) -> char {
        if self.element().is_some() { 'A' } else { self.entry().category }
    }

    /// Of an array or a vector.
    pub fn element(self) -> Option<Type> {
        match self {
            Type::Array(element) => Some(*element),
            Type::Int2Vector => Some(Type::Int2),
            Type::OidVector => Some(Type::Oid),
            _ => None,
        }
    }

    fn is_array(self) -> bool {
        matches!(self, Type::Array(_))
    }

    pub(crate) fn is_vector(self) -> bool {
        matches!(self, Type::Int2Vector | Type::OidVector)
    }

    /// The array that holds the same values as this vector. Any other type stays.
    pub(super) fn without_vector(self) -> Type {
        match self {
            Type::Int2Vector => Type::Array(&Type::Int2),
            Type::OidVector => Type::Array(&Type::Oid),
            other => other,
        }
    }

    /// The array of this type. An unknown type makes `text[]`.
    pub fn array(self) -> Result<Type> {
        match self {
            Type::Unknown => Ok(Type::Array(&Type::Text)),
            _ if self.element().is_some() => Err(Error::unsupported("an array of more than one dimension")),
            Type::Void => Err(Error::new("42704", "could not find array type for data type void")),
            _ => Ok(Type::Array(&self.entry().ty)),
        }
    }

    pub fn is_integer(self) -> bool {
        matches!(self, Type::Int2 | Type::Int4 | Type::Int8)
    }

    pub fn is_string(self) -> bool {
        matches!(self, Type::Text | Type::Varchar | Type::Char | Type::Name)
    }

    pub(crate) fn is_oid(self) -> bool {
        matches!(self, Type::Oid | Type::RegClass | Type::RegType | Type::RegNamespace)
    }

    /// Whether it may be compared, sorted, grouped and indexed.
    pub fn is_ordered(self) -> bool {
        !matches!(self.element().unwrap_or(self), Type::Json | Type::Void)
    }

    /// Whether a table may have a column of it.
    pub fn is_storable(self) -> bool {
        !matches!(self, Type::Unknown | Type::Void)
    }
}

impl fmt::Display for Type {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let suffix = if self.is_array() { "[]" } else { "" };
        write!(formatter, "{}{suffix}", self.entry().name)
    }
}

impl Serialize for Type {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_u32(self.oid())
    }
}

impl<'de> Deserialize<'de> for Type {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Type, D::Error> {
        let oid = u32::deserialize(deserializer)?;
        Type::from_oid(oid).ok_or_else(|| serde::de::Error::custom(format!("unknown type OID {oid}")))
    }
}

/// A type with its length or precision. `Display` is PostgreSQL's `format_type`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ColumnType {
    pub ty: Type,
    /// PostgreSQL's `atttypmod`: -1 for none. An array's applies to its elements.
    pub modifier: i32,
}

impl From<Type> for ColumnType {
    fn from(ty: Type) -> ColumnType {
        ColumnType { ty, modifier: -1 }
    }
}

impl ColumnType {
    /// The `n` of `varchar(n)` and `char(n)`.
    pub fn character_length(self) -> Option<i32> {
        (matches!(self.ty, Type::Varchar | Type::Char) && self.modifier >= 4).then(|| self.modifier - 4)
    }

    /// The `(p, s)` of `numeric(p, s)`. The scale may be negative.
    pub fn precision_and_scale(self) -> Option<(i32, i32)> {
        (self.ty == Type::Numeric && self.modifier >= 4).then(|| {
            let packed = self.modifier - 4;
            (packed >> 16, ((packed & 0x7ff) ^ 0x400) - 0x400)
        })
    }

    /// The digits after the second's point, for times, timestamps and intervals that limit them.
    pub fn second_digits(self) -> Option<i32> {
        let timed = matches!(self.ty, Type::Time | Type::Timestamp | Type::TimestampTz | Type::Interval);
        (timed && self.modifier >= 0).then_some(self.modifier & 0xffff).filter(|&digits| digits <= 6)
    }
}

impl fmt::Display for ColumnType {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = self.ty.entry().name;
        if let Type::Array(&ty) = self.ty {
            write!(formatter, "{}[]", ColumnType { ty, modifier: self.modifier })
        } else if let Some(length) = self.character_length() {
            write!(formatter, "{name}({length})")
        } else if let Some((precision, scale)) = self.precision_and_scale() {
            write!(formatter, "{name}({precision},{scale})")
        } else if let Some(digits) = self.second_digits() {
            let (first, rest) = name.split_at(name.find(' ').unwrap_or(name.len()));
            write!(formatter, "{first}({digits}){rest}")
        } else if self.ty == Type::Char {
            // A bare `character` would read back as `character(1)`.
            formatter.write_str("bpchar")
        } else {
            formatter.write_str(name)
        }
    }
}
