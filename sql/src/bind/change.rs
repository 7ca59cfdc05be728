//! The parts that INSERT, UPDATE, DELETE and definitions are built from.

use std::ops::Range;
use std::sync::Arc;

use keel_storage::{LockMode, Wait};
use sqlparser::ast::{self, Expr as Syntax};

use super::call::row_constructor;
use super::coerce::is_convertible;
use super::logical::{JoinKind, Node, Query, RowLock, Source, Step};
use super::naming::{start_of, unparenthesized};
use super::query::value_rows;
use super::scope::{Item, Place, check_names};
use super::{Binder, OutputColumn, Rows, RowsId, ScalarId};
use crate::catalog::Table;
use crate::error::{Error, Result};
use crate::expr::{Expr, SessionFunction, Slot};
use crate::value::{Coercion, ColumnType, Text, Value};

/// The registers of one row of a table, one for each of its columns.
#[derive(Clone, Debug)]
pub struct RowId(Source);

impl RowId {
    pub(crate) fn slots(&self) -> Range<Slot> {
        self.0.columns()
    }
}

/// A column that a value is assigned to.
#[derive(Clone, Copy, Debug)]
pub struct Target<'a> {
    pub name: &'a str,
    pub ty: ColumnType,
    /// What the keyword DEFAULT stands for. None is NULL.
    pub default: Option<ScalarId>,
}

