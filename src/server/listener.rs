//! Opens the Unix socket and the TCP port, and gives each connection a thread.

use std::fs::{self, DirBuilder, Permissions};
use std::io;
use std::net::{SocketAddr, TcpListener, TcpStream, ToSocketAddrs};
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::PathBuf;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use keel_storage::io::if_found;
use nix::sys::socket::getsockopt;
use nix::sys::socket::sockopt::PeerCredentials;
use rustix::net::sockopt;
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use super::lobby::Lobby;
use super::protocol::{self, Origin};
use super::socket::Socket;
use super::{Server, peers};
use crate::failure::{Failure, Result};
use crate::home::{self, SOCKET_NAME};
use crate::output::note;
use crate::settings::Settings;

/// Connections that have not logged in yet, beyond `max_connections`.
const LOBBY_SPARE: usize = 64;

pub struct Listeners {
    unix: UnixListener,
    tcp: Option<(TcpListener, Option<Arc<ServerConfig>>)>,
    pub address: Option<SocketAddr>,
}

/// Removes the socket when dropped.
pub struct SocketFile {
    pub directory: PathBuf,
    made_for_it: bool,
}

impl Listeners {
    /// The caller holds the database's `Claim`, so a socket that is still there is a dead server's.
    pub fn bind(settings: &Settings) -> Result<(Listeners, SocketFile)> {
        let tcp = settings.listen.as_deref().map(|address| bind_tcp(address, settings)).transpose()?;
        let address = tcp.as_ref().map(|(listener, _)| listener.local_addr()).transpose()?;
        let directory = home::socket_directory(&settings.directory)?;
        let made_for_it = directory != settings.directory;
        if made_for_it {
            let made = DirBuilder::new().recursive(true).mode(0o700).create(&directory);
            made.map_err(|error| Failure::file("create", &directory, error))?;
            // Someone else may have made it in between.
            home::socket_directory(&settings.directory)?;
        }
        let path = directory.join(SOCKET_NAME);
        let bind = || {
            if_found(fs::remove_file(&path))?;
            let listener = UnixListener::bind(&path)?;
            // The directory keeps others out. Where the operator opens it up, they need a password.
            fs::set_permissions(&path, Permissions::from_mode(0o777))?;
            io::Result::Ok(listener)
        };
        let unix = bind().map_err(|error| Failure::file("create the socket", &path, error))?;
        Ok((Listeners { unix, tcp, address }, SocketFile { directory, made_for_it }))
    }

    pub fn start(self, server: &Arc<Server>, lobby: &Arc<Lobby>) -> Result<()> {
        let Listeners { unix, tcp, .. } = self;
        spawn_acceptor(server, lobby, move || identify_local(unix.accept()?.0))?;
        if let Some((listener, tls)) = tcp {
            spawn_acceptor(server, lobby, move || identify_remote(listener.accept()?, tls.clone()))?;
        }
        Ok(())
    }
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        let removed = fs::remove_file(self.directory.join(SOCKET_NAME))
            .and_then(|()| if self.made_for_it { fs::remove_dir(&self.directory) } else { Ok(()) });
        if let Err(error) = if_found(removed) {
            note(format_args!("warning: the socket stays in {}: {error}", self.directory.display()));
        }
    }
}

fn bind_tcp(address: &str, settings: &Settings) -> Result<(TcpListener, Option<Arc<ServerConfig>>)> {
    let resolved: Vec<SocketAddr> = address.to_socket_addrs().map(Iterator::collect).map_err(|error| {
        Failure::usage(format!("cannot listen on {address}: {error}"))
            .hint("give HOST:PORT, such as 127.0.0.1:5432")
    })?;
    let tls = load_tls(settings)?;
    if tls.is_none() && !resolved.iter().all(is_loopback) {
        return Err(Failure::failed(format!(
            "{address} can be reached from other machines, so it needs TLS"
        ))
        .hint("set tls_certificate and tls_key, or listen on 127.0.0.1"));
    }
    let listener = TcpListener::bind(&resolved[..]);
    Ok((listener.map_err(|error| Failure::failed(format!("cannot listen on {address}: {error}")))?, tls))
}

fn is_loopback(address: &SocketAddr) -> bool {
    address.ip().to_canonical().is_loopback()
}

fn load_tls(settings: &Settings) -> Result<Option<Arc<ServerConfig>>> {
    let (chain_path, key_path) = match (&settings.tls_certificate, &settings.tls_key) {
        (None, None) => return Ok(None),
        (Some(chain), Some(key)) => (settings.resolve(chain), settings.resolve(key)),
        _ => return Err(Failure::failed("TLS needs both tls_certificate and tls_key")),
    };
    let chain: Vec<CertificateDer> =
        CertificateDer::pem_file_iter(&chain_path)
            .and_then(Iterator::collect)
            .map_err(|error| Failure::file("read the certificate", &chain_path, error))?;
    let key = PrivateKeyDer::from_pem_file(&key_path)
        .map_err(|error| Failure::file("read the private key", &key_path, error))?;
    #[expect(
        deprecated,
        reason = "ring has no post-quantum key exchange, but builds in seconds with any C compiler"
    )]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let mut config = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key))
        .map_err(|error| Failure::file("use the certificate", &chain_path, error))?;
    config.alpn_protocols = vec![b"postgresql".to_vec()];
    Ok(Some(Arc::new(config)))
}

