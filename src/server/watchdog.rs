//! Looks around a few times a second for what no connection's own thread can notice.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rustix::event::PollFlags;
use rustix::net::Shutdown;

use super::lobby::Lobby;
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
    let departing: Vec<_> = peers.iter().filter(|peer| peer.is_terminated() || peer.has_left()).collect();
    for peer in departing.iter().filter(|peer| suspects.contains(&peer.client.pid())) {
        if peer.is_terminated() && !peer.socket.is_ready(PollFlags::OUT) {
            peer.socket.shut(Shutdown::Both);
        }
        peer.terminate();
    }
    departing.iter().map(|peer| peer.client.pid()).collect()
}
