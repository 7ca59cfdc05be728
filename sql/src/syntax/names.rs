//! The rules for names: reserved words, length, and lists of them in text.

pub(crate) const MAX_NAME_BYTES: usize = 63;

/// Words that PostgreSQL takes for neither a table's nor a column's name. Sorted.
const RESERVED: &[&str] = &[
    "all",
    "analyse",
    "analyze",
    "and",
    "any",
    "array",
    "as",
    "asc",
    "asymmetric",
    "authorization",
    "binary",
    "both",
    "case",
    "cast",
    "check",
    "collate",
    "collation",
    "column",
    "concurrently",
    "constraint",
    "create",
    "cross",
    "current_catalog",
    "current_date",
    "current_role",
    "current_schema",
    "current_time",
    "current_timestamp",
    "current_user",
    "default",
    "deferrable",
    "desc",
    "distinct",
    "do",
    "else",
    "end",
    "except",
    "false",
    "fetch",
    "for",
    "foreign",
    "freeze",
    "from",
    "full",
    "grant",
    "group",
    "having",
    "ilike",
    "in",
    "initially",
    "inner",
    "intersect",
    "into",
    "is",
    "isnull",
    "join",
    "lateral",
    "leading",
    "left",
    "like",
    "limit",
    "localtime",
    "localtimestamp",
    "natural",
    "not",
    "notnull",
    "null",
    "offset",
    "on",
    "only",
    "or",
    "order",
    "outer",
    "overlaps",
    "placing",
    "primary",
    "references",
    "returning",
    "right",
    "select",
    "session_user",
    "similar",
    "some",
    "symmetric",
    "table",
    "tablesample",
    "then",
    "to",
    "trailing",
    "true",
    "union",
    "unique",
    "user",
    "using",
    "variadic",
    "verbose",
    "when",
    "where",
    "window",
    "with",
];

pub(super) fn is_reserved(word: &str) -> bool {
    RESERVED.binary_search(&word).is_ok()
}

/// Cuts a name to at most `bytes`, between characters.
pub(crate) fn truncate_name(name: &mut String, bytes: usize) {
    name.truncate(name.floor_char_boundary(bytes));
}

/// Splits text such as `shop."Order"` or `"$user", public` into folded names. None if it is malformed.
pub(crate) fn split_names(text: &str, separator: char) -> Option<Vec<String>> {
    let mut names = Vec::new();
    let mut rest = text.trim();
    while !rest.is_empty() {
        let mut name = String::new();
        if rest.starts_with('"') {
            while let Some(inner) = rest.strip_prefix('"') {
                let (piece, after) = inner.split_once('"')?;
                name.push_str(piece);
                if after.starts_with('"') {
                    name.push('"');
                }
                rest = after;
            }
        } else {
            let end = rest.find(|next: char| next == separator || next.is_whitespace()).unwrap_or(rest.len());
            name = rest[..end].to_ascii_lowercase();
            rest = &rest[end..];
        }
        truncate_name(&mut name, MAX_NAME_BYTES);
        names.push(name);
        rest = rest.trim_start();
        if !rest.is_empty() {
            rest = rest.strip_prefix(separator)?.trim_start();
        }
    }
    Some(names)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reserved_words_are_sorted_for_binary_search() {
        assert!(RESERVED.is_sorted());
    }

    #[test]
    fn quoted_names_split_back() {
        for name in ["plain", "Order", "select", "a.b", "say \"hi\"", "\"", "é"] {
            let text = format!("Shop . {}", crate::value::quote_identifier(name));
            assert_eq!(split_names(&text, '.').unwrap(), ["shop", name]);
        }
        assert_eq!(split_names("\"open", '.'), None);
    }
}
