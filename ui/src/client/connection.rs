//! One session with a server: logging in, sending a statement and reading its replies.

use std::io::{self, ErrorKind};
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use fallible_iterator::FallibleIterator;
use postgres_protocol::authentication::md5_hash;
use postgres_protocol::authentication::sasl::{ChannelBinding, SCRAM_SHA_256, ScramSha256};
use postgres_protocol::message::backend::{DataRowBody, Message};
use postgres_protocol::message::frontend;

use super::transport::{CONNECT_TIMEOUT, Transport};
use super::{ClientError, Endpoint, Rows, ServerMessage};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum TransactionStatus {
    #[default]
    Idle,
    Open,
    Failed,
}

#[derive(Clone, Debug)]
pub struct Column {
    pub name: String,
    pub type_oid: u32,
}

/// One step of the answer to a statement.
pub enum Reply {
    Columns(Vec<Column>),
    Row(Vec<Option<String>>),
    /// The command tag, such as `UPDATE 3`.
    Complete(String),
    Notice(ServerMessage),
    /// The server waits for [`Connection::copy_data`] and [`Connection::end_copy`].
    CopyIn,
    CopyData(Bytes),
}

pub struct Connection {
    transport: Transport,
    received: BytesMut,
    canceller: Canceller,
    status: TransactionStatus,
    broken: bool,
}

/// Cancels a connection's running statement from another thread.
#[derive(Clone)]
pub struct Canceller {
    endpoint: Endpoint,
    process_id: i32,
    secret_key: i32,
}

impl Canceller {
    /// Returns once the server has taken the request, so that it cannot hit a later statement.
    pub fn cancel(&self) -> Result<(), ClientError> {
        let mut request = BytesMut::new();
        frontend::cancel_request(self.process_id, self.secret_key, &mut request);
        let mut transport = Transport::open(&self.endpoint)?;
        transport.set_read_timeout(Some(CONNECT_TIMEOUT))?;
        transport.send(&request)?;
        match transport.read(&mut [0]) {
            Err(error) if error.kind() != ErrorKind::UnexpectedEof => Err(error.into()),
            _ => Ok(()),
        }
    }
}

impl Connection {
    pub fn open(endpoint: &Endpoint, application: &str) -> Result<Connection, ClientError> {
        Connection::log_in(endpoint, application, Some(CONNECT_TIMEOUT))
    }

    /// Like `open`, for a job that should outwait a stalled server rather than fail.
    pub fn open_patiently(endpoint: &Endpoint, application: &str) -> Result<Connection, ClientError> {
        Connection::log_in(endpoint, application, None)
    }

    fn log_in(
        endpoint: &Endpoint,
        application: &str,
        timeout: Option<Duration>,
    ) -> Result<Connection, ClientError> {
        let mut connection = Connection {
            transport: Transport::open(endpoint)?,
            received: BytesMut::new(),
            canceller: Canceller { endpoint: endpoint.clone(), process_id: 0, secret_key: 0 },
            status: TransactionStatus::Idle,
            broken: false,
        };
        connection.set_timeout(timeout)?;
        let parameters = [
            ("user", endpoint.user.as_str()),
            ("database", endpoint.database.as_str()),
            ("application_name", application),
            ("client_encoding", "UTF8"),
        ];
        connection.write(|buffer| frontend::startup_message(parameters, buffer))?;
        connection.authenticate(endpoint)?;
        connection.finish()?;
        connection.set_timeout(None)?;
        Ok(connection)
    }

