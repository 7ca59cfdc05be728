//! The text form of one-dimensional arrays: `{1,NULL,"a b"}`, and of the catalog's vectors: `1 2`.

use std::str::Chars;

use super::datum::check_size;
use super::text::excerpt;
use super::{Context, Type, Value};
use crate::error::{Error, Result};

fn is_blank(character: char) -> bool {
    character.is_ascii_whitespace() || character == '\x0b'
}

pub(super) fn parse(text: &str, element: Type, context: &Context) -> Result<Value> {
    let malformed = || Error::new("22P02", format!("malformed array literal: \"{}\"", excerpt(text)));
    let trimmed = text.trim_matches(is_blank);
    if trimmed.starts_with('[') && trimmed.contains("]={") {
        return Err(Error::unsupported("an array with explicit bounds"));
    }
    let inside = trimmed.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')).ok_or_else(malformed)?;
    let inside = inside.trim_start_matches(is_blank);
    if inside.starts_with('{') {
        return Err(Error::unsupported("an array of more than one dimension"));
    }
    let mut elements = Vec::new();
    let mut characters = inside.chars();
    let mut more = !inside.is_empty();
    while more {
        let mut item = String::new();
        let literal;
        (literal, more) = take_element(&mut characters, &mut item).ok_or_else(malformed)?;
        let null = !literal && item.eq_ignore_ascii_case("null");
        elements.push(if null { Value::Null } else { Value::parse(&item, element, context)? });
        check_size(size_of_val(elements.as_slice()))?;
    }
    Ok(elements.into())
}

/// Reads up to the next comma. Gives whether the element was quoted or escaped, and whether another follows.
fn take_element(characters: &mut Chars<'_>, item: &mut String) -> Option<(bool, bool)> {
    let mut next = characters.find(|&character| !is_blank(character));
    if next == Some('"') {
        loop {
            match characters.next()? {
                '"' => break,
                '\\' => item.push(characters.next()?),
                character => item.push(character),
            }
        }
        let after = characters.find(|&character| !is_blank(character));
        return matches!(after, None | Some(',')).then_some((true, after.is_some()));
    }
    let (mut escaped, mut kept) = (false, 0);
    while let Some(character) = next.filter(|&character| character != ',') {
        match character {
            '"' | '{' | '}' => return None,
            '\\' => item.push(characters.next()?),
            _ => item.push(character),
        }
        escaped |= character == '\\';
        if !is_blank(character) {
            kept = item.len();
        }
        next = characters.next();
    }
    item.truncate(kept);
    (kept > 0).then_some((escaped, next.is_some()))
}

pub(super) fn write(elements: &[Value], ty: Type, context: &Context, out: &mut Vec<u8>) {
    out.push(b'{');
    for (position, element) in elements.iter().enumerate() {
        if position > 0 {
            out.push(b',');
        }
        let start = out.len();
        element.write_text(ty, context, out);
        let written = &out[start..];
        let special = |&byte: &u8| b"{},\"\\".contains(&byte) || is_blank(char::from(byte));
        if element.is_null() {
            out.extend_from_slice(b"NULL");
        } else if written.is_empty() || written.eq_ignore_ascii_case(b"null") || written.iter().any(special) {
            let written = out.split_off(start);
            out.push(b'"');
            for byte in written {
                if matches!(byte, b'"' | b'\\') {
                    out.push(b'\\');
                }
                out.push(byte);
            }
            out.push(b'"');
        }
    }
    out.push(b'}');
}

pub(super) fn parse_vector(text: &str, element: Type) -> Result<Value> {
    let (words, context) = (text.split_ascii_whitespace(), Context::default());
    check_size(words.clone().count() * size_of::<Value>())?;
    words.map(|word| Value::parse(word, element, &context)).collect::<Result<_>>().map(Value::Array)
}

pub(super) fn write_vector(elements: &[Value], out: &mut Vec<u8>) {
    let numbers: Vec<String> = elements.iter().filter_map(Value::as_int).map(|n| n.to_string()).collect();
    out.extend_from_slice(numbers.join(" ").as_bytes());
}
