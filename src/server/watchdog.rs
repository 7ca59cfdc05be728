//! Looks around a few times a second for what no connection's own thread can notice.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::net::Shutdown;

use super::listener::Lobby;
use super::{Peer, Server};
use crate::failure::Failure;

const ROUND: Duration = Duration::from_millis(200);
/// How long a hosted server waits for the command that started it.
const HOST_GRACE: Duration = Duration::from_secs(3);

/// Runs until the process ends: a stop needs it too, to free threads that are stuck writing.
pub fn watch(server: &Server, lobby: &Lobby) {
    let started = Instant::now();
    let mut suspects = HashSet::new();
    loop {
        std::thread::sleep(ROUND);
        if let Some(error) = server.database().ok().and_then(|database| database.halted()) {
            server.stop(Err(halted(error)));
        }
        if server.hosted && started.elapsed() > HOST_GRACE && server.peers.close_if_unused() {
            server.stop(Ok(()));
        }
        lobby.evict_overdue();
        suspects = end_the_departed(&server.peers.all(), &suspects);
    }
}

pub fn halted(error: keel_storage::Error) -> Failure {
    Failure::from(error).safe("The server stopped so as to acknowledge nothing that it cannot keep.")
}

/// Ends connections whose client is gone, though they may be waiting for a lock, and cuts off terminated
/// ones whose client does not read. Each gets one round's grace, to finish what was sent before the goodbye.
/// Returns those whose grace has begun.
fn end_the_departed(peers: &[Arc<Peer>], suspects: &HashSet<u32>) -> HashSet<u32> {
    // On the Unix socket a closed peer always shows as HUP; RDHUP there is only a half-close.
    let events = |peer: &Peer| if peer.process.is_some() { PollFlags::empty() } else { PollFlags::RDHUP };
    let mut sockets: Vec<PollFd> = peers.iter().map(|peer| PollFd::new(&peer.socket, events(peer))).collect();
    if peers.is_empty() || poll(&mut sockets, Some(&Timespec::default())).is_err() {
        return HashSet::new();
    }
    let mut departing = HashSet::new();
    for (peer, socket) in peers.iter().zip(&sockets) {
        let pid = peer.client.pid();
        if socket.revents().is_empty() && !peer.is_terminated() {
            continue;
        }
        departing.insert(pid);
        if suspects.contains(&pid) {
            if peer.is_terminated() && !is_writable(peer) {
                peer.socket.shut(Shutdown::Both);
            }
            peer.terminate();
        }
    }
    departing
}

fn is_writable(peer: &Peer) -> bool {
    poll(&mut [PollFd::new(&peer.socket, PollFlags::OUT)], Some(&Timespec::default()))
        .is_ok_and(|ready| ready > 0)
}
