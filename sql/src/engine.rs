//! SQL on one open database.

use std::path::PathBuf;
use std::sync::Arc;

use keel_storage::{Client, Database, Isolation, Tree};

use crate::catalog::{Counters, Index, Store, Table};
use crate::error::Result;
use crate::host::{Caller, Host, NoHost, Role};
use crate::session::Session;
use crate::state::{Shared, State};
use crate::syntax::ast::Modes;
use crate::{define, system};

/// Shared by a database's sessions.
pub struct Engine {
    shared: Arc<Shared>,
}

/// A tree that the catalog owns. `tree.info()` has its kind, and its table's name and id.
pub struct TreeEntry {
    pub tree: Tree,
    /// Of the table or index.
    pub name: String,
    /// Such as `unique (email)`.
    pub definition: String,
}

impl Engine {
    fn new(
        database: Database,
        host: Arc<dyn Host>,
        temporary: PathBuf,
        writable: bool,
    ) -> Result<Arc<Engine>> {
        let store = Store::open(database.clone(), writable)?;
        let counters = Counters::new(database.clone(), store.counters().cloned());
        let catalog = store.committed()?;
        // A prepared transaction may yet bring a sequence to light, or be undone under one.
        if writable && database.transactions().is_empty() {
            counters.sweep(&catalog)?;
        }
        let (builtins, host_functions) = (system::builtins(host.views()), host.functions());
        let shared =
            Shared { database, host, host_functions, builtins, store, counters, temporary: temporary.into() };
        Ok(Arc::new(Engine { shared: Arc::new(shared) }))
    }

    /// Creates the catalog if the database is new. Spill files go to `temporary`.
    pub fn open(database: Database, host: Arc<dyn Host>, temporary: PathBuf) -> Result<Arc<Engine>> {
        Engine::new(database, host, temporary, true)
    }

    /// For a database from `Database::open_read_only`: never writes.
    pub fn inspect(database: Database) -> Result<Arc<Engine>> {
        Engine::new(database, Arc::new(NoHost), std::env::temp_dir(), false)
    }

    pub fn database(&self) -> &Database {
        &self.shared.database
    }

    /// Call after the last session and before `Database::close`, so that sequences skip no numbers.
    pub fn close(&self) -> Result<()> {
        self.shared.counters.settle()
    }

    /// `parameters`: the settings of the startup message, without user, database and options.
    pub fn session(&self, caller: Caller, parameters: &[(String, String)]) -> Result<Session> {
        State::new(self.shared.clone(), caller, parameters).map(Session::new)
    }

    /// Every tree that the committed catalog owns, the catalog's own too.
    pub fn trees(&self) -> Result<Vec<TreeEntry>> {
        let entry = |tree: &Tree, name: &str, definition| TreeEntry {
            tree: tree.clone(),
            name: name.to_owned(),
            definition,
        };
        let keyed =
            |table: &Table, index: &Index, kind: &str| format!("{kind}{}", system::key_list(table, index));
        let store = &self.shared.store;
        let own = std::iter::once(store.tree()).chain(store.counters());
        let mut entries: Vec<TreeEntry> =
            own.map(|tree| entry(tree, &tree.info().name, String::new())).collect();
        for table in store.committed()?.tables() {
            let key = table
                .primary
                .as_ref()
                .map_or("no primary key".to_owned(), |index| keyed(table, index, "primary key "));
            entries.push(entry(table.tree(), &table.tree().info().name, key));
            for index in &table.indexes {
                entries.push(entry(
                    index.tree(),
                    &index.name,
                    keyed(table, index, if index.unique { "unique " } else { "" }),
                ));
            }
        }
        Ok(entries)
    }

    /// Compares every index with its table, from one snapshot. Returns a sentence for each problem.
    pub fn check_indexes(&self) -> Result<Vec<String>> {
        let caller = Caller {
            client: Client::new(0, "", "keel check"),
            role: Role::Administrator,
            database: String::new(),
        };
        let mut state = State::new(self.shared.clone(), caller, &[])?;
        state.begin();
        state.set_modes(Modes { isolation: Some(Isolation::RepeatableRead), read_only: Some(true) })?;
        state.attempt(define::check_indexes)
    }
}
