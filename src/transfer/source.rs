//! The file to import: a path or standard input, compressed or not, with a progress bar.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use indicatif::ProgressBar;

use super::progress_bar;
use crate::failure::{Failure, Result};

const ZSTD_MAGIC: &[u8] = b"\x28\xb5\x2f\xfd";

/// Files that people mistake for text: how they start, what they are, and what to do.
const FOREIGN: [(&[u8], &str, &str); 6] = [
    (b"PGDMP", "an archive in pg_dump's custom format", "pg_restore -f - FILE | keel import DB -"),
    (b"\x1f\x8b", "compressed with gzip", "gunzip -c FILE | keel import DB -"),
    (b"\xfd7zXZ", "compressed with xz", "xz -dc FILE | keel import DB -"),
    (b"PK\x03\x04", "a workbook or a zip archive", "save the sheet as CSV, or unpack the archive"),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook", "save the sheet as CSV"),
    (b"SQLite format 3", "an SQLite database", "export its tables as CSV"),
];

pub struct Source {
    file: File,
    /// None for standard input.
    pub(super) path: Option<PathBuf>,
    /// What messages call it.
    pub name: String,
    pub(super) bar: ProgressBar,
    /// False for a pipe, which can be read only once.
    seekable: bool,
}

impl Source {
    /// `-` is standard input.
    pub fn open(path: &Path) -> Result<Source> {
        let named = Some(path.to_owned()).filter(|path| path != Path::new("-"));
        let file = match named {
            Some(_) => File::open(path),
            None => io::stdin().as_fd().try_clone_to_owned().map(File::from),
        };
        let file = file.map_err(|error| Failure::file("open", path, error))?;
        let metadata = file.metadata().map_err(|error| Failure::file("open", path, error))?;
        if metadata.is_dir() {
            return Err(Failure::file("import", path, "it is a directory"));
        }
        let seekable = metadata.is_file() && named.is_some();
        let name =
            named.as_ref().map_or_else(|| "standard input".to_owned(), |path| path.display().to_string());
        Ok(Source {
            file,
            path: named,
            name,
            bar: progress_bar(seekable.then_some(metadata.len())),
            seekable,
        })
    }

    /// Saves what comes through a pipe in a temporary file, so that `read` can be called again.
    pub(super) fn make_rereadable(&mut self) -> Result<()> {
        if !self.seekable {
            let saved =
                tempfile::tempfile().and_then(|mut copy| io::copy(&mut self.file, &mut copy).map(|_| copy));
            self.file = saved.map_err(|error| {
                Failure::failed(format!("cannot save {} in a temporary file: {error}", self.name))
            })?;
            self.seekable = true;
        }
        Ok(())
    }

    /// The file's bytes from its start, unpacked.
    pub(super) fn read(&self, activity: &'static str) -> Result<Box<dyn Read>> {
        let unreadable = |error| Failure::failed(format!("cannot read {}: {error}", self.name));
        let mut file = self.file.try_clone().map_err(unreadable)?;
        if self.seekable {
            file.rewind().map_err(unreadable)?;
        }
        self.bar.reset();
        self.bar.set_message(activity);
        let mut input = self.bar.wrap_read(file);
        let mut head = Vec::new();
        input.by_ref().take(1 << 16).read_to_end(&mut head).map_err(unreadable)?;
        if let Some((_, kind, remedy)) = FOREIGN.iter().find(|(magic, ..)| head.starts_with(magic)) {
            return Err(Failure::failed(format!("{} is {kind}, not SQL or CSV", self.name)).hint(remedy));
        }
        let compressed = head.starts_with(ZSTD_MAGIC);
        let whole = io::Cursor::new(head).chain(input);
        Ok(if compressed {
            Box::new(zstd::Decoder::new(whole).map_err(unreadable)?)
        } else {
            Box::new(whole)
        })
    }

    /// Writes a line to standard error without tearing the progress bar.
    pub(super) fn notice(&self, message: impl std::fmt::Display) {
        self.bar.suspend(|| crate::output::note(format_args!("notice: {message}")));
    }
}

impl Drop for Source {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
