//! LIKE, SIMILAR TO and regular expressions. No match takes more than the text's length times the pattern's.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;

use regex::{Captures, Regex, RegexBuilder};

use super::arguments::Arguments;
use super::strings::lower;
use super::{Context, Functions};
use crate::error::{Error, Result};
use crate::value::{Value, check_size};

const CACHED_EXPRESSIONS: usize = 8;
const MAX_PATTERN_BYTES: usize = 1 << 16;

pub(super) fn register(functions: &mut Functions) {
    // `char(n)` is matched with its padding.
    for ty in ["text", "bpchar"] {
        let operator = |symbol: &str| format!("{symbol}({ty}, text) bool");
        functions.add(&operator("~~"), |a, _| Ok(like(a.text(0)?, a.text(1)?)?.into()));
        functions.add(&operator("!~~"), |a, _| Ok((!like(a.text(0)?, a.text(1)?)?).into()));
        functions.add(&operator("~~*"), |a, _| Ok(like_in_any_case(a)?.into()));
        functions.add(&operator("!~~*"), |a, _| Ok((!like_in_any_case(a)?).into()));
        functions.add(&operator("~"), |a, _| Ok(matches(a, "")?.into()));
        functions.add(&operator("!~"), |a, _| Ok((!matches(a, "")?).into()));
        functions.add(&operator("~*"), |a, _| Ok(matches(a, "i")?.into()));
        functions.add(&operator("!~*"), |a, _| Ok((!matches(a, "i")?).into()));
    }
    functions.add("like_escape(text, text) text", like_escape);
    functions.add("similar_to_escape(text, text?) text", |a, _| {
        Ok(similar(a.text(0)?, a.text_or(1, "\\")?)?.into())
    });
    functions.add("substring(text, text) text", |a, _| first_group(a.text(0)?, a.text(1)?));
    functions.add("substring(text, text, text) text", |a, _| {
        first_group(a.text(0)?, &similar(a.text(1)?, a.text(2)?)?)
    });
    functions.add("regexp_like(text, text, text?) bool", |a, _| Ok(matches(a, a.text_or(2, "")?)?.into()));
    functions.add("regexp_count(text, text) int4", |a, _| Ok((each_match(a, "g")?.count() as i64).into()));
    functions.add("regexp_substr(text, text) text", |a, _| {
        Ok(compile(a.text(1)?, "")?.find(a.text(0)?).map(|found| found.as_str()).into())
    });
    functions.add("regexp_match(text, text, text?) _text", |a, _| {
        Ok(compile(a.text(1)?, a.text_or(2, "")?)?.captures(a.text(0)?).map(|found| groups(&found)).into())
    });
    functions.add("regexp_replace(text, text, text, text?) text", replace);
    functions.add("regexp_split_to_array(text, text, text?) _text", |a, _| split(a).map(Value::from));
}

/// Works on bytes: a literal matches byte by byte, and only `_` and `%` need to know where characters end.
fn like(text: &str, pattern: &str) -> Result<bool> {
    let after_character = |offset: usize| text.ceil_char_boundary(offset + 1);
    let (bytes, pattern) = (text.as_bytes(), pattern.as_bytes());
    let (mut offset, mut place) = (0, 0);
    // Only the latest `%` is ever retried: whatever an earlier one could reach, it can too.
    let mut retry = None;
    loop {
        match (&pattern[place..], bytes.get(offset)) {
            ([b'%'], _) | ([], None) => return Ok(true),
            ([b'%', ..], _) => {
                place += 1;
                retry = Some((offset, place));
            }
            (_, None) => return Ok(false),
            ([b'\\'], _) => {
                return Err(Error::new("22025", "LIKE pattern must not end with escape character"));
            }
            ([b'_', ..], _) => (offset, place) = (after_character(offset), place + 1),
            ([b'\\', wanted, ..], Some(byte)) if wanted == byte => (offset, place) = (offset + 1, place + 2),
            ([wanted, ..], Some(byte)) if wanted == byte && *wanted != b'\\' => {
                (offset, place) = (offset + 1, place + 1)
            }
            _ => {
                let Some((tried, after_percent)) = retry else { return Ok(false) };
                (offset, place) = (after_character(tried), after_percent);
                retry = Some((offset, place));
            }
        }
    }
}

fn like_in_any_case(a: &[Value]) -> Result<bool> {
    let fold = |text: &str| {
        if text.is_ascii() { text.to_ascii_lowercase() } else { text.chars().map(lower).collect() }
    };
    like(&fold(a.text(0)?), &fold(a.text(1)?))
}

