//! Functions of text. Positions count characters from 1, and case follows Unicode, one character for one.

use super::arguments::Arguments;
use super::{Context, Functions};
use crate::error::{Error, Result};
use crate::value::{ColumnType, Type, Value, check_size, quote_identifier, quote_literal};

pub(super) fn register(functions: &mut Functions) {
    for types in ["text, text", "string, text", "text, string"] {
        functions.add(&format!("||({types}) text"), |a, _| joined(&[a.text(0)?, a.text(1)?], ""));
    }
    functions.add("length char_length character_length(text) int4", |a, _| Ok(length(a.text(0)?).into()));
    for ty in ["text", "bpchar"] {
        functions.add(&format!("octet_length({ty}) int4"), |a, _| Ok((a.text(0)?.len() as i64).into()));
    }
    functions.add("bit_length(text) int4", |a, _| {
        super::arithmetic::integer::<32>(Some(a.text(0)?.len() as i64 * 8))
    });
    functions.add("upper(text) text", |a, _| Ok(Value::Text(a.text(0)?.chars().map(upper).collect())));
    functions.add("lower(text) text", |a, _| Ok(Value::Text(a.text(0)?.chars().map(lower).collect())));
    functions.add("initcap(text) text", |a, _| {
        let mut in_word = false;
        let recase = |character: char| match std::mem::replace(&mut in_word, character.is_alphanumeric()) {
            true => lower(character),
            false => upper(character),
        };
        Ok(Value::Text(a.text(0)?.chars().map(recase).collect()))
    });
    functions.add("substr substring(text, int4, int4?) text", |a, _| {
        let (skipped, count) = span(a.int(1)?, a.get(2).and_then(Value::as_int))?;
        let rest = split(a.text(0)?, skipped).1;
        Ok(split(rest, count).0.into())
    });
    functions.add("left(text, int4) text", |a, _| {
        let (text, count) = (a.text(0)?, a.int(1)?);
        Ok(split(text, if count < 0 { length(text) + count } else { count }).0.into())
    });
    functions.add("right(text, int4) text", |a, _| {
        let (text, count) = (a.text(0)?, a.int(1)?);
        Ok(split(text, if count < 0 { -count } else { length(text) - count }).1.into())
    });
    functions.add("position strpos(text, text) int4", |a, _| {
        let text = a.text(0)?;
        Ok(text.find(a.text(1)?).map_or(0, |found| length(&text[..found]) + 1).into())
    });
    functions.add("overlay(text, text, int4, int4?) text", |a, _| {
        let (text, new, from) = (a.text(0)?, a.text(1)?, a.int(2)?);
        let kept = span(1, Some(from - 1))?.1;
        joined(&[split(text, kept).0, new, split(text, kept + a.int_or(3, length(new))?).1], "")
    });
    functions.add("btrim(text, text?) text", |a, _| Ok(a.text(0)?.trim_matches(among(a)?).into()));
    functions.add("ltrim(text, text?) text", |a, _| Ok(a.text(0)?.trim_start_matches(among(a)?).into()));
    functions.add("rtrim(text, text?) text", |a, _| Ok(a.text(0)?.trim_end_matches(among(a)?).into()));
    functions.add("lpad(text, int4, text?) text", |a, _| {
        pad(a).and_then(|(text, fill)| joined(&[&fill, text], ""))
    });
    functions.add("rpad(text, int4, text?) text", |a, _| {
        pad(a).and_then(|(text, fill)| joined(&[text, &fill], ""))
    });
    functions.add("repeat(text, int4) text", |a, _| {
        let (text, times) = (a.text(0)?, a.int(1)?.max(0) as usize);
        check_size(text.len().saturating_mul(times))?;
        Ok(text.repeat(times).into())
    });
    functions.add("replace(text, text, text) text", |a, _| match (a.text(0)?, a.text(1)?, a.text(2)?) {
        (_, "", _) => Ok(a[0].clone()),
        (text, from, to) => {
            let count = text.matches(from).count();
            check_size(text.len() - count * from.len() + count * to.len())?;
            Ok(text.replace(from, to).into())
        }
    });
    functions.add("translate(text, text, text) text", |a, _| {
        let mut mapping = rustc_hash::FxHashMap::default();
        let mut to = a.text(2)?.chars();
        for from in a.text(1)?.chars() {
            mapping.entry(from).or_insert(to.next());
        }
        let mapped = a.text(0)?.chars().filter_map(|from| mapping.get(&from).copied().unwrap_or(Some(from)));
        joined(&[&mapped.collect::<String>()], "")
    });
    functions.add("reverse(text) text", |a, _| Ok(Value::Text(a.text(0)?.chars().rev().collect())));
    functions.add("^@ starts_with(text, text) bool", |a, _| Ok(a.text(0)?.starts_with(a.text(1)?).into()));
    functions.add("split_part(text, text, int4) text", split_part);
    functions.add("ascii(text) int4", |a, _| Ok(a.text(0)?.chars().next().map_or(0, u32::from).into()));
    functions.add("chr(int4) text", |a, _| match u32::try_from(a.int(0)?).map(char::from_u32) {
        Ok(Some('\0')) => Err(Error::new("54000", "null character not permitted")),
        Ok(Some(character)) => Ok(character.to_string().into()),
        Ok(None) => Err(Error::new("54000", "requested character is not valid for encoding UTF8")),
        Err(_) => Err(Error::invalid_parameter("character number must be positive")),
    });
    functions.add("to_hex(int4) text", |a, _| Ok(format!("{:x}", a.int(0)? as i32).into()));
    functions.add("to_hex(int8) text", |a, _| Ok(format!("{:x}", a.int(0)?).into()));
    functions.add("concat(any...) text lax", |a, context| join_values(a, "", None, context));
    functions.add("concat_ws(text, any...) text lax", |a, context| match a[0].as_str() {
        Some(separator) => join_values(&a[1..], separator, None, context),
        None => Ok(Value::Null),
    });
    functions.add("format(text, any...?) text lax", format);
    functions.add("quote_ident(text) text", |a, _| Ok(quote_identifier(a.text(0)?).as_ref().into()));
    functions.add("quote_literal(string) text", |a, _| joined(&[&quote_literal(a.text(0)?)], ""));
    functions.add("quote_nullable(string) text lax", |a, _| joined(&[&quote_nullable(a[0].as_str())], ""));
    functions.add("num_nulls(any...) int4 lax", |a, _| {
        Ok((a.iter().filter(|a| a.is_null()).count() as i64).into())
    });
    functions.add("num_nonnulls(any...) int4 lax", |a, _| {
        Ok((a.iter().filter(|a| !a.is_null()).count() as i64).into())
    });
    functions.add("format_type(oid, int4) text lax", |a, _| {
        let name = |oid: i64| match (Type::from_oid(oid as u32), a[1].as_int()) {
            (Some(ty), Some(modifier)) => ColumnType { ty, modifier: modifier as i32 }.to_string(),
            (Some(ty), None) => ty.to_string(),
            (None, _) => if oid == 0 { "-" } else { "???" }.to_owned(),
        };
        Ok(a[0].as_int().map(name).into())
    });
}

