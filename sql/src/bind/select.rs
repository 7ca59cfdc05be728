//! One SELECT: its output list, DISTINCT and ORDER BY, and the order of its steps.

use std::mem::take;

use sqlparser::ast::{self, Expr as Syntax, SelectItem, SelectItemQualifiedWildcardKind as Qualifier};

use super::logical::{Limit, Node, Query, Step};
use super::naming::{column_name, name_of, qualified, start_of, start_of_name, unparenthesized};
use super::query::Selection;
use super::scope::{Item, Place, visible};
use super::{Binder, MAX_OUTPUT_COLUMNS, refuse};
use crate::error::{Error, Result};
use crate::expr::{Expr, Slot, SortKey};
use crate::value::{Text, Type};

/// The clauses after a query's body.
#[derive(Default)]
pub(super) struct Tail<'s> {
    pub order: &'s [ast::OrderByExpr],
    pub limit: Option<Limit>,
    pub with_ties: bool,
    pub locks: &'s [ast::LockClause],
}

impl Tail<'_> {
    pub fn is_empty(&self) -> bool {
        self.order.is_empty() && self.limit.is_none() && self.locks.is_empty()
    }
}

/// The output columns, followed in `values` by the keys that are not among them.
pub(super) struct Outputs<'s> {
    pub names: Vec<Text>,
    pub values: Vec<Expr>,
    /// The values with a subquery, by position. Two bindings of a subquery differ, so a key that repeats one of
    /// these is known by how it is written.
    with_subquery: Vec<(usize, &'s Syntax)>,
}

/// Keys are positions in `Outputs::values`.
struct Arrangement {
    /// Each with `descending` and `nulls_first`.
    order: Vec<(usize, bool, bool)>,
    distinct: Distinct,
}

enum Distinct {
    No,
    Rows,
    On(Vec<usize>),
}

