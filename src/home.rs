//! The database directory as a meeting place: its owner's lock, its socket, and requests to the server.

use std::fs::{self, File, TryLockError};
use std::io::{self, BufRead, BufReader, Write};
use std::net::Shutdown;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::process::{Gid, Uid};

use crate::failure::{Failure, Result};

pub const SOCKET_NAME: &str = ".s.PGSQL.5432";
/// The shortest limit among Unix systems, less the terminating zero.
const LONGEST_SOCKET_PATH: usize = 103;

/// Sole ownership of a database directory. It ends with this value, or with the process.
pub struct Claim {
    _lock: File,
}

impl Claim {
    /// Fails as busy if a server or another command owns the database. Writes nothing.
    pub fn take(directory: &Path) -> Result<Claim> {
        let lock = File::open(directory).map_err(|error| Failure::file("open", directory, error))?;
        // An owner that has just been killed, or has just said goodbye, holds the lock a moment longer.
        let deadline = Instant::now() + Duration::from_millis(500);
        loop {
            match lock.try_lock() {
                Ok(()) => return Ok(Claim { _lock: lock }),
                Err(TryLockError::Error(error)) => return Err(Failure::file("lock", directory, error)),
                Err(TryLockError::WouldBlock) if Instant::now() > deadline => return Err(in_use(directory)),
                Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(5)),
            }
        }
    }
}

fn in_use(directory: &Path) -> Failure {
    let shown = directory.display();
    if matches!(dial(directory), Ok(Some(_))) {
        let running = Failure::busy(format!("the database {shown} is already running"));
        return running.safe("Nothing was changed.").hint(format!("to stop it: keel stop {shown}"));
    }
    Failure::busy(format!("the database {shown} is in use by another keel command"))
        .safe("Nothing was changed.")
        .hint("try again when it has finished")
}

/// Makes root act as the database's owner, whom files made by root would lock out. Call it before any
/// thread starts, because Linux keeps a user id for each thread.
pub fn become_owner(directory: &Path) -> Result<()> {
    let owner = fs::metadata(directory).map_err(|error| Failure::file("read", directory, error))?;
    if rustix::process::geteuid().is_root() && owner.uid() != 0 {
        let (user, group) = (Uid::from_raw(owner.uid()), Gid::from_raw(owner.gid()));
        rustix::thread::set_thread_groups(&[group])
            .and_then(|()| rustix::thread::set_thread_res_gid(group, group, group))
            .and_then(|()| rustix::thread::set_thread_res_uid(user, user, user))
            .map_err(|error| Failure::file("become the owner of", directory, error))?;
    }
    Ok(())
}

/// Like `become_owner`, after giving that user each of `places` that is missing or an empty directory.
pub fn become_owner_with<'a>(directory: &Path, places: impl IntoIterator<Item = &'a PathBuf>) -> Result<()> {
    let owner = fs::metadata(directory).map_err(|error| Failure::file("read", directory, error))?;
    for place in places.into_iter().filter(|_| rustix::process::geteuid().is_root() && owner.uid() != 0) {
        let give = || {
            fs::create_dir_all(place)?;
            let belongs_to_root =
                fs::symlink_metadata(place).is_ok_and(|found| found.is_dir() && found.uid() == 0);
            let is_spare =
                |entry: io::Result<fs::DirEntry>| entry.is_ok_and(|it| it.file_name() == "lost+found");
            if belongs_to_root && fs::read_dir(place)?.all(is_spare) {
                fs::set_permissions(place, fs::Permissions::from_mode(0o700))?;
                std::os::unix::fs::lchown(place, Some(owner.uid()), Some(owner.gid()))?;
            }
            io::Result::Ok(())
        };
        give().map_err(|error| Failure::file("create", place, error))?;
    }
    become_owner(directory)
}

fn owner(directory: &Path) -> Result<u32> {
    Ok(fs::metadata(directory).map_err(|error| Failure::file("read", directory, error))?.uid())
}

/// Where the socket is: in the database directory, unless that path is too long for one.
pub fn socket_directory(directory: &Path) -> Result<PathBuf> {
    if directory.join(SOCKET_NAME).as_os_str().len() <= LONGEST_SOCKET_PATH {
        return Ok(directory.to_owned());
    }
    let user = owner(directory)?;
    let digest = blake3::hash(directory.as_os_str().as_bytes()).to_hex();
    let short = PathBuf::from(format!("/tmp/keel-{user}-{}", &digest[..20]));
    match fs::symlink_metadata(&short) {
        Ok(found) if !found.is_dir() || found.uid() != user || found.mode() & 0o077 != 0 => {
            Err(Failure::file("use", &short, "it is not a private directory of the database's owner")
                .hint("remove it, or move the database to a shorter path"))
        }
        _ => Ok(short),
    }
}

/// Connects to the database's socket. `None` if no server is there.
pub fn dial(directory: &Path) -> Result<Option<UnixStream>> {
    let path = socket_directory(directory)?.join(SOCKET_NAME);
    match UnixStream::connect(&path) {
        Ok(stream) => Ok(Some(stream)),
        Err(error) if is_absence(&error) => Ok(None),
        Err(error) => Err(Failure::file("connect to", &path, error)),
    }
}

fn is_absence(error: &io::Error) -> bool {
    use io::ErrorKind::{BrokenPipe, ConnectionRefused, ConnectionReset, NotConnected, NotFound};
    matches!(error.kind(), NotFound | ConnectionRefused | ConnectionReset | BrokenPipe | NotConnected)
}

/// Requests about the server process itself. They take the place of PostgreSQL's startup packet, as its
/// cancel request does, and only administrators on the socket may make them. Answers are lines: a word,
/// or a failure as JSON.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Request {
    /// Keeps a hosted server running until the client hangs up. Answers with the server's process id, then
    /// `open`. After the client closes its half, the server closes the other: at once if it goes on, else
    /// when it has stopped.
    Lease = 1234 << 16 | 7001,
    /// Answers `stopped` when the server has stopped.
    Stop = 1234 << 16 | 7002,
}

/// The client's end of a `Request`.
pub struct Conversation(BufReader<UnixStream>);

impl Conversation {
    /// `None` if no server is there.
    pub fn begin(directory: &Path, request: Request) -> Result<Option<Conversation>> {
        let Some(mut stream) = dial(directory)? else { return Ok(None) };
        match stream.write_all(&(8 << 32 | request as u64).to_be_bytes()) {
            Err(error) if is_absence(&error) => Ok(None),
            written => Ok(written.map(|()| Some(Conversation(BufReader::new(stream))))?),
        }
    }

    /// The next answer, or `None` once the server has hung up.
    pub fn answer(&mut self) -> Result<Option<String>> {
        let mut line = String::new();
        match self.0.read_line(&mut line) {
            Ok(0) => Ok(None),
            Ok(_) => Failure::from_json(&line).map_or(Ok(Some(line.trim_end().to_owned())), Err),
            Err(error) if is_absence(&error) => Ok(None),
            Err(error) => Err(error.into()),
        }
    }

    /// Whether the server has hung up. Does not wait.
    pub fn has_ended(&self) -> bool {
        let mut socket = [PollFd::new(self.0.get_ref(), PollFlags::empty())];
        poll(&mut socket, Some(&Timespec::default())).is_ok_and(|events| events > 0)
    }

    /// Closes this half, and waits for the server to close the other.
    pub fn end(mut self) -> Result<()> {
        match self.0.get_ref().shutdown(Shutdown::Write) {
            Err(error) if !is_absence(&error) => return Err(error.into()),
            _ => {}
        }
        while self.answer()?.is_some() {}
        Ok(())
    }
}
