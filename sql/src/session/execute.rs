//! Runs one statement of any kind, up to the point where its rows can be read.

use std::sync::Arc;
use std::time::Instant;

use keel_storage::{LockMode, Wait};

use super::prepared::{Lease, Prepared};
use super::results::{Count, Results, Source};
use super::{Portal, Session};
use crate::catalog::{Named, Object};
use crate::change::check_deferred;
use crate::error::{Error, Result};
use crate::exec::Spool;
use crate::output::Output;
use crate::state::State;
use crate::state::settings::{Settings, unrecognized};
use crate::syntax::ast::{Copy, CopySubject, Data, Discard, Name, Statement, Transaction};
use crate::syntax::ddl::{Kind, Timing};
use crate::syntax::{Parsed, stored_query};
use crate::value::{ColumnType, Value, quote_identifier};
use crate::{copy, define};

fn no_cursor(name: &str) -> Error {
    Error::new("34000", format!("cursor \"{name}\" does not exist"))
}

/// The statement's plan, with its tables locked.
#[inline]
fn claimed_plan(state: &mut State, prepared: &Arc<Prepared>, data: &Data) -> Result<Lease> {
    loop {
        let mut plan = prepared.lease(state, data)?;
        state.has_new_lock = false;
        plan.claim(state)?;
        if !state.has_new_lock || state.keeps_snapshot {
            return Ok(plan);
        }
        state.begin_statement()?;
    }
}

#[inline]
fn run_data(
    state: &mut State,
    prepared: &Arc<Prepared>,
    data: &Data,
    parameters: &[Value],
) -> Result<Results> {
    let mut plan = claimed_plan(state, prepared, data)?;
    plan.start(parameters);
    let columns = plan.columns.clone();
    if plan.streams() {
        return Ok(Results {
            columns,
            source: Source::Running(plan),
            tag: "SELECT".into(),
            count: Count::Sent(0),
        });
    }
    let mut spool = columns.is_some().then(|| Spool::new(&state.budget));
    let count = plan.run(state, spool.as_mut())?;
    let (tag, count) = plan.change_tag().map_or(("SELECT", Count::Sent(0)), |tag| (tag, Count::Known(count)));
    Ok(Results {
        columns,
        source: spool.map_or(Ok(Source::Exhausted), Source::spooled)?,
        tag: tag.into(),
        count,
    })
}

fn explain(
    state: &mut State,
    prepared: &Arc<Prepared>,
    data: &Data,
    parameters: Option<&[Value]>,
) -> Result<Vec<String>> {
    let Some(parameters) = parameters else { return Ok(prepared.lease(state, data)?.explain()) };
    let (mut plan, start) = (claimed_plan(state, prepared, data)?, Instant::now());
    plan.start(parameters);
    let count = plan.run(state, None)?;
    let totals =
        [format!("Rows: {count}"), format!("Execution Time: {:.3} ms", start.elapsed().as_secs_f64() * 1e3)];
    Ok(plan.explain().into_iter().chain(totals).collect())
}

impl Session {
    /// What every statement does first, and a suspended one each time that it goes on.
    #[inline]
    pub(super) fn enter(&mut self, prepared: &Prepared) -> Result<()> {
        self.block.admit(&prepared.statement)?;
        let (client, values) = (&self.state.caller.client, &self.state.settings.current);
        client.arm(values.statement_timeout, values.lock_timeout);
        client.set_statement(prepared.text.clone());
        self.begin_implicit();
        Ok(())
    }

    #[inline]
    pub(super) fn detach_portals(&mut self) -> Result<()> {
        let mut started = self.portals.values_mut().filter_map(|portal| portal.results.as_mut());
        started.try_for_each(|results| results.source.detach(&mut self.state))
    }

