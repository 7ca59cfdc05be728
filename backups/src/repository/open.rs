//! Opens or creates a repository, and reads and writes its documents.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use keel_storage::io::Io;
use keel_storage::{Error, LogFormat, Result};
use parking_lot::Mutex;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::log_file::Summary;
use super::names::{ARCHIVE, BACKUPS, DESCRIPTOR, spare};
use crate::key::{Encryption, Secret};
use crate::object::{Codec, FORMAT_VERSION, Flaw};
use crate::store::{Bucket, DRAFTS, Directory, JobLock, Store};
use crate::work::Progress;

const KEY_HINT: &str = "give the key in KEEL_BACKUP_KEY, or name its file in KEEL_BACKUP_KEY_FILE or the setting \
                        backup_key_file; a running server uses the key that it was started with";
const LOCK_POLL: Duration = Duration::from_millis(100);

/// Where a repository is, or is to be.
#[derive(Clone)]
pub struct Location {
    pub io: Arc<dyn Io>,
    /// A directory or an `s3://` URL.
    pub address: String,
    /// An error here, such as an unreadable key file, fails each use of the repository and nothing else.
    pub secret: Result<Option<Secret>>,
}

/// The first object of a repository, and the only one that is never encrypted.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Descriptor {
    /// Shared by the repository's copies.
    pub id: String,
    database: u128,
    log_format: LogFormat,
    encryption: Option<Encryption>,
}

/// Cheap to clone.
#[derive(Clone)]
pub struct Repository {
    pub(crate) io: Arc<dyn Io>,
    pub(crate) store: Arc<dyn Store>,
    pub(crate) codec: Arc<Codec>,
    pub(crate) descriptor: Arc<Descriptor>,
    pub(super) summaries: Arc<Mutex<HashMap<String, Summary>>>,
    address: Arc<str>,
}

impl Location {
    /// None if no repository has been made here yet.
    pub fn find(&self) -> Result<Option<Repository>> {
        let store = self.store()?;
        self.descriptor(&*store)?.map(|descriptor| self.unlock(store, descriptor)).transpose()
    }

    pub fn open(&self) -> Result<Repository> {
        self.find()?.ok_or_else(|| {
            let message = format!("there is no backup repository at {}", self.address);
            Error::refused(
                message,
                "check the path, and that its disk is mounted; the first backup makes a repository",
            )
        })
    }

    /// Fails unless a new database could keep its backups here.
    pub fn check_vacant(&self) -> Result<()> {
        let store = self.store()?;
        match self.descriptor(&*store)? {
            Some(_) => Err(self.taken()),
            None => self.check_empty(&*store),
        }
    }

    /// Opens the repository of `database`, making it if there is none. It is encrypted if there is a secret.
    pub fn open_or_create(&self, database: u128, log_format: LogFormat) -> Result<Repository> {
        let repository = self.adopt(|| {
            let encryption =
                self.secret.clone()?.map(|secret| Encryption::new(&*self.io, &secret)).transpose()?;
            let id = format!("{:016x}{:016x}", self.io.random(), self.io.random());
            Ok(Descriptor { id, database, log_format, encryption })
        })?;
        self.check_owner(&repository, database).map(|()| repository)
    }

    pub(crate) fn check_owner(&self, repository: &Repository, database: u128) -> Result<()> {
        if repository.database() == database { Ok(()) } else { Err(self.taken()) }
    }

    /// Opens the repository that is here, or else makes the one that `describe` gives.
    pub(crate) fn adopt(&self, describe: impl FnOnce() -> Result<Descriptor>) -> Result<Repository> {
        let store = self.store()?;
        if self.descriptor(&*store)?.is_none() {
            self.check_empty(&*store)?;
            store.prepare(&[ARCHIVE, BACKUPS])?;
            store.create(DESCRIPTOR, encode(&Codec::default(), &*self.io, DESCRIPTOR, &describe()?))?;
        }
        let descriptor = self.descriptor(&*store)?.ok_or_else(|| missing(&self.address, DESCRIPTOR))?;
        let repository = self.unlock(store, descriptor)?;
        repository.complete_pair(DESCRIPTOR, &*repository.descriptor)?;
        Ok(repository)
    }

