//! End-to-end tests of the `keel` binary that need nothing else installed.

#[path = "../common/mod.rs"]
pub mod common;

mod anomalies;
mod backups;
mod connections;
mod csv_files;
mod decoded_log;
mod disks;
mod dumps;
mod formats;
mod histories;
mod inspection;
mod jobs;
mod lifecycle;
mod network;
mod promises;
mod query_limits;
mod shell;
mod sql_scripts;
mod sql_sessions;
mod standby;
mod wire;
