//! A store in a directory. An object is written and synced under `drafts/`, then renamed into place.

use std::collections::BTreeSet;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use keel_storage::io::{Io, Lock, LockMode, OpenMode, if_found, parent_of};
use keel_storage::{Error, Result};

use super::{DRAFTS, Entry, JobLock, Store, draft_name};

pub(crate) struct Directory {
    io: Arc<dyn Io>,
    root: PathBuf,
}

impl Directory {
    pub fn new(io: Arc<dyn Io>, root: &Path) -> Directory {
        Directory { io, root: root.to_owned() }
    }

    fn publish(&self, draft: &Path, path: &Path, bytes: &[u8]) -> io::Result<bool> {
        let file = match if_found(self.io.open(draft, OpenMode::CreateNew))? {
            Some(file) => file,
            None => {
                // Tools that copy a repository may drop its empty folders. A missing root is never remade:
                // its disk may only be unmounted.
                if self.io.list(&self.root)?.is_empty() {
                    return Err(ErrorKind::NotFound.into());
                }
                self.io.create_dir(parent_of(draft))?;
                self.io.open(draft, OpenMode::CreateNew)?
            }
        };
        file.write_at(bytes, 0)?;
        file.sync()?;
        if !self.io.exists(parent_of(path))? {
            // Making the folder would remake a root that has just gone, along with the draft.
            self.io.metadata(draft)?;
            self.io.create_dir(parent_of(path))?;
        }
        match self.io.rename_new(draft, path) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(false),
            renamed => renamed.and_then(|()| self.io.sync_dir(parent_of(path))).map(|()| true),
        }
    }

    fn entries(&self, folder: &Path) -> io::Result<Vec<Entry>> {
        let Some(names) = if_found(self.io.list(folder))? else {
            return if folder == self.root {
                Ok(Vec::new())
            } else {
                self.io.metadata(&self.root).map(|_| Vec::new())
            };
        };
        let mut entries = Vec::new();
        for name in names {
            if let Some(found) = if_found(self.io.metadata(&folder.join(&name)))? {
                entries.push(Entry { name, bytes: if found.is_dir { 0 } else { found.bytes } });
            }
        }
        Ok(entries)
    }

    fn remove_from(&self, folder: &Path, paths: &[PathBuf]) -> io::Result<()> {
        paths
            .iter()
            .filter(|path| parent_of(path) == folder)
            .try_for_each(|path| self.io.remove_all(path))?;
        if_found(self.io.sync_dir(folder)).map(drop)
    }
}

impl Store for Directory {
    fn read_start(&self, name: &str, limit: u64) -> Result<Option<Vec<u8>>> {
        let path = self.root.join(name);
        let read = self.io.open(&path, OpenMode::Read).and_then(|file| {
            let mut bytes = vec![0; file.len()?.min(limit) as usize];
            file.read_at(&mut bytes, 0).map(|()| bytes)
        });
        if_found(read).map_err(|error| match error.kind() {
            ErrorKind::PermissionDenied | ErrorKind::NotADirectory => Error::io("read", &path, &error),
            _ => Error::damaged(
                format!("{} is unreadable: {error}", path.display()),
                "check the repository's disk",
            ),
        })
    }

    fn create(&self, name: &str, bytes: Vec<u8>) -> Result<bool> {
        let draft = self.root.join(draft_name(&*self.io, name));
        let path = self.root.join(name);
        let published = self.publish(&draft, &path, &bytes);
        let tidied = if matches!(published, Ok(true)) { Ok(()) } else { self.io.remove_all(&draft) };
        published
            .and_then(|created| tidied.map(|()| created))
            .map_err(|error| Error::io("write", &path, &error))
    }

    fn list(&self, folder: &str) -> Result<Vec<Entry>> {
        let path = self.root.join(folder);
        self.entries(&path).map_err(|error| Error::io("list", &path, &error))
    }

    fn remove(&self, names: &[String]) -> Result<()> {
        let paths: Vec<PathBuf> = names.iter().map(|name| self.root.join(name)).collect();
        for folder in paths.iter().map(|path| parent_of(path)).collect::<BTreeSet<_>>() {
            self.remove_from(folder, &paths)
                .map_err(|error| Error::io("remove files from", folder, &error))?;
        }
        Ok(())
    }

    fn prepare(&self, folders: &[&str]) -> Result<()> {
        for path in folders.iter().chain(&[DRAFTS]).map(|folder| self.root.join(folder)) {
            self.io.create_dir(&path).map_err(|error| Error::io("create", &path, &error))?;
        }
        Ok(())
    }

    fn settle(&self, folder: &str) -> Result<()> {
        for path in self.root.join(folder).ancestors().take_while(|path| path.starts_with(&self.root)) {
            if_found(self.io.sync_dir(path)).map_err(|error| Error::io("sync", path, &error))?;
        }
        Ok(())
    }

    fn try_lock(&self) -> Result<Option<Box<dyn JobLock>>> {
        match self.io.lock(&self.root, LockMode::Exclusive) {
            Ok(lock) => Ok(Some(Box::new(lock))),
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
            Err(error) => Err(Error::io("lock", &self.root, &error)),
        }
    }
}

impl JobLock for Lock {
    fn confirm(&self) -> Result<()> {
        Ok(())
    }
}
