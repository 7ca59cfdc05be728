//! Decides which statements a read-only console may send.
//!
//! Its session is also read-only on the server. This adds what that setting lets through: administrative
//! statements, functions that act on other sessions, locks, and turning the setting off.

use super::lexer::{self, Token};

const READING: &str =
    "select with values table show explain begin start commit end rollback abort copy schedule (";
const CHANGING: &str = "insert update delete merge into write prepared stdin program";
const ACTING_FUNCTIONS: [&str; 11] = [
    "pg_terminate_",
    "pg_cancel_",
    "pg_create_",
    "pg_drop_",
    "pg_switch_",
    "pg_reload_",
    "pg_promote",
    "pg_stat_reset",
    "set_config",
    "nextval",
    "setval",
];

pub fn allows(sql: &str) -> bool {
    let words: Vec<Token> = lexer::significant(sql).collect();
    let acts = |token: &Token| {
        token.name().is_some_and(|name| ACTING_FUNCTIONS.iter().any(|prefix| name.starts_with(prefix)))
    };
    let locks = words.windows(2).any(|pair| pair[0].is("for") && pair[1].is_any("share key"));
    let copies_on_server =
        words.first().is_some_and(|first| first.is("copy")) && !words.iter().any(|token| token.is("stdout"));
    words.first().is_none_or(|first| first.is_any(READING))
        && !words.iter().any(|token| token.is_any(CHANGING) || acts(token))
        && !locks
        && !copies_on_server
}

#[cfg(test)]
mod tests {
    use super::allows;

    #[test]
    fn only_statements_that_change_nothing_are_allowed() {
        for sql in ["select 'delete' from t", "SHOW LOG", "begin", "copy t to stdout", "(select 1)"] {
            assert!(allows(sql), "{sql}");
        }
        for sql in [
            "checkpoint",
            "with d as (delete from t returning *) select * from d",
            "select \"pg_terminate_backend\"(7)",
            "begin read write",
            "set default_transaction_read_only = off",
            "rollback prepared 'a'",
            "select * from t for share",
            "copy t to '/tmp/t'",
        ] {
            assert!(!allows(sql), "{sql}");
        }
    }
}
