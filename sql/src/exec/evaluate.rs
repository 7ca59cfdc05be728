//! Evaluates expressions, with SQL's three-valued logic.

use std::cmp::Ordering;

use smallvec::SmallVec;

use super::run::Run;
use crate::error::Result;
use crate::expr::{Callee, Comparison, Expr, Kind};
use crate::value::{self, Value};

/// None is unknown.
pub(super) type Truth = Option<bool>;

impl Run<'_> {
    #[inline]
    pub fn evaluate(&mut self, expr: &Expr) -> Result<Value> {
        match self.at_hand(expr) {
            Some(value) => Ok(value.clone()),
            None => self.compute(expr),
        }
    }

    /// Whether all the conditions are true.
    #[inline]
    pub fn passes(&mut self, conditions: &[Expr]) -> Result<bool> {
        for condition in conditions {
            if self.truth(condition)? != Some(true) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    #[inline]
    fn at_hand<'v>(&'v self, expr: &'v Expr) -> Option<&'v Value> {
        match &expr.kind {
            Kind::Column(slot) => Some(&self.frame.slots[*slot]),
            Kind::Constant(value) => Some(value),
            Kind::Parameter(number) => Some(&self.frame.parameters[*number]),
            Kind::Once(number) => self.frame.once[*number].as_ref(),
            Kind::Subject => self.frame.subjects.last(),
            _ => None,
        }
    }

    fn compute(&mut self, expr: &Expr) -> Result<Value> {
        let arguments = expr.arguments.as_slice();
        match &expr.kind {
            Kind::Call(callee) => match arguments {
                [left, right] => {
                    let values = [self.evaluate(left)?, self.evaluate(right)?];
                    self.call(callee, &values)
                }
                _ => self.evaluate_all(arguments).and_then(|values| self.call(callee, &values)),
            },
            Kind::Cast { from, to } => {
                value::cast(&self.evaluate(&arguments[0])?, *from, *to, self.environment.context())
            }
            Kind::Fit { ty, explicit } => ty.fit(self.evaluate(&arguments[0])?, *explicit),
            Kind::Once(number) => {
                let value = self.evaluate(&arguments[0])?;
                Ok(self.frame.once[*number].insert(value).clone())
            }
            Kind::With => {
                let subject = self.evaluate(&arguments[0])?;
                self.frame.subjects.push(subject);
                let value = self.evaluate(&arguments[1]);
                self.frame.subjects.pop();
                value
            }
            Kind::Session(_, function) => {
                let values = self.evaluate_all(arguments)?;
                if function.strict && values.iter().any(Value::is_null) {
                    Ok(Value::Null)
                } else {
                    self.environment.call(function.id, &values)
                }
            }
            Kind::Case => self.case(arguments),
            Kind::Coalesce => self.coalesce(arguments),
            Kind::Extreme(ordering) => self.extreme(arguments, *ordering),
            Kind::Array => Ok(self.evaluate_all(arguments)?.into_vec().into()),
            Kind::Subquery(subquery) => self.subquery(subquery, arguments),
            Kind::InList => self.in_list(&arguments[0], &arguments[1..]).map(Value::from),
            Kind::Quantified { test, all } => {
                self.quantified(test, *all, &arguments[0], &arguments[1]).map(Value::from)
            }
            Kind::Compare(_)
            | Kind::And
            | Kind::Or
            | Kind::Not
            | Kind::IsNull
            | Kind::Is(_)
            | Kind::IsDistinct
            | Kind::InSet(_) => self.truth(expr).map(Value::from),
            Kind::Column(_) | Kind::Constant(_) | Kind::Parameter(_) | Kind::Subject => {
                unreachable!("these are at hand")
            }
        }
    }

    fn truth(&mut self, expr: &Expr) -> Result<Truth> {
        let arguments = expr.arguments.as_slice();
        match &expr.kind {
            Kind::Compare(comparison) => {
                self.on_pair(arguments, |left, right| compare(*comparison, left, right))
            }
            Kind::IsDistinct => self.on_pair(arguments, |left, right| Some(left != right)),
            Kind::And => any_is(false, arguments.iter().map(|argument| self.truth(argument))),
            Kind::Or => any_is(true, arguments.iter().map(|argument| self.truth(argument))),
            Kind::Not => Ok(self.truth(&arguments[0])?.map(|value| !value)),
            Kind::Is(value) => Ok(Some(self.truth(&arguments[0])? == Some(*value))),
            Kind::IsNull => Ok(Some(self.evaluate(&arguments[0])?.is_null())),
            Kind::InSet(values) => Ok(match self.evaluate(&arguments[0])? {
                Value::Null => None,
                operand if values.binary_search(&operand).is_ok() => Some(true),
                _ => values.last().is_none_or(|last| !last.is_null()).then_some(false),
            }),
            _ => Ok(self.evaluate(expr)?.as_bool()),
        }
    }

    #[inline]
    fn on_pair(&mut self, arguments: &[Expr], test: impl Fn(&Value, &Value) -> Truth) -> Result<Truth> {
        if let (Some(left), Some(right)) = (self.at_hand(&arguments[0]), self.at_hand(&arguments[1])) {
            return Ok(test(left, right));
        }
        Ok(test(&self.evaluate(&arguments[0])?, &self.evaluate(&arguments[1])?))
    }

    pub fn evaluate_all(&mut self, exprs: &[Expr]) -> Result<SmallVec<[Value; 4]>> {
        let mut values = SmallVec::with_capacity(exprs.len());
        for expr in exprs {
            values.push(self.evaluate(expr)?);
        }
        Ok(values)
    }

    #[inline]
    fn call(&self, callee: &Callee, values: &[Value]) -> Result<Value> {
        if callee.function.strict && values.iter().any(Value::is_null) {
            return Ok(Value::Null);
        }
        (callee.function.call)(values, self.environment.context())
    }

    fn case(&mut self, arguments: &[Expr]) -> Result<Value> {
        for arm in arguments.chunks_exact(2) {
            if self.truth(&arm[0])? == Some(true) {
                return self.evaluate(&arm[1]);
            }
        }
        self.evaluate(&arguments[arguments.len() - 1])
    }

    fn coalesce(&mut self, arguments: &[Expr]) -> Result<Value> {
        let mut values = arguments.iter().map(|argument| self.evaluate(argument));
        values.find(|value| !matches!(value, Ok(Value::Null))).unwrap_or(Ok(Value::Null))
    }

    fn extreme(&mut self, arguments: &[Expr], ordering: Ordering) -> Result<Value> {
        let values = self.evaluate_all(arguments)?.into_iter().filter(|value| !value.is_null());
        Ok(values
            .reduce(|best, value| if value.cmp(&best) == ordering { value } else { best })
            .unwrap_or_default())
    }

    fn in_list(&mut self, operand: &Expr, items: &[Expr]) -> Result<Truth> {
        let operand = self.evaluate(operand)?;
        any_is(
            true,
            items
                .iter()
                .map(|item| self.evaluate(item).map(|item| compare(Comparison::Equal, &operand, &item))),
        )
    }

    fn quantified(&mut self, test: &Kind, all: bool, operand: &Expr, array: &Expr) -> Result<Truth> {
        let (operand, array) = (self.evaluate(operand)?, self.evaluate(array)?);
        let Some(elements) = array.as_array() else { return Ok(None) };
        let each = elements.iter().map(|element| match test {
            Kind::Compare(comparison) => Ok(compare(*comparison, &operand, element)),
            Kind::Call(callee) => Ok(self.call(callee, &[operand.clone(), element.clone()])?.as_bool()),
            _ => unreachable!("the binder quantifies only comparisons and operators"),
        });
        any_is(!all, each)
    }
}

#[inline]
pub(super) fn compare(comparison: Comparison, left: &Value, right: &Value) -> Truth {
    (!left.is_null() && !right.is_null()).then(|| comparison.holds(left.cmp(right)))
}

/// OR if `decisive` is true, else AND. Stops at the first decisive operand.
pub(super) fn any_is(decisive: bool, operands: impl Iterator<Item = Result<Truth>>) -> Result<Truth> {
    let mut result = Some(!decisive);
    for operand in operands {
        match operand? {
            Some(value) if value == decisive => return Ok(Some(decisive)),
            Some(_) => {}
            None => result = None,
        }
    }
    Ok(result)
}
