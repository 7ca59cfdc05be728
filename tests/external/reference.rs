//! A PostgreSQL server of the test's own, as the judge of right answers, and its client programs.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use postgres::Client;

use crate::common::{Finished, connect};

/// Where Debian keeps the server's programs.
const PROGRAMS: &str = "/usr/lib/postgresql/15/bin";

/// Listens only on a socket in its directory. Dropping it stops it.
pub struct Postgres {
    directory: tempfile::TempDir,
}

/// One of PostgreSQL's client programs, such as psql or pgbench, aimed at the socket in a directory.
pub fn client_program(name: &str, socket_directory: &Path) -> Command {
    let mut command = Command::new(Path::new(PROGRAMS).join(name));
    command.env("PGHOST", socket_directory).env("PGUSER", "postgres").env("PGDATABASE", "postgres");
    command.env_remove("PGHOSTADDR").env_remove("PGPORT").env_remove("PGSERVICE");
    command
}

impl Postgres {
    pub fn start() -> Postgres {
        let server = Postgres { directory: tempfile::tempdir().unwrap() };
        std::fs::set_permissions(server.socket_directory(), std::fs::Permissions::from_mode(0o777)).unwrap();
        let settings = format!(
            "-c listen_addresses='' -c fsync=off -c autovacuum=off -c max_prepared_transactions=5 -k {}",
            server.socket_directory().display()
        );
        Finished::run(server.tool("initdb").args(["--no-sync", "--locale=C.UTF-8", "--auth=trust"])).exits(0);
        Finished::run(server.tool("pg_ctl").args(["start", "--wait", "--log=log", "-o", &settings])).exits(0);
        server
    }

    fn tool(&self, name: &str) -> Command {
        let mut command = Command::new("runuser");
        command.args(["-u", "postgres", "--"]).arg(Path::new(PROGRAMS).join(name));
        command.current_dir(self.socket_directory()).env("PGDATA", "data");
        command
    }

    pub fn socket_directory(&self) -> &Path {
        self.directory.path()
    }

    pub fn connect(&self) -> Client {
        connect(self.socket_directory(), "test").unwrap()
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        Finished::run(self.tool("pg_ctl").args(["stop", "--mode=immediate"]));
    }
}
