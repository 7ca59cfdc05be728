//! Type names as SQL spells them, and the lengths and precisions that go with them.

use sqlparser::ast::{
    ArrayElemTypeDef, CharacterLength, DataType, ExactNumberInfo, ObjectName, TimezoneInfo,
};
use sqlparser::dialect::PostgreSqlDialect;
use sqlparser::parser::Parser;
use sqlparser::tokenizer::Token;

use super::field::padded;
use super::{ColumnType, Interval, Type, Value, time};
use crate::error::{Error, Result};

const MAX_STRING_LENGTH: i64 = 10_485_760;
const MAX_PRECISION: i64 = 1000;
/// Longer than any type name, and short enough that parsing it cannot nest deeply.
const MAX_TYPE_NAME_BYTES: usize = 200;
/// The upper half of an interval's modifier when it has all its fields.
const ALL_INTERVAL_FIELDS: i32 = 0x7fff << 16;

/// PostgreSQL has these. They are refused as unsupported, not as unknown.
const ABSENT: &str = "aclitem bit box cid cidr circle cstring datemultirange daterange inet int4multirange \
    int4range int8multirange int8range jsonb jsonpath line lseg macaddr macaddr8 money nummultirange numrange \
    path point polygon record refcursor regcollation regconfig regdictionary regoper regoperator regproc regprocedure \
    regrole tid timetz trigger tsmultirange tsquery tsrange tstzmultirange tstzrange tsvector txid_snapshot varbit xid \
    xid8 xml";

impl ColumnType {
    /// `serial` is no type: look for it first.
    pub fn from_ast(ty: &DataType) -> Result<ColumnType> {
        use DataType as Ast;
        let number =
            |number: &Option<u64>| Vec::from_iter(number.map(|n| i64::try_from(n).unwrap_or(i64::MAX)));
        let length = |length: &Option<CharacterLength>| match length {
            Some(CharacterLength::IntegerLength { length, .. }) => number(&Some(*length)),
            _ => Vec::new(),
        };
        let (ty, modifiers) = match ty {
            Ast::Bool | Ast::Boolean => (Type::Bool, vec![]),
            Ast::SmallInt(width) | Ast::Int2(width) => (Type::Int2, number(width)),
            Ast::Int(width) | Ast::Integer(width) | Ast::Int4(width) => (Type::Int4, number(width)),
            Ast::BigInt(width) | Ast::Int8(width) => (Type::Int8, number(width)),
            Ast::Real | Ast::Float4 | Ast::Float(ExactNumberInfo::Precision(1..=24)) => {
                (Type::Float4, vec![])
            }
            Ast::DoublePrecision | Ast::Float8 => (Type::Float8, vec![]),
            Ast::Float(ExactNumberInfo::None | ExactNumberInfo::Precision(25..=53)) => (Type::Float8, vec![]),
            Ast::Float(_) => {
                return Err(Error::invalid_parameter("precision for type float must be 1 to 53 bits"));
            }
            Ast::Numeric(size) | Ast::Decimal(size) | Ast::Dec(size) => match size {
                ExactNumberInfo::None => (Type::Numeric, vec![]),
                ExactNumberInfo::Precision(precision) => (Type::Numeric, number(&Some(*precision))),
                ExactNumberInfo::PrecisionAndScale(precision, scale) => {
                    (Type::Numeric, [number(&Some(*precision)), vec![*scale]].concat())
                }
            },
            Ast::Text => (Type::Text, vec![]),
            Ast::Char(None) | Ast::Character(None) => (Type::Char, vec![1]),
            Ast::Char(size) | Ast::Character(size) => (Type::Char, length(size)),
            Ast::Varchar(size) | Ast::CharacterVarying(size) | Ast::CharVarying(size) => {
                (Type::Varchar, length(size))
            }
            Ast::Bytea => (Type::Bytea, vec![]),
            Ast::Date => (Type::Date, vec![]),
            Ast::Time(digits, TimezoneInfo::None | TimezoneInfo::WithoutTimeZone) => {
                (Type::Time, number(digits))
            }
            Ast::Timestamp(digits, TimezoneInfo::None | TimezoneInfo::WithoutTimeZone) => {
                (Type::Timestamp, number(digits))
            }
            Ast::Timestamp(digits, _) => (Type::TimestampTz, number(digits)),
            Ast::Interval { fields: None, precision } => (Type::Interval, number(precision)),
            Ast::Uuid => (Type::Uuid, vec![]),
            Ast::JSON => (Type::Json, vec![]),
            Ast::Regclass => (Type::RegClass, vec![]),
            Ast::Array(
                ArrayElemTypeDef::SquareBracket(element, _) | ArrayElemTypeDef::Qualified(element, _),
            ) => {
                let element = ColumnType::from_ast(element)?;
                return Ok(ColumnType { ty: element.ty.array()?, ..element });
            }
            Ast::Custom(name, modifiers) => {
                let parse =
                    |modifier: String| modifier.parse().map_err(|_| Error::syntax("invalid type modifier"));
                (by_name(name)?, modifiers.iter().map(ToString::to_string).map(parse).collect::<Result<_>>()?)
            }
            Ast::Time(..) | Ast::Interval { .. } | Ast::Bit(_) | Ast::BitVarying(_) | Ast::VarBit(_) => {
                return Err(Error::unsupported(format_args!("type {}", ty.to_string().to_lowercase())));
            }
            _ => return Err(missing(&ty.to_string().to_lowercase())),
        };
        Ok(ColumnType { ty, modifier: pack(ty, &modifiers)? })
    }

