//! Functions of one-dimensional arrays, whose first element is number 1, and of vectors, which begin at 0.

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
    functions
        .add("array_position(array, element) int4 lax", |a, _| Ok(offset(a).map(|index| index + 1).into()));
    for (vector, element, wide) in [("int2vector", "int2", "int8"), ("oidvector", "oid", "oid")] {
        functions.add(&format!("array_subscript({vector}, int4) {element}"), |a, _| {
            Ok(a.array(0)?.get(a.int(1)? as usize).cloned().into())
        });
        functions.add(&format!("array_lower({vector}, int4) int4"), |a, _| Ok(extent(a)?.map(|_| 0).into()));
        functions.add(&format!("array_upper({vector}, int4) int4"), |a, _| {
            Ok(extent(a)?.map(|length| length - 1).into())
        });
        functions.add(&format!("array_position({vector}, {wide}) int4"), |a, _| Ok(offset(a).into()));
    }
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

/// Of the second argument among the first one's elements, from 0.
fn offset(a: &[Value]) -> Option<i64> {
    elements(&a[0]).iter().position(|element| *element == a[1]).map(|index| index as i64)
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
