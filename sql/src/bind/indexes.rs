//! The indexes that a query may read, with their expressions bound to the table's slots.

use std::mem::replace;
use std::sync::Arc;

use super::Binder;
use super::logical::{Indexes, ReadableIndex, Source};
use super::scope::{Item, Level};
use crate::catalog::Table;
use crate::error::{Error, Result};
use crate::syntax::stored_expression;
use crate::value::Text;

impl Binder<'_> {
    /// New slots for a table's row, without indexes.
    pub(super) fn source(&mut self, table: Arc<Table>, alias: Text) -> Source {
        let first = self.allocate(table.columns.len() + 1);
        if !self.inside_view {
            self.tables.push((first, table.clone()));
        }
        Source { first, table, alias, indexes: Arc::default() }
    }

    /// The same for a table that is to be scanned.
    pub(super) fn scanned_source(&mut self, table: Arc<Table>, alias: Text) -> Result<Source> {
        let source = self.source(table, alias);
        let mut level = Level::new(source.first);
        if !source.table.indexes.iter().all(|index| index.is_plain()) {
            level.items.push(Item { name: Some(Text::new(&source.table.name)), ..Item::of_source(&source) });
        }
        let (levels, literals) = (replace(&mut self.levels, vec![level]), self.session_literals.len());
        let indexes = self.indexes(&source).map_err(Error::without_location);
        // What the indexes name is no part of the statement's text.
        self.levels = levels;
        self.session_literals.truncate(literals);
        self.named[source.columns()].fill(false);
        Ok(Source { indexes: Arc::new(indexes?), ..source })
    }

    fn indexes(&mut self, source: &Source) -> Result<Indexes> {
        let mut indexes = Indexes::default();
        for (position, index) in source.table.indexes.iter().enumerate().filter(|(_, index)| !index.too_young)
        {
            let mut parts = index.parts.clone();
            for (part, computed) in parts.iter_mut().zip(&index.computed) {
                let Some(computed) = computed else { continue };
                let value = self.expression(&stored_expression(&computed.text)?)?;
                let known = indexes.computed.iter().position(|known| *known == value);
                part.column = source.computed_column(known.unwrap_or(indexes.computed.len()));
                indexes.computed.extend(known.is_none().then_some(value));
            }
            let predicate = match &index.predicate {
                Some(text) => self.truth(&stored_expression(text)?, "WHERE")?.into_conjuncts(),
                None => Vec::new(),
            };
            indexes.readable.push(ReadableIndex { position, parts, unique: index.unique, predicate });
        }
        Ok(indexes)
    }
}
