//! Replacing, attaching and detaching disks, by statement or unasked, and the rebuild that follows.

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use keel_storage::Client;
use keel_storage::array::{Array, DiskState, Health, Scrub, shell_word};
use parking_lot::Mutex;

use crate::doctor::spares;
use crate::failure::{Exit, Failure, Result};
use crate::output::{note, size, span};
use crate::row;
use crate::server::{Access, Call, Row, Server, Statement, Words};
use crate::settings::{FILE_NAME, Settings, absolute};

/// A copy of `keel.toml` on the disks, from which a lost database directory is made again.
pub const SETTINGS_DOCUMENT: &str = "settings";
const ROUND: Duration = Duration::from_secs(1);
/// How long a disk may be away before a spare takes its place.
const SPARE_DELAY: Duration = Duration::from_secs(3);
const QUEUE_POLL: Duration = Duration::from_millis(50);

pub const REPLACE: Statement = Statement {
    name: "REPLACE DISK",
    syntax: "REPLACE DISK {'old path' | slot} WITH 'new path'",
    description: "Rebuilds a disk in a missing or empty directory, or brings a stale one up to date",
    columns: "message",
    access: Access::Administrator,
    run: replace,
};

pub const ATTACH: Statement = Statement {
    name: "ATTACH DISK",
    syntax: "ATTACH DISK 'path'",
    description: "Makes a single disk a mirror, or adds a copy to a mirror",
    columns: "message",
    access: Access::Administrator,
    run: attach,
};

pub const DETACH: Statement = Statement {
    name: "DETACH DISK",
    syntax: "DETACH DISK {'path' | slot}",
    description: "Takes a disk out of a mirror, or ends a replacement",
    columns: "message",
    access: Access::Administrator,
    run: detach,
};

#[derive(Default)]
struct Turns {
    /// Held while the members and the paths in `keel.toml` may disagree.
    changing: Mutex<()>,
    rebuilding: Mutex<()>,
}

/// Spares can be added while the server runs, unless its command line names them.
pub fn with_saved_spares(server: &Server) -> Settings {
    let mut settings = server.settings.clone();
    let definition = crate::settings::DEFINITIONS.iter().find(|definition| definition.name == "spare_disks");
    if definition.is_some_and(|definition| settings.text_and_source(definition).1 != "command line")
        && let Ok(saved) = Settings::load(&settings.directory)
    {
        settings.spare_disks = saved.spare_disks;
    }
    settings
}

/// Relative paths start at the database directory, as in `keel.toml`.
fn path(call: &Call, words: &mut Words) -> Result<PathBuf> {
    match words.string()? {
        text if text.is_empty() => Err(Failure::usage("the path of a disk cannot be empty")),
        text => absolute(&call.server.settings.resolve(text)),
    }
}

fn member(call: &Call, words: &mut Words) -> Result<PathBuf> {
    if let Ok(slot) = words.number() {
        return Ok(slot.to_string().into());
    }
    let path = path(call, words)?;
    // `keel.toml` may name the same place through a link.
    let mut known = call.server.database()?.array().disks().into_iter().map(|disk| disk.path);
    Ok(known.find(|known| absolute(known).is_ok_and(|known| known == path)).unwrap_or(path))
}

fn replace(call: &Call, words: &mut Words) -> Result<Vec<Row>> {
    let old = member(call, words)?;
    words.expect("WITH")?;
    let new = path(call, words)?;
    let new = if old.is_absolute() && absolute(&old)? == new { old.clone() } else { new };
    words.end()?;
    mend_log(call)?;
    change(call.server, Some(&new), |array| array.replace(&old, &new))?;
    finish(call, &new)
}

fn attach(call: &Call, words: &mut Words) -> Result<Vec<Row>> {
    let new = path(call, words)?;
    words.end()?;
    change(call.server, Some(&new), |array| array.attach(&new))?;
    finish(call, &new)
}

fn detach(call: &Call, words: &mut Words) -> Result<Vec<Row>> {
    let disk = member(call, words)?;
    words.end()?;
    mend_log(call)?;
    mend_pages(call)?;
    let path = change(call.server, None, |array| array.detach(&disk))?;
    let layout = call.server.database()?.array().layout();
    Ok(vec![row![format!(
        "Detached {}; the layout is {layout}. Its files are left as they are.",
        path.display()
    )]])
}

/// The disk that is about to leave may hold the only good copy of some log.
fn mend_log(call: &Call) -> Result<()> {
    call.server.database()?.scrub_log(&|_| call.client.check())?;
    Ok(())
}

