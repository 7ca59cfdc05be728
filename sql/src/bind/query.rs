//! Whole queries: WITH, set operations, VALUES and LIMIT.

use sqlparser::ast::{self, SetExpr, SetQuantifier};

use super::from::rename_columns;
use super::logical::{Limit, Node, Query, SetOperator, Step};
use super::naming::{name_of, start_of_query};
use super::predicate::check_ordered;
use super::scope::{Item, Place};
use super::select::Tail;
use super::{Binder, QUERY_DEPTH, Shared, refuse};
use crate::error::{Error, Result};
use crate::expr::{Expr, Slot};
use crate::value::{ColumnType, Text, Type};

/// A query with the names of its columns. A column that is a bare literal still has no type.
pub(super) struct Selection {
    pub query: Query,
    pub names: Vec<Text>,
}

/// A WITH query that is in scope.
pub(super) struct WithName {
    id: usize,
    outer: Vec<Slot>,
    volatile: bool,
    /// How deeply it nests, which each use adds to its own depth.
    height: usize,
}

impl Binder<'_> {
    pub(super) fn selection(&mut self, syntax: &ast::Query) -> Result<Selection> {
        let ast::Query {
            with,
            body,
            order_by,
            limit_clause,
            fetch,
            locks,
            for_clause,
            settings,
            format_clause,
            pipe_operators,
        } = syntax;
        refuse(&[
            (for_clause.is_some(), "FOR XML or FOR JSON"),
            (settings.is_some(), "SETTINGS"),
            (format_clause.is_some(), "FORMAT"),
            (!pipe_operators.is_empty(), "a pipe operator"),
        ])?;
        let known = self.with_names.len();
        let selection = self.nested(QUERY_DEPTH, |binder| {
            if let Some(with) = with {
                binder.with(with)?;
            }
            let limit = binder.in_level(|binder| binder.limit(limit_clause.as_ref(), fetch.as_ref()))?;
            let with_ties = fetch.as_ref().is_some_and(|fetch| fetch.with_ties);
            binder.body(body, Tail { order: order_keys(order_by.as_ref())?, limit, with_ties, locks })
        });
        self.with_names.truncate(known);
        selection
            .map_err(|error| if error.code == "0A000" { error.at(start_of_query(syntax)) } else { error })
    }

    /// Brings WITH queries into scope for what is bound next.
    pub fn with(&mut self, with: &ast::With) -> Result<()> {
        refuse(&[(with.recursive, "WITH RECURSIVE")])
            .map_err(|error| error.at(with.with_token.0.span.start))?;
        let known = self.with_names.len();
        for ast::Cte { alias, query, from, materialized, closing_paren_token: _ } in &with.cte_tables {
            refuse(&[(from.is_some(), "FROM after a WITH query")])?;
            let name = name_of(&alias.name);
            if self.with_names[known..].iter().any(|other| self.bound.shared[other.id].name == name) {
                let message = format!("WITH query name \"{name}\" specified more than once");
                return Err(Error::new("42712", message).at(alias.name.span.start));
            }
            let deepest = std::mem::replace(&mut self.deepest, self.depth);
            let Selection { mut query, mut names } = self.selection(query)?;
            let height = self.deepest - self.depth;
            self.deepest = self.deepest.max(deepest);
            self.settle_all(&mut query.columns)?;
            rename_columns(names.iter_mut(), alias)?;
            let (id, outer, volatile) = (self.bound.shared.len(), query.outer_slots(), query.is_volatile());
            let materialized = volatile || *materialized == Some(ast::CteAsMaterialized::Materialized);
            self.with_names.push(WithName { id, outer, volatile, height });
            self.bound.shared.push(Shared { name, names, query, materialized, uses: 0 });
        }
        Ok(())
    }

    pub(super) fn with_reference(&mut self, name: &Text, alias: &Text) -> Result<Option<(Node, Item)>> {
        let Some(position) =
            self.with_names.iter().rposition(|with| self.bound.shared[with.id].name == *name)
        else {
            return Ok(None);
        };
        self.reach(self.with_names[position].height)?;
        let first = self.allocate(self.bound.shared[self.with_names[position].id].names.len());
        let WithName { id, outer, volatile, .. } = &self.with_names[position];
        let shared = &mut self.bound.shared[*id];
        shared.uses += 1;
        let slots = first..first + shared.names.len();
        let columns = slots
            .clone()
            .zip(&shared.query.columns)
            .map(|(slot, value)| Expr::column(slot, value.column_type()));
        let item =
            Item::new(Some(name.clone()), shared.names.iter().cloned().zip(columns).collect(), slots.clone());
        Ok(Some((
            Node::leaf(Step::Shared {
                id: *id,
                alias: alias.clone(),
                slots,
                outer: outer.clone(),
                volatile: *volatile,
            }),
            item,
        )))
    }

    fn body(&mut self, body: &SetExpr, tail: Tail) -> Result<Selection> {
        let first = self.named.len();
        let selection = match body {
            SetExpr::Select(select) => return self.in_level(|binder| binder.select(select, tail)),
            SetExpr::Table(table) => return self.in_level(|binder| binder.whole_table(table, tail)),
            SetExpr::Query(query) => self.selection(query)?,
            SetExpr::Values(values) => self.values(values)?,
            SetExpr::SetOperation { op, set_quantifier, .. } => {
                refuse(&[(!tail.locks.is_empty(), "FOR UPDATE with UNION, INTERSECT or EXCEPT")])?;
                self.nested(2, |binder| binder.set_operation(body, *op, *set_quantifier))?
            }
            SetExpr::Insert(_) | SetExpr::Update(_) | SetExpr::Delete(_) | SetExpr::Merge(_) => {
                return Err(Error::unsupported("a data-modifying statement within WITH or a subquery"));
            }
        };
        if tail.is_empty() {
            return Ok(selection);
        }
        let (node, item) = self.derived(selection, first)?;
        self.in_level(|binder| {
            binder.level().first_slot = first;
            binder.select_all(node, item, tail)
        })
    }

    fn whole_table(&mut self, table: &ast::Table, tail: Tail) -> Result<Selection> {
        let name = table.table_name.as_ref().ok_or_else(|| Error::syntax("TABLE needs a name"))?;
        let (node, item) = self.relation(table.schema_name.as_ref().map(name_of), name_of(name), None)?;
        self.select_all(node, item, tail)
    }

    fn set_operation(
        &mut self,
        mut body: &SetExpr,
        op: ast::SetOperator,
        quantifier: SetQuantifier,
    ) -> Result<Selection> {
        let all = keeps_duplicates(quantifier)?;
        let operator = match op {
            ast::SetOperator::Union => SetOperator::UnionAll,
            ast::SetOperator::Intersect => SetOperator::Intersect { all },
            ast::SetOperator::Except => SetOperator::Except { all },
            ast::SetOperator::Minus => return Err(Error::unsupported("MINUS (use EXCEPT)")),
        };
        // A run of one kind of UNION, which programs make very long, is one level.
        let mut branches = Vec::new();
        while let SetExpr::SetOperation { left, op: inner, set_quantifier, right } = body
            && (branches.is_empty()
                || op == ast::SetOperator::Union && *inner == op && keeps_duplicates(*set_quantifier)? == all)
        {
            branches.push(&**right);
            body = left;
        }
        let Selection { query, names } = self.body(body, Tail::default())?;
        let (mut inputs, mut rows) = (vec![query.node], vec![query.columns]);
        for branch in branches.into_iter().rev() {
            let query = self.body(branch, Tail::default())?.query;
            if query.columns.len() != names.len() {
                return Err(Error::syntax(format!("each {op} query must have the same number of columns")));
            }
            inputs.push(query.node);
            rows.push(query.columns);
        }
        let (rows, types) = self.unify_columns(rows, &op.to_string())?;
        let (slots, columns) = self.new_columns(&types);
        let mut node = Node { step: Step::Combine { operator, columns: rows, slots: slots.clone() }, inputs };
        if operator != SetOperator::UnionAll || !all {
            check_ordered(&columns)?;
        }
        if operator == SetOperator::UnionAll && !all {
            refuse(&[(columns.is_empty(), "UNION of queries without columns")])?;
            node = node.then(Step::Aggregate { keys: slots.collect(), calls: Vec::new() });
        }
        Ok(Selection { query: Query { node, columns }, names })
    }

    fn unify_columns(
        &mut self,
        rows: Vec<Vec<Expr>>,
        construct: &str,
    ) -> Result<(Vec<Vec<Expr>>, Vec<ColumnType>)> {
        let width = rows.first().map_or(0, Vec::len);
        let mut unified: Vec<Vec<Expr>> = rows.iter().map(|_| Vec::with_capacity(width)).collect();
        let mut rows: Vec<_> = rows.into_iter().map(Vec::into_iter).collect();
        let mut types = Vec::new();
        for _ in 0..width {
            let (column, ty) = self.unify(rows.iter_mut().filter_map(Iterator::next).collect(), construct)?;
            unified.iter_mut().zip(column).for_each(|(row, value)| row.push(value));
            types.push(ty);
        }
        Ok((unified, types))
    }

    fn new_columns(&mut self, types: &[ColumnType]) -> (std::ops::Range<Slot>, Vec<Expr>) {
        let first = self.allocate(types.len());
        (first..first + types.len(), (first..).zip(types).map(|(slot, ty)| Expr::column(slot, *ty)).collect())
    }

    fn values(&mut self, values: &ast::Values) -> Result<Selection> {
        let rows = self.in_level(|binder| {
            binder.level().place = Place::Plain("VALUES");
            value_rows(values)?.map(|row| binder.expressions(row)).collect::<Result<_>>()
        })?;
        let (rows, types) = self.unify_columns(rows, "VALUES")?;
        let names = (1..=types.len()).map(|number| format!("column{number}").into()).collect();
        Ok(Selection { query: self.listed_rows(rows, &types), names })
    }

    pub(super) fn listed_rows(&mut self, rows: Vec<Vec<Expr>>, types: &[ColumnType]) -> Query {
        match <[Vec<Expr>; 1]>::try_from(rows) {
            Ok([columns]) => Query { node: Node::leaf(Step::Unit), columns },
            Err(rows) => {
                let (slots, columns) = self.new_columns(types);
                Query { node: Node::leaf(Step::Values { rows: rows.into(), slots }), columns }
            }
        }
    }

    fn limit(
        &mut self,
        clause: Option<&ast::LimitClause>,
        fetch: Option<&ast::Fetch>,
    ) -> Result<Option<Limit>> {
        let (count, offset) = match clause {
            None => (None, None),
            Some(ast::LimitClause::LimitOffset { limit, offset, limit_by }) => {
                refuse(&[(!limit_by.is_empty(), "LIMIT BY")])?;
                (limit.as_ref(), offset.as_ref().map(|offset| &offset.value))
            }
            Some(ast::LimitClause::OffsetCommaLimit { .. }) => {
                let error = Error::syntax("LIMIT #,# syntax is not supported");
                return Err(error.with_hint("Use separate LIMIT and OFFSET clauses."));
            }
        };
        let mut count = self.row_count(count, "LIMIT")?;
        if let Some(ast::Fetch { with_ties: _, percent, quantity }) = fetch {
            refuse(&[(*percent, "FETCH with PERCENT")])?;
            if count.is_some() {
                return Err(Error::syntax("multiple LIMIT clauses not allowed"));
            }
            count = self.row_count(quantity.as_ref(), "LIMIT")?.or(Some(Expr::constant(1, Type::Int8)));
        }
        let offset = self.row_count(offset, "OFFSET")?;
        Ok((count.is_some() || offset.is_some()).then(|| Limit { count, offset, ties: Vec::new() }))
    }

    fn row_count(&mut self, syntax: Option<&ast::Expr>, clause: &'static str) -> Result<Option<Expr>> {
        let Some(syntax) = syntax else { return Ok(None) };
        self.level().place = Place::Plain(clause);
        let count = self.expression(syntax)?;
        self.require(count, Type::Int8, clause).map(Some)
    }
}

