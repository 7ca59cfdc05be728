//! The FROM clause: tables, views, subqueries, functions and joins.

use std::mem::{replace, take};

use sqlparser::ast::{self, JoinConstraint, JoinOperator, TableFactor};

use super::call::{function_name, positional};
use super::logical::{JoinKind, Node, Step};
use super::naming::{name_of, qualified, start_of_name};
use super::query::Selection;
use super::scope::{Item, Level, Place, check_names, visible};
use super::{Binder, refuse};
use crate::catalog::{Relation, View};
use crate::error::{Error, Result};
use crate::expr::{Assignment, Comparison, Expr, Kind};
use crate::function::is_set_function;
use crate::value::{Text, Type};

/// Rows, and the names that they bring into scope.
type Sources = (Node, Vec<Item>);

impl Binder<'_> {
    /// Binds FROM and brings its items into scope. None if it is empty.
    pub(super) fn sources(&mut self, from: &[ast::TableWithJoins]) -> Result<Option<Node>> {
        self.nested(from.len(), |binder| {
            let mut all: Option<Node> = None;
            for entry in from {
                let (node, items) = binder.joins(entry)?;
                check_names(&binder.level().preceding, &items)?;
                binder.level().preceding.extend(items);
                all = Some(match all {
                    Some(left) => left.join(JoinKind::Inner, node, Vec::new()),
                    None => node,
                });
            }
            let level = binder.level();
            level.items = take(&mut level.preceding);
            Ok(all)
        })
    }

    fn joins(&mut self, syntax: &ast::TableWithJoins) -> Result<Sources> {
        self.nested(1 + syntax.joins.len(), |binder| {
            let first = binder.factor(&syntax.relation)?;
            syntax.joins.iter().try_fold(first, |left, join| binder.join(left, join))
        })
    }

    fn join(&mut self, (left, left_items): Sources, syntax: &ast::Join) -> Result<Sources> {
        let (kind, constraint) = join_kind(syntax)?;
        let before = self.level().preceding.len();
        self.level().preceding.extend(left_items);
        let (right, right_items) = self.factor(&syntax.relation)?;
        let mut items = self.level().preceding.split_off(before);
        check_names(&items, &right_items)?;
        if matches!(kind, JoinKind::Right | JoinKind::Full) {
            let left_slots = left.slots();
            if right.outer_slots(&[]).iter().any(|slot| left_slots.binary_search(slot).is_ok()) {
                return Err(Error::new("42P10", "a LATERAL reference needs an INNER or LEFT join"));
            }
        }
        let split = items.len();
        items.extend(right_items);
        let on = match constraint {
            JoinConstraint::None => Vec::new(),
            JoinConstraint::On(condition) => {
                let outside = replace(&mut self.level().items, items);
                let on = self
                    .in_place(Place::Plain("JOIN conditions"), |binder| binder.truth(condition, "JOIN/ON"))?;
                items = replace(&mut self.level().items, outside);
                on.into_conjuncts()
            }
            JoinConstraint::Natural => {
                let is_common = |name: &Text| visible(&items[split..]).any(|(other, _)| other == name);
                let names: Vec<Text> =
                    visible(&items[..split]).map(|(name, _)| name.clone()).filter(is_common).collect();
                self.merge_columns(kind, &mut items, split, &names)?
            }
            JoinConstraint::Using(names) => {
                self.merge_columns(kind, &mut items, split, &using_names(names)?)?
            }
            JoinConstraint::UsingAlias(..) => return Err(Error::unsupported("an alias after USING")),
        };
        let node = if kind == JoinKind::Right {
            right.join(JoinKind::Left, left, on)
        } else {
            left.join(kind, right, on)
        };
        Ok((node, items))
    }

    /// USING and NATURAL: returns the conditions, and puts the join's own columns in place of both sides'.
    fn merge_columns(
        &mut self,
        kind: JoinKind,
        items: &mut Vec<Item>,
        split: usize,
        names: &[Text],
    ) -> Result<Vec<Expr>> {
        let (mut on, mut columns) = (Vec::new(), Vec::new());
        for name in names {
            let left = using_column(&items[..split], name, "left")?;
            let right = using_column(&items[split..], name, "right")?;
            self.note_named(&left);
            self.note_named(&right);
            let mut merged = self.choice(Kind::Coalesce, vec![left.clone(), right.clone()], "JOIN/USING")?;
            on.push(self.compare(Comparison::Equal, left, right)?);
            if kind != JoinKind::Full {
                merged = merged.arguments.swap_remove(usize::from(kind == JoinKind::Right));
            }
            columns.push((name.clone(), merged));
        }
        columns.extend(visible(items).filter(|(name, _)| !names.contains(name)).cloned());
        // An earlier join's columns can no longer be reached.
        items.retain(|item| item.name.is_some());
        items.iter_mut().for_each(|item| item.qualified_only = true);
        items.push(Item::new(None, columns, 0..0));
        Ok(on)
    }

    fn factor(&mut self, syntax: &TableFactor) -> Result<Sources> {
        let first = self.named.len();
        let ((node, mut item), alias) = match syntax {
            TableFactor::Table {
                name,
                alias,
                args,
                with_hints,
                version,
                with_ordinality,
                partitions,
                json_path,
                sample,
                index_directives,
                // No table has descendants, so ONLY changes nothing.
                inheritance: _,
            } => {
                refuse(&[
                    (sample.is_some(), "TABLESAMPLE"),
                    (!with_hints.is_empty() || !index_directives.is_empty(), "a table hint"),
                    (version.is_some(), "reading a table as of another time"),
                    (!partitions.is_empty(), "PARTITION"),
                    (json_path.is_some(), "a JSON path after a table"),
                    (args.as_ref().is_some_and(|args| args.settings.is_some()), "SETTINGS"),
                    (args.is_none() && *with_ordinality, "WITH ORDINALITY after a table"),
                ])?;
                let found = match args {
                    Some(args) => self.table_function(name, &args.args, *with_ordinality, alias.as_ref()),
                    None => {
                        qualified(name).and_then(|(schema, name)| self.relation(schema, name, alias.as_ref()))
                    }
                };
                (found.map_err(|error| error.at(start_of_name(name)))?, alias)
            }
            TableFactor::Function { lateral: _, name, args, with_ordinality, alias } => {
                (self.table_function(name, args, *with_ordinality, alias.as_ref())?, alias)
            }
            TableFactor::UNNEST {
                alias,
                array_exprs,
                with_offset: false,
                with_offset_alias: None,
                with_ordinality,
            } => {
                let calls = array_exprs.iter().map(|array| vec![array]).collect();
                (self.function_rows("unnest".into(), calls, *with_ordinality, alias.as_ref())?, alias)
            }
            TableFactor::Derived { lateral, subquery, alias, sample } => {
                refuse(&[(sample.is_some(), "TABLESAMPLE")])?;
                let bind = |binder: &mut Self| binder.selection(subquery);
                let selection = if *lateral { self.laterally(bind) } else { bind(self) }?;
                (self.derived(selection, first)?, alias)
            }
            TableFactor::NestedJoin { table_with_joins, alias } => {
                let (node, items) = self.joins(table_with_joins)?;
                if alias.is_none() {
                    return Ok((node, items));
                }
                ((node, Item::new(None, visible(&items).cloned().collect(), 0..0)), alias)
            }
            other => return Err(Error::unsupported(format!("{:.60} in FROM", other.to_string()))),
        };
        item.slots = first..self.named.len();
        if let Some(alias) = alias {
            rename_columns(item.columns.iter_mut().map(|(name, _)| name), alias)?;
            item.name = Some(name_of(&alias.name));
        }
        Ok((node, vec![item]))
    }

    /// Runs `bind` with the items to its left in scope.
    fn laterally<T>(&mut self, bind: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let swap = |level: &mut Level| std::mem::swap(&mut level.items, &mut level.preceding);
        swap(self.level());
        let result = bind(self);
        swap(self.level());
        result
    }

    pub(super) fn relation(
        &mut self,
        schema: Option<Text>,
        name: Text,
        alias: Option<&ast::TableAlias>,
    ) -> Result<(Node, Item)> {
        let alias = alias.map_or(name.clone(), |alias| name_of(&alias.name));
        if schema.is_none()
            && let Some(found) = self.with_reference(&name, &alias)?
        {
            return Ok(found);
        }
        let relation = self.resolver.relation(schema.as_deref(), &name)?;

        match relation {
            Relation::Table(table) => {
                let source = self.scanned_source(table, alias)?;
                if !self.inside_view {
                    self.relations.push((source.table.oid, source.columns()));
                }
                let item = Item::of_source(&source);
                Ok((Node::leaf(Step::Table(source)), item))
            }
            Relation::Virtual(table) => {
                let first = self.allocate(table.columns.len());
                let item = Item::of_columns(alias.clone(), &table.columns, first);
                Ok((Node::leaf(Step::Virtual { table, alias, first }), item))
            }
            Relation::View(view) => {
                let (node, item) = self.view(&view).map_err(Error::without_location)?;
                Ok((node, Item { name: Some(alias), ..item }))
            }
        }
    }

    fn view(&mut self, view: &View) -> Result<(Node, Item)> {
        if !self.inside_view {
            self.relations.push((view.oid, 0..0));
        }
        let syntax = view.query()?;
        // Counted, so that even views without columns cannot multiply without bound.
        let first = self.allocate(1);
        let levels = replace(&mut self.levels, vec![Level::new(first)]);
        let with_names = take(&mut self.with_names);
        let inside_view = replace(&mut self.inside_view, true);
        let selection = self.selection(&syntax);
        (self.levels, self.with_names, self.inside_view) = (levels, with_names, inside_view);
        let names = view.columns.iter().map(|column| Text::new(&column.name)).collect();
        self.derived(Selection { names, ..selection? }, first)
    }

    /// Gives each column of a subquery a slot that only its rows fill, as an outer join must set it to NULL.
    /// Slots from `first` on are its own.
    pub(super) fn derived(&mut self, selection: Selection, first: usize) -> Result<(Node, Item)> {
        let Selection { query, names } = selection;
        let (mut assignments, mut columns) = (Vec::new(), Vec::new());
        for (name, value) in names.into_iter().zip(query.columns) {
            let value = self.settle(value)?;
            columns.push((name, self.in_slot(value, first, &mut assignments)));
        }
        Ok((query.node.project(assignments), Item::new(None, columns, first..self.named.len())))
    }

    /// A column with the value: itself if it is one from slot `first` on, else a new one added to `assignments`.
    pub(super) fn in_slot(&mut self, value: Expr, first: usize, assignments: &mut Vec<Assignment>) -> Expr {
        let aggregated_outside = |slot| {
            let mut outside = self.levels.iter().filter(|level| level.first_slot < first);
            outside.any(|level| level.aggregates.iter().any(|call| call.slot == slot))
        };
        if value.as_slot().is_some_and(|slot| slot >= first && !aggregated_outside(slot)) {
            return value;
        }
        let slot = self.allocate(1);
        let column = Expr { location: value.location, ..Expr::column(slot, value.column_type()) };
        assignments.push(Assignment { slot, value });
        column
    }

    fn table_function(
        &mut self,
        name: &ast::ObjectName,
        arguments: &[ast::FunctionArg],
        numbered: bool,
        alias: Option<&ast::TableAlias>,
    ) -> Result<(Node, Item)> {
        let arguments = arguments.iter().map(positional).collect::<Result<_>>()?;
        self.function_rows(function_name(name)?, vec![arguments], numbered, alias)
    }

    /// One function, called with each of `calls` for a column. One that returns a single value gives one row.
    fn function_rows(
        &mut self,
        name: Text,
        calls: Vec<Vec<&ast::Expr>>,
        numbered: bool,
        alias: Option<&ast::TableAlias>,
    ) -> Result<(Node, Item)> {
        let column_name =
            alias.filter(|_| calls.len() == 1).map_or(name.clone(), |alias| name_of(&alias.name));
        let (mut set_calls, mut assignments, mut columns) = (Vec::new(), Vec::new(), Vec::new());
        for arguments in calls {
            let place = Place::Plain("functions in FROM");
            let arguments =
                self.laterally(|binder| binder.in_place(place, |binder| binder.expressions(arguments)))?;
            let column = if is_set_function(&name) {
                let call = self.set_call(name.clone(), arguments)?;
                let column = Expr::column(call.slot, call.function.result);
                set_calls.push(call);
                column
            } else {
                let value = self.call(&name, arguments)?;
                self.in_slot(value, usize::MAX, &mut assignments)
            };
            columns.push((column_name.clone(), column));
        }
        let mut node = Node::leaf(Step::Unit);
        let mut ordinal = None;
        if numbered {
            let column = if set_calls.is_empty() {
                self.in_slot(Expr::constant(1, Type::Int8), usize::MAX, &mut assignments)
            } else {
                Expr::column(*ordinal.insert(self.allocate(1)), Type::Int8)
            };
            columns.push(("ordinality".into(), column));
        }
        if !set_calls.is_empty() {
            node = node.then(Step::Expand { calls: set_calls, ordinal });
        }
        Ok((node.project(assignments), Item::new(Some(name), columns, 0..0)))
    }
}

