//! Drives the real `keel` binary: scratch databases, commands and servers.

pub mod backups;

use std::ffi::OsStr;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use postgres::{Client, NoTls, SimpleQueryMessage};
use tempfile::TempDir;

pub const KEEL: &str = env!("CARGO_BIN_EXE_keel");

/// Runs `keel` with arguments of mixed types: `keel!("init", &path).exits(0)`.
#[macro_export]
macro_rules! keel {
    ($($argument:expr),* $(,)?) => {
        $crate::common::Finished::run(std::process::Command::new($crate::common::KEEL)$(.arg($argument))*)
    };
}

pub struct Finished {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Finished {
    pub fn run(command: &mut Command) -> Finished {
        let output = command.output().expect("the command starts");
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        Finished { code: output.status.code(), stdout: text(&output.stdout), stderr: text(&output.stderr) }
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Finished {
        assert_eq!(self.code, Some(code), "{}{}", self.stdout, self.stderr);
        self
    }

    /// Asserts that standard output or standard error has `words`.
    #[track_caller]
    pub fn says(self, words: &str) -> Finished {
        let said = format!("{}{}", self.stdout, self.stderr);
        assert!(said.contains(words), "{words:?} is not in:\n{said}");
        self
    }

    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error}: {}", self.stdout))
    }
}

/// A database in a scratch folder. The folder and the server go with it.
pub struct Db {
    pub path: PathBuf,
    server: Option<Child>,
    scratch: TempDir,
}

impl Db {
    /// A new, stopped database on a single disk.
    pub fn new() -> Db {
        let db = Db::unmade();
        keel!("init", &db.path).exits(0);
        db
    }

    /// A new database with its server running.
    pub fn running() -> Db {
        let mut db = Db::new();
        db.start(&[]);
        db
    }

    /// Only the scratch folder: `path` is for `keel init` or `keel restore` to make.
    pub fn unmade() -> Db {
        let scratch = TempDir::new().unwrap();
        Db { path: scratch.path().canonicalize().unwrap().join("db"), server: None, scratch }
    }

    /// A path in the scratch folder.
    pub fn beside(&self, name: impl AsRef<Path>) -> PathBuf {
        self.path.with_file_name(name.as_ref())
    }

    /// Starts `keel serve` with `KEY=VALUE` settings, and waits until the database is open.
    pub fn start(&mut self, settings: &[&str]) {
        let mut command = Command::new(KEEL);
        command.arg("serve").arg(&self.path).args(settings.iter().flat_map(|setting| ["--set", setting]));
        self.start_command(&mut command);
        let mut probe = self.connect("keel probe");
        wait_for("the database opens", || rows(&mut probe, "SHOW STARTUP")[0].starts_with("open"));
    }

    /// Starts any command that serves `path`, and waits only until it takes connections.
    pub fn start_command(&mut self, command: &mut Command) {
        let log = File::create(self.scratch.path().join("server.log")).unwrap();
        command.stdin(Stdio::null()).stdout(log.try_clone().unwrap()).stderr(log);
        self.server = Some(command.spawn().unwrap());
        wait_for("the server takes connections", || {
            let exited = self.server.as_mut().unwrap().try_wait().unwrap();
            assert_eq!(exited, None, "{}", self.server_log());
            connect(&self.path, "probe").is_ok()
        });
    }

    pub fn server_log(&self) -> String {
        fs::read_to_string(self.scratch.path().join("server.log")).unwrap_or_default()
    }

    /// Stops the server cleanly.
    pub fn stop(&mut self) {
        keel!("stop", &self.path).exits(0);
        assert_eq!(self.server_exit(), Some(0), "{}", self.server_log());
    }

    /// Waits for the server to end, and gives its exit code.
    pub fn server_exit(&mut self) -> Option<i32> {
        self.server.take().expect("a server was started").wait().unwrap().code()
    }

    /// Crashes the server with SIGKILL.
    pub fn kill(&mut self) {
        if let Some(mut server) = self.server.take() {
            server.kill().unwrap();
            server.wait().unwrap();
        }
    }

    #[track_caller]
    pub fn connect(&self, application: &str) -> Client {
        connect(&self.path, application).unwrap_or_else(|error| panic!("{error:?}\n{}", self.server_log()))
    }

    /// Runs `sql` on a new connection to the running server. See `rows`.
    #[track_caller]
    pub fn sql(&self, sql: &str) -> Vec<String> {
        rows(&mut self.connect("test"), sql)
    }
}

impl Default for Db {
    fn default() -> Db {
        Db::new()
    }
}

impl Drop for Db {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("the server said:\n{}", self.server_log());
        }
        self.kill();
    }
}

pub fn connect(socket_directory: impl AsRef<OsStr>, application: &str) -> Result<Client, postgres::Error> {
    let mut config = postgres::Config::new();
    config.host_path(socket_directory.as_ref()).user("postgres").application_name(application).connect(NoTls)
}

/// Each row as its values joined by `|`, with NULL as nothing.
#[track_caller]
pub fn rows(client: &mut Client, sql: &str) -> Vec<String> {
    let messages = client.simple_query(sql).unwrap_or_else(|error| panic!("{sql}: {error:?}"));
    let line = |message| match message {
        SimpleQueryMessage::Row(row) => {
            Some((0..row.len()).map(|column| row.get(column).unwrap_or("")).collect::<Vec<_>>().join("|"))
        }
        _ => None,
    };
    messages.into_iter().filter_map(line).collect()
}

/// The SQLSTATE that `sql` fails with.
#[track_caller]
pub fn sqlstate(client: &mut Client, sql: &str) -> String {
    let error = client.batch_execute(sql).expect_err(sql);
    error.code().unwrap_or_else(|| panic!("{sql}: {error:?}")).code().to_owned()
}

/// Polls until `condition` holds. The deadline only keeps a broken test from hanging.
#[track_caller]
pub fn wait_for(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !condition() {
        assert!(Instant::now() < deadline, "it never happened that {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}
