//! Temporary: the bodies are landing in their own modules, with these signatures.
#![allow(unused)]
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;
use keel_storage::{Database, Tree};
use crate::error::Result;
use crate::value::{Type, Value};
use crate::*;

/// SQL on one open database, shared by its sessions.
pub struct Engine {}
impl Engine {
    /// Creates the catalog if the database is new. Spill files go to `temporary`.
    pub fn open(database: Database, host: Arc<dyn Host>, temporary: PathBuf) -> Result<Arc<Engine>> { todo!() }
    /// For a database from `Database::open_read_only`: never writes.
    pub fn inspect(database: Database) -> Result<Arc<Engine>> { todo!() }
    pub fn database(&self) -> &Database { todo!() }
    /// Call after the last session and before `Database::close`, so that sequences skip no numbers.
    pub fn close(&self) -> Result<()> { todo!() }
    /// `parameters`: the settings of the startup message, without user, database and options.
    pub fn session(self: &Arc<Self>, caller: Caller, parameters: &[(String, String)]) -> Result<Session> { todo!() }
    /// Every tree that the committed catalog owns, the catalog's own too.
    pub fn trees(&self) -> Result<Vec<TreeEntry>> { todo!() }
    /// Compares every index with its table, from one snapshot. Returns a sentence for each problem.
    pub fn check_indexes(&self) -> Result<Vec<String>> { todo!() }
}
/// `tree.info()` has the kind, and the table's name and id.
pub struct TreeEntry { pub tree: Tree, /** Of the table or index. */ pub name: String, /** Such as `unique (email)`. */ pub definition: String }

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TransactionStatus { Idle, InTransaction, Failed }

/// One connection. Dropping it rolls back. Every method that fails has already applied PostgreSQL's rule
/// for the transaction; the server only reports the error (and in the extended protocol skips to Sync).
pub struct Session {}
impl Session {
    pub fn simple_query(&mut self, text: &str, output: &mut dyn Output) -> Result<()> { todo!() }
    /// `types`: OIDs, 0 for unspecified.
    pub fn parse(&mut self, name: &str, text: &str, types: &[u32]) -> Result<()> { todo!() }
    /// Format lists are as on the wire: none, one for all, or one each.
    pub fn bind(&mut self, portal: &str, statement: &str, formats: &[Format], parameters: &[Option<&[u8]>], result_formats: &[Format]) -> Result<()> { todo!() }
    /// Parameter type OIDs, and the columns unless it returns no rows.
    pub fn describe_statement(&mut self, name: &str) -> Result<(Vec<u32>, Option<Vec<ResultColumn>>)> { todo!() }
    pub fn describe_portal(&mut self, name: &str) -> Result<Option<&[ResultColumn]>> { todo!() }
    /// `limit` 0 is none. False if the portal was suspended at the limit.
    pub fn execute(&mut self, portal: &str, limit: u64, output: &mut dyn Output) -> Result<bool> { todo!() }
    pub fn close_statement(&mut self, name: &str) { todo!() }
    pub fn close_portal(&mut self, name: &str) { todo!() }
    /// Commits the implicit transaction, if there is one.
    pub fn sync(&mut self) -> Result<()> { todo!() }
    /// For an error that the server found itself, such as a malformed message.
    pub fn fail(&mut self) { todo!() }
    /// Call before each write to the client: waits until all that it is about to learn is durable. Mostly free.
    pub fn settle(&mut self) -> Result<()> { todo!() }
    pub fn status(&self) -> TransactionStatus { todo!() }
    /// Reported settings that changed since the last call (all of them at first), for ParameterStatus.
    pub fn changed_parameters(&mut self) -> Vec<(&'static str, String)> { todo!() }
    /// How long the client may now stay silent: Some only inside a transaction with that timeout set.
    pub fn idle_timeout(&self) -> Option<Duration> { todo!() }
}

