//! Turns a path's conditions into sorted, disjoint spans of key bytes, once their values are known.

use std::cmp::Ordering;

use keel_storage::Direction;
use smallvec::SmallVec;

use super::run::Run;
use crate::catalog::KeyPart;
use crate::error::Result;
use crate::plan::physical::{KeyBound, KeyMatch, KeyRange, KeyValues, Scan};
use crate::value::{self, Context, Type, Value};

type Key = SmallVec<[u8; 32]>;

/// The keys from `low` up to but not including `high`, or to the end.
pub(super) struct Span {
    pub low: Key,
    pub high: Option<Key>,
    /// `low` is the only key that it can hold.
    pub exact: bool,
}

/// The spans still to be read, the next one last.
#[derive(Default)]
pub(super) struct Spans {
    pub pending: Vec<Span>,
    prefix: Vec<u8>,
}

/// What `Spans::expand` works on.
struct Shape<'a> {
    scan: &'a Scan,
    range: &'a KeyRange,
    parts: &'a [KeyPart],
    /// The range gives every part of a unique key.
    whole_key: bool,
}

impl Shape<'_> {
    fn column_type(&self, part: usize) -> Type {
        self.scan.source.part_type(self.parts[part])
    }
}

impl Spans {
    pub fn compute(&mut self, scan: &Scan, run: &mut Run) -> Result<()> {
        self.pending.clear();
        if let Some(number) = &scan.path.row_number {
            let key = run.evaluate(number)?.as_int().map(|number| Key::from_slice(&number.to_be_bytes()));
            self.pending.extend(key.map(|low| Span { low, high: None, exact: true }));
        }
        let (_, parts, unique) = scan.path.tree(&scan.source);
        for range in &scan.path.ranges {
            let whole_key = unique && !parts.is_empty() && range.equal.len() == parts.len();
            let whole_key =
                whole_key && !range.equal.iter().any(|equal| matches!(equal.values, KeyValues::Null));
            self.prefix.clear();
            self.expand(&Shape { scan, range, parts, whole_key }, 0, run)?;
        }
        if self.pending.len() > 1 {
            self.merge();
            if scan.path.direction == Direction::Forward {
                self.pending.reverse();
            }
        }
        Ok(())
    }

    /// Adds the spans whose keys begin with `prefix`, which has the parts before `part`.
    fn expand(&mut self, shape: &Shape, part: usize, run: &mut Run) -> Result<()> {
        let Some(KeyMatch { values, widened }) = shape.range.equal.get(part) else {
            return self.bound(shape, part, run);
        };
        let length = self.prefix.len();
        let mut with = |value: &Value, run: &mut Run| {
            let narrowed = widened
                .map(|wide| same_value(value, wide, shape.column_type(part), run.environment.context()));
            let value = narrowed.as_ref().unwrap_or(value);
            if value.is_null() && !matches!(values, KeyValues::Null) {
                return Ok(());
            }
            self.prefix.truncate(length);
            shape.parts[part].encode(value, &mut self.prefix);
            self.expand(shape, part + 1, run)
        };
        match values {
            KeyValues::Null => with(&Value::Null, run),
            KeyValues::One(expr) => with(&run.evaluate(expr)?, run),
            KeyValues::List(exprs) => exprs.iter().try_for_each(|expr| with(&run.evaluate(expr)?, run)),
            KeyValues::Set(values) => values.iter().try_for_each(|value| with(value, run)),
            KeyValues::Array(expr) => run
                .evaluate(expr)?
                .as_array()
                .unwrap_or_default()
                .iter()
                .try_for_each(|value| with(value, run)),
        }
    }

