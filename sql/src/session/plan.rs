//! A query or change, planned, with the machine that runs it.

use std::sync::Arc;

use keel_storage::{Isolation, LockMode, Wait};

use super::results::Columns;
use crate::bind::{Binder, OutputColumn, RowsId};
use crate::catalog::{Oid, Scope, Table};
use crate::change::ChangePlan;
use crate::error::{Error, Result};
use crate::exec::{Machine, Spool};
use crate::output::ResultColumn;
use crate::plan::Program;
use crate::state::State;
use crate::syntax::ast::Data;
use crate::value::{Type, Value};

enum Work {
    Query(RowsId),
    Change(Box<ChangePlan>),
}

pub(super) struct Plan {
    /// It may be run again for as long as this is the session's scope.
    scope: Arc<Scope>,
    pub program: Arc<Program>,
    pub columns: Option<Columns>,
    machine: Machine,
    work: Work,
    /// The tables that it reads, through views too.
    sources: Vec<Arc<Table>>,
}

impl Plan {
    pub fn new(state: &State, data: &Data, parameters: &[Type]) -> Result<Box<Plan>> {
        let mut binder = Binder::new(state, parameters);
        let (work, output) = match data {
            Data::Query(query) => {
                binder.query(query).map(|rows| (Work::Query(rows.id), Some(rows.columns)))?
            }
            Data::Change(change) => {
                let (plan, returned) = ChangePlan::new(state, &mut binder, change)?;
                (Work::Change(Box::new(plan)), (!change.returning.is_empty()).then_some(returned))
            }
        };
        let named: Vec<Oid> = binder.dependencies().iter().map(|dependency| dependency.relation).collect();
        let program = Program::new(binder)?;
        let describe = |column: &OutputColumn| ResultColumn {
            origin: column.origin,
            ..ResultColumn::new(&column.name, column.ty)
        };
        Ok(Box::new(Plan {
            scope: state.scope.clone(),
            columns: output.map(|output| output.iter().map(describe).collect()),
            machine: Machine::new(program.clone()),
            program,
            work,
            sources: state.catalog().tables_behind(named),
        }))
    }

    pub fn is_current(&self, state: &State) -> bool {
        Arc::ptr_eq(&self.scope, &state.scope)
    }

    /// Locks the tables whose definitions must not change under it. Reading a snapshot needs none.
    pub fn claim(&mut self, state: &mut State) -> Result<()> {
        if let Work::Change(change) = &mut self.work {
            change.begin(state)?;
        }
        let locks_reads = state.txn().isolation() == Isolation::Serializable && !state.keeps_snapshot;
        for (table, wait) in self.program.locked_tables() {
            state.require_writable("SELECT FOR UPDATE or FOR SHARE")?;
            state.claim(table, LockMode::IS)?;
            match wait {
                Wait::Skip if locks_reads => {
                    return Err(Error::unsupported("SKIP LOCKED at serializable")
                        .with_hint("Skipping rows is not serializable. Use read committed."));
                }
                Wait::NoWait => state.txn().refuse_to_wait(),
                Wait::Skip | Wait::Block => {}
            }
        }
        if locks_reads {
            self.sources.iter().try_for_each(|table| state.claim(table, LockMode::IS))?;
        }
        Ok(())
    }

    pub fn explain(&self) -> Vec<String> {
        match &self.work {
            Work::Query(rows) => self.program.explain(*rows),
            Work::Change(change) => change.explain(&self.program),
        }
    }

    /// Whether rows can be sent as they are found. One that locks rows may have to start over, and so cannot.
    pub fn streams(&self) -> bool {
        matches!(self.work, Work::Query(_)) && self.program.locked_tables().is_empty()
    }

    /// The command tag of a change.
    pub fn change_tag(&self) -> Option<&'static str> {
        if let Work::Change(change) = &self.work { Some(change.tag()) } else { None }
    }

    pub fn start(&mut self, parameters: &[Value]) {
        self.machine.start(parameters);
    }

    /// The next row of a query.
    #[inline]
    pub fn next(&mut self, state: &mut State, row: &mut Vec<Value>) -> Result<bool> {
        match self.work {
            Work::Query(rows) => self.machine.next(rows, state, row),
            Work::Change(_) => Ok(false),
        }
    }

    /// Runs it to the end. Returns how many rows it found or changed.
    pub fn run(&mut self, state: &mut State, mut results: Option<&mut Spool>) -> Result<u64> {
        if let Work::Change(change) = &mut self.work {
            return change.run(state, &mut self.machine, results);
        }
        let (mut row, mut count) = (Vec::new(), 0);
        while self.next(state, &mut row)? {
            results.iter_mut().try_for_each(|results| results.push(&row))?;
            count += 1;
        }
        Ok(count)
    }

    /// Lets go of its cursors and memory.
    pub fn finish(&mut self) {
        self.machine.finish();
    }
}
