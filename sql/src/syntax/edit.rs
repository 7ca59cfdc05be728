//! Changes to the SQL text that the catalog keeps, for when something that it names is renamed.
//!
//! The tree finds the places and the text is patched there, so everything else stays as it was written.

use std::ops::ControlFlow;

use sqlparser::ast::{Expr, Ident, Query, SetExpr, TableFactor, Visit, Visitor};
use sqlparser::tokenizer::{Location, Span, Token};

use super::ast::Name;
use super::lexer::Lexer;
use super::reader::Reader;
use super::tokens::{Tokens, bare_word};
use crate::error::{Error, Result};

fn patch(text: &str, mut edits: Vec<(Span, String)>) -> String {
    edits.sort_by_key(|(span, _)| span.start.column);
    edits.dedup_by_key(|(span, _)| span.start.column);
    let (mut patched, mut characters, mut column) = (String::new(), text.chars(), 1);
    for (span, replacement) in edits {
        patched.extend(characters.by_ref().take((span.start.column - column) as usize));
        characters.by_ref().take((span.end.column - span.start.column) as usize).for_each(drop);
        patched.push_str(&replacement);
        column = span.end.column;
    }
    patched.extend(characters);
    patched
}

fn whole_span(parts: &[&Ident]) -> Span {
    Span::union_iter(parts.iter().map(|part| part.span))
}

fn tokens(text: &str) -> Result<Tokens> {
    Ok(Lexer::new(text, true).next_statement()?.unwrap_or_default())
}

/// Replaces the literal in each `nextval('...')`.
pub(crate) fn map_sequences(text: &str, mut replace: impl FnMut(&str) -> Result<String>) -> Result<String> {
    let (mut edits, mut in_call) = (Vec::new(), false);
    for token in tokens(text)?.tokens {
        if let (true, Token::SingleQuotedString(name)) = (in_call, &token.token) {
            edits.push((token.span, crate::value::quote_literal(&replace(name)?)));
        }
        in_call = bare_word(&token.token) == Some("nextval") || (in_call && token.token == Token::LParen);
    }
    Ok(patch(text, edits))
}

/// Whether `text` calls one of the functions that take a sequence.
pub(crate) fn uses_sequence(text: &str) -> Result<bool> {
    Ok(tokens(text)?.tokens.windows(2).any(|pair| {
        matches!(bare_word(&pair[0].token), Some("nextval" | "currval" | "setval"))
            && pair[1].token == Token::LParen
    }))
}

/// Whether a query has a subquery in FROM with no alias.
pub(crate) fn has_unnamed_subquery(text: &str) -> Result<bool> {
    struct Unnamed;
    impl Visitor for Unnamed {
        type Break = ();

        fn pre_visit_table_factor(&mut self, factor: &TableFactor) -> ControlFlow<()> {
            match factor {
                TableFactor::Derived { alias: None, .. } => ControlFlow::Break(()),
                _ => ControlFlow::Continue(()),
            }
        }
    }
    Ok(super::stored_query(text)?.visit(&mut Unnamed).is_break())
}

/// Parses an expression so that its nodes say where in `text` they are.
pub(crate) fn located_expression(text: &str) -> Result<Expr> {
    super::fragment(text, true, Reader::expression)
}

pub(crate) fn located_query(text: &str) -> Result<Box<Query>> {
    super::fragment(text, true, Reader::query)
}

/// Replaces the first string literal at or after each of `places`.
pub(crate) fn map_literals<T>(
    text: &str,
    places: &[(Location, T)],
    replace: impl Fn(&str, &T) -> Result<String>,
) -> Result<String> {
    let (tokens, mut edits) = (tokens(text)?.tokens, Vec::new());
    for (place, label) in places.iter().filter(|(place, _)| place.line > 0) {
        let from = tokens.partition_point(|token| token.span.start < *place);
        let literal = tokens[from..].iter().find_map(|token| match &token.token {
            Token::SingleQuotedString(literal) => Some((token.span, literal)),
            _ => None,
        });
        if let Some((span, literal)) = literal {
            edits.push((span, crate::value::quote_literal(&replace(literal, label)?)));
        }
    }
    Ok(patch(text, edits))
}

