//! What a database remembers about its repository, in a file of its directory.

use std::path::{Path, PathBuf};

use keel_storage::io::{Io, if_found};
use keel_storage::{Error, Lsn, Result};
use serde::{Deserialize, Serialize};

use crate::repository::{Location, Repository};

const FILE_NAME: &str = "archive.json";
const FORMAT: u32 = 1;

/// A database's directory and its repository.
#[derive(Clone)]
pub struct Setup {
    pub home: PathBuf,
    pub location: Location,
}

/// The file is a cache of proofs: without it, the database compares its log with the repository's again.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct ArchiveState {
    pub(crate) format: u32,
    pub(crate) database: u128,
    pub(crate) repository_id: String,
    pub(crate) address: String,
    /// Where the database was when it wrote this.
    pub(crate) home: PathBuf,
    pub timeline: u32,
    /// The repository's log up to here is this database's own.
    pub archived: Lsn,
    /// Every commit up to this time is archived.
    pub complete_at: Option<i64>,
    pub last_backup_at: Option<i64>,
    /// Why the last attempt failed.
    pub error: Option<String>,
    /// The operator stopped archiving, until the next backup.
    pub given_up: bool,
}

impl ArchiveState {
    pub(crate) fn new(repository: &Repository, home: &Path, timeline: u32, archived: Lsn) -> ArchiveState {
        ArchiveState {
            database: repository.database(),
            repository_id: repository.descriptor.id.clone(),
            address: repository.address().to_owned(),
            home: home.to_owned(),
            timeline,
            archived,
            ..ArchiveState::default()
        }
    }

    /// Whether this is about `repository`, or a copy of it.
    pub fn is_for(&self, repository: &Repository) -> bool {
        self.repository_id == repository.descriptor.id
    }

    /// None if the database has never archived, or the file is beyond use.
    pub fn load(io: &dyn Io, home: &Path) -> Result<Option<ArchiveState>> {
        let path = home.join(FILE_NAME);
        let bytes = if_found(io.read_file(&path)).map_err(|error| Error::io("read", &path, &error))?;
        let Some(file) = bytes.and_then(|bytes| serde_json::from_slice::<StateFile>(&bytes).ok()) else {
            return Ok(None);
        };
        if file.state.format > FORMAT {
            let (path, format) = (path.display(), file.state.format);
            let message = format!("{path} has format version {format}, and this Keel reads up to {FORMAT}");
            return Err(Error::refused(message, "use a newer Keel"));
        }
        Ok((file.checksum == file.state.checksum()).then_some(file.state))
    }

    /// Call before going on from disks that may lack archived log. The database must then show again that
    /// the repository's log is its own.
    pub fn forget_proof(io: &dyn Io, home: &Path) -> Result<()> {
        let state = ArchiveState::load(io, home)?;
        state.map_or(Ok(()), |state| ArchiveState { archived: Lsn::ZERO, ..state }.save(io, home))
    }

    pub(crate) fn save(&self, io: &dyn Io, home: &Path) -> Result<()> {
        let state = ArchiveState { format: FORMAT, ..self.clone() };
        let path = home.join(FILE_NAME);
        serde_json::to_vec_pretty(&StateFile { checksum: state.checksum(), state })
            .map_err(std::io::Error::from)
            .and_then(|text| io.replace_file(&path, &text))
            .map_err(|error| Error::io("write", &path, &error))
    }

    fn checksum(&self) -> String {
        blake3::hash(&serde_json::to_vec(self).unwrap_or_default()).to_hex()[..32].to_owned()
    }
}

#[derive(Serialize, Deserialize)]
struct StateFile {
    state: ArchiveState,
    checksum: String,
}
