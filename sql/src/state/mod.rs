//! What a running statement can reach: its session's transaction, catalog, settings and notices.
//!
//! Which catalog a statement sees:
//!
//! 1. A statement on data sees that of its snapshot, plus its transaction's own changes. A reader needs no
//!    lock for that, because dropped trees outlive the snapshots that see them.
//! 2. A writer also locks each table and then checks that its definition is still the newest (`claim`).
//!    Every change of a definition holds the table exclusively, so the check stays true.
//! 3. DDL sees the newest catalog at every isolation level, and looks again after each lock.

pub(crate) mod settings;

use std::path::Path;
use std::sync::Arc;

use keel_storage::{Database, Isolation, LockMode, Lsn, Savepoint, TableId, Transaction, Wait};
use rustc_hash::FxHashMap;

use crate::catalog::{
    Catalog, Counters, Named, Object, Oid, Scope, Sequence, Store, Table, VirtualTable, definition_changed,
    is_definition_changed,
};
use crate::error::{Error, Result};
use crate::exec::{Budget, Spool};
use crate::host::{Caller, Host, HostFunction, Role};
use crate::output::Notice;
use crate::syntax::ast::Modes;
use crate::syntax::ddl::Kind;
use crate::value::Context;
use settings::{Settings, Values, invalid_value, isolation_name, on_off, parse_boolean, parse_isolation};

/// What all sessions of a database share.
pub(crate) struct Shared {
    pub database: Database,
    pub host: Arc<dyn Host>,
    pub host_functions: Vec<HostFunction>,
    pub builtins: Arc<[Arc<VirtualTable>]>,
    pub store: Store,
    pub counters: Counters,
    pub temporary: Arc<Path>,
}

/// Foreign key work that is put off, as rows that `change::references` writes and reads.
#[derive(Default)]
pub(crate) struct Pending {
    pub reactions: Option<Spool>,
    pub checks: Option<Spool>,
    /// Until COMMIT. A check looks at the data again, so one whose cause was rolled back does no harm.
    pub deferred: Option<Spool>,
    /// From SET CONSTRAINTS, oldest first: a constraint (or all), and whether it is deferred.
    pub timings: Vec<(Option<Oid>, bool)>,
}

pub(crate) struct State {
    pub shared: Arc<Shared>,
    pub caller: Caller,
    pub txn: Option<Transaction>,
    /// Whether the transaction has run a statement, which fixes its isolation level.
    pub has_snapshot: bool,
    /// Whether every statement of the transaction reads the snapshot of its first.
    pub keeps_snapshot: bool,
    pub scope: Arc<Scope>,
    /// Whether the transaction has written to the catalog.
    pub changed_catalog: bool,
    /// Whether `scope` holds changes that were rolled back.
    pub scope_is_stale: bool,
    /// Indexes that this transaction built from rows that its snapshot may not see.
    pub young_indexes: Vec<Oid>,
    pub settings: Settings,
    /// What RESET returns to.
    pub default_settings: Arc<Values>,
    pub context: Context,
    pub budget: Budget,
    pub notices: Vec<Notice>,
    /// Must be durable before anything more is sent.
    pub unsettled: Lsn,
    /// Whether the statement has exchanged data with the client, so that it cannot be run again.
    pub has_spoken: bool,
    /// A table was locked after the snapshot was taken, which may so lack what the last holder committed.
    pub has_new_lock: bool,
    pub pending: Pending,
    /// For `currval`, and the last of them for `lastval`.
    pub sequence_values: FxHashMap<Oid, i64>,
    pub last_sequence: Option<Oid>,
}

impl State {
    pub fn new(shared: Arc<Shared>, caller: Caller, parameters: &[(String, String)]) -> Result<State> {
        let mut values = Values::new(&caller.client.user(), caller.role == Role::Administrator);
        values.set("application_name", &caller.client.application())?;
        for (name, value, _) in
            shared.host.settings().iter().filter(|(name, ..)| settings::position(name).is_some())
        {
            values.set(name, value)?;
        }
        for (name, value) in parameters {
            values.set(name, value)?;
        }
        let values = Arc::new(values);
        let mut state = State {
            scope: Arc::new(Scope::new(shared.store.committed()?, shared.builtins.clone(), &[])),
            budget: Budget { bytes: values.work_bytes, directory: shared.temporary.clone() },
            settings: Settings::new(values.clone()),
            default_settings: values,
            shared,
            caller,
            txn: None,
            has_snapshot: false,
            keeps_snapshot: false,
            changed_catalog: false,
            scope_is_stale: false,
            young_indexes: Vec::new(),
            context: Context::default(),
            notices: Vec::new(),
            unsettled: Lsn::ZERO,
            has_spoken: false,
            has_new_lock: false,
            pending: Pending::default(),
            sequence_values: FxHashMap::default(),
            last_sequence: None,
        };
        state.apply_settings();
        Ok(state)
    }