fn join_kind(join: &ast::Join) -> Result<(JoinKind, &JoinConstraint)> {
    let (kind, constraint) = match &join.join_operator {
        _ if join.global => return Err(Error::unsupported("GLOBAL JOIN")),
        JoinOperator::CrossJoin(none @ JoinConstraint::None) => return Ok((JoinKind::Inner, none)),
        JoinOperator::Join(constraint) | JoinOperator::Inner(constraint) => (JoinKind::Inner, constraint),
        JoinOperator::Left(constraint) | JoinOperator::LeftOuter(constraint) => (JoinKind::Left, constraint),
        JoinOperator::Right(constraint) | JoinOperator::RightOuter(constraint) => {
            (JoinKind::Right, constraint)
        }
        JoinOperator::FullOuter(constraint) => (JoinKind::Full, constraint),
        _ => return Err(Error::unsupported(format!("{:.60}", join.to_string().trim()))),
    };
    if *constraint == JoinConstraint::None {
        return Err(
            Error::syntax("JOIN needs ON or USING").with_hint("Write CROSS JOIN for every pair of rows.")
        );
    }
    Ok((kind, constraint))
}

fn using_names(syntax: &[ast::ObjectName]) -> Result<Vec<Text>> {
    let mut names = Vec::new();
    for name in syntax {
        let (None, name) = qualified(name)? else {
            return Err(Error::syntax("USING takes unqualified column names"));
        };
        if names.contains(&name) {
            return Err(Error::new(
                "42701",
                format!("column name \"{name}\" appears more than once in USING clause"),
            ));
        }
        names.push(name);
    }
    Ok(names)
}

