//! A logged-in connection: the simple and the extended query protocol.

use std::sync::Arc;
use std::time::Duration;

use keel_sql::value::Type;
use keel_sql::{Error, Output, Result, ResultColumn, Session, TransactionStatus};

use super::inbound::{self, Message, Target};
use super::login::Login;
use super::outbound::Signal;
use super::wire::{Wire, recycle};
use crate::server::host::EarlyStatement;
use crate::server::{Activity, Peer, Server};

/// A start that ends within this time is waited for before a client is let in. A script that waits for a
/// connection then learns of a refused start as such, and finds the status complete.
const QUICK_START: Duration = Duration::from_secs(2);

/// What drivers need to hear before the database opens. The session reports its own values later.
const EARLY_PARAMETERS: [(&str, &str); 8] = [
    ("server_version", "15.0"),
    ("server_encoding", "UTF8"),
    ("client_encoding", "UTF8"),
    ("DateStyle", "ISO, MDY"),
    ("IntervalStyle", "postgres"),
    ("TimeZone", "UTC"),
    ("integer_datetimes", "on"),
    ("standard_conforming_strings", "on"),
];

struct Conversation<'a> {
    server: &'a Arc<Server>,
    login: &'a Login,
    peer: &'a Peer,
    wire: Wire,
    /// `None` until the database opens.
    session: Option<Session>,
    /// After an error in the extended protocol, messages are dropped until Sync.
    skipping: bool,
}

pub fn hold(server: &Arc<Server>, wire: Wire, login: &Login) {
    let mut conversation =
        Conversation { server, login, peer: &login.peer, wire, session: None, skipping: false };
    let outcome = conversation.begin().and_then(|()| conversation.answer_all());
    // The locks are freed before a goodbye that could block.
    drop(conversation.session.take());
    if let Err(error) = outcome {
        let farewell = conversation.farewell(error);
        conversation.wire.part_with(&farewell);
    }
    server.peers.dismiss(&login.peer);
}

/// The methods here fail only when the connection must end.
impl Conversation<'_> {
    fn begin(&mut self) -> Result<()> {
        if self.server.wait_until_open(QUICK_START.saturating_sub(self.server.started.elapsed()))? {
            self.session = Some(self.open_session()?);
        } else {
            EARLY_PARAMETERS.iter().for_each(|(name, value)| self.wire.out.parameter(name, value));
        }
        self.ready()
    }

    fn answer_all(&mut self) -> Result<()> {
        let mut body = Vec::new();
        loop {
            let header @ (tag, _) = self.wire.read_header()?;
            if self.peer.is_terminated() {
                return Err(keel_storage::Error::Terminated.into());
            }
            recycle(&mut body);
            let received = self.wire.read_message(header, &mut body);
            match tag {
                b'X' => return Ok(()),
                b'S' => self.skipping = false,
                _ if self.skipping && !self.wire.broken => continue,
                _ => {}
            }
            let ends_round_trip = matches!(tag, b'Q' | b'S' | b'F');
            if let Err(error) = received.and_then(|()| self.answer(inbound::decode(tag, &body)?)) {
                self.report(error)?;
                self.skipping = !ends_round_trip;
            }
            if ends_round_trip {
                self.ready()?;
            } else if tag == b'H' || self.skipping || self.wire.is_full() {
                self.send()?;
            }
        }
    }

    fn report(&mut self, error: Error) -> Result<()> {
        // With the engine halted, a commit's outcome is unknown, and an ordinary error would deny it.
        let halted = self.server.database().is_ok_and(|database| database.halted().is_some());
        if self.wire.broken || self.peer.is_terminated() || halted || self.server.is_stopping() {
            return Err(error);
        }
        if let Some(session) = &mut self.session {
            session.fail();
        }
        self.wire.out.error("ERROR", &error);
        Ok(())
    }

    fn farewell(&self, error: Error) -> Error {
        if let Some(cause) = self.server.database().ok().and_then(|database| database.halted()) {
            return Error::from(cause).with_detail(
                "The server is stopping. A commit that was not acknowledged may or may not have survived.",
            );
        }
        if self.peer.is_terminated() && error.code != "XX001" {
            keel_storage::Error::Terminated.into()
        } else {
            error
        }
    }

    fn ready(&mut self) -> Result<()> {
        let (mut status, mut patience) = (TransactionStatus::Idle, None);
        if let Some(session) = &mut self.session {
            for (name, value) in session.changed_parameters() {
                self.wire.out.parameter(name, &value);
            }
            (status, patience) = (session.status(), session.idle_timeout());
            session.settle()?;
        }
        self.wire.out.ready(status);
        self.peer.set_activity(match status {
            TransactionStatus::Idle => Activity::Idle,
            TransactionStatus::InTransaction => Activity::InTransaction,
            TransactionStatus::Failed => Activity::Failed,
        });
        self.wire.flush()?;
        self.wire.limit_silence(patience)
    }

    fn send(&mut self) -> Result<()> {
        self.session.as_mut().map_or(Ok(()), Session::settle)?;
        self.wire.flush()
    }
}