fn escape_character(text: &str) -> Result<Option<char>> {
    match text.chars().nth(1) {
        None => Ok(text.chars().next()),
        Some(_) => {
            Err(Error::new("22025", "invalid escape string").with_hint("It must be empty or one character."))
        }
    }
}

/// The same pattern with a backslash as its escape character.
fn like_escape(a: &[Value], _: &Context) -> Result<Value> {
    let escape = escape_character(a.text(1)?)?;
    let mut out = String::new();
    let mut characters = a.text(0)?.chars();
    while let Some(character) = characters.next() {
        match character {
            _ if Some(character) == escape => out.extend(['\\'].into_iter().chain(characters.next())),
            '\\' => out.push_str("\\\\"),
            _ => out.push(character),
        }
    }
    Ok(out.into())
}

/// The regular expression for a SIMILAR TO pattern. Escaped double quotes mark the part to extract.
fn similar(pattern: &str, escape: &str) -> Result<String> {
    let escape = escape_character(escape)?;
    let mut out = String::from("^(?:");
    let (mut in_class, mut quotes) = (false, 0);
    let mut characters = pattern.chars();
    while let Some(character) = characters.next() {
        match character {
            _ if Some(character) == escape => match characters.next() {
                Some('"') if quotes == 0 => (out, quotes) = (out.replace(".*", ".*?") + ")(", 1),
                Some('"') => out.push_str(")(?:"),
                escaped => out.extend(escaped.into_iter().flat_map(|escaped| ['\\', escaped])),
            },
            '\\' => out.push_str("\\\\"),
            '[' | ']' => {
                in_class = character == '[';
                out.push(character);
            }
            _ if in_class => out.push(character),
            '%' => out.push_str(".*"),
            '_' => out.push('.'),
            '(' => out.push_str("(?:"),
            '.' | '^' | '$' => out.extend(['\\', character]),
            _ => out.push(character),
        }
    }
    Ok(out + ")$")
}

/// PostgreSQL's syntax in that of the `regex` crate.
fn translate(pattern: &str) -> Result<String> {
    let mut out = String::new();
    let mut class_start = None;
    let mut rest = pattern;
    while let Some(character) = rest.chars().next() {
        let at = rest;
        rest = &rest[character.len_utf8()..];
        match (character, class_start) {
            ('\\', _) => {
                let escaped = rest.chars().next();
                rest = &rest[escaped.map_or(0, char::len_utf8)..];
                match escaped {
                    Some('1'..='9') => {
                        return Err(Error::unsupported("a back reference in a regular expression"));
                    }
                    Some('m') => out.push_str("\\b{start}"),
                    Some('M') => out.push_str("\\b{end}"),
                    Some('y') => out.push_str("\\b"),
                    Some('Y') => out.push_str("\\B"),
                    Some('Z') => out.push_str("\\z"),
                    Some('b') => out.push_str("\\x08"),
                    Some(plain) if !plain.is_ascii_alphanumeric() => {
                        out.push_str(&format!("\\x{{{:x}}}", u32::from(plain)))
                    }
                    _ => out.extend(['\\'].into_iter().chain(escaped)),
                }
            }
            ('(', None) if ["?=", "?!", "?<=", "?<!"].iter().any(|look| rest.starts_with(look)) => {
                return Err(Error::unsupported("lookahead or lookbehind in a regular expression"));
            }
            ('{', None) if !rest.starts_with(|next: char| next.is_ascii_digit()) => out.push_str("\\{"),
            ('[', None) => {
                out.push('[');
                class_start = Some(out.len() + usize::from(rest.starts_with('^')));
            }
            ('[', Some(_)) if rest.starts_with(':') && rest.contains(":]") => {
                let (name, after) = at.split_at(at.find(":]").unwrap_or(0) + 2);
                out.push_str(name);
                rest = after;
            }
            (']', Some(start)) if out.len() > start => {
                out.push(']');
                class_start = None;
            }
            ('[' | ']' | '&' | '~', Some(_)) => out.extend(['\\', character]),
            _ => out.push(character),
        }
    }
    Ok(out)
}

