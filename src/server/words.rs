//! Reads the words of an administrative statement.

use keel_sql::Word;

use crate::failure::{Failure, Result};

/// The unread rest of one statement.
pub struct Words<'a> {
    rest: &'a [Word],
    /// Shown as the hint of a syntax error.
    syntax: &'static str,
}

impl<'a> Words<'a> {
    pub fn new(words: &'a [Word], syntax: &'static str) -> Words<'a> {
        Words { rest: words, syntax }
    }

    /// Takes `keywords`, parted by spaces, if they all come next, in any case.
    pub fn keyword(&mut self, keywords: &str) -> bool {
        let mut rest = self.rest;
        for keyword in keywords.split(' ') {
            match rest {
                [Word::Bare(word), after @ ..] if word.eq_ignore_ascii_case(keyword) => rest = after,
                _ => return false,
            }
        }
        self.rest = rest;
        true
    }

    pub fn expect(&mut self, keywords: &str) -> Result<()> {
        if self.keyword(keywords) { Ok(()) } else { Err(self.expected(keywords)) }
    }

    /// A literal in single quotes.
    pub fn string(&mut self) -> Result<String> {
        self.take("text in single quotes", |word| {
            if let Word::Text(text) = word { Some(text.clone()) } else { None }
        })
    }

    /// An identifier: in lower case, unless it is in double quotes.
    pub fn name(&mut self) -> Result<String> {
        self.take("a name", |word| match word {
            Word::Bare(name) | Word::Quoted(name) => Some(name.clone()),
            _ => None,
        })
    }

    pub fn number(&mut self) -> Result<u64> {
        self.take(
            "a whole number",
            |word| if let Word::Number(digits) = word { digits.parse().ok() } else { None },
        )
    }

    pub fn at_end(&self) -> bool {
        self.rest.is_empty()
    }

    /// Fails unless the statement ends here.
    pub fn end(&self) -> Result<()> {
        if self.at_end() { Ok(()) } else { Err(self.expected("the end of the statement")) }
    }

    /// The syntax error for this place. It quotes no literal, which could be a password.
    pub fn expected(&self, what: &str) -> Failure {
        let place = match self.rest.first() {
            None => " at end of input".to_owned(),
            Some(Word::Bare(word) | Word::Number(word) | Word::Symbol(word)) => {
                format!(" at or near \"{word:.63}\"")
            }
            Some(Word::Text(_) | Word::Quoted(_)) => String::new(),
        };
        Failure::sql("42601", format!("syntax error{place}: expected {what}")).hint(self.syntax)
    }

    fn take<T>(&mut self, what: &str, read: impl FnOnce(&Word) -> Option<T>) -> Result<T> {
        let value = self.rest.first().and_then(read).ok_or_else(|| self.expected(what))?;
        self.rest = &self.rest[1..];
        Ok(value)
    }
}
