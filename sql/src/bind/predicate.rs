//! Comparisons of values and of rows, IS, IN, BETWEEN, LIKE, ANY and ALL.

use sqlparser::ast::{self, BinaryOperator, Expr as Syntax};

use super::Binder;
use super::call::row_constructor;
use super::coerce::types_of;
use super::naming::unparenthesized;
use super::scalar::symbol_of;
use crate::error::{Error, Result};
use crate::expr::{Comparison, Expr, Kind};
use crate::function::resolve_operator;
use crate::value::{self, Type, Value};

/// An ordered comparison of rows grows with the square of their length.
const MAX_ORDERED_ROW: usize = 32;

impl Binder<'_> {
    /// None if it is no predicate.
    pub(super) fn predicate(&mut self, syntax: &Syntax) -> Option<Result<Expr>> {
        let (positive, negated) = match syntax {
            Syntax::IsNull(operand) => (self.is_null(operand, false), false),
            Syntax::IsNotNull(operand) => (self.is_null(operand, true), false),
            Syntax::IsTrue(operand) => (self.is(operand, Kind::Is(true), "IS TRUE"), false),
            Syntax::IsNotTrue(operand) => (self.is(operand, Kind::Is(true), "IS NOT TRUE"), true),
            Syntax::IsFalse(operand) => (self.is(operand, Kind::Is(false), "IS FALSE"), false),
            Syntax::IsNotFalse(operand) => (self.is(operand, Kind::Is(false), "IS NOT FALSE"), true),
            Syntax::IsUnknown(operand) => (self.is(operand, Kind::IsNull, "IS UNKNOWN"), false),
            Syntax::IsNotUnknown(operand) => (self.is(operand, Kind::IsNull, "IS NOT UNKNOWN"), true),
            Syntax::IsDistinctFrom(left, right) => (self.is_distinct(left, right), false),
            Syntax::IsNotDistinctFrom(left, right) => (self.is_distinct(left, right), true),
            Syntax::Between { expr, negated, low, high } => (self.between(expr, low, high), *negated),
            Syntax::In { expr, target, negated, global: false } => (self.membership(expr, target), *negated),
            Syntax::Exists { subquery, negated } => (self.exists(subquery), *negated),
            Syntax::AnyOp { left, compare_op, right, .. } => {
                (self.quantifier(left, compare_op, right, false), false)
            }
            Syntax::AllOp { left, compare_op, right } => {
                (self.quantifier(left, compare_op, right, true), false)
            }
            Syntax::Like { negated, any, expr, pattern, escape_char } => (
                self.like(if *negated { "!~~" } else { "~~" }, expr, pattern, escape_char.as_deref(), *any),
                false,
            ),
            Syntax::ILike { negated, any, expr, pattern, escape_char } => (
                self.like(if *negated { "!~~*" } else { "~~*" }, expr, pattern, escape_char.as_deref(), *any),
                false,
            ),
            Syntax::SimilarTo { negated, expr, pattern, escape_char } => {
                (self.similar(expr, pattern, escape_char.as_deref()), *negated)
            }
            _ => return None,
        };
        Some(if negated { positive.map(Expr::negate) } else { positive })
    }

    /// The fields of a row value, or else the one value.
    pub(super) fn row_or_value(&mut self, syntax: &Syntax) -> Result<Vec<Expr>> {
        match row_constructor(syntax) {
            Some(fields) if fields.is_empty() => Err(Error::unsupported("a row without fields")),
            Some(fields) => self.expressions(fields),
            None => Ok(vec![self.expression(syntax)?]),
        }
    }

    /// The two sides of a comparison. A subquery facing a row stands for a row.
    pub(super) fn operands(&mut self, left: &Syntax, right: &Syntax) -> Result<(Vec<Expr>, Vec<Expr>)> {
        let left = self.row_or_value(left)?;
        let right = match unparenthesized(right) {
            Syntax::Subquery(query) if left.len() > 1 => self.row_subquery(query)?,
            _ => self.row_or_value(right)?,
        };
        Ok((left, right))
    }

    /// Converts two values so that they can be compared.
    pub(super) fn comparable(&mut self, left: Expr, right: Expr, symbol: &str) -> Result<[Expr; 2]> {
        let ty = value::comparison_type(left.ty, right.ty, symbol)?;
        Ok([self.convert(left, ty)?, self.convert(right, ty)?])
    }

    pub(super) fn compare(&mut self, comparison: Comparison, left: Expr, right: Expr) -> Result<Expr> {
        let sides = self.comparable(left, right, comparison.symbol())?;
        Ok(Expr::boolean(Kind::Compare(comparison), sides.into()))
    }

    pub(super) fn compare_rows(
        &mut self,
        comparison: Comparison,
        left: Vec<Expr>,
        right: Vec<Expr>,
    ) -> Result<Expr> {
        let mut fields = Vec::new();
        for (left, right) in pairs(left, right)? {
            fields.push(self.compare(comparison, left, right)?);
        }
        let strict = match comparison {
            Comparison::Equal => return Ok(Expr::connect(Kind::And, fields)),
            Comparison::NotEqual => return Ok(Expr::connect(Kind::Or, fields)),
            _ if fields.len() == 1 => return Ok(Expr::connect(Kind::And, fields)),
            Comparison::Less | Comparison::LessOrEqual => Comparison::Less,
            Comparison::Greater | Comparison::GreaterOrEqual => Comparison::Greater,
        };
        if fields.len() > MAX_ORDERED_ROW {
            return Err(Error::new(
                "54001",
                format!("rows of over {MAX_ORDERED_ROW} fields cannot be compared for order"),
            ));
        }
        fields.iter().try_for_each(check_copyable)?;
        // The first field that differs decides. Each alternative is then one range of an index.
        let test = |field: &Expr, comparison| Expr { kind: Kind::Compare(comparison), ..field.clone() };
        let alternative = |deciding: usize| {
            let equal = fields[..deciding].iter().map(|field| test(field, Comparison::Equal));
            let last =
                test(&fields[deciding], if deciding + 1 == fields.len() { comparison } else { strict });
            Expr::connect(Kind::And, equal.chain([last]).collect())
        };
        Ok(Expr::connect(Kind::Or, (0..fields.len()).map(alternative).collect()))
    }

    /// A row is NULL if all its fields are, and NOT NULL if none is.
    fn is_null(&mut self, operand: &Syntax, negated: bool) -> Result<Expr> {
        let tests =
            self.row_or_value(operand)?.into_iter().map(|field| Expr::boolean(Kind::IsNull, vec![field]));
        Ok(Expr::connect(Kind::And, tests.map(|test| if negated { test.negate() } else { test }).collect()))
    }

    fn is(&mut self, operand: &Syntax, kind: Kind, clause: &str) -> Result<Expr> {
        Ok(Expr::boolean(kind, vec![self.truth(operand, clause)?]))
    }

    fn is_distinct(&mut self, left: &Syntax, right: &Syntax) -> Result<Expr> {
        let (left, right) = self.operands(left, right)?;
        let mut fields = Vec::new();
        for (left, right) in pairs(left, right)? {
            fields.push(Expr::boolean(Kind::IsDistinct, self.comparable(left, right, "=")?.into()));
        }
        Ok(Expr::connect(Kind::Or, fields))
    }

    /// Like `reusing`, for a row or a single value.
    fn reusing_row(
        &mut self,
        operand: &Syntax,
        body: impl FnOnce(&mut Self, Vec<Expr>) -> Result<Expr>,
    ) -> Result<Expr> {
        match <[Expr; 1]>::try_from(self.row_or_value(operand)?) {
            Ok([value]) => self.reusing(value, |binder, subject| body(binder, vec![subject])),
            Err(fields) => {
                fields.iter().try_for_each(check_copyable)?;
                body(self, fields)
            }
        }
    }

    fn between(&mut self, operand: &Syntax, low: &Syntax, high: &Syntax) -> Result<Expr> {
        self.reusing_row(operand, |binder, subject| {
            let (low, high) = (binder.row_or_value(low)?, binder.row_or_value(high)?);
            let above = binder.compare_rows(Comparison::GreaterOrEqual, subject.clone(), low)?;
            let below = binder.compare_rows(Comparison::LessOrEqual, subject, high)?;
            Ok(Expr::boolean(Kind::And, vec![above, below]))
        })
    }

    fn membership(&mut self, operand: &Syntax, target: &ast::InTarget) -> Result<Expr> {
        match target {
            ast::InTarget::List(items) if items.is_empty() => {
                Err(Error::syntax("the list after IN is empty"))
            }
            ast::InTarget::List(items) => match items.as_slice() {
                [only] if let Syntax::Subquery(query) = unparenthesized(only) => {
                    self.any_subquery(operand, Comparison::Equal, query)
                }
                _ => self.reusing_row(operand, |binder, subject| binder.in_list(subject, items)),
            },
            ast::InTarget::Subquery(query) => self.any_subquery(operand, Comparison::Equal, query),
            ast::InTarget::Unnest(_) | ast::InTarget::Table { .. } => {
                Err(Error::syntax("IN needs parentheses"))
            }
        }
    }

    fn in_list(&mut self, subject: Vec<Expr>, items: &[Syntax]) -> Result<Expr> {
        let rows: Vec<Vec<Expr>> = items.iter().map(|item| self.row_or_value(item)).collect::<Result<_>>()?;
        let mut tests = Vec::new();
        let (mut fixed, mut others): (Vec<_>, Vec<_>) =
            rows.into_iter().partition(|row| subject.len() == 1 && row.len() == 1 && !row[0].reads(|_| true));
        // As in PostgreSQL, only the items that read no column are given one common type.
        let types: Vec<Type> = subject.iter().chain(fixed.iter().flatten()).map(|expr| expr.ty).collect();
        match value::common_type(&types, "IN") {
            Ok(common) if fixed.len() > 1 => {
                tests.push(self.in_values(subject[0].clone(), fixed.concat(), common)?)
            }
            _ => others.append(&mut fixed),
        }
        for row in others {
            tests.push(self.compare_rows(Comparison::Equal, subject.clone(), row)?);
        }
        Ok(Expr::connect(Kind::Or, tests))
    }

    fn in_values(&mut self, subject: Expr, items: Vec<Expr>, common: Type) -> Result<Expr> {
        let ty = value::comparison_type(subject.ty, common, "=")?;
        let mut arguments = vec![self.convert(subject, ty)?];
        for item in items {
            let item = self.convert(item, common)?;
            arguments.push(self.convert(item, ty)?);
        }
        let constants: Option<Vec<Value>> =
            arguments[1..].iter().map(|item| item.as_constant().cloned()).collect();
        let Some(mut constants) = constants else { return Ok(Expr::boolean(Kind::InList, arguments)) };
        constants.sort_unstable();
        constants.dedup();
        arguments.truncate(1);
        Ok(Expr::boolean(Kind::InSet(constants.into()), arguments))
    }

    fn quantifier(
        &mut self,
        left: &Syntax,
        operator: &BinaryOperator,
        right: &Syntax,
        all: bool,
    ) -> Result<Expr> {
        self.quantified(left, &symbol_of(operator)?, right, all)
    }

    fn quantified(&mut self, left: &Syntax, symbol: &str, right: &Syntax, all: bool) -> Result<Expr> {
        let comparison = Comparison::from_symbol(symbol);
        let array = match (unparenthesized(right), comparison) {
            (Syntax::Subquery(query), Some(comparison)) if all => {
                return self.any_subquery(left, comparison.negated(), query).map(Expr::negate);
            }
            (Syntax::Subquery(query), Some(comparison)) => return self.any_subquery(left, comparison, query),
            (Syntax::Subquery(query), None) => {
                self.value_subquery(query, crate::expr::SubqueryMode::Array)?
            }
            _ => self.expression(right)?,
        };
        let left = self.expression(left)?;
        let element = match array.ty {
            Type::Unknown => Type::Unknown,
            ty => ty
                .element()
                .ok_or_else(|| Error::new("42809", "op ANY/ALL (array) requires array on right side"))?,
        };
        let (test, types) = match comparison {
            Some(comparison) => {
                (Kind::Compare(comparison), [value::comparison_type(left.ty, element, symbol)?; 2])
            }
            None => {
                let function = resolve_operator(symbol, Some(left.ty), element)?;
                if function.result != Type::Bool {
                    return Err(Error::new("42809", "op ANY/ALL (array) requires operator to yield boolean"));
                }
                let types = [function.arguments[0], function.arguments[1]];
                (super::call::callee(symbol, function), types)
            }
        };
        let arguments = vec![self.convert(left, types[0])?, self.convert(array, types[1].array()?)?];
        Ok(Expr::boolean(Kind::Quantified { test: Box::new(test), all }, arguments))
    }

    fn like(
        &mut self,
        symbol: &str,
        operand: &Syntax,
        pattern: &Syntax,
        escape: Option<&Syntax>,
        any: bool,
    ) -> Result<Expr> {
        match (any, super::call::quantified_pattern(pattern), escape) {
            (true, _, None) => return self.quantified(operand, symbol, pattern, false),
            (false, Some((patterns, all)), None) => return self.quantified(operand, symbol, patterns, all),
            (true, _, Some(_)) => return Err(Error::syntax("ESCAPE cannot follow ANY")),
            _ => {}
        }
        let (operand, mut pattern) = (self.expression(operand)?, self.expression(pattern)?);
        if let Some(escape) = escape {
            let arguments = vec![pattern, self.expression(escape)?];
            pattern = self.call("like_escape", arguments)?;
        }
        self.operator(symbol, Some(operand), pattern)
    }

    fn similar(&mut self, operand: &Syntax, pattern: &Syntax, escape: Option<&Syntax>) -> Result<Expr> {
        let operand = self.expression(operand)?;
        let arguments = self.expressions([pattern].into_iter().chain(escape))?;
        let pattern = self.call("similar_to_escape", arguments)?;
        self.operator("~", Some(operand), pattern)
    }

    /// Converts a key of ORDER BY, GROUP BY or DISTINCT, which must be of a type that can be compared.
    pub(super) fn orderable(&mut self, key: Expr) -> Result<Expr> {
        let key = self.settle(key)?;
        check_ordered(std::slice::from_ref(&key)).map(|()| key)
    }
}

pub(super) fn check_ordered(keys: &[Expr]) -> Result<()> {
    match types_of(keys).into_iter().position(|ty| !ty.is_ordered()) {
        Some(position) => {
            let Expr { ty, location, .. } = &keys[position];
            Err(Error::new("42883", format!("could not identify an ordering operator for type {ty}"))
                .at(*location))
        }
        None => Ok(()),
    }
}

fn pairs(left: Vec<Expr>, right: Vec<Expr>) -> Result<impl Iterator<Item = (Expr, Expr)>> {
    if left.len() != right.len() {
        return Err(Error::syntax("unequal number of entries in row expressions"));
    }
    Ok(left.into_iter().zip(right))
}

/// The fields of a row are copied for each test of them, which nesting would multiply without end.
fn check_copyable(field: &Expr) -> Result<()> {
    const MAX_FIELD_SIZE: usize = 64;
    if field.size() > MAX_FIELD_SIZE {
        return Err(Error::new(
            "54001",
            format!("a field of a compared row has more than {MAX_FIELD_SIZE} terms"),
        ));
    }
    Ok(())
}