/// Likewise for pages. A replacement needs none of this, as its rebuild verifies every block.
fn mend_pages(call: &Call) -> Result<()> {
    let (array, mut scrub) = (call.server.database()?.array(), Scrub::default());
    while array.health() == Health::Ok && array.scrub_step(&mut scrub)? {
        call.client.check()?;
    }
    Ok(())
}

/// A new path goes into `keel.toml` first: at a start, a path too many is harmless and one too few is not.
fn change<T>(
    server: &Server,
    new: Option<&Path>,
    act: impl FnOnce(&Array) -> keel_storage::Result<T>,
) -> Result<T> {
    let (turns, array) = (server.part::<Turns>(), server.database()?.array());
    let _changing = turns.changing.lock();
    let repository = Path::new(&server.settings.repository);
    if let Some(new) = new.filter(|new| new.starts_with(repository) || repository.starts_with(new)) {
        return Err(Failure::failed(format!("{} overlaps the backup repository", new.display()))
            .safe("Nothing was changed."));
    }
    save_paths(server, array, new)?;
    let outcome = act(array);
    // After a failure that stopped the array, the labels may or may not list the new disk.
    if array.check().is_ok() {
        save_paths(server, array, None)?;
    }
    let value = outcome?;
    if let Some(new) = new {
        let private = std::fs::Permissions::from_mode(0o700);
        // A mount point may belong to someone else. All that is inside is private anyway.
        if let Err(error) = std::fs::set_permissions(new, private) {
            note(format_args!("warning: {} could not be made private: {error}", new.display()));
        }
    }
    Ok(value)
}

fn save_paths(server: &Server, array: &Array, extra: Option<&Path>) -> Result<()> {
    let mut paths: Vec<_> = array.disks().into_iter().map(|disk| disk.path).collect();
    paths.retain(|path| !path.as_os_str().is_empty());
    paths.extend(extra.filter(|extra| !paths.iter().any(|path| path == extra)).map(Path::to_owned));
    let mut settings = Settings::load(&server.settings.directory)?;
    if settings.disks.len() != paths.len() || !paths.iter().all(|path| settings.disks.contains(path)) {
        settings.disks = paths;
        settings.save_paths()?;
    }
    Ok(())
}

fn is_pending(array: &Array, disk: &Path) -> bool {
    array.rebuilds().iter().any(|rebuild| rebuild.path == disk)
}

/// Waits until a disk is rebuilt, doing the work unless someone else is at it.
fn finish(call: &Call, disk: &Path) -> Result<Vec<Row>> {
    let (started, array, turns) =
        (Instant::now(), call.server.database()?.array(), call.server.part::<Turns>());
    let had_work = is_pending(array, disk);
    while is_pending(array, disk) {
        call.client.check()?;
        if let Some(_turn) = turns.rebuilding.try_lock_for(QUEUE_POLL) {
            rebuild_next(call.server, Some(call.client))?;
        }
    }
    // A disk that was replaced while it worked has only just left.
    change(call.server, None, |_| Ok(()))?;
    let home = shell_word(&call.server.settings.directory);
    let found = array.disks().into_iter().find(|member| member.path == disk);
    let Some(found) = found.clone().filter(|member| member.state == DiskState::Ok) else {
        let why = found.and_then(|member| member.detail).unwrap_or_else(|| "it was taken out".into());
        return Err(Failure::failed(format!("the rebuild of {} did not finish: {why}", disk.display()))
            .safe("The other disks are as they were.")
            .hint(format!("keel doctor {home}")));
    };
    let damaged = array.upkeep().damaged_pages.len();
    if had_work && damaged > 0 {
        let message = format!(
            "{} is rebuilt, but at least {damaged} pages have no good copy on any disk",
            disk.display()
        );
        return Err(Failure::new(Exit::Damaged, message)
            .hint(format!("keel disk scrub {home} repairs them from a backup")));
    }
    let what = match had_work {
        true => format!("is rebuilt ({} in {})", size(found.bytes.unwrap_or(0)), span(started.elapsed())),
        false => "is up to date".into(),
    };
    Ok(vec![row![format!(
        "{} {what}. The layout is {} and its health is {}.",
        disk.display(),
        array.layout(),
        array.health()
    )]])
}

