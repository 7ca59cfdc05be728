//! A cursor over one statement's tokens, with the small pieces that all of the grammar uses.

use std::ops::Range;

use sqlparser::ast::{DataType, Expr, Query, VisitMut};
use sqlparser::dialect::{Dialect, PostgreSqlDialect, Precedence};
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Location, Token};

use super::ast::Name;
use super::names::is_reserved;
use super::tokens::{Tokens, bare_word};
use super::{lacking, nesting};
use crate::error::{Error, Result};

static DIALECT: PostgreSqlDialect = PostgreSqlDialect {};

pub(super) struct Reader<'a> {
    text: &'a str,
    parser: Parser<'static>,
    ranges: Vec<Range<usize>>,
    may_be_deep: bool,
}

impl<'a> Reader<'a> {
    pub fn new(text: &'a str, Tokens { tokens, ranges }: Tokens) -> Result<Reader<'a>> {
        let may_be_deep = nesting::screen(&tokens)?;
        for (index, token) in tokens.iter().enumerate() {
            let peek = |ahead: usize| tokens.get(index + ahead).map_or(&Token::EOF, |next| &next.token);
            if let Some(feature) = lacking::misread(peek) {
                return Err(Error::unsupported(feature).at(token.span.start));
            }
        }
        let parser = Parser::new(&DIALECT).with_recursion_limit(nesting::MAX_DEPTH);
        Ok(Reader { text, parser: parser.with_tokens_with_locations(tokens), ranges, may_be_deep })
    }

    /// How many tokens have been read.
    pub fn index(&self) -> usize {
        self.parser.index().min(self.ranges.len())
    }

    /// The text of the tokens read since `index` was `start`.
    pub fn text_since(&self, start: usize) -> &'a str {
        match &self.ranges[start..self.index()] {
            [] => "",
            read => &self.text[read[0].start..read[read.len() - 1].end],
        }
    }

    pub fn peek(&self, ahead: usize) -> &Token {
        &self.parser.token_at(self.index() + ahead).token
    }

    /// The word `ahead` tokens on, or "" if that is no bare word.
    pub fn word(&self, ahead: usize) -> &str {
        bare_word(self.peek(ahead)).unwrap_or("")
    }

    pub fn location(&self) -> Location {
        self.parser.token_at(self.index()).span.start
    }

    pub fn advance(&mut self) {
        self.parser.advance_token();
    }

    pub fn at_end(&self) -> bool {
        self.index() == self.ranges.len()
    }

    /// Whether these words, separated by spaces, come next.
    pub fn sees(&self, words: &str) -> bool {
        words.split(' ').enumerate().all(|(ahead, word)| self.word(ahead) == word)
    }

    pub fn accept(&mut self, words: &str) -> bool {
        let seen = self.sees(words);
        if seen {
            words.split(' ').for_each(|_| self.advance());
        }
        seen
    }

    /// The value paired with the first of the phrases that comes next.
    pub fn choose<T: Copy>(&mut self, choices: &[(&str, T)]) -> Option<T> {
        choices.iter().find(|(words, _)| self.accept(words)).map(|&(_, value)| value)
    }

    pub fn accept_any(&mut self, phrases: &[&str]) -> bool {
        phrases.iter().any(|words| self.accept(words))
    }

    pub fn expect(&mut self, words: &str) -> Result<()> {
        if words.split(' ').all(|word| self.accept(word)) { Ok(()) } else { Err(self.unexpected()) }
    }

    pub fn accept_token(&mut self, token: Token) -> bool {
        self.parser.consume_token(&token)
    }

    pub fn expect_token(&mut self, token: Token) -> Result<()> {
        if self.accept_token(token) { Ok(()) } else { Err(self.unexpected()) }
    }

    pub fn expect_end(&self) -> Result<()> {
        if self.at_end() { Ok(()) } else { Err(self.unreadable_at(self.index())) }
    }

    /// Refuses by name whichever of the phrases comes next. `context` precedes it in the message.
    pub fn refuse(&self, context: &str, phrases: &[&str]) -> Result<()> {
        match phrases.iter().find(|words| self.sees(words)) {
            Some(words) => Err(self.unsupported(format!("{context} {}", words.to_uppercase()).trim())),
            None => Ok(()),
        }
    }

    pub fn unsupported(&self, what: &str) -> Error {
        Error::unsupported(what).at(self.location())
    }

    pub fn unexpected(&self) -> Error {
        self.unexpected_at(self.index())
    }

    /// A syntax error, unless the statement has syntax that Keel is known to lack.
    fn unreadable_at(&self, stop: usize) -> Error {
        let token = |index| &self.parser.token_at(index).token;
        let lacked = (0..self.ranges.len())
            .find_map(|index| Some((lacking::unread(|ahead| token(index + ahead))?, index)))
            .or_else(|| Some((lacking::nested_join(stop, token)?, stop)));
        match lacked {
            Some((feature, index)) => Error::unsupported(feature).at(self.parser.token_at(index).span.start),
            None => self.unexpected_at(stop),
        }
    }

    fn unexpected_at(&self, index: usize) -> Error {
        match self.ranges.get(index) {
            Some(range) => {
                let token = &self.text[range.clone()];
                let token = &token[..token.floor_char_boundary(80)];
                Error::new("42601", format!("syntax error at or near \"{token}\"")).at(self
                    .parser
                    .token_at(index)
                    .span
                    .start)
            }
            None => Error::new("42601", "syntax error at end of input").at(self
                .parser
                .token_at(self.ranges.len().saturating_sub(1))
                .span
                .end),
        }
    }

    /// A name, or any keyword.
    pub fn label(&mut self) -> Result<String> {
        let Token::Word(word) = self.peek(0) else { return Err(self.unexpected()) };
        let label = word.value.clone();
        self.advance();
        Ok(label)
    }