impl Binder<'_> {
    pub(super) fn select(&mut self, select: &ast::Select, tail: Tail) -> Result<Selection> {
        let group_by = check_clauses(select)?;
        let mut node = self.sources(&select.from)?.unwrap_or(Node::leaf(Step::Unit));
        self.level().place = Place::Output;
        let mut outputs = self.outputs(&select.projection)?;
        if let Some(condition) = &select.selection {
            let condition =
                self.in_place(Place::Plain("WHERE"), |binder| binder.truth(condition, "WHERE"))?;
            node = node.filter(condition.into_conjuncts());
        }
        let having = select
            .having
            .as_ref()
            .map(|having| self.in_place(Place::Having, |binder| binder.truth(having, "HAVING")));
        let having = having.transpose()?;
        let arrangement = self.arrangement(&mut outputs, tail.order, select.distinct.as_ref())?;
        let node = self.group(node, group_by, having, &mut outputs)?;
        self.arrange(node, outputs, arrangement, tail)
    }

    /// Applies a tail to all the columns of `item`.
    pub(super) fn select_all(&mut self, node: Node, item: Item, tail: Tail) -> Result<Selection> {
        let (names, values) = item.columns.iter().cloned().unzip();
        let mut outputs = Outputs { names, values, with_subquery: Vec::new() };
        outputs.values.iter().for_each(|value| self.note_named(value));
        self.level().items = vec![item];
        self.level().place = Place::Plain("this ORDER BY");
        let arrangement = self.arrangement(&mut outputs, tail.order, None)?;
        self.arrange(node, outputs, arrangement, tail)
    }

    pub(super) fn outputs<'s>(&mut self, items: &'s [SelectItem]) -> Result<Outputs<'s>> {
        let mut columns: Vec<(Text, Expr)> = Vec::with_capacity(items.len());
        let mut with_subquery = Vec::new();
        for item in items {
            match item {
                SelectItem::UnnamedExpr(syntax) => {
                    let value = self.expression(syntax)?;
                    columns.push((column_name(syntax), value));
                }
                SelectItem::ExprWithAlias { expr, alias } => {
                    columns.push((name_of(alias), self.expression(expr)?))
                }
                SelectItem::Wildcard(options) => self.star(None, options, &mut columns)?,
                SelectItem::QualifiedWildcard(Qualifier::ObjectName(table), options) => {
                    self.star(Some(table), options, &mut columns)
                        .map_err(|error| error.at(start_of_name(table)))?;
                }
                SelectItem::QualifiedWildcard(Qualifier::Expr(_), _) => {
                    return Err(Error::unsupported("expanding a row value"));
                }
                SelectItem::ExprWithAliases { .. } => {
                    return Err(Error::unsupported("several aliases for one column"));
                }
            }
            if let SelectItem::UnnamedExpr(syntax) | SelectItem::ExprWithAlias { expr: syntax, .. } = item
                && columns.last().is_some_and(|(_, value)| value.has_subquery())
            {
                with_subquery.push((columns.len() - 1, unparenthesized(syntax)));
            }
            if columns.len() > MAX_OUTPUT_COLUMNS {
                return Err(Error::new(
                    "54011",
                    format!("target lists can have at most {MAX_OUTPUT_COLUMNS} entries"),
                ));
            }
        }
        let (names, values) = columns.into_iter().unzip();
        Ok(Outputs { names, values, with_subquery })
    }

    fn star(
        &mut self,
        table: Option<&ast::ObjectName>,
        options: &ast::WildcardAdditionalOptions,
        columns: &mut Vec<(Text, Expr)>,
    ) -> Result<()> {
        refuse(&[(*options != ast::WildcardAdditionalOptions::default(), "an option after *")])?;
        let location = options.wildcard_token.0.span.start;
        let start = columns.len();
        match table {
            Some(table) => columns.extend_from_slice(&self.find_item(&qualified(table)?.1)?.columns),
            None if self.level().items.is_empty() => {
                return Err(Error::syntax("SELECT * with no tables specified is not valid").at(location));
            }
            None => columns.extend(visible(&self.level().items).cloned()),
        }
        for (_, value) in &mut columns[start..] {
            value.location = location;
            self.note_named(value);
        }
        Ok(())
    }

    fn arrangement<'s>(
        &mut self,
        outputs: &mut Outputs<'s>,
        keys: &'s [ast::OrderByExpr],
        distinct: Option<&'s ast::Distinct>,
    ) -> Result<Arrangement> {
        if keys.len() > MAX_OUTPUT_COLUMNS {
            return Err(Error::new(
                "54011",
                format!("ORDER BY can have at most {MAX_OUTPUT_COLUMNS} entries"),
            ));
        }
        let mut order: Vec<(usize, bool, bool)> = Vec::new();
        for key in keys {
            let (descending, nulls_first) = direction(key)?;
            let position = self.key(outputs, &key.expr, "ORDER BY")?;
            if matches!(distinct, Some(ast::Distinct::Distinct)) && position >= outputs.names.len() {
                let message = "for SELECT DISTINCT, ORDER BY expressions must appear in select list";
                return Err(Error::new("42P10", message).at(start_of(&key.expr)));
            }
            if order.iter().all(|(known, ..)| *known != position) {
                order.push((position, descending, nulls_first));
            }
        }
        let distinct = match distinct {
            None | Some(ast::Distinct::All) => Distinct::No,
            Some(ast::Distinct::Distinct) if outputs.names.is_empty() => {
                return Err(Error::syntax("SELECT DISTINCT needs at least one column"));
            }
            Some(ast::Distinct::Distinct) => Distinct::Rows,
            Some(ast::Distinct::On(keys)) => {
                let on: Vec<usize> =
                    keys.iter().map(|key| self.key(outputs, key, "DISTINCT ON")).collect::<Result<_>>()?;
                let leading = order.iter().take_while(|(position, ..)| on.contains(position)).count();
                let missing: Vec<usize> = on
                    .iter()
                    .copied()
                    .filter(|key| order[..leading].iter().all(|(known, ..)| known != key))
                    .collect();
                if leading < order.len() && !missing.is_empty() {
                    let message = "SELECT DISTINCT ON expressions must match initial ORDER BY expressions";
                    return Err(Error::new("42P10", message).at(outputs.values[missing[0]].location));
                }
                order.extend(missing.into_iter().map(|position| (position, false, false)));
                Distinct::On(on)
            }
        };
        Ok(Arrangement { order, distinct })
    }

    /// The position of a sort key, which is added to the values if it is new.
    fn key<'s>(&mut self, outputs: &mut Outputs<'s>, syntax: &'s Syntax, clause: &str) -> Result<usize> {
        if let Some(position) = outputs.reference(syntax, clause)? {
            return Ok(position);
        }
        let key = self.expression(syntax)?;
        Ok(outputs.values.iter().position(|value| *value == key).unwrap_or_else(|| {
            outputs
                .with_subquery
                .extend(key.has_subquery().then(|| (outputs.values.len(), unparenthesized(syntax))));
            outputs.values.push(key);
            outputs.values.len() - 1
        }))
    }

    /// Keys are computed before the sort. The other outputs wait for the rows that LIMIT lets through.
    fn arrange(
        &mut self,
        mut node: Node,
        outputs: Outputs,
        arrangement: Arrangement,
        tail: Tail,
    ) -> Result<Selection> {
        let (Outputs { names, mut values, .. }, Arrangement { order, distinct }) = (outputs, arrangement);
        let calls = take(&mut self.level().set_calls);
        if !calls.is_empty() {
            node = node.then(Step::Expand { calls, ordinal: None });
        }
        let (first, mut assignments) = (self.level().first_slot, Vec::new());
        let mut slot_of = |position: usize| -> Result<Slot> {
            let key = self.orderable(values[position].clone())?;
            values[position] = self.in_slot(key, first, &mut assignments);
            Ok(values[position].as_slot().expect("`in_slot` gives a column"))
        };
        let mut sort = Vec::new();
        for (position, descending, nulls_first) in order {
            sort.push(SortKey { slot: slot_of(position)?, descending, nulls_first });
        }
        let (grouped, unique): (Vec<Slot>, Vec<Slot>) = match distinct {
            Distinct::No => (Vec::new(), Vec::new()),
            Distinct::Rows => ((0..names.len()).map(slot_of).collect::<Result<_>>()?, Vec::new()),
            Distinct::On(keys) => (Vec::new(), keys.into_iter().map(slot_of).collect::<Result<_>>()?),
        };
        node = node.project(assignments);
        if !grouped.is_empty() {
            node = node.then(Step::Aggregate { keys: grouped, calls: Vec::new() });
        }
        let mut ties = Vec::new();
        if tail.with_ties {
            ties = sort.iter().map(|key| key.slot).collect();
            if ties.is_empty() {
                return Err(Error::syntax("WITH TIES cannot be specified without ORDER BY clause"));
            }
        }
        if !sort.is_empty() {
            node = node.then(Step::Sort(sort));
        }
        if !unique.is_empty() {
            node = node.then(Step::Unique(unique));
        }
        node = self.lock_rows(node, tail.locks)?;
        if let Some(limit) = tail.limit {
            node = node.then(Step::Limit(Limit { ties, ..limit }));
        }
        values.truncate(names.len());
        Ok(Selection { query: Query { node, columns: values }, names })
    }
}

