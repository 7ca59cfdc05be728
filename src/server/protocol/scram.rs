//! The server's side of SCRAM-SHA-256 (RFC 5802 and 7677), without channel binding.

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use hmac::{Hmac, KeyInit, Mac};
use keel_sql::Result;
use sha2::{Digest, Sha256};

use super::inbound::violation;
use crate::server::users::Verifier;

pub const MECHANISM: &str = "SCRAM-SHA-256";

/// An exchange that waits for the client's proof.
pub struct Exchange<'a> {
    verifier: &'a Verifier,
    header: String,
    nonce: String,
    client_first: String,
    pub challenge: String,
}

impl<'a> Exchange<'a> {
    pub fn begin(verifier: &'a Verifier, message: &str, server_nonce: &str) -> Result<Exchange<'a>> {
        let malformed = || violation("malformed SCRAM message");
        let (header, bare) = message.split_at_checked(3).ok_or_else(malformed)?;
        let client_nonce =
            bare.strip_prefix("n=").and_then(|rest| rest.split(',').nth(1)?.strip_prefix("r="));
        let client_nonce = client_nonce.filter(|_| ["n,,", "y,,"].contains(&header)).ok_or_else(malformed)?;
        let nonce = format!("{client_nonce}{server_nonce}");
        let challenge = format!("r={nonce},s={},i={}", BASE64.encode(&verifier.salt), verifier.iterations);
        Ok(Exchange {
            verifier,
            header: BASE64.encode(header),
            nonce,
            client_first: bare.to_owned(),
            challenge,
        })
    }

    /// The server's own proof, if the client's is right.
    pub fn finish(&self, message: &str) -> Option<String> {
        let (signed, proof) = message.rsplit_once(",p=")?;
        let mut parts = signed.split(',');
        let echoed = (parts.next()?.strip_prefix("c=")?, parts.next()?.strip_prefix("r=")?);
        let proof: [u8; 32] = BASE64.decode(proof).ok()?.try_into().ok()?;
        let transcript = format!("{},{},{signed}", self.client_first, self.challenge);
        let signature = sign(&self.verifier.stored_key, &transcript);
        let client_key: [u8; 32] = std::array::from_fn(|index| proof[index] ^ signature[index]);
        // blake3's hashes compare in constant time.
        let matches = blake3::hash(&Sha256::digest(client_key)) == blake3::hash(&self.verifier.stored_key);
        (matches && echoed == (&self.header, &self.nonce))
            .then(|| format!("v={}", BASE64.encode(sign(&self.verifier.server_key, &transcript))))
    }
}

fn sign(key: &[u8; 32], transcript: &str) -> [u8; 32] {
    let mac = Hmac::<Sha256>::new_from_slice(key).expect("HMAC takes a key of any length");
    mac.chain_update(transcript).finalize().into_bytes().into()
}

#[cfg(test)]
mod tests {
    use postgres_protocol::authentication::sasl::{ChannelBinding, ScramSha256};

    use super::*;

    fn attempt(password: &str, tamper: impl Fn(String) -> String) -> bool {
        let verifier =
            Verifier::parse(&postgres_protocol::password::scram_sha_256("pâss".as_bytes())).unwrap();
        let mut client = ScramSha256::new(password.as_bytes(), ChannelBinding::unsupported());
        let text = |client: &ScramSha256| String::from_utf8(client.message().to_vec()).unwrap();
        let exchange = Exchange::begin(&verifier, &text(&client), "server").unwrap();
        client.update(exchange.challenge.as_bytes()).unwrap();
        exchange.finish(&tamper(text(&client))).is_some_and(|proof| client.finish(proof.as_bytes()).is_ok())
    }

    #[test]
    fn only_the_right_password_in_this_exchange_passes() {
        assert!(attempt("pâss", |message| message));
        assert!(!attempt("pass", |message| message));
        assert!(!attempt("pâss", |message| message.replace("server,", "other,")));
        assert!(!attempt("pâss", |message| message[..message.len() - 4].to_owned()));
    }
}
