//! Chooses the index, and the ranges of it, through which a table is read.
//!
//! There are no statistics on values, so shares of the table are fixed guesses, the same for any parameters.

use keel_storage::Direction;

use super::physical::{KeyBound, KeyMatch, KeyRange, KeyValues, Path};
use crate::bind::logical::Source;
use crate::catalog::KeyPart;
use crate::expr::{Comparison, Expr, Kind, SortKey};
use crate::value::{Type, Value};

pub(super) const EQUAL_SHARE: f64 = 0.005;
pub(super) const BOUND_SHARE: f64 = 0.25;
/// Between two bounds: a little more than what is equal to one value.
const RANGE_SHARE: f64 = 0.008;
const PATTERN_SHARE: f64 = 0.05;
const PARTIAL_SHARE: f64 = 0.01;
const ONE_ROW_SHARE: f64 = 1e-9;
/// What a LIMIT is taken to ask for.
const FEW_SHARE: f64 = 1e-4;
/// The cost of a row read through a secondary index, and of a row sorted, against one read in place.
pub(super) const INDEX_WEIGHT: f64 = 3.0;
pub(super) const SORT_WEIGHT: f64 = 1.5;
const MAX_ALTERNATIVES: usize = 1000;

pub(super) struct Access {
    pub path: Path,
    /// The filters that the path tests exactly, by position.
    pub implied: Vec<usize>,
    /// The filters that narrow the path, exactly or not.
    pub used: Vec<usize>,
    pub ordered: bool,
    /// It names at most one row by a whole unique key.
    pub one_row: bool,
    share: f64,
}

/// A filter that compares a column with something that is known before the scan.
#[derive(Clone)]
struct Test {
    filter: usize,
    column: usize,
    widened: Option<Type>,
    kind: TestKind,
}

#[derive(Clone)]
enum TestKind {
    Equal(KeyValues),
    Bound(Comparison, Expr),
    Pattern(Expr),
    NotNull,
}

pub(super) fn names_one_row(source: &Source, filters: &[Expr]) -> bool {
    let access = choose(source, filters, &[], false);
    access.one_row && access.path.index.is_none() && access.implied.len() == filters.len()
}

pub(super) fn choose(source: &Source, filters: &[Expr], order: &[SortKey], few: bool) -> Access {
    let tests: Vec<Test> = filters
        .iter()
        .enumerate()
        .filter_map(|(position, filter)| test_of(filter, position, source))
        .collect();
    if let Some(access) = by_row_number(source, &tests) {
        return access;
    }
    let alternatives: Vec<_> = filters
        .iter()
        .enumerate()
        .filter_map(|(position, filter)| branches(filter, position, source))
        .collect();
    let primary = source.table.primary_key();
    let secondary = source.indexes.readable.iter().enumerate().filter_map(|(position, index)| {
        let covers = index.predicate.iter().all(|condition| guarantees(source, filters, &tests, condition));
        covers.then_some((Some(position), &index.parts[..], index.unique, !index.predicate.is_empty()))
    });
    let mut candidates = Vec::new();
    for (index, parts, unique, partial) in [(None, primary, true, false)].into_iter().chain(secondary) {
        let mut access = narrow(parts, unique, &tests);
        for branches in &alternatives {
            let union = narrow_each(parts, unique, &tests, branches);
            if union.share < access.share {
                access = union;
            }
        }
        // A secondary index lists equal keys in the order of the primary key.
        let all_parts = parts.iter().chain(if index.is_some() { primary } else { &[] });
        let direction = if access.one_row {
            Some(Direction::Forward)
        } else {
            direction_for(source, all_parts, &tests, order)
        };
        access.share *= if partial { PARTIAL_SHARE } else { 1.0 };
        access.path.index = index;
        access.path.direction = direction.unwrap_or(Direction::Forward);
        access.ordered = direction.is_some();
        candidates.push(access);
    }
    let result_share = candidates.iter().map(|access| access.share).fold(1.0, f64::min);
    let cost = |access: &Access| {
        let reading = access.share * if access.path.index.is_some() { INDEX_WEIGHT } else { 1.0 };
        match (order.is_empty(), access.ordered) {
            (true, _) => reading,
            (false, true) if few => reading * (FEW_SHARE / result_share).min(1.0),
            (false, true) => reading,
            (false, false) => reading + result_share * SORT_WEIGHT,
        }
    };
    candidates
        .into_iter()
        .min_by(|a, b| cost(a).total_cmp(&cost(b)))
        .expect("the table's own tree is a candidate")
}

fn by_row_number(source: &Source, tests: &[Test]) -> Option<Access> {
    let (filter, number) = tests.iter().find_map(|test| match (&test.kind, test.widened) {
        (TestKind::Equal(KeyValues::One(number)), None) if test.column == source.table.columns.len() => {
            Some((test.filter, number))
        }
        _ => None,
    })?;
    let path = Path {
        index: None,
        ranges: Vec::new(),
        direction: Direction::Forward,
        row_number: Some(number.clone()),
    };
    Some(Access {
        path,
        implied: vec![filter],
        used: vec![filter],
        ordered: true,
        one_row: true,
        share: ONE_ROW_SHARE,
    })
}

