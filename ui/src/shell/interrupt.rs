//! Carries Ctrl-C from the thread that sees it to the statement that is running.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use crate::client::{Canceller, ClientError};

#[derive(Default)]
struct State {
    fired: bool,
    running: Option<Canceller>,
}

#[derive(Clone, Default)]
pub struct Interrupt(Arc<(Mutex<State>, Condvar)>);

impl Interrupt {
    fn state(&self) -> MutexGuard<'_, State> {
        self.0.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Stops the current input, and says whether a statement was running. The lock is held while the server
    /// takes the request, so that the next statement cannot start in time to be hit by it.
    pub fn fire(&self) -> Result<bool, ClientError> {
        let mut state = self.state();
        state.fired = true;
        self.0.1.notify_all();
        state.running.as_ref().map(Canceller::cancel).transpose().map(|sent| sent.is_some())
    }

    pub fn has_fired(&self) -> bool {
        self.state().fired
    }

    pub fn reset(&self) {
        self.state().fired = false;
    }

    pub fn set_running(&self, canceller: Option<Canceller>) {
        self.state().running = canceller;
    }

    /// Sleeps, and returns false if that was cut short.
    pub fn sleep(&self, duration: Duration) -> bool {
        let woken = self.0.1.wait_timeout_while(self.state(), duration, |state| !state.fired);
        !woken.unwrap_or_else(PoisonError::into_inner).0.fired
    }
}