impl Outputs<'_> {
    /// The value that a bare name, a number or a repeated subquery in `clause` stands for.
    pub fn reference(&self, syntax: &Syntax, clause: &str) -> Result<Option<usize>> {
        let fail = |code, message: String| Err(Error::new(code, message).at(start_of(syntax)));
        let (sign, operand) = match unparenthesized(syntax) {
            Syntax::UnaryOp { op: ast::UnaryOperator::Minus, expr } => ("-", unparenthesized(expr)),
            other => ("", other),
        };
        match operand {
            Syntax::Identifier(ident) if sign.is_empty() => {
                let name = name_of(ident);
                let mut matches = (0..self.names.len()).filter(|position| self.names[*position] == name);
                let Some(first) = matches.next() else { return Ok(None) };
                if matches.any(|other| self.values[other] != self.values[first]) {
                    return fail("42702", format!("{clause} \"{name}\" is ambiguous"));
                }
                Ok(Some(first))
            }
            Syntax::Value(literal) => match &literal.value {
                ast::Value::Placeholder(_) => Ok(None),
                ast::Value::Number(digits, _)
                    if let Ok((number, Type::Int4)) = crate::value::Value::number_literal(digits) =>
                {
                    match number.as_int().and_then(|number| usize::try_from(number).ok()) {
                        Some(number) if sign.is_empty() && (1..=self.names.len()).contains(&number) => {
                            Ok(Some(number - 1))
                        }
                        _ => fail("42P10", format!("{clause} position {sign}{digits} is not in select list")),
                    }
                }
                _ => fail("42601", format!("non-integer constant in {clause}")),
            },
            _ => {
                let repeated =
                    self.with_subquery.iter().find(|(_, written)| *written == unparenthesized(syntax));
                Ok(repeated.map(|(position, _)| *position))
            }
        }
    }
}

