//! Every function, fed the extremes of its types, fails cleanly or gives a valid value of its result type.
//! The right answers are in the scripts under `tests/sql/postgres`.

use fastrand::Rng;

use super::aggregate::AGGREGATES;
use super::series::SET_FUNCTIONS;
use super::*;
use crate::value::{Coercion, Zone, can_cast, cast};

const FREE_TYPES: [Type; 3] = [Type::Text, Type::Numeric, Type::TimestampTz];

fn extremes(ty: Type) -> &'static str {
    match ty {
        Type::Bool => "t|f",
        Type::Int2 => "0|-1|3|32767|-32768",
        Type::Int4 => "0|1|-1|2|12|64|2147483647|-2147483648",
        Type::Int8 => "0|1|-1|9223372036854775807|-9223372036854775808",
        Type::Float4 => "0|-1.5|3e38|1e-44|inf|nan",
        Type::Float8 => "0|0.5|-1|59.9999999|1e19|1.7e308|5e-324|inf|-inf|nan",
        Type::Numeric => "0|0.000|1|-1|2.5|1.00000001|-9223372036854775808|1e40|-1e-40|inf|-inf|nan",
        Type::Bytea => "|\\x00ff|a",
        Type::Date => "2026-01-31|4714-11-24 BC|5874897-12-31|infinity|-infinity",
        Type::Time => "00:00|24:00|12:34:56.789",
        Type::Timestamp | Type::TimestampTz => {
            "2026-03-08 02:30|4714-11-25 BC|294276-12-30 23:00|infinity|-infinity"
        }
        Type::Interval => {
            "0|1 mon -1 day|1 us|2147483647 mons 2147483647 days 9223372036854775807 us|-2147483648 mons -2147483648 days -9223372036854775808 us"
        }
        Type::Uuid => "00000000000000000000000000000000",
        Type::Json => "null|[1, \"\\u0000\"]|{\"é\": {}}|\"\\ud800\"",
        Type::Lsn => "0/0|FFFFFFFF/FFFFFFFF",
        Type::Array(_) => "{}|{NULL}",
        Type::Int2Vector | Type::OidVector => "|0 1",
        _ if ty.category() == 'N' => "0|1700|4294967295",
        _ => {
            "|é|事 é|\\|%|_%é\\|(é*)[|%2$-3s%|0|-1|999999999|epoch|century|week|second|julian|hex|escape|utf8|g|\
             Pacific/Kiritimati|FM9,990.0THé|S9.RN\"|YYYY-MM-DD HH24:MI:SS.US|J RM Y,YYY IYY CC|DDDHH12 TZH|SSSS MS"
        }
    }
}

struct Sampler {
    random: Rng,
    context: Context,
}

impl Sampler {
    fn new() -> Sampler {
        let context = Context { zone: Zone::named("-11").unwrap(), ..Context::default() };
        Sampler { random: Rng::with_seed(4), context }
    }

    fn row(&mut self, types: &[Type], nulls: bool) -> Vec<Value> {
        let value = |&ty: &Type| {
            let text = self.random.choice(extremes(ty).split('|').collect::<Vec<_>>()).unwrap();
            if nulls && self.random.u8(..4) == 0 {
                Value::Null
            } else {
                Value::parse(text, ty, &self.context).unwrap()
            }
        };
        types.iter().map(value).collect()
    }

    fn check(&self, name: &str, arguments: &[Value], result: Result<Value>, ty: Type) {
        match result {
            Ok(Value::Null) => {}
            Ok(value) => {
                let read = Value::parse(&value.to_text(ty, &self.context), ty, &self.context);
                assert_eq!(read, Ok(value), "{name} of {arguments:?}");
            }
            Err(error) => assert_ne!(error.code, "XX000", "{name} of {arguments:?}: {error}"),
        }
    }
}

#[test]
fn scalar_functions_take_extremes() {
    let mut sampler = Sampler::new();
    for (name, function) in FREE_TYPES.into_iter().flat_map(|free| FUNCTIONS.instances(free)) {
        for _ in 0..5 * function.arguments.len().pow(2).clamp(1, 9) {
            let arguments = sampler.row(&function.arguments, !function.strict);
            sampler.check(name, &arguments, (function.body)(&arguments, &sampler.context), function.result);
        }
    }
}

#[test]
fn series_and_aggregates_take_extremes() {
    let mut sampler = Sampler::new();
    for free in FREE_TYPES.repeat(5) {
        for (name, function) in SET_FUNCTIONS.instances(free) {
            let arguments = sampler.row(&function.arguments, false);
            for row in (function.body)(&arguments, &sampler.context).into_iter().flatten().take(3) {
                sampler.check(name, &arguments, row, function.result);
            }
        }
        for (name, aggregate) in AGGREGATES.instances(free) {
            let mut accumulator = resolve_aggregate(name, &aggregate.arguments).unwrap().start();
            let rows = [(); 3].map(|()| sampler.row(&aggregate.arguments, true));
            let added = rows.iter().try_for_each(|row| accumulator.add(row, &sampler.context));
            sampler.check(name, &rows.concat(), added.and_then(|()| accumulator.finish()), aggregate.result);
        }
    }
}

#[test]
fn every_cast_that_is_allowed_is_implemented() {
    let mut sampler = Sampler::new();
    // A type's name reads back without its length, so regtype has no place in the round trip.
    let types = || Type::SCALARS.iter().copied().filter(|&ty| ty != Type::RegType && ty != Type::Void);
    for (from, to) in types().flat_map(|from| types().map(move |to| (from, to))) {
        for _ in 0..if can_cast(from, to, Coercion::Explicit) { 20 } else { 0 } {
            let arguments = sampler.row(&[from], false);
            let result = cast(&arguments[0], from, to, &sampler.context);
            assert!(!result.as_ref().is_err_and(|error| error.code == "42846"), "{from} to {to}");
            sampler.check(&format!("{from} to {to}"), &arguments, result, to);
        }
    }
}

#[test]
fn the_manual_names_every_function() {
    let manual = include_str!("../../../docs/functions.md");
    let words: Vec<&str> =
        manual.split(|character: char| !character.is_alphanumeric() && character != '_').collect();
    let mut names: Vec<&str> = FUNCTIONS.instances(Type::Text).into_iter().map(|(name, _)| name).collect();
    names.extend(SET_FUNCTIONS.instances(Type::Text).into_iter().map(|(name, _)| name));
    names.extend(AGGREGATES.instances(Type::Text).into_iter().map(|(name, _)| name));
    let behind_syntax = ["array_subscript", "like_escape", "similar_to_escape"];
    names.retain(|name| {
        name.starts_with(char::is_alphabetic) && !words.contains(name) && !behind_syntax.contains(name)
    });
    assert_eq!(names, [""; 0]);
}
