//! Where a server is, and how to log in to it.

use std::fmt;
use std::path::{Path, PathBuf};

use percent_encoding::percent_decode_str;

use super::ClientError;

const DEFAULT_PORT: u16 = 5432;
const URL_FORM: &str = "write postgresql://USER@HOST:PORT/DATABASE, with ?sslrootcert=FILE for a private CA";

/// Whenever TLS is used, the certificate and its name are verified.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Encryption {
    Off,
    /// Required, except from a server on loopback that does not offer it.
    Default,
    Required,
}

#[derive(Clone)]
pub struct Endpoint {
    /// A host name, an address, or the directory of a Unix socket.
    pub(super) host: Host,
    pub(super) port: u16,
    pub(super) user: String,
    pub(super) database: String,
    pub(super) password: Option<String>,
    pub(super) encryption: Encryption,
    pub(super) root_certificate: Option<PathBuf>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Host {
    Directory(PathBuf),
    Network(String),
}

impl Host {
    fn parse(text: String) -> Host {
        if text.starts_with('/') { Host::Directory(text.into()) } else { Host::Network(text) }
    }
}

impl Endpoint {
    /// The Keel server whose socket is in `directory`.
    pub fn socket(directory: &Path) -> Endpoint {
        Endpoint {
            host: Host::Directory(directory.to_owned()),
            port: DEFAULT_PORT,
            user: "keel".to_owned(),
            database: "keel".to_owned(),
            password: None,
            encryption: Encryption::Off,
            root_certificate: None,
        }
    }

    pub fn is_url(text: &str) -> bool {
        text.starts_with("postgresql://") || text.starts_with("postgres://")
    }

    /// Reads a URL as libpq does, with its `PG*` variables for what the URL leaves out.
    pub fn from_url(url: &str) -> Result<Endpoint, ClientError> {
        Endpoint::parse(url, |name| std::env::var(name).ok().filter(|value| !value.is_empty()))
    }

    fn parse(url: &str, variable: impl Fn(&str) -> Option<String>) -> Result<Endpoint, ClientError> {
        let options = url_options(url)?;
        let option = |key: &str, fallback: &str| {
            let given = options.iter().rev().find(|(name, value)| name == key && !value.is_empty());
            given.map(|(_, value)| value.clone()).or_else(|| variable(fallback))
        };
        let port = match option("port", "PGPORT") {
            // The text is not repeated: in a malformed URL it may be a piece of the password.
            Some(port) => port.parse().map_err(|_| malformed("its port is not a number up to 65535"))?,
            None => DEFAULT_PORT,
        };
        let root_certificate = option("sslrootcert", "PGSSLROOTCERT");
        let encryption = match option("sslmode", "PGSSLMODE").as_deref() {
            Some("disable") => Encryption::Off,
            Some("require" | "verify-ca" | "verify-full") => Encryption::Required,
            None | Some("allow" | "prefer") if root_certificate.is_some() => Encryption::Required,
            None | Some("allow" | "prefer") => Encryption::Default,
            Some(other) => return Err(malformed(&format!("{other:?} is not an sslmode"))),
        };
        let user = option("user", "PGUSER").or_else(|| variable("USER"));
        let user = user.ok_or_else(|| malformed("it names no user"))?;
        Ok(Endpoint {
            host: Host::parse(option("host", "PGHOST").unwrap_or_else(|| "localhost".to_owned())),
            port,
            database: option("dbname", "PGDATABASE").unwrap_or_else(|| user.clone()),
            user,
            password: option("password", "PGPASSWORD"),
            encryption,
            root_certificate: root_certificate.filter(|path| path != "system").map(PathBuf::from),
        })
    }

    pub fn set_password(&mut self, password: String) {
        self.password = Some(password);
    }

    pub fn database(&self) -> &str {
        &self.database
    }
}

/// The address alone, so that no message can carry the password.
impl fmt::Display for Endpoint {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match &self.host {
            Host::Directory(directory) => write!(formatter, "{}", directory.display()),
            Host::Network(name) => write!(formatter, "{name}:{}", self.port),
        }
    }
}

fn malformed(reason: &str) -> ClientError {
    ClientError::connect(format!("cannot use the URL: {reason}"), URL_FORM)
}

/// Every part of the URL under libpq's name for it. Later entries override earlier ones.
fn url_options(url: &str) -> Result<Vec<(String, String)>, ClientError> {
    const KEYS: [&str; 7] = ["host", "port", "user", "password", "dbname", "sslmode", "sslrootcert"];
    const IGNORED: [&str; 2] = ["application_name", "connect_timeout"];
    let rest = url.split_once("://").filter(|_| Endpoint::is_url(url));
    let (_, rest) = rest.ok_or_else(|| malformed("it does not start with postgresql://"))?;
    let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (authority, database) = rest.split_once('/').unwrap_or((rest, ""));
    let (login, address) = authority.rsplit_once('@').unwrap_or(("", authority));
    let (user, password) = login.split_once(':').unwrap_or((login, ""));
    let (host, port) = match address.strip_prefix('[').and_then(|inner| inner.split_once(']')) {
        Some((host, port)) => (host, port.trim_start_matches(':')),
        None => address.split_once(':').unwrap_or((address, "")),
    };
    let mut options =
        vec![("host", host), ("port", port), ("user", user), ("password", password), ("dbname", database)];
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        let (key, value) = pair.split_once('=').ok_or_else(|| malformed("an option has no value"))?;
        if !KEYS.contains(&key) && !IGNORED.contains(&key) {
            return Err(malformed(&format!("the option {key:?} is not supported")));
        }
        options.push((key, value));
    }
    let decode = |(key, value): (&str, &str)| match percent_decode_str(value).decode_utf8() {
        Ok(value) if !value.contains('\0') => Ok((key.to_owned(), value.into_owned())),
        _ => Err(malformed(&format!("its {key} is not UTF-8 text"))),
    };
    options.into_iter().map(decode).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(url: &str) -> Result<Endpoint, ClientError> {
        Endpoint::parse(url, |name| (name == "PGPASSWORD").then(|| "from the environment".to_owned()))
    }

    #[test]
    fn every_part_of_a_url_is_decoded() {
        let endpoint = parse("postgresql://ann:p%40ss@[::1]:6000/my%20shop?sslrootcert=/ca.pem").unwrap();
        assert_eq!((&endpoint.host, endpoint.port), (&Host::Network("::1".into()), 6000));
        assert_eq!((endpoint.password.as_deref(), endpoint.database()), (Some("p@ss"), "my shop"));
        assert_eq!(endpoint.encryption, Encryption::Required);
    }

    #[test]
    fn a_host_that_is_a_path_names_a_socket() {
        for url in ["postgres://ann@%2Frun%2Fpg/shop", "postgresql:///shop?host=/run/pg&user=ann"] {
            let endpoint = parse(url).unwrap();
            assert_eq!(endpoint.host, Host::Directory("/run/pg".into()));
            assert_eq!(endpoint.password.as_deref(), Some("from the environment"));
        }
    }

    #[test]
    fn a_malformed_url_is_refused_without_repeating_its_password() {
        for url in ["postgresql://ann:secret/x@db", "postgresql://ann:secret@db?sslmode=maybe"] {
            let message = parse(url).err().unwrap().to_string();
            assert!(message.starts_with("cannot use the URL") && !message.contains("secret"), "{message}");
        }
    }
}
