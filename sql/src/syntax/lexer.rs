//! PostgreSQL's lexical rules, producing `sqlparser`'s tokens one statement at a time.
//!
//! `sqlparser`'s tokenizer makes a token of every blank and has no limit, so a large input could exhaust
//! memory. This one also folds names to lower case. A token's span is on line 1, and its column is the
//! position in characters that the protocol reports.

use sqlparser::dialect::PostgreSqlDialect;
use sqlparser::tokenizer::{Location, Span, Token, TokenWithSpan, Tokenizer};

use super::names::{MAX_NAME_BYTES, truncate_name};
use super::tokens::Tokens;
use crate::error::{Error, Result};

const MAX_TOKENS: usize = 2_000_000;
const MAX_PARAMETER: usize = 65_535;
const OPERATOR_BYTES: &[u8] = b"+-*/<>=~!@#%^&|`?";

pub(super) struct Lexer<'a> {
    text: &'a str,
    at: usize,
    spans: bool,
    /// A byte offset, and the number of characters before it.
    counted: (usize, u64),
    produced: usize,
}

fn starts_word(byte: u8) -> bool {
    byte.is_ascii_alphabetic() || byte == b'_' || byte >= 0x80
}

impl<'a> Lexer<'a> {
    pub fn new(text: &'a str, spans: bool) -> Lexer<'a> {
        Lexer { text, at: 0, spans, counted: (0, 0), produced: 0 }
    }

    /// The tokens up to the next semicolon. Empty statements are skipped.
    pub fn next_statement(&mut self) -> Result<Option<Tokens>> {
        let mut statement = Tokens::default();
        loop {
            self.skip_blanks()?;
            let start = self.at;
            match self.peek(0) {
                None if statement.tokens.is_empty() => return Ok(None),
                Some(b';') if statement.tokens.is_empty() => self.at += 1,
                None | Some(b';') => return Ok(Some(statement.finish())),
                Some(first) => {
                    let token = self.token(first).map_err(|error| self.place(error, start))?;
                    let span = Span::new(self.location(start), self.location(self.at));
                    statement.push(TokenWithSpan::new(token, span), start..self.at);
                }
            }
        }
    }

    fn peek(&self, ahead: usize) -> Option<u8> {
        self.text.as_bytes().get(self.at + ahead).copied()
    }

    fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    fn take_while(&mut self, accept: impl Fn(u8) -> bool) -> &'a str {
        let rest = self.rest();
        let length = rest.bytes().position(|byte| !accept(byte)).unwrap_or(rest.len());
        self.at += length;
        &rest[..length]
    }

    fn location(&mut self, offset: usize) -> Location {
        if !self.spans {
            return Location::empty();
        }
        let (from, characters) = self.counted;
        self.counted = (offset, characters + self.text[from..offset].chars().count() as u64);
        Location::new(1, self.counted.1 + 1)
    }

    fn place(&mut self, error: Error, offset: usize) -> Error {
        error.at(self.location(offset))
    }

    fn skip_blanks(&mut self) -> Result<()> {
        loop {
            self.take_while(|byte| byte.is_ascii_whitespace());
            match (self.peek(0), self.peek(1)) {
                (Some(b'-'), Some(b'-')) => _ = self.take_while(|byte| byte != b'\n' && byte != b'\r'),
                (Some(b'/'), Some(b'*')) => self.skip_comment()?,
                _ => return Ok(()),
            }
        }
    }

    fn skip_comment(&mut self) -> Result<()> {
        let (start, mut depth) = (self.at, 0);
        loop {
            match (self.peek(0), self.peek(1)) {
                (Some(b'/'), Some(b'*')) => (depth, self.at) = (depth + 1, self.at + 2),
                (Some(b'*'), Some(b'/')) => (depth, self.at) = (depth - 1, self.at + 2),
                (Some(_), _) => self.at += 1,
                (None, _) => return Err(self.place(Error::syntax("unterminated /* comment"), start)),
            }
            if depth == 0 {
                return Ok(());
            }
        }
    }

    fn token(&mut self, first: u8) -> Result<Token> {
        self.produced += 1;
        if self.produced > MAX_TOKENS {
            return Err(Error::new("54000", format!("the statement has more than {MAX_TOKENS} tokens"))
                .with_hint("Split it, or send the data with COPY."));
        }
        let mut punctuation = |token, length| {
            self.at += length;
            Ok(token)
        };
        match first {
            b',' => punctuation(Token::Comma, 1),
            b'(' => punctuation(Token::LParen, 1),
            b')' => punctuation(Token::RParen, 1),
            b'[' => punctuation(Token::LBracket, 1),
            b']' => punctuation(Token::RBracket, 1),
            _ => self.longer_token(first),
        }
    }

