//! The catalog's contents in the forms that system views show: flat lists, and SQL text.

use std::sync::Arc;

use crate::catalog::{Check, Column, ForeignKey, Index, Named, Oid, Scope, Table};
use crate::syntax::ddl::{Reaction, Timing};
use crate::syntax::edit::map_sequences;
use crate::value::quote_identifier;

/// Everything with a name in a schema, indexes and system views too.
pub(super) fn relations(scope: &Scope) -> impl Iterator<Item = Named> {
    let own =
        scope.catalog.objects().flat_map(|object| object.names()).filter_map(|(_, oid)| scope.relation(oid));
    scope.builtins.iter().cloned().map(Named::Virtual).chain(own)
}

pub(super) fn columns_of(relation: &Named) -> &[Column] {
    match relation {
        Named::Table(table) => &table.columns,
        Named::View(view) => &view.columns,
        Named::Virtual(table) => &table.columns,
        Named::Sequence(_) | Named::Index(..) => &[],
    }
}

/// PostgreSQL's `attnum`.
pub(super) fn number(column: &Column) -> i64 {
    column.field as i64 + 1
}

pub(super) fn default_text(scope: &Scope, column: &Column) -> Option<String> {
    let name = |oid: &str| {
        Ok(oid.parse().ok().and_then(|oid| scope.shortest_name(oid)).unwrap_or_else(|| oid.to_owned()))
    };
    column.default.as_ref().map(|text| map_sequences(text, name).unwrap_or_else(|_| text.clone()))
}

fn column_list(table: &Table, columns: &[usize]) -> String {
    columns.iter().map(|&column| quote_identifier(&table.columns[column].name)).collect::<Vec<_>>().join(", ")
}

/// One part of an index, without its order.
pub(super) fn key_part(table: &Table, index: &Index, position: usize) -> String {
    match &index.computed[position] {
        Some(computed) if is_call(&computed.text) => computed.text.clone(),
        Some(computed) => format!("({})", computed.text),
        None => column_list(table, &[index.parts[position].column]),
    }
}

fn is_call(text: &str) -> bool {
    matches!(crate::syntax::stored_expression(text), Ok(sqlparser::ast::Expr::Function(_)))
}

/// `(a, b DESC)`
pub(crate) fn key_list(table: &Table, index: &Index) -> String {
    let parts = index.parts.iter().enumerate().map(|(position, part)| {
        let order = match (part.descending, part.nulls_first) {
            (false, false) => "",
            (false, true) => " NULLS FIRST",
            (true, true) => " DESC",
            (true, false) => " DESC NULLS LAST",
        };
        format!("{}{order}", key_part(table, index, position))
    });
    format!("({})", parts.collect::<Vec<_>>().join(", "))
}

fn nulls_clause(index: &Index) -> &'static str {
    if index.nulls_distinct { "" } else { " NULLS NOT DISTINCT" }
}

pub(super) fn index_definition(scope: &Scope, table: &Table, index: &Index) -> String {
    format!(
        "CREATE {}INDEX {} ON {} USING btree {}{}{}",
        if index.unique { "UNIQUE " } else { "" },
        quote_identifier(&index.name),
        scope.qualified_name(table.schema, &table.name),
        key_list(table, index),
        nulls_clause(index),
        index.predicate.as_ref().map(|text| format!(" WHERE {text}")).unwrap_or_default(),
    )
}