    pub(super) fn start(
        &mut self,
        prepared: &Arc<Prepared>,
        parameters: &[Value],
        output: &mut dyn Output,
    ) -> Result<Results> {
        if let Statement::Empty = prepared.statement {
            return Ok(Results::done(""));
        }
        self.enter(prepared)?;
        match &prepared.statement {
            Statement::Transaction(
                command @ (Transaction::Begin { .. }
                | Transaction::Commit { .. }
                | Transaction::Rollback { .. }),
            ) => {
                return self.control(command).map(Results::done);
            }
            Statement::Fetch { name, count, skip } => return self.fetch(name, *count, *skip),
            Statement::Close(name) => return self.close(name.as_deref()),
            _ => self.detach_portals()?,
        }
        self.state.context.statement_micros = self.state.shared.database.io().now_micros();
        let results = match &prepared.statement {
            Statement::Data(data) => {
                self.state.attempt(|state| run_data(state, prepared, data, parameters))?
            }
            _ => self.run_utility(prepared, parameters, output)?,
        };
        let is_reading = matches!(results.source, Source::Running(_))
            || matches!(prepared.statement, Statement::Declare { .. });
        if let (false, Some(txn)) = (is_reading, &mut self.state.txn) {
            txn.end_statement();
        }
        Ok(results)
    }

    fn run_utility(
        &mut self,
        prepared: &Arc<Prepared>,
        parameters: &[Value],
        output: &mut dyn Output,
    ) -> Result<Results> {
        let columns = self.utility_columns(&prepared.statement);
        let listing = |tag: &'static str, source| Results { columns, source, ..Results::done(tag) };
        let state = &mut self.state;
        match &prepared.statement {
            Statement::Transaction(command) => self.control(command).map(Results::done),
            Statement::Define(definition) => {
                state.attempt(|state| define::run(state, definition)).map(Results::done)
            }
            Statement::Copy(copy) => self.copy(copy, output),
            Statement::Explain { analyze, data } => {
                let lines =
                    state.attempt(|state| explain(state, prepared, data, analyze.then_some(parameters)))?;
                Ok(listing(
                    "EXPLAIN",
                    Source::listed(lines.into_iter().map(|line| vec![line.into()]).collect()),
                ))
            }
            Statement::Set { name, value, local } => self.set(name, value.as_deref(), *local, prepared),
            Statement::ResetAll => {
                state.restore_settings(Settings::new(state.default_settings.clone()));
                Ok(Results::done("RESET"))
            }
            Statement::Show(name) => {
                let value = state.setting(name).ok_or_else(|| unrecognized(name))?;
                Ok(listing("SHOW", Source::listed(vec![vec![value.into()]])))
            }
            Statement::ShowAll => {
                let rows = state
                    .all_settings()
                    .into_iter()
                    .map(|(name, value, description)| vec![name.into(), value.into(), description.into()]);
                Ok(listing("SHOW", Source::listed(rows.collect())))
            }
            Statement::SetConstraints { names, deferred } => {
                self.set_constraints(names.as_deref(), *deferred)
            }
            Statement::Lock { tables, mode, nowait } => self.lock(tables, *mode, *nowait),
            Statement::Maintain { tag, tables } => {
                state.use_latest_catalog()?;
                tables
                    .iter()
                    .try_for_each(|name| state.scope.resolve(name).map(drop))
                    .map(|()| Results::done(*tag))
            }
            Statement::Prepare { name, types, data } => {
                let types = types
                    .iter()
                    .map(|data_type| Ok(ColumnType::from_ast(data_type)?.ty))
                    .collect::<Result<_>>()?;
                self.prepare(
                    name,
                    Parsed { statement: Statement::Data(data.clone()), text: prepared.text.clone() },
                    types,
                )?;
                Ok(Results::done("PREPARE"))
            }
            Statement::Execute { name, arguments } => {
                let named = self.statement(name)?;
                let Statement::Data(data) = &named.statement else {
                    return Err(Error::unsupported(
                        "EXECUTE of anything but a query, INSERT, UPDATE or DELETE",
                    ));
                };
                self.state.attempt(|state| {
                    named
                        .arguments(state, name, arguments)
                        .and_then(|values| run_data(state, &named, data, &values))
                })
            }
            Statement::Deallocate(Some(name)) => {
                self.statement(name)?;
                self.statements.remove(name);
                Ok(Results::done("DEALLOCATE"))
            }
            Statement::Deallocate(None) => {
                self.statements.retain(|name, _| name.is_empty());
                Ok(Results::done("DEALLOCATE ALL"))
            }
            Statement::Discard(what) => self.discard(*what),
            Statement::Declare { name, query, hold } => {
                self.declare(name, prepared, query, parameters, *hold)
            }
            Statement::Host(command) => {
                if !command.allowed_in_transaction() {
                    self.require_outside(command.tag())?;
                }
                Ok(listing(command.tag(), Source::Listed(command.run(&self.state.caller)?)))
            }
            Statement::Empty | Statement::Data(_) | Statement::Fetch { .. } | Statement::Close(_) => {
                unreachable!("`start` takes these")
            }
        }
    }

