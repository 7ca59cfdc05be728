//! Choosing among functions of one name, by the rules of PostgreSQL's chapter on type conversion.
//!
//! A signature reads `name alias(text, int4, int4?) text stable`: the names, the parameters and the
//! result by their catalog names, then flags.
//!
//! | Word | Means |
//! |---|---|
//! | `type?`, `type...` | may be left out; may be repeated |
//! | `any` | any type, as it is |
//! | `string` | any type but an array, cast to text |
//! | `element`, `array` | one type that all of them share, and the array of it |
//! | `stable`, `volatile` | see [`Volatility`] |
//! | `lax` | called for NULL arguments too |

use rustc_hash::FxHashMap;

use super::Volatility;
use crate::error::{Error, Result};
use crate::value::{Coercion, Type, can_cast, cast_is_immutable, common_type, is_preferred};

/// PostgreSQL has functions whose names start so. They are refused as unsupported, not as unknown.
const ABSENT: &str = "jsonb_ to_jsonb json_ row_to_json to_ts ts_ plainto_ phraseto_ websearch_ setweight xml xpath \
    percentile_ mode corr covar_ regr_ range_ int4range int8range numrange tsrange tstzrange daterange inet_ lo_ \
    enum_ normalize to_ascii setseed erf array_ trim_array regexp_ current_time timeofday convert parse_ident unistr \
    asinh acosh atanh sind cosd tand cotd asind acosd atand atan2d get_bit set_bit bit_count";

#[derive(Clone, Copy, PartialEq)]
enum Parameter {
    Of(Type),
    Any,
    String,
    Element,
    Array,
}

#[derive(Clone)]
struct Overload<Body> {
    parameters: Vec<Parameter>,
    required: usize,
    repeats: bool,
    result: Parameter,
    strict: bool,
    volatility: Volatility,
    body: Body,
}

pub(super) struct Chosen<Body> {
    pub arguments: Vec<Type>,
    pub result: Type,
    pub strict: bool,
    pub volatility: Volatility,
    pub body: Body,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Wanted {
    Function,
    Operator,
}

pub(super) struct Overloads<Body>(FxHashMap<String, Vec<Overload<Body>>>);

impl<Body> Default for Overloads<Body> {
    fn default() -> Self {
        Overloads(FxHashMap::default())
    }
}

impl Parameter {
    fn named(word: &str) -> Parameter {
        match word.trim_end_matches(['?', '.']) {
            "any" => Parameter::Any,
            "string" => Parameter::String,
            "element" => Parameter::Element,
            "array" => Parameter::Array,
            name => Parameter::Of(Type::from_catalog_name(name).expect("a signature names known types")),
        }
    }

    fn accepts(self, given: Type) -> bool {
        match self {
            // A literal is an array, never a vector.
            Parameter::Of(ty) if ty.is_vector() => given == ty,
            Parameter::Of(ty) => can_cast(given, ty, Coercion::Implicit),
            Parameter::Any => true,
            Parameter::String | Parameter::Element => given.element().is_none(),
            Parameter::Array => given.element().is_some() || given == Type::Unknown,
        }
    }

    fn category(self) -> char {
        if let Parameter::Of(ty) = self { ty.category() } else { 'P' }
    }

    fn is_preferred(self) -> bool {
        matches!(self, Parameter::Of(ty) if is_preferred(ty))
    }
}

impl<Body: Copy> Overload<Body> {
    fn parameter(&self, position: usize) -> Parameter {
        self.parameters[position.min(self.parameters.len() - 1)]
    }

    fn pairs(&self, given: &[Type]) -> impl Iterator<Item = (Parameter, Type)> + Clone {
        given.iter().enumerate().map(|(position, &ty)| (self.parameter(position), ty))
    }

    /// The type that `element` stands for, if the arguments agree on one.
    fn element(&self, given: &[Type]) -> Option<Type> {
        let elements = self.pairs(given).filter_map(|(parameter, ty)| match parameter {
            Parameter::Element => Some(ty),
            Parameter::Array => ty.element(),
            _ => None,
        });
        common_type(&elements.collect::<Vec<_>>(), "").ok().filter(|ty| ty.array().is_ok())
    }

    fn accepts(&self, given: &[Type]) -> bool {
        given.len() >= self.required
            && (self.repeats || given.len() <= self.parameters.len())
            && self.pairs(given).all(|(parameter, ty)| parameter.accepts(ty))
            && self.element(given).is_some()
    }