#[derive(Clone, Copy)]
pub(super) enum Rule<'a> {
    Primary(&'a Index),
    Unique(&'a Index),
    Check(&'a Check),
    Foreign(&'a ForeignKey),
}

pub(super) struct Constraint<'a> {
    pub table: &'a Arc<Table>,
    pub oid: Oid,
    pub name: &'a str,
    pub comment: Option<&'a str>,
    pub validated: bool,
    pub timing: Timing,
    pub rule: Rule<'a>,
}

pub(super) fn constraints(scope: &Scope) -> impl Iterator<Item = Constraint<'_>> {
    scope.catalog.tables().flat_map(|table| {
        let entry = move |oid, name, comment, validated, rule| {
            let timing = if let Rule::Foreign(key) = rule { key.timing } else { Timing::NotDeferrable };
            Constraint { table, oid, name, comment, validated, timing, rule }
        };
        let keys = table.all_indexes().filter_map(move |index| {
            let rule = if table.is_primary(index) { Rule::Primary(index) } else { Rule::Unique(index) };
            Some(entry(index.constraint?, &index.name, index.comment.as_deref(), true, rule))
        });
        let checks = table.checks.iter().map(move |check| {
            entry(check.oid, &check.name, check.comment.as_deref(), check.validated, Rule::Check(check))
        });
        let foreign = table.foreign_keys.iter().map(move |key| {
            entry(key.oid, &key.name, key.comment.as_deref(), key.validated, Rule::Foreign(key))
        });
        keys.chain(checks).chain(foreign)
    })
}

impl Constraint<'_> {
    /// Positions in its table.
    pub fn columns(&self) -> Vec<usize> {
        match self.rule {
            Rule::Primary(index) | Rule::Unique(index) => index.columns().collect(),
            Rule::Foreign(key) => key.columns.clone(),
            Rule::Check(check) => self.table.mentioned_in(&check.text),
        }
    }

    /// For a foreign key: the table, index and columns that it refers to.
    pub fn parent<'s>(&self, scope: &'s Scope) -> Option<(&'s Arc<Table>, &'s Index, Vec<usize>)> {
        let Rule::Foreign(key) = self.rule else { return None };
        let (parent, index) = scope.catalog.index(key.parent_index)?;
        Some((parent, index, key.parent_parts.iter().map(|&part| index.parts[part].column).collect()))
    }

    pub fn definition(&self, scope: &Scope, pretty: bool) -> String {
        let columns = column_list(self.table, &self.columns());
        let mut text = match self.rule {
            Rule::Primary(_) => format!("PRIMARY KEY ({columns})"),
            Rule::Unique(index) => format!("UNIQUE{} ({columns})", nulls_clause(index)),
            Rule::Check(check) if pretty || check.text.starts_with('(') => format!("CHECK ({})", check.text),
            Rule::Check(check) => format!("CHECK (({}))", check.text),
            Rule::Foreign(_) => format!("FOREIGN KEY ({columns})"),
        };
        if let (Rule::Foreign(key), Some((parent, _, referenced))) = (self.rule, self.parent(scope)) {
            let name = scope.shortest_name(parent.oid).unwrap_or_default();
            text += &format!(" REFERENCES {name}({})", column_list(parent, &referenced));
            text += if key.behavior.match_full { " MATCH FULL" } else { "" };
            for (event, reaction) in [("UPDATE", key.behavior.on_update), ("DELETE", key.behavior.on_delete)]
            {
                if reaction != Reaction::NoAction {
                    text += &format!(" ON {event} {}", reaction.keywords());
                }
            }
        }
        text += match self.timing {
            Timing::NotDeferrable => "",
            Timing::InitiallyImmediate => " DEFERRABLE",
            Timing::InitiallyDeferred => " DEFERRABLE INITIALLY DEFERRED",
        };
        text + if self.validated { "" } else { " NOT VALID" }
    }
}

/// Each comment: the object, the system view that lists it, the column's number or 0, and the text.
pub(super) fn comments(scope: &Scope) -> Vec<(Oid, &'static str, i64, String)> {
    let mut comments = Vec::new();
    let mut add = |oid, class, column, text: Option<&str>| {
        comments.extend(text.map(|text| (oid, class, column, text.to_owned())))
    };
    for object in scope.catalog.objects() {
        add(
            object.oid(),
            if object.schema() == 0 { "pg_namespace" } else { "pg_class" },
            0,
            object.comment(),
        );
        object
            .columns()
            .iter()
            .for_each(|column| add(object.oid(), "pg_class", number(column), column.comment.as_deref()));
    }
    for index in scope.catalog.tables().flat_map(|table| table.all_indexes()) {
        add(index.oid, "pg_class", 0, index.comment.as_deref());
    }
    constraints(scope).for_each(|constraint| add(constraint.oid, "pg_constraint", 0, constraint.comment));
    comments
}
