//! A connection's beginning: TLS, cancel and control requests, the startup packet and the password.

use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use keel_sql::{Caller, Error, Output, Result, Role};

use super::Origin;
use super::inbound::{Fields, violation};
use super::outbound::Authentication;
use super::scram::{Exchange, MECHANISM};
use super::wire::Wire;
use crate::failure::Failure;
use crate::home::Request;
use crate::server::lobby::Seat;
use crate::server::peers::Applicant;
use crate::server::{Peer, Server, control, users};

const CANCEL_REQUEST: u32 = 1234 << 16 | 5678;
const TLS_REQUEST: u32 = 1234 << 16 | 5679;
const GSS_REQUEST: u32 = 1234 << 16 | 5680;
const LEASE_REQUEST: u32 = Request::Lease as u32;
const STOP_REQUEST: u32 = Request::Stop as u32;

/// An admitted client, which `Peers::dismiss` must see off.
pub struct Login {
    pub peer: Arc<Peer>,
    pub caller: Caller,
    /// The session's settings, as the client asked for them.
    pub parameters: Vec<(String, String)>,
}

#[derive(Default)]
struct Startup {
    user: String,
    database: String,
    parameters: Vec<(String, String)>,
    extensions: Vec<String>,
}

/// `None` for a request that needs no session.
pub fn greet(server: &Server, wire: &mut Wire, origin: &Origin, seat: Seat) -> Result<Option<Login>> {
    let (mut packet, mut encrypted) = (Vec::new(), false);
    loop {
        wire.read_startup(&mut packet)?;
        let mut fields = Fields(&packet);
        match (fields.u32()?, origin) {
            (TLS_REQUEST, Origin::Remote { tls: Some(config), .. }) if !encrypted => {
                wire.start_tls(config.clone())?;
                encrypted = true;
            }
            (TLS_REQUEST | GSS_REQUEST, _) => {
                wire.out.bytes.push(b'N');
                wire.flush()?;
            }
            (CANCEL_REQUEST, _) => {
                let (pid, secret) = (fields.u32()?, fields.u32()?);
                server
                    .peers
                    .find(pid)
                    .filter(|peer| peer.secret == secret)
                    .inspect(|peer| peer.client.cancel());
                return Ok(None);
            }
            (LEASE_REQUEST, &Origin::Local { process, trusted: true }) => {
                drop(seat);
                control::lease(server, wire.socket.clone(), process);
                return Ok(None);
            }
            (STOP_REQUEST, Origin::Local { trusted: true, .. }) => {
                control::stop(server, wire.socket.clone());
                return Ok(None);
            }
            (LEASE_REQUEST | STOP_REQUEST, _) => {
                let refusal = Failure::failed("only the database's owner and root may run commands on it");
                wire.out.bytes.extend(format!("{}\n", refusal.to_json()).bytes());
                return wire.flush().map(|()| None);
            }
            (_, Origin::Remote { loopback: false, .. }) if !encrypted => {
                let refusal = Error::new("28000", "connections from other machines need TLS");
                return Err(refusal.with_hint("Connect with sslmode=verify-full."));
            }
            (version, _) if version >> 16 == 3 => {
                let startup = Startup::parse(fields)?;
                if version != 3 << 16 || !startup.extensions.is_empty() {
                    wire.out.negotiate_version(&startup.extensions);
                }
                return log_in(server, wire, origin, startup).map(Some);
            }
            (version, _) => {
                return Err(Error::unsupported(format!("protocol {}.{}", version >> 16, version as u16)));
            }
        }
    }
}

fn log_in(server: &Server, wire: &mut Wire, origin: &Origin, startup: Startup) -> Result<Login> {
    let role =
        if origin.is_trusted() { Role::Administrator } else { authenticate(server, wire, &startup.user)? };
    let application = startup.parameters.iter().rfind(|(name, _)| name == "application_name");
    let application = application.map_or("", |(_, value)| &value[..value.floor_char_boundary(63)]);
    let applicant = Applicant {
        socket: &wire.socket,
        process: if let Origin::Local { process, .. } = origin { Some(*process) } else { None },
        user: &startup.user,
        application,
        gave_password: !origin.is_trusted(),
        may_use_reserve: role == Role::Administrator && application.starts_with("keel"),
    };
    let peer = server.peers.admit(&applicant, server.settings.max_connections)?;
    wire.out.authentication(Authentication::Ok, &[]);
    wire.out.cancel_key(peer.client.pid(), peer.secret);
    let caller = Caller { client: peer.client.clone(), role, database: startup.database };
    Ok(Login { peer, caller, parameters: startup.parameters })
}

