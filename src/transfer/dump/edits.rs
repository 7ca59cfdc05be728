//! Finds the parts of a statement among its tokens, and replaces them in its text.

use std::ops::Range;

use keel_ui::shell::lexer::Token;

/// Changes to a statement's text, with what to tell the user about them.
pub(super) struct Edits<'a> {
    sql: &'a str,
    replacements: Vec<(Range<usize>, String)>,
    pub remarks: Vec<String>,
}

impl<'a> Edits<'a> {
    pub fn new(sql: &'a str) -> Edits<'a> {
        Edits { sql, replacements: Vec::new(), remarks: Vec::new() }
    }

    /// It overrides any replacement within the range.
    pub fn replace(&mut self, range: Range<usize>, text: impl Into<String>) {
        self.replacements.push((range, text.into()));
    }

    /// A part of the statement, as changed so far.
    pub fn text(&mut self, within: Range<usize>) -> String {
        self.replacements.sort_by_key(|(range, _)| (range.start, !range.is_empty(), usize::MAX - range.end));
        let (mut out, mut copied) = (String::new(), within.start);
        for (range, text) in &self.replacements {
            if range.start >= copied && range.end <= within.end {
                out.extend([&self.sql[copied..range.start], text]);
                copied = range.end;
            }
        }
        out + &self.sql[copied..within.end]
    }
}

/// The last part of the dotted name that `tokens` start with, and the tokens that the name takes.
pub(super) fn dotted_name(tokens: &[Token<'_>]) -> Option<(String, usize)> {
    let dots = tokens.iter().skip(1).step_by(2).take_while(|token| token.is(".")).count();
    Some((tokens.get(2 * dots)?.name()?, 2 * dots + 1))
}

pub(super) fn span(tokens: &[Token<'_>]) -> Range<usize> {
    tokens.first().map_or(0, |first| first.start)..tokens.last().map_or(0, Token::end)
}

/// The items of the list that `tokens` open, and the tokens after it.
pub(super) fn list<'t, 'a>(tokens: &'t [Token<'a>]) -> Option<(Vec<&'t [Token<'a>]>, &'t [Token<'a>])> {
    let (mut items, mut start, mut depth) = (Vec::new(), 1, 0);
    tokens.first().filter(|first| first.is("("))?;
    for (position, token) in tokens.iter().enumerate() {
        depth += i32::from(token.is_any("( [")) - i32::from(token.is_any(") ]"));
        if depth == 0 || depth == 1 && token.is(",") {
            items.extend(Some(&tokens[start..position]).filter(|item| !item.is_empty()));
            start = position + 1;
        }
        if depth == 0 {
            return Some((items, &tokens[start..]));
        }
    }
    None
}

/// The position of the first token outside all parentheses that is one of `words`, or else the end.
pub(super) fn find_outer(tokens: &[Token<'_>], words: &str) -> usize {
    let mut depth = 0;
    let is_wanted = |token: &Token<'_>| {
        depth += i32::from(token.is_any("( [ case")) - i32::from(token.is_any(") ] end"));
        depth == 0 && token.is_any(words)
    };
    tokens.iter().position(is_wanted).unwrap_or(tokens.len())
}