/// The methods here fail when a statement does.
impl Conversation<'_> {
    fn answer(&mut self, message: Message) -> Result<()> {
        if matches!(message, Message::Flush | Message::StrayCopy) {
            return Ok(());
        }
        self.peer.set_activity(Activity::Active);
        let session = match &mut self.session {
            Some(session) => session,
            None if message == Message::Sync => return Ok(()),
            None => {
                if let Message::Query(text) = message
                    && let Some(statement) = EarlyStatement::recognize(self.server, text)
                {
                    return self.answer_early(&statement);
                }
                self.wait_for_recovery()?;
                self.session.insert(self.open_session()?)
            }
        };
        let wire = &mut self.wire;
        match message {
            Message::Query(text) => session.simple_query(text, wire)?,
            Message::Parse { name, text, types } => {
                session.parse(name, text, &types)?;
                wire.out.signal(Signal::ParseComplete);
            }
            Message::Bind(bind) => {
                session.bind(
                    bind.portal,
                    bind.statement,
                    &bind.formats,
                    &bind.parameters,
                    &bind.result_formats,
                )?;
                wire.out.signal(Signal::BindComplete);
            }
            Message::Describe(Target::Statement(name)) => {
                let (types, columns) = session.describe_statement(name)?;
                wire.out.parameter_types(&types);
                wire.out.columns(columns.as_deref());
            }
            Message::Describe(Target::Portal(name)) => wire.out.columns(session.describe_portal(name)?),
            Message::Execute { portal, limit } => {
                if !session.execute(portal, limit, wire)? {
                    wire.out.signal(Signal::PortalSuspended);
                }
            }
            Message::Close(target) => {
                match target {
                    Target::Statement(name) => session.close_statement(name),
                    Target::Portal(name) => session.close_portal(name),
                }
                wire.out.signal(Signal::CloseComplete);
            }
            Message::Sync => session.sync()?,
            Message::Flush | Message::StrayCopy => {}
        }
        Ok(())
    }

    fn open_session(&self) -> Result<Session> {
        self.server.engine()?.session(self.login.caller.clone(), &self.login.parameters)
    }

    fn wait_for_recovery(&self) -> Result<()> {
        self.peer.client.arm(None, None);
        while !self.server.wait_until_open(Duration::from_millis(100))? {
            self.peer.client.check()?;
            if self.server.status().standby {
                let refusal = Error::new("57P03", "this server is a standby, and takes no queries");
                return Err(refusal.with_hint("keel promote makes it the primary."));
            }
        }
        Ok(())
    }

    fn answer_early(&mut self, statement: &EarlyStatement) -> Result<()> {
        self.peer.client.arm(None, None);
        let rows = statement.run(&self.login.caller)?;
        let describe = |(name, ty): (&str, Type)| ResultColumn::new(name, ty.into());
        let columns: Vec<_> = statement.columns().into_iter().map(describe).collect();
        if !columns.is_empty() {
            self.wire.describe(&columns);
        }
        for row in rows {
            self.wire.out.row(row.len(), |position, out| {
                row[position].as_ref().map(|text| out.extend(text.bytes())).is_some()
            });
        }
        self.wire.complete(statement.tag(), None);
        Ok(())
    }
}
