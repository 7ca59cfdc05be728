//! PostgreSQL's wire protocol, version 3.0, on one thread for each connection.
//!
//! 1. A round trip costs one read and one write: input is buffered, and output is collected until the
//!    client needs it.
//! 2. Output leaves only after `Session::settle`, so a client never learns of a commit that a power cut
//!    could take back.
//! 3. A length from the client is checked against its limit before memory is spent on it.

mod conversation;
mod inbound;
mod login;
mod outbound;
mod polling;
mod scram;
mod wire;

use std::sync::Arc;

use rustls::ServerConfig;

use super::Server;
use super::lobby::Seat;
use super::socket::Socket;
use crate::failure::Failure;
use outbound::Outbound;
use wire::Wire;

pub enum Origin {
    /// `trusted`: the database's owner, or root.
    Local {
        process: i32,
        trusted: bool,
    },
    Remote {
        loopback: bool,
        tls: Option<Arc<ServerConfig>>,
    },
}

impl Origin {
    pub fn is_trusted(&self) -> bool {
        matches!(self, Origin::Local { trusted: true, .. })
    }
}

/// Serves one connection from its first byte to its last.
pub fn converse(server: &Arc<Server>, socket: Socket, origin: Origin, seat: Seat) {
    let mut wire = Wire::new(socket, server.settings.busy_poll);
    match login::greet(server, &mut wire, &origin, seat) {
        Ok(Some(login)) => conversation::hold(server, wire, &login),
        Ok(None) => {}
        Err(error) => wire.part_with(&error),
    }
}

/// Turns a connection away without reading from it.
pub fn refuse(socket: &Socket, failure: Failure) {
    let mut out = Outbound::default();
    out.error("FATAL", &failure.into());
    socket.tell(&out.bytes);
}
