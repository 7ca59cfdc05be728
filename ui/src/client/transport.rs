//! The byte stream to a server: a Unix socket, TCP, or TLS over TCP.

use std::io::{self, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::time::Duration;

use bytes::BytesMut;
use postgres_protocol::message::frontend;
use rustls::pki_types::ServerName;
use rustls::{ClientConnection, StreamOwned};

use super::endpoint::{Encryption, Host};
use super::{ClientError, Endpoint, tls};

/// How long each step of connecting and logging in may take.
pub(super) const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

pub(super) enum Transport {
    Unix(UnixStream),
    Tcp(TcpStream),
    Tls(Box<StreamOwned<ClientConnection, TcpStream>>),
}

impl Transport {
    pub fn open(endpoint: &Endpoint) -> Result<Transport, ClientError> {
        let unreachable = |error: io::Error| ClientError::Connect {
            message: format!("cannot connect to {endpoint}: {error}"),
            hint: None,
        };
        let name = match &endpoint.host {
            Host::Network(name) => name,
            Host::Directory(directory) => {
                let path = directory.join(format!(".s.PGSQL.{}", endpoint.port));
                return UnixStream::connect(path).map(Transport::Unix).map_err(unreachable);
            }
        };
        let mut stream = connect_tcp(name, endpoint.port).map_err(unreachable)?;
        if endpoint.encryption == Encryption::Off {
            return Ok(Transport::Tcp(stream));
        }
        if offers_tls(&mut stream).map_err(unreachable)? {
            return start_tls(stream, name, endpoint).map_err(|reason| {
                ClientError::connect(
                    format!("cannot verify the server at {endpoint}: {reason}"),
                    "use the host name in its certificate, and name its authority with ?sslrootcert=FILE",
                )
            });
        }
        if endpoint.encryption == Encryption::Default && stream.peer_addr()?.ip().is_loopback() {
            return Ok(Transport::Tcp(stream));
        }
        Err(ClientError::connect(
            format!("the server at {endpoint} does not offer TLS"),
            "give it a certificate, or add ?sslmode=disable if the network is private",
        ))
    }

    /// Whether a password sent as it is would stay between the two ends.
    pub fn is_private(&self) -> bool {
        match self {
            Transport::Tcp(stream) => stream.peer_addr().is_ok_and(|peer| peer.ip().is_loopback()),
            Transport::Unix(_) | Transport::Tls(_) => true,
        }
    }

    pub fn set_read_timeout(&self, timeout: Option<Duration>) -> io::Result<()> {
        match self {
            Transport::Unix(stream) => stream.set_read_timeout(timeout),
            Transport::Tcp(stream) => stream.set_read_timeout(timeout),
            Transport::Tls(stream) => stream.sock.set_read_timeout(timeout),
        }
    }

    pub fn set_nonblocking(&self, nonblocking: bool) -> io::Result<()> {
        match self {
            Transport::Unix(stream) => stream.set_nonblocking(nonblocking),
            Transport::Tcp(stream) => stream.set_nonblocking(nonblocking),
            Transport::Tls(stream) => stream.sock.set_nonblocking(nonblocking),
        }
    }

    pub fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Transport::Unix(stream) => stream.read(buffer),
            Transport::Tcp(stream) => stream.read(buffer),
            Transport::Tls(stream) => stream.read(buffer),
        }
    }

    pub fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        match self {
            Transport::Unix(stream) => stream.write_all(bytes),
            Transport::Tcp(stream) => stream.write_all(bytes),
            Transport::Tls(stream) => stream.write_all(bytes).and_then(|()| stream.flush()),
        }
    }
}

fn connect_tcp(name: &str, port: u16) -> io::Result<TcpStream> {
    let mut failure = io::Error::other("the name has no address");
    for address in (name, port).to_socket_addrs()? {
        match TcpStream::connect_timeout(&address, CONNECT_TIMEOUT) {
            Ok(stream) => {
                stream.set_nodelay(true)?;
                stream.set_read_timeout(Some(CONNECT_TIMEOUT))?;
                return Ok(stream);
            }
            Err(error) => failure = error,
        }
    }
    Err(failure)
}

fn offers_tls(stream: &mut TcpStream) -> io::Result<bool> {
    let mut request = BytesMut::new();
    frontend::ssl_request(&mut request);
    stream.write_all(&request)?;
    let mut answer = [0];
    stream.read_exact(&mut answer)?;
    match answer[0] {
        b'S' => Ok(true),
        b'N' => Ok(false),
        b'E' => Err(io::Error::other("the server turned the connection away; it may have too many")),
        _ => Err(io::Error::other("what answers there does not speak the PostgreSQL protocol")),
    }
}

fn start_tls(mut stream: TcpStream, name: &str, endpoint: &Endpoint) -> Result<Transport, String> {
    let configuration = Arc::new(tls::configuration(endpoint.root_certificate.as_deref())?);
    let name = ServerName::try_from(name.to_owned()).map_err(|error| error.to_string())?;
    let mut session = ClientConnection::new(configuration, name).map_err(|error| error.to_string())?;
    while session.is_handshaking() {
        session.complete_io(&mut stream).map_err(|error| error.to_string())?;
    }
    Ok(Transport::Tls(Box::new(StreamOwned::new(session, stream))))
}
