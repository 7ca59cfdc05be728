//! What queries see of the session and the catalog: names, system views and session functions.

mod definitions;
mod functions;
mod information_schema;
mod pg_catalog;
mod table;

use std::sync::Arc;

use keel_storage::Transaction;

pub(crate) use definitions::key_list;
pub(crate) use functions::nextval_function;
pub(crate) use table::builtins;

use crate::bind::{Resolver, SessionFunction};
use crate::catalog::{Column, Named, Object, Relation, SYS, Table, VirtualTable};
use crate::error::{Error, Result};
use crate::exec::{Budget, Environment, VirtualRows};
use crate::state::State;
use crate::syntax::ast::Name;
use crate::value::{Context, Type, Value};

/// The role that owns everything: there are no privileges on single objects.
const OWNER: (u32, &str) = (10, "keel");

impl Resolver for State {
    fn relation(&self, schema: Option<&str>, name: &str) -> Result<Relation> {
        let wanted = Name::new(schema, name);
        let is_system = schema
            .map_or(name.starts_with("pg_"), |schema| matches!(schema, "pg_catalog" | "information_schema"));
        let found = match self.scope.resolve(&wanted) {
            Err(_) if is_system => {
                let hint = "Sessions, locks and counters are in sys.transactions, sys.locks and sys.stats.";
                let error = Error::unsupported(format!("the system view {wanted}"));
                return Err(if name.starts_with("pg_stat") || name == "pg_locks" {
                    error.with_hint(hint)
                } else {
                    error
                });
            }
            found => found?,
        };
        if !matches!(found, Named::Virtual(_)) {
            self.require_data_access(&format!("{} {name}", found.kind().word()))?;
        }
        match found {
            Named::Table(table) => Ok(Relation::Table(table)),
            Named::View(view) => Ok(Relation::View(view)),
            Named::Virtual(table) => Ok(Relation::Virtual(table)),
            Named::Index(..) => Err(Error::new("42809", format!("\"{name}\" is an index"))),
            Named::Sequence(sequence) => {
                let columns =
                    [("last_value", Type::Int8), ("log_cnt", Type::Int8), ("is_called", Type::Bool)];
                let columns = columns
                    .iter()
                    .enumerate()
                    .map(|(field, (name, ty))| Column::new(name, (*ty).into(), field));
                let (oid, schema, name) = (sequence.oid, sequence.schema, sequence.name.clone());
                Ok(Relation::Virtual(Arc::new(VirtualTable {
                    oid,
                    schema,
                    name,
                    columns: columns.collect(),
                })))
            }
        }
    }

    fn function(&self, name: &str, arguments: &[Type]) -> Result<Option<SessionFunction>> {
        functions::resolve(self, name, arguments)
    }

    fn estimate_rows(&self, table: &Table) -> u64 {
        // Only a hint. If the tree cannot be read, the scan will say so.
        self.shared.database.estimate(table.tree()).map_or(0, |estimate| estimate.rows)
    }
}

impl Environment for State {
    #[inline]
    fn transaction(&mut self) -> &mut Transaction {
        self.txn()
    }

    #[inline]
    fn context(&self) -> &Context {
        &self.context
    }

    fn call(&mut self, function: u32, arguments: &[Value]) -> Result<Value> {
        functions::call(self, function, arguments)
    }

    fn scan(&mut self, table: &VirtualTable) -> Result<VirtualRows> {
        if table.schema == SYS {
            return self.shared.host.scan(&table.name, &self.caller);
        }
        let rows = match self.catalog().object(table.oid) {
            Some(Object::Sequence(sequence)) => {
                let (value, used) = self.shared.counters.position(sequence)?;
                vec![vec![value.into(), Value::Int(0), used.into()]]
            }
            _ => table::rows(self, table)?,
        };
        Ok(Box::new(rows.into_iter().map(Ok)))
    }

    fn budget(&self) -> &Budget {
        &self.budget
    }
}
