//! A connected socket of either family, shared between its own thread and those that may end it.

use std::io::{self, Read, Write};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::{Errno, retry_on_intr};
use rustix::net::sockopt::{self, Timeout};
use rustix::net::{RecvFlags, SendFlags, Shutdown};

#[derive(Clone)]
pub struct Socket(Arc<OwnedFd>);

impl Socket {
    pub fn new(stream: impl Into<OwnedFd>) -> Socket {
        Socket(Arc::new(stream.into()))
    }

    pub fn set_read_timeout(&self, time: Option<Duration>) -> io::Result<()> {
        Ok(sockopt::set_socket_timeout(self, Timeout::Recv, time)?)
    }

    /// Whether one of `events` has happened, or the socket is closed. Does not wait.
    pub fn is_ready(&self, events: PollFlags) -> bool {
        poll(&mut [PollFd::new(self, events)], Some(&Timespec::default())).is_ok_and(|ready| ready > 0)
    }

    /// Reads what has arrived, without waiting. None if nothing has.
    pub fn try_read(&self, buffer: &mut [u8]) -> io::Result<Option<usize>> {
        match rustix::net::recv(&self.0, buffer, RecvFlags::DONTWAIT) {
            Err(Errno::AGAIN | Errno::INTR) => Ok(None),
            received => Ok(Some(received?.0)),
        }
    }

    /// Wakes the thread that waits on the socket.
    pub fn shut(&self, how: Shutdown) {
        // It fails only where the peer is gone already, which is the aim.
        let _ = rustix::net::shutdown(self, how);
    }

    /// Sends a short last word without waiting. Whether the peer is still there to read it changes nothing.
    pub fn tell(&self, bytes: &[u8]) {
        let _ = rustix::net::send(self, bytes, SendFlags::NOSIGNAL | SendFlags::DONTWAIT);
    }
}

impl AsFd for Socket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl Read for Socket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        Ok(retry_on_intr(|| rustix::net::recv(&self.0, &mut *buffer, RecvFlags::empty()))?.0)
    }
}

impl Write for Socket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Ok(retry_on_intr(|| rustix::net::send(&self.0, bytes, SendFlags::NOSIGNAL))?)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
