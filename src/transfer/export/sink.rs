//! Where an export goes. A file appears under its name only when it is whole and on the disk.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use indicatif::ProgressBar;
use tempfile::TempPath;

use crate::failure::{Failure, Result};
use crate::transfer::{is_compressed, progress_bar};

const BUFFER_BYTES: usize = 256 << 10;

enum Stream {
    Plain(BufWriter<File>),
    Compressed(zstd::Encoder<'static, File>),
}

pub(super) struct Sink {
    stream: Stream,
    bar: ProgressBar,
    written: Written,
}

/// Dropping it removes the file.
pub(super) struct Written {
    path: PathBuf,
    /// None for standard output, a pipe or a device.
    temporary: Option<TempPath>,
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

impl Sink {
    pub fn create(output: Option<&Path>) -> Result<Sink> {
        let name = output.unwrap_or(Path::new("standard output"));
        Sink::open(output, name).map_err(|error| Failure::file("write", name, error))
    }

    fn open(output: Option<&Path>, name: &Path) -> io::Result<Sink> {
        let mut written = Written { path: name.to_owned(), temporary: None };
        let file = match output {
            None => File::from(io::stdout().as_fd().try_clone_to_owned()?),
            Some(path) if path.exists() && !path.is_file() => File::options().write(true).open(path)?,
            Some(path) => {
                // A link is followed, not replaced.
                written.path = if path.is_symlink() { path.canonicalize()? } else { path.to_owned() };
                let (file, temporary) = tempfile::Builder::new()
                    .prefix(".keel-export")
                    .tempfile_in(folder_of(&written.path))?
                    .into_parts();
                written.temporary = Some(temporary);
                file
            }
        };
        let stream = if output.is_some_and(is_compressed) {
            let mut encoder = zstd::Encoder::new(file, zstd::DEFAULT_COMPRESSION_LEVEL)?;
            encoder.include_checksum(true)?;
            Stream::Compressed(encoder)
        } else {
            Stream::Plain(BufWriter::with_capacity(BUFFER_BYTES, file))
        };
        let bar = if output.is_some() {
            progress_bar(None).with_message("exporting")
        } else {
            ProgressBar::hidden()
        };
        Ok(Sink { stream, bar, written })
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.bar.inc(bytes.len() as u64);
        let result = match &mut self.stream {
            Stream::Plain(writer) => writer.write_all(bytes),
            Stream::Compressed(encoder) => encoder.write_all(bytes),
        };
        result.map_err(|error| Failure::file("write", &self.written.path, error))
    }

    pub fn finish(self) -> Result<Written> {
        let file = match self.stream {
            Stream::Plain(writer) => writer.into_inner().map_err(io::IntoInnerError::into_error),
            Stream::Compressed(encoder) => encoder.finish(),
        };
        file.and_then(|file| if self.written.temporary.is_some() { file.sync_all() } else { Ok(()) })
            .map_err(|error| Failure::file("write", &self.written.path, error))?;
        Ok(self.written)
    }
}

impl Written {
    pub fn publish(self) -> Result<()> {
        let Some(temporary) = self.temporary else { return Ok(()) };
        let renamed = temporary.persist(&self.path).map_err(|refused| refused.error);
        renamed
            .and_then(|()| File::open(folder_of(&self.path))?.sync_all())
            .map_err(|error| Failure::file("write", &self.path, error))
    }
}