    fn authenticate(&mut self, endpoint: &Endpoint) -> Result<(), ClientError> {
        let password = || endpoint.password.as_deref().map(str::as_bytes).ok_or(ClientError::PasswordNeeded);
        let mut exchange: Option<ScramSha256> = None;
        loop {
            match (self.read()?, &mut exchange) {
                // A server that began SCRAM must finish it: that is its proof of knowing the password.
                (Message::AuthenticationOk, None) => return Ok(()),
                (Message::AuthenticationSasl(_), None) => {
                    let scram = exchange.insert(ScramSha256::new(password()?, ChannelBinding::unsupported()));
                    self.write(|buffer| {
                        frontend::sasl_initial_response(SCRAM_SHA_256, scram.message(), buffer)
                    })?;
                }
                (Message::AuthenticationSaslContinue(body), Some(scram)) => {
                    scram.update(body.data())?;
                    self.write(|buffer| frontend::sasl_response(scram.message(), buffer))?;
                }
                (Message::AuthenticationSaslFinal(body), Some(scram)) => {
                    scram.finish(body.data())?;
                    exchange = None;
                }
                (Message::AuthenticationMd5Password(body), None) => {
                    let hash = md5_hash(endpoint.user.as_bytes(), password()?, body.salt());
                    self.write(|buffer| frontend::password_message(hash.as_bytes(), buffer))?;
                }
                (Message::AuthenticationCleartextPassword, None) if self.transport.is_private() => {
                    let password = password()?;
                    self.write(|buffer| frontend::password_message(password, buffer))?;
                }
                (Message::ErrorResponse(body), _) => {
                    return Err(ClientError::Server(Box::new(ServerMessage::parse(body.fields())?)));
                }
                _ => {
                    let message = format!("the server at {endpoint} asks for an unsupported kind of log-in");
                    return Err(ClientError::connect(message, "use SCRAM-SHA-256"));
                }
            }
        }
    }

    /// Runs `sql` and collects the rows of its last result.
    pub fn query(&mut self, sql: &str) -> Result<Rows, ClientError> {
        self.query_with_notices(sql, drop)
    }

    pub fn query_with_notices(
        &mut self,
        sql: &str,
        mut hear: impl FnMut(ServerMessage),
    ) -> Result<Rows, ClientError> {
        self.send(sql)?;
        let mut rows = Rows::default();
        while let Some(reply) = self.next_reply()? {
            match reply {
                Reply::Columns(columns) => rows = Rows::new(columns),
                Reply::Row(values) => rows.push(values),
                Reply::CopyIn => self.end_copy(Some("there is no data to copy"))?,
                Reply::Notice(notice) => hear(notice),
                Reply::Complete(_) | Reply::CopyData(_) => {}
            }
        }
        Ok(rows)
    }

    /// Starts a statement. Call [`Connection::next_reply`] until it returns `None` or fails.
    pub fn send(&mut self, sql: &str) -> Result<(), ClientError> {
        if sql.contains('\0') {
            return Err(ClientError::NulInStatement);
        }
        Ok(self.write(|buffer| frontend::query(sql, buffer))?)
    }

    /// After `None` or an error, the connection is ready for the next statement or broken.
    pub fn next_reply(&mut self) -> Result<Option<Reply>, ClientError> {
        let mut refusal = None;
        loop {
            let message = match self.read() {
                Ok(message) => message,
                // A server's last words say more than the closed socket does.
                Err(error) => return Err(refusal.map_or(error.into(), ClientError::Server)),
            };
            let reply = match message {
                Message::ReadyForQuery(body) => {
                    self.status = match body.status() {
                        b'T' => TransactionStatus::Open,
                        b'E' => TransactionStatus::Failed,
                        _ => TransactionStatus::Idle,
                    };
                    return refusal.map_or(Ok(None), |refusal| Err(ClientError::Server(refusal)));
                }
                Message::ErrorResponse(body) => {
                    refusal = Some(Box::new(ServerMessage::parse(body.fields())?));
                    None
                }
                other => self.interpret(other).inspect_err(|_| self.broken = true)?,
            };
            if reply.is_some() && refusal.is_none() {
                return Ok(reply);
            }
        }
    }

