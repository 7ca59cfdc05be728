//! Keel's SQL: values, catalog, planner and executor.
//!
//! An [`Engine`] serves one open database, and each connection has a [`Session`].
#![allow(unused)] // Until the session lands.

mod api;
mod bind;
pub mod catalog;
mod exec;
mod expr;
mod plan;
pub mod error;
pub mod function;
mod host;
mod output;
mod syntax;
pub mod value;

pub use api::*;
pub use catalog::{SchemaColumn, TreeSchema};
pub use error::{Error, Result};
pub use host::{Caller, Command, Host, HostFunction, HostView, NoHost, Role, Rows, Word};
pub use output::{Format, Notice, Output, ResultColumn, Row};
pub use syntax::{MAX_STATEMENT_BYTES, STACK_BYTES, words};
