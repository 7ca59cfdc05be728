//! Conversions between types, the inference of parameters' types, and constant folding.

use super::Binder;
use crate::error::{Error, Result};
use crate::expr::{Expr, Kind};
use crate::function::Volatility;
use crate::value::{self, Coercion, ColumnType, Context, Type, Value};

impl Binder<'_> {
    /// Converts without asking whether the place allows it. A parameter of unknown type becomes a `to`.
    pub(super) fn convert(&mut self, mut expr: Expr, to: Type) -> Result<Expr> {
        if let (Type::Unknown, Kind::Parameter(number)) = (expr.ty, &expr.kind) {
            let known = &mut self.bound.parameters[*number];
            if *known == Type::Unknown {
                *known = to;
            }
            expr.ty = *known;
        }
        let from = expr.ty;
        if from == to || to == Type::Unknown {
            return Ok(expr);
        }
        if value::cast_is_free(from, to) || expr.as_constant().is_some_and(Value::is_null) {
            return Ok(Expr { ty: to, modifier: -1, ..expr });
        }
        if let (Type::Unknown, Some(text)) = (from, expr.as_constant()) {
            check_literal(text, to).map_err(|error| error.at(expr.location))?;
            if !value::cast_is_immutable(from, to) {
                self.session_literals.push((expr.location, to));
            }
        }
        Ok(self.simplify(Expr::new(Kind::Cast { from, to }, vec![expr], to)))
    }

    pub(super) fn convert_all(&mut self, exprs: Vec<Expr>, types: &[Type]) -> Result<Vec<Expr>> {
        exprs.into_iter().zip(types).map(|(expr, ty)| self.convert(expr, *ty)).collect()
    }

    /// Converts, then applies the length or precision.
    pub(super) fn convert_to_column(&mut self, expr: Expr, ty: ColumnType, explicit: bool) -> Result<Expr> {
        let expr = self.convert(expr, ty.ty)?;
        if ty.modifier < 0 || expr.modifier == ty.modifier {
            return Ok(Expr { modifier: ty.modifier, ..expr });
        }
        let fitted = self.simplify(Expr::new(Kind::Fit { ty, explicit }, vec![expr], ty.ty));
        Ok(Expr { modifier: ty.modifier, ..fitted })
    }

    pub(super) fn cast(&mut self, expr: Expr, ty: ColumnType) -> Result<Expr> {
        if !is_convertible(&expr, ty.ty, Coercion::Explicit) {
            return Err(Error::new("42846", format!("cannot cast type {} to {}", expr.ty, ty.ty)));
        }
        self.convert_to_column(expr, ty, true)
    }

    /// For a clause that takes one type, such as WHERE or LIMIT.
    pub(super) fn require(&mut self, expr: Expr, ty: Type, clause: &str) -> Result<Expr> {
        if !is_convertible(&expr, ty, Coercion::Assignment) {
            let message = format!("argument of {clause} must be type {ty}, not type {}", expr.ty);
            return Err(Error::new("42804", message).at(expr.location));
        }
        self.convert(expr, ty)
    }

    /// Makes text of what nothing else has given a type.
    pub(super) fn settle(&mut self, expr: Expr) -> Result<Expr> {
        if expr.ty == Type::Unknown { self.convert(expr, Type::Text) } else { Ok(expr) }
    }

    pub(super) fn settle_all(&mut self, exprs: &mut Vec<Expr>) -> Result<()> {
        *exprs = std::mem::take(exprs).into_iter().map(|expr| self.settle(expr)).collect::<Result<_>>()?;
        Ok(())
    }

    /// Converts the branches of `construct` to their common type, which keeps a modifier that all share.
    pub(super) fn unify(&mut self, exprs: Vec<Expr>, construct: &str) -> Result<(Vec<Expr>, ColumnType)> {
        let ty = value::common_type(&types_of(&exprs), construct)?;
        let exprs: Vec<Expr> = exprs.into_iter().map(|expr| self.convert(expr, ty)).collect::<Result<_>>()?;
        let first = exprs.first().map_or(-1, |expr| expr.modifier);
        let modifier = if exprs.iter().all(|expr| expr.modifier == first) { first } else { -1 };
        Ok((exprs, ColumnType { ty, modifier }))
    }

    /// Computes a cast or call now if it can never change, or else once a run if no row affects it.
    pub(super) fn simplify(&mut self, expr: Expr) -> Expr {
        let is_fixed =
            |argument: &Expr| matches!(argument.kind, Kind::Constant(_) | Kind::Parameter(_) | Kind::Once(_));
        if !expr.arguments.iter().all(is_fixed) || expr.is_volatile() {
            return expr;
        }
        if let Some(value) = fold(&expr) {
            return Expr { kind: Kind::Constant(value), arguments: Vec::new(), ..expr };
        }
        self.bound.once_count += 1;
        let (ty, modifier) = (expr.ty, expr.modifier);
        Expr { modifier, ..Expr::new(Kind::Once(self.bound.once_count - 1), vec![expr], ty) }
    }
}

pub(super) fn types_of(exprs: &[Expr]) -> Vec<Type> {
    exprs.iter().map(|expr| expr.ty).collect()
}

pub(super) fn is_convertible(expr: &Expr, to: Type, coercion: Coercion) -> bool {
    expr.ty == to || expr.ty == Type::Unknown || value::can_cast(expr.ty, to, coercion)
}

/// A malformed literal is an error even if no row ever meets it.
fn check_literal(text: &Value, ty: Type) -> Result<()> {
    if ty.element().unwrap_or(ty).is_oid() {
        return Ok(());
    }
    let parse =
        |day_first| value::cast(text, Type::Unknown, ty, &Context { day_first, ..Context::default() });
    parse(false).or_else(|error| parse(true).map_err(|_| error)).map(drop)
}

/// None also on an error, which is left to the run: the branch may never be taken.
fn fold(expr: &Expr) -> Option<Value> {
    let values: Vec<Value> =
        expr.arguments.iter().map(|argument| argument.as_constant().cloned()).collect::<Option<_>>()?;
    let context = Context::default();
    match &expr.kind {
        Kind::Cast { from, to } if value::cast_is_immutable(*from, *to) => {
            value::cast(&values[0], *from, *to, &context).ok()
        }
        Kind::Fit { ty, explicit } => ty.fit(values[0].clone(), *explicit).ok(),
        Kind::Call(callee) if callee.function.strict && values.iter().any(Value::is_null) => {
            Some(Value::Null)
        }
        Kind::Call(callee) if callee.function.volatility == Volatility::Immutable => {
            // A plan is kept, so it must not hold what something like `repeat` can make.
            const MAX_FOLDED_BYTES: usize = 1 << 16;
            (callee.function.call)(&values, &context)
                .ok()
                .filter(|value| value.heap_bytes() <= MAX_FOLDED_BYTES)
        }
        Kind::Array => Some(values.into()),
        _ => None,
    }
}
