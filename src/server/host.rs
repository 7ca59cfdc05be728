//! Offers the features' views, functions and statements to SQL, and checks the caller's role for each.

use std::sync::Arc;

use keel_sql::value::{Type, Value};
use keel_sql::{Caller, Command, Error, Host, HostFunction, HostView, Result, Role, Word};

use super::rows::{Column, columns};
use super::{Access, Call, Row, Server, Statement, Words};
use crate::failure::Failure;
use crate::settings::DEFINITIONS;

pub struct ServerHost(pub Arc<Server>);

impl Host for ServerHost {
    fn views(&self) -> Vec<HostView> {
        self.0.views().map(|view| HostView { name: view.name, columns: typed(view.columns) }).collect()
    }

    fn scan(&self, name: &str, caller: &Caller) -> Result<keel_sql::Rows> {
        let view =
            self.0.views().find(|view| view.name == name).expect("SQL asks only for views that were listed");
        if caller.role == Role::Application {
            return Err(denied(&format!("sys.{name}"), "administrator or monitor").into());
        }
        Ok(to_values(view.columns, (view.rows)(&call(&self.0, caller))?))
    }

    fn functions(&self) -> Vec<HostFunction> {
        let functions = self.0.features.iter().flat_map(|feature| feature.functions);
        functions
            .map(|function| HostFunction {
                name: function.name,
                arguments: function.arguments.to_vec(),
                result: function.result,
            })
            .collect()
    }

    fn call(&self, name: &str, arguments: &[Value], caller: &Caller) -> Result<Value> {
        let mut functions = self.0.features.iter().flat_map(|feature| feature.functions);
        let function = functions
            .find(|function| function.name == name)
            .expect("SQL calls only functions that were listed");
        Ok((function.call)(&self.0, caller, arguments)?)
    }

    fn recognize(&self, words: &[Word]) -> Result<Option<Arc<dyn Command>>> {
        Ok(Recognized::find(&self.0, words).map(|statement| Arc::new(statement) as Arc<dyn Command>))
    }

    fn settings(&self) -> Vec<(String, String, String)> {
        let value = |definition| self.0.settings.shown(definition);
        DEFINITIONS
            .iter()
            .map(|setting| (setting.name.to_owned(), value(setting), setting.description.to_owned()))
            .collect()
    }
}

/// An administrative statement with its words.
struct Recognized {
    server: Arc<Server>,
    statement: &'static Statement,
    words: Vec<Word>,
}

impl Recognized {
    fn find(server: &Arc<Server>, words: &[Word]) -> Option<Recognized> {
        let matching = server.statements().filter(|statement| Words::new(words, "").keyword(statement.name));
        let statement = matching.max_by_key(|statement| statement.name.len())?;
        let words = words[statement.name.split(' ').count()..].to_vec();
        Some(Recognized { server: server.clone(), statement, words })
    }

    fn rows(&self, caller: &Caller) -> Result<Vec<Row>, Failure> {
        let Statement { name, access, syntax, run, .. } = *self.statement;
        if (access, caller.role) == (Access::Administrator, Role::Administrator) {
            // The job of a command that was just killed must not make the next one fail as busy.
            let others = self.server.jobs.clients().into_iter().filter(|pid| *pid != caller.client.pid());
            others.for_each(|pid| self.server.peers.end_if_left(pid));
        }
        match (access, caller.role) {
            (Access::Drill, Role::Administrator) if self.server.drill.is_none() => {
                let refusal = Failure::failed(format!(
                    "{name} is allowed only on a server that was started for drills"
                ));
                Err(refusal.hint("keel serve DB --set drills=on"))
            }
            (_, Role::Administrator) | (Access::Monitor | Access::EarlyMonitor, Role::Monitor) => {
                run(&call(&self.server, caller), &mut Words::new(&self.words, syntax))
            }
            (Access::Monitor | Access::EarlyMonitor, _) => Err(denied(name, "administrator or monitor")),
            _ => Err(denied(name, "administrator")),
        }
    }
}

impl Command for Recognized {
    fn columns(&self) -> Vec<(&'static str, Type)> {
        typed(self.statement.columns)
    }

    fn tag(&self) -> &'static str {
        self.statement.name
    }

    fn allowed_in_transaction(&self) -> bool {
        self.statement.access != Access::Users
    }

    fn is_secret(&self) -> bool {
        self.statement.access == Access::Users
    }

    fn run(&self, caller: &Caller) -> Result<keel_sql::Rows> {
        Ok(to_values(self.statement.columns, Box::new(self.rows(caller)?.into_iter().map(Ok))))
    }
}

/// A statement that is answered without SQL, because the database is not open.
pub struct EarlyStatement(Recognized);

impl EarlyStatement {
    pub fn recognize(server: &Arc<Server>, text: &str) -> Option<EarlyStatement> {
        let words = keel_sql::words(text.trim_end().trim_end_matches(';')).ok()?;
        let found = Recognized::find(server, &words)?;
        matches!(found.statement.access, Access::EarlyAdministrator | Access::EarlyMonitor)
            .then_some(EarlyStatement(found))
    }

    pub fn columns(&self) -> Vec<(&'static str, Type)> {
        self.0.columns()
    }

    pub fn tag(&self) -> &'static str {
        self.0.tag()
    }

    /// The rows as the protocol's text.
    pub fn run(&self, caller: &Caller) -> Result<Vec<Vec<Option<String>>>> {
        let as_text = |row: Row| {
            columns(self.0.statement.columns).zip(row).map(|(column, cell)| column.text(cell)).collect()
        };
        Ok(self.0.rows(caller)?.into_iter().map(as_text).collect())
    }
}

/// The refusal of `what` to a user who does not have `role`.
pub fn denied(what: &str, role: &str) -> Failure {
    Failure::sql("42501", format!("permission denied for {what}")).hint(format!("It needs the role {role}."))
}

fn call<'a>(server: &'a Arc<Server>, caller: &'a Caller) -> Call<'a> {
    Call { server, client: &caller.client, shows_values: caller.role == Role::Administrator }
}

fn typed(declaration: &'static str) -> Vec<(&'static str, Type)> {
    columns(declaration).map(|column| (column.name, column.ty)).collect()
}

fn to_values(declaration: &'static str, rows: super::Rows) -> keel_sql::Rows {
    let columns: Vec<Column> = columns(declaration).collect();
    Box::new(rows.map(move |row| {
        let row = row.map_err(Error::from)?;
        assert_eq!(row.len(), columns.len(), "a row does not fit the columns {declaration}");
        Ok(columns.iter().zip(row).map(|(column, cell)| column.value(cell)).collect())
    }))
}
