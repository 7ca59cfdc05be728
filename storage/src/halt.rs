//! The latch that stops the engine for good after a failure that it cannot work around.

use std::sync::OnceLock;

use crate::error::{Error, Result};

#[derive(Default)]
pub struct Halt(OnceLock<Error>);

impl Halt {
    /// Keeps the first cause.
    pub fn set(&self, error: Error) -> Error {
        self.0.get_or_init(|| error).clone()
    }

    pub fn cause(&self) -> Option<&Error> {
        self.0.get()
    }

    #[inline]
    pub fn check(&self) -> Result<()> {
        self.0.get().map_or(Ok(()), |error| Err(error.clone()))
    }

    /// Halts if `result` is an error.
    pub fn on_error<T>(&self, result: Result<T>) -> Result<T> {
        result.map_err(|error| self.set(error))
    }
}
