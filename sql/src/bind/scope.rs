//! Which names an expression can see.

use std::ops::Range;

use sqlparser::ast::Ident;

use super::Binder;
use super::logical::Source;
use super::naming::{name_of, nearest};
use crate::catalog::Column;
use crate::error::{Error, Result};
use crate::expr::{AggregateCall, Expr, SetCall, Slot};
use crate::value::{Text, Type};

const SYSTEM_COLUMNS: [&str; 6] = ["ctid", "xmin", "xmax", "cmin", "cmax", "tableoid"];

/// One query's part of the scope.
pub(super) struct Level {
    /// Lower slots belong to enclosing queries.
    pub first_slot: Slot,
    pub items: Vec<Item>,
    /// While FROM is bound: the items so far, which only LATERAL may see.
    pub preceding: Vec<Item>,
    pub place: Place,
    pub aggregates: Vec<AggregateCall>,
    pub set_calls: Vec<SetCall>,
}

/// The clause being bound, which decides what it may call.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Place {
    /// Aggregates and functions that return rows.
    Output,
    /// Aggregates only.
    Having,
    /// Neither. The name is for messages.
    Plain(&'static str),
}

impl Level {
    pub fn new(first_slot: Slot) -> Level {
        Level {
            first_slot,
            items: Vec::new(),
            preceding: Vec::new(),
            place: Place::Plain("FROM"),
            aggregates: Vec::new(),
            set_calls: Vec::new(),
        }
    }
}

/// A table, subquery or join in FROM.
#[derive(Clone)]
pub(super) struct Item {
    /// None for the merged columns of a join.
    pub name: Option<Text>,
    pub columns: Vec<(Text, Expr)>,
    /// Its columns are found only with its name before them, and `*` leaves them out.
    pub qualified_only: bool,
    /// All slots allocated while it was bound.
    pub slots: Range<Slot>,
    pub source: Option<Source>,
}

impl Item {
    pub fn new(name: Option<Text>, columns: Vec<(Text, Expr)>, slots: Range<Slot>) -> Item {
        Item { name, columns, qualified_only: false, slots, source: None }
    }

    pub fn of_columns(name: Text, columns: &[Column], first: Slot) -> Item {
        let entry =
            |(slot, column): (Slot, &Column)| (Text::new(&column.name), Expr::column(slot, column.ty));
        Item::new(Some(name), (first..).zip(columns).map(entry).collect(), first..first + columns.len())
    }

    pub fn of_source(source: &Source) -> Item {
        let item = Item::of_columns(source.alias.clone(), &source.table.columns, source.first);
        Item { source: Some(source.clone()), ..item }
    }
}

/// The columns of `items` that need no qualifier, in the order of `*`.
pub(super) fn visible(items: &[Item]) -> impl Iterator<Item = &(Text, Expr)> {
    items.iter().filter(|item| !item.qualified_only).flat_map(|item| &item.columns)
}

/// Refuses a second item under one name.
pub(super) fn check_names(known: &[Item], added: &[Item]) -> Result<()> {
    let taken = |name: &&Text| known.iter().any(|item| item.name.as_ref() == Some(name));
    match added.iter().filter_map(|item| item.name.as_ref()).find(taken) {
        Some(name) => Err(Error::new("42712", format!("table name \"{name}\" specified more than once"))),
        None => Ok(()),
    }
}

fn only<'a>(columns: impl Iterator<Item = &'a (Text, Expr)>, name: &str) -> Result<Option<&'a Expr>> {
    let mut matches = columns.filter(|(known, _)| known == name);
    let first = matches.next();
    if matches.next().is_some() {
        return Err(Error::new("42702", format!("column reference \"{name}\" is ambiguous")));
    }
    Ok(first.map(|(_, expr)| expr))
}

