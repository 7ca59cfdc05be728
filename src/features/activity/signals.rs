//! The functions that look at or interrupt another connection.

use std::collections::BTreeSet;
use std::sync::Arc;

use keel_sql::value::{Type, Value};
use keel_sql::{Caller, Role};

use crate::failure::Result;
use crate::server::{Function, Peer, Server, denied};

pub const FUNCTIONS: &[Function] = &[
    Function {
        name: "pg_cancel_backend",
        arguments: &[Type::Int8],
        result: Type::Bool,
        call: |server, caller, arguments| signal(server, caller, arguments, |peer| peer.client.cancel()),
    },
    Function {
        name: "pg_terminate_backend",
        arguments: &[Type::Int8],
        result: Type::Bool,
        call: |server, caller, arguments| signal(server, caller, arguments, Peer::terminate),
    },
    Function {
        name: "pg_blocking_pids",
        arguments: &[Type::Int8],
        result: Type::Array(&Type::Int4),
        call: blocking_pids,
    },
];

fn pid(arguments: &[Value]) -> Option<u32> {
    arguments.first()?.as_int()?.try_into().ok()
}

/// An application may interrupt only connections of its own user, and a monitor none.
fn signal(server: &Server, caller: &Caller, arguments: &[Value], send: fn(&Peer)) -> Result<Value> {
    let Some(peer) = pid(arguments).and_then(|pid| server.peers.find(pid)) else { return Ok(false.into()) };
    let own =
        caller.role == Role::Application && peer.gave_password && peer.client.user() == caller.client.user();
    if caller.role != Role::Administrator && !own {
        return Err(denied("interrupting that connection", "administrator"));
    }
    send(&peer);
    Ok(true.into())
}

/// As in PostgreSQL, a prepared transaction in the way shows as 0.
fn blocking_pids(server: &Arc<Server>, _: &Caller, arguments: &[Value]) -> Result<Value> {
    let locks = server.database()?.locks(true);
    let awaited = locks.iter().filter(|lock| !lock.granted && Some(lock.owner.pid) == pid(arguments));
    let blockers: BTreeSet<u32> =
        awaited.flat_map(|lock| &lock.blocked_by).map(|blocker| blocker.pid).collect();
    Ok(Value::Array(blockers.into_iter().map(Value::from).collect()))
}
