//! One connection: its statements, portals and transaction.
//!
//! This file is the door for the server. `transaction` has the states of a transaction block, `execute` runs
//! a statement of any kind, `plan` those that are planned, and `results` hands out their rows.

mod execute;
mod plan;
mod prepared;
mod results;
mod transaction;

use std::sync::Arc;
use std::time::Duration;

use rustc_hash::FxHashMap;

use crate::error::{Error, Result};
use crate::output::{Format, Output, ResultColumn};
use crate::state::State;
use crate::state::settings::Values;
use crate::syntax::ast::Statement;
use crate::syntax::{self, Parsed};
use crate::value::{Type, Value, utf8};
use prepared::Prepared;
use results::{Columns, Results, same_types};
use transaction::Block;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TransactionStatus {
    Idle,
    InTransaction,
    Failed,
}

/// A statement with its parameters, or a cursor.
struct Portal {
    prepared: Arc<Prepared>,
    parameters: Vec<Value>,
    columns: Option<Columns>,
    /// None until it is first executed.
    results: Option<Results>,
    /// WITH HOLD: it outlives a commit.
    holds: bool,
    /// How many savepoints there were when it was made. None once its transaction has committed.
    depth: Option<usize>,
}

/// One connection. Dropping it rolls back.
///
/// A method that fails has already applied PostgreSQL's rule to the transaction. The server only reports
/// the error, and in the extended protocol skips to the next Sync.
pub struct Session {
    // Declared first, so that cursors are dropped before their transaction.
    portals: FxHashMap<String, Portal>,
    statements: FxHashMap<String, Arc<Prepared>>,
    state: State,
    block: Block,
    /// Whether the running statement is one of several in its query string, which makes them a block of sorts.
    has_company: bool,
    /// The settings as the client last heard them.
    reported: Option<Arc<Values>>,
    row: Vec<Value>,
}

fn format_at(formats: &[Format], position: usize) -> Format {
    formats.get(position).or(formats.first()).copied().unwrap_or_default()
}

fn protocol_violation(message: String) -> Error {
    Error::new("08P01", message)
}

fn no_portal(name: &str) -> Error {
    Error::new("34000", format!("portal \"{name}\" does not exist"))
}

impl Session {
    pub(crate) fn new(state: State) -> Session {
        let block = Block::new(&state);
        Session {
            portals: FxHashMap::default(),
            statements: FxHashMap::default(),
            state,
            block,
            has_company: false,
            reported: None,
            row: Vec::new(),
        }
    }

    #[inline]
    fn guard<T>(&mut self, work: impl FnOnce(&mut Session) -> Result<T>) -> Result<T> {
        work(self).map_err(|error| {
            self.fail();
            // Every location is on line 1, so the text is not needed.
            error.locate("")
        })
    }

    #[inline]
    fn send_notices(&mut self, output: &mut dyn Output) {
        self.state.notices.drain(..).for_each(|notice| output.notice(notice));
    }

    /// Runs the statements of a query string. Unless they say otherwise, they are one transaction.
    pub fn simple_query(&mut self, text: &str, output: &mut dyn Output) -> Result<()> {
        let result = self.guard(|session| {
            let statements = syntax::parse(text, &*session.state.shared.host)?;
            let count = statements.len();
            session.has_company = count > 1;
            if count == 0 {
                output.empty();
                return session.end_implicit();
            }
            for (number, parsed) in statements.into_iter().enumerate() {
                let mut results = session.start(&Arc::new(Prepared::unplanned(parsed)), &[], output)?;
                if let Some(columns) = results.columns.clone() {
                    output.describe(&columns);
                    results.send(&mut session.state, &columns, 0, &mut session.row, output)?;
                }
                if number + 1 == count {
                    session.end_implicit()?;
                }
                session.send_notices(output);
                results.complete(output);
            }
            Ok(())
        });
        self.has_company = false;
        self.send_notices(output);
        result
    }

    /// `types`: OIDs, 0 for unspecified.
    pub fn parse(&mut self, name: &str, text: &str, types: &[u32]) -> Result<()> {
        self.guard(|session| {
            if name.is_empty() {
                session.statements.remove(name);
            }
            let mut statements = syntax::parse(text, &*session.state.shared.host)?;
            if statements.len() > 1 {
                return Err(Error::syntax("cannot insert multiple commands into a prepared statement"));
            }
            let parsed =
                statements.pop().unwrap_or_else(|| Parsed { statement: Statement::Empty, text: "".into() });
            let known = |&oid: &u32| match oid {
                0 => Ok(Type::Unknown),
                _ => Type::from_oid(oid)
                    .ok_or_else(|| Error::unsupported(format!("a parameter of the type with OID {oid}"))),
            };
            session.block.admit(&parsed.statement)?;
            session.prepare(name, parsed, types.iter().map(known).collect::<Result<_>>()?)
        })
    }

    /// Format lists are as on the wire: none, one for all, or one each.
    pub fn bind(
        &mut self,
        portal: &str,
        statement: &str,
        formats: &[Format],
        parameters: &[Option<&[u8]>],
        result_formats: &[Format],
    ) -> Result<()> {
        self.guard(|session| {
            let prepared = session.statement(statement)?;
            session.block.admit(&prepared.statement)?;
            if !portal.is_empty() && session.portals.contains_key(portal) {
                return Err(Error::new("42P03", format!("cursor \"{portal}\" already exists")));
            }
            let parameters = session.read_parameters(&prepared, formats, parameters)?;
            let columns =
                prepared.columns.as_ref().map(|columns| with_formats(columns, result_formats)).transpose()?;
            let depth = Some(session.block.depth());
            session.portals.insert(
                portal.to_owned(),
                Portal { prepared, parameters, columns, results: None, holds: false, depth },
            );
            Ok(())
        })
    }

