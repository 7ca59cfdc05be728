//! The statements that manage users, and `sys.users`.

use crate::failure::{Failure, Result};
use crate::row;
use crate::server::users::{ROLES, User, Users, Verifier};
use crate::server::{Access, Call, Feature, Row, Rows, Statement, View, Words, rows};

const LONGEST_NAME: usize = 63;
const LONGEST_PASSWORD: usize = 512;

pub const FEATURE: Feature = Feature {
    views: &[View { name: "users", columns: "name role", rows: list }],
    statements: &[
        Statement {
            name: "CREATE USER",
            syntax: "CREATE USER name PASSWORD 'password' [ROLE administrator | application | monitor]",
            description: "Adds a user who can log in over TCP. The role is application unless another is given",
            columns: "",
            access: Access::Users,
            run: create,
        },
        Statement {
            name: "ALTER USER",
            syntax: "ALTER USER name [PASSWORD 'password'] [ROLE administrator | application | monitor]",
            description: "Changes a user's password or role. A new role ends the user's connections",
            columns: "",
            access: Access::Users,
            run: alter,
        },
        Statement {
            name: "DROP USER",
            syntax: "DROP USER [IF EXISTS] name",
            description: "Removes a user, and ends the user's connections",
            columns: "",
            access: Access::Users,
            run: remove,
        },
    ],
    ..Feature::NONE
};

fn list(call: &Call) -> Result<Rows> {
    let mut users = begin(call)?;
    let all = users.all()?;
    users.commit()?;
    rows(all.into_iter().map(|user| row![user.name, user.role]))
}

fn create(call: &Call, words: &mut Words) -> Result<Vec<Row>> {
    let name = user_name(words)?;
    let Options { verifier, role } = options(words)?;
    let verifier = verifier.ok_or_else(|| words.expected("PASSWORD"))?;
    let user = User { name, role: role.unwrap_or("application").to_owned(), verifier };
    let mut users = begin(call)?;
    if !users.insert(&user)? {
        return Err(Failure::sql("42710", format!("user \"{}\" already exists", user.name)));
    }
    users.commit().map(|()| Vec::new())
}

fn alter(call: &Call, words: &mut Words) -> Result<Vec<Row>> {
    let name = user_name(words)?;
    let Options { verifier, role } = options(words)?;
    if verifier.is_none() && role.is_none() {
        return Err(words.expected("PASSWORD or ROLE"));
    }
    let (mut users, mut role_changed) = (begin(call)?, false);
    let change = |user: &mut User| {
        if let Some(role) = role {
            role_changed = std::mem::replace(&mut user.role, role.to_owned()) != role;
        }
        if let Some(verifier) = verifier {
            user.verifier = verifier;
        }
    };
    if !users.update(&name, change)? {
        return Err(unknown(&name));
    }
    users.commit()?;
    if role_changed {
        disconnect(call, &name);
    }
    Ok(Vec::new())
}

fn remove(call: &Call, words: &mut Words) -> Result<Vec<Row>> {
    let if_exists = words.keyword("IF EXISTS");
    let name = user_name(words)?;
    words.end()?;
    let mut users = begin(call)?;
    if !users.delete(&name)? && !if_exists {
        return Err(unknown(&name));
    }
    users.commit()?;
    disconnect(call, &name);
    Ok(Vec::new())
}

#[derive(Default)]
struct Options {
    verifier: Option<String>,
    role: Option<&'static str>,
}

fn options(words: &mut Words) -> Result<Options> {
    let mut options = Options::default();
    while !words.at_end() {
        if words.keyword("PASSWORD") || words.keyword("ENCRYPTED PASSWORD") {
            options.verifier = Some(verifier(words.string()?)?);
        } else if words.keyword("ROLE") || words.keyword("IN ROLE") {
            let role = ROLES.into_iter().map(|(name, _)| name).find(|name| words.keyword(name));
            options.role = Some(role.ok_or_else(|| words.expected("administrator, application or monitor"))?);
        } else if !words.keyword("WITH") && !words.keyword("LOGIN") {
            return Err(words.expected("PASSWORD or ROLE"));
        }
    }
    Ok(options)
}

/// A client may send a verifier in place of the password, which then never reaches the server.
fn verifier(password: String) -> Result<String> {
    if !(1..=LONGEST_PASSWORD).contains(&password.len()) {
        return Err(Failure::usage(format!("a password must have from 1 to {LONGEST_PASSWORD} bytes")));
    }
    let is_verifier = Verifier::parse(&password).is_some();
    Ok(if is_verifier { password } else { postgres_protocol::password::scram_sha_256(password.as_bytes()) })
}

fn user_name(words: &mut Words) -> Result<String> {
    let name = words.name()?;
    if !(1..=LONGEST_NAME).contains(&name.len()) {
        return Err(Failure::sql("42622", format!("a user's name must have from 1 to {LONGEST_NAME} bytes")));
    }
    Ok(name)
}

fn begin(call: &Call) -> Result<Users> {
    Users::begin(call.server, &call.client.user())
}

fn unknown(name: &str) -> Failure {
    Failure::sql("42704", format!("user \"{name}\" does not exist"))
}

fn disconnect(call: &Call, name: &str) {
    let peers = call.server.peers.all().into_iter();
    peers.filter(|peer| peer.gave_password && peer.client.user() == name).for_each(|peer| peer.terminate());
}
