//! Looks for a client's next message for a moment before sleeping.
//!
//! Being woken costs more than most statements do, above all in a virtual machine. The thread yields between
//! looks, so it uses only time that nobody else wants. It stops polling for a client that is not that quick,
//! and where yielding hands the processor to work that keeps it.

use std::io::{self, Read, Write};
use std::time::{Duration, Instant};

use crate::server::socket::Socket;

const POLL_TIME: Duration = Duration::from_micros(200);
/// A message found this late would have come sooner by sleeping, as a sleeper may preempt.
const TOO_LATE: Duration = Duration::from_millis(2);
const MOST_CREDIT: u32 = 16;
const COST_OF_A_MISS: u32 = 2;
const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_secs(3);

/// Whether polling has been paying off.
struct Score {
    credit: u32,
    pause: Duration,
    resumes: Instant,
}

impl Score {
    fn new(now: Instant) -> Score {
        Score { credit: COST_OF_A_MISS, pause: FIRST_PAUSE, resumes: now }
    }

    fn hit(&mut self) {
        self.credit = MOST_CREDIT.min(self.credit + 1);
        if self.credit == MOST_CREDIT {
            self.pause = FIRST_PAUSE;
        }
    }

    fn miss(&mut self, now: Instant) {
        self.credit = self.credit.checked_sub(COST_OF_A_MISS).unwrap_or_else(|| {
            (self.resumes, self.pause) = (now + self.pause, LONGEST_PAUSE.min(2 * self.pause));
            COST_OF_A_MISS
        });
    }
}

pub struct Polling {
    socket: Socket,
    /// None if the operator has turned polling off.
    score: Option<Score>,
}

impl Polling {
    pub fn new(socket: Socket, is_on: bool) -> Polling {
        Polling { socket, score: is_on.then(|| Score::new(Instant::now())) }
    }
}

impl Read for Polling {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let started = Instant::now();
        let Some(score) = self.score.as_mut().filter(|score| score.resumes <= started) else {
            return self.socket.read(buffer);
        };
        loop {
            std::thread::yield_now();
            let (found, waited) = (self.socket.try_read(buffer)?, started.elapsed());
            match found {
                Some(_) if waited < TOO_LATE => score.hit(),
                None if waited < POLL_TIME => continue,
                _ => score.miss(started + waited),
            }
            return found.map_or_else(|| self.socket.read(buffer), Ok);
        }
    }
}

impl Write for Polling {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.socket.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.socket.flush()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Of 60,000 messages a millisecond apart, how many are polled for if every `nth` is a miss.
    fn polled(nth: u32) -> u32 {
        let start = Instant::now();
        let (mut score, mut polls) = (Score::new(start), 0);
        for message in 0..60_000 {
            let now = start + Duration::from_millis(message.into());
            if score.resumes <= now {
                polls += 1;
                if message % nth == 0 { score.miss(now) } else { score.hit() }
            }
        }
        polls
    }

    #[test]
    fn a_slow_client_is_hardly_polled_for_and_a_quick_one_always() {
        assert!(polled(1) < 60 && polled(2) < 300);
        assert_eq!(polled(7), 60_000);
    }
}
