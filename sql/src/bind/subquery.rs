//! Subqueries within expressions.

use std::sync::Arc;

use sqlparser::ast;

use super::Binder;
use super::logical::Query;
use crate::error::{Error, Result};
use crate::expr::{Comparison, Expr, Kind, Subquery, SubqueryMode};
use crate::value::Type;

impl Binder<'_> {
    fn subquery(&mut self, syntax: &ast::Query) -> Result<Query> {
        if !self.allow_subqueries {
            let clause = self.level().place.name();
            return Err(Error::new("0A000", format!("cannot use subquery in {clause}")));
        }
        Ok(self.selection(syntax)?.query)
    }

    fn add_subquery(&mut self, query: Query, mode: SubqueryMode) -> Subquery {
        let (outer, volatile) = (query.outer_slots(), query.is_volatile());
        self.bound.subqueries.push(query);
        Subquery { id: self.bound.subqueries.len() - 1, mode, outer, volatile }
    }

    pub(super) fn exists(&mut self, syntax: &ast::Query) -> Result<Expr> {
        let query = Query { columns: Vec::new(), ..self.subquery(syntax)? };
        Ok(reference(self.add_subquery(query, SubqueryMode::Exists), Vec::new(), Type::Bool))
    }

    /// A subquery of one column, as a value or as an array.
    pub(super) fn value_subquery(&mut self, syntax: &ast::Query, mode: SubqueryMode) -> Result<Expr> {
        let mut query = self.subquery(syntax)?;
        self.settle_all(&mut query.columns)?;
        let [column] = query.columns.as_slice() else {
            return Err(Error::syntax("subquery must return only one column"));
        };
        let ty = if mode == SubqueryMode::Array { column.ty.array()? } else { column.ty };
        Ok(Expr { modifier: column.modifier, ..reference(self.add_subquery(query, mode), Vec::new(), ty) })
    }

    /// The fields of a subquery's only row.
    pub(super) fn row_subquery(&mut self, syntax: &ast::Query) -> Result<Vec<Expr>> {
        let mut query = self.subquery(syntax)?;
        self.settle_all(&mut query.columns)?;
        let types = super::coerce::types_of(&query.columns);
        let whole = self.add_subquery(query, SubqueryMode::Exists);
        let field = |(column, ty)| {
            let mode = SubqueryMode::Column(column);
            reference(Subquery { mode, outer: whole.outer.clone(), ..whole }, Vec::new(), ty)
        };
        Ok(types.into_iter().enumerate().map(field).collect())
    }

    /// `left comparison ANY (subquery)`
    pub(super) fn any_subquery(
        &mut self,
        left: &ast::Expr,
        comparison: Comparison,
        syntax: &ast::Query,
    ) -> Result<Expr> {
        let left = self.row_or_value(left)?;
        let mut query = self.subquery(syntax)?;
        if left.len() != query.columns.len() {
            let excess = if left.len() < query.columns.len() { "many" } else { "few" };
            return Err(Error::syntax(format!("subquery has too {excess} columns")));
        }
        if left.len() > 1 && comparison != Comparison::Equal {
            return Err(Error::unsupported(
                "comparing a row with ANY or ALL of a subquery other than by IN or NOT IN",
            ));
        }
        let mut operands = Vec::new();
        for (operand, column) in left.into_iter().zip(std::mem::take(&mut query.columns)) {
            let column = self.settle(column)?;
            let [operand, column] = self.comparable(operand, column, comparison.symbol())?;
            operands.push(operand);
            query.columns.push(column);
        }
        Ok(reference(self.add_subquery(query, SubqueryMode::Any(comparison)), operands, Type::Bool))
    }
}

fn reference(subquery: Subquery, operands: Vec<Expr>, ty: Type) -> Expr {
    Expr::new(Kind::Subquery(Arc::new(subquery)), operands, ty)
}