impl Binder<'_> {
    /// The rows of an INSERT, converted for the first of `targets`. There may be fewer columns than targets.
    pub fn insert_source(&mut self, syntax: &ast::Query, targets: &[Target]) -> Result<Rows> {
        self.allow_subqueries = true;
        let too_many = || Error::syntax("INSERT has more expressions than target columns");
        let query = match plain_values(syntax) {
            Some(values) => self.in_level(|binder| {
                binder.level().place = Place::Plain("VALUES");
                let mut rows: Vec<Vec<Expr>> = Vec::with_capacity(values.rows.len());
                for row in value_rows(values)? {
                    if let Some(excess) = row.get(targets.len()) {
                        return Err(too_many().at(start_of(excess)));
                    }
                    rows.push(
                        row.iter()
                            .zip(targets)
                            .map(|(value, target)| binder.value_for(value, target))
                            .collect::<Result<_>>()?,
                    );
                }
                let types: Vec<ColumnType> =
                    targets.iter().take(rows.first().map_or(0, Vec::len)).map(|target| target.ty).collect();
                Ok(binder.listed_rows(rows, &types))
            })?,
            None => {
                let Query { node, columns } = self.selection(syntax)?.query;
                if let Some(excess) = columns.get(targets.len()) {
                    return Err(too_many().at(excess.location));
                }
                let columns =
                    columns.into_iter().zip(targets).map(|(value, target)| self.assign(value, target));
                Query { node, columns: columns.collect::<Result<_>>()? }
            }
        };
        let names: Vec<Text> = targets.iter().map(|target| target.name.into()).collect();
        Ok(self.add_rows(&names, query))
    }

    /// Brings a new row into scope, which the caller fills.
    pub fn row(&mut self, table: &Arc<Table>, alias: &str, qualified_only: bool) -> RowId {
        let row = RowId(self.source(table.clone(), alias.into()));
        self.show(&row, alias, qualified_only);
        row
    }

    pub fn show(&mut self, row: &RowId, alias: &str, qualified_only: bool) {
        self.level().items.push(Item { name: Some(alias.into()), qualified_only, ..Item::of_source(&row.0) });
    }

    pub fn clear_scope(&mut self) {
        self.level().items.clear();
    }

    /// The rows that an UPDATE or DELETE changes, each locked and checked again, and each once.
    /// The target and `from` stay in scope. Only the columns that are read somewhere are decoded.
    pub fn target_scan(
        &mut self,
        table: &Arc<Table>,
        alias: &str,
        from: &[ast::TableWithJoins],
        selection: Option<&Syntax>,
    ) -> Result<(RowsId, RowId)> {
        self.allow_subqueries = true;
        self.clear_scope();
        let others = self.sources(from)?;
        let other_items = std::mem::take(&mut self.level().items);
        let row = RowId(self.scanned_source(table.clone(), alias.into())?);
        self.show(&row, alias, false);
        check_names(&self.level().items, &other_items)?;
        self.level().items.extend(other_items);
        let mut node = Node::leaf(Step::Table(row.0.clone()));
        if let Some(others) = others {
            node = node.join(JoinKind::Inner, others, Vec::new());
        }
        if let Some(selection) = selection {
            self.level().place = Place::Plain("WHERE");
            node = node.filter(self.truth(selection, "WHERE")?.into_conjuncts());
        }
        let lock = RowLock { source: row.0.clone(), mode: LockMode::X, wait: Wait::Block, target: true };
        let query = Query { node: node.then(Step::Lock(vec![lock])), columns: Vec::new() };
        Ok((self.add_rows(&[], query).id, row))
    }

    /// An expression over the rows in scope. `clause` names its place in messages.
    pub fn scalar(
        &mut self,
        syntax: &Syntax,
        clause: &'static str,
        subqueries: bool,
    ) -> Result<(ScalarId, ColumnType)> {
        self.enter_clause(clause, subqueries);
        let expr = self.expression(syntax)?;
        let expr = self.settle(expr)?;
        let ty = expr.column_type();
        Ok((self.add_scalar(expr), ty))
    }

    pub fn condition(&mut self, syntax: &Syntax, clause: &'static str, subqueries: bool) -> Result<ScalarId> {
        self.enter_clause(clause, subqueries);
        self.truth(syntax, clause).map(|expr| self.add_scalar(expr))
    }

    pub fn assigned(
        &mut self,
        syntax: &Syntax,
        target: &Target,
        clause: &'static str,
        subqueries: bool,
    ) -> Result<ScalarId> {
        self.enter_clause(clause, subqueries);
        self.value_for(syntax, target).map(|expr| self.add_scalar(expr))
    }

    /// The right side of `SET (a, b) = ...`.
    pub fn assigned_row(&mut self, syntax: &Syntax, targets: &[Target]) -> Result<Vec<ScalarId>> {
        self.enter_clause("UPDATE", true);
        let check_width = |width| {
            let error =
                || Error::syntax("number of columns does not match number of values").at(start_of(syntax));
            if width == targets.len() { Ok(()) } else { Err(error()) }
        };
        let values: Result<Vec<Expr>> = match (unparenthesized(syntax), row_constructor(syntax)) {
            (Syntax::Subquery(query), _) => {
                let fields = self.row_subquery(query)?;
                check_width(fields.len())?;
                fields.into_iter().zip(targets).map(|(field, target)| self.assign(field, target)).collect()
            }
            (_, Some(fields)) => {
                check_width(fields.len())?;
                fields.into_iter().zip(targets).map(|(field, target)| self.value_for(field, target)).collect()
            }
            _ => Err(Error::new(
                "0A000",
                "source for a multiple-column UPDATE item must be a sub-SELECT or ROW() expression",
            )),
        };
        Ok(values?.into_iter().map(|value| self.add_scalar(value)).collect())
    }

    /// A call that no statement spells out, such as an identity column's default.
    pub fn session_call(
        &mut self,
        function: SessionFunction,
        arguments: Vec<Value>,
        target: &Target,
    ) -> Result<ScalarId> {
        let arguments = arguments
            .into_iter()
            .zip(&function.arguments)
            .map(|(value, ty)| Expr::constant(value, *ty))
            .collect();
        let call = self.session_function("default", function, arguments)?;
        self.assign(call, target).map(|expr| self.add_scalar(expr))
    }

    pub fn returning(&mut self, items: &[ast::SelectItem]) -> Result<(Vec<ScalarId>, Vec<OutputColumn>)> {
        self.enter_clause("RETURNING", true);
        let mut outputs = self.outputs(items)?;
        self.settle_all(&mut outputs.values)?;
        let columns = self.output_columns(&outputs.names, &outputs.values);
        Ok((outputs.values.into_iter().map(|value| self.add_scalar(value)).collect(), columns))
    }

    /// The positions of the columns of `row` that an expression reads, ascending.
    pub fn columns_read(&self, scalar: ScalarId, row: &RowId) -> Vec<usize> {
        let expr = &self.bound.scalars[scalar.0];
        row.slots().filter(|slot| expr.reads(|read| read == *slot)).map(|slot| slot - row.0.first).collect()
    }

    pub fn is_volatile(&self, scalar: ScalarId) -> bool {
        self.bound.scalars[scalar.0].is_volatile()
    }

    /// Whether the same row always gives the same value, in any session.
    pub fn is_immutable(&self, scalar: ScalarId) -> bool {
        self.bound.scalars[scalar.0].is_immutable()
    }

    fn enter_clause(&mut self, clause: &'static str, subqueries: bool) {
        self.level().place = Place::Plain(clause);
        self.allow_subqueries = subqueries;
    }

    fn add_scalar(&mut self, expr: Expr) -> ScalarId {
        self.bound.scalars.push(expr);
        ScalarId(self.bound.scalars.len() - 1)
    }

    fn value_for(&mut self, syntax: &Syntax, target: &Target) -> Result<Expr> {
        let is_default =
            |ident: &ast::Ident| ident.quote_style.is_none() && ident.value.eq_ignore_ascii_case("default");
        let value = match (unparenthesized(syntax), target.default) {
            (Syntax::Identifier(ident), Some(default)) if is_default(ident) => {
                self.bound.scalars[default.0].clone()
            }
            (Syntax::Identifier(ident), None) if is_default(ident) => {
                Expr::constant(Value::Null, target.ty.ty)
            }
            _ => self.expression(syntax)?,
        };
        self.assign(value, target)
    }

    fn assign(&mut self, value: Expr, target: &Target) -> Result<Expr> {
        if !is_convertible(&value, target.ty.ty, Coercion::Assignment) {
            let message = format!(
                "column \"{}\" is of type {} but expression is of type {}",
                target.name, target.ty.ty, value.ty
            );
            let error =
                Error::new("42804", message).with_hint("You will need to rewrite or cast the expression.");
            return Err(error.at(value.location));
        }
        self.convert_to_column(value, target.ty, false)
    }
}

/// A bare VALUES list, whose items each take their column's type and may be DEFAULT.
fn plain_values(query: &ast::Query) -> Option<&ast::Values> {
    let bare = query.with.is_none() && query.order_by.is_none() && query.limit_clause.is_none();
    match &*query.body {
        ast::SetExpr::Values(values) if bare && query.fetch.is_none() && query.locks.is_empty() => {
            Some(values)
        }
        _ => None,
    }
}
