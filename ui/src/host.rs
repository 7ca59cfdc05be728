//! What the console and the shell need from the program around them: the work that no statement can do.

use std::io::{BufRead, Read};

/// Work that runs outside the server. An `Err` is a message for the operator.
pub trait Host: Send + Sync {
    /// Turns a script or data file, in whatever encoding it was saved, into UTF-8, as it is read.
    fn decode(&self, input: Box<dyn Read>) -> Box<dyn BufRead>;

    /// Runs `keel` with these arguments, and returns what it printed.
    fn run_command(&self, arguments: &[String]) -> Result<String, String>;

    /// Starts a server for the database, to last as long as it has clients.
    fn start_server(&self) -> Result<(), String>;
}

/// The sample bank behind `keel demo`.
pub trait Demo: Send + Sync {
    /// Makes two transactions lock accounts in opposite orders, and says how that ended.
    fn cause_deadlock(&self) -> Result<String, String>;

    /// The auditor's latest findings. Must not block.
    fn audit(&self) -> Audit;
}

/// The running check that transfers neither make nor lose money.
#[derive(Clone, Debug, Default)]
pub struct Audit {
    /// The total that the bank opened with.
    pub expected: String,
    /// The total at the latest check.
    pub total: String,
    pub checks: u64,
    /// Checks that found another total.
    pub failures: u64,
}
