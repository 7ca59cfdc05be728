//! Tests that need root, PostgreSQL, tmux, an S3 server or other drivers: `cargo test --test external`.

#[path = "../common/mod.rs"]
pub mod common;

mod access;
mod clients;
mod console;
mod differential;
mod dumps;
pub mod flaky_proxy;
mod reference;
mod release;
mod s3;
mod small_disk;
mod sql_scripts;
mod terminal;
