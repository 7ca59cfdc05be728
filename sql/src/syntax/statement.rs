//! Tells statements apart by their first words.

use std::sync::Arc;

use sqlparser::tokenizer::Token;

use super::ast::{Data, Discard, Statement};
use super::reader::Reader;
use crate::error::{Error, Result};
use crate::host::{Host, Word};

/// PostgreSQL's statements that Keel lacks altogether.
const MISSING: &[&str] = &[
    "call",
    "checkpoint",
    "cluster",
    "do",
    "grant",
    "import foreign schema",
    "listen",
    "load",
    "merge",
    "notify",
    "reassign owned",
    "refresh materialized view",
    "reindex",
    "revoke",
    "security label",
];

impl Reader<'_> {
    pub fn whole_statement(&mut self, host: &dyn Host) -> Result<Statement> {
        if !self.sees_data()
            && !self.sees("begin")
            && let Some(command) = host.recognize(&self.remaining_words())?
        {
            while !self.at_end() {
                self.advance();
            }
            return Ok(Statement::Host(command));
        }
        let statement = self.statement()?;
        self.expect_end()?;
        Ok(statement)
    }

    pub fn remaining_words(&self) -> Vec<Word> {
        let tokens = (0..).map(|ahead| self.peek(ahead)).take_while(|token| **token != Token::EOF);
        let word = |token: &Token| match token {
            Token::Word(word) if word.quote_style.is_none() => Word::Bare(word.value.clone()),
            Token::Word(word) => Word::Quoted(word.value.clone()),
            Token::SingleQuotedString(text) => Word::Text(text.clone()),
            Token::Number(digits, _) => Word::Number(digits.clone()),
            other => Word::Symbol(other.to_string()),
        };
        tokens.map(word).collect()
    }

    fn statement(&mut self) -> Result<Statement> {
        if self.sees_data() {
            return Ok(Statement::Data(self.data()?));
        }
        if let Some(transaction) = self.transaction()? {
            return Ok(Statement::Transaction(transaction));
        }
        self.refuse("", MISSING)?;
        let unexpected = self.unexpected();
        let first = self.word(0).to_owned();
        self.advance();
        let define = |definition| Statement::Define(Box::new(definition));
        match first.as_str() {
            "create" => self.create().map(define),
            "alter" => self.alter().map(define),
            "drop" => self.drop().map(define),
            "truncate" => self.truncate().map(define),
            "comment" => self.comment().map(define),
            "copy" => self.copy(),
            "explain" => self.explain(),
            "set" => self.set(),
            "reset" => self.reset(),
            "show" => self.show(),
            "lock" => self.lock(),
            "vacuum" => self.maintain("VACUUM"),
            "analyze" | "analyse" => self.maintain("ANALYZE"),
            "prepare" => self.prepare(),
            "execute" => Ok(Statement::Execute {
                name: self.identifier()?,
                arguments: self.optional_list(Self::expression)?,
            }),
            "deallocate" => {
                self.accept("prepare");
                self.name_or_all().map(Statement::Deallocate)
            }
            "discard" => self.discard(),
            // Connection pools send it. Nothing can be listened to.
            "unlisten" => {
                if !self.accept_token(Token::Mul) {
                    self.identifier()?;
                }
                Ok(Statement::Maintain { tag: "UNLISTEN", tables: Vec::new() })
            }
            "declare" => self.declare(),
            "fetch" => self.fetch(false),
            "move" => self.fetch(true),
            "close" => self.name_or_all().map(Statement::Close),
            _ => Err(unexpected),
        }
    }

    fn name_or_all(&mut self) -> Result<Option<String>> {
        if self.accept("all") { Ok(None) } else { self.identifier().map(Some) }
    }

    fn explain(&mut self) -> Result<Statement> {
        let mut analyze = self.accept_any(&["analyze", "analyse"]);
        self.refuse("EXPLAIN", &["verbose"])?;
        let is_query = matches!(self.word(1), "select" | "with" | "values" | "");
        for (name, value) in if is_query { Vec::new() } else { self.options()? } {
            let off = matches!(value.as_deref(), Some("off" | "false" | "0"));
            match (name.as_str(), value.as_deref()) {
                ("analyze" | "analyse", _) => analyze = !off,
                ("format", Some("text")) => {}
                ("verbose" | "costs" | "buffers" | "timing" | "summary" | "settings" | "wal", _) if off => {}
                _ => return Err(Error::unsupported(format!("the EXPLAIN option {}", name.to_uppercase()))),
            }
        }
        self.refuse("EXPLAIN", &["execute", "create", "declare"])?;
        Ok(Statement::Explain { analyze, data: self.data()? })
    }

    fn maintain(&mut self, tag: &'static str) -> Result<Statement> {
        self.options()?;
        while self.accept_any(&["full", "freeze", "verbose", "analyze", "analyse"]) {}
        let table = |reader: &mut Self| {
            let name = reader.name()?;
            reader.optional_list(Self::identifier)?;
            Ok(name)
        };
        Ok(Statement::Maintain { tag, tables: if self.at_end() { Vec::new() } else { self.list(table)? } })
    }

    fn prepare(&mut self) -> Result<Statement> {
        let name = self.identifier()?;
        let types = self.optional_list(Self::data_type)?;
        self.expect("as")?;
        Ok(Statement::Prepare { name, types, data: self.data()? })
    }

    fn discard(&mut self) -> Result<Statement> {
        let choices = [
            ("all", Discard::All),
            ("plans", Discard::Plans),
            ("sequences", Discard::Sequences),
            ("temp", Discard::Temporary),
            ("temporary", Discard::Temporary),
        ];
        self.choose(&choices).map(Statement::Discard).ok_or_else(|| self.unexpected())
    }

    fn declare(&mut self) -> Result<Statement> {
        let name = self.identifier()?;
        while self.accept_any(&["no scroll", "insensitive", "asensitive"]) {}
        self.refuse("DECLARE ...", &["binary", "scroll"])?;
        self.expect("cursor")?;
        let hold = self.choose(&[("with hold", true), ("without hold", false)]).unwrap_or(false);
        self.expect("for")?;
        Ok(Statement::Declare { name, query: Arc::new(Data::Query(self.query()?)), hold })
    }

    fn fetch(&mut self, skip: bool) -> Result<Statement> {
        self.refuse("FETCH", &["prior", "first", "last", "absolute", "relative", "backward"])?;
        self.accept_any(&["next", "forward"]);
        let count = match self.peek(0) {
            Token::Number(..) | Token::Minus => match self.integer()? {
                count @ 1.. => Some(count as u64),
                _ => return Err(Error::unsupported("FETCH with a count below 1")),
            },
            _ => (!self.accept("all")).then_some(1),
        };
        self.accept_any(&["from", "in"]);
        Ok(Statement::Fetch { name: self.identifier()?, count, skip })
    }
}
