//! Takes the literals and comments out of a statement, for those who may not see row values.

/// Each string and number becomes `?`. Text that is cut off inside a literal loses that literal too.
pub fn without_literals(statement: &str) -> String {
    let (mut shown, mut rest) = (String::new(), statement);
    while let Some(first) = rest.chars().next() {
        let (length, replacement) = match first {
            '\'' => (string_length(rest), Some("?")),
            '"' => (through(rest, 1, "\""), None),
            '-' if rest.starts_with("--") => (through(rest, 2, "\n"), Some(" ")),
            '/' if rest.starts_with("/*") => (comment_length(rest), Some(" ")),
            '0'..='9' => (run_length(rest, |next| in_name(next) || next == '.'), Some("?")),
            '$' => dollar(rest),
            _ if in_name(first) => (run_length(rest, |next| in_name(next) || next == '$'), None),
            _ => (first.len_utf8(), None),
        };
        shown += replacement.unwrap_or(&rest[..length]);
        rest = &rest[length..];
    }
    shown
}

fn in_name(character: char) -> bool {
    character.is_ascii_alphanumeric() || character == '_' || !character.is_ascii()
}

fn run_length(text: &str, belongs: impl Fn(char) -> bool) -> usize {
    text.find(|character| !belongs(character)).unwrap_or(text.len())
}

fn through(text: &str, from: usize, closer: &str) -> usize {
    text[from..].find(closer).map_or(text.len(), |found| from + found + closer.len())
}

/// Whether `\'` ends a string depends on its prefix and its neighbours, so there all the rest is hidden.
fn string_length(text: &str) -> usize {
    let mut length = through(text, 1, "'");
    while text[length..].starts_with('\'') {
        length = through(text, length + 1, "'");
    }
    if text[..length].contains("\\'") { text.len() } else { length }
}

fn comment_length(text: &str) -> usize {
    let (mut depth, mut length) = (0, 0);
    while let Some(pair) = text.as_bytes().get(length..length + 2) {
        (depth, length) = match pair {
            b"/*" => (depth + 1, length + 2),
            b"*/" if depth == 1 => return length + 2,
            b"*/" => (depth - 1, length + 2),
            _ => (depth, length + 1),
        };
    }
    text.len()
}

/// A parameter such as `$1`, or a string between two `$tag$`.
fn dollar(text: &str) -> (usize, Option<&'static str>) {
    let tag = 1 + run_length(&text[1..], in_name);
    if text[tag..].starts_with('$') {
        (through(text, tag + 1, &text[..=tag]), Some("?"))
    } else {
        (tag, None)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_kind_of_literal_shows() {
        for (statement, shown) in [
            (
                "update t2 set a = 'it''s', b = 1.5e3 where id = $1",
                "update t2 set a = ?, b = ? where id = $1",
            ),
            ("select $x$ a $$ b $x$, $$c$$, \"it's\"", "select ?, ?, \"it's\""),
            ("select E'a\\' secret', 7", "select E?"),
            ("select /* a /* b */ 'c' */ é -- d", "select   é  "),
            ("insert into t values ('cut of", "insert into t values (?"),
        ] {
            assert_eq!(without_literals(statement), shown);
        }
    }
}
