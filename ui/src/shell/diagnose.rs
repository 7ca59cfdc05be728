//! Words a server's error for a person: points at the place, and suggests a near name.

use super::ShellError;
use super::lexer::{self, KEYWORDS, Kind};
use super::names::Names;
use crate::client::ServerMessage;
use crate::text::{self, escape};

const UNDEFINED_TABLE: &str = "42P01";
const UNDEFINED_COLUMN: &str = "42703";
const SYNTAX_ERROR: &str = "42601";

/// How many characters of a long line are shown on each side of the place.
const EXCERPT: usize = 34;

/// Whether [`explain`] can make use of the database's names.
pub fn wants_names(refusal: &ServerMessage) -> bool {
    refusal.hint.is_none() && matches!(refusal.sqlstate.as_str(), UNDEFINED_TABLE | UNDEFINED_COLUMN)
}

/// `sql` starts at `first_line` of the file `origin`, if it came from one.
pub fn explain(
    refusal: &ServerMessage,
    sql: &str,
    origin: Option<(&str, usize)>,
    names: &Names,
) -> ShellError {
    let offset = refusal.position.map(|position| {
        sql.char_indices().nth(position.saturating_sub(1)).map_or(sql.len(), |(offset, _)| offset)
    });
    let line =
        origin.map_or(1, |(_, first_line)| first_line) + sql[..offset.unwrap_or(0)].matches('\n').count();
    let mut lines = vec![match origin {
        Some((file, _)) => format!("{file}:{line}: {}", escape(&refusal.message)),
        None => refusal.message.clone(),
    }];
    lines.extend(offset.map(|offset| point_at(sql, offset, line)));
    lines.extend(refusal.detail.iter().chain(&refusal.context).cloned());
    let suggestion =
        || suggest(refusal, sql, offset, names).map(|name| format!("did you mean {}?", escape(&name)));
    ShellError {
        message: text::escape_lines(&lines.join("\n")).into_owned(),
        hint: refusal.hint.as_deref().map(|hint| text::escape_lines(hint).into_owned()).or_else(suggestion),
        sqlstate: Some(refusal.sqlstate.clone()),
    }
}

fn point_at(sql: &str, offset: usize, line: usize) -> String {
    let before: Vec<char> =
        sql[..offset].chars().rev().take_while(|each| *each != '\n').take(EXCERPT + 1).collect();
    let after: Vec<char> =
        sql[offset..].chars().take_while(|each| !"\r\n".contains(*each)).take(EXCERPT + 1).collect();
    let ellipsis = |characters: &[char]| if characters.len() > EXCERPT { "…" } else { "" };
    let shown = |characters: String| escape(&characters.replace('\t', " ")).into_owned();
    let lead =
        format!("  {line} │ {}{}", ellipsis(&before), shown(before.iter().take(EXCERPT).rev().collect()));
    let rest = shown(after.iter().take(EXCERPT).collect());
    let marked = lexer::tokens(&rest).next().map_or(1, |token| text::width(token.text).max(1));
    format!("{lead}{rest}{}\n{}{}", ellipsis(&after), " ".repeat(text::width(&lead)), "^".repeat(marked))
}

fn suggest(refusal: &ServerMessage, sql: &str, offset: Option<usize>, names: &Names) -> Option<String> {
    // Both `column "totl" does not exist` and `column i.totl does not exist` occur.
    let unknown = refusal.message.split('"').nth(1).or_else(|| refusal.message.split(' ').nth(1));
    match refusal.sqlstate.as_str() {
        UNDEFINED_TABLE => nearest(unknown?, names.tables.keys().map(String::as_str)),
        UNDEFINED_COLUMN => nearest(unknown?.rsplit('.').next()?, names.columns_in(sql, None).into_iter()),
        SYNTAX_ERROR => {
            // A misspelt keyword often passes for an alias, so that the error falls on the word after it.
            let offset = offset?;
            let seen: Vec<_> = lexer::significant(sql).take_while(|token| token.start <= offset).collect();
            let suspects = seen.iter().rev().take(2);
            let mut suspects = suspects.filter(|token| token.kind == Kind::Word && !token.is_keyword());
            suspects
                .find_map(|token| nearest(token.text, KEYWORDS.split(' ')))
                .map(|word| word.to_uppercase())
        }
        _ => None,
    }
}

/// The candidate that `typed` most likely is a slip for.
pub fn nearest<'a>(typed: &str, candidates: impl Iterator<Item = &'a str>) -> Option<String> {
    const LONGEST_NAME: usize = 200;
    if typed.len() > LONGEST_NAME {
        return None;
    }
    let folded = typed.to_lowercase();
    let distance = |candidate: &str| {
        let candidate = candidate.to_lowercase();
        let unqualified = candidate.rsplit('.').next().unwrap_or_default();
        strsim::osa_distance(&folded, &candidate).min(strsim::osa_distance(&folded, unqualified))
    };
    let scored =
        candidates.filter(|candidate| *candidate != typed).map(|candidate| (distance(candidate), candidate));
    let (_, best) = scored.filter(|(distance, _)| *distance <= typed.chars().count() / 3).min()?;
    Some(if best.contains(char::is_uppercase) { text::identifier(best) } else { best.to_owned() })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::shell::names;

    fn explained(sqlstate: &str, message: &str, sql: &str, position: usize) -> ShellError {
        let (sqlstate, message) = (sqlstate.into(), message.into());
        let refusal = ServerMessage { sqlstate, message, position: Some(position), ..Default::default() };
        explain(&refusal, sql, Some(("a.sql", 10)), &names::sample())
    }

    #[test]
    fn the_mark_stands_under_the_word_even_after_wide_characters() {
        let error =
            explained(UNDEFINED_TABLE, "relation \"invoce\" does not exist", "select\n'漢' from invoce", 17);
        let expected =
            "a.sql:11: relation \"invoce\" does not exist\n  11 │ '漢' from invoce\n                 ^^^^^^";
        assert_eq!(error.message, expected);
        assert_eq!(error.hint.as_deref(), Some("did you mean invoice?"));
    }

    #[test]
    fn near_columns_and_keywords_are_suggested_and_far_ones_are_not() {
        let hint = |sqlstate, message, sql, position| explained(sqlstate, message, sql, position).hint;
        let column =
            hint(UNDEFINED_COLUMN, "column i.totl does not exist", "select i.totl from invoice i", 8);
        assert_eq!(column.as_deref(), Some("did you mean total?"));
        assert_eq!(hint(SYNTAX_ERROR, "syntax", "selct 1", 1).as_deref(), Some("did you mean SELECT?"));
        let schema = hint(UNDEFINED_TABLE, "relation \"locks\" does not exist", "table locks", 99);
        assert_eq!(schema.as_deref(), Some("did you mean sys.locks?"));
        assert_eq!(hint(UNDEFINED_TABLE, "relation \"zebra\" does not exist", "table zebra", 7), None);
    }
}
