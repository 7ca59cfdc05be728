//! Carries the settings in a backup over to the database that is restored from it.

use toml_edit::{DocumentMut, Value};

use super::locate::remember_key;
use crate::failure::Result;
use crate::settings::Settings;

/// These describe the original's place, or a partner that the restored database does not have.
const NEVER: [&str; 5] = ["format", "disks", "repository", "spare_disks", "synchronous_standby"];
/// A copy or a standby must not take the original's address.
const SUCCESSOR_ONLY: &str = "listen";
const FILES: [&str; 3] = ["tls_certificate", "tls_key", "backup_key_file"];

/// Returns a notice for each setting that had to be left out, and for redundancy that is not carried over.
pub(super) fn inherit(settings: &mut Settings, text: &str, is_successor: bool) -> Result<Vec<String>> {
    let mut notices = Vec::new();
    let document: DocumentMut = text.replace("\r\n", "\n").replace('\r', "\n").parse().unwrap_or_else(|_| {
        notices.push("the settings file in the backup cannot be read, so the defaults apply".to_owned());
        DocumentMut::new()
    });
    let text_of = |name: &str| match document.get(name)?.as_value()? {
        Value::String(text) => Some(text.value().clone()),
        other => Some(other.clone().decorated("", "").to_string()),
    };
    let is_lost =
        |name: &&str| text_of(name).is_some_and(|file| !file.is_empty() && !settings.resolve(file).is_file());
    let lost: Vec<&str> = FILES.into_iter().filter(is_lost).collect();
    let may_listen = is_successor && !lost.iter().any(|name| name.starts_with("tls"));
    for (name, _) in document.iter().filter(|(name, _)| !NEVER.contains(name)) {
        let value = text_of(name).unwrap_or_default();
        let refusal = if lost.contains(&name) {
            Some(format!("{value} is not on this machine"))
        } else if name == SUCCESSOR_ONLY && !may_listen {
            Some(
                if is_successor { "it needs the TLS files" } else { "it is the original's address" }
                    .to_owned(),
            )
        } else {
            settings.keep(name, &value).err().map(|failure| failure.message)
        };
        notices.extend(refusal.map(|why| format!("the setting {name} was left out: {why}")));
    }
    let disks = document.get("disks").and_then(|disks| disks.as_array()).map_or(0, |disks| disks.len());
    if is_successor && disks > 1 && settings.disks.len() == 1 {
        notices.push(format!(
            "the original had {disks} disks, and this database has one, with no redundancy; \
             restore with --layout and --disk, or add a mirror with keel disk attach"
        ));
    }
    remember_key(settings)?;
    Ok(notices)
}
