//! One connection's bytes: framing, buffering and TLS.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::sync::Arc;
use std::time::Duration;

use keel_sql::{Error, Format, Notice, Output, Result, ResultColumn, Row};
use rustls::{ServerConfig, ServerConnection, StreamOwned};

use super::inbound::{self, Fields, MAX_SMALL_BYTES, violation};
use super::outbound::{Outbound, Signal};
use super::polling::Polling;
use crate::output::size;
use crate::server::socket::Socket;

const READ_BYTES: usize = 32 << 10;
/// Output is sent once there is this much, so that a large result streams.
const FLUSH_BYTES: usize = 64 << 10;
/// A buffer that one large message made larger than this is given back.
const KEPT_BYTES: usize = 512 << 10;
/// No driver means to send this much, so the stream is out of step.
const ABSURD_BYTES: usize = 1 << 30;

trait Stream: Read + Write {}
impl<T: Read + Write> Stream for T {}

pub struct Wire {
    pub socket: Socket,
    pub out: Outbound,
    /// Set once messages can no longer be exchanged in step.
    pub broken: bool,
    stream: BufReader<Box<dyn Stream>>,
    /// What is left of a message that was refused for its size.
    unread: usize,
    read_timeout: Option<Duration>,
}

impl Wire {
    pub fn new(socket: Socket, polls: bool) -> Wire {
        let stream = BufReader::with_capacity(READ_BYTES, Box::new(Polling::new(socket.clone(), polls)) as _);
        Wire { socket, out: Outbound::default(), broken: false, stream, unread: 0, read_timeout: None }
    }

    pub fn start_tls(&mut self, config: Arc<ServerConfig>) -> Result<()> {
        // Anyone on the path could have put these in front of the client's own words.
        if !self.stream.buffer().is_empty() {
            return Err(violation("received unencrypted data after the SSL request"));
        }
        let connection = ServerConnection::new(config).map_err(|error| violation(error.to_string()))?;
        self.out.bytes.push(b'S');
        self.flush()?;
        *self.stream.get_mut() = Box::new(StreamOwned::new(connection, self.socket.clone()));
        Ok(())
    }

    /// Reads a packet without a type, as a connection's first is.
    pub fn read_startup(&mut self, body: &mut Vec<u8>) -> Result<()> {
        let length = u32::from_be_bytes(self.read_array()?) as usize;
        if !(8..=MAX_SMALL_BYTES).contains(&length) {
            return Err(violation("invalid length of startup packet"));
        }
        body.clear();
        self.read_body(length - 4, body)
    }

    /// Reads a message's type and the length of its body. Follow it with `read_message`.
    pub fn read_header(&mut self) -> Result<(u8, usize)> {
        if self.unread > 0 {
            let unread = std::mem::take(&mut self.unread);
            self.consume(unread, |_| {})?;
        }
        let [tag, length @ ..] = self.read_array::<5>()?;
        let length = u32::from_be_bytes(length) as usize;
        if inbound::limit(tag).is_none() || !(4..ABSURD_BYTES).contains(&length) {
            self.broken = true;
            return Err(violation(format!("invalid frontend message: type {tag}, length {length}")));
        }
        Ok((tag, length - 4))
    }

    /// Appends the body to `body`. One that is too large is refused at once, and skipped later.
    pub fn read_message(&mut self, (tag, length): (u8, usize), body: &mut Vec<u8>) -> Result<()> {
        let limit = inbound::limit(tag).unwrap_or(0);
        if length > limit {
            self.unread = length;
            let sizes =
                format!("a message of {} is over the limit of {}", size(length as u64), size(limit as u64));
            return Err(
                Error::new("54000", sizes).with_hint("Send the data in smaller statements, or with COPY.")
            );
        }
        self.read_body(length, body)
    }

    /// Makes the next reads fail with `idle_in_transaction_session_timeout`'s error after `time`.
    pub fn limit_silence(&mut self, time: Option<Duration>) -> Result<()> {
        if time != self.read_timeout {
            self.read_timeout = time;
            self.socket.set_read_timeout(time).map_err(|error| self.lose(&error))?;
        }
        Ok(())
    }