/// The tests of each branch of an OR.
fn branches(filter: &Expr, position: usize, source: &Source) -> Option<Vec<Vec<Test>>> {
    fn collect(expr: &Expr, position: usize, source: &Source, tests: &mut Vec<Test>) {
        match expr.kind {
            Kind::And => expr.arguments.iter().for_each(|part| collect(part, position, source, tests)),
            _ => tests.extend(test_of(expr, position, source)),
        }
    }
    if filter.kind != Kind::Or || filter.arguments.len() > MAX_ALTERNATIVES {
        return None;
    }
    let tests_of = |branch| {
        let mut tests = Vec::new();
        collect(branch, position, source, &mut tests);
        (!tests.is_empty()).then_some(tests)
    };
    filter.arguments.iter().map(tests_of).collect()
}

/// One range for each branch. The filters all stay, to be tested again.
fn narrow_each(parts: &[KeyPart], unique: bool, tests: &[Test], branches: &[Vec<Test>]) -> Access {
    let mut union = Access { share: 0.0, ..narrow(parts, false, &[]) };
    union.path.ranges.clear();
    for branch in branches {
        let mut access = narrow(parts, unique, &[branch, tests].concat());
        // Further branches count for less, or a long OR of narrow ranges would never use an index.
        union.share = union.share.max(access.share) * 1.001;
        union.path.ranges.append(&mut access.path.ranges);
        union.used.append(&mut access.used);
    }
    union.used.sort_unstable();
    union.used.dedup();
    union
}

fn narrow(parts: &[KeyPart], unique: bool, tests: &[Test]) -> Access {
    let (mut range, mut implied, mut used) = (KeyRange::default(), Vec::new(), Vec::new());
    let (mut share, mut multiple, mut has_null) = (1.0, None, false);
    for part in parts {
        let on_part = || tests.iter().filter(|test| test.column == part.column);
        let equal = on_part().filter_map(|test| {
            if let TestKind::Equal(values) = &test.kind { Some((test, values)) } else { None }
        });
        // One list at most: several would multiply.
        let equal = equal.filter(|(_, values)| multiple.is_none() || list_length(values).is_none());
        if let Some((test, values)) = equal.min_by_key(|(_, values)| list_length(values)) {
            multiple = multiple.or(list_length(values));
            has_null |= matches!(values, KeyValues::Null);
            share *= EQUAL_SHARE;
            range.equal.push(KeyMatch { values: values.clone(), widened: test.widened });
            implied.push(test.filter);
            used.push(test.filter);
            continue;
        }
        share *= bound_part(on_part(), &mut range, &mut implied, &mut used);
        break;
    }
    let whole_key = unique && !parts.is_empty() && range.equal.len() == parts.len() && !has_null;
    if whole_key {
        share = ONE_ROW_SHARE;
    }
    share = (share * multiple.unwrap_or(1) as f64).min(if multiple.is_some() { BOUND_SHARE } else { 1.0 });
    let path = Path { index: None, ranges: vec![range], direction: Direction::Forward, row_number: None };
    Access { path, implied, used, ordered: false, one_row: whole_key && multiple.is_none(), share }
}

/// Adds the bounds on the part after the equal ones, and returns the share that they leave.
fn bound_part<'t>(
    tests: impl Iterator<Item = &'t Test>,
    range: &mut KeyRange,
    implied: &mut Vec<usize>,
    used: &mut Vec<usize>,
) -> f64 {
    let mut share: f64 = 1.0;
    for test in tests {
        match &test.kind {
            TestKind::Bound(comparison, value) => {
                let is_low = matches!(comparison, Comparison::Greater | Comparison::GreaterOrEqual);
                let side = if is_low { &mut range.low } else { &mut range.high };
                if side.is_some() {
                    continue;
                }
                let inclusive = comparison.holds(std::cmp::Ordering::Equal);
                *side = Some(KeyBound { value: value.clone(), inclusive, widened: test.widened });
                share *= BOUND_SHARE;
                if test.widened.is_none() {
                    implied.push(test.filter);
                }
            }
            TestKind::NotNull => {
                range.not_null = true;
                continue;
            }
            TestKind::Pattern(pattern) if range.pattern.is_none() => {
                range.pattern = Some(pattern.clone());
                share *= PATTERN_SHARE;
            }
            _ => continue,
        }
        used.push(test.filter);
    }
    if range.low.is_some() && range.high.is_some() { share.min(RANGE_SHARE) } else { share }
}