/// An unknown user goes through the same steps to the same answer as a wrong password.
fn authenticate(server: &Server, wire: &mut Wire, name: &str) -> Result<Role> {
    if !server.wait_until_open(server.settings.authentication_timeout / 2)? {
        return Err(Error::new("57P03", "the database system is starting up"));
    }
    let user = users::Users::begin(server, name)?.find(name)?;
    let verifier = match &user {
        Some(user) => user.verifier()?,
        None => users::decoy(server, name)?,
    };
    let answer = ask(wire, Authentication::Sasl, &format!("{MECHANISM}\0\0"))?;
    let mut fields = Fields(&answer);
    if fields.text()? != MECHANISM {
        return Err(violation(format!("the only authentication mechanism is {MECHANISM}")));
    }
    let mut nonce = [0; 18];
    getrandom::fill(&mut nonce).map_err(Failure::failed)?;
    let first = String::from_utf8_lossy(fields.value()?.unwrap_or_default());
    let exchange = Exchange::begin(&verifier, &first, &BASE64.encode(nonce))?;
    let answer = ask(wire, Authentication::SaslContinue, &exchange.challenge)?;
    let Some((proof, user)) = exchange.finish(&String::from_utf8_lossy(&answer)).zip(user) else {
        return Err(Error::new("28P01", format!("password authentication failed for user \"{name}\"")));
    };
    wire.out.authentication(Authentication::SaslFinal, proof.as_bytes());
    Ok(user.role()?)
}

fn ask(wire: &mut Wire, step: Authentication, data: &str) -> Result<Vec<u8>> {
    wire.out.authentication(step, data.as_bytes());
    wire.flush()?;
    let (header, mut answer) = (wire.read_header()?, Vec::new());
    if header.0 != b'p' {
        return Err(violation("expected a password message"));
    }
    wire.read_message(header, &mut answer).map(|()| answer)
}

impl Startup {
    fn parse(mut fields: Fields) -> Result<Startup> {
        let mut startup = Startup::default();
        loop {
            let name = fields.text()?;
            if name.is_empty() {
                break;
            }
            let value = fields.text()?;
            match name {
                "user" => startup.user = value[..value.floor_char_boundary(63)].to_owned(),
                "database" => startup.database = value.to_owned(),
                "options" => startup.parameters.extend(parse_options(value)?),
                "replication" if ["false", "off", "0"].contains(&value) => {}
                "replication" => return Err(Error::unsupported("PostgreSQL's replication protocol")),
                _ if name.starts_with("_pq_.") => startup.extensions.push(name.to_owned()),
                _ => startup.parameters.push((name.to_owned(), value.to_owned())),
            }
        }
        if startup.user.is_empty() {
            return Err(Error::new("28000", "no user name in the startup packet"));
        }
        if startup.database.is_empty() {
            startup.database = startup.user.clone();
        }
        Ok(startup)
    }
}

/// Reads `-c name=value` and `--name=value`, where a backslash escapes a space.
fn parse_options(options: &str) -> Result<Vec<(String, String)>> {
    let mut words = vec![String::new()];
    let mut characters = options.chars();
    while let Some(character) = characters.next() {
        let last = words.len() - 1;
        match character {
            '\\' => words[last].extend(characters.next()),
            _ if character.is_whitespace() => words.push(String::new()),
            _ => words[last].push(character),
        }
    }
    let setting = |word: &String| {
        let assignment = word.strip_prefix("--").or(word.strip_prefix("-c")).unwrap_or(word);
        let (name, value) = assignment.split_once('=').ok_or_else(|| {
            Error::syntax(format!("invalid connection option \"{word}\": expected -c name=value"))
        })?;
        Ok((name.replace('-', "_"), value.to_owned()))
    };
    words.iter().filter(|word| !word.is_empty() && *word != "-c").map(setting).collect()
}
