//! Where a repository's objects are kept: a directory or an S3 bucket.
//!
//! An object appears whole and durable or not at all, and is never changed. A store that cannot be reached
//! gives an error, never an empty answer.

mod directory;
mod lease;
mod s3;

pub(crate) use directory::Directory;
use keel_storage::Result;
use keel_storage::io::Io;
pub(crate) use s3::Bucket;

/// The folder for objects that are still being written.
pub(crate) const DRAFTS: &str = "drafts";
/// No object is nearly this large, so a larger file is not read into memory.
const MOST_OBJECT_BYTES: u64 = 128 << 20;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Entry {
    /// Without its folder.
    pub name: String,
    pub bytes: u64,
}

/// Names are relative to the repository, with `/` between folders.
pub(crate) trait Store: Send + Sync {
    /// At most the first `limit` bytes. None if there is no such object.
    fn read_start(&self, name: &str, limit: u64) -> Result<Option<Vec<u8>>>;
    /// False, with nothing changed, if the name is taken.
    fn create(&self, name: &str, bytes: Vec<u8>) -> Result<bool>;
    /// The objects and folders directly in `folder`, sorted.
    fn list(&self, folder: &str) -> Result<Vec<Entry>>;
    /// Durable on return. A missing object is fine.
    fn remove(&self, names: &[String]) -> Result<()>;
    /// Makes the store's root, if it needs making.
    fn prepare(&self, _folders: &[&str]) -> Result<()> {
        Ok(())
    }
    /// Makes durable what a killed process left visible in `folder`.
    fn settle(&self, _folder: &str) -> Result<()> {
        Ok(())
    }
    /// Removes what killed writers left of objects for the top-level `folder`. Only its one writer may call it.
    fn sweep(&self, folder: &str) -> Result<()> {
        let stale = self.list(DRAFTS)?.into_iter().filter(|draft| draft.name.starts_with(folder));
        self.remove(&stale.map(|draft| format!("{DRAFTS}/{}", draft.name)).collect::<Vec<_>>())
    }
    /// The lock that jobs which change backups hold. None if another has it.
    fn try_lock(&self) -> Result<Option<Box<dyn JobLock>>>;

    fn read(&self, name: &str) -> Result<Option<Vec<u8>>> {
        self.read_start(name, MOST_OBJECT_BYTES)
    }
}

/// Ends when it is dropped, or with its process.
pub(crate) trait JobLock: Send + Sync {
    /// Call before a step that cannot be taken back. Fails if the lock may have passed to another job.
    fn confirm(&self) -> Result<()>;
}

/// It starts with the object's top-level folder, for `sweep`.
fn draft_name(io: &dyn Io, name: &str) -> String {
    format!("{DRAFTS}/{}-{:016x}", name.split('/').next().unwrap_or_default(), io.random())
}