    fn interpret(&mut self, message: Message) -> io::Result<Option<Reply>> {
        Ok(Some(match message {
            Message::RowDescription(body) => Reply::Columns(
                body.fields()
                    .map(|field| Ok(Column { name: field.name().to_owned(), type_oid: field.type_oid() }))
                    .collect()?,
            ),
            Message::DataRow(body) => Reply::Row(values(&body)?),
            Message::CommandComplete(body) => Reply::Complete(body.tag()?.to_owned()),
            Message::NoticeResponse(body) => Reply::Notice(ServerMessage::parse(body.fields())?),
            Message::CopyInResponse(_) => Reply::CopyIn,
            Message::CopyData(body) => Reply::CopyData(body.into_bytes()),
            Message::BackendKeyData(body) => {
                self.canceller.process_id = body.process_id();
                self.canceller.secret_key = body.secret_key();
                return Ok(None);
            }
            _ => return Ok(None),
        }))
    }

    /// Discards the rest of the current statement's replies.
    pub fn finish(&mut self) -> Result<(), ClientError> {
        while self.next_reply()?.is_some() {}
        Ok(())
    }

    pub fn copy_data(&mut self, data: &[u8]) -> Result<(), ClientError> {
        Ok(self.write(|buffer| frontend::CopyData::new(data).map(|message| message.write(buffer)))?)
    }

    /// Ends the data of a `COPY FROM STDIN`. With a `failure`, the server keeps none of it.
    pub fn end_copy(&mut self, failure: Option<&str>) -> Result<(), ClientError> {
        Ok(self.write(|buffer| match failure {
            Some(reason) => frontend::copy_fail(reason, buffer),
            None => {
                frontend::copy_done(buffer);
                Ok(())
            }
        })?)
    }

    /// Breaks the connection if the server is ever silent for this long while an answer is due.
    pub fn set_timeout(&mut self, timeout: Option<Duration>) -> Result<(), ClientError> {
        Ok(self.transport.set_read_timeout(timeout)?)
    }

    /// Whether an idle connection is still open, found without sending anything.
    pub fn is_alive(&mut self) -> bool {
        if self.broken || self.transport.set_nonblocking(true).is_err() {
            return false;
        }
        let stop = loop {
            if let Err(error) = self.receive() {
                break error.kind();
            }
        };
        self.broken = stop != ErrorKind::WouldBlock || self.transport.set_nonblocking(false).is_err();
        !self.broken
    }

    pub fn is_broken(&self) -> bool {
        self.broken
    }

    pub fn status(&self) -> TransactionStatus {
        self.status
    }

    pub fn canceller(&self) -> Canceller {
        self.canceller.clone()
    }

    fn write(&mut self, encode: impl FnOnce(&mut BytesMut) -> io::Result<()>) -> io::Result<()> {
        let mut buffer = BytesMut::new();
        encode(&mut buffer)?;
        self.transport.send(&buffer).inspect_err(|_| self.broken = true)
    }

    fn read(&mut self) -> io::Result<Message> {
        loop {
            if let Some(message) = Message::parse(&mut self.received).inspect_err(|_| self.broken = true)? {
                return Ok(message);
            }
            self.receive().map_err(|error| {
                self.broken = true;
                match error.kind() {
                    ErrorKind::WouldBlock => io::Error::new(ErrorKind::TimedOut, "it does not answer"),
                    _ => error,
                }
            })?;
        }
    }

    fn receive(&mut self) -> io::Result<()> {
        let mut chunk = [0; 16 * 1024];
        match self.transport.read(&mut chunk) {
            Ok(0) => return Err(io::Error::new(ErrorKind::UnexpectedEof, "the server closed it")),
            Ok(length) => self.received.extend_from_slice(&chunk[..length]),
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
        Ok(())
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        // A courtesy only: the server rolls back whether or not this arrives.
        let mut goodbye = BytesMut::new();
        frontend::terminate(&mut goodbye);
        let _ = self.transport.send(&goodbye);
    }
}

fn values(row: &DataRowBody) -> io::Result<Vec<Option<String>>> {
    let text = |range| String::from_utf8_lossy(&row.buffer()[range]).into_owned();
    row.ranges().map(|range| Ok(range.map(text))).collect()
}