    fn read_parameters(
        &mut self,
        prepared: &Prepared,
        formats: &[Format],
        given: &[Option<&[u8]>],
    ) -> Result<Vec<Value>> {
        let (count, wanted) = (given.len(), prepared.parameters.len());
        if count != wanted {
            return Err(protocol_violation(format!(
                "bind message supplies {count} parameters, but the statement requires {wanted}"
            )));
        }
        if formats.len() > 1 && formats.len() != count {
            return Err(protocol_violation(format!(
                "bind message has {} parameter formats but {count} parameters",
                formats.len()
            )));
        }
        if count > 0 {
            // A parameter may be the text `now`.
            self.begin_implicit();
        }
        let mut values = Vec::with_capacity(count);
        for (position, (bytes, &ty)) in given.iter().zip(&prepared.parameters).enumerate() {
            let value = match (bytes, format_at(formats, position)) {
                (None, _) => Ok(Value::Null),
                (Some(bytes), Format::Text) => {
                    utf8(bytes).and_then(|text| Value::parse(text, ty, &self.state.context))
                }
                (Some(bytes), Format::Binary) => Value::read_binary(bytes, ty),
            };
            values.push(value.map_err(|error| error.with_context(format!("parameter ${}", position + 1)))?);
        }
        Ok(values)
    }

    /// Parameter type OIDs, and the columns unless it returns no rows.
    pub fn describe_statement(&mut self, name: &str) -> Result<(Vec<u32>, Option<Vec<ResultColumn>>)> {
        let prepared = self.guard(|session| session.statement(name))?;
        Ok((
            prepared.parameters.iter().map(|ty| ty.oid()).collect(),
            prepared.columns.as_deref().map(<[_]>::to_vec),
        ))
    }

    pub fn describe_portal(&mut self, name: &str) -> Result<Option<&[ResultColumn]>> {
        self.guard(|session| {
            session.portals.contains_key(name).then_some(()).ok_or_else(|| no_portal(name))
        })?;
        Ok(self.portals[name].columns.as_deref())
    }

    /// `limit` 0 is none. False if the portal was suspended at the limit.
    pub fn execute(&mut self, name: &str, limit: u64, output: &mut dyn Output) -> Result<bool> {
        let result = self.guard(|session| {
            let (name, mut portal) = session.portals.remove_entry(name).ok_or_else(|| no_portal(name))?;
            let finished = session.run_portal(&mut portal, limit, output)?;
            if session.state.txn.is_some() || portal.holds {
                session.portals.entry(name).or_insert(portal);
            }
            Ok(finished)
        });
        self.send_notices(output);
        result
    }

    fn run_portal(&mut self, portal: &mut Portal, limit: u64, output: &mut dyn Output) -> Result<bool> {
        let results = match &mut portal.results {
            None => portal.results.insert(self.start(&portal.prepared, &portal.parameters, output)?),
            Some(_) if portal.columns.is_none() => {
                return Err(Error::new("55000", "the portal has been run already"));
            }
            Some(results) => {
                self.enter(&portal.prepared)?;
                results
            }
        };
        let finished = match (&portal.columns, &results.columns) {
            (None, None) => true,
            (Some(columns), Some(actual)) if same_types(columns, actual) => {
                results.send(&mut self.state, columns, limit, &mut self.row, output)?
            }
            _ => return Err(prepared::result_changed()),
        };
        if finished {
            self.send_notices(output);
            results.complete(output);
        }
        Ok(finished)
    }

    pub fn close_statement(&mut self, name: &str) {
        self.statements.remove(name);
    }

    pub fn close_portal(&mut self, name: &str) {
        self.portals.remove(name);
    }

    /// Commits the implicit transaction, if there is one.
    pub fn sync(&mut self) -> Result<()> {
        self.guard(Session::end_implicit)
    }

    /// Call before each write to the client: waits until all that it is about to learn is durable. Mostly free.
    pub fn settle(&mut self) -> Result<()> {
        self.state.settle()
    }

    /// Reported settings that changed since the last call (all of them at first), for ParameterStatus.
    pub fn changed_parameters(&mut self) -> Vec<(&'static str, String)> {
        let current = &self.state.settings.current;
        if self.reported.as_ref().is_some_and(|reported| Arc::ptr_eq(reported, current)) {
            return Vec::new();
        }
        let known = self.reported.replace(current.clone());
        let is_news =
            |(name, value): &(&str, &str)| known.as_ref().and_then(|known| known.get(name)) != Some(value);
        current.reported().filter(is_news).map(|(name, value)| (name, value.to_owned())).collect()
    }

    /// How long the client may now stay silent: Some only inside a transaction with that timeout set.
    pub fn idle_timeout(&self) -> Option<Duration> {
        self.state.settings.current.idle_timeout.filter(|_| self.status() != TransactionStatus::Idle)
    }
}

fn with_formats(columns: &Columns, formats: &[Format]) -> Result<Columns> {
    if formats.len() > 1 && formats.len() != columns.len() {
        return Err(protocol_violation(format!(
            "bind message has {} result formats but query has {} columns",
            formats.len(),
            columns.len()
        )));
    }
    if !formats.contains(&Format::Binary) {
        return Ok(columns.clone());
    }
    Ok(columns
        .iter()
        .enumerate()
        .map(|(position, column)| ResultColumn { format: format_at(formats, position), ..column.clone() })
        .collect())
}
