//! The real binary in a real pseudo-terminal, which a tmux server of the test's own provides.

use std::ffi::OsStr;
use std::process::Command;
use std::time::{Duration, Instant};

use tempfile::TempDir;

use crate::common::{Finished, KEEL};

/// Runs `keel`, then says how it ended and whether the terminal's modes are as they were.
const WRAPPER: &str = r#"trap : INT; before=$(stty -g); sh -c 'echo $$ >pid; exec "$@"' sh "$@"; code=$?
[ "$(stty -g)" = "$before" ] && modes=restored; echo "exit=$code $modes"; exec sleep 600"#;

pub struct Terminal {
    pub home: TempDir,
}

impl Terminal {
    pub fn run(arguments: &[&dyn AsRef<OsStr>]) -> Terminal {
        let terminal = Terminal { home: TempDir::new().unwrap() };
        let mut command = terminal.tmux();
        command.args(["new-session", "-d", "-x", "120", "-y", "40", "sh", "-c", WRAPPER, "sh", KEEL]);
        Finished::run(command.args(arguments.iter().map(|argument| argument.as_ref()))).exits(0);
        terminal
    }

    fn tmux(&self) -> Command {
        let mut command = Command::new("tmux");
        command.current_dir(self.home.path()).args(["-u", "-f", "/dev/null", "-S", "socket"]);
        command.env("KEEL_HISTORY", self.home.path().join("history")).env("LANG", "C.UTF-8");
        command.env_remove("PGPASSWORD");
        command
    }

    pub fn control(&self, arguments: &[&str]) -> String {
        Finished::run(self.tmux().args(arguments)).exits(0).stdout
    }

    /// Presses keys by tmux's names for them, separated by spaces.
    pub fn press(&self, keys: &str) -> &Terminal {
        Finished::run(self.tmux().arg("send-keys").args(keys.split(' '))).exits(0);
        self
    }

    pub fn write(&self, text: &str) -> &Terminal {
        // tmux takes a closing semicolon for the end of its own command.
        let text = text.strip_suffix(';').map_or(text.to_owned(), |rest| format!("{rest}\\;"));
        self.control(&["send-keys", "-l", "--", &text]);
        self
    }

    pub fn enter(&self, line: &str) -> &Terminal {
        self.write(line).press("Enter")
    }

    /// Waits until `words` are on the screen.
    #[track_caller]
    pub fn shows(&self, words: &str) -> &Terminal {
        let deadline = Instant::now() + Duration::from_secs(60);
        loop {
            let screen = self.control(&["capture-pane", "-p"]);
            if screen.contains(words) {
                return self;
            }
            assert!(Instant::now() < deadline, "{words:?} never came:\n{screen}");
            std::thread::sleep(Duration::from_millis(50));
        }
    }

    /// Waits for `keel` to end well, with the main screen and the cursor back and the mouse let go.
    #[track_caller]
    pub fn ends_restored(&self) {
        self.shows("exit=0 restored");
        let state =
            self.control(&["display-message", "-p", "#{alternate_on} #{cursor_flag} #{mouse_any_flag}"]);
        assert_eq!(state.trim(), "0 1 0");
    }

    pub fn signal(&self, name: &str) {
        let pid = std::fs::read_to_string(self.home.path().join("pid")).unwrap();
        Finished::run(Command::new("sh").args(["-c", r#"kill -s "$0" "$1""#, name, pid.trim()])).exits(0);
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        Finished::run(self.tmux().arg("kill-server"));
    }
}
