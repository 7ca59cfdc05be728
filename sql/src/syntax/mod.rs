//! From text to statements.
//!
//! Queries, expressions and types are parsed by `sqlparser`. The statements around them have a grammar of
//! their own here, so that a clause which Keel lacks cannot be parsed and then overlooked.

mod alter;
pub(crate) mod ast;
mod change;
mod control;
mod create;
pub(crate) mod ddl;
pub(crate) mod edit;
mod lacking;
mod lexer;
mod names;
mod nesting;
mod reader;
mod respell;
mod statement;
mod tokens;

use std::sync::Arc;

use sqlparser::ast::{Expr, Query};

pub(crate) use names::{MAX_NAME_BYTES, split_names, truncate_name};

use crate::error::{Error, Result};
use crate::host::{Host, Word};
use ast::Statement;
use lexer::Lexer;
use reader::Reader;

/// The longest query string, in bytes.
pub const MAX_STATEMENT_BYTES: usize = 64 << 20;

/// The stack that a thread needs to run the most deeply nested statement that is accepted.
pub const STACK_BYTES: usize = 128 << 20;

pub(crate) struct Parsed {
    pub statement: Statement,
    pub text: Arc<str>,
}

/// Parses every statement of a query string.
pub(crate) fn parse(text: &str, host: &dyn Host) -> Result<Vec<Parsed>> {
    if text.len() > MAX_STATEMENT_BYTES {
        let limit = MAX_STATEMENT_BYTES >> 20;
        return Err(Error::new("54000", format!("the statement is longer than {limit} MB"))
            .with_hint("Split it, or send the data with COPY."));
    }
    let mut lexer = Lexer::new(text, true);
    let mut statements = Vec::new();
    while let Some(tokens) = lexer.next_statement()? {
        let mut reader = Reader::new(text, tokens)?;
        let statement = reader.whole_statement(host)?;
        let text = match &statement {
            Statement::Host(command) if command.is_secret() => command.tag(),
            _ => reader.text_since(0),
        };
        statements.push(Parsed { text: text.into(), statement });
    }
    Ok(statements)
}

/// The tokens of a query string's first statement, as a `Host` would be given them.
pub fn words(text: &str) -> Result<Vec<Word>> {
    let tokens = Lexer::new(text, false).next_statement()?.unwrap_or_default();
    Ok(Reader::new(text, tokens)?.remaining_words())
}

/// Parses an expression from the catalog. Errors in it carry no position, as the client never sent it.
pub(crate) fn stored_expression(text: &str) -> Result<Expr> {
    fragment(text, false, Reader::expression)
}

pub(crate) fn stored_query(text: &str) -> Result<Box<Query>> {
    fragment(text, false, Reader::query)
}

fn fragment<'a, T>(text: &'a str, spans: bool, read: fn(&mut Reader<'a>) -> Result<T>) -> Result<T> {
    let tokens = Lexer::new(text, spans).next_statement()?.unwrap_or_default();
    let mut reader = Reader::new(text, tokens)?;
    let result = read(&mut reader)?;
    reader.expect_end()?;
    Ok(result)
}
