//! Transaction blocks, savepoints, and what an error does to them.
//!
//! | Phase | Left by |
//! |---|---|
//! | Implicit: none, or one that the query string or batch implies | its end (commits), BEGIN (becomes explicit), an error (rolls back) |
//! | Explicit | COMMIT, ROLLBACK, PREPARE TRANSACTION, an error (fails) |
//! | Failed: only the ways out are accepted | ROLLBACK TO (explicit again), ROLLBACK, COMMIT (rolls back) |
//!
//! A failed block is rolled back to its latest savepoint at once, so that its locks hold nobody up.

use keel_storage::Savepoint;

use super::{Session, TransactionStatus};
use crate::catalog::Oid;
use crate::change::check_deferred;
use crate::error::{Error, Result};
use crate::state::State;
use crate::state::settings::{Settings, isolation_name, on_off};
use crate::syntax::ast::{Modes, Statement, Transaction};

const MAX_GID_BYTES: usize = 199;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Implicit,
    Explicit,
    Failed,
}

struct Mark {
    name: String,
    savepoint: Savepoint,
    settings: Settings,
    timings: Vec<(Option<Oid>, bool)>,
}

pub(super) struct Block {
    phase: Phase,
    marks: Vec<Mark>,
    /// What a rollback returns to: the settings as the last commit left them.
    settings: Settings,
    /// Those of the transaction that ended last, for AND CHAIN.
    modes: Modes,
}

impl Block {
    pub fn new(state: &State) -> Block {
        Block {
            phase: Phase::Implicit,
            marks: Vec::new(),
            settings: state.settings.clone(),
            modes: Modes::default(),
        }
    }

    pub fn depth(&self) -> usize {
        self.marks.len()
    }

    /// Refuses all but the ways out of a failed block.
    #[inline]
    pub fn admit(&self, statement: &Statement) -> Result<()> {
        use Transaction::{Commit, Prepare, Rollback, RollbackTo};
        match statement {
            _ if self.phase != Phase::Failed => Ok(()),
            Statement::Empty
            | Statement::Transaction(Commit { .. } | Rollback { .. } | RollbackTo(_) | Prepare(_)) => Ok(()),
            _ => Err(Error::new(
                "25P02",
                "current transaction is aborted, commands ignored until end of transaction block",
            )),
        }
    }

    /// For what means nothing on its own.
    pub fn require_inside(&self, command: &str) -> Result<()> {
        match self.phase {
            Phase::Implicit => {
                Err(Error::new("25P01", format!("{command} can only be used in transaction blocks")))
            }
            Phase::Explicit | Phase::Failed => Ok(()),
        }
    }

    fn find(&self, name: &str) -> Result<usize> {
        let position = self.marks.iter().rposition(|mark| mark.name == name);
        position.ok_or_else(|| Error::new("3B001", format!("savepoint \"{name}\" does not exist")))
    }
}

impl Session {
    pub fn status(&self) -> TransactionStatus {
        match self.block.phase {
            Phase::Implicit => TransactionStatus::Idle,
            Phase::Explicit => TransactionStatus::InTransaction,
            Phase::Failed => TransactionStatus::Failed,
        }
    }

    /// For an error that the server found itself, such as a malformed message.
    pub fn fail(&mut self) {
        self.state.reveal();
        let undone = match (self.block.phase, self.block.marks.len()) {
            (Phase::Failed, _) => return,
            (Phase::Implicit, _) => self.roll_back(),
            (Phase::Explicit, 0) => self.roll_back(),
            (Phase::Explicit, count) => self.roll_back_to(count - 1),
        };
        if undone.is_err() {
            // What could not be undone is left to the background. No savepoint may revive the block.
            self.block.marks.clear();
            drop(self.state.end());
        }
        if self.block.phase == Phase::Explicit {
            self.block.phase = Phase::Failed;
        }
    }

    /// For what a rollback could not take back.
    pub(super) fn require_outside(&self, command: &str) -> Result<()> {
        if self.block.phase != Phase::Implicit
            || self.state.changed_catalog
            || self.state.txn.as_ref().is_some_and(|txn| txn.id().is_some())
        {
            return Err(Error::new("25001", format!("{command} cannot run inside a transaction block")));
        }
        Ok(())
    }

    #[inline]
    pub(super) fn begin_implicit(&mut self) {
        if self.state.txn.is_none() && self.block.phase == Phase::Implicit {
            self.state.begin();
        }
    }

    #[inline]
    pub(super) fn end_implicit(&mut self) -> Result<()> {
        if self.block.phase == Phase::Implicit { self.commit(None) } else { Ok(()) }
    }

    fn take_transaction(&mut self) -> Option<keel_storage::Transaction> {
        self.block.marks.clear();
        let txn = self.state.end()?;
        self.block.modes = Modes { isolation: Some(txn.isolation()), read_only: Some(txn.read_only()) };
        Some(txn)
    }

    /// Commits, or prepares under `gid`. After an error the caller's `fail` rolls back what is left.
    fn commit(&mut self, gid: Option<&str>) -> Result<()> {
        self.block.phase = Phase::Implicit;
        self.portals.retain(|_, portal| portal.holds);
        self.detach_portals()?;
        if self.state.txn.is_none() {
            return Ok(());
        }
        check_deferred(&mut self.state, true)?;
        match (self.take_transaction(), gid) {
            (Some(txn), None) => txn.commit()?,
            (Some(txn), Some(gid)) => txn.prepare(gid)?,
            (None, _) => {}
        }
        self.portals.values_mut().for_each(|portal| portal.depth = None);
        if !self.state.settings.is_same(&self.block.settings) {
            self.block.settings = Settings::new(self.state.settings.lasting.clone());
            self.state.restore_settings(self.block.settings.clone());
        }
        Ok(())
    }