/// `descending` and `nulls_first`.
pub(super) fn direction(key: &ast::OrderByExpr) -> Result<(bool, bool)> {
    let ast::OrderByExpr { expr: _, options: ast::OrderByOptions { sort, nulls_first }, with_fill } = key;
    refuse(&[
        (with_fill.is_some(), "WITH FILL"),
        (matches!(sort, Some(ast::OrderBySort::Using(_))), "ORDER BY with USING"),
    ])?;
    let descending = matches!(sort, Some(ast::OrderBySort::Desc));
    Ok((descending, nulls_first.unwrap_or(descending)))
}

/// Refuses the clauses that Keel lacks, and returns the keys of GROUP BY.
fn check_clauses(select: &ast::Select) -> Result<&[Syntax]> {
    let ast::Select {
        select_token: _,
        // To PostgreSQL these are comments.
        optimizer_hints: _,
        distinct: _,
        select_modifiers,
        top,
        top_before_distinct: _,
        projection: _,
        exclude,
        into,
        from: _,
        lateral_views,
        prewhere,
        selection: _,
        connect_by,
        group_by,
        cluster_by,
        distribute_by,
        sort_by,
        having: _,
        named_window,
        qualify,
        window_before_qualify: _,
        value_table_mode,
        flavor,
    } = select;
    refuse(&[
        (into.is_some(), "SELECT INTO (use CREATE TABLE AS)"),
        (!named_window.is_empty(), "WINDOW"),
        (top.is_some(), "TOP (use LIMIT)"),
        (select_modifiers.is_some() || value_table_mode.is_some(), "a modifier after SELECT"),
        (exclude.is_some(), "EXCLUDE"),
        (!lateral_views.is_empty(), "LATERAL VIEW"),
        (prewhere.is_some(), "PREWHERE"),
        (!connect_by.is_empty(), "CONNECT BY"),
        (
            !cluster_by.is_empty() || !distribute_by.is_empty() || !sort_by.is_empty(),
            "CLUSTER, DISTRIBUTE or SORT BY",
        ),
        (qualify.is_some(), "QUALIFY"),
        (*flavor != ast::SelectFlavor::Standard, "FROM before SELECT"),
    ])?;
    match group_by {
        ast::GroupByExpr::Expressions(keys, modifiers) if modifiers.is_empty() => Ok(keys),
        _ => Err(Error::unsupported("GROUP BY ALL or a modifier after GROUP BY")),
    }
}