    fn instantiate(&self, given: &[Type]) -> Result<Chosen<Body>> {
        let element = self.element(given).unwrap_or(Type::Text);
        let settle = |parameter: Parameter, given: Type| match parameter {
            Parameter::Of(ty) => Ok(ty),
            Parameter::Any if given != Type::Unknown => Ok(given),
            Parameter::Any | Parameter::String => Ok(Type::Text),
            Parameter::Element => Ok(element),
            Parameter::Array => element.array(),
        };
        let mut volatility = self.volatility;
        let shown = |(parameter, ty)| parameter == Parameter::Any && !cast_is_immutable(ty, Type::Text);
        if self.pairs(given).any(shown) {
            volatility = volatility.max(Volatility::Stable);
        }
        Ok(Chosen {
            arguments: self
                .pairs(given)
                .map(|(parameter, ty)| settle(parameter, ty))
                .collect::<Result<_>>()?,
            result: settle(self.result, Type::Unknown)?,
            strict: self.strict,
            volatility,
            body: self.body,
        })
    }
}

fn keep_best<T>(candidates: &mut Vec<T>, score: impl Fn(&T) -> usize) {
    let best = candidates.iter().map(&score).max();
    candidates.retain(|candidate| Some(score(candidate)) == best);
}

impl<Body: Copy> Overloads<Body> {
    pub fn add(&mut self, signature: &str, body: Body) {
        let (names, rest) = signature.split_once('(').expect("a signature has parameters");
        let (parameters, rest) = rest.split_once(") ").expect("a signature has a result");
        let words = parameters.split(", ").filter(|word| !word.is_empty());
        let (result, flags) = rest.split_once(' ').unwrap_or((rest, ""));
        let overload = Overload {
            parameters: words.clone().map(Parameter::named).collect(),
            required: words.filter(|word| !word.contains('?')).count(),
            repeats: parameters.contains("..."),
            result: Parameter::named(result),
            strict: !flags.contains("lax"),
            volatility: match flags {
                _ if flags.contains("volatile") => Volatility::Volatile,
                _ if flags.contains("stable") => Volatility::Stable,
                _ => Volatility::Immutable,
            },
            body,
        };
        for name in names.split(' ') {
            self.0.entry(name.to_owned()).or_default().push(overload.clone());
        }
    }

    pub fn contains(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    pub fn choose(&self, wanted: Wanted, name: &str, given: &[Type]) -> Result<Chosen<Body>> {
        let Some(all) = self.0.get(name) else {
            let absent = ABSENT.split(' ').any(|start| name.starts_with(start));
            return Err(if absent {
                Error::unsupported(format_args!("function {name}"))
            } else {
                no_match(wanted, name, given, false)
            });
        };
        let exact = |candidate: &Overload<Body>, given: &[Type]| {
            candidate.pairs(given).filter(|&(parameter, ty)| parameter == Parameter::Of(ty)).count()
        };
        let mut candidates: Vec<&Overload<Body>> =
            all.iter().filter(|candidate| candidate.accepts(given)).collect();
        // The arguments, were each unknown one of the same type as the first that is known.
        let known = given.iter().copied().find(|&ty| ty != Type::Unknown).unwrap_or(Type::Unknown);
        let alike: Vec<Type> = given.iter().map(|&ty| if ty == Type::Unknown { known } else { ty }).collect();
        if wanted == Wanted::Operator {
            keep_best(&mut candidates, |candidate| usize::from(exact(candidate, &alike) == given.len()));
        }
        keep_best(&mut candidates, |candidate| exact(candidate, given));
        keep_best(&mut candidates, |candidate| {
            let suits = |&(parameter, ty): &(Parameter, Type)| {
                parameter == Parameter::Of(ty)
                    || parameter.is_preferred() && parameter.category() == ty.category()
            };
            candidate.pairs(given).filter(suits).count()
        });
        for position in (0..given.len()).filter(|&position| given[position] == Type::Unknown) {
            let category = |candidate: &&Overload<Body>| candidate.parameter(position).category();
            keep_best(&mut candidates, |candidate| usize::from(category(candidate) == 'S'));
            if candidates.windows(2).all(|pair| category(&pair[0]) == category(&pair[1])) {
                keep_best(&mut candidates, |candidate| {
                    usize::from(candidate.parameter(position).is_preferred())
                });
            }
        }
        keep_best(&mut candidates, |candidate| usize::from(candidate.accepts(&alike)));
        match candidates[..] {
            [] => Err(no_match(wanted, name, given, false)),
            [_, _, ..] if given.contains(&Type::Unknown) => Err(no_match(wanted, name, given, true)),
            // Narrower types are registered first.
            [first, ..] => first.instantiate(given),
        }
    }
}

fn no_match(wanted: Wanted, name: &str, given: &[Type], ambiguous: bool) -> Error {
    let (code, problem) = if ambiguous { ("42725", "is not unique") } else { ("42883", "does not exist") };
    let message = match (wanted, given) {
        (Wanted::Operator, [left, right]) => format!("operator {problem}: {left} {name} {right}"),
        (Wanted::Operator, [operand]) => format!("operator {problem}: {name} {operand}"),
        _ => format!(
            "function {name}({}) {problem}",
            given.iter().map(Type::to_string).collect::<Vec<_>>().join(", ")
        ),
    };
    Error::new(code, message).with_hint("You might need to add explicit type casts.")
}

#[cfg(test)]
impl<Body: Copy> Overloads<Body> {
    /// Every overload, with `free` wherever it leaves the type open.
    pub fn instances(&self, free: Type) -> Vec<(&str, Chosen<Body>)> {
        let given = |parameter: &Parameter| match parameter {
            Parameter::Of(ty) => *ty,
            Parameter::Array => free.array().unwrap(),
            _ => free,
        };
        let mut all: Vec<_> = self.0.iter().collect();
        all.sort_by_key(|(name, _)| *name);
        let each = all
            .into_iter()
            .flat_map(|(name, overloads)| overloads.iter().map(move |one| (name.as_str(), one)));
        each.map(|(name, one)| {
            (name, one.instantiate(&one.parameters.iter().map(given).collect::<Vec<_>>()).unwrap())
        })
        .collect()
    }
}
