//! Functions of one-dimensional arrays, whose first element is number 1.

use super::Functions;
use super::arguments::Arguments;
use super::strings::join_values;
use crate::error::Result;
use crate::value::{Value, check_size};

pub(super) fn register(functions: &mut Functions) {
    functions.add("array_subscript(array, int4) element", |a, _| {
        Ok(a.array(0)?.get((a.int(1)? - 1) as usize).cloned().into())
    });
    functions.add("cardinality(array) int4", |a, _| Ok((a.array(0)?.len() as i64).into()));
    functions.add("array_length array_upper(array, int4) int4", |a, _| Ok(extent(a)?.into()));
    functions.add("array_ndims(array) int4", |a, _| Ok(extent(a)?.map(|_| 1).into()));
    functions.add("array_lower(array, int4) int4", |a, _| Ok(extent(a)?.map(|_| 1).into()));
    functions.add("|| array_cat(array, array) array lax", |a, _| match a {
        [Value::Null, Value::Null] => Ok(Value::Null),
        _ => concatenate(elements(&a[0]), elements(&a[1])),
    });
    functions.add("|| array_append(array, element) array lax", |a, _| concatenate(elements(&a[0]), &a[1..]));
    functions.add("|| array_prepend(element, array) array lax", |a, _| concatenate(&a[..1], elements(&a[1])));
    functions.add("array_position(array, element) int4 lax", |a, _| {
        Ok(elements(&a[0]).iter().position(|element| *element == a[1]).map(|index| index as i64 + 1).into())
    });
    functions.add("array_remove(array, element) array lax", |a, _| {
        let without =
            |all: &[Value]| Value::Array(all.iter().filter(|&element| *element != a[1]).cloned().collect());
        Ok(a[0].as_array().map(without).into())
    });
    functions.add("@>(array, array) bool", |a, _| Ok(a.array(1)?.iter().all(member_of(a.array(0)?)).into()));
    functions.add("<@(array, array) bool", |a, _| Ok(a.array(0)?.iter().all(member_of(a.array(1)?)).into()));
    functions.add("&&(array, array) bool", |a, _| Ok(a.array(0)?.iter().any(member_of(a.array(1)?)).into()));
    functions.add("array_to_string(array, text, text?) text lax stable", |a, context| {
        let (Some(elements), Some(separator)) = (a[0].as_array(), a[1].as_str()) else {
            return Ok(Value::Null);
        };
        join_values(elements, separator, a.get(2).and_then(Value::as_str), context)
    });
    functions.add("string_to_array(text, text, text?) _text lax", |a, _| {
        if a[0].is_null() { Ok(Value::Null) } else { split(a).map(Value::from) }
    });
}

/// Gathers values for as long as they keep within the size of one value.
pub(super) fn collect(values: impl Iterator<Item = Value>) -> Result<Vec<Value>> {
    let mut bytes = 0;
    let counted = |value: Value| {
        bytes += size_of::<Value>() + value.heap_bytes();
        check_size(bytes).map(|()| value)
    };
    values.map(counted).collect()
}

/// The length along the dimension in the second argument, if the array has that dimension.
pub(super) fn extent(a: &[Value]) -> Result<Option<i64>> {
    let length = a.array(0)?.len() as i64;
    Ok((length > 0 && a.int_or(1, 1)? == 1).then_some(length))
}

fn elements(array: &Value) -> &[Value] {
    array.as_array().unwrap_or_default()
}

fn concatenate(first: &[Value], second: &[Value]) -> Result<Value> {
    collect(first.iter().chain(second).cloned()).map(Value::from)
}

fn member_of(all: &[Value]) -> impl Fn(&Value) -> bool {
    let all: rustc_hash::FxHashSet<&Value> = all.iter().collect();
    move |wanted| !wanted.is_null() && all.contains(wanted)
}

/// A NULL separator splits into characters, and a piece equal to the third argument is NULL.
pub(super) fn split(a: &[Value]) -> Result<Vec<Value>> {
    let (text, null) = (a.text(0)?, a.get(2).and_then(Value::as_str));
    let piece = |piece: &str| Value::from(Some(piece).filter(|&piece| Some(piece) != null));
    match a[1].as_str() {
        _ if text.is_empty() => Ok(Vec::new()),
        Some("") => Ok(vec![piece(text)]),
        Some(separator) => collect(text.split(separator).map(piece)),
        None => collect(text.split_inclusive(|_| true).map(piece)),
    }
}
