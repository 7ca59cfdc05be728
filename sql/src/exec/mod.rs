//! Runs programs, a row at a time.
//!
//! Operators pull from their inputs and pass rows in the slots of one register array. They keep no borrow
//! of the transaction, so a run can be suspended between rows, and they can be reset and run again.
//!
//! An operator may rely on the slots that it filled until it is called again: others overwrite them only
//! once it has no more rows.

mod aggregate;
mod combine;
mod evaluate;
mod hash_join;
mod key_ranges;
mod lock;
mod operator;
mod run;
mod scan;
mod sort;
mod sources;
mod spill;
mod streaming;
mod subquery;

use std::sync::Arc;

use keel_storage::Transaction;

pub use spill::{Budget, Sorted, Sorter, Spool, SpoolReader};

use crate::bind::{RowId, RowsId, ScalarId};
use crate::catalog::VirtualTable;
use crate::error::{Error, Result};
use crate::plan::Program;
use crate::value::{Context, Value};
use operator::Input;
use run::{Frame, Run};

pub type VirtualRows = Box<dyn Iterator<Item = Result<Vec<Value>>> + Send>;

/// The session, as the executor sees it.
pub trait Environment {
    fn transaction(&mut self) -> &mut Transaction;
    fn context(&self) -> &Context;
    /// Calls the `SessionFunction` with this id.
    fn call(&mut self, function: u32, arguments: &[Value]) -> Result<Value>;
    fn scan(&mut self, table: &VirtualTable) -> Result<VirtualRows>;
    fn budget(&self) -> &Budget;
}

/// The state of one run of a program. Starting it again reuses its operators and buffers.
pub struct Machine {
    program: Arc<Program>,
    frame: Frame,
    queries: Vec<Input>,
    running: bool,
}

impl Machine {
    pub fn new(program: Arc<Program>) -> Machine {
        let queries = program.queries.iter().map(|routine| operator::instantiate(&routine.plan)).collect();
        Machine { frame: Frame::new(&program), queries, program, running: false }
    }

    pub fn start(&mut self, parameters: &[Value]) {
        self.finish();
        self.running = true;
        self.frame.parameters.extend_from_slice(parameters);
    }

    /// Lets go of cursors, temporary files and values, however the statement ended.
    pub fn finish(&mut self) {
        if std::mem::take(&mut self.running) {
            self.queries.iter_mut().for_each(|query| query.reset());
            self.frame.clear();
        }
    }

    /// Replaces `row` with the next one. False at the end.
    pub fn next(
        &mut self,
        rows: RowsId,
        environment: &mut dyn Environment,
        row: &mut Vec<Value>,
    ) -> Result<bool> {
        let mut run = Run::new(&self.program, &mut self.frame, environment)?;
        row.clear();
        if !self.queries[rows.0].next(&mut run)? {
            return Ok(false);
        }
        for column in &self.program.queries[rows.0].columns {
            row.push(run.evaluate(column)?);
        }
        Ok(true)
    }

    /// The key and the stored bytes of the row that a target scan gave last.
    pub fn target(&self) -> (&[u8], &[u8]) {
        (&self.frame.target.key, &self.frame.target.row)
    }

    pub fn evaluate(&mut self, scalar: ScalarId, environment: &mut dyn Environment) -> Result<Value> {
        Run::new(&self.program, &mut self.frame, environment)?.evaluate(&self.program.scalars[scalar.0])
    }

    pub fn row_mut(&mut self, row: &RowId) -> &mut [Value] {
        &mut self.frame.slots[row.slots()]
    }

    pub fn load(&mut self, row: &RowId, values: &[Value]) {
        self.row_mut(row).clone_from_slice(values);
    }
}

fn missing_parameter(given: usize) -> Error {
    Error::new("42P02", format!("there is no parameter ${}", given + 1))
}