    /// From SQL text such as `numeric(10, 2)`.
    pub fn parse(text: &str) -> Result<ColumnType> {
        let invalid = || Error::syntax(format!("invalid type name \"{}\"", super::text::excerpt(text)));
        if text.len() > MAX_TYPE_NAME_BYTES {
            return Err(invalid());
        }
        let mut parser = Parser::new(&PostgreSqlDialect {}).try_with_sql(text).map_err(|_| invalid())?;
        let ty = parser.parse_data_type().map_err(|_| invalid())?;
        if parser.peek_token().token == Token::EOF { ColumnType::from_ast(&ty) } else { Err(invalid()) }
    }

    /// Applies the length or precision to a value of this type. Only an explicit cast cuts a string short.
    #[inline]
    pub fn fit(self, value: Value, explicit: bool) -> Result<Value> {
        if self.modifier < 0 { Ok(value) } else { self.fit_modified(value, explicit) }
    }

    fn fit_modified(self, value: Value, explicit: bool) -> Result<Value> {
        let round =
            |micros: i64| self.second_digits().map_or(micros, |digits| time::round_micros(micros, digits));
        Ok(match &value {
            Value::Text(text) => match fit_string(text, self, explicit)? {
                (kept, _) if kept.len() < text.len() => kept.into(),
                _ => value,
            },
            Value::Char(text) => match fit_string(text, self, explicit)? {
                (kept, 0) if kept.len() == text.len() => value,
                (kept, blanks) => padded(kept, blanks),
            },
            Value::Numeric(number) => match self.precision_and_scale() {
                Some((precision, scale)) => number.fit(precision, scale)?.into(),
                None => value,
            },
            Value::Timestamp(micros) | Value::TimestampTz(micros) if !time::is_finite(*micros) => value,
            Value::Time(micros) => Value::Time(round(*micros)),
            Value::Timestamp(micros) => Value::Timestamp(time::in_range(round(*micros).into())?),
            Value::TimestampTz(micros) => Value::TimestampTz(time::in_range(round(*micros).into())?),
            Value::Interval(interval) => Interval { micros: round(interval.micros), ..*interval }.into(),
            Value::Array(elements) => {
                let each = ColumnType { ty: self.ty.element().unwrap_or(self.ty), ..self };
                Value::Array(
                    elements
                        .iter()
                        .map(|element| each.fit(element.clone(), explicit))
                        .collect::<Result<_>>()?,
                )
            }
            _ => value,
        })
    }
}

/// The part of `text` that a column of `ty` keeps, and the characters that it is short of the length.
pub(super) fn fit_string(text: &str, ty: ColumnType, explicit: bool) -> Result<(&str, usize)> {
    let Some(length) = ty.character_length().map(|length| length as usize) else { return Ok((text, 0)) };
    if text.len() <= length {
        return Ok((text, length - text.chars().count()));
    }
    match text.char_indices().nth(length) {
        None => Ok((text, length - text.chars().count())),
        Some((end, _)) if explicit || text[end..].bytes().all(|byte| byte == b' ') => Ok((&text[..end], 0)),
        Some(_) => Err(Error::new("22001", format!("value too long for type {ty}"))),
    }
}

fn missing(name: &str) -> Error {
    if !ABSENT.split(' ').any(|absent| absent == name) {
        return Error::new("42704", format!("type \"{name}\" does not exist"));
    }
    let error = Error::unsupported(format_args!("type {name}"));
    match name {
        "jsonb" => error.with_hint("Use json."),
        "money" => error.with_hint("Use numeric."),
        _ => error,
    }
}

fn by_name(name: &ObjectName) -> Result<Type> {
    let parts = super::split_qualified_name(&name.to_string())?;
    match parts.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["nchar"] => Ok(Type::Char),
        [name] | ["pg_catalog", name] => Type::from_catalog_name(name).ok_or_else(|| missing(name)),
        _ => Err(missing(&parts.join("."))),
    }
}

fn pack(ty: Type, modifiers: &[i64]) -> Result<i32> {
    let within = |what: &str, number: i64, least: i64, most: i64| match (least..=most).contains(&number) {
        true => Ok(number as i32),
        false => Err(Error::invalid_parameter(format!("{what} {number} must be between {least} and {most}"))),
    };
    Ok(match (ty, modifiers) {
        (_, []) => -1,
        (Type::Varchar | Type::Char, &[length]) => within("length", length, 1, MAX_STRING_LENGTH)? + 4,
        (Type::Numeric, &[precision]) => return pack(ty, &[precision, 0]),
        (Type::Numeric, &[precision, scale]) => {
            let precision = within("NUMERIC precision", precision, 1, MAX_PRECISION)?;
            (precision << 16 | within("NUMERIC scale", scale, -MAX_PRECISION, MAX_PRECISION)? & 0x7ff) + 4
        }
        (Type::Time | Type::Timestamp | Type::TimestampTz, &[digits]) => {
            within("precision", digits.min(6), 0, 6)?
        }
        (Type::Interval, &[digits]) => ALL_INTERVAL_FIELDS | within("precision", digits.min(6), 0, 6)?,
        _ => return Err(Error::syntax(format!("type modifier is not allowed for type \"{ty}\""))),
    })
}