fn using_column(items: &[Item], name: &str, side: &str) -> Result<Expr> {
    let mut matches = visible(items).filter(|(known, _)| known == name);
    match (matches.next(), matches.next()) {
        (Some((_, column)), None) => Ok(column.clone()),
        (None, _) => Err(Error::new(
            "42703",
            format!("column \"{name}\" specified in USING clause does not exist in {side} table"),
        )),
        _ => Err(Error::new(
            "42702",
            format!("common column name \"{name}\" appears more than once in {side} table"),
        )),
    }
}

pub(super) fn rename_columns<'a>(
    names: impl ExactSizeIterator<Item = &'a mut Text>,
    alias: &ast::TableAlias,
) -> Result<()> {
    let ast::TableAlias { explicit: _, name, columns, at } = alias;
    let typed = columns.iter().any(|column| column.data_type.is_some());
    refuse(&[(typed, "a column definition list"), (at.is_some(), "AT after an alias")])?;
    if columns.len() > names.len() {
        let (table, available, given) = (name_of(name), names.len(), columns.len());
        let message =
            format!("table \"{table}\" has {available} columns available but {given} columns specified");
        return Err(Error::new("42P10", message).at(name.span.start));
    }
    names.zip(columns).for_each(|(name, column)| *name = name_of(&column.name));
    Ok(())
}
