//! Changing rows: INSERT, UPDATE and DELETE, with the indexes and constraints that they must keep.

mod conflict;
mod formulas;
mod link;
mod references;
mod statement;
mod writer;

pub(crate) use formulas::{Entry, Formulas, bind_default};
pub(crate) use link::Link;
pub(crate) use references::{check_deferred, finish_statement};
pub(crate) use statement::ChangePlan;
pub(crate) use writer::{Writer, describe_key, encode_row};
