//! PostgreSQL's syntax that neither Keel nor `sqlparser` has, so that it is refused by name and not as a typo.

use sqlparser::tokenizer::Token;

use super::tokens::bare_word;

/// The feature that starts at `peek(0)`, if `sqlparser` could read it as something else.
pub(super) fn misread<'a>(peek: impl Fn(usize) -> &'a Token) -> Option<&'static str> {
    match (bare_word(peek(0))?, bare_word(peek(1))) {
        ("between", Some("symmetric")) => Some("BETWEEN SYMMETRIC"),
        ("fetch", Some("first" | "next")) if *peek(2) == Token::LParen => {
            Some("FETCH with a count in parentheses and WITH TIES")
        }
        _ => None,
    }
}

/// The feature that starts at `peek(0)`, for a statement that could not be read.
pub(super) fn unread<'a>(peek: impl Fn(usize) -> &'a Token) -> Option<&'static str> {
    let opens = |ahead| *peek(ahead) == Token::LParen;
    Some(match (bare_word(peek(0))?, bare_word(peek(1))) {
        ("with", Some("recursive")) => "WITH RECURSIVE",
        ("over", _) if opens(1) => "a window function",
        ("variadic", _) => "VARIADIC",
        ("rows", Some("from")) if opens(2) => "ROWS FROM",
        ("collation", Some("for")) => "COLLATION FOR",
        ("similar", next) if next != Some("to") => "SUBSTRING with SIMILAR",
        ("xmlelement" | "xmlexists" | "xmlforest" | "xmlparse" | "xmlpi" | "xmlroot" | "xmlserialize", _) => {
            "XML"
        }
        _ => return None,
    })
}

/// The feature, if reading stopped at the condition in `a JOIN b CROSS JOIN c ON ...`.
pub(super) fn nested_join<'a>(stop: usize, token: impl Fn(usize) -> &'a Token) -> Option<&'static str> {
    let word = |index| bare_word(token(index));
    let mut joins = (0..stop).rev().filter(|index| word(*index) == Some("join"));
    let (inner, _outer) = (joins.next()?, joins.next()?);
    let is_complete =
        (inner.saturating_sub(3)..inner).any(|index| matches!(word(index), Some("cross" | "natural")));
    (is_complete && matches!(word(stop), Some("on" | "using")))
        .then_some("a cross or natural join within another join, without parentheses,")
}