    fn set(
        &mut self,
        name: &str,
        values: Option<&[String]>,
        local: bool,
        prepared: &Prepared,
    ) -> Result<Results> {
        let value = match values {
            None => None,
            Some(schemas) if name == "search_path" => {
                Some(schemas.iter().map(|schema| quote_identifier(schema)).collect::<Vec<_>>().join(", "))
            }
            Some(words) if words.len() == 1 || name == "datestyle" => Some(words.join(", ")),
            Some(_) => return Err(Error::invalid_parameter(format!("SET {name} takes only one argument"))),
        };
        if local {
            self.warn_if_alone("SET LOCAL");
        }
        self.state.set(name, value.as_deref(), local)?;
        Ok(Results::done(if prepared.text.starts_with(['r', 'R']) { "RESET" } else { "SET" }))
    }

    fn set_constraints(&mut self, names: Option<&[Name]>, deferred: bool) -> Result<Results> {
        self.warn_if_alone("SET CONSTRAINTS");
        let state = &mut self.state;
        state.use_latest_catalog()?;
        for name in names.unwrap_or_default() {
            let schemas = name.schema.as_ref().map_or_else(
                || Ok(state.scope.path.clone()),
                |schema| state.scope.schema(schema).map(|oid| vec![oid]),
            )?;
            let tables = state.scope.catalog.tables().filter(|table| schemas.contains(&table.schema));
            let keys = tables
                .flat_map(|table| &table.foreign_keys)
                .filter(|key| key.name == name.name && key.timing != Timing::NotDeferrable);
            let before = state.pending.timings.len();
            state.pending.timings.extend(keys.map(|key| (Some(key.oid), deferred)));
            if state.pending.timings.len() == before {
                return Err(Error::new("42704", format!("there is no deferrable constraint \"{name}\"")));
            }
        }
        if names.is_none() {
            state.pending.timings = vec![(None, deferred)];
        }
        if !deferred {
            check_deferred(state, false)?;
        }
        Ok(Results::done("SET CONSTRAINTS"))
    }

    /// Takes no snapshot, so that a repeatable read transaction can lock first and then see all that came before.
    fn lock(&mut self, names: &[Name], mode: LockMode, nowait: bool) -> Result<Results> {
        if !self.has_company {
            self.block.require_inside("LOCK TABLE")?;
        }
        let (state, wait) = (&mut self.state, if nowait { Wait::NoWait } else { Wait::Block });
        state.require_data_access("LOCK TABLE")?;
        state.use_latest_catalog()?;
        for name in names {
            let found = define::open(state, name, mode, wait)?
                .ok_or_else(|| state.scope.missing("relation", name))?;
            if !matches!(state.catalog().object(found.oid()), Some(Object::Table(_) | Object::View(_))) {
                return Err(found.is_not(Kind::Table));
            }
            for table in state.catalog().tables_behind([found.oid()]) {
                state.txn().lock_table(table.id(), &table.tree().info().name, mode, wait)?;
            }
        }
        Ok(Results::done("LOCK TABLE"))
    }

