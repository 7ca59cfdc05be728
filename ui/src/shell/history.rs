//! The inputs that the user has run, saved in one file for the line shell and the console.

use std::fs::DirBuilder;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use rustyline::Config;
use rustyline::history::{FileHistory, History};

const ENTRIES: usize = 2000;
const LONGEST_ENTRY: usize = 64 << 10;

/// `KEEL_HISTORY`, or `keel/history` in the user's state directory. An empty `KEEL_HISTORY` saves nothing.
pub fn default_path() -> Option<PathBuf> {
    let variable = |name| std::env::var_os(name).map(PathBuf::from);
    let is_set = |path: &PathBuf| !path.as_os_str().is_empty();
    if let Some(chosen) = variable("KEEL_HISTORY") {
        return Some(chosen).filter(is_set);
    }
    let state = variable("XDG_STATE_HOME").filter(is_set);
    Some(state.or_else(|| Some(variable("HOME")?.join(".local/state")))?.join("keel/history"))
}

/// The saved history. One that cannot be read is no reason to refuse a shell, so it then starts empty.
pub fn load(path: Option<&Path>) -> FileHistory {
    let config =
        Config::builder().max_history_size(ENTRIES).map(|builder| builder.build()).unwrap_or_default();
    let mut history = FileHistory::with_config(&config);
    match path.map(|path| history.load(path)) {
        Some(Err(_)) => FileHistory::with_config(&config),
        _ => history,
    }
}

/// Adds `input` and saves it at once, unless it may hold a password.
pub fn remember(history: &mut FileHistory, path: Option<&Path>, input: &str) -> Result<(), String> {
    if input.len() > LONGEST_ENTRY || may_hold_password(input) {
        return Ok(());
    }
    let added = history.add(input.trim()).map_err(|error| error.to_string())?;
    let Some(path) = path.filter(|_| added) else { return Ok(()) };
    let unsaved =
        |error: &dyn std::fmt::Display| format!("cannot save the history in {}: {error}", path.display());
    if let Some(directory) = path.parent() {
        DirBuilder::new().recursive(true).mode(0o700).create(directory).map_err(|error| unsaved(&error))?;
    }
    history.append(path).map_err(|error| unsaved(&error))
}

/// Errs on the safe side: a statement with a slip in it must not be saved either.
fn may_hold_password(input: &str) -> bool {
    let input = input.to_lowercase();
    let in_url = input.split("://").skip(1).any(|rest| {
        rest.split([' ', '/'])
            .next()
            .and_then(|authority| authority.rsplit_once('@'))
            .is_some_and(|(login, _)| login.contains(':'))
    });
    let words: Vec<&str> = input.split_whitespace().collect();
    let about_a_user = words.windows(2).any(|pair| matches!(pair, ["create" | "alter", "user" | "role"]))
        && input.contains('\'');
    in_url || about_a_user || input.contains("password")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn history_comes_back_without_passwords() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("state/history");
        let mut history = load(Some(&path));
        for input in [
            "select 1\nfrom t;",
            "CREATE USER ann PASSWORD 'secret';",
            "alter user ann pasword 'secret';",
            "select 'postgresql://ann:secret@db/shop';",
        ] {
            remember(&mut history, Some(&path), input).unwrap();
        }
        assert_eq!(load(Some(&path)).iter().collect::<Vec<_>>(), ["select 1\nfrom t;"]);
    }
}
