//! GROUP BY and HAVING, and the rule that what follows them reads only what is the same throughout a group.

use std::mem::take;

use sqlparser::ast::Expr as Syntax;

use super::logical::{Node, Step};
use super::naming::{name_of, unparenthesized};
use super::scope::{Place, visible};
use super::select::Outputs;
use super::{Binder, MAX_OUTPUT_COLUMNS};
use crate::error::{Error, Result};
use crate::expr::{Assignment, Expr, Kind, Slot};
use crate::value::Type;

struct Groups<'a> {
    computed: &'a [Assignment],
    /// The slots that have one value in a group.
    constant: Vec<Slot>,
}

impl Binder<'_> {
    /// Adds the grouping step if the query has one, and rewrites `outputs` to read its rows.
    pub(super) fn group(
        &mut self,
        node: Node,
        group_by: &[Syntax],
        having: Option<Expr>,
        outputs: &mut Outputs,
    ) -> Result<Node> {
        if group_by.is_empty() && having.is_none() && self.level().aggregates.is_empty() {
            return Ok(node);
        }
        if group_by.len() > MAX_OUTPUT_COLUMNS {
            return Err(Error::new(
                "54011",
                format!("GROUP BY can have at most {MAX_OUTPUT_COLUMNS} entries"),
            ));
        }
        let (first, mut computed, mut keys) = (self.level().first_slot, Vec::new(), Vec::new());
        for syntax in group_by.iter().flat_map(group_items) {
            let key = self.group_key(syntax, outputs)?;
            keys.extend(self.in_slot(key, first, &mut computed).as_slot());
        }
        let groups = Groups { computed: &computed, constant: self.constant_slots(&keys) };
        let mut having = having.map_or(Vec::new(), Expr::into_conjuncts);
        let mut set_calls = take(&mut self.level().set_calls);
        let set_arguments = set_calls.iter_mut().flat_map(|call| &mut call.arguments);
        for expr in outputs.values.iter_mut().chain(&mut having).chain(set_arguments) {
            self.regroup(expr, &groups)?;
        }
        self.level().set_calls = set_calls;
        let calls = take(&mut self.level().aggregates);
        Ok(node.project(computed).then(Step::Aggregate { keys, calls }).filter(having))
    }

    /// A name means an input column before an output column.
    fn group_key(&mut self, syntax: &Syntax, outputs: &mut Outputs) -> Result<Expr> {
        let is_input = match unparenthesized(syntax) {
            Syntax::Identifier(ident) => {
                visible(&self.level().items).any(|(name, _)| *name == name_of(ident))
            }
            _ => false,
        };
        let position = if is_input { None } else { outputs.reference(syntax, "GROUP BY")? };
        let key = match position {
            Some(position) => outputs.values[position].clone(),
            None => self.in_place(Place::Plain("GROUP BY"), |binder| binder.expression(syntax))?,
        };
        let level = self.level();
        if key.reads(|slot| level.aggregates.iter().any(|call| call.slot == slot)) {
            return Err(
                Error::new("42803", "aggregate functions are not allowed in GROUP BY").at(key.location)
            );
        }
        if key.reads(|slot| level.set_calls.iter().any(|call| call.slot == slot)) {
            return Err(Error::unsupported("a set-returning function in GROUP BY").at(key.location));
        }
        self.orderable(key)
    }

    /// The keys, what the query computes after grouping, and the columns of tables grouped by their primary key.
    fn constant_slots(&mut self, keys: &[Slot]) -> Vec<Slot> {
        let level = self.level();
        let mut slots = keys.to_vec();
        slots.extend(level.aggregates.iter().map(|call| call.slot));
        slots.extend(level.set_calls.iter().map(|call| call.slot));
        for source in level.items.iter().filter_map(|item| item.source.as_ref()) {
            let parts = source.table.primary_key();
            if !parts.is_empty() && parts.iter().all(|part| keys.contains(&(source.first + part.column))) {
                slots.extend(source.columns());
            }
        }
        slots
    }

    fn regroup(&self, expr: &mut Expr, groups: &Groups) -> Result<()> {
        // A literal may yet be read as another type, and `Subject` means something else in each CASE.
        if expr.ty == Type::Unknown || matches!(expr.kind, Kind::Constant(_) | Kind::Subject) {
            return Ok(());
        }
        if let Some(key) = groups.computed.iter().find(|key| key.value == *expr) {
            (expr.kind, expr.arguments) = (Kind::Column(key.slot), Vec::new());
            return Ok(());
        }
        let varies =
            |slot: &Slot| !groups.constant.contains(slot) && self.owner(*slot) == self.levels.len() - 1;
        let message = match &expr.kind {
            Kind::Column(slot) if varies(slot) => {
                let name = self.describe(*slot);
                format!(
                    "column \"{name}\" must appear in the GROUP BY clause or be used in an aggregate function"
                )
            }
            Kind::Subquery(subquery) if let Some(slot) = subquery.outer.iter().copied().find(varies) => {
                format!("subquery uses ungrouped column \"{}\" from outer query", self.describe(slot))
            }
            _ => return expr.arguments.iter_mut().try_for_each(|argument| self.regroup(argument, groups)),
        };
        Err(Error::new("42803", message).at(expr.location))
    }

    fn describe(&self, slot: Slot) -> String {
        let items = self.levels.iter().rev().flat_map(|level| &level.items);
        let mut columns = items.flat_map(|item| item.columns.iter().map(move |column| (item, column)));
        match columns.find(|(_, (_, value))| value.reads(|read| read == slot)) {
            Some((item, (column, _))) => {
                item.name.as_ref().map_or(column.to_string(), |table| format!("{table}.{column}"))
            }
            None => "?column?".to_owned(),
        }
    }
}

/// `GROUP BY (a, b)` means `GROUP BY a, b`.
fn group_items(syntax: &Syntax) -> &[Syntax] {
    if let Syntax::Tuple(items) = syntax { items } else { std::slice::from_ref(syntax) }
}