/// Replaces each column of an expression, with its qualifier, where `replace` gives a text for its name.
pub(crate) fn map_columns(text: &str, mut replace: impl FnMut(&str) -> Option<String>) -> Result<String> {
    let mut edits = Vec::new();
    let _ = sqlparser::ast::visit_expressions(&located_expression(text)?, |expression| {
        let parts: Vec<&Ident> = match expression {
            Expr::Identifier(name) => vec![name],
            Expr::CompoundIdentifier(parts) => parts.iter().collect(),
            _ => Vec::new(),
        };
        edits.extend(parts.last().and_then(|last| replace(&last.value)).map(|new| (whole_span(&parts), new)));
        ControlFlow::<()>::Continue(())
    });
    Ok(patch(text, edits))
}

/// A form of an expression in which blanks, case and outer parentheses do not count.
pub(crate) fn canonical(text: &str) -> Result<String> {
    let mut expression = super::stored_expression(text)?;
    while let Expr::Nested(inner) = expression {
        expression = *inner;
    }
    Ok(expression.to_string())
}

/// Whether a new column called `name` in one of its tables could change what a query means.
pub(crate) fn could_capture(query: &str, name: &str) -> Result<bool> {
    let tokens = tokens(query)?.tokens;
    Ok(tokens.windows(2).any(|pair| match (&pair[0].token, &pair[1].token) {
        (before, Token::Mul) => *before != Token::LParen,
        (_, Token::Word(word)) => word.value == name || word.value == "natural",
        _ => false,
    }))
}

/// A table or view in a FROM clause.
pub(crate) struct Mention {
    pub name: Name,
    pub has_alias: bool,
    /// Whether its alias names its columns by position.
    pub renames_columns: bool,
}

/// Replaces the name of each table and view of a query where `replace` gives a text.
pub(crate) fn map_relations(
    text: &str,
    mut replace: impl FnMut(&Mention) -> Result<Option<String>>,
) -> Result<String> {
    let mut finder = Finder::default();
    if let ControlFlow::Break(error) = located_query(text)?.visit(&mut finder) {
        return Err(error);
    }
    let mut edits = Vec::new();
    for (span, mention) in finder.found {
        edits.extend(replace(&mention)?.map(|new| (span, new)));
    }
    Ok(patch(text, edits))
}

/// `TABLE name` keeps no place for its name, so it could not be patched.
fn has_table_command(body: &SetExpr) -> bool {
    match body {
        SetExpr::SetOperation { left, right, .. } => has_table_command(left) || has_table_command(right),
        other => matches!(other, SetExpr::Table(_)),
    }
}

#[derive(Default)]
struct Finder {
    found: Vec<(Span, Mention)>,
    /// For each open query, its WITH names and how many of them are in scope yet.
    scopes: Vec<(Vec<String>, usize)>,
}

impl Visitor for Finder {
    type Break = Error;

    fn pre_visit_query(&mut self, query: &Query) -> ControlFlow<Error> {
        if has_table_command(&query.body) {
            return ControlFlow::Break(
                Error::unsupported("TABLE in a view").with_hint("Write SELECT * FROM instead."),
            );
        }
        let names =
            query.with.iter().flat_map(|with| &with.cte_tables).map(|cte| cte.alias.name.value.clone());
        self.scopes.push((names.collect(), 0));
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, _: &Query) -> ControlFlow<Error> {
        // A query's WITH items are the first of its subqueries to be visited.
        self.scopes.pop();
        if let Some((_, finished)) = self.scopes.last_mut() {
            *finished += 1;
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, factor: &TableFactor) -> ControlFlow<Error> {
        let TableFactor::Table { name, alias, args: None, .. } = factor else {
            return ControlFlow::Continue(());
        };
        let parts: Vec<&Ident> = name.0.iter().filter_map(|part| part.as_ident()).collect();
        let span = whole_span(&parts);
        let name = match Name::from_parts(parts.iter().map(|part| part.value.clone()).collect(), span.start) {
            Ok(name) => name,
            Err(error) => return ControlFlow::Break(error.without_location()),
        };
        let mut with_names = self.scopes.iter().flat_map(|(names, finished)| names.iter().take(*finished));
        if name.schema.is_some() || !with_names.any(|with_name| *with_name == name.name) {
            let name = Name::new(name.schema.as_deref(), &name.name);
            let renames_columns = alias.as_ref().is_some_and(|alias| !alias.columns.is_empty());
            self.found.push((span, Mention { name, has_alias: alias.is_some(), renames_columns }));
        }
        ControlFlow::Continue(())
    }
}
