//! Wakes a background worker before its period is over.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

#[derive(Default)]
pub struct Signal {
    raised: AtomicBool,
    sleeping: Mutex<()>,
    wake: Condvar,
}

impl Signal {
    pub fn raise(&self) {
        if !self.raised.load(Ordering::Relaxed) && !self.raised.swap(true, Ordering::SeqCst) {
            let _sleeping = self.sleeping.lock();
            self.wake.notify_all();
        }
    }

    pub fn wait(&self, period: Duration) {
        let mut sleeping = self.sleeping.lock();
        if !self.raised.load(Ordering::SeqCst) {
            self.wake.wait_for(&mut sleeping, period);
        }
        self.raised.store(false, Ordering::SeqCst);
    }
}
