//! An HTTP proxy on loopback that spoils some of the writes to a test's own S3 server.

use std::collections::HashSet;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

#[derive(Clone, Copy)]
pub enum Fault {
    /// The store never sees the request, and the client gets this status.
    Refuse(&'static str),
    /// The store carries it out, and the client is told of an internal error.
    LoseAnswer,
}

#[derive(Default)]
struct Plan {
    fault: Option<Fault>,
    /// The request lines that have had their fault.
    spoiled: HashSet<String>,
}

pub struct FlakyProxy {
    pub address: String,
    plan: Arc<Mutex<Plan>>,
}

impl FlakyProxy {
    pub fn before(store: &str) -> FlakyProxy {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let proxy = FlakyProxy { address: listener.local_addr().unwrap().to_string(), plan: Arc::default() };
        let (store, plan) = (store.to_owned(), proxy.plan.clone());
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let (store, plan) = (store.clone(), plan.clone());
                std::thread::spawn(move || relay(client, &store, &plan));
            }
        });
        proxy
    }

    /// Spoils the first write to each object while `work` runs. Returns how many there were.
    pub fn spoil_writes<T>(&self, fault: Fault, work: impl FnOnce() -> T) -> usize {
        self.plan.lock().unwrap().fault = Some(fault);
        work();
        std::mem::take(&mut *self.plan.lock().unwrap()).spoiled.len()
    }
}

/// Answers one request. The store closes its connection after each answer.
fn relay(mut client: TcpStream, store: &str, plan: &Mutex<Plan>) -> io::Result<()> {
    let (mut reader, mut head) = (BufReader::new(&client), String::new());
    while !head.ends_with("\r\n\r\n") {
        if reader.read_line(&mut head)? == 0 {
            return Ok(());
        }
    }
    let length =
        head.lines().find_map(|line| line.to_lowercase().strip_prefix("content-length: ")?.parse().ok());
    let mut body = vec![0; length.unwrap_or(0)];
    reader.read_exact(&mut body)?;
    let request = head.lines().next().unwrap_or_default().to_owned();
    let fault = {
        let mut plan = plan.lock().unwrap();
        plan.fault.filter(|_| request.starts_with("PUT") && plan.spoiled.insert(request))
    };
    let mut answer = Vec::new();
    if !matches!(fault, Some(Fault::Refuse(_))) {
        let mut store = TcpStream::connect(store)?;
        store.write_all(&[head.as_bytes(), &body].concat())?;
        store.read_to_end(&mut answer)?;
    }
    let status = match fault {
        None => return client.write_all(&answer),
        Some(Fault::Refuse(status)) => status,
        Some(Fault::LoseAnswer) => "500 Internal Server Error",
    };
    write!(client, "HTTP/1.1 {status}\r\nContent-Length: 0\r\nConnection: close\r\n\r\n")
}
