//! Keel's SQL: values, catalog, planner and executor.
//!
//! An [`Engine`] serves one open database, and each connection has a [`Session`]. Each module uses only
//! those before it in this order:
//!
//! | Modules | Job |
//! |---|---|
//! | `error`, `value`, `function` | types, their encodings, and what can be computed from them |
//! | `host`, `output` | what the server adds, and where results go |
//! | `syntax`, `catalog` | statements as parsed, and the objects that they name |
//! | `expr`, `bind`, `plan`, `exec` | queries and expressions |
//! | `state`, `system` | a statement's surroundings, system views and session functions |
//! | `change`, `copy`, `define` | changing rows, COPY, and DDL |
//! | `session`, `engine` | transaction blocks, prepared statements and portals |

mod bind;
mod catalog;
mod change;
mod copy;
mod define;
mod engine;
mod error;
mod exec;
mod expr;
mod function;
mod host;
mod output;
mod plan;
mod session;
mod state;
mod syntax;
mod system;
pub mod value;

pub use catalog::{SchemaColumn, TreeSchema, describe_catalog_row};
pub use engine::{Engine, TreeEntry};
pub use error::{Error, Result};
pub use host::{Caller, Command, Host, HostFunction, HostView, Role, Rows, Word};
pub use output::{Format, Notice, Output, ResultColumn, Row};
pub use session::{Session, TransactionStatus};
pub use syntax::{MAX_STATEMENT_BYTES, STACK_BYTES, words};