fn length(text: &str) -> i64 {
    text.chars().count() as i64
}

/// After `count` characters, or at the nearer end.
fn split(text: &str, count: i64) -> (&str, &str) {
    text.split_at(text.char_indices().nth(count.max(0) as usize).map_or(text.len(), |(offset, _)| offset))
}

/// How many to skip and to take for `FROM from FOR count`, where `from` may lie before the start.
pub(super) fn span(from: i64, count: Option<i64>) -> Result<(i64, i64)> {
    match count {
        Some(..0) => Err(Error::new("22011", "negative substring length not allowed")),
        _ => Ok(((from - 1).max(0), count.map_or(i64::MAX, |count| (count + (from - 1).min(0)).max(0)))),
    }
}

fn upper(character: char) -> char {
    let mut mapped = character.to_uppercase();
    if mapped.len() == 1 { mapped.next().unwrap_or(character) } else { character }
}

pub(super) fn lower(character: char) -> char {
    character.to_lowercase().next().unwrap_or(character)
}

fn among(a: &[Value]) -> Result<impl Fn(char) -> bool> {
    let characters = a.text_or(1, " ")?;
    Ok(move |character| characters.contains(character))
}

fn joined(parts: &[&str], separator: &str) -> Result<Value> {
    check_size(
        parts.iter().map(|part| part.len() + separator.len()).sum::<usize>().saturating_sub(separator.len()),
    )?;
    Ok(parts.join(separator).into())
}

