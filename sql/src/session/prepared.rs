//! Prepared statements, whether the protocol made them or PREPARE.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use parking_lot::Mutex;
use sqlparser::ast::Expr;

use super::Session;
use super::plan::Plan;
use super::results::{Columns, columns, same_types, text_columns};
use crate::bind::{Binder, Target};
use crate::error::{Error, Result};
use crate::exec::Machine;
use crate::plan::Program;
use crate::state::{State, settings};
use crate::syntax::Parsed;
use crate::syntax::ast::{Data, Statement};
use crate::value::{Type, Value};

pub(super) struct Prepared {
    pub statement: Statement,
    pub text: Arc<str>,
    pub parameters: Vec<Type>,
    /// As described to the client. None also for a statement of a simple query, which never is.
    pub columns: Option<Columns>,
    /// Taken out while it runs.
    plan: Mutex<Option<Box<Plan>>>,
}

/// A plan in use. Dropping it gives it back to its statement.
pub(super) struct Lease {
    plan: Option<Box<Plan>>,
    owner: Arc<Prepared>,
}

impl Deref for Lease {
    type Target = Plan;

    fn deref(&self) -> &Plan {
        self.plan.as_ref().expect("a lease has its plan until it is dropped")
    }
}

impl DerefMut for Lease {
    fn deref_mut(&mut self) -> &mut Plan {
        self.plan.as_mut().expect("a lease has its plan until it is dropped")
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.finish();
        *self.owner.plan.lock() = self.plan.take();
    }
}

/// Drivers know this message, and prepare the statement again.
pub(super) fn result_changed() -> Error {
    Error::new("0A000", "cached plan must not change result type")
}

impl Prepared {
    pub fn unplanned(Parsed { statement, text }: Parsed) -> Prepared {
        Prepared { statement, text, parameters: Vec::new(), columns: None, plan: Mutex::new(None) }
    }

    /// The plan for `data`, which is part of this statement: the kept one if it still holds.
    pub fn lease(self: &Arc<Self>, state: &State, data: &Data) -> Result<Lease> {
        let kept = self.plan.lock().take().filter(|plan| plan.is_current(state));
        let plan = kept.map_or_else(|| self.plan_again(state, data), Ok)?;
        match plan.program.parameters().len() {
            count if count > self.parameters.len() => {
                Err(Error::new("42P02", format!("there is no parameter ${count}")))
            }
            _ => Ok(Lease { plan: Some(plan), owner: self.clone() }),
        }
    }

    fn plan_again(&self, state: &State, data: &Data) -> Result<Box<Plan>> {
        let plan = Plan::new(state, data, &self.parameters)?;
        match (&self.statement, &self.columns, &plan.columns) {
            (Statement::Data(_), Some(described), Some(now)) if !same_types(described, now) => {
                Err(result_changed())
            }
            _ => Ok(plan),
        }
    }

    /// The values of EXECUTE's arguments.
    pub fn arguments(&self, state: &mut State, name: &str, given: &[Expr]) -> Result<Vec<Value>> {
        if given.len() != self.parameters.len() {
            return Err(Error::syntax(format!(
                "wrong number of parameters for prepared statement \"{name}\""
            ))
            .with_detail(format!(
                "Expected {} parameters but got {}.",
                self.parameters.len(),
                given.len()
            )));
        }
        let (mut binder, mut scalars) = (Binder::new(state, &[]), Vec::new());
        for (position, (argument, &ty)) in given.iter().zip(&self.parameters).enumerate() {
            let target = Target { name: &format!("${}", position + 1), ty: ty.into(), default: None };
            scalars.push(binder.assigned(argument, &target, "EXECUTE parameter", false)?);
        }
        let program = Program::new(binder)?;
        if !program.parameters().is_empty() {
            return Err(Error::unsupported("a parameter as an argument of EXECUTE"));
        }
        let mut machine = Machine::new(program);
        machine.start(&[]);
        scalars.into_iter().map(|scalar| machine.evaluate(scalar, state)).collect()
    }
}

impl Session {
    pub(super) fn statement(&self, name: &str) -> Result<Arc<Prepared>> {
        let missing = || Error::new("26000", format!("prepared statement \"{name}\" does not exist"));
        self.statements.get(name).cloned().ok_or_else(missing)
    }

    /// Plans a statement, to learn the types of its parameters and results, and keeps it.
    pub(super) fn prepare(&mut self, name: &str, parsed: Parsed, declared: Vec<Type>) -> Result<()> {
        if self.statements.contains_key(name) {
            return Err(Error::new("42P05", format!("prepared statement \"{name}\" already exists")));
        }
        let mut prepared = Prepared::unplanned(parsed);
        let settled = |ty: Type| if ty == Type::Unknown { Type::Text } else { ty };
        prepared.columns = self.utility_columns(&prepared.statement);
        if let Statement::Data(data)
        | Statement::Explain { data, .. }
        | Statement::Declare { query: data, .. } = &prepared.statement
        {
            let state = &mut self.state;
            // Preparing takes no snapshot, so that SET TRANSACTION may still follow.
            if state.scope_is_stale || !state.keeps_snapshot {
                state.use_latest_catalog()?;
            }
            let plan = Plan::new(state, data, &declared)?;
            prepared.parameters = plan.program.parameters().to_vec();
            if let Statement::Data(_) = prepared.statement {
                prepared.columns = plan.columns.clone();
            }
            prepared.plan = Mutex::new(Some(plan));
        } else {
            prepared.parameters = declared.into_iter().map(settled).collect();
        }
        self.statements.insert(name.to_owned(), Arc::new(prepared));
        Ok(())
    }

    /// The columns of a statement that returns rows without being a query.
    pub(super) fn utility_columns(&self, statement: &Statement) -> Option<Columns> {
        match statement {
            Statement::Explain { .. } => Some(text_columns(&["QUERY PLAN"])),
            Statement::Show(name) => Some(text_columns(&[
                settings::position(name).map_or(name.as_str(), |known| settings::DEFINITIONS[known].name)
            ])),
            Statement::ShowAll => Some(text_columns(&["name", "setting", "description"])),
            Statement::Execute { name, .. } => self.statements.get(name)?.columns.clone(),
            Statement::Fetch { name, skip: false, .. } => {
                self.portals.get(name)?.results.as_ref()?.columns.clone()
            }
            Statement::Host(command) => {
                Some(columns(command.columns().into_iter().map(|(name, ty)| (name, ty.into()))))
                    .filter(|columns| !columns.is_empty())
            }
            _ => None,
        }
    }
}
