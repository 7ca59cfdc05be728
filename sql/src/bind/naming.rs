//! Identifiers, the names of output columns, and places in the statement's text.

use sqlparser::ast::{self, Expr as Syntax, Ident, ObjectName, ObjectNamePart};
use sqlparser::tokenizer::Location;

use crate::error::{Error, Result};
use crate::value::{ColumnType, Text};

const MAX_NAME_BYTES: usize = 63;

/// The name that an identifier stands for: in lower case unless it is quoted, and cut as PostgreSQL cuts it.
pub(super) fn name_of(ident: &Ident) -> Text {
    let name = &ident.value[..ident.value.floor_char_boundary(MAX_NAME_BYTES)];
    if ident.quote_style.is_none() && name.bytes().any(|byte| byte.is_ascii_uppercase()) {
        name.to_ascii_lowercase().into()
    } else {
        name.into()
    }
}

/// A name with its schema, if it has one.
pub(super) fn qualified(name: &ObjectName) -> Result<(Option<Text>, Text)> {
    use ObjectNamePart::Identifier;
    match name.0.as_slice() {
        [Identifier(name)] => Ok((None, name_of(name))),
        [Identifier(schema), Identifier(name)] => Ok((Some(name_of(schema)), name_of(name))),
        _ => {
            Err(Error::unsupported(format!("a reference to another database ({name})"))
                .at(start_of_name(name)))
        }
    }
}

pub(super) fn start_of_name(name: &ObjectName) -> Location {
    name.0.first().and_then(ObjectNamePart::as_ident).map_or(Location::empty(), |ident| ident.span.start)
}

/// Where an expression starts. Unlike the parser's own spans, this does not recurse.
pub(super) fn start_of(mut syntax: &Syntax) -> Location {
    loop {
        syntax = match syntax {
            Syntax::Identifier(ident) => return ident.span.start,
            Syntax::CompoundIdentifier(parts) if !parts.is_empty() => return parts[0].span.start,
            Syntax::Value(value) => return value.span.start,
            Syntax::TypedString(typed) => return typed.value.span.start,
            Syntax::Function(function) => return start_of_name(&function.name),
            Syntax::Case { case_token, .. } => return case_token.0.span.start,
            Syntax::Subquery(query) | Syntax::Exists { subquery: query, .. } => return start_of_query(query),
            Syntax::Tuple(items) if !items.is_empty() => &items[0],
            Syntax::Interval(interval) => &interval.value,
            Syntax::BinaryOp { left: inner, .. }
            | Syntax::AnyOp { left: inner, .. }
            | Syntax::AllOp { left: inner, .. }
            | Syntax::CompoundFieldAccess { root: inner, .. }
            | Syntax::AtTimeZone { timestamp: inner, .. }
            | Syntax::UnaryOp { expr: inner, .. }
            | Syntax::In { expr: inner, .. }
            | Syntax::Between { expr: inner, .. }
            | Syntax::Like { expr: inner, .. }
            | Syntax::ILike { expr: inner, .. }
            | Syntax::SimilarTo { expr: inner, .. }
            | Syntax::Cast { expr: inner, .. }
            | Syntax::Collate { expr: inner, .. }
            | Syntax::Extract { expr: inner, .. }
            | Syntax::Substring { expr: inner, .. }
            | Syntax::Trim { expr: inner, .. }
            | Syntax::IsNull(inner)
            | Syntax::IsNotNull(inner)
            | Syntax::IsDistinctFrom(inner, _)
            | Syntax::IsNotDistinctFrom(inner, _)
            | Syntax::Nested(inner) => inner,
            _ => return Location::empty(),
        };
    }
}

pub(super) fn start_of_query(query: &ast::Query) -> Location {
    first_select(query).map_or(Location::empty(), |select| select.select_token.0.span.start)
}

/// The part of a query that names its columns.
fn first_branch(query: &ast::Query) -> &ast::SetExpr {
    let mut body = &*query.body;
    loop {
        body = match body {
            ast::SetExpr::Query(query) => &query.body,
            ast::SetExpr::SetOperation { left, .. } => left,
            _ => return body,
        };
    }
}