    /// Ends the conversation. What was collected is dropped, as it may not be durable.
    pub fn part_with(&mut self, error: &Error) {
        self.out.bytes.clear();
        self.out.error("FATAL", error);
        // If the client is gone, there is nobody to tell.
        let _ = self.flush();
    }

    fn read_array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut bytes = [0; N];
        self.stream.read_exact(&mut bytes).map_err(|error| self.lose(&error))?;
        Ok(bytes)
    }

    /// Memory grows with what has arrived, not with what was announced.
    fn read_body(&mut self, length: usize, body: &mut Vec<u8>) -> Result<()> {
        self.consume(length, |piece| body.extend_from_slice(piece))
    }

    fn consume(&mut self, mut length: usize, mut take: impl FnMut(&[u8])) -> Result<()> {
        while length > 0 {
            let piece = match self.stream.fill_buf() {
                Ok([]) => return Err(self.lose(&io::ErrorKind::UnexpectedEof.into())),
                Ok(buffered) => &buffered[..buffered.len().min(length)],
                Err(error) => return Err(self.lose(&error)),
            };
            take(piece);
            let taken = piece.len();
            self.stream.consume(taken);
            length -= taken;
        }
        Ok(())
    }

    fn lose(&mut self, error: &io::Error) -> Error {
        self.broken = true;
        match error.kind() {
            io::ErrorKind::WouldBlock => {
                Error::new("25P03", "terminating connection due to idle-in-transaction timeout")
            }
            _ => Error::new("08006", format!("the connection to the client was lost: {error}")),
        }
    }
}

/// Empties a buffer for its next use.
pub fn recycle(buffer: &mut Vec<u8>) {
    buffer.clear();
    buffer.shrink_to(KEPT_BYTES);
}

impl Output for Wire {
    fn describe(&mut self, columns: &[ResultColumn]) {
        self.out.columns(Some(columns));
    }

    fn row(&mut self, row: &Row<'_>) {
        self.out.row(row.values.len(), |position, out| row.write(position, out));
    }

    fn complete(&mut self, tag: &str, count: Option<u64>) {
        self.out.complete(tag, count);
    }

    fn empty(&mut self) {
        self.out.signal(Signal::EmptyQuery);
    }

    fn notice(&mut self, notice: Notice) {
        self.out.notice(notice);
    }

    fn is_full(&self) -> bool {
        self.out.bytes.len() >= FLUSH_BYTES
    }

    fn flush(&mut self) -> Result<()> {
        let stream = self.stream.get_mut();
        let sent = stream.write_all(&self.out.bytes).and_then(|()| stream.flush());
        recycle(&mut self.out.bytes);
        sent.map_err(|error| self.lose(&error))
    }

    fn begin_copy_in(&mut self, columns: usize, format: Format) {
        self.out.begin_copy(b'G', columns, format);
    }

    fn read_copy(&mut self, data: &mut Vec<u8>) -> Result<bool> {
        // A client that is slow to send its data is not idle.
        self.limit_silence(None)?;
        loop {
            let header = self.read_header()?;
            if header.0 == b'd' {
                return self.read_message(header, data).map(|()| true);
            }
            let mut body = Vec::new();
            self.read_message(header, &mut body)?;
            match header.0 {
                b'c' => return Ok(false),
                b'f' => {
                    return Err(Error::new(
                        "57014",
                        format!("COPY from stdin failed: {}", Fields(&body).text()?),
                    ));
                }
                // Drivers send these after Execute without knowing that it began a COPY.
                b'H' | b'S' => {}
                tag => {
                    self.broken = true;
                    return Err(violation(format!(
                        "unexpected message type {:?} during COPY",
                        char::from(tag)
                    )));
                }
            }
        }
    }

    fn begin_copy_out(&mut self, columns: usize, format: Format) {
        self.out.begin_copy(b'H', columns, format);
    }

    fn write_copy(&mut self, data: &[u8]) {
        self.out.copy_data(data);
    }

    fn end_copy_out(&mut self) {
        self.out.signal(Signal::CopyDone);
    }
}