fn build(pattern: &str, flags: &str) -> Result<Regex> {
    let invalid = |problem: &str| Error::new("2201B", format!("invalid regular expression: {problem}"));
    if pattern.len() > MAX_PATTERN_BYTES {
        return Err(invalid("it is longer than 64 kB"));
    }
    let mut builder =
        RegexBuilder::new(&if flags.contains('q') { regex::escape(pattern) } else { translate(pattern)? });
    builder.dot_matches_new_line(true);
    for flag in flags.chars() {
        match flag {
            'i' | 'c' => builder.case_insensitive(flag == 'i'),
            'n' | 'm' | 's' => builder.multi_line(flag != 's').dot_matches_new_line(flag == 's'),
            'x' => builder.ignore_whitespace(true),
            'g' | 'q' => continue,
            _ => {
                return Err(Error::invalid_parameter(format!(
                    "invalid regular expression option: \"{flag}\""
                )));
            }
        };
    }
    builder.build().map_err(|error| {
        invalid(error.to_string().lines().last().unwrap_or("").trim_start_matches("error: "))
    })
}

/// A query uses the same few patterns for every row.
fn compile(pattern: &str, flags: &str) -> Result<Rc<Regex>> {
    thread_local! {
        static RECENT: RefCell<VecDeque<(String, String, Rc<Regex>)>> = const { RefCell::new(VecDeque::new()) };
    }
    RECENT.with_borrow_mut(|recent| {
        if let Some((.., regex)) = recent.iter().find(|entry| entry.0 == pattern && entry.1 == flags) {
            return Ok(Rc::clone(regex));
        }
        let regex = Rc::new(build(pattern, flags)?);
        recent.truncate(CACHED_EXPRESSIONS - 1);
        recent.push_front((pattern.to_owned(), flags.to_owned(), Rc::clone(&regex)));
        Ok(regex)
    })
}

fn matches(a: &[Value], flags: &str) -> Result<bool> {
    Ok(compile(a.text(1)?, flags)?.is_match(a.text(0)?))
}

/// The groups in parentheses, or the whole match if there are none.
fn groups(found: &Captures<'_>) -> Vec<Value> {
    found
        .iter()
        .skip(usize::from(found.len() > 1))
        .map(|group| group.map(|group| group.as_str()).into())
        .collect()
}

fn first_group(text: &str, pattern: &str) -> Result<Value> {
    Ok(compile(pattern, "")?.captures(text).map(|found| groups(&found).swap_remove(0)).into())
}

/// The first match, or with the flag `g` all of them. Unlike the `regex` crate's own iterators, it counts an
/// empty match that directly follows another match.
fn each_match<'a>(a: &'a [Value], flags: &str) -> Result<impl Iterator<Item = Captures<'a>>> {
    let (text, regex) = (a.text(0)?, compile(a.text(1)?, flags)?);
    let mut start = Some(0);
    let matches = std::iter::from_fn(move || {
        let found = regex.captures_at(text, start?)?;
        let whole = found.get_match();
        let step =
            if whole.is_empty() { text[whole.end()..].chars().next().map(char::len_utf8) } else { Some(0) };
        start = step.map(|step| whole.end() + step);
        Some(found)
    });
    Ok(matches.take(if flags.contains('g') { usize::MAX } else { 1 }))
}

pub(super) fn all_matches(a: &[Value]) -> Result<Vec<Value>> {
    super::array::collect(each_match(a, a.text_or(2, "")?)?.map(|found| groups(&found).into()))
}

fn replace(a: &[Value], _: &Context) -> Result<Value> {
    let text = a.text(0)?;
    let (mut out, mut copied) = (String::new(), 0);
    for found in each_match(a, a.text_or(3, "")?)? {
        out.push_str(&text[copied..found.get_match().start()]);
        copied = found.get_match().end();
        let mut characters = a.text(2)?.chars().peekable();
        while let Some(character) = characters.next() {
            match characters.next_if(|next| character == '\\' && matches!(next, '1'..='9' | '&' | '\\')) {
                None | Some('\\') => out.push(character),
                Some(group) => {
                    out.extend(found.get(group.to_digit(10).unwrap_or(0) as usize).map(|part| part.as_str()))
                }
            }
            check_size(out.len() + text.len() - copied)?;
        }
    }
    Ok((out + &text[copied..]).into())
}

/// An empty match at either end, or right after another match, splits nothing.
pub(super) fn split(a: &[Value]) -> Result<Vec<Value>> {
    let (text, regex) = (a.text(0)?, compile(a.text(1)?, a.text_or(2, "")?)?);
    let separators =
        regex.find_iter(text).filter(|found| !found.is_empty() || (1..text.len()).contains(&found.start()));
    let mut start = 0;
    let ranges = separators.map(|found| found.range()).chain(std::iter::once(text.len()..text.len()));
    super::array::collect(
        ranges.map(|range| text[std::mem::replace(&mut start, range.end)..range.start].into()),
    )
}
