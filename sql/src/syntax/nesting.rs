//! Limits on how deep a syntax tree may be.
//!
//! `sqlparser` limits its own recursion, but builds `a + b + c ...` in a loop, into a tree as deep as the
//! chain is long. Everything that walks or drops that tree recurses. So the tokens give a first bound, which
//! makes the tree safe to build and drop; a tree that might still be too deep is then measured.

use std::ops::ControlFlow;

use sqlparser::ast::{BinaryOperator, Expr, Value, VisitMut, VisitorMut};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, TokenWithSpan};

use crate::error::{Error, Result};

pub(super) const MAX_DEPTH: usize = 1000;
/// Parentheses within parentheses. Each level costs the parser several calls.
pub(super) const MAX_PARENTHESES: usize = 200;
const MAX_CHAIN: usize = 100_000;

pub(super) fn too_deep() -> Error {
    Error::new("54001", "the statement is nested too deeply").with_hint(format!(
        "The limits are {MAX_PARENTHESES} levels of parentheses or CASE, and {MAX_DEPTH} of operators, joins or UNIONs."
    ))
}

/// What has been seen inside one pair of parentheses.
#[derive(Clone, Copy, Default)]
struct Level {
    /// Tokens that may be operators, since the last comma.
    chain: usize,
    /// The bound for the deepest parentheses since the last comma.
    inner: usize,
    /// The bound for the items before the last comma.
    deepest: usize,
    /// Chains that are no expressions, so that `measure` would miss them: joins, UNIONs, array types.
    links: usize,
}

impl Level {
    fn bound(&self) -> usize {
        self.deepest.max(self.chain + self.inner)
    }
}

/// Whether the statement's expressions need to be measured.
pub(super) fn screen(tokens: &[TokenWithSpan]) -> Result<bool> {
    let (mut level, mut outer, mut links) = (Level::default(), Vec::new(), 0);
    let mut open_cases = 0_usize;
    for (index, token) in tokens.iter().enumerate() {
        let is_link = match &token.token {
            Token::Word(word) => {
                matches!(
                    word.keyword,
                    Keyword::UNION | Keyword::INTERSECT | Keyword::EXCEPT | Keyword::MINUS | Keyword::JOIN
                )
            }
            Token::LBracket => index > 0 && tokens[index - 1].token == Token::RBracket,
            _ => false,
        };
        level.links += usize::from(is_link);
        links += usize::from(is_link);
        match &token.token {
            Token::LParen | Token::LBracket => outer.push(std::mem::take(&mut level)),
            Token::RParen | Token::RBracket => {
                let inner = std::mem::replace(&mut level, outer.pop().unwrap_or_default());
                level.inner = level.inner.max(inner.bound() + 1);
                links -= inner.links;
            }
            Token::Comma => level = Level { deepest: level.bound(), links: level.links, ..Level::default() },
            Token::Number(..) | Token::SingleQuotedString(_) | Token::Placeholder(_) | Token::Period => {}
            Token::Word(word) => match word.keyword {
                Keyword::NoKeyword => {}
                Keyword::CASE => (open_cases, level.chain) = (open_cases + 1, level.chain + 1),
                Keyword::END => open_cases = open_cases.saturating_sub(1),
                _ => level.chain += 1,
            },
            _ => level.chain += 1,
        }
        if outer.len() + open_cases > MAX_PARENTHESES || links > MAX_DEPTH || level.bound() > MAX_CHAIN {
            return Err(too_deep());
        }
    }
    // Unclosed parentheses are a syntax error, but the parser builds and drops a tree before it knows.
    match outer.iter().map(Level::bound).sum::<usize>() + level.bound() {
        bound if bound > MAX_CHAIN => Err(too_deep()),
        bound => Ok(bound > MAX_DEPTH),
    }
}

/// Refuses a tree that is too deep, after balancing its long AND and OR chains.
pub(super) fn measure(tree: &mut impl VisitMut) -> Result<()> {
    match tree.visit(&mut Depth(0)) {
        ControlFlow::Continue(()) => Ok(()),
        ControlFlow::Break(()) => Err(too_deep()),
    }
}

struct Depth(usize);

impl VisitorMut for Depth {
    type Break = ();

    fn pre_visit_expr(&mut self, expression: &mut Expr) -> ControlFlow<()> {
        balance(expression);
        self.0 += 1;
        if self.0 > MAX_DEPTH { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    fn post_visit_expr(&mut self, _: &mut Expr) -> ControlFlow<()> {
        self.0 -= 1;
        ControlFlow::Continue(())
    }
}

fn balance(expression: &mut Expr) {
    /// Longer than the left edge of any balanced chain, so that none is balanced twice.
    const LONG: usize = 32;
    let Expr::BinaryOp { op: operator @ (BinaryOperator::And | BinaryOperator::Or), .. } = &*expression
    else {
        return;
    };
    let operator = operator.clone();
    let edge = std::iter::successors(Some(&*expression), |node| match node {
        Expr::BinaryOp { left, op, .. } if *op == operator => Some(&**left),
        _ => None,
    });
    if edge.take(LONG).count() < LONG {
        return;
    }
    let mut terms = Vec::new();
    let mut rest = Box::new(std::mem::replace(expression, Expr::value(Value::Null)));
    loop {
        match *rest {
            Expr::BinaryOp { left, ref op, right } if *op == operator => {
                terms.push(right);
                rest = left;
            }
            _ => break terms.push(rest),
        }
    }
    terms.reverse();
    while terms.len() > 1 {
        let mut unpaired = std::mem::take(&mut terms).into_iter();
        while let Some(left) = unpaired.next() {
            terms.push(match unpaired.next() {
                Some(right) => Box::new(Expr::BinaryOp { left, op: operator.clone(), right }),
                None => left,
            });
        }
    }
    *expression = *terms.remove(0);
}