    fn discard(&mut self, what: Discard) -> Result<Results> {
        if what == Discard::All {
            self.require_outside("DISCARD ALL")?;
            self.portals.clear();
            self.statements.retain(|name, _| name.is_empty());
            self.state.restore_settings(Settings::new(self.state.default_settings.clone()));
        }
        if matches!(what, Discard::All | Discard::Sequences) {
            self.state.sequence_values.clear();
        }
        if what == Discard::Plans {
            self.state.scope_is_stale = true;
        }
        Ok(Results::done(
            ["DISCARD ALL", "DISCARD PLANS", "DISCARD SEQUENCES", "DISCARD TEMP"][what as usize],
        ))
    }

    fn declare(
        &mut self,
        name: &str,
        prepared: &Arc<Prepared>,
        query: &Data,
        parameters: &[Value],
        holds: bool,
    ) -> Result<Results> {
        if !holds && !self.has_company {
            self.block.require_inside("DECLARE CURSOR")?;
        }
        if self.portals.contains_key(name) {
            return Err(Error::new("42P03", format!("cursor \"{name}\" already exists")));
        }
        let results = self.state.attempt(|state| run_data(state, prepared, query, parameters))?;
        let (prepared, columns, depth) =
            (prepared.clone(), results.columns.clone(), Some(self.block.depth()));
        self.portals.insert(
            name.to_owned(),
            Portal { prepared, parameters: Vec::new(), columns, results: Some(results), holds, depth },
        );
        Ok(Results::done("DECLARE CURSOR"))
    }

    fn fetch(&mut self, name: &str, limit: Option<u64>, skip: bool) -> Result<Results> {
        let (name, mut portal) = self.portals.remove_entry(name).ok_or_else(|| no_cursor(name))?;
        let cursor = portal.results.as_mut().ok_or_else(|| no_cursor(&name))?;
        let (mut spool, mut count) = (Spool::new(&self.state.budget), 0);
        while limit != Some(count) && cursor.source.next(&mut self.state, &mut self.row)? {
            if !skip {
                spool.push(&self.row)?;
            }
            count += 1;
        }
        let columns = cursor.columns.clone().filter(|_| !skip);
        self.portals.insert(name, portal);
        self.state.reveal();
        Ok(Results {
            columns,
            source: Source::spooled(spool)?,
            ..Results::counted(if skip { "MOVE" } else { "FETCH" }, count)
        })
    }

    fn close(&mut self, name: Option<&str>) -> Result<Results> {
        match name {
            Some(name) => self
                .portals
                .remove(name)
                .map(|_| Results::done("CLOSE CURSOR"))
                .ok_or_else(|| no_cursor(name)),
            None => {
                self.portals.clear();
                Ok(Results::done("CLOSE CURSOR ALL"))
            }
        }
    }

    fn copy(&mut self, Copy { subject, options }: &Copy, output: &mut dyn Output) -> Result<Results> {
        let query = |state: &mut State, data: &Data| {
            let prepared = Prepared::unplanned(Parsed { statement: Statement::Empty, text: "".into() });
            run_data(state, &Arc::new(prepared), data, &[])
        };
        let rows = match subject {
            CopySubject::Into { table, columns } => {
                let load = |state: &mut State| {
                    copy::load(state, &state.scope.resolve(table)?.into_table()?, columns, options, output)
                };
                return self.state.attempt(load).map(|count| Results::counted("COPY", count));
            }
            CopySubject::OutOfQuery(data) => self.state.attempt(|state| query(state, data))?,
            CopySubject::OutOfTable { table, columns } => self.state.attempt(|state| {
                let table = match state.scope.resolve(table)? {
                    Named::Table(table) => table,
                    other => {
                        return Err(Error::new(
                            "42809",
                            format!("cannot copy from {} \"{table}\"", other.kind().word()),
                        )
                        .with_hint("Try COPY (SELECT ...) TO."));
                    }
                };
                table.positions(columns)?;
                let list = if columns.is_empty() {
                    "*".to_owned()
                } else {
                    columns.iter().map(|name| quote_identifier(name)).collect::<Vec<_>>().join(", ")
                };
                query(
                    state,
                    &Data::Query(stored_query(&format!(
                        "SELECT {list} FROM {}",
                        state.scope.qualified_name(table.schema, &table.name)
                    ))?),
                )
            })?,
        };
        rows.copy_out(&mut self.state, options, output)
    }
}
