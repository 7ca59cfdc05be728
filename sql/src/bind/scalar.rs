//! Scalar expressions: literals, operators, CASE, casts and the functions with a syntax of their own.

use sqlparser::ast::{self, BinaryOperator, Expr as Syntax, UnaryOperator};

use super::naming::{name_of, qualified, start_of, trim_function, unparenthesized};
use super::{Binder, precedence, refuse};
use crate::error::{Error, Result};
use crate::expr::{Comparison, Expr, Kind, SubqueryMode};
use crate::value::{ColumnType, Interval, Type, Value};

const MAX_PARAMETERS: usize = 65_535;
const MAX_REPEATED_TERMS: usize = 64;
/// Text compares by its bytes, which is what these mean in a database with the C locale.
const COLLATIONS: [&str; 4] = ["default", "C", "POSIX", "ucs_basic"];

impl Binder<'_> {
    pub(super) fn expression(&mut self, syntax: &Syntax) -> Result<Expr> {
        self.nested(1, |binder| binder.dispatch(syntax)).map_err(|error| error.at(start_of(syntax)))
    }

    pub(super) fn expressions<'s>(
        &mut self,
        syntax: impl IntoIterator<Item = &'s Syntax>,
    ) -> Result<Vec<Expr>> {
        syntax.into_iter().map(|item| self.expression(item)).collect()
    }

    pub(super) fn truth(&mut self, syntax: &Syntax, clause: &str) -> Result<Expr> {
        let expr = self.expression(syntax)?;
        self.require(expr, Type::Bool, clause)
    }

    fn dispatch(&mut self, syntax: &Syntax) -> Result<Expr> {
        match syntax {
            Syntax::Identifier(ident) => self.identifier(ident),
            Syntax::CompoundIdentifier(parts) => self.column_reference(parts),
            Syntax::Value(value) => self.literal(value),
            Syntax::Nested(inner) => self.expression(inner),
            Syntax::BinaryOp { op: op @ (BinaryOperator::And | BinaryOperator::Or), .. } => {
                self.chain(syntax, op)
            }
            Syntax::BinaryOp { left, op, right } => self.binary(left, op, right),
            Syntax::UnaryOp { .. } if let Some(power) = precedence::signed_power(syntax) => {
                self.expression(&power)
            }
            Syntax::UnaryOp { op, expr } => self.unary(op, expr),
            Syntax::Function(function) => self.function(function),
            Syntax::Case { operand, conditions, else_result, .. } => {
                self.case(operand.as_deref(), conditions, else_result.as_deref())
            }
            Syntax::Subquery(query) => self.value_subquery(query, SubqueryMode::Column(0)),
            Syntax::Cast { kind, expr, data_type, format } => {
                let lenient = matches!(kind, ast::CastKind::TryCast | ast::CastKind::SafeCast);
                refuse(&[(lenient, "TRY_CAST"), (format.is_some(), "CAST with FORMAT")])?;
                self.cast_syntax(expr, ColumnType::from_ast(data_type)?)
            }
            _ => self
                .predicate(syntax)
                .or_else(|| self.special_call(syntax))
                .unwrap_or_else(|| self.rare(syntax)),
        }
    }

    fn rare(&mut self, syntax: &Syntax) -> Result<Expr> {
        let feature = match syntax {
            Syntax::TypedString(ast::TypedString { data_type, value, uses_odbc_syntax: false }) => {
                let literal = self.literal(value)?;
                let mut ty = ColumnType::from_ast(data_type)?;
                // Unlike in a cast, a bare `char` before a literal has no length.
                if matches!(data_type, ast::DataType::Char(None) | ast::DataType::Character(None)) {
                    ty.modifier = -1;
                }
                return self.cast(literal, ty);
            }
            Syntax::Interval(interval) => return self.interval(interval),
            Syntax::Array(ast::Array { elem, named: true }) => return self.array(elem, None),
            Syntax::CompoundFieldAccess { root, access_chain } => return self.subscript(root, access_chain),
            Syntax::Collate { expr, collation } => return self.collate(expr, collation),
            Syntax::Tuple(_) => "a row value outside a comparison",
            Syntax::GroupingSets(_) => "GROUPING SETS",
            Syntax::Cube(_) => "CUBE",
            Syntax::Rollup(_) => "ROLLUP",
            Syntax::IsJson { .. } => "IS JSON",
            Syntax::IsNormalized { .. } => "IS NORMALIZED",
            Syntax::RLike { .. } => "REGEXP (use the ~ operator)",
            Syntax::Convert { .. } => "CONVERT",
            Syntax::Wildcard(_) | Syntax::QualifiedWildcard(..) => "a reference to a whole row",
            _ => return Err(Error::unsupported(format!("the expression {:.60}", syntax.to_string()))),
        };
        Err(Error::unsupported(feature))
    }

    fn identifier(&mut self, ident: &ast::Ident) -> Result<Expr> {
        if ident.quote_style.is_none() {
            match name_of(ident).as_str() {
                "default" => return Err(Error::syntax("DEFAULT is not allowed in this context")),
                name @ ("current_schema" | "current_role" | "current_user" | "session_user"
                | "current_catalog") => {
                    return self.call(name, Vec::new());
                }
                _ => {}
            }
        }
        self.column_reference(std::slice::from_ref(ident))
    }

    fn literal(&mut self, literal: &ast::ValueWithSpan) -> Result<Expr> {
        use ast::Value as Literal;
        let expr = match &literal.value {
            Literal::Number(digits, false) => number(digits)?,
            Literal::SingleQuotedString(text)
            | Literal::EscapedStringLiteral(text)
            | Literal::UnicodeStringLiteral(text)
            | Literal::DollarQuotedString(ast::DollarQuotedString { value: text, .. }) => {
                Expr::constant(crate::value::utf8(text.as_bytes())?, Type::Unknown)
            }
            Literal::NationalStringLiteral(text) => {
                self.convert(Expr::constant(text, Type::Unknown), Type::Char)?
            }
            Literal::Boolean(value) => Expr::constant(*value, Type::Bool),
            Literal::Null => Expr::constant(Value::Null, Type::Unknown),
            Literal::Placeholder(text) => self.parameter(text)?,
            Literal::HexStringLiteral(_) | Literal::SingleQuotedByteStringLiteral(_) => {
                return Err(Error::unsupported("a bit string"));
            }
            other => {
                return Err(Error::syntax(format!("syntax error at or near \"{:.60}\"", other.to_string())));
            }
        };
        Ok(Expr { location: literal.span.start, ..expr })
    }

    fn parameter(&mut self, text: &str) -> Result<Expr> {
        let digits = text.strip_prefix('$').filter(|digits| digits.bytes().all(|byte| byte.is_ascii_digit()));
        let digits = digits.ok_or_else(|| Error::syntax(format!("syntax error at or near \"{text}\"")))?;
        let number = digits.parse().ok().filter(|number| (1..=MAX_PARAMETERS).contains(number));
        let number = number.ok_or_else(|| Error::new("42P02", format!("there is no parameter {text}")))?;
        if self.bound.parameters.len() < number {
            self.bound.parameters.resize(number, Type::Unknown);
        }
        Ok(Expr::new(Kind::Parameter(number - 1), Vec::new(), self.bound.parameters[number - 1]))
    }

    /// A run of ANDs or of ORs, which programs make very long, as one level.
    fn chain(&mut self, mut syntax: &Syntax, operator: &BinaryOperator) -> Result<Expr> {
        let (kind, word) =
            if *operator == BinaryOperator::And { (Kind::And, "AND") } else { (Kind::Or, "OR") };
        let mut parts = Vec::new();
        while let Syntax::BinaryOp { left, op, right } = syntax
            && op == operator
        {
            parts.push(&**right);
            syntax = left;
        }
        parts.push(syntax);
        let parts = parts.into_iter().rev().map(|part| self.truth(part, word)).collect::<Result<_>>()?;
        Ok(Expr::boolean(kind, parts))
    }

    fn binary(&mut self, left: &Syntax, operator: &BinaryOperator, right: &Syntax) -> Result<Expr> {
        if *operator == BinaryOperator::Overlaps {
            let ends = self.period(left)?.into_iter().chain(self.period(right)?).collect();
            return self.call("overlaps", ends);
        }
        precedence::check(left, operator, right)?;
        let symbol = symbol_of(operator)?;
        if let Some(comparison) = Comparison::from_symbol(&symbol) {
            let (left, right) = self.operands(left, right)?;
            return self.compare_rows(comparison, left, right);
        }
        let (left, right) = (self.expression(left)?, self.expression(right)?);
        self.operator(&symbol, Some(left), right)
    }

    /// The two ends of one side of OVERLAPS. The second may be given as a length.
    fn period(&mut self, syntax: &Syntax) -> Result<[Expr; 2]> {
        let Ok([start, end]) = <[Expr; 2]>::try_from(self.row_or_value(syntax)?) else {
            return Err(Error::syntax("each side of OVERLAPS must be a row of two values"));
        };
        if end.ty != Type::Interval {
            return Ok([start, end]);
        }
        // The start is evaluated twice.
        let is_hard = start.is_volatile() || start.size() > MAX_REPEATED_TERMS;
        refuse(&[(is_hard, "OVERLAPS with an interval after a volatile or long expression")])?;
        Ok([start.clone(), self.operator("+", Some(start), end)?])
    }

    fn unary(&mut self, operator: &UnaryOperator, operand: &Syntax) -> Result<Expr> {
        let (mut inner, mut is_negative) = (unparenthesized(operand), true);
        while let Syntax::UnaryOp { op: UnaryOperator::Minus, expr } = inner {
            (inner, is_negative) = (unparenthesized(expr), !is_negative);
        }
        match (operator, inner) {
            (UnaryOperator::Not, _) => Ok(self.truth(operand, "NOT")?.negate()),
            (UnaryOperator::PGPostfixFactorial, _) => Err(Error::unsupported("the postfix operator !")),
            // Minus signs are part of the literal, so that the least integer is an integer.
            (
                UnaryOperator::Minus,
                Syntax::Value(ast::ValueWithSpan { value: ast::Value::Number(digits, false), span }),
            ) => {
                let sign = if is_negative { "-" } else { "" };
                Ok(Expr { location: span.start, ..number(&format!("{sign}{digits}"))? })
            }
            _ => {
                let operand = self.expression(operand)?;
                self.operator(&operator.to_string(), None, operand)
            }
        }
    }

    /// Lets `body` use `value` several times, though it is evaluated once.
    pub(super) fn reusing(
        &mut self,
        value: Expr,
        body: impl FnOnce(&mut Self, Expr) -> Result<Expr>,
    ) -> Result<Expr> {
        if value.is_trivial() {
            return body(self, value);
        }
        let subject = Expr { kind: Kind::Subject, arguments: Vec::new(), ..value };
        let body = body(self, subject)?;
        let (ty, modifier) = (body.ty, body.modifier);
        Ok(Expr { modifier, ..Expr::new(Kind::With, vec![value, body], ty) })
    }

    fn case(
        &mut self,
        operand: Option<&Syntax>,
        arms: &[ast::CaseWhen],
        otherwise: Option<&Syntax>,
    ) -> Result<Expr> {
        let Some(operand) = operand else { return self.case_arms(None, arms, otherwise) };
        let operand = self.expression(operand)?;
        let operand = self.settle(operand)?;
        self.reusing(operand, |binder, subject| binder.case_arms(Some(subject), arms, otherwise))
    }

    fn case_arms(
        &mut self,
        subject: Option<Expr>,
        arms: &[ast::CaseWhen],
        otherwise: Option<&Syntax>,
    ) -> Result<Expr> {
        let (mut conditions, mut results) = (Vec::new(), Vec::new());
        for arm in arms {
            conditions.push(match &subject {
                Some(subject) => {
                    let value = self.expression(&arm.condition)?;
                    self.compare(Comparison::Equal, subject.clone(), value)?
                }
                None => self.truth(&arm.condition, "CASE/WHEN")?,
            });
            results.push(self.expression(&arm.result)?);
        }
        // ELSE has the first say in the common type.
        let otherwise = otherwise.map(|syntax| self.expression(syntax)).transpose()?;
        results.insert(0, otherwise.unwrap_or(Expr::constant(Value::Null, Type::Unknown)));
        let (mut results, ty) = self.unify(results, "CASE")?;
        let otherwise = results.remove(0);
        let arguments = conditions.into_iter().zip(results).flat_map(<[Expr; 2]>::from).chain([otherwise]);
        Ok(Expr { modifier: ty.modifier, ..Expr::new(Kind::Case, arguments.collect(), ty.ty) })
    }

    fn cast_syntax(&mut self, operand: &Syntax, ty: ColumnType) -> Result<Expr> {
        let operand = match (unparenthesized(operand), ty.ty.element()) {
            (Syntax::Array(ast::Array { elem, named: true }), Some(element)) => {
                self.array(elem, Some(element))?
            }
            _ => self.expression(operand)?,
        };
        self.cast(operand, ty)
    }

    /// `element` is known when a cast follows.
    fn array(&mut self, items: &[Syntax], element: Option<Type>) -> Result<Expr> {
        let items = self.expressions(items)?;
        let (items, element) = match element {
            Some(ty) => {
                (items.into_iter().map(|item| self.cast(item, ty.into())).collect::<Result<_>>()?, ty)
            }
            None if items.is_empty() => {
                let error = Error::new("42P18", "cannot determine type of empty array");
                return Err(error.with_hint("Cast it, as in ARRAY[]::integer[]."));
            }
            None => self.unify(items, "ARRAY").map(|(items, ty)| (items, ty.ty))?,
        };
        Ok(self.simplify(Expr::new(Kind::Array, items, element.array()?)))
    }

    fn subscript(&mut self, root: &Syntax, chain: &[ast::AccessExpr]) -> Result<Expr> {
        let Some((ast::AccessExpr::Subscript(subscript), fields)) = chain.split_last() else {
            return Err(Error::unsupported("selecting a field of a row value"));
        };
        let ast::Subscript::Index { index } = subscript else {
            return Err(Error::unsupported("an array slice"));
        };
        let array = if fields.is_empty() {
            self.expression(root)?
        } else {
            let fields = fields
                .iter()
                .map(|access| if let ast::AccessExpr::Dot(field) = access { Some(field) } else { None });
            let ident = |part: Option<&Syntax>| {
                if let Some(Syntax::Identifier(ident)) = part { Some(ident.clone()) } else { None }
            };
            let parts: Option<Vec<_>> = std::iter::once(Some(root)).chain(fields).map(ident).collect();
            self.column_reference(
                &parts.ok_or_else(|| Error::unsupported("an array of more than one dimension"))?,
            )?
        };
        if array.ty.element().is_none() {
            return Err(Error::new(
                "42804",
                format!("cannot subscript type {} because it is not an array", array.ty),
            ));
        }
        let index = self.expression(index)?;
        let index = self.require(index, Type::Int4, "a subscript")?;
        self.call("array_subscript", vec![array, index])
    }

    fn collate(&mut self, operand: &Syntax, collation: &ast::ObjectName) -> Result<Expr> {
        let (_, name) = qualified(collation)?;
        if !COLLATIONS.contains(&name.as_str()) {
            return Err(Error::unsupported(format!("the collation \"{name}\""))
                .with_hint("Text is ordered by code point."));
        }
        let expr = self.expression(operand)?;
        if expr.ty != Type::Unknown && !expr.ty.element().unwrap_or(expr.ty).is_string() {
            return Err(Error::new("42804", format!("collations are not supported by type {}", expr.ty)));
        }
        Ok(expr)
    }

    fn interval(&mut self, interval: &ast::Interval) -> Result<Expr> {
        let ast::Interval {
            value,
            leading_field,
            leading_precision,
            last_field,
            fractional_seconds_precision,
        } = interval;
        let ranged =
            last_field.is_some() || leading_precision.is_some() || fractional_seconds_precision.is_some();
        refuse(&[(ranged, "an interval literal with a precision or a range of fields")])?;
        let literal = self.expression(value)?;
        let (Type::Unknown, Some(text)) = (literal.ty, literal.as_constant().and_then(Value::as_str)) else {
            return Err(Error::syntax("INTERVAL must be followed by a string, as in INTERVAL '2 days'"));
        };
        let Some(field) = leading_field else { return self.convert(literal, Type::Interval) };
        Ok(Expr::constant(Interval::parse_in(text, &field.to_string().to_ascii_lowercase())?, Type::Interval))
    }

    /// None if it is not a function with keywords among its arguments.
    fn special_call(&mut self, syntax: &Syntax) -> Option<Result<Expr>> {
        use ast::{CeilFloorKind::DateTimeField as To, DateTimeField::NoDateTime};
        let (name, arguments): (&str, Vec<&Syntax>) = match syntax {
            Syntax::Extract { field, expr, .. } => {
                let field = match field {
                    ast::DateTimeField::Custom(ident) => text_constant(&ident.value),
                    known => text_constant(known),
                };
                return Some(
                    self.expression(expr).and_then(|source| self.call("extract", vec![field, source])),
                );
            }
            Syntax::Substring { expr, substring_from: None, substring_for: Some(count), .. } => {
                let start = Expr::constant(1, Type::Int4);
                return Some(self.expressions([&**expr, count]).and_then(|mut arguments| {
                    arguments.insert(1, start);
                    self.call("substring", arguments)
                }));
            }
            Syntax::Substring { expr, substring_from, substring_for, shorthand, .. } => {
                let name = if *shorthand { "substr" } else { "substring" };
                (
                    name,
                    [expr]
                        .into_iter()
                        .chain(substring_from)
                        .chain(substring_for)
                        .map(AsRef::as_ref)
                        .collect(),
                )
            }
            Syntax::Trim { trim_where, trim_what, expr, trim_characters } => {
                let arguments =
                    [&**expr].into_iter().chain(trim_what.as_deref()).chain(trim_characters.iter().flatten());
                (trim_function(trim_where.as_ref()), arguments.collect())
            }
            Syntax::Overlay { expr, overlay_what, overlay_from, overlay_for } => (
                "overlay",
                [expr, overlay_what, overlay_from]
                    .into_iter()
                    .chain(overlay_for)
                    .map(AsRef::as_ref)
                    .collect(),
            ),
            Syntax::Ceil { expr, field: To(NoDateTime) } => ("ceil", vec![expr]),
            Syntax::Floor { expr, field: To(NoDateTime) } => ("floor", vec![expr]),
            Syntax::Position { expr, r#in } => ("position", vec![r#in, expr]),
            Syntax::AtTimeZone { timestamp, time_zone } => ("timezone", vec![time_zone, timestamp]),
            _ => return None,
        };
        Some(self.expressions(arguments).and_then(|arguments| self.call(name, arguments)))
    }
}

fn number(text: &str) -> Result<Expr> {
    Value::number_literal(text).map(|(value, ty)| Expr::constant(value, ty))
}

fn text_constant(word: &impl ToString) -> Expr {
    Expr::constant(word.to_string().to_ascii_lowercase(), Type::Text)
}

pub(super) fn symbol_of(operator: &BinaryOperator) -> Result<String> {
    match operator {
        BinaryOperator::PGCustomBinaryOperator(parts) => match parts.as_slice() {
            [symbol] => Ok(symbol.clone()),
            [schema, symbol] if schema.eq_ignore_ascii_case("pg_catalog") => Ok(symbol.clone()),
            _ => Err(Error::new("42883", format!("operator does not exist: {}", parts.join(".")))),
        },
        other => Ok(other.to_string()),
    }
}