fn list_length(values: &KeyValues) -> Option<usize> {
    const ARRAY_LENGTH: usize = 10;
    match values {
        KeyValues::Null | KeyValues::One(_) => None,
        KeyValues::List(items) => Some(items.len()),
        KeyValues::Set(items) => Some(items.len()),
        KeyValues::Array(_) => Some(ARRAY_LENGTH),
    }
}

/// The direction in which keys of these parts come in `order`, if there is one.
fn direction_for<'p>(
    source: &Source,
    parts: impl Iterator<Item = &'p KeyPart>,
    tests: &[Test],
    order: &[SortKey],
) -> Option<Direction> {
    let tested = |column: usize, holds: fn(&TestKind) -> bool| {
        tests.iter().any(|test| test.column == column && holds(&test.kind))
    };
    let is_fixed =
        |column| tested(column, |kind| matches!(kind, TestKind::Equal(KeyValues::Null | KeyValues::One(_))));
    let mut parts = parts.filter(|part| !is_fixed(part.column));
    let mut backward = None;
    for key in order {
        let column = source.columns().contains(&key.slot).then(|| key.slot - source.first)?;
        if is_fixed(column) {
            continue;
        }
        let part = parts.next().filter(|part| part.column == column)?;
        let backward = *backward.get_or_insert(part.descending != key.descending);
        let never_null = source.table.columns[column].not_null || tested(column, |_| true);
        if (part.descending != key.descending) != backward
            || (part.nulls_first != key.nulls_first) != backward && !never_null
        {
            return None;
        }
    }
    Some(if backward == Some(true) { Direction::Backward } else { Direction::Forward })
}

fn test_of(filter: &Expr, position: usize, source: &Source) -> Option<Test> {
    let is_known = |expr: &Expr| !expr.reads(|slot| source.owns(slot)) && !expr.is_volatile();
    let (operand, kind) = match (&filter.kind, filter.arguments.as_slice()) {
        (Kind::Compare(comparison), [left, right]) => {
            let (operand, comparison, value) = if is_known(right) {
                (left, *comparison, right)
            } else {
                (right, comparison.mirrored(), left)
            };
            match comparison {
                _ if !is_known(value) => return None,
                Comparison::NotEqual => return None,
                Comparison::Equal => (operand, TestKind::Equal(KeyValues::One(value.clone()))),
                _ => (operand, TestKind::Bound(comparison, value.clone())),
            }
        }
        (Kind::IsNull, [operand]) => (operand, TestKind::Equal(KeyValues::Null)),
        (Kind::Not, [inner]) if inner.kind == Kind::IsNull => (&inner.arguments[0], TestKind::NotNull),
        (Kind::InSet(values), [operand]) => (operand, TestKind::Equal(KeyValues::Set(values.clone()))),
        (Kind::InList, [operand, items @ ..]) if items.iter().all(is_known) => {
            (operand, TestKind::Equal(KeyValues::List(items.to_vec())))
        }
        (Kind::Quantified { test, all: false }, [operand, array])
            if **test == Kind::Compare(Comparison::Equal) && is_known(array) =>
        {
            (operand, TestKind::Equal(KeyValues::Array(array.clone())))
        }
        (Kind::Call(callee), [operand, pattern])
            if callee.name == "~~" && operand.ty == Type::Text && is_known(pattern) =>
        {
            let constant = pattern.as_constant().and_then(Value::as_str);
            if constant.is_some_and(|pattern| pattern.starts_with(['%', '_', '\\'])) {
                return None;
            }
            (operand, TestKind::Pattern(pattern.clone()))
        }
        _ => return None,
    };
    let (column, widened) = match (source.column_of(operand), &operand.kind) {
        (Some(column), _) => (column, None),
        (None, Kind::Cast { from, to }) if keeps_order(*from, *to, matches!(kind, TestKind::Bound(..))) => {
            (source.column_of(&operand.arguments[0])?, Some(*to))
        }
        _ => return None,
    };
    Some(Test { filter: position, column, widened, kind })
}

/// Whether the filters leave only rows that meet one condition of a partial index.
fn guarantees(source: &Source, filters: &[Expr], tests: &[Test], condition: &Expr) -> bool {
    let rejects_null = |column| {
        tests
            .iter()
            .any(|test| test.column == column && !matches!(test.kind, TestKind::Equal(KeyValues::Null)))
    };
    filters.contains(condition)
        || test_of(condition, 0, source)
            .is_some_and(|test| matches!(test.kind, TestKind::NotNull) && rejects_null(test.column))
}

/// Whether a cast keeps different values apart and in order. For a bound, a day's leeway is good enough.
fn keeps_order(from: Type, to: Type, bound: bool) -> bool {
    match (from, to) {
        (Type::Int2 | Type::Int4 | Type::Int8, Type::Numeric) => true,
        (Type::Int2 | Type::Int4 | Type::Float4, Type::Float8) | (Type::Date, Type::Timestamp) => true,
        (Type::Date | Type::Timestamp, Type::TimestampTz) => bound,
        _ => false,
    }
}