/// Runs the first pending rebuild as a job. If that is cut short, it goes on in the background.
fn rebuild_next(server: &Server, client: Option<&Arc<Client>>) -> Result<()> {
    let database = server.database()?;
    let array = database.array();
    let Some(first) = array.rebuilds().into_iter().next() else { return Ok(()) };
    server.jobs.run("rebuild", &first.path.to_string_lossy(), client, |job| {
        while is_pending(array, &first.path) {
            let Some(at) = array.rebuild_step()?.filter(|at| at.path == first.path) else { continue };
            // Counting from where it resumed keeps the time left honest.
            job.progress(
                at.done_bytes.saturating_sub(first.done_bytes),
                at.total_bytes.saturating_sub(first.done_bytes),
            )?;
            job.say(format!("{} of pages written", size(at.copied_bytes)));
        }
        if let Some(failure) =
            array.disks().into_iter().find(|disk| disk.path == first.path).and_then(|disk| disk.detail)
        {
            return Err(Failure::failed(format!(
                "the rebuild of {} failed: {failure}",
                first.path.display()
            )));
        }
        // The log was copied from one disk as it was, and only the engine can tell good log from bad.
        database.scrub_log(&|_| Ok(()))?;
        for page in array.upkeep().damaged_pages {
            match database.repair_page(page) {
                Ok(()) | Err(keel_storage::Error::Damaged { .. }) => {}
                Err(error) => return Err(error.into()),
            }
        }
        change(server, None, |_| Ok(()))
    })
}

/// Looks after the disks: notices those that go or come back, calls in spares, and rebuilds.
pub fn tend(server: &Arc<Server>) {
    let Ok(database) = server.database() else { return };
    let mut watch = Watch {
        server,
        array: database.array(),
        degraded_since: None,
        settings_text: None,
        said: Vec::new(),
    };
    loop {
        let failure = watch.round().err().filter(|_| !server.is_stopping());
        let disks = watch.array.disks().into_iter().filter(|disk| disk.state != DiskState::Ok);
        let troubles = disks.map(|disk| {
            let why = disk.detail.map_or(String::new(), |why| format!(": {why}"));
            format!("warning: disk {} is {}{why}", disk.path.display(), disk.state)
        });
        let news: Vec<_> = troubles.chain(failure.map(|failure| format!("warning: {failure}"))).collect();
        news.iter().filter(|line| !watch.said.contains(line)).for_each(note);
        watch.said = news;
        if !server.pause(ROUND) {
            return;
        }
    }
}

struct Watch<'a> {
    server: &'a Server,
    array: &'a Array,
    degraded_since: Option<Instant>,
    settings_text: Option<Vec<u8>>,
    /// So that a lasting trouble is reported once.
    said: Vec<String>,
}

impl Watch<'_> {
    /// Each duty is done whatever becomes of the others.
    fn round(&mut self) -> Result<()> {
        self.array.probe()?;
        let outcomes = [
            self.copy_settings(),
            self.array.readmit_returned().map_err(Failure::from),
            self.call_in_spare(),
        ];
        let turns = self.server.part::<Turns>();
        if let Some(_turn) = turns.rebuilding.try_lock() {
            rebuild_next(self.server, None)?;
        }
        outcomes.into_iter().collect()
    }

    fn copy_settings(&mut self) -> Result<()> {
        let path = self.server.settings.directory.join(FILE_NAME);
        let text = self.server.io.read_file(&path).map_err(|error| Failure::file("read", &path, error))?;
        if self.settings_text.as_ref() != Some(&text)
            && Settings::load(&self.server.settings.directory).is_ok()
        {
            if self.array.load_document(SETTINGS_DOCUMENT).ok().flatten().as_ref() != Some(&text) {
                self.array.save_document(SETTINGS_DOCUMENT, &text)?;
            }
            self.settings_text = Some(text);
        }
        Ok(())
    }

    fn call_in_spare(&mut self) -> Result<()> {
        let disks = self.array.disks();
        let is_out = |state| matches!(state, DiskState::Failed | DiskState::Missing);
        let is_vacant = |slot| disks.iter().all(|disk| disk.slot != slot || is_out(disk.state));
        let Some(lost) = disks.iter().find(|disk| is_vacant(disk.slot)) else {
            self.degraded_since = None;
            return Ok(());
        };
        if self.degraded_since.get_or_insert_with(Instant::now).elapsed() < SPARE_DELAY {
            return Ok(());
        }
        let mut outcome = Ok(());
        for spare in spares(&with_saved_spares(self.server), &disks) {
            let slot = PathBuf::from(lost.slot.to_string());
            outcome = Array::check_spare(&*self.server.io, &spare)
                .map_err(Failure::from)
                .and_then(|()| change(self.server, Some(&spare), |array| array.replace(&slot, &spare)));
            if outcome.is_ok() {
                note(format_args!("the spare {} takes over from {}", spare.display(), lost.path.display()));
                break;
            }
        }
        outcome
    }
}