    pub fn sees_identifier(&self) -> bool {
        matches!(self.peek(0), Token::Word(_)) && !is_reserved(self.word(0))
    }

    pub fn identifier(&mut self) -> Result<String> {
        if self.sees_identifier() { self.label() } else { Err(self.unexpected()) }
    }

    pub fn dotted(&mut self) -> Result<Vec<String>> {
        let mut parts = vec![self.identifier()?];
        while self.accept_token(Token::Period) {
            parts.push(self.label()?);
        }
        Ok(parts)
    }

    pub fn name(&mut self) -> Result<Name> {
        let location = self.location();
        Name::from_parts(self.dotted()?, location)
    }

    /// A table's name. There is no inheritance, so ONLY and `*` change nothing.
    pub fn table_name(&mut self) -> Result<Name> {
        self.accept("only");
        let name = self.name()?;
        self.accept_token(Token::Mul);
        Ok(name)
    }

    pub fn string(&mut self) -> Result<String> {
        let Token::SingleQuotedString(text) = self.peek(0) else { return Err(self.unexpected()) };
        let text = text.clone();
        self.advance();
        Ok(text)
    }

    /// A word, string or signed number, as the text of an option's value.
    pub fn constant(&mut self) -> Result<String> {
        let negative = !self.accept_token(Token::Plus) && self.accept_token(Token::Minus);
        let text = match self.peek(0) {
            Token::Number(digits, _) if negative => format!("-{digits}"),
            Token::Number(text, _) | Token::SingleQuotedString(text) if !negative => text.clone(),
            Token::Word(word) if !negative => word.value.clone(),
            _ => return Err(self.unexpected()),
        };
        self.advance();
        Ok(text)
    }

    pub fn integer(&mut self) -> Result<i64> {
        if !matches!(self.peek(0), Token::Number(..) | Token::Plus | Token::Minus) {
            return Err(self.unexpected());
        }
        let text = self.constant()?;
        text.parse()
            .map_err(|_| Error::new("22003", format!("value \"{text}\" is out of range for type bigint")))
    }

    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.accept_token(Token::Comma) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    pub fn parenthesized<T>(&mut self, inner: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.expect_token(Token::LParen)?;
        let result = inner(self)?;
        self.expect_token(Token::RParen)?;
        Ok(result)
    }

    /// A list in parentheses, or nothing if none opens here.
    pub fn optional_list<T>(&mut self, item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        if *self.peek(0) == Token::LParen {
            self.parenthesized(|reader| reader.list(item))
        } else {
            Ok(Vec::new())
        }
    }

    pub fn column_list(&mut self) -> Result<Vec<String>> {
        self.parenthesized(|reader| reader.list(Self::identifier))
    }

    /// `(name [=] [value], ...)`, or nothing.
    pub fn options(&mut self) -> Result<Vec<(String, Option<String>)>> {
        self.optional_list(|reader| {
            let name = reader.label()?;
            reader.accept_token(Token::Eq);
            let bare = matches!(reader.peek(0), Token::Comma | Token::RParen);
            Ok((name, if bare { None } else { Some(reader.constant()?) }))
        })
    }

    /// Reads something if `words` introduce it.
    pub fn after<T>(&mut self, words: &str, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<Option<T>> {
        self.accept(words).then(|| read(self)).transpose()
    }

    /// Lets `sqlparser` read what comes next.
    pub fn delegate<T: VisitMut>(
        &mut self,
        read: impl FnOnce(&mut Parser<'static>) -> Result<T, ParserError>,
    ) -> Result<T> {
        let mut tree = read(&mut self.parser).map_err(|error| self.translate(error))?;
        if self.may_be_deep {
            nesting::measure(&mut tree)?;
        }
        Ok(tree)
    }

    /// `sqlparser` tells where it stopped only in its message.
    fn translate(&self, error: ParserError) -> Error {
        let (ParserError::ParserError(message) | ParserError::TokenizerError(message)) = error else {
            return nesting::too_deep();
        };
        let column = message.rsplit_once(", Column: ").and_then(|(_, column)| column.parse::<u64>().ok());
        let starts_there = |index: &usize| Some(self.parser.token_at(*index).span.start.column) == column;
        let otherwise = if message.ends_with("EOF") { self.ranges.len() } else { self.index() };
        self.unreadable_at((0..self.ranges.len()).find(starts_there).unwrap_or(otherwise))
    }

    pub fn expression(&mut self) -> Result<Expr> {
        self.delegate(Parser::parse_expr)
    }

    pub fn query(&mut self) -> Result<Box<Query>> {
        self.delegate(Parser::parse_query)
    }

    pub fn data_type(&mut self) -> Result<DataType> {
        if self.word(0) == "pg_catalog" && *self.peek(1) == Token::Period {
            self.advance();
            self.advance();
        }
        self.delegate(Parser::parse_data_type)
    }

    /// Reads something for its text, which the catalog keeps.
    pub fn source<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<String> {
        let start = self.index();
        read(self)?;
        let mut tokens = (start..self.index()).map(|index| self.parser.token_at(index));
        if let Some(parameter) = tokens.find(|token| matches!(token.token, Token::Placeholder(_))) {
            return Err(
                Error::new("42P02", format!("there is no parameter {parameter}")).at(parameter.span.start)
            );
        }
        Ok(self.text_since(start).to_owned())
    }

    /// A column's default, which stops before NOT NULL.
    pub fn default_source(&mut self) -> Result<String> {
        self.source(|reader| {
            reader.delegate(|parser| parser.parse_subexpr(DIALECT.prec_value(Precedence::Is)))
        })
    }
}
