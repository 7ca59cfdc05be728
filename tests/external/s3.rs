//! A repository in a real S3 server, `moto_server`, which each test starts on loopback.

use std::ffi::OsStr;
use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};

use crate::common::backups::{files_under, ledger_of};
use crate::common::{Db, Finished, KEEL, wait_for};
use crate::flaky_proxy::{Fault, FlakyProxy};

const REPO: &str = "s3://backups/shop/main";

struct S3 {
    server: Child,
    address: String,
}

impl S3 {
    /// It lists two keys a page, so that every listing takes several.
    fn start() -> S3 {
        let (mut command, log) = (Command::new("moto_server"), tempfile::NamedTempFile::new().unwrap());
        command.args(["-H", "127.0.0.1", "-p", "0"]).env("MOTO_S3_DEFAULT_MAX_KEYS", "2");
        command.stdout(Stdio::null()).stderr(log.reopen().unwrap());
        let mut s3 =
            S3 { server: command.spawn().expect("moto_server is on the PATH"), address: String::new() };
        let announced = || {
            let said = fs::read_to_string(&log).unwrap();
            Some(said.split_once("Running on http://")?.1.split_once('\n')?.0.to_owned())
        };
        wait_for("the S3 server listens", || announced().is_some());
        s3.address = announced().unwrap();
        assert!(s3.request("PUT", "/backups").starts_with("HTTP/1.1 200"));
        s3
    }

    fn request(&self, method: &str, path: &str) -> String {
        let (mut stream, mut answer) = (TcpStream::connect(&self.address).unwrap(), String::new());
        let signature = "AWS4-HMAC-SHA256 Credential=test/20260101/us-east-1/s3/aws4_request, SignedHeaders=host, Signature=0";
        let headers = format!(
            "Host: {}\r\nAuthorization: {signature}\r\nContent-Length: 0\r\nConnection: close",
            self.address
        );
        write!(stream, "{method} {path} HTTP/1.1\r\n{headers}\r\n\r\n").unwrap();
        stream.read_to_string(&mut answer).unwrap();
        answer
    }

    /// The text of each `tag` in the listing of the repository's `folder`.
    fn listed(&self, folder: &str, tag: &str) -> Vec<String> {
        let listing =
            self.request("GET", &format!("/backups?list-type=2&max-keys=1000&prefix=shop/main/{folder}"));
        listing
            .split(&format!("<{tag}>"))
            .skip(1)
            .map(|rest| rest.split('<').next().unwrap().to_owned())
            .collect()
    }

    /// `keel` with nothing in its environment but the way to this server.
    fn command(&self, arguments: &[&dyn AsRef<OsStr>]) -> Command {
        let mut command = Command::new(KEEL);
        command.env_clear().env("AWS_ENDPOINT_URL", format!("http://{}", self.address));
        command.env("AWS_ACCESS_KEY_ID", "test").env("AWS_SECRET_ACCESS_KEY", "test").args(arguments);
        command
    }

    fn keel(&self, arguments: &[&dyn AsRef<OsStr>]) -> Finished {
        Finished::run(&mut self.command(arguments))
    }

    fn serve(&self, db: &mut Db) {
        let path = db.path.clone();
        db.start_command(&mut self.command(&[&"serve", &path]));
    }

    fn database(&self) -> Db {
        let mut db = Db::unmade();
        self.keel(&[&"init", &db.path, &"--repo", &REPO]).exits(0);
        self.serve(&mut db);
        db.create_ledger();
        db
    }
}

impl Drop for S3 {
    fn drop(&mut self) {
        self.server.kill().unwrap();
        self.server.wait().unwrap();
    }
}

#[test]
fn every_command_and_page_repair_work_on_a_bucket() {
    let s3 = S3::start();
    let mut db = s3.database();
    db.sql("BACKUP");
    let (mut client, mut noise) = (db.connect("loader"), vec![0; 7 << 20]);
    fastrand::Rng::with_seed(1).fill(&mut noise);
    client.batch_execute("CREATE TABLE noise (bytes bytea)").unwrap();
    client.execute("INSERT INTO noise VALUES ($1)", &[&noise]).unwrap();
    for (id, kind) in [(2, "full"), (3, "incremental")] {
        s3.keel(&[&"backup", &"create", &db.path, &"--type", &kind]).exits(0);
        db.enter(id);
    }
    assert!(
        s3.listed("backups", "ETag").iter().any(|tag| tag.contains('-')),
        "a large file goes up in parts"
    );
    assert_eq!(s3.listed("drafts", "Key").len(), 0);
    s3.keel(&[&"backup", &"archive", &db.path]).exits(0);
    s3.keel(&[&"backup", &"expire", &REPO, &"--keep-full", &"1"]).exits(0).says("Removed 1 backup");
    s3.keel(&[&"backup", &"verify", &REPO]).exits(0).says("2 backups");
    s3.keel(&[&"backup", &"drill", &REPO]).exits(0);
    s3.keel(&[&"backup", &"list", &REPO]).exits(0).says("incremental").says("Restorable").says("restored in");
    s3.keel(&[&"backup", &"copy", &REPO, &db.beside("local")]).exits(0);
    s3.keel(&[&"backup", &"copy", &db.beside("local"), &"s3://backups/second"]).exits(0);
    s3.keel(&[&"restore", &"s3://backups/second", &db.beside("copy")]).exits(0);
    assert_eq!(ledger_of(&db.beside("copy")), [1, 2, 3]);

    db.stop();
    let data = files_under(&db.path.join("disk0/data")).remove(0);
    let mut bytes = fs::read(&data).unwrap();
    bytes.iter_mut().skip(100).step_by(8192).take(12).for_each(|byte| *byte ^= 1);
    fs::write(data, bytes).unwrap();
    s3.serve(&mut db);
    assert_eq!(db.sql("SELECT count(*) FROM ledger"), ["3"]);
    assert_eq!(db.sql("SELECT value > 0 FROM sys.stats WHERE name = 'pages_repaired'"), ["t"]);

    db.sql("ARCHIVE LOG");
    s3.keel(&[&"restore", &REPO, &db.beside("successor"), &"--take-over"]).exits(0);
    s3.keel(&[&"backup", &"archive", &db.path]).exits(1).says("took over");
    let last = s3.listed("archive", "Key").pop().unwrap();
    s3.request("DELETE", &format!("/backups/{last}"));
    s3.keel(&[&"restore", &REPO, &db.beside("short")]).exits(4).says("is missing");
}

