//! The server's end of the requests in `home::Request`.

use std::io::Read;
use std::time::Duration;

use rustix::event::PollFlags;

use super::Server;
use super::socket::Socket;

pub fn stop(server: &Server, socket: Socket) {
    server.peers.keep_until_the_end(socket, true);
    server.stop(Ok(()));
}

pub fn lease(server: &Server, mut socket: Socket, process: i32) {
    if server.is_stopping() || !server.peers.lease(process) {
        return server.peers.keep_until_the_end(socket, false);
    }
    socket.tell(format!("{}\n", std::process::id()).as_bytes());
    loop {
        match server.wait_until_open(Duration::from_millis(10)) {
            // A standby will not open, and says so to the client's first query.
            Ok(open) if open || server.status().standby => {
                socket.tell(b"open\n");
                // The client sends nothing more, so any outcome of this read means that it has left.
                let _ = socket.read(&mut [0]);
                break;
            }
            Ok(_) if socket.is_ready(PollFlags::IN) => break,
            Ok(_) => {}
            Err(failure) => {
                socket.tell(format!("{}\n", failure.to_json()).as_bytes());
                return server.peers.keep_until_the_end(socket, false);
            }
        }
    }
    server.peers.release(process, server.hosted);
    if server.hosted && server.peers.close_if_unused() {
        stop(server, socket);
    }
}
