//! Splits SQL into tokens: enough to find where statements end, to colour them and to complete them.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Space,
    Comment,
    Word,
    QuotedName,
    Text,
    Number,
    Symbol,
    /// A backslash command, up to the end of its line.
    Command,
}

#[derive(Clone, Copy, Debug)]
pub struct Token<'a> {
    pub kind: Kind,
    pub start: usize,
    pub text: &'a str,
    /// False for a quote or comment that the input ends inside.
    pub closed: bool,
}

pub const KEYWORDS: &str = "abort add all alter analyze and any archive as asc backup backups before begin \
    between bigint boolean by bytea cascade case cast char check checkpoint column commit committed conflict \
    constraint copy corrupt create cross date deallocate default delete desc differential disk distinct do \
    double drill drop else end except exists explain fail false for foreign from full group having if ilike in \
    incremental index inner insert integer intersect interval into is isolation join json key left level like \
    limit lock locked log not nothing nowait null numeric offset on only or order outer page password plug \
    precision prepare prepared primary pull read real references release rename repeatable replace returning \
    right rollback savepoint scrub select sequence serial serializable set share show skip smallint table text \
    then time timestamp timestamptz to transaction true truncate undo union unique update user using uuid \
    values varchar verify view when where with";

impl Token<'_> {
    pub fn is(&self, word: &str) -> bool {
        matches!(self.kind, Kind::Word | Kind::Symbol) && self.text.eq_ignore_ascii_case(word)
    }

    /// Whether this is one of the space-separated `words`.
    pub fn is_any(&self, words: &str) -> bool {
        words.split(' ').any(|word| self.is(word))
    }

    pub fn is_keyword(&self) -> bool {
        self.kind == Kind::Word && self.is_any(KEYWORDS)
    }

    pub fn is_blank(&self) -> bool {
        matches!(self.kind, Kind::Space | Kind::Comment)
    }

    pub fn end(&self) -> usize {
        self.start + self.text.len()
    }

    /// The identifier that this token spells, folded as the server would.
    pub fn name(&self) -> Option<String> {
        match self.kind {
            Kind::Word => Some(self.text.to_ascii_lowercase()),
            Kind::QuotedName if self.closed => Some(self.text[1..self.text.len() - 1].replace("\"\"", "\"")),
            _ => None,
        }
    }
}

/// Every token of `sql`. Together they cover it exactly.
pub fn tokens(sql: &str) -> impl Iterator<Item = Token<'_>> {
    tokens_with(sql, false)
}

/// `backslashes_escape`: in plain strings too, as when `standard_conforming_strings` is off.
pub fn tokens_with(sql: &str, backslashes_escape: bool) -> impl Iterator<Item = Token<'_>> {
    let mut start = 0;
    std::iter::from_fn(move || {
        let rest = &sql[start..];
        let (kind, length) = scan(rest, rest.chars().next()?, backslashes_escape);
        let token =
            Token { kind, start, text: &rest[..length.unwrap_or(rest.len())], closed: length.is_some() };
        start = token.end();
        Some(token)
    })
}

/// The tokens that mean something to the server.
pub fn significant(sql: &str) -> impl Iterator<Item = Token<'_>> {
    tokens(sql).filter(|token| !token.is_blank())
}

fn is_word_part(character: char) -> bool {
    character.is_ascii_alphanumeric()
        || character == '_'
        || !(character.is_ascii() || character.is_whitespace())
}

/// The kind of the token that `rest` starts with, and its length if it is closed.
fn scan(rest: &str, first: char, backslashes_escape: bool) -> (Kind, Option<usize>) {
    let span = |part: fn(char) -> bool| Some(rest.find(|each| !part(each)).unwrap_or(rest.len()));
    let line = || span(|each| each != '\n' && each != '\r');
    match first {
        _ if first.is_whitespace() => (Kind::Space, span(char::is_whitespace)),
        '-' if rest.starts_with("--") => (Kind::Comment, line()),
        '/' if rest.starts_with("/*") => (Kind::Comment, block_comment(rest.as_bytes())),
        '\\' => (Kind::Command, line()),
        '\'' => (Kind::Text, quoted(rest.as_bytes(), 0, backslashes_escape)),
        '"' => (Kind::QuotedName, quoted(rest.as_bytes(), 0, false)),
        'e' | 'E' if rest[1..].starts_with('\'') => (Kind::Text, quoted(rest.as_bytes(), 1, true)),
        '$' => dollar_quoted(rest),
        '0'..='9' => (Kind::Number, span(|each| each.is_ascii_digit() || each == '.')),
        _ if is_word_part(first) => (Kind::Word, span(|each| is_word_part(each) || each == '$')),
        _ => (Kind::Symbol, Some(first.len_utf8())),
    }
}

fn quoted(bytes: &[u8], opening: usize, backslash_escapes: bool) -> Option<usize> {
    let quote = bytes[opening];
    let mut index = opening + 1;
    loop {
        index += match *bytes.get(index)? {
            b'\\' if backslash_escapes => 2,
            byte if byte != quote => 1,
            _ if bytes.get(index + 1) == Some(&quote) => 2,
            _ => return Some(index + 1),
        };
    }
}

fn block_comment(bytes: &[u8]) -> Option<usize> {
    let (mut index, mut depth) = (2, 1_usize);
    while depth > 0 {
        match bytes.get(index..index + 2)? {
            b"/*" => (index, depth) = (index + 2, depth + 1),
            b"*/" => (index, depth) = (index + 2, depth - 1),
            _ => index += 1,
        }
    }
    Some(index)
}

fn dollar_quoted(rest: &str) -> (Kind, Option<usize>) {
    let tag_end = 1 + rest[1..].find(|each| !is_word_part(each)).unwrap_or(rest.len() - 1);
    if !rest[tag_end..].starts_with('$') || rest[1..].starts_with(|each: char| each.is_ascii_digit()) {
        return (Kind::Symbol, Some(1));
    }
    let (tag, body) = rest.split_at(tag_end + 1);
    (Kind::Text, body.find(tag).map(|length| length + 2 * tag.len()))
}
