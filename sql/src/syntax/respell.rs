//! Spellings that PostgreSQL has and `sqlparser` lacks, turned into ones that mean the same.
//!
//! An added token takes the place in the text of the token that it follows or stands for.

use sqlparser::tokenizer::{Token, TokenWithSpan};

use super::tokens::{LEADING_WORDS, Tokens, bare_word};

pub(super) fn respell(source: Tokens) -> Tokens {
    let is_cue = |token: &TokenWithSpan| {
        matches!(
            bare_word(&token.token),
            Some("values" | "select" | "table" | "of" | "fetch" | "group" | "read")
        )
    };
    if !source.tokens.iter().skip(1).any(is_cue) {
        return source;
    }
    let mut speller = Speller { closers: closers(&source.tokens), source: &source, edits: Vec::new() };
    (0..source.tokens.len()).for_each(|index| speller.look_at(index));
    let mut edits = speller.edits;
    if edits.is_empty() {
        return source;
    }
    edits.sort_by_key(|(index, _)| *index);
    let (mut edits, mut spelled) = (edits.into_iter().peekable(), Tokens::default());
    for (index, (TokenWithSpan { token, span }, range)) in
        source.tokens.into_iter().zip(source.ranges).enumerate()
    {
        let mut replacement = None;
        while let Some((_, tokens)) = edits.next_if(|(place, _)| *place == index) {
            replacement = Some(tokens);
        }
        for token in replacement.unwrap_or_else(|| vec![token]) {
            spelled.tokens.push(TokenWithSpan::new(token, span));
            spelled.ranges.push(range.clone());
        }
        // The text of a view must keep the words that are left out here.
        spelled.ranges.last_mut().into_iter().for_each(|last| last.end = range.end);
    }
    spelled
}

/// For each opening parenthesis, the index after its partner. 0 for all else.
fn closers(tokens: &[TokenWithSpan]) -> Vec<usize> {
    let (mut after, mut open) = (vec![0; tokens.len()], Vec::new());
    for (index, token) in tokens.iter().enumerate() {
        match token.token {
            Token::LParen => open.push(index),
            Token::RParen => open.pop().into_iter().for_each(|opener| after[opener] = index + 1),
            _ => {}
        }
    }
    after
}

struct Speller<'a> {
    source: &'a Tokens,
    closers: Vec<usize>,
    /// What stands in place of the token at an index.
    edits: Vec<(usize, Vec<Token>)>,
}

impl Speller<'_> {
    fn token(&self, index: usize) -> &Token {
        self.source.tokens.get(index).map_or(&Token::EOF, |token| &token.token)
    }

    fn word(&self, index: usize) -> &str {
        bare_word(self.token(index)).unwrap_or("")
    }

    fn omit(&mut self, indexes: std::ops::Range<usize>) {
        self.edits.extend(indexes.map(|index| (index, Vec::new())));
    }

    fn look_at(&mut self, index: usize) {
        match (self.word(index), self.word(index + 1), self.word(index + 2)) {
            ("for", "update" | "share", "of") => self.lock_each(index),
            ("for", "read", "only") => self.omit(index..index + 3),
            // DISTINCT matters only among grouping sets.
            ("group", "by", "all" | "distinct") => self.omit(index + 2..index + 3),
            ("fetch", "first" | "next", _) if *self.token(index + 2) == Token::LParen => self.limit(index),
            _ if *self.token(index) == Token::LParen && self.hides_subquery(index) => {
                // In an expression, only SELECT or WITH opens a subquery. No statement can use an empty name.
                let [with, as_, select] = ["with", "as", "select"].map(Token::make_keyword);
                let (name, one) = (Token::make_word("", Some('"')), Token::Number("1".into(), false));
                let opening = vec![Token::LParen, with, name, as_, Token::LParen, select, one, Token::RParen];
                self.edits.push((index, opening));
            }
            _ => {}
        }
    }

    /// Whether the parenthesis at `index` may be in an expression, and opens `VALUES`, `TABLE` or a query that
    /// begins with another parenthesis.
    fn hides_subquery(&self, index: usize) -> bool {
        let may_be_operand = index.checked_sub(1).is_some_and(|before| match self.token(before) {
            Token::Word(_) => {
                let word = self.word(before);
                LEADING_WORDS.contains(&word) || matches!(word, "any" | "all" | "some" | "limit" | "offset")
            }
            other => *other != Token::RParen,
        });
        may_be_operand
            && match (self.token(index + 1), self.word(index + 1)) {
                (_, "values") => *self.token(index + 2) == Token::LParen,
                (_, "table") => true,
                (Token::LParen, _) => matches!(
                    self.word(self.closers[index + 1].max(index + 1)),
                    "union" | "intersect" | "except" | "order" | "limit" | "offset" | "fetch" | "for"
                ),
                _ => false,
            }
    }

    /// `FOR UPDATE OF a, b NOWAIT` is a clause for each table.
    fn lock_each(&mut self, start: usize) {
        let mut end = start + 4;
        while *self.token(end) == Token::Comma && matches!(self.token(end + 1), Token::Word(_)) {
            end += 2;
        }
        let waiting = match (self.word(end), self.word(end + 1)) {
            ("nowait", _) => end..end + 1,
            ("skip", "locked") => end..end + 2,
            _ => end..end,
        };
        let between: Vec<Token> =
            waiting.chain(start..start + 3).map(|index| self.token(index).clone()).collect();
        self.edits.extend((start + 4..end).step_by(2).map(|comma| (comma, between.clone())));
    }

    /// `FETCH FIRST (count) ROWS ONLY` is `LIMIT (count)`.
    fn limit(&mut self, start: usize) {
        let after = self.closers[start + 2];
        if after > 0 && matches!((self.word(after), self.word(after + 1)), ("row" | "rows", "only")) {
            self.edits.push((start, vec![Token::make_keyword("limit")]));
            self.omit(start + 1..start + 2);
            self.omit(after..after + 2);
        }
    }
}
