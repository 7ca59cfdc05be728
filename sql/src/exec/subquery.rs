//! Subqueries within expressions. One without outer references runs once, and what it found is kept.

use super::evaluate::{Truth, any_is, compare};
use super::operator::{Input, instantiate};
use super::run::Run;
use super::spill::{KeySet, KeySetBuilder};
use crate::error::{Error, Result};
use crate::expr::{Comparison, Expr, Subquery, SubqueryMode};
use crate::value::{MAX_VALUE_BYTES, Value};

#[derive(Default)]
pub(super) struct SubqueryState {
    /// Made at first use.
    operator: Option<Input>,
    kept: Option<Kept>,
}

impl SubqueryState {
    pub fn clear(&mut self) {
        self.kept = None;
    }
}

enum Kept {
    /// The only row, or the one value of EXISTS or ARRAY.
    Row(Vec<Value>),
    /// The rows without NULLs.
    Set { keys: KeySet, has_rows: bool, has_null: bool },
    /// The least and greatest value, which decide every comparison but equality.
    Extremes { values: Option<[Value; 2]>, has_null: bool },
}

impl Run<'_> {
    pub(super) fn subquery(&mut self, subquery: &Subquery, operands: &[Expr]) -> Result<Value> {
        let Subquery { id, mode, .. } = *subquery;
        let operands = self.evaluate_all(operands)?;
        let correlated = !subquery.outer.is_empty();
        if let (SubqueryMode::Any(comparison), true) = (mode, correlated) {
            return self.compare_with_rows(id, comparison, &operands).map(Value::from);
        }
        let kept = match self.frame.subqueries[id].kept.take() {
            Some(kept) => kept,
            None => self.summarize(id, mode)?,
        };
        let value = match (&kept, mode) {
            (Kept::Row(row), SubqueryMode::Column(column)) => row.get(column).cloned().unwrap_or_default(),
            (Kept::Row(row), _) => row[0].clone(),
            (Kept::Set { keys, has_rows, has_null }, _) => {
                self.look_up(id, &operands, keys, *has_rows, *has_null)?.into()
            }
            (Kept::Extremes { values, has_null }, SubqueryMode::Any(comparison)) => {
                let candidates = values.iter().flatten().chain(has_null.then_some(&Value::Null));
                any_is(true, candidates.map(|value| Ok(compare(comparison, &operands[0], value))))?.into()
            }
            (Kept::Extremes { .. }, _) => unreachable!("extremes are kept for ANY only"),
        };
        if !correlated {
            self.frame.subqueries[id].kept = Some(kept);
        }
        Ok(value)
    }

    /// Gives `visit` the expressions of each row, until it returns false.
    fn each_row(
        &mut self,
        id: usize,
        mut visit: impl FnMut(&mut Self, &[Expr]) -> Result<bool>,
    ) -> Result<()> {
        let routine =
            self.program.subqueries[id].as_ref().expect("a subquery that is evaluated has been planned");
        let mut operator =
            self.frame.subqueries[id].operator.take().unwrap_or_else(|| instantiate(&routine.plan));
        while operator.next(self)? && visit(self, &routine.columns)? {}
        operator.reset();
        self.frame.subqueries[id].operator = Some(operator);
        Ok(())
    }

    fn summarize(&mut self, id: usize, mode: SubqueryMode) -> Result<Kept> {
        let mut values = Vec::new();
        match mode {
            SubqueryMode::Any(Comparison::Equal) => return self.hash_rows(id),
            SubqueryMode::Any(_) => return self.find_extremes(id),
            SubqueryMode::Column(_) => self.each_row(id, |run, columns| {
                if !values.is_empty() {
                    return Err(Error::new(
                        "21000",
                        "more than one row returned by a subquery used as an expression",
                    ));
                }
                values = run.evaluate_all(columns)?.into_vec();
                Ok(true)
            })?,
            SubqueryMode::Exists => {
                values.push(Value::Bool(false));
                self.each_row(id, |_, _| {
                    values[0] = Value::Bool(true);
                    Ok(false)
                })?;
            }
            SubqueryMode::Array => {
                let (mut elements, mut bytes) = (Vec::new(), 0);
                self.each_row(id, |run, columns| {
                    let element = run.evaluate(&columns[0])?;
                    bytes += size_of::<Value>() + element.heap_bytes();
                    elements.push(element);
                    if bytes > MAX_VALUE_BYTES {
                        return Err(Error::new(
                            "54000",
                            format!("an array may take at most {MAX_VALUE_BYTES} bytes"),
                        ));
                    }
                    Ok(true)
                })?;
                values.push(elements.into());
            }
        }
        Ok(Kept::Row(values))
    }

    fn hash_rows(&mut self, id: usize) -> Result<Kept> {
        let mut keys = KeySetBuilder::new(self.environment.budget());
        let (mut key, mut has_rows, mut has_null) = (Vec::new(), false, false);
        self.each_row(id, |run, columns| {
            has_rows = true;
            match run.join_key(columns, &mut key)? {
                true => keys.insert(&key)?,
                false => has_null = true,
            }
            Ok(true)
        })?;
        Ok(Kept::Set { keys: keys.finish(self.environment.transaction().client())?, has_rows, has_null })
    }

    fn look_up(
        &mut self,
        id: usize,
        operands: &[Value],
        keys: &KeySet,
        has_rows: bool,
        has_null: bool,
    ) -> Result<Truth> {
        let is_null = operands.iter().any(Value::is_null);
        let mut key = Vec::new();
        operands.iter().for_each(|operand| operand.encode_key(false, false, &mut key));
        match operands {
            _ if !is_null && keys.contains(&key)? => Ok(Some(true)),
            _ if !has_rows || !is_null && !has_null => Ok(Some(false)),
            [_] => Ok(None),
            // A row with a NULL may still differ for certain, in another field.
            _ => self.compare_with_rows(id, Comparison::Equal, operands),
        }
    }

    fn find_extremes(&mut self, id: usize) -> Result<Kept> {
        let (mut values, mut has_null): (Option<[Value; 2]>, bool) = (None, false);
        self.each_row(id, |run, columns| {
            match (run.evaluate(&columns[0])?, &mut values) {
                (Value::Null, _) => has_null = true,
                (value, None) => values = Some([value.clone(), value]),
                (value, Some([least, _])) if value < *least => *least = value,
                (value, Some([_, greatest])) if value > *greatest => *greatest = value,
                _ => {}
            }
            Ok(true)
        })?;
        Ok(Kept::Extremes { values, has_null })
    }

    fn compare_with_rows(&mut self, id: usize, comparison: Comparison, operands: &[Value]) -> Result<Truth> {
        let mut result = Some(false);
        self.each_row(id, |run, columns| {
            let fields = operands
                .iter()
                .zip(columns)
                .map(|(operand, column)| Ok(compare(comparison, operand, &run.evaluate(column)?)));
            let row = any_is(false, fields)?;
            if row != Some(false) {
                result = row;
            }
            Ok(row != Some(true))
        })?;
        Ok(result)
    }
}