impl Binder<'_> {
    pub(super) fn level(&mut self) -> &mut Level {
        self.levels.last_mut().expect("the statement's own level is never removed")
    }

    /// Runs `bind` in a new, empty query level.
    pub(super) fn in_level<T>(&mut self, bind: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.levels.push(Level::new(self.named.len()));
        let result = bind(self);
        self.levels.pop();
        result
    }

    pub(super) fn in_place<T>(
        &mut self,
        place: Place,
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let before = std::mem::replace(&mut self.level().place, place);
        let result = bind(self);
        self.level().place = before;
        result
    }

    /// The index of the level whose rows fill `slot`.
    pub(super) fn owner(&self, slot: Slot) -> usize {
        // An aggregate of an outer query gets its slot while an inner one is being bound.
        let aggregated =
            self.levels.iter().position(|level| level.aggregates.iter().any(|call| call.slot == slot));
        aggregated.or_else(|| self.levels.iter().rposition(|level| level.first_slot <= slot)).unwrap_or(0)
    }

    pub(super) fn note_named(&mut self, expr: &Expr) {
        expr.visit_slots(&mut |slot| self.named[slot] = true);
    }

    pub(super) fn find_column(&self, name: &str) -> Result<Option<&Expr>> {
        for level in self.levels.iter().rev() {
            if let Some(expr) = only(visible(&level.items), name)? {
                return Ok(Some(expr));
            }
        }
        Ok(None)
    }

    pub(super) fn find_item(&self, name: &str) -> Result<&Item> {
        let is_named = |item: &&Item| item.name.as_deref() == Some(name);
        if let Some(item) = self.items().find(is_named) {
            return Ok(item);
        }
        let invalid =
            || Error::new("42P01", format!("invalid reference to FROM-clause entry for table \"{name}\""));
        if self.levels.iter().flat_map(|level| &level.preceding).any(|item| is_named(&item)) {
            let hint =
                format!("There is an entry for table \"{name}\", but this part of the query cannot see it.");
            return Err(invalid().with_hint(hint));
        }
        let mut sources = self.items().filter_map(|item| item.source.as_ref());
        Err(match sources.find(|source| source.table.name == name) {
            Some(source) => invalid()
                .with_hint(format!("Perhaps you meant to reference the table alias \"{}\".", source.alias)),
            None => Error::new("42P01", format!("missing FROM-clause entry for table \"{name}\"")),
        })
    }

    fn items(&self) -> impl Iterator<Item = &Item> {
        self.levels.iter().rev().flat_map(|level| &level.items)
    }

    /// `column`, `table.column` or `schema.table.column`.
    pub(super) fn column_reference(&mut self, parts: &[Ident]) -> Result<Expr> {
        let (found, table, name) = match parts {
            [column] => {
                let name = name_of(column);
                (self.find_column(&name)?, None, name)
            }
            [table, column] | [_, table, column] => {
                let (table, name) = (name_of(table), name_of(column));
                let item = self.find_item(&table)?;
                if let [schema, _, _] = parts {
                    self.resolver.relation(Some(&name_of(schema)), &table)?;
                }
                (only(item.columns.iter(), &name)?, Some(table), name)
            }
            _ => return Err(Error::unsupported("a reference to another database")),
        };
        let expr = found.cloned().or_else(|| self.row_number(table.as_deref()).filter(|_| name == "ctid"));
        let expr = expr.ok_or_else(|| self.unknown_column(table.as_deref(), &name))?;
        self.note_named(&expr);
        Ok(Expr { location: parts[0].span.start, ..expr })
    }

    /// The hidden `ctid` of a table without a primary key. Unqualified, it needs the query to have just one table.
    fn row_number(&self, table: Option<&str>) -> Option<Expr> {
        let item = match table {
            Some(table) => self.find_item(table).ok()?,
            None => self.levels.last()?.items.as_array::<1>().map(|[only]| only)?,
        };
        let source = item.source.as_ref().filter(|source| source.table.primary_key().is_empty())?;
        Some(Expr::column(source.key(), Type::Int8))
    }

    fn unknown_column(&self, table: Option<&str>, name: &str) -> Error {
        if SYSTEM_COLUMNS.contains(&name) {
            return Error::unsupported(format!("the system column \"{name}\""));
        }
        if table.is_none() && self.find_item(name).is_ok() {
            return Error::unsupported(format!("a reference to the whole row of \"{name}\""));
        }
        let error = match table {
            Some(table) => Error::new("42703", format!("column {table}.{name} does not exist")),
            None => Error::new("42703", format!("column \"{name}\" does not exist")),
        };
        let candidates = self.items().filter_map(|item| Some((item.name.as_ref()?, &item.columns)));
        let candidates = candidates.flat_map(|(table, columns)| {
            columns.iter().map(move |(column, _)| (column.as_str(), (table, column)))
        });
        match nearest(name, candidates) {
            Some((table, column)) => {
                error.with_hint(format!("Perhaps you meant to reference the column \"{table}.{column}\"."))
            }
            None => error,
        }
    }
}

impl Place {
    pub fn name(self) -> &'static str {
        match self {
            Place::Output => "SELECT",
            Place::Having => "HAVING",
            Place::Plain(name) => name,
        }
    }
}