    fn longer_token(&mut self, first: u8) -> Result<Token> {
        match (first.to_ascii_lowercase(), self.peek(1)) {
            (b'\'', _) => self.string(false).map(Token::SingleQuotedString),
            (b'e', Some(b'\'')) => {
                self.at += 1;
                self.string(true).map(Token::SingleQuotedString)
            }
            (b'n', Some(b'\'')) => {
                self.at += 1;
                self.string(false).map(Token::NationalStringLiteral)
            }
            (b'b' | b'x', Some(b'\'')) => Err(Error::unsupported("a bit string")),
            (b'u', Some(b'&')) if matches!(self.peek(2), Some(b'\'' | b'"')) => {
                Err(Error::unsupported("U& quoting").with_hint("Write E'\\u00e9' or the character itself."))
            }
            (b'"', _) => self.quoted_name(),
            (b'0'..=b'9', _) | (b'.', Some(b'0'..=b'9')) => self.number(),
            (b'$', _) => self.dollar(),
            (b':', Some(b':')) => {
                self.at += 2;
                Ok(Token::DoubleColon)
            }
            // The older way to name an argument.
            (b':', Some(b'=')) => {
                self.at += 2;
                Ok(Token::RArrow)
            }
            (b':' | b'.', _) => {
                self.at += 1;
                Ok(if first == b':' { Token::Colon } else { Token::Period })
            }
            _ if starts_word(first) => {
                let word = self.take_while(|byte| starts_word(byte) || byte.is_ascii_digit() || byte == b'$');
                let word = &word[..word.floor_char_boundary(MAX_NAME_BYTES)];
                Ok(Token::make_word(&word.to_ascii_lowercase(), None))
            }
            _ if OPERATOR_BYTES.contains(&first) => self.operator(),
            _ => {
                Err(Error::syntax(format!("syntax error at or near \"{}\"", (first as char).escape_debug())))
            }
        }
    }

    fn number(&mut self) -> Result<Token> {
        let start = self.at;
        self.take_while(|byte| byte.is_ascii_digit());
        if self.peek(0) == Some(b'.') {
            self.at += 1;
            self.take_while(|byte| byte.is_ascii_digit());
        }
        let digits_at = if matches!(self.peek(1), Some(b'+' | b'-')) { 2 } else { 1 };
        if matches!(self.peek(0), Some(b'e' | b'E')) && matches!(self.peek(digits_at), Some(b'0'..=b'9')) {
            self.at += digits_at;
            self.take_while(|byte| byte.is_ascii_digit());
        }
        if self.peek(0).is_some_and(starts_word) {
            return Err(Error::syntax("trailing junk after numeric literal"));
        }
        Ok(Token::Number(self.text[start..self.at].to_owned(), false))
    }

    fn dollar(&mut self) -> Result<Token> {
        let start = self.at;
        self.at += 1;
        let digits = self.take_while(|byte| byte.is_ascii_digit());
        if !digits.is_empty() {
            return match digits.parse() {
                Ok(number @ 1..=MAX_PARAMETER) => Ok(Token::Placeholder(format!("${number}"))),
                _ => Err(Error::new("42P02", format!("parameters go from $1 to ${MAX_PARAMETER}"))),
            };
        }
        self.take_while(|byte| starts_word(byte) || byte.is_ascii_digit());
        if self.peek(0) != Some(b'$') {
            return Err(Error::syntax("syntax error at or near \"$\""));
        }
        self.at += 1;
        let tag = &self.text[start..self.at];
        let (body, _) =
            self.rest().split_once(tag).ok_or_else(|| Error::syntax("unterminated dollar-quoted string"))?;
        self.at += body.len() + tag.len();
        Ok(Token::SingleQuotedString(body.to_owned()))
    }

    fn quoted_name(&mut self) -> Result<Token> {
        let mut name = String::new();
        while self.peek(0) == Some(b'"') {
            self.at += 1;
            name.push_str(self.take_while(|byte| byte != b'"'));
            self.peek(0).ok_or_else(|| Error::syntax("unterminated quoted identifier"))?;
            self.at += 1;
            if self.peek(0) == Some(b'"') {
                name.push('"');
            }
        }
        if name.is_empty() {
            return Err(Error::syntax("zero-length delimited identifier"));
        }
        truncate_name(&mut name, MAX_NAME_BYTES);
        Ok(Token::make_word(&name, Some('"')))
    }

