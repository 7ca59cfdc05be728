//! Bounds the number and the time of connections that have not logged in.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rustix::net::Shutdown;

use super::socket::Socket;

/// The connections that have not logged in, each with its deadline.
#[derive(Default)]
pub struct Lobby {
    waiting: Mutex<HashMap<u64, (Socket, Instant)>>,
    tickets: AtomicU64,
}

/// A place in the lobby, given up when dropped.
pub struct Seat {
    lobby: Arc<Lobby>,
    ticket: u64,
}

impl Lobby {
    pub fn enter(self: &Arc<Self>, socket: &Socket, room: usize, patience: Duration) -> Option<Seat> {
        let mut waiting = self.waiting.lock();
        (waiting.len() < room).then(|| {
            let ticket = self.tickets.fetch_add(1, Relaxed);
            waiting.insert(ticket, (socket.clone(), Instant::now() + patience));
            Seat { lobby: self.clone(), ticket }
        })
    }

    pub fn evict_overdue(&self) {
        let now = Instant::now();
        let waiting = self.waiting.lock();
        waiting
            .values()
            .filter(|(_, deadline)| *deadline < now)
            .for_each(|(socket, _)| socket.shut(Shutdown::Both));
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.lobby.waiting.lock().remove(&self.ticket);
    }
}