pub(super) fn value_rows(values: &ast::Values) -> Result<impl Iterator<Item = &[ast::Expr]>> {
    let ast::Values { explicit_row, value_keyword, rows } = values;
    refuse(&[(*explicit_row, "ROW after VALUES"), (*value_keyword, "VALUE (use VALUES)")])?;
    let width = rows.first().map_or(0, |row| row.content.len());
    if let Some(row) = rows.iter().find(|row| row.content.len() != width || width == 0) {
        let message =
            if width == 0 { "a VALUES list is empty" } else { "VALUES lists must all be the same length" };
        return Err(Error::syntax(message).at(row.opening_token.0.span.start));
    }
    Ok(rows.iter().map(|row| row.content.as_slice()))
}

fn order_keys(order: Option<&ast::OrderBy>) -> Result<&[ast::OrderByExpr]> {
    match order {
        None => Ok(&[]),
        Some(ast::OrderBy { kind: ast::OrderByKind::Expressions(keys), interpolate: None }) => Ok(keys),
        Some(_) => Err(Error::unsupported("ORDER BY ALL or INTERPOLATE")),
    }
}

fn keeps_duplicates(quantifier: SetQuantifier) -> Result<bool> {
    match quantifier {
        SetQuantifier::All => Ok(true),
        SetQuantifier::Distinct | SetQuantifier::None => Ok(false),
        _ => Err(Error::unsupported("a set operation BY NAME")),
    }
}
