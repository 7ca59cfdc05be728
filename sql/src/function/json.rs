//! Reading parts out of json, and building it. The text of a part is kept as it was written.

use std::collections::BTreeMap;

use serde_json::value::RawValue;

use super::arguments::Arguments;
use super::{Context, Functions};
use crate::error::{Error, Result};
use crate::value::{Type, Value, check_size, utf8};

pub(super) fn register(functions: &mut Functions) {
    for step in ["text", "int4"] {
        functions
            .add(&format!("->(json, {step}) json"), |a, _| as_json(descend(a.text(0)?, &a[1..], false)?));
        functions
            .add(&format!("->>(json, {step}) text"), |a, _| as_text(descend(a.text(0)?, &a[1..], false)?));
    }
    functions.add("#>(json, _text) json", |a, _| as_json(descend(a.text(0)?, a.array(1)?, true)?));
    functions.add("#>>(json, _text) text", |a, _| as_text(descend(a.text(0)?, a.array(1)?, true)?));
    functions
        .add("json_extract_path(json, text...) json", |a, _| as_json(descend(a.text(0)?, &a[1..], true)?));
    functions.add("json_extract_path_text(json, text...) text", |a, _| {
        as_text(descend(a.text(0)?, &a[1..], true)?)
    });
    functions.add("json_typeof(json) text", |a, _| Ok(kind(a.text(0)?).into()));
    functions.add("json_array_length(json) int4", |a, _| Ok((elements(a.text(0)?)?.len() as i64).into()));
    functions.add("to_json(any) json", |a, context| built(|out| write(&a[0], context, out)));
    functions.add("array_to_json(array) json stable", |a, context| built(|out| write(&a[0], context, out)));
    functions.add("json_build_array(any...?) json lax", |a, context| {
        built(|out| write_list(a, ", ", context, out))
    });
    functions.add("json_build_object(any...?) json lax", |a, context| {
        let (pairs, []) = a.as_chunks::<2>() else {
            return Err(Error::invalid_parameter("argument list must have even number of elements"));
        };
        built(|out| {
            out.push('{');
            for (position, [key, value]) in pairs.iter().enumerate() {
                out.push_str(if position > 0 { ", " } else { "" });
                write_member(key, value, context, out)?;
            }
            out.push('}');
            Ok(())
        })
    });
}

fn kind(json: &str) -> &'static str {
    match json.trim_ascii_start().bytes().next() {
        Some(b'{') => "object",
        Some(b'[') => "array",
        Some(b'"') => "string",
        Some(b't' | b'f') => "boolean",
        Some(b'n') => "null",
        _ => "number",
    }
}

fn unreadable(error: serde_json::Error) -> Error {
    Error::new("22P02", format!("invalid input syntax for type json: {error}"))
}

pub(super) fn elements(json: &str) -> Result<Vec<&str>> {
    if kind(json) != "array" {
        return Err(Error::invalid_parameter(format!("expected a json array, but found {}", kind(json))));
    }
    let elements: Vec<&RawValue> = serde_json::from_str(json).map_err(unreadable)?;
    Ok(elements.into_iter().map(RawValue::get).collect())
}

/// Follows keys and indexes, the latter from the end if negative. In a `path`, indexes are text too.
fn descend<'a>(mut json: &'a str, steps: &[Value], path: bool) -> Result<Option<&'a str>> {
    for step in steps {
        let index = step.as_int().or_else(|| step.as_str().filter(|_| path)?.parse().ok());
        let part = match (kind(json), step.as_str(), index) {
            ("object", Some(key), _) => {
                let members: BTreeMap<String, &RawValue> = serde_json::from_str(json).map_err(unreadable)?;
                members.get(key).map(|member| member.get())
            }
            ("array", _, Some(index)) => {
                let elements = elements(json)?;
                elements
                    .get((if index < 0 { index + elements.len() as i64 } else { index }) as usize)
                    .copied()
            }
            _ => None,
        };
        let Some(part) = part else { return Ok(None) };
        json = part;
    }
    Ok(Some(json.trim_ascii()))
}

pub(super) fn as_json(part: Option<&str>) -> Result<Value> {
    Ok(part.map(|part| Value::Json(part.into())).into())
}

pub(super) fn as_text(part: Option<&str>) -> Result<Value> {
    match part {
        Some(part) if kind(part) == "string" => {
            let text: String = serde_json::from_str(part).map_err(unreadable)?;
            Ok(utf8(text.as_bytes())?.into())
        }
        _ => Ok(part.filter(|&part| part != "null").into()),
    }
}

fn built(write: impl FnOnce(&mut String) -> Result<()>) -> Result<Value> {
    let mut out = String::new();
    write(&mut out)?;
    Ok(Value::Json(out.into()))
}

fn write_list(values: &[Value], separator: &str, context: &Context, out: &mut String) -> Result<()> {
    out.push('[');
    for (position, value) in values.iter().enumerate() {
        out.push_str(if position > 0 { separator } else { "" });
        write(value, context, out)?;
    }
    out.push(']');
    Ok(())
}

pub(super) fn write_member(key: &Value, value: &Value, context: &Context, out: &mut String) -> Result<()> {
    if key.is_null() {
        return Err(Error::new("22004", "the key of a json object must not be null"));
    }
    write(&key.to_text(key.widest_type(), context).into(), context, out)?;
    out.push_str(" : ");
    write(value, context, out)
}

pub(super) fn write(value: &Value, context: &Context, out: &mut String) -> Result<()> {
    let ty = value.widest_type();
    match value {
        Value::Array(elements) => write_list(elements, ",", context, out)?,
        Value::Bool(value) => out.push_str(&value.to_string()),
        Value::Null | Value::Json(_) => out.push_str(&value.to_text(ty, context)),
        _ => {
            let mut text = value.to_text(ty, context);
            if matches!(ty, Type::Timestamp | Type::TimestampTz) {
                text = text.replacen(' ', "T", 1);
                let whole_hours = text.rfind(['+', '-']).is_some_and(|sign| sign + 3 == text.len());
                text.push_str(if whole_hours { ":00" } else { "" });
            }
            let number = ty.category() == 'N' && text.ends_with(|last: char| last.is_ascii_digit());
            out.push_str(&if number { text } else { serde_json::Value::String(text).to_string() });
        }
    }
    check_size(out.len())
}
