//! Decides, from its words, what an import does with one statement of a dump.

use std::borrow::Cow;

use keel_ui::shell::lexer::{self, Kind};

pub(super) const DATABASES: &str = "whole databases";
pub(super) const OWNERS: &str = "owners, roles and grants";
const TUNING: &str = "PostgreSQL's storage and upkeep";
const LANGUAGE: &str = "PL/pgSQL's installation";
/// Enough to tell any statement's kind, however long it is.
const TELLING_WORDS: usize = 4096;

#[derive(Debug, PartialEq)]
pub(super) enum Action {
    /// Reads or changes rows.
    Data,
    /// Rows follow it in the file.
    Copy {
        csv: bool,
    },
    Define {
        table: bool,
    },
    /// Clears the way for what follows, so there may be nothing to remove.
    Remove,
    /// Changes nothing about what the dump means, so it may fail.
    Setting,
    /// Whether a backslash in a plain string is an escape from here on.
    Backslashes(bool),
    Begin,
    End {
        commit: bool,
    },
    /// Run this in its place.
    Instead(String),
    /// With what it is about.
    Skip(&'static str),
    /// It is no SQL, or it would end the import's transaction or outlast it.
    Refuse,
}

pub(super) fn triage(sql: &str) -> Action {
    let mut tokens = lexer::significant(sql).peekable();
    if tokens.peek().is_some_and(|first| first.is_any("insert update delete with values truncate")) {
        return Action::Data;
    }
    let words: Vec<String> =
        tokens.take(TELLING_WORDS).map(|token| token.text.to_ascii_lowercase()).collect();
    let words: Vec<&str> = words.iter().map(String::as_str).collect();
    let has = |phrase: &[&str]| words.windows(phrase.len()).any(|window| window == phrase);
    let defer = |on: bool| Action::Instead(format!("SET defer_foreign_keys = {on}"));
    match words[..] {
        ["copy", ..] if has(&["from", "stdin"]) => Action::Copy { csv: has(&["csv"]) || has(&["'csv'"]) },
        ["select" | "copy" | "savepoint" | "release" | "lock", ..] | ["set", "constraints", ..] => {
            Action::Data
        }
        ["rollback", ..] if has(&["to"]) => Action::Data,
        ["prepare", "transaction", ..] | ["commit" | "rollback", "prepared", ..] => Action::Refuse,
        ["begin", ..] | ["start", "transaction", ..] => Action::Begin,
        ["commit" | "end", ..] => Action::End { commit: true },
        ["rollback" | "abort", ..] => Action::End { commit: false },

        ["create" | "alter" | "drop", "database", ..] | ["comment", "on", "database", ..] | ["use", _] => {
            Action::Skip(DATABASES)
        }
        ["grant" | "revoke" | "reassign", ..]
        | ["create" | "alter" | "drop", "role" | "user" | "group", ..]
        | ["alter", "default", "privileges", ..]
        | ["set" | "reset", "role", ..]
        | ["set" | "reset", "session", "authorization", ..] => Action::Skip(OWNERS),
        ["alter", .., before, "owner", "to", _] if before != "," && !has(&["rename"]) => Action::Skip(OWNERS),
        ["create" | "drop", "extension" | "language" | "procedural" | "trusted", ..]
        | ["create", "or", "replace", "language" | "procedural" | "trusted", ..]
        | ["comment", "on", "extension" | "language", ..]
            if has(&["plpgsql"]) =>
        {
            Action::Skip(LANGUAGE)
        }
        ["vacuum" | "cluster" | "reindex" | "checkpoint", ..]
        | ["alter", "table", .., "cluster", "on", _]
        | ["alter", "table", .., "set", "statistics" | "storage", _]
        | ["alter", "table", .., "replica", "identity", _] => Action::Skip(TUNING),
        ["alter", "table", .., switch @ ("disable" | "enable"), "trigger", "all"] => {
            defer(switch == "disable")
        }

        ["set", "session" | "local", ref rest @ ..] | ["set", ref rest @ ..] => {
            let says = |word: &str| rest.iter().skip(1).any(|value| value.contains(word));
            match rest.first().map_or("", |name| name.trim_matches('"')) {
                "standard_conforming_strings" => Action::Backslashes(says("off") || says("false")),
                "session_replication_role" => defer(says("replica")),
                "datestyle" if says("ymd") => Action::Data,
                "datestyle" => {
                    let order = if says("dmy") || says("german") || says("euro") && !says("noneuro") {
                        "DMY"
                    } else {
                        "MDY"
                    };
                    Action::Instead(format!("SET DateStyle = 'ISO, {order}'"))
                }
                "search_path" | "schema" | "time" | "timezone" | "intervalstyle" => Action::Data,
                _ => Action::Setting,
            }
        }
        ["create", "schema", ..] if has(&["create", "table"]) => Action::Define { table: true },
        ["create", "schema", "public"] => Action::Instead("CREATE SCHEMA IF NOT EXISTS public".into()),
        ["create", "schema", .., _, "authorization", _] => {
            let end = lexer::significant(sql)
                .find(|token| token.is("authorization"))
                .map_or(sql.len(), |token| token.start);
            Action::Instead(sql[..end].to_owned())
        }
        ["drop", ..]
        | ["alter", "table", .., "drop", "constraint", _]
        | ["alter", "table", .., "drop", "default"] => Action::Remove,
        ["create", "table", ..] | ["create", "unlogged" | "temp" | "temporary", "table", ..] => {
            Action::Define { table: true }
        }
        ["create" | "alter" | "comment" | "refresh" | "do" | "security" | "analyze" | "analyse", ..] => {
            Action::Define { table: false }
        }
        ["reset" | "show" | "prepare" | "execute" | "deallocate" | "call" | "merge", ..] => Action::Data,
        // Among these are Keel's administrative statements, which no transaction would take back.
        _ => Action::Refuse,
    }
}

/// Marks each plain string that has a backslash as one with escapes, which is how old dumps meant it.
pub(super) fn with_escape_strings(sql: &str) -> Cow<'_, str> {
    if !sql.contains('\\') {
        return sql.into();
    }
    let marked = lexer::tokens_with(sql, true).flat_map(|token| {
        let plain = token.kind == Kind::Text && token.text.starts_with('\'') && token.text.contains('\\');
        [if plain { " E" } else { "" }, token.text]
    });
    Cow::Owned(marked.collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_inside_names_and_strings_decide_nothing() {
        for (sql, action) in [
            ("ALTER TABLE public.t OWNER TO \"some one\"", Action::Skip(OWNERS)),
            ("ALTER TABLE t RENAME COLUMN owner TO keeper", Action::Define { table: false }),
            ("ALTER TABLE t RENAME owner TO keeper", Action::Define { table: false }),
            ("ALTER TABLE owner RENAME TO keeper", Action::Define { table: false }),
            ("ALTER TABLE t ADD c int, OWNER TO x", Action::Define { table: false }),
            ("COMMENT ON TABLE t IS 'owner to x'", Action::Define { table: false }),
            ("/* grant */ INSERT INTO t VALUES ('commit')", Action::Data),
            ("COPY t (\"csv\") FROM stdin", Action::Copy { csv: false }),
            ("ROLLBACK WORK TO s", Action::Data),
            ("SET datestyle TO German", Action::Instead("SET DateStyle = 'ISO, DMY'".into())),
        ] {
            assert_eq!(triage(sql), action, "{sql}");
        }
    }
}
