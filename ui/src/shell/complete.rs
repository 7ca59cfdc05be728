//! Completes the word at the cursor with what can stand there: a command, keyword, table or column.

use super::lexer::{self, KEYWORDS, Kind, Token};
use super::meta;
use super::names::Names;
use crate::text::identifier;

const FIRST_WORDS: &str = "alter archive attach backup begin check checkpoint commit copy create delete detach drill \
    drop explain insert lock prepare promote release replace rollback savepoint schedule scrub select set show \
    truncate update values verify with";
const BEFORE_A_TABLE: &str = "from join into update table truncate references copy lock";
const BEFORE_A_VALUE: &str =
    "select where and or not by on set having returning distinct when then , ( = < > + -";

/// The words that can follow a statement's first word, where they are few.
const SECOND_WORDS: [(&str, &str); 15] = [
    ("alter", "sequence table user"),
    ("archive", "log"),
    ("attach", "disk"),
    ("check", "database"),
    ("detach", "disk"),
    ("backup", "differential full incremental"),
    ("commit", "prepared"),
    ("create", "index sequence table unique user view"),
    ("delete", "from"),
    ("drop", "index sequence table user view"),
    ("insert", "into"),
    ("replace", "disk"),
    ("rollback", "prepared to"),
    ("show", "log startup undo"),
    ("verify", "backups"),
];

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Completion {
    /// Candidates replace the input from here to the cursor.
    pub start: usize,
    pub candidates: Vec<String>,
}

pub fn complete(input: &str, cursor: usize, names: &Names) -> Completion {
    let mut before: Vec<Token> = lexer::tokens(&input[..cursor]).collect();
    match before.last() {
        Some(last) if last.kind == Kind::Command => return complete_command(last, names),
        Some(last) if matches!(last.kind, Kind::Text | Kind::Comment) => return Completion::default(),
        _ => {}
    }
    let word = before.pop_if(|last| matches!(last.kind, Kind::Word | Kind::QuotedName));
    let (start, typed) = word.map_or((cursor, ""), |word| (word.start, word.text));
    let statement_start =
        before.iter().rposition(|token| token.is(";")).map_or(0, |index| before[index].end());
    before.retain(|token| !token.is_blank() && token.start >= statement_start);
    let after = lexer::tokens(&input[cursor..]).find(|token| token.is(";"));
    let statement = &input[statement_start..after.map_or(input.len(), |end| cursor + end.start)];

    let upper_case = typed.starts_with(|first: char| first.is_ascii_uppercase());
    let keywords = |words: &str| -> Vec<String> {
        words.split(' ').map(|word| if upper_case { word.to_uppercase() } else { word.to_owned() }).collect()
    };
    let columns = |qualifier| names.columns_in(statement, qualifier).into_iter().map(identifier).collect();
    let choices: Vec<Vec<String>> = match before.as_slice() {
        [] => vec![keywords(FIRST_WORDS)],
        [first] if let Some((_, next)) = SECOND_WORDS.iter().find(|(word, _)| first.is(word)) => {
            vec![keywords(next)]
        }
        [.., qualifier, dot] if dot.is(".") => {
            let qualifier = qualifier.name().unwrap_or_default();
            let schema = format!("{qualifier}.");
            let tables = names.tables.keys().filter_map(|table| table.strip_prefix(&schema));
            vec![
                tables.map(identifier).collect(),
                names.columns_in(statement, Some(&qualifier)).into_iter().map(identifier).collect(),
            ]
        }
        [.., last] if last.is_any(BEFORE_A_TABLE) => vec![table_names(names), keywords(KEYWORDS)],
        [first, .., last] if last.is("on") && first.is("create") => vec![table_names(names)],
        [.., last] if last.is_any(BEFORE_A_VALUE) => {
            let anywhere = names.tables.iter().filter(|(table, _)| !table.contains('.'));
            let anywhere = anywhere.flat_map(|(_, columns)| columns).map(|column| identifier(column));
            vec![columns(None), keywords(KEYWORDS), anywhere.collect()]
        }
        _ => vec![keywords(KEYWORDS), columns(None)],
    };
    // The likeliest kind of word that has any match wins.
    let candidates = choices.into_iter().map(|words| matching(words, typed)).find(|words| !words.is_empty());
    Completion { start, candidates: candidates.unwrap_or_default() }
}

fn complete_command(command: &Token, names: &Names) -> Completion {
    let (typed, words) = match command.text.split_once(' ') {
        None => (command.text, meta::command_names().map(str::to_owned).collect()),
        Some(("\\d" | "\\dt" | "\\di" | "\\copy", argument)) => (argument, table_names(names)),
        Some(_) => return Completion::default(),
    };
    Completion { start: command.end() - typed.len(), candidates: matching(words, typed) }
}

fn table_names(names: &Names) -> Vec<String> {
    let spelled = |table: &String| table.splitn(2, '.').map(identifier).collect::<Vec<_>>().join(".");
    names.tables.keys().map(spelled).collect()
}

fn matching(mut words: Vec<String>, typed: &str) -> Vec<String> {
    let folded = |word: &str| word.trim_start_matches('"').to_lowercase();
    let typed = folded(typed);
    words.retain(|word| folded(word).starts_with(&typed) && !word.contains(char::is_control));
    words.sort();
    words.dedup();
    words
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::shell::names;

    fn at_bar(input: &str) -> Vec<String> {
        complete(&input.replace('|', ""), input.find('|').unwrap(), &names::sample()).candidates
    }

    #[test]
    fn what_is_offered_depends_on_the_place() {
        assert_eq!(at_bar("SEL|"), ["SELECT"]);
        assert_eq!(at_bar("select 1; backup i|"), ["incremental"]);
        assert_eq!(at_bar("select * from t|"), ["track"]);
        assert_eq!(at_bar("select * from sys.l|"), ["locks"]);
        assert_eq!(at_bar("select t| from invoice; select * from track"), ["total"]);
        assert_eq!(at_bar("select * from sys.locks where m|"), ["mode"]);
        assert_eq!(at_bar("select b.| from invoice a join track as b"), ["title", "track_id"]);
        assert_eq!(at_bar("select * from track wh|"), ["when", "where"]);
        assert_eq!(at_bar("update invoice set pa|"), ["\"Paid At\""]);
        assert_eq!(at_bar("\\d inv|"), ["invoice"]);
        assert_eq!(at_bar("\\ti|"), ["\\timing"]);
        assert!(at_bar("select 'sel|").is_empty());
    }
}
