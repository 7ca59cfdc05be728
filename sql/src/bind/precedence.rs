//! Where the parser groups operators otherwise than PostgreSQL does, which would give another value.

use sqlparser::ast::{BinaryOperator, Expr as Syntax, UnaryOperator};

use crate::error::{Error, Result};

fn is_sign(operator: &UnaryOperator) -> bool {
    matches!(operator, UnaryOperator::Plus | UnaryOperator::Minus)
}

/// What follows any signs, if that is a power.
fn power_after_signs(mut syntax: &Syntax) -> Option<&Syntax> {
    while let Syntax::UnaryOp { op, expr } = syntax
        && is_sign(op)
    {
        syntax = expr;
    }
    matches!(syntax, Syntax::BinaryOp { op: BinaryOperator::PGExp, .. }).then_some(syntax)
}

/// `-a ^ b` is `(-a) ^ b`. Returns it so, if `syntax` is of that form.
pub(super) fn signed_power(mut syntax: &Syntax) -> Option<Syntax> {
    let mut power = power_after_signs(syntax)?.clone();
    let mut base = &mut power;
    while let Syntax::BinaryOp { op: BinaryOperator::PGExp, .. } = base {
        let Syntax::BinaryOp { left, .. } = base else { return None };
        base = left;
    }
    // Outermost first, so each sign goes inside the one before.
    while let Syntax::UnaryOp { op, expr } = syntax {
        let operand = std::mem::replace(base, Syntax::Tuple(Vec::new()));
        *base = Syntax::UnaryOp { op: *op, expr: Box::new(operand) };
        let Syntax::UnaryOp { expr: inner, .. } = base else { return None };
        (base, syntax) = (inner, expr);
    }
    Some(power)
}

fn is_arithmetic(operator: &BinaryOperator) -> bool {
    use BinaryOperator::{Divide, Minus, Modulo, Multiply, PGExp, Plus};
    matches!(operator, Plus | Minus | Multiply | Divide | Modulo | PGExp)
}

fn is_match(operator: &BinaryOperator) -> bool {
    use BinaryOperator::*;
    matches!(operator, PGRegexMatch | PGRegexIMatch | PGRegexNotMatch | PGRegexNotIMatch)
        || matches!(operator, PGLikeMatch | PGILikeMatch | PGNotLikeMatch | PGNotILikeMatch)
}

/// Refuses `~a + b`, which is `~(a + b)`; `a ~ b || c`, which is `(a ~ b) || c`; and `a ^ -b ^ c`. All mislead
/// a reader too.
pub(super) fn check(mut left: &Syntax, operator: &BinaryOperator, right: &Syntax) -> Result<()> {
    if let Syntax::BinaryOp { op: later, .. } = right
        && is_match(operator)
        && !is_arithmetic(later)
    {
        return Err(Error::unsupported(format!(
            "the operator {operator} before {later} without parentheses"
        )));
    }
    if !is_arithmetic(operator) {
        return Ok(());
    }
    let prefix = loop {
        left = match left {
            Syntax::UnaryOp { op, .. } if !is_sign(op) => break Some(op),
            Syntax::UnaryOp { expr: last, .. } | Syntax::BinaryOp { right: last, .. } => last,
            _ => break None,
        };
    };
    let sign = match right {
        Syntax::UnaryOp { op, .. }
            if *operator == BinaryOperator::PGExp && power_after_signs(right).is_some() =>
        {
            Some(op)
        }
        _ => None,
    };
    match prefix.or(sign) {
        Some(prefix) => Err(Error::unsupported(format!(
            "the prefix operator {prefix} before {operator} without parentheses"
        ))),
        None => Ok(()),
    }
}
