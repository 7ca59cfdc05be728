//! The users who log in with a password. They live in the database, so backups and standbys have them too.
//!
//! Each is one entry of the catalog's tree. The key is `a` and the name; the fields are the role
//! and the password's verifier, as text.

use std::ops::Bound;
use std::sync::OnceLock;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use keel_sql::Role;
use keel_storage::{Client, Direction, Field, Fields, Isolation, RowBuf, Transaction, Tree, TreeRef, View};

use super::Server;
use crate::failure::{Failure, Result};

const PREFIX: &[u8] = b"a";
const PAST_PREFIX: &[u8] = b"b";
pub const ROLES: [(&str, Role); 3] =
    [("administrator", Role::Administrator), ("application", Role::Application), ("monitor", Role::Monitor)];

pub struct User {
    pub name: String,
    /// A name from `ROLES`.
    pub role: String,
    pub verifier: String,
}

/// What is kept of a password: enough to check it, but not to log in.
pub struct Verifier {
    pub iterations: u32,
    pub salt: Vec<u8>,
    pub stored_key: [u8; 32],
    pub server_key: [u8; 32],
}

impl Verifier {
    /// Reads PostgreSQL's form: `SCRAM-SHA-256$iterations:salt$stored key:server key`.
    pub fn parse(text: &str) -> Option<Verifier> {
        let (cost, keys) = text.strip_prefix("SCRAM-SHA-256$")?.split_once('$')?;
        let ((iterations, salt), (stored_key, server_key)) = (cost.split_once(':')?, keys.split_once(':')?);
        let key = |text| BASE64.decode(text).ok()?.try_into().ok();
        Some(Verifier {
            iterations: iterations.parse().ok().filter(|iterations| *iterations > 0)?,
            salt: BASE64.decode(salt).ok()?,
            stored_key: key(stored_key)?,
            server_key: key(server_key)?,
        })
    }
}

impl User {
    pub fn role(&self) -> Result<Role> {
        ROLES
            .iter()
            .find(|(name, _)| *name == self.role)
            .map(|(_, role)| *role)
            .ok_or_else(|| damaged(&self.name))
    }

    pub fn verifier(&self) -> Result<Verifier> {
        Verifier::parse(&self.verifier).ok_or_else(|| damaged(&self.name))
    }

    fn decode(name: &str, row: &[u8]) -> Result<User> {
        let mut texts = Fields::new(row).map(|field| match field {
            Field::Inline(bytes) => String::from_utf8(bytes.to_vec()).ok(),
            Field::Null | Field::Large(_) => None,
        });
        let (role, verifier) =
            texts.next().flatten().zip(texts.next().flatten()).ok_or_else(|| damaged(name))?;
        Ok(User { name: name.to_owned(), role, verifier })
    }

    fn encode(&self) -> RowBuf {
        let mut row = RowBuf::new();
        [&self.role, &self.verifier].into_iter().for_each(|text| row.push(Some(text.as_bytes())));
        row
    }
}

/// The users, within one transaction.
pub struct Users {
    transaction: Transaction,
    tree: Tree,
}

impl Users {
    /// `actor` is named in the log as the one who made the changes.
    pub fn begin(server: &Server, actor: &str) -> Result<Users> {
        let tree = locate(server)?;
        let mut transaction =
            server.database()?.begin(&Client::new(0, actor, "keel"), Isolation::ReadCommitted, false);
        transaction.begin_statement()?;
        Ok(Users { transaction, tree })
    }

    pub fn find(&mut self, name: &str) -> Result<Option<User>> {
        let mut row = Vec::new();
        let found = self.transaction.get(&self.tree, &key(name), View::Unlocked, &mut row)?;
        found.then(|| User::decode(name, &row)).transpose()
    }

    pub fn all(&mut self) -> Result<Vec<User>> {
        let (low, high) = (Bound::Included(PREFIX), Bound::Excluded(PAST_PREFIX));
        let mut cursor = self.transaction.scan(&self.tree, low, high, Direction::Forward, View::Unlocked)?;
        let mut users = Vec::new();
        while let Some((key, row)) = cursor.next(&mut self.transaction)? {
            users.push(User::decode(&String::from_utf8_lossy(&key[PREFIX.len()..]), row)?);
        }
        Ok(users)
    }

    /// False if the name is taken.
    pub fn insert(&mut self, user: &User) -> Result<bool> {
        Ok(self.transaction.insert(&self.tree, &key(&user.name), &user.encode())?)
    }

    /// False if there is no such user.
    pub fn update(&mut self, name: &str, change: impl FnOnce(&mut User)) -> Result<bool> {
        let mut row = Vec::new();
        if self.transaction.lock_newest(&self.tree, &key(name), &mut row)? == keel_storage::Locked::Gone {
            return Ok(false);
        }
        let mut user = User::decode(name, &row)?;
        change(&mut user);
        Ok(self.transaction.update(&self.tree, &key(name), &user.encode())?)
    }

    /// False if there is no such user.
    pub fn delete(&mut self, name: &str) -> Result<bool> {
        Ok(self.transaction.delete(&self.tree, &key(name), false)?)
    }

    pub fn commit(self) -> Result<()> {
        Ok(self.transaction.commit()?)
    }
}

#[derive(Default)]
struct CatalogTree(OnceLock<Tree>);

/// The first call reads the catalog, and may wait for a commit to be durable. It is made at the start,
/// because a log-in must not wait: it may be that of the very standby that commits are waiting for.
pub(super) fn locate(server: &Server) -> Result<Tree> {
    let known = server.part::<CatalogTree>();
    if let Some(tree) = known.0.get() {
        return Ok(tree.clone());
    }
    let catalog = server.engine()?.trees()?.into_iter().find(|entry| entry.tree.place() == TreeRef::FIRST);
    Ok(known.0.get_or_init(|| catalog.expect("the catalog lists its own tree").tree).clone())
}

#[derive(Default)]
struct DecoySecret(OnceLock<[u8; 32]>);

/// A verifier for a name that nobody has. It is the same each time, as a real one is, and fits no password.
pub(super) fn decoy(server: &Server, name: &str) -> Result<Verifier> {
    let mut fresh = [0; 32];
    getrandom::fill(&mut fresh).map_err(Failure::failed)?;
    let salt = blake3::keyed_hash(server.part::<DecoySecret>().0.get_or_init(|| fresh), name.as_bytes());
    Ok(Verifier {
        iterations: 4096,
        salt: salt.as_bytes()[..16].to_vec(),
        stored_key: fresh,
        server_key: fresh,
    })
}

fn key(name: &str) -> Vec<u8> {
    [PREFIX, name.as_bytes()].concat()
}

fn damaged(name: &str) -> Failure {
    Failure::sql("XX001", format!("the entry of user \"{name}\" cannot be read"))
        .hint("Drop the user and create it again.")
}