    fn bound(&mut self, shape: &Shape, part: usize, run: &mut Run) -> Result<()> {
        let KeyRange { low, high, pattern, not_null, .. } = shape.range;
        let mut span = Span {
            low: Key::from_slice(&self.prefix),
            high: successor(&self.prefix),
            exact: shape.whole_key,
        };
        if low.is_none() && high.is_none() && pattern.is_none() && !not_null {
            self.pending.push(span);
            return Ok(());
        }
        let key_part = shape.parts[part];
        // Each is a value, the side of it on which keys qualify, and whether it does itself.
        let mut limits: SmallVec<[(Value, Ordering, bool); 4]> = SmallVec::new();
        for (bound, side) in [(low, Ordering::Greater), (high, Ordering::Less)] {
            let Some(KeyBound { value, inclusive, widened }) = bound else { continue };
            match (run.evaluate(value)?, widened) {
                (Value::Null, _) => return Ok(()),
                (value, None) => limits.push((value, side, *inclusive)),
                (value, Some(wide)) => {
                    let near =
                        near_value(&value, *wide, shape.column_type(part), side, run.environment.context());
                    limits.extend(near.map(|near| (near, side, true)));
                }
            }
        }
        if let Some(pattern) = pattern {
            let pattern = run.evaluate(pattern)?;
            let Some(pattern) = pattern.as_str() else { return Ok(()) };
            let start = &pattern[..pattern.find(['%', '_', '\\']).unwrap_or(pattern.len())];
            limits.push((start.into(), Ordering::Greater, true));
            limits.extend(text_after(start).map(|after| (after.into(), Ordering::Less, false)));
        }
        let limits = limits
            .into_iter()
            .map(|(value, side, inclusive)| (value, side.is_gt() != key_part.descending, inclusive));
        let length = self.prefix.len();
        for (value, is_start, inclusive) in limits.chain([(Value::Null, key_part.nulls_first, false)]) {
            self.prefix.truncate(length);
            key_part.encode(&value, &mut self.prefix);
            let edge = if is_start == inclusive {
                Some(Key::from_slice(&self.prefix))
            } else {
                successor(&self.prefix)
            };
            match (is_start, edge) {
                (true, Some(edge)) => span.low = span.low.max(edge),
                (true, None) => return Ok(()),
                (false, edge) => span.high = span.high.into_iter().chain(edge).min(),
            }
        }
        if span.high.as_ref().is_none_or(|high| span.low < *high) {
            self.pending.push(span);
        }
        Ok(())
    }

    fn merge(&mut self) {
        self.pending.sort_unstable_by(|a, b| a.low.cmp(&b.low));
        self.pending.dedup_by(|next, span| {
            let overlaps = span.high.as_ref().is_none_or(|high| next.low < *high);
            if overlaps {
                span.exact &= next.exact;
                span.high = span.high.take().zip(next.high.take()).map(|(a, b)| a.max(b));
            }
            overlaps
        });
    }
}

/// The least key after all those that begin with `prefix`.
fn successor(prefix: &[u8]) -> Option<Key> {
    let last = prefix.iter().rposition(|byte| *byte != u8::MAX)?;
    let mut key = Key::from_slice(&prefix[..=last]);
    key[last] += 1;
    Some(key)
}

/// A text after all those that begin with `start`.
fn text_after(start: &str) -> Option<String> {
    let (position, last) = start.char_indices().next_back()?;
    Some(format!("{}{}", &start[..position], char::from_u32(u32::from(last) + 1)?))
}

/// The value of the column's type that equals `value`, or NULL if there is none.
fn same_value(value: &Value, wide: Type, column: Type, context: &Context) -> Value {
    let is_same =
        |narrow: &Value| value::cast(narrow, column, wide, context).is_ok_and(|widened| widened == *value);
    value::cast(value, wide, column, context).ok().filter(is_same).unwrap_or_default()
}

/// An inclusive bound of the column's type that excludes nothing on `side` of `value`. None if it is out of range.
fn near_value(value: &Value, wide: Type, column: Type, side: Ordering, context: &Context) -> Option<Value> {
    const DAY_MICROS: i64 = 86_400_000_000;
    // Where clocks change, local times are out of order by less than this many days.
    let leeway: i32 = if wide == Type::TimestampTz { -2 * side as i32 } else { 0 };
    Some(match value::cast(value, wide, column, context).ok()? {
        Value::Timestamp(micros) => Value::Timestamp(micros.saturating_add(i64::from(leeway) * DAY_MICROS)),
        Value::Date(days) => Value::Date(days.saturating_add(leeway)),
        other => other,
    })
}
