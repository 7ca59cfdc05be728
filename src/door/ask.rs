//! Asks a running server for one of its JSON documents.

use std::path::Path;

use serde::de::DeserializeOwned;

use super::Door;
use crate::failure::{Failure, Result};

impl Door {
    /// The document that `statement` returns, or `None` if no server runs. Never starts one.
    pub fn ask_if_running<T: DeserializeOwned>(
        directory: &Path,
        application: &str,
        statement: &str,
    ) -> Result<Option<T>> {
        let Some(door) = Door::if_running(directory)? else { return Ok(None) };
        match door.run(application, statement) {
            Ok(rows) => {
                let document = rows.first().values().first().and_then(Option::as_deref).unwrap_or_default();
                serde_json::from_str(document)
                    .map_err(|error| Failure::failed(format!("the server's answer cannot be read: {error}")))
            }
            // It stopped or died just now, and the files tell which.
            Err(_) if Door::if_running(directory)?.is_none() => Ok(None),
            Err(failure) => Err(failure),
        }
    }
}