    fn store(&self) -> Result<Arc<dyn Store>> {
        match self.address.split_once("://") {
            None => Ok(Arc::new(Directory::new(self.io.clone(), Path::new(&self.address)))),
            Some(("s3", _)) => Ok(Arc::new(Bucket::open(self.io.clone(), &self.address)?)),
            Some((scheme, _)) => Err(Error::refused(
                format!("a repository cannot be kept at {scheme}://"),
                "give a directory or s3://bucket/prefix",
            )),
        }
    }

    fn descriptor(&self, store: &dyn Store) -> Result<Option<Descriptor>> {
        let found = either(DESCRIPTOR, |name| decode(&Codec::default(), store, &self.address, name))?;
        if found.is_none() && store.list("")?.iter().any(|entry| entry.name == super::names::TIMELINES) {
            return Err(missing(&self.address, DESCRIPTOR));
        }
        Ok(found)
    }

    fn check_empty(&self, store: &dyn Store) -> Result<()> {
        for entry in store.list("")? {
            let harmless = match entry.name.as_str() {
                "lost+found" | DRAFTS => true,
                ARCHIVE | BACKUPS => store.list(&entry.name)?.is_empty(),
                _ => false,
            };
            if !harmless {
                let message = format!("{} is not a backup repository, and it is not empty", self.address);
                return Err(Error::refused(message, "choose a new or empty place for the repository"));
            }
        }
        Ok(())
    }

    fn unlock(&self, store: Arc<dyn Store>, descriptor: Descriptor) -> Result<Repository> {
        let address = &self.address;
        let key = match (&descriptor.encryption, &self.secret.clone()?) {
            (None, None) => None,
            (Some(encryption), Some(secret)) => Some(encryption.unlock(secret)?.ok_or_else(|| {
                Error::refused(
                    format!("wrong key: it is not the one that {address} is encrypted with"),
                    KEY_HINT,
                )
            })?),
            (Some(_), None) => {
                return Err(Error::refused(
                    format!("{address} is encrypted, and no key was given"),
                    KEY_HINT,
                ));
            }
            // Going on would leave the operator believing that the backups are secret and authentic.
            (None, Some(_)) => {
                return Err(Error::refused(
                    format!("a key was given, but {address} is not encrypted"),
                    "leave the key out, or start a new repository: encryption is chosen when one is made",
                ));
            }
        };
        Ok(Repository {
            io: self.io.clone(),
            store,
            codec: Arc::new(Codec::new(&descriptor.id, key)),
            descriptor: Arc::new(descriptor),
            summaries: Arc::default(),
            address: address.as_str().into(),
        })
    }

    fn taken(&self) -> Error {
        Error::refused(
            format!(
                "the repository {} belongs to another database\nNothing was written to it.",
                self.address
            ),
            "give this database a repository of its own (--repo, or `repository` in keel.toml); to bring the \
             other database back, use keel restore",
        )
    }
}

impl Repository {
    pub fn address(&self) -> &str {
        &self.address
    }

    /// The identity of the database that it belongs to.
    pub fn database(&self) -> u128 {
        self.descriptor.database
    }

    pub fn log_format(&self) -> LogFormat {
        self.descriptor.log_format
    }

    pub fn is_encrypted(&self) -> bool {
        self.descriptor.encryption.is_some()
    }

    /// Takes the job lock. With `wait`, queues until it is free or `progress` fails.
    pub(crate) fn lock(&self, wait: bool, progress: Progress) -> Result<Box<dyn JobLock>> {
        loop {
            if let Some(lock) = self.store.try_lock()? {
                return Ok(lock);
            }
            if !wait {
                let address = &self.address;
                return Err(Error::Busy(format!(
                    "another job is working on {address}; --wait queues behind it"
                )));
            }
            progress(0, 0)?;
            self.io.sleep(LOCK_POLL);
        }
    }