    #[inline]
    pub fn txn(&mut self) -> &mut Transaction {
        self.txn.as_mut().expect("statements run inside a transaction")
    }

    pub fn catalog(&self) -> &Arc<Catalog> {
        &self.scope.catalog
    }

    pub fn notice(&mut self, code: &'static str, message: impl Into<String>) {
        if !matches!(self.settings.current.get("client_min_messages"), Some("warning" | "error")) {
            self.notices.push(Notice { severity: "NOTICE", code, message: message.into() });
        }
    }

    pub fn warning(&mut self, code: &'static str, message: impl Into<String>) {
        if self.settings.current.get("client_min_messages") != Some("error") {
            self.notices.push(Notice { severity: "WARNING", code, message: message.into() });
        }
    }

    /// Call when something that depends on the data is about to be told to the client.
    #[inline]
    pub fn reveal(&mut self) {
        if let Some(txn) = &self.txn {
            self.unsettled = self.unsettled.max(txn.seen());
        }
    }

    /// Waits until all that was revealed is durable.
    pub fn settle(&mut self) -> Result<()> {
        if self.unsettled != Lsn::ZERO {
            self.shared.database.wait_durable(self.unsettled)?;
            self.unsettled = Lsn::ZERO;
        }
        Ok(())
    }

    pub fn require_data_access(&self, what: &str) -> Result<()> {
        match self.caller.role {
            Role::Monitor => Err(Error::new("42501", format!("permission denied for {what}"))
                .with_hint("A monitor may read only the system views.")),
            Role::Administrator | Role::Application => Ok(()),
        }
    }

    pub fn require_writable(&mut self, command: &str) -> Result<()> {
        self.require_data_access(command)?;
        if self.txn().read_only() {
            return Err(Error::new("25006", format!("cannot execute {command} in a read-only transaction")));
        }
        Ok(())
    }

    pub fn use_catalog(&mut self, catalog: Arc<Catalog>) {
        let mut path = self.settings.current.search_path.clone();
        path.iter_mut()
            .filter(|schema| *schema == "$user")
            .for_each(|schema| *schema = self.caller.client.user());
        self.scope = Arc::new(Scope::new(catalog, self.shared.builtins.clone(), &path));
        self.context.names = Some(self.scope.clone());
        self.scope_is_stale = false;
    }

    /// Takes the statement's snapshot, and the catalog that goes with it.
    pub fn begin_statement(&mut self) -> Result<()> {
        let txn = self.txn.as_mut().expect("statements run inside a transaction");
        txn.begin_statement()?;
        if !std::mem::replace(&mut self.has_snapshot, true) {
            self.keeps_snapshot = match txn.isolation() {
                Isolation::ReadCommitted => false,
                Isolation::Serializable => txn.read_only(),
                Isolation::RepeatableRead | Isolation::Optimistic => true,
            };
        }
        if self.scope.catalog.epoch != txn.schema_epoch() || self.scope_is_stale {
            let catalog = match self.changed_catalog {
                true => self.shared.store.private(txn, &self.scope.catalog)?,
                false => self.shared.store.shared(txn)?,
            };
            self.use_catalog(catalog);
        }
        if !self.young_indexes.is_empty()
            && let Some(catalog) = self.catalog().hiding(&self.young_indexes)
        {
            self.use_catalog(Arc::new(catalog));
        }
        Ok(())
    }

    /// Runs `work` on a new snapshot, and again if only a newer one can let it finish.
    #[inline]
    pub fn attempt<T>(&mut self, mut work: impl FnMut(&mut State) -> Result<T>) -> Result<T> {
        loop {
            self.begin_statement()?;
            self.has_spoken = false;
            let savepoint = self.txn().savepoint();
            match work(self) {
                Err(error) if self.may_start_over(&error) => self.roll_back_to(savepoint)?,
                result => return result,
            }
            self.caller.client.check()?;
        }
    }

