//! Keel's SQL: values, catalog, planner and executor.

pub mod error;
pub mod function;
pub mod value;

pub use error::{Error, Result};