    /// False if the name is taken.
    pub(crate) fn create_document(&self, name: &str, document: &impl Serialize) -> Result<bool> {
        self.store.create(name, encode(self.codec_for(name), &*self.io, name, document))
    }

    pub(crate) fn read_document<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        decode(self.codec_for(name), &*self.store, &self.address, name)
    }

    /// Reads a document that has a spare.
    pub(crate) fn read_pair<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        either(name, |name| self.read_document(name))
    }

    /// Writes whichever of a document and its spare is missing or damaged.
    pub(crate) fn complete_pair<T: Serialize + DeserializeOwned>(
        &self,
        name: &str,
        document: &T,
    ) -> Result<()> {
        for name in [name.to_owned(), spare(name)] {
            match self.read_document::<T>(&name) {
                Ok(Some(_)) => continue,
                Ok(None) => {}
                Err(Error::Damaged { .. }) => self.store.remove(std::slice::from_ref(&name))?,
                Err(error) => return Err(error),
            }
            self.create_document(&name, document)?;
        }
        Ok(())
    }

    /// Writes an object whose name nobody else can have taken.
    pub(crate) fn create_new(&self, name: &str, bytes: Vec<u8>) -> Result<()> {
        match self.store.create(name, bytes)? {
            true => Ok(()),
            false => Err(Error::Busy(format!("another job has just written {}/{name}", self.address))),
        }
    }

    pub(crate) fn read_required(&self, name: &str) -> Result<Vec<u8>> {
        self.store.read(name)?.ok_or_else(|| self.missing(name))
    }

    pub(crate) fn missing(&self, name: &str) -> Error {
        missing(&self.address, name)
    }

    pub(crate) fn flawed(&self, name: &str, flaw: Flaw) -> Error {
        flawed(&self.address, name, flaw)
    }

    fn codec_for(&self, name: &str) -> &Codec {
        static PLAIN: std::sync::LazyLock<Codec> = std::sync::LazyLock::new(Codec::default);
        if name.starts_with(DESCRIPTOR) { &PLAIN } else { &self.codec }
    }
}

fn either<T>(name: &str, read: impl Fn(&str) -> Result<Option<T>>) -> Result<Option<T>> {
    match read(name) {
        first @ (Ok(None) | Err(Error::Damaged { .. })) => match read(&spare(name)) {
            Ok(None) => first,
            second => second,
        },
        settled => settled,
    }
}

fn encode(codec: &Codec, io: &dyn Io, name: &str, document: &impl Serialize) -> Vec<u8> {
    let mut writer = codec.writer(io, name);
    writer.frames(&serde_json::to_vec(document).expect("documents hold only text and numbers"));
    writer.finish()
}

fn decode<T: DeserializeOwned>(
    codec: &Codec,
    store: &dyn Store,
    address: &str,
    name: &str,
) -> Result<Option<T>> {
    let Some(bytes) = store.read(name)? else { return Ok(None) };
    let text = codec.reader(name, &bytes).and_then(|reader| reader.rest());
    let document =
        text.and_then(|text| serde_json::from_slice(&text).map_err(|_| Flaw::Damaged("it makes no sense")));
    document.map(Some).map_err(|flaw| flawed(address, name, flaw))
}

fn damage_hint(address: &str) -> String {
    format!(
        "keel backup verify {address} names all that is damaged; put it back from a second copy of the repository"
    )
}

fn missing(address: &str, name: &str) -> Error {
    Error::damaged(format!("{address}/{name} is missing"), damage_hint(address))
}

fn flawed(address: &str, name: &str, flaw: Flaw) -> Error {
    match flaw {
        Flaw::Damaged(why) => {
            Error::damaged(format!("{address}/{name} is damaged: {why}"), damage_hint(address))
        }
        Flaw::Newer(version) => Error::refused(
            format!(
                "{address}/{name} has format version {version}, and this Keel reads up to {FORMAT_VERSION}"
            ),
            "use a newer Keel",
        ),
    }
}