fn first_select(query: &ast::Query) -> Option<&ast::Select> {
    if let ast::SetExpr::Select(select) = first_branch(query) { Some(select) } else { None }
}

pub(super) fn unparenthesized(mut syntax: &Syntax) -> &Syntax {
    while let Syntax::Nested(inner) = syntax {
        syntax = inner;
    }
    syntax
}

/// PostgreSQL's name for an output column without an alias.
pub(super) fn column_name(syntax: &Syntax) -> Text {
    own_name(syntax).or_else(|| fallback_name(syntax)).unwrap_or(Text::new_static("?column?"))
}

/// A name that survives a cast.
fn own_name(syntax: &Syntax) -> Option<Text> {
    let word = match syntax {
        Syntax::Identifier(ident) => return Some(name_of(ident)),
        Syntax::CompoundIdentifier(parts) => return parts.last().map(name_of),
        Syntax::Function(function) => return function.name.0.last()?.as_ident().map(name_of),
        Syntax::Nested(inner) | Syntax::Cast { expr: inner, .. } | Syntax::Collate { expr: inner, .. } => {
            return own_name(inner);
        }
        Syntax::CompoundFieldAccess { root, access_chain } => {
            let field = access_chain.iter().rev().find_map(|access| match access {
                ast::AccessExpr::Dot(field) => Some(field),
                ast::AccessExpr::Subscript(_) => None,
            });
            return own_name(field.unwrap_or(root));
        }
        Syntax::Case { else_result, .. } => return own_name(else_result.as_ref()?),
        Syntax::Subquery(query) if matches!(first_branch(query), ast::SetExpr::Values(_)) => "column1",
        Syntax::Subquery(query) => {
            return match first_select(query)?.projection.first()? {
                ast::SelectItem::ExprWithAlias { alias, .. } => Some(name_of(alias)),
                ast::SelectItem::UnnamedExpr(inner) => Some(column_name(inner)),
                _ => None,
            };
        }
        Syntax::Exists { negated: false, .. } => "exists",
        Syntax::Array(_) => "array",
        Syntax::AtTimeZone { .. } => "timezone",
        Syntax::Extract { .. } => "extract",
        Syntax::Ceil { .. } => "ceil",
        Syntax::Floor { .. } => "floor",
        Syntax::Position { .. } => "position",
        Syntax::Overlay { .. } => "overlay",
        Syntax::Substring { shorthand: true, .. } => "substr",
        Syntax::Substring { .. } => "substring",
        Syntax::Trim { trim_where, .. } => trim_function(trim_where.as_ref()),
        Syntax::BinaryOp { op: ast::BinaryOperator::Overlaps, .. } => "overlaps",
        _ => return None,
    };
    Some(Text::new_static(word))
}

fn fallback_name(syntax: &Syntax) -> Option<Text> {
    match syntax {
        Syntax::Nested(inner) | Syntax::Collate { expr: inner, .. } => fallback_name(inner),
        Syntax::Cast { data_type, .. } | Syntax::TypedString(ast::TypedString { data_type, .. }) => {
            let ty = ColumnType::from_ast(data_type).ok()?.ty;
            Some(ty.element().unwrap_or(ty).catalog_name().into())
        }
        Syntax::Interval(_) => Some(Text::new_static("interval")),
        Syntax::Case { .. } => Some(Text::new_static("case")),
        _ => None,
    }
}

pub(super) fn trim_function(side: Option<&ast::TrimWhereField>) -> &'static str {
    match side {
        Some(ast::TrimWhereField::Leading) => "ltrim",
        Some(ast::TrimWhereField::Trailing) => "rtrim",
        Some(ast::TrimWhereField::Both) | None => "btrim",
    }
}

/// What goes with the candidate that `name` is most likely a misspelling of.
pub(super) fn nearest<'a, T>(name: &str, candidates: impl Iterator<Item = (&'a str, T)>) -> Option<T> {
    let name = name.to_lowercase();
    let tolerated = (name.chars().count() / 2).min(3);
    candidates
        .map(|(candidate, item)| (strsim::osa_distance(&name, &candidate.to_lowercase()), item))
        .filter(|(distance, _)| *distance <= tolerated)
        .min_by_key(|(distance, _)| *distance)
        .map(|(_, item)| item)
}