#[test]
fn one_job_runs_at_a_time_and_a_dead_one_does_not_hold_the_lock() {
    let s3 = S3::start();
    let mut db = s3.database();
    let mut slow = s3
        .command(&[&"backup", &"create", &db.path, &"--rate", &"1kB"])
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    wait_for("the job reads", || db.sql("SELECT count(*) FROM sys.jobs WHERE total > 0") == ["1"]);
    s3.keel(&[&"backup", &"expire", &REPO, &"--keep-full", &"1"]).exits(5);
    db.kill();
    slow.wait().unwrap();
    s3.keel(&[&"backup", &"create", &db.path]).exits(0);
    s3.keel(&[&"backup", &"verify", &REPO]).exits(0).says("1 backup ");
    s3.keel(&[&"init", &db.beside("other"), &"--repo", &REPO]).exits(1).says("another database");
}

#[test]
fn a_standby_follows_a_bucket_and_its_promotion_fences_the_primary() {
    let s3 = S3::start();
    let (primary, mut standby) = (s3.database(), Db::unmade());
    primary.sql("BACKUP");
    let path = standby.path.clone();
    standby.start_command(&mut s3.command(&[&"standby", &REPO, &path]));
    primary.enter(2);
    primary.sql("ARCHIVE LOG");
    s3.keel(&[&"promote", &standby.path]).exits(0).says("timeline 2");
    standby.enter(3);
    standby.sql("ARCHIVE LOG");
    primary.enter(4);
    s3.keel(&[&"backup", &"archive", &primary.path]).exits(1).says("took over");
    s3.keel(&[&"restore", &REPO, &primary.beside("copy")]).exits(0);
    assert_eq!(ledger_of(&primary.beside("copy")), [1, 2, 3]);
}

#[test]
fn a_backup_outlasts_a_busy_store_a_conflict_and_an_answer_that_is_lost() {
    let mut s3 = S3::start();
    let proxy = FlakyProxy::before(&s3.address);
    s3.address = proxy.address.clone();
    let db = s3.database();
    for fault in [Fault::Refuse("503 Slow Down"), Fault::Refuse("409 Conflict"), Fault::LoseAnswer] {
        let spoiled = proxy.spoil_writes(fault, || s3.keel(&[&"backup", &"create", &db.path]).exits(0));
        assert!(spoiled > 0);
    }
    s3.keel(&[&"backup", &"verify", &REPO]).exits(0).says("3 backups");
    s3.keel(&[&"restore", &REPO, &db.beside("copy")]).exits(0);
    assert_eq!(ledger_of(&db.beside("copy")), [1]);
}

#[test]
fn an_outage_is_a_failure_and_never_an_empty_repository() {
    let mut s3 = S3::start();
    let db = s3.database();
    db.sql("BACKUP");
    s3.keel(&[&"backup", &"list", &"s3://absent/shop"]).exits(1).says("NoSuchBucket");
    let mut anonymous = s3.command(&[&"backup", &"list", &REPO]);
    Finished::run(anonymous.env_remove("AWS_ACCESS_KEY_ID")).exits(1).says("no credentials");

    s3.server.kill().unwrap();
    s3.server.wait().unwrap();
    db.enter(2);
    s3.keel(&[&"backup", &"archive", &db.path]).exits(1);
    s3.keel(&[&"status", &db.path]).exits(3).says("the archive is failing");
    s3.keel(&[&"backup", &"list", &REPO]).exits(1).says("could not read");
    s3.keel(&[&"backup", &"verify", &REPO]).exits(1).says("could not read");
    s3.keel(&[&"restore", &REPO, &db.beside("copy")]).exits(1).says("could not read");
}
