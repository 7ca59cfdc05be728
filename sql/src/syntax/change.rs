//! The grammar of INSERT, UPDATE, DELETE and COPY.

use std::sync::Arc;

use sqlparser::ast::helpers::attached_token::AttachedToken;
use sqlparser::ast::{TableWithJoins, With};
use sqlparser::parser::Parser;
use sqlparser::tokenizer::Token;

use super::ast::{
    Action, Assignment, Change, ConflictTarget, Copy, CopyOptions, CopySubject, Data, Insert, OnConflict,
    Overriding, Statement,
};
use super::reader::Reader;
use super::tokens::BEFORE_CONFLICT;
use crate::error::{Error, Result};

impl Reader<'_> {
    fn sees_query(&self, ahead: usize) -> bool {
        matches!(self.word(ahead), "select" | "with" | "table") || *self.peek(ahead) == Token::LParen
    }

    pub fn sees_data(&self) -> bool {
        self.sees_query(0) || matches!(self.word(0), "values" | "insert" | "update" | "delete")
    }

    /// Whether the WITH list that starts here leads to a change.
    fn sees_with_change(&self) -> bool {
        let mut depth = 0;
        for ahead in 1.. {
            match self.peek(ahead) {
                Token::LParen => depth += 1,
                Token::RParen if depth > 1 => depth -= 1,
                Token::RParen if self.word(ahead + 1) == "as" || *self.peek(ahead + 1) == Token::Comma => {
                    depth = 0
                }
                Token::RParen => return matches!(self.word(ahead + 1), "insert" | "update" | "delete"),
                Token::EOF => break,
                _ => {}
            }
        }
        false
    }

    pub fn data(&mut self) -> Result<Arc<Data>> {
        let mut with = None;
        if self.sees("with") && self.sees_with_change() {
            self.advance();
            let recursive = self.accept("recursive");
            let cte_tables = self.list(|reader| reader.delegate(Parser::parse_cte))?;
            with = Some(With { with_token: AttachedToken::empty(), recursive, cte_tables });
        }
        type Rest<'a> = fn(&mut Reader<'a>) -> Result<Action>;
        let verbs: [(&str, Rest); 3] =
            [("insert into", Self::insert), ("update", Self::update), ("delete from", Self::delete)];
        let is_insert = self.sees("insert");
        let Some(rest) = self.choose(&verbs) else {
            if self.accept_any(&["insert", "delete"]) {
                return Err(self.unexpected());
            }
            return Ok(Arc::new(Data::Query(self.query()?)));
        };
        let table = self.table_name()?;
        let has_alias = self.accept("as") || (!is_insert && self.sees_identifier() && !self.sees("set"));
        let alias = has_alias.then(|| self.identifier()).transpose()?;
        let action = rest(self)?;
        let returning = self
            .after("returning", |reader| reader.list(|reader| reader.delegate(Parser::parse_select_item)))?;
        let change = Change { with, table, alias, action, returning: returning.unwrap_or_default() };
        Ok(Arc::new(Data::Change(Box::new(change))))
    }

    fn insert(&mut self) -> Result<Action> {
        let is_source = self.sees_query(1) || (self.word(1) == "values" && *self.peek(2) == Token::LParen);
        let columns = if is_source { Vec::new() } else { self.optional_list(Self::identifier)? };
        let overriding = self.choose(&[
            ("overriding system value", Overriding::SystemValue),
            ("overriding user value", Overriding::UserValue),
        ]);
        let source =
            if columns.is_empty() && self.accept("default values") { None } else { Some(self.query()?) };
        let conflict =
            self.accept_token(BEFORE_CONFLICT).then(|| self.on_conflict().map(Box::new)).transpose()?;
        Ok(Action::Insert(Insert { columns, overriding, source, conflict }))
    }

    fn on_conflict(&mut self) -> Result<OnConflict> {
        self.expect("conflict")?;
        let keys = self.optional_list(Self::index_key)?;
        let target = if !keys.is_empty() {
            ConflictTarget::Keys {
                keys,
                predicate: self.after("where", |reader| reader.source(Self::expression))?,
            }
        } else {
            self.after("on constraint", Self::identifier)?
                .map_or(ConflictTarget::Any, ConflictTarget::Constraint)
        };
        if self.accept("do nothing") {
            return Ok(OnConflict { target, assignments: None, filter: None });
        }
        self.expect("do update set")?;
        if matches!(target, ConflictTarget::Any) {
            return Err(Error::new(
                "42601",
                "ON CONFLICT DO UPDATE requires inference specification or constraint name",
            )
            .with_hint("For example, ON CONFLICT (column_name)."));
        }
        let assignments = Some(self.list(Self::assignment)?);
        Ok(OnConflict { target, assignments, filter: self.after("where", Self::expression)? })
    }

    fn assignment(&mut self) -> Result<Assignment> {
        let is_row = *self.peek(0) == Token::LParen;
        let columns = if is_row { self.column_list()? } else { vec![self.identifier()?] };
        if *self.peek(0) == Token::Period {
            let message = format!("column \"{}\" of the target table does not exist", columns[0]);
            return Err(Error::new("42703", message).with_hint("Name a column in SET without its table."));
        }
        if *self.peek(0) == Token::LBracket {
            return Err(self.unsupported("assigning to an element of an array"));
        }
        self.expect_token(Token::Eq)?;
        Ok(Assignment { columns, is_row, value: self.expression()? })
    }

    fn tables_after(&mut self, word: &str) -> Result<Vec<TableWithJoins>> {
        let tables =
            self.after(word, |reader| reader.list(|reader| reader.delegate(Parser::parse_table_and_joins)))?;
        self.refuse("", &["where current of"])?;
        Ok(tables.unwrap_or_default())
    }

    fn update(&mut self) -> Result<Action> {
        self.expect("set")?;
        let assignments = self.list(Self::assignment)?;
        let from = self.tables_after("from")?;
        Ok(Action::Update { assignments, from, filter: self.after("where", Self::expression)? })
    }

    fn delete(&mut self) -> Result<Action> {
        let using = self.tables_after("using")?;
        Ok(Action::Delete { using, filter: self.after("where", Self::expression)? })
    }

    pub fn copy(&mut self) -> Result<Statement> {
        let subject = if *self.peek(0) == Token::LParen {
            let query = self.parenthesized(Self::data)?;
            self.expect("to")?;
            CopySubject::OutOfQuery(query)
        } else {
            let (table, columns) = (self.name()?, self.optional_list(Self::identifier)?);
            if self.accept("from") {
                CopySubject::Into { table, columns }
            } else {
                self.expect("to")?;
                CopySubject::OutOfTable { table, columns }
            }
        };
        if self.sees("program") || matches!(self.peek(0), Token::SingleQuotedString(_)) {
            return Err(self
                .unsupported("COPY with a file or program on the server")
                .with_hint("Use STDIN or STDOUT, psql's \\copy, or keel import and keel export."));
        }
        if !self.accept("stdin") {
            self.expect("stdout")?;
        }
        let mut options = CopyOptions::default();
        if self.accept_any(&["using delimiters", "delimiters"]) {
            options.delimiter = Some(self.string()?);
        }
        self.accept("with");
        if self.optional_list(|reader| reader.copy_option(&mut options, true))?.is_empty() {
            while !self.at_end() {
                self.refuse("COPY ...", &["where"])?;
                self.copy_option(&mut options, false)?;
            }
        }
        Ok(Statement::Copy(Box::new(Copy { subject, options })))
    }

    /// `listed`: in parentheses, and not in the older syntax without them.
    fn copy_option(&mut self, options: &mut CopyOptions, listed: bool) -> Result<()> {
        let older = [
            ("force quote", "force_quote"),
            ("force not null", "force_not_null"),
            ("force null", "force_null"),
        ];
        let name = self.choose(&older).map_or_else(|| self.label(), |name| Ok(name.to_owned()))?;
        let columns =
            |reader: &mut Self| if listed { reader.column_list() } else { reader.list(Self::identifier) };
        let switch = |reader: &mut Self| match reader.peek(0) {
            Token::Word(_) | Token::Number(..) | Token::SingleQuotedString(_) if listed => reader.constant(),
            _ => Ok("true".to_owned()),
        };
        self.accept("as");
        let (slot, value) = match name.as_str() {
            "csv" | "binary" if !listed => (&mut options.format, name),
            "format" => (&mut options.format, self.constant()?),
            "delimiter" => (&mut options.delimiter, self.string()?),
            "null" => (&mut options.null, self.string()?),
            "quote" => (&mut options.quote, self.string()?),
            "escape" => (&mut options.escape, self.string()?),
            "encoding" => (&mut options.encoding, self.constant()?),
            "header" => (&mut options.header, switch(self)?),
            // It spares PostgreSQL a later vacuum, and Keel has none.
            "freeze" => return switch(self).map(drop),
            "force_quote" => {
                options.force_quote =
                    Some(if self.accept_token(Token::Mul) { Vec::new() } else { columns(self)? });
                return Ok(());
            }
            "force_not_null" => return columns(self).map(|names| options.force_not_null = names),
            "force_null" => return columns(self).map(|names| options.force_null = names),
            _ => return Err(Error::new("42601", format!("option \"{name}\" not recognized"))),
        };
        match slot.replace(value) {
            Some(_) => Err(Error::new("42601", "conflicting or redundant options")),
            None => Ok(()),
        }
    }
}