    fn may_start_over(&mut self, error: &Error) -> bool {
        let is_behind = self.txn().schema_epoch() != self.shared.database.schema_epoch();
        let is_passing = error.storage == Some(keel_storage::Error::RowMoved)
            || (is_definition_changed(error) && is_behind);
        is_passing && !self.has_spoken && !self.keeps_snapshot
    }

    pub fn roll_back_to(&mut self, savepoint: Savepoint) -> Result<()> {
        (self.pending.reactions, self.pending.checks) = (None, None);
        self.scope_is_stale |= self.changed_catalog;
        Ok(self.txn().rollback_to(savepoint)?)
    }

    /// Starts a transaction with the session's default modes.
    pub fn begin(&mut self) {
        let (values, database) = (&self.settings.current, &self.shared.database);
        self.txn = Some(database.begin(
            &self.caller.client,
            values.engine_level(values.isolation),
            values.read_only,
        ));
        self.context.transaction_micros = database.io().now_micros();
    }

    /// Hands over the transaction, to be committed or rolled back, and forgets all that belonged to it.
    pub fn end(&mut self) -> Option<Transaction> {
        self.scope_is_stale |= std::mem::take(&mut self.changed_catalog);
        (self.has_snapshot, self.keeps_snapshot) = (false, false);
        self.young_indexes.clear();
        self.pending = Pending::default();
        self.txn.take()
    }

    fn latest_catalog(&mut self) -> Result<Arc<Catalog>> {
        if self.catalog().epoch == self.shared.database.schema_epoch() && !self.scope_is_stale {
            return Ok(self.catalog().clone());
        }
        match &mut self.txn {
            Some(txn) if self.changed_catalog => self.shared.store.latest(txn, &self.scope.catalog),
            _ => self.shared.store.committed(),
        }
    }

    /// Moves on to the newest catalog, without taking a snapshot.
    pub fn use_latest_catalog(&mut self) -> Result<()> {
        let latest = self.latest_catalog()?;
        if self.scope_is_stale || !Arc::ptr_eq(&latest, self.catalog()) {
            self.use_catalog(latest);
        }
        Ok(())
    }

    /// Locks a table, and makes sure that the statement's idea of it is not out of date.
    pub fn claim(&mut self, table: &Table, mode: LockMode) -> Result<()> {
        let name = &table.tree().info().name;
        if !self.txn().holds_table(table.id(), mode) {
            self.has_new_lock = true;
            self.txn().lock_table(table.id(), name, mode, Wait::Block)?;
        }
        if self.catalog().epoch == self.shared.database.schema_epoch() {
            return Ok(());
        }
        if self.latest_catalog()?.agrees_on(self.catalog(), table.oid) {
            Ok(())
        } else {
            Err(definition_changed())
        }
    }

    /// Locks a sequence against ALTER, and returns its newest definition.
    pub fn claim_sequence(&mut self, oid: Oid) -> Result<Arc<Sequence>> {
        let missing = || Error::new("42P01", format!("relation with OID {oid} does not exist"));
        let known = match self.scope.relation(oid).ok_or_else(missing)? {
            Named::Sequence(sequence) => sequence,
            other => return Err(other.is_not(Kind::Sequence)),
        };
        self.txn().lock_table(TableId(oid), &known.name, LockMode::IS, Wait::Block)?;
        match self.latest_catalog()?.object(oid) {
            Some(Object::Sequence(sequence)) => Ok(sequence.clone()),
            _ => Err(missing()),
        }
    }

    pub fn next_value(&mut self, sequence: &Sequence) -> Result<i64> {
        let (value, stored_at) = self.shared.counters.next(sequence)?;
        self.unsettled = self.unsettled.max(stored_at);
        self.sequence_values.insert(sequence.oid, value);
        self.last_sequence = Some(sequence.oid);
        Ok(value)
    }

    /// Makes `settings` take effect.
    pub fn apply_settings(&mut self) {
        let values = &self.settings.current;
        self.context.zone = values.zone.clone();
        self.context.day_first = values.day_first;
        self.context.iso_intervals = values.iso_intervals;
        self.budget.bytes = values.work_bytes;
        self.caller.client.set_application(values.get("application_name").unwrap_or_default());
        let (scope, stale) = (self.scope.clone(), self.scope_is_stale);
        self.use_catalog(scope.catalog.clone());
        if scope.path == self.scope.path {
            // Keeping the scope keeps the plans.
            self.context.names = Some(scope.clone());
            self.scope = scope;
        }
        self.scope_is_stale = stale;
    }