fn identify_local(stream: UnixStream) -> io::Result<(Socket, Origin)> {
    // rustix cannot represent the process id 0 of a client in another container.
    let peer = getsockopt(&stream, PeerCredentials)?;
    let trusted = [0, rustix::process::geteuid().as_raw()].contains(&peer.uid());
    Ok((Socket::new(stream), Origin::Local { process: peer.pid(), trusted }))
}

fn identify_remote(
    (stream, from): (TcpStream, SocketAddr),
    tls: Option<Arc<ServerConfig>>,
) -> io::Result<(Socket, Origin)> {
    stream.set_nodelay(true)?;
    // A machine that loses power sends no goodbye. This finds it, and frees its locks, within a minute.
    sockopt::set_socket_keepalive(&stream, true)?;
    sockopt::set_tcp_keepidle(&stream, Duration::from_secs(30))?;
    sockopt::set_tcp_keepintvl(&stream, Duration::from_secs(10))?;
    sockopt::set_tcp_keepcnt(&stream, 3)?;
    Ok((Socket::new(stream), Origin::Remote { loopback: is_loopback(&from), tls }))
}

fn spawn_acceptor(
    server: &Arc<Server>,
    lobby: &Arc<Lobby>,
    accept: impl Fn() -> io::Result<(Socket, Origin)> + Send + 'static,
) -> io::Result<()> {
    let (server, lobby) = (server.clone(), lobby.clone());
    let run = move || {
        loop {
            match accept() {
                Ok((socket, origin)) => {
                    if let Err(failure) = welcome(&server, &lobby, socket.clone(), origin) {
                        protocol::refuse(&socket, failure);
                    }
                }
                Err(error) => {
                    note(format_args!("warning: a connection could not be accepted: {error}"));
                    thread::sleep(Duration::from_millis(100));
                }
            }
        }
    };
    thread::Builder::new().name("accept".to_owned()).spawn(run).map(drop)
}

fn welcome(server: &Arc<Server>, lobby: &Arc<Lobby>, socket: Socket, origin: Origin) -> Result<()> {
    let Settings { max_connections, authentication_timeout, .. } = server.settings;
    // Strangers cannot fill the lobby so far that the owner is kept out.
    let room = (max_connections + LOBBY_SPARE) * if origin.is_trusted() { 2 } else { 1 };
    let seat =
        lobby.enter(&socket, room, authentication_timeout).ok_or_else(|| peers::too_many(max_connections))?;
    let server = server.clone();
    let builder = thread::Builder::new().name("connection".to_owned()).stack_size(keel_sql::STACK_BYTES);
    let spawned = builder.spawn(move || protocol::converse(&server, socket, origin, seat));
    spawned
        .map(drop)
        .map_err(|error| Failure::sql("53000", format!("cannot start a thread for the connection: {error}")))
}

#[cfg(test)]
mod tests {
    use std::io::{Read, Write};

    use super::*;

    #[test]
    fn only_this_machines_own_addresses_count_as_loopback() {
        let addresses =
            ["127.0.0.1:1", "[::1]:1", "[::ffff:127.0.0.1]:1", "0.0.0.0:1", "[::]:1", "192.0.2.1:1"];
        let verdicts = addresses.map(|address| is_loopback(&address.parse().unwrap()));
        assert_eq!(verdicts, [true, true, true, false, false, false]);
    }

    /// What a server whose database never opens says to a first packet from `origin`.
    fn answer(origin: Origin, code: u32) -> String {
        let settings = Settings::new(PathBuf::new(), Vec::new(), String::new());
        let server = Arc::new(Server::new(settings, &[], None, false));
        let (mut client, served) = UnixStream::pair().unwrap();
        client.write_all(&[&16u32.to_be_bytes()[..], &code.to_be_bytes(), b"user\0u\0\0"].concat()).unwrap();
        client.shutdown(std::net::Shutdown::Write).unwrap();
        welcome(&server, &Arc::default(), Socket::new(served), origin).unwrap();
        let mut said = Vec::new();
        client.read_to_end(&mut said).unwrap();
        assert!(!server.is_stopping());
        String::from_utf8_lossy(&said).into_owned()
    }

    #[test]
    fn another_machine_needs_tls_and_only_the_owner_may_stop_the_server() {
        assert!(answer(Origin::Remote { loopback: false, tls: None }, 3 << 16).contains("need TLS"));
        for origin in
            [Origin::Remote { loopback: true, tls: None }, Origin::Local { process: 1, trusted: false }]
        {
            assert!(answer(origin, home::Request::Stop as u32).contains("only the database's owner"));
        }
    }
}