    fn string(&mut self, escapes: bool) -> Result<String> {
        let mut bytes = Vec::new();
        self.at += 1;
        loop {
            let rest = &self.text.as_bytes()[self.at..];
            let stop = memchr::memchr2(b'\'', if escapes { b'\\' } else { b'\'' }, rest)
                .ok_or_else(|| Error::syntax("unterminated quoted string"))?;
            bytes.extend_from_slice(&rest[..stop]);
            self.at += stop + 1;
            if rest[stop] == b'\\' {
                self.escape(&mut bytes)?;
            } else if self.peek(0) == Some(b'\'') {
                bytes.push(b'\'');
                self.at += 1;
            } else if !self.string_continues() {
                break;
            }
        }
        match String::from_utf8(bytes) {
            Ok(text) if !text.contains('\0') => Ok(text),
            _ => Err(Error::new("22021", "invalid byte sequence for encoding \"UTF8\"")),
        }
    }

    /// Two literals with only a line break between them are one.
    fn string_continues(&mut self) -> bool {
        let end = self.at;
        let continues = self.take_while(|byte| byte.is_ascii_whitespace()).contains(['\n', '\r'])
            && self.peek(0) == Some(b'\'');
        self.at = if continues { self.at + 1 } else { end };
        continues
    }

    /// Up to `most` digits, and how many there were.
    fn digits(&mut self, radix: u32, most: usize) -> (u32, usize) {
        let (mut number, mut count) = (0, 0);
        while count < most
            && let Some(digit) = self.peek(0).and_then(|byte| (byte as char).to_digit(radix))
        {
            (number, count, self.at) = (number * radix + digit, count + 1, self.at + 1);
        }
        (number, count)
    }

    fn escape(&mut self, bytes: &mut Vec<u8>) -> Result<()> {
        let letter = self.peek(0).ok_or_else(|| Error::syntax("unterminated quoted string"))?;
        if matches!(letter, b'0'..=b'7') {
            bytes.push(self.digits(8, 3).0 as u8);
            return Ok(());
        }
        self.at += 1;
        match letter {
            b'b' => bytes.push(8),
            b'f' => bytes.push(12),
            b'n' => bytes.push(b'\n'),
            b'r' => bytes.push(b'\r'),
            b't' => bytes.push(b'\t'),
            b'x' if self.peek(0).is_some_and(|byte| byte.is_ascii_hexdigit()) => {
                bytes.push(self.digits(16, 2).0 as u8)
            }
            b'u' | b'U' => {
                let length = if letter == b'u' { 4 } else { 8 };
                let (mut code, count) = self.digits(16, length);
                if (0xD800..0xDC00).contains(&code) && self.rest().starts_with("\\u") {
                    self.at += 2;
                    if let (low @ 0xDC00..0xE000, 4) = self.digits(16, 4) {
                        code = 0x10000 + ((code - 0xD800) << 10) + (low - 0xDC00);
                    }
                }
                let character = char::from_u32(code).filter(|_| count == length);
                let character = character.ok_or_else(|| Error::new("22025", "invalid Unicode escape"))?;
                bytes.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
            }
            other => bytes.push(other),
        }
        Ok(())
    }

    fn operator(&mut self) -> Result<Token> {
        let rest = self.rest();
        let length =
            rest.bytes().take(MAX_NAME_BYTES).take_while(|byte| OPERATOR_BYTES.contains(byte)).count();
        let mut symbol = &rest[..length];
        if let Some(comment) = [symbol.find("--"), symbol.find("/*")].into_iter().flatten().min() {
            symbol = &symbol[..comment];
        }
        // `a<-1` compares with a negative number: only an unusual operator may end in a sign.
        if !symbol.contains(['~', '!', '@', '#', '%', '^', '&', '|', '`', '?']) {
            symbol = &symbol[..symbol.trim_end_matches(['+', '-']).len().max(1)];
        }
        self.at += symbol.len();
        Ok(match symbol {
            "=" => Token::Eq,
            "+" => Token::Plus,
            "-" => Token::Minus,
            "*" => Token::Mul,
            _ => match Tokenizer::new(&PostgreSqlDialect {}, symbol).tokenize().as_deref() {
                Ok([token]) if !matches!(token, Token::DoubleEq | Token::Spaceship) => token.clone(),
                _ => Token::CustomBinaryOperator(symbol.to_owned()),
            },
        })
    }
}