    pub fn restore_settings(&mut self, settings: Settings) {
        let changed = !Arc::ptr_eq(&settings.current, &self.settings.current);
        self.settings = settings;
        if changed {
            self.apply_settings();
        }
    }

    pub fn set_modes(&mut self, modes: Modes) -> Result<()> {
        let (old_level, was_read_only) = (self.txn().isolation(), self.txn().read_only());
        let level = match self.has_snapshot {
            true => modes
                .isolation
                .filter(|level| isolation_name(*level) != isolation_name(old_level))
                .unwrap_or(old_level),
            false => self.settings.current.engine_level(modes.isolation.unwrap_or(old_level)),
        };
        let read_only = modes.read_only.unwrap_or(was_read_only);
        if self.has_snapshot && (level != old_level || (was_read_only && !read_only)) {
            let what = if level == old_level { "READ WRITE" } else { "ISOLATION LEVEL" };
            return Err(Error::new(
                "25001",
                format!("SET TRANSACTION {what} must be called before any query"),
            ));
        }
        if (level, read_only) != (old_level, was_read_only) {
            self.txn().set_mode(level, read_only)?;
        }
        Ok(())
    }

    /// `value` None resets it.
    pub fn set(&mut self, name: &str, value: Option<&str>, local: bool) -> Result<()> {
        let (name, defaults) = (&name.to_ascii_lowercase(), self.default_settings.clone());
        let inherited =
            || defaults.get(&format!("default_{name}")).or(defaults.get(name)).unwrap_or_default();
        let value = value.unwrap_or_else(inherited);
        let invalid = || invalid_value(name, value);
        match name.as_str() {
            "transaction_isolation" => self.set_modes(Modes {
                isolation: Some(parse_isolation(value).ok_or_else(invalid)?),
                read_only: None,
            }),
            "transaction_read_only" => self.set_modes(Modes {
                isolation: None,
                read_only: Some(parse_boolean(value).ok_or_else(invalid)?),
            }),
            "session_authorization" if defaults.get(name) == Some(value) => Ok(()),
            _ if settings::position(name).is_none() && self.host_setting(name).is_some() => {
                Err(Error::new("55P02", format!("parameter \"{name}\" cannot be changed in a session"))
                    .with_hint("Set it in keel.toml or with keel serve --set, and restart."))
            }
            _ => {
                self.settings.set(name, value, local)?;
                self.apply_settings();
                // `concurrency` still counts for a transaction that has not read anything.
                self.set_modes(Modes::default())
            }
        }
    }

    fn host_setting(&self, name: &str) -> Option<String> {
        self.shared
            .host
            .settings()
            .into_iter()
            .find(|(known, ..)| known.eq_ignore_ascii_case(name))
            .map(|(_, value, _)| value)
    }

    pub fn setting(&self, name: &str) -> Option<String> {
        let values = &self.settings.current;
        let level = self.txn.as_ref().map_or(values.isolation, Transaction::isolation);
        let read_only = self.txn.as_ref().map_or(values.read_only, Transaction::read_only);
        match name.to_ascii_lowercase().as_str() {
            "transaction_isolation" => Some(isolation_name(level).to_owned()),
            "transaction_read_only" => Some(on_off(read_only).to_owned()),
            "transaction_deferrable" => Some("off".to_owned()),
            _ => values.get(name).map(str::to_owned).or_else(|| self.host_setting(name)),
        }
    }

    /// Name, value and description, by name.
    pub fn all_settings(&self) -> Vec<(String, String, String)> {
        let own =
            settings::DEFINITIONS.iter().map(|definition| (definition.name, definition.description)).chain([
                ("transaction_isolation", "The level of this transaction."),
                ("transaction_read_only", "Whether this transaction is read-only."),
            ]);
        let own = own.map(|(name, description)| {
            (name.to_owned(), self.setting(name).unwrap_or_default(), description.to_owned())
        });
        let hosts =
            self.shared.host.settings().into_iter().filter(|(name, ..)| settings::position(name).is_none());
        let mut all: Vec<_> = own.chain(hosts).collect();
        all.sort_by_key(|(name, ..)| name.to_ascii_lowercase());
        all
    }
}
