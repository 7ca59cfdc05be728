//! Who is connected. Admission, leases and the decision to stop share one lock, so that a hosted server
//! never stops under a client that it has let in.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU8, Ordering::Relaxed};
use std::thread::{self, ThreadId};
use std::time::Duration;

use keel_storage::Client;
use parking_lot::{Condvar, Mutex};
use rustix::event::PollFlags;
use rustix::net::Shutdown;

use super::socket::Socket;
use crate::failure::{Failure, Result};

/// Kept for Keel's own commands, so that the operator can reach an overloaded server.
const RESERVED_CONNECTIONS: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Activity {
    Idle,
    Active,
    InTransaction,
    Failed,
}

/// One logged-in connection.
pub struct Peer {
    pub client: Arc<Client>,
    /// False for the owner and root on the socket, whose user name means nothing.
    pub gave_password: bool,
    pub(super) secret: u32,
    pub(super) socket: Socket,
    /// The operating system's id of a client on the Unix socket; 0 if it is in another container.
    pub(super) process: Option<i32>,
    /// The thread that runs its statements.
    thread: ThreadId,
    activity: AtomicU8,
    terminated: AtomicBool,
}

impl Peer {
    pub fn activity(&self) -> Activity {
        [Activity::Idle, Activity::Active, Activity::InTransaction, Activity::Failed]
            [usize::from(self.activity.load(Relaxed))]
    }

    pub(super) fn set_activity(&self, activity: Activity) {
        self.activity.store(activity as u8, Relaxed);
    }

    /// Interrupts the connection wherever it waits. Its own thread rolls back and says goodbye.
    pub fn terminate(&self) {
        self.terminated.store(true, Relaxed);
        self.client.terminate();
        self.socket.shut(Shutdown::Read);
    }

    /// Whether the client has closed its end.
    pub(super) fn has_left(&self) -> bool {
        // On the Unix socket a closed peer always shows as HUP; RDHUP there is only a half-close.
        self.socket.is_ready(if self.process.is_some() { PollFlags::empty() } else { PollFlags::RDHUP })
    }

    pub(super) fn is_terminated(&self) -> bool {
        self.terminated.load(Relaxed)
    }
}

pub(super) struct Applicant<'a> {
    pub socket: &'a Socket,
    pub process: Option<i32>,
    pub user: &'a str,
    pub application: &'a str,
    pub gave_password: bool,
    pub may_use_reserve: bool,
}

#[derive(Default)]
pub struct Peers {
    state: Mutex<State>,
    emptied: Condvar,
}

#[derive(Default)]
struct State {
    connected: BTreeMap<u32, Arc<Peer>>,
    last_pid: u32,
    /// The process behind each lease.
    leases: Vec<i32>,
    closed: bool,
    /// Sockets that stay open until the server has stopped, and whether each is told how that went.
    mourners: Vec<(Socket, bool)>,
}

impl Peers {
    pub fn all(&self) -> Vec<Arc<Peer>> {
        self.state.lock().connected.values().cloned().collect()
    }

    pub fn find(&self, pid: u32) -> Option<Arc<Peer>> {
        self.state.lock().connected.get(&pid).cloned()
    }

    pub fn count(&self) -> usize {
        self.state.lock().connected.len()
    }

    /// Whether the caller is the thread of a connection that has been terminated.
    pub fn is_caller_terminated(&self) -> bool {
        let caller = thread::current().id();
        self.state.lock().connected.values().any(|peer| peer.thread == caller && peer.is_terminated())
    }

    /// Call on the connection's own thread.
    pub(super) fn admit(&self, applicant: &Applicant, limit: usize) -> Result<Arc<Peer>> {
        let secret = getrandom::u32().map_err(Failure::failed)?;
        let mut state = self.state.lock();
        if state.closed {
            return Err(Failure::sql("57P03", "the database is shutting down"));
        }
        if state.connected.len() >= limit + if applicant.may_use_reserve { RESERVED_CONNECTIONS } else { 0 } {
            return Err(too_many(limit));
        }
        let pid = loop {
            // Clients read a pid as a positive 32-bit number.
            state.last_pid = state.last_pid % i32::MAX as u32 + 1;
            if !state.connected.contains_key(&state.last_pid) {
                break state.last_pid;
            }
        };
        let peer = Arc::new(Peer {
            client: Client::new(pid, applicant.user, applicant.application),
            gave_password: applicant.gave_password,
            secret,
            socket: applicant.socket.clone(),
            process: applicant.process,
            thread: thread::current().id(),
            activity: AtomicU8::new(Activity::Idle as u8),
            terminated: AtomicBool::new(false),
        });
        state.connected.insert(pid, peer.clone());
        Ok(peer)
    }

    /// Call once the connection's transaction is rolled back.
    pub(super) fn dismiss(&self, peer: &Peer) {
        self.state.lock().connected.remove(&peer.client.pid());
        self.emptied.notify_all();
    }

    /// Ends the connection `pid` if its client has left, and waits a while for it to be gone.
    pub(super) fn end_if_left(&self, pid: u32) {
        if let Some(peer) = self.find(pid).filter(|peer| peer.has_left()) {
            peer.terminate();
            let is_there = |state: &mut State| state.connected.contains_key(&pid);
            self.emptied.wait_while_for(&mut self.state.lock(), is_there, Duration::from_secs(10));
        }
    }

    /// False if the server is stopping.
    pub(super) fn lease(&self, process: i32) -> bool {
        let mut state = self.state.lock();
        if !state.closed {
            state.leases.push(process);
        }
        !state.closed
    }

    /// Ends a lease. With a process's last lease go its connections, if `with_connections`.
    pub(super) fn release(&self, process: i32, with_connections: bool) {
        let mut state = self.state.lock();
        if let Some(position) = state.leases.iter().position(|holder| *holder == process) {
            state.leases.swap_remove(position);
        }
        if with_connections && process != 0 && !state.leases.contains(&process) {
            state
                .connected
                .values()
                .filter(|peer| peer.process == Some(process))
                .for_each(|peer| peer.terminate());
        }
    }

    /// Admits nobody from now on, if nobody needs the server. Says whether that is so.
    pub(super) fn close_if_unused(&self) -> bool {
        let mut state = self.state.lock();
        state.closed |= state.leases.is_empty() && state.connected.values().all(|peer| peer.is_terminated());
        state.closed
    }

    /// Admits nobody from now on, ends every connection and waits until all are rolled back.
    pub(super) fn close(&self) {
        let mut state = self.state.lock();
        state.closed = true;
        state.connected.values().for_each(|peer| peer.terminate());
        self.emptied.wait_while(&mut state, |state| !state.connected.is_empty());
    }

    pub(super) fn keep_until_the_end(&self, socket: Socket, told: bool) {
        self.state.lock().mourners.push((socket, told));
    }

    pub(super) fn announce_the_end(&self, line: &str) {
        self.state
            .lock()
            .mourners
            .iter()
            .filter(|(_, told)| *told)
            .for_each(|(socket, _)| socket.tell(line.as_bytes()));
    }
}

pub(super) fn too_many(limit: usize) -> Failure {
    Failure::sql("53300", format!("sorry, too many clients already (max_connections is {limit})"))
        .hint("Close idle connections, use a connection pool, or raise max_connections in keel.toml.")
}