/// NULLs are left out, unless there is a text for them.
pub(super) fn join_values(
    values: &[Value],
    separator: &str,
    null: Option<&str>,
    context: &Context,
) -> Result<Value> {
    let mut whole = String::new();
    let texts = values.iter().filter_map(|value| shown(value, context).or(null.map(str::to_owned)));
    for (position, text) in texts.enumerate() {
        let separator = if position > 0 { separator } else { "" };
        check_size(whole.len() + separator.len() + text.len())?;
        whole.extend([separator, &text]);
    }
    Ok(whole.into())
}

fn shown(value: &Value, context: &Context) -> Option<String> {
    (!value.is_null()).then(|| value.to_text(value.widest_type(), context))
}

fn quote_nullable(text: Option<&str>) -> String {
    text.map_or_else(|| "NULL".to_owned(), quote_literal)
}

/// The text, cut to the width, and the filling that brings it up to the width.
fn pad(a: &[Value]) -> Result<(&str, String)> {
    let (text, width, fill) = (a.text(0)?, a.int(1)?, a.text_or(2, " ")?);
    let missing = (width - length(text)).max(0) as usize;
    check_size(missing * fill.len() / length(fill).max(1) as usize)?;
    Ok((split(text, width).0, fill.chars().cycle().take(missing).collect()))
}

fn split_part(a: &[Value], _: &Context) -> Result<Value> {
    let (text, separator, position) = (a.text(0)?, a.text(1)?, a.int(2)?);
    let part = match position {
        0 => return Err(Error::invalid_parameter("field position must not be zero")),
        _ if separator.is_empty() => Some(text).filter(|_| position.abs() == 1),
        1.. => text.split(separator).nth(position as usize - 1),
        _ => {
            let index = text.split(separator).count().checked_sub(position.unsigned_abs() as usize);
            index.and_then(|index| text.split(separator).nth(index))
        }
    };
    Ok(part.unwrap_or("").into())
}

/// `%[position$][-][width]{s,I,L}` and `%%`.
fn format(a: &[Value], context: &Context) -> Result<Value> {
    let Some(mut rest) = a[0].as_str() else { return Ok(Value::Null) };
    let (mut out, mut position) = (String::new(), 0);
    while let Some((before, after)) = rest.split_once('%') {
        out.push_str(before);
        let (options, after) = after
            .split_at(after.find(|next: char| !matches!(next, '0'..='9' | '$' | '-')).unwrap_or(after.len()));
        let kind = after
            .chars()
            .next()
            .ok_or_else(|| Error::invalid_parameter("unterminated format() type specifier"))?;
        rest = &after[kind.len_utf8()..];
        if kind == '%' && options.is_empty() {
            out.push('%');
            continue;
        }
        let (chosen, width) =
            options.split_once('$').map_or((None, options), |(chosen, width)| (Some(chosen), width));
        position = chosen.map_or(position + 1, |chosen| chosen.parse().unwrap_or(0));
        let value = a.get(position).filter(|_| position > 0);
        let text =
            shown(value.ok_or_else(|| Error::invalid_parameter("too few arguments for format()"))?, context);
        let text = match (kind, text) {
            ('s', text) => text.unwrap_or_default(),
            ('L', text) => quote_nullable(text.as_deref()),
            ('I', Some(text)) => quote_identifier(&text).into_owned(),
            ('I', None) => {
                return Err(Error::new("22004", "null values cannot be formatted as an SQL identifier"));
            }
            _ => {
                return Err(Error::invalid_parameter(format!(
                    "unrecognized format() type specifier \"{kind}\""
                )));
            }
        };
        let blanks = width
            .trim_start_matches('-')
            .parse::<usize>()
            .unwrap_or(0)
            .saturating_sub(length(&text) as usize);
        check_size((out.len() + text.len()).saturating_add(blanks))?;
        let blanks = " ".repeat(blanks);
        out.extend(if width.starts_with('-') { [text, blanks] } else { [blanks, text] });
    }
    joined(&[&out, rest], "")
}
