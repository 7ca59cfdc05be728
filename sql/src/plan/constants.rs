//! Drops the parts of expressions that constants make pointless.
//!
//! This is not only for speed. PostgreSQL never evaluates those parts, so their errors must not be raised.
//! It comes after binding, which must still see every name.

use std::mem::take;

use crate::bind::logical::{Limit, Step};
use crate::expr::{Expr, Kind};
use crate::value::{Type, Value};

/// Folds the expressions of the top step. A filter that nothing can pass becomes `LIMIT 0`.
pub(super) fn fold_step(step: &mut Step) {
    match step {
        Step::Filter(conditions) => {
            fold_conditions(conditions);
            if conditions.iter().any(|condition| condition.as_constant().is_some()) {
                *step = Step::Limit(Limit::first(0));
            }
        }
        Step::Join { on, .. } => fold_conditions(on),
        Step::Project(assignments) => {
            assignments.iter_mut().for_each(|assignment| fold(&mut assignment.value, false))
        }
        Step::Aggregate { calls, .. } => {
            calls.iter_mut().flat_map(|call| &mut call.arguments).for_each(|value| fold(value, false))
        }
        Step::Combine { columns, .. } => columns.iter_mut().flatten().for_each(|value| fold(value, false)),
        _ => {}
    }
}

fn fold_conditions(conditions: &mut Vec<Expr>) {
    let mut all = Expr::boolean(Kind::And, take(conditions));
    fold(&mut all, true);
    *conditions = all.into_conjuncts();
}

/// `as_condition`: all that matters is whether it is true, so NULL is as good as false.
pub(super) fn fold(expr: &mut Expr, as_condition: bool) {
    if let (Kind::With, [value, body]) = (&expr.kind, expr.arguments.as_mut_slice()) {
        fold(value, false);
        if value.as_constant().is_some() {
            replace_subject(body, &value.kind);
        }
        fold(body, as_condition);
        if value.as_constant().is_some() || body.as_constant().is_some() {
            let body = expr.arguments.swap_remove(1);
            (expr.kind, expr.arguments) = (body.kind, body.arguments);
        }
        return;
    }
    let passes_on = as_condition && matches!(expr.kind, Kind::And | Kind::Or);
    expr.arguments.iter_mut().for_each(|argument| fold(argument, passes_on));
    if let Some(value) = constant_value(expr) {
        (expr.kind, expr.arguments) = (Kind::Constant(value), Vec::new());
    }
    if as_condition && expr.as_constant().is_some_and(Value::is_null) {
        *expr = Expr::constant(false, Type::Bool);
    }
}

fn replace_subject(expr: &mut Expr, constant: &Kind) {
    match expr.kind {
        Kind::Subject => expr.kind = constant.clone(),
        // Its body has a subject of its own.
        Kind::With => replace_subject(&mut expr.arguments[0], constant),
        _ => expr.arguments.iter_mut().for_each(|argument| replace_subject(argument, constant)),
    }
}

fn constant_value(expr: &Expr) -> Option<Value> {
    let arguments = &expr.arguments;
    let has = |value: Value| arguments.iter().any(|argument| argument.as_constant() == Some(&value));
    let constant = |position: usize| arguments[position].as_constant();
    if expr.is_strict() && has(Value::Null) {
        return Some(Value::Null);
    }
    match &expr.kind {
        Kind::Compare(comparison) => Some(comparison.holds(constant(0)?.cmp(constant(1)?)).into()),
        Kind::IsNull => Some(constant(0)?.is_null().into()),
        Kind::Not => Some(constant(0)?.as_bool().map(|value| !value).into()),
        Kind::Once(_) => constant(0).cloned(),
        Kind::And | Kind::Or => {
            let decisive = expr.kind == Kind::Or;
            match has(decisive.into()) {
                true => Some(decisive.into()),
                false if arguments.iter().any(|argument| argument.as_constant().is_none()) => None,
                false => Some((!has(Value::Null)).then_some(!decisive).into()),
            }
        }
        Kind::Coalesce => {
            let first = arguments.iter().map(Expr::as_constant).find(|value| *value != Some(&Value::Null));
            first.unwrap_or(Some(&Value::Null)).cloned()
        }
        Kind::Case => {
            let may_hold = |arm: &&[Expr]| !matches!(arm, [condition, _] if condition.as_constant().is_some_and(|value| value.as_bool() != Some(true)));
            let arm = arguments.chunks(2).find(may_hold)?;
            arm[0].as_constant().and(arm[arm.len() - 1].as_constant()).cloned()
        }
        _ => None,
    }
}