    fn roll_back(&mut self) -> Result<()> {
        self.portals.retain(|_, portal| portal.depth.is_none());
        let txn = self.take_transaction();
        self.state.restore_settings(self.block.settings.clone());
        Ok(txn.map_or(Ok(()), keel_storage::Transaction::rollback)?)
    }

    fn roll_back_to(&mut self, position: usize) -> Result<()> {
        self.block.marks.truncate(position + 1);
        self.portals.retain(|_, portal| portal.depth.is_none_or(|depth| depth <= position));
        let mark = &self.block.marks[position];
        self.state.restore_settings(mark.settings.clone());
        self.state.pending.timings.clone_from(&mark.timings);
        self.state.roll_back_to(mark.savepoint)?;
        self.state.txn().end_statement();
        Ok(())
    }

    /// Ends the block with COMMIT or ROLLBACK, and returns which it came to.
    fn finish_block(&mut self, commit: bool, chain: bool) -> Result<&'static str> {
        if chain {
            self.block.require_inside("AND CHAIN")?;
        } else if self.block.phase == Phase::Implicit {
            self.state.warning("25P01", "there is no transaction in progress");
        }
        let commit = commit && self.block.phase != Phase::Failed;
        self.block.phase = Phase::Implicit;
        if commit { self.commit(None) } else { self.roll_back() }?;
        if chain {
            self.state.begin();
            self.block.phase = Phase::Explicit;
            self.state.set_modes(self.block.modes)?;
        }
        Ok(if commit { "COMMIT" } else { "ROLLBACK" })
    }

    fn prepare_transaction(&mut self, gid: &str) -> Result<&'static str> {
        if self.block.phase != Phase::Explicit {
            return self.finish_block(false, false);
        }
        self.block.phase = Phase::Implicit;
        self.state.require_data_access("PREPARE TRANSACTION")?;
        if gid.len() > MAX_GID_BYTES {
            return Err(Error::invalid_parameter(format!(
                "a transaction identifier may have at most {MAX_GID_BYTES} bytes"
            )));
        }
        if self.portals.values().any(|portal| portal.holds && portal.depth.is_some()) {
            return Err(Error::new(
                "0A000",
                "cannot PREPARE a transaction that has created a cursor WITH HOLD",
            ));
        }
        self.commit(Some(gid)).map(|()| "PREPARE TRANSACTION")
    }

    /// Returns the command tag.
    pub(super) fn control(&mut self, command: &Transaction) -> Result<&'static str> {
        match command {
            Transaction::Begin { tag, modes } => {
                if std::mem::replace(&mut self.block.phase, Phase::Explicit) == Phase::Explicit {
                    self.state.warning("25001", "there is already a transaction in progress");
                }
                self.state.set_modes(*modes).map(|()| *tag)
            }
            Transaction::Commit { chain } => self.finish_block(true, *chain),
            Transaction::Rollback { chain } => self.finish_block(false, *chain),
            Transaction::Prepare(gid) => self.prepare_transaction(gid),
            Transaction::Savepoint(name) => {
                self.block.require_inside("SAVEPOINT")?;
                let (settings, timings) = (self.state.settings.clone(), self.state.pending.timings.clone());
                self.block.marks.push(Mark {
                    name: name.clone(),
                    savepoint: self.state.txn().savepoint(),
                    settings,
                    timings,
                });
                Ok("SAVEPOINT")
            }
            Transaction::Release(name) => {
                self.block.require_inside("RELEASE SAVEPOINT")?;
                let position = self.block.find(name)?;
                self.block.marks.truncate(position);
                self.portals
                    .values_mut()
                    .filter_map(|portal| portal.depth.as_mut())
                    .for_each(|depth| *depth = position.min(*depth));
                Ok("RELEASE")
            }
            Transaction::RollbackTo(name) => {
                self.block.require_inside("ROLLBACK TO SAVEPOINT")?;
                self.roll_back_to(self.block.find(name)?)?;
                self.block.phase = Phase::Explicit;
                Ok("ROLLBACK")
            }
            Transaction::FinishPrepared { gid, commit } => {
                let tag = if *commit { "COMMIT PREPARED" } else { "ROLLBACK PREPARED" };
                self.require_outside(tag)?;
                self.state.require_data_access(tag)?;
                self.state.shared.database.finish_prepared(gid, *commit)?;
                Ok(tag)
            }
            Transaction::SetModes(modes) => {
                self.warn_if_alone("SET TRANSACTION");
                self.state.set_modes(*modes).map(|()| "SET")
            }
            Transaction::SetDefaultModes(Modes { isolation, read_only }) => {
                let defaults = [
                    ("default_transaction_isolation", isolation.map(isolation_name)),
                    ("default_transaction_read_only", read_only.map(on_off)),
                ];
                let mut given = defaults.into_iter().filter(|(_, value)| value.is_some());
                given.try_for_each(|(name, value)| self.state.set(name, value, false)).map(|()| "SET")
            }
        }
    }

    /// For a statement whose effect ends with its transaction.
    pub(super) fn warn_if_alone(&mut self, command: &str) {
        if self.block.require_inside(command).is_err() && !self.has_company {
            self.state.warning("25P01", format!("{command} can only be used in transaction blocks"));
        }
    }
}
