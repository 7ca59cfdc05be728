//! The operator's secret, and the key that a repository derives from it.

use argon2::{Algorithm, Argon2, Params, Version};
use keel_storage::io::Io;
use keel_storage::{Error, Result};
use serde::{Deserialize, Serialize};

const MEMORY_KIB: u32 = 19 * 1024;
const PASSES: u32 = 2;

/// A passphrase or the content of a key file.
#[derive(Clone)]
pub struct Secret(Vec<u8>);

impl Secret {
    /// Ignores what editors add: a byte-order mark, and white space at either end.
    pub fn new(bytes: &[u8]) -> Result<Secret> {
        let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes).trim_ascii();
        if bytes.is_empty() {
            return Err(Error::refused("the backup key is empty", "make one with: openssl rand -base64 32"));
        }
        Ok(Secret(bytes.to_vec()))
    }
}

/// Stored in the clear. `check` tells a wrong key from damage.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Encryption {
    salt: String,
    check: String,
}

pub(crate) type Key = [u8; 32];

impl Encryption {
    pub fn new(io: &dyn Io, secret: &Secret) -> Result<Encryption> {
        let salt = format!("{:016x}{:016x}", io.random(), io.random());
        Ok(Encryption { check: derive(secret, &salt)?.1, salt })
    }

    /// None if the secret is not the one that this was made with.
    pub fn unlock(&self, secret: &Secret) -> Result<Option<Key>> {
        let (key, check) = derive(secret, &self.salt)?;
        Ok((check == self.check).then_some(key))
    }
}

fn derive(secret: &Secret, salt: &str) -> Result<(Key, String)> {
    let mut root = [0; 32];
    Params::new(MEMORY_KIB, PASSES, 1, None)
        .map(|cost| Argon2::new(Algorithm::Argon2id, Version::V0x13, cost))
        .and_then(|argon| argon.hash_password_into(&secret.0, salt.as_bytes(), &mut root))
        .map_err(|error| Error::Io(format!("could not derive the backup key: {error}")))?;
    let check = blake3::Hash::from(blake3::derive_key("keel backups key check", &root));
    Ok((blake3::derive_key("keel backups object key", &root), check.to_hex().to_string()))
}
