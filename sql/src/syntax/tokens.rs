//! A statement's tokens, adjusted where `sqlparser` would read them otherwise than PostgreSQL does.

use std::ops::Range;

use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, TokenWithSpan};

/// Keywords of other dialects, which are ordinary names in PostgreSQL. Sorted.
const FOREIGN_KEYWORDS: &[&str] = &[
    "anti",
    "apply",
    "asof",
    "cluster",
    "connect",
    "distribute",
    "div",
    "exclude",
    "explain",
    "format",
    "glob",
    "global",
    "map",
    "match_condition",
    "match_recognize",
    "member",
    "minus",
    "open",
    "output",
    "pivot",
    "prewhere",
    "prior",
    "qualify",
    "regexp",
    "rlike",
    "sample",
    "semi",
    "settings",
    "sort",
    "start",
    "struct",
    "top",
    "unpivot",
    "view",
    "xor",
];

/// Words after which an expression starts.
pub(super) const LEADING_WORDS: &[&str] = &[
    "and",
    "by",
    "distinct",
    "else",
    "having",
    "not",
    "on",
    "or",
    "returning",
    "select",
    "then",
    "when",
    "where",
];

/// Stands for the ON of ON CONFLICT.
pub(super) const BEFORE_CONFLICT: Token = Token::SemiColon;

#[derive(Default)]
pub(super) struct Tokens {
    pub tokens: Vec<TokenWithSpan>,
    /// Where each token is in the text.
    pub ranges: Vec<Range<usize>>,
}

pub(super) fn bare_word(token: &Token) -> Option<&str> {
    match token {
        Token::Word(word) if word.quote_style.is_none() => Some(&word.value),
        _ => None,
    }
}

impl Tokens {
    pub fn push(&mut self, token: TokenWithSpan, range: Range<usize>) {
        self.tokens.push(token);
        self.ranges.push(range);
        let back = |count: usize| self.tokens.len().checked_sub(count).map(|index| &self.tokens[index].token);
        let word = |count| back(count).and_then(bare_word);
        match (back(1), word(1)) {
            (Some(Token::RParen), _) if word(6) == Some("operator") && word(4) == Some("pg_catalog") => {
                self.reduce(6, 2)
            }
            (_, Some("update")) if [word(4), word(3), word(2)] == [Some("for"), Some("no"), Some("key")] => {
                self.reduce(3, 1)
            }
            (_, Some("share")) if [word(3), word(2)] == [Some("for"), Some("key")] => self.reduce(2, 1),
            (Some(Token::Word(_)), _)
                if back(4) == Some(&Token::DoubleColon) && word(3) == Some("pg_catalog") =>
            {
                self.reduce(3, 1)
            }
            // `sqlparser` would take this ON for an alias. No statement has a semicolon within it otherwise.
            (Some(next), word_after)
                if [word(3), word(2)] == [Some("on"), Some("conflict")]
                    && (*next == Token::LParen || matches!(word_after, Some("do" | "on"))) =>
            {
                let on = self.tokens.len() - 3;
                self.tokens[on].token = BEFORE_CONFLICT;
            }
            (_, Some("character" | "char"))
                if word(2) == Some("national")
                    && !matches!(word(3), None | Some("add" | "column" | "exists" | "alter")) =>
            {
                self.reduce(2, 1)
            }
            (_, Some("asymmetric")) if word(2) == Some("between") => self.reduce(2, 2),
            (_, Some("isnull")) if word(2) != Some("as") && back(2) != Some(&Token::Period) => {
                let last = self.tokens.len() - 1;
                self.tokens[last].token = Token::make_keyword("is");
                self.push(
                    TokenWithSpan::new(Token::make_keyword("null"), self.tokens[last].span),
                    self.ranges[last].clone(),
                );
            }
            _ => {}
        }
    }

    /// Replaces the newest `count` tokens with the one that is `kept` from the end.
    fn reduce(&mut self, count: usize, kept: usize) {
        let (first, end) = (self.tokens.len() - count, self.tokens.len());
        self.ranges[first].end = self.ranges[end - 1].end;
        self.tokens.swap(first, end - kept);
        self.tokens.truncate(first + 1);
        self.ranges.truncate(first + 1);
    }

    /// Whether the word `interval` at `index` is a column, and not a type or the start of a literal.
    fn is_interval_column(&self, index: usize) -> bool {
        let starts_expression = index.checked_sub(1).is_some_and(|before| match &self.tokens[before].token {
            Token::Word(word) => word.quote_style.is_none() && LEADING_WORDS.contains(&word.value.as_str()),
            other => *other != Token::DoubleColon,
        });
        let following = self.tokens.get(index + 1).map(|next| &next.token);
        starts_expression && !matches!(following, Some(Token::SingleQuotedString(_) | Token::LParen))
    }

    pub fn finish(mut self) -> Tokens {
        for index in 0..self.tokens.len() {
            let is_name = match &self.tokens[index].token {
                Token::Word(word) if word.keyword == Keyword::INTERVAL => self.is_interval_column(index),
                // These are keywords only before a parenthesis, or BY.
                Token::Word(word)
                    if matches!(word.keyword, Keyword::EXISTS | Keyword::TRIM | Keyword::PARTITION) =>
                {
                    let next = self.tokens.get(index + 1).map_or(&Token::EOF, |next| &next.token);
                    *next != Token::LParen && bare_word(next) != Some("by")
                }
                Token::Word(word) if word.keyword != Keyword::NoKeyword => {
                    FOREIGN_KEYWORDS.binary_search(&word.value.as_str()).is_ok()
                }
                _ => false,
            };
            if let (true, Token::Word(word)) = (is_name, &mut self.tokens[index].token) {
                word.keyword = Keyword::NoKeyword;
            }
        }
        super::respell::respell(self)
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn foreign_keywords_are_sorted_for_binary_search() {
        assert!(super::FOREIGN_KEYWORDS.is_sorted());
    }
}
