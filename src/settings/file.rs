//! Reads `keel.toml`, and changes it atomically with its comments kept.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Component, Path, PathBuf};

use toml_edit::{Array, DocumentMut, Item, Value, value};

use super::{DEFINITIONS, Settings};
use crate::failure::{Exit, Failure, Result};

pub const FILE_NAME: &str = "keel.toml";
const FORMAT: i64 = 1;
const MOST_BYTES: u64 = 1 << 20;

impl Settings {
    /// Reads the settings of the database in `directory`, or says why that is not a database.
    pub fn load(directory: &Path) -> Result<Settings> {
        // It is not repeated, as it may hold a password.
        if directory.starts_with("postgresql:") || directory.starts_with("postgres:") {
            return Err(Failure::usage("this command needs the database's directory, not a URL")
                .hint("console, shell and status take a URL"));
        }
        let directory = absolute(directory)?;
        let document = read(&directory)?;
        let path = directory.join(FILE_NAME);
        let invalid = |why: &str| Failure::failed(format!("{}: {why}", path.display()));
        let disks = document.get("disks").and_then(Item::as_array).filter(|disks| !disks.is_empty());
        let disks =
            disks.and_then(|disks| disks.iter().map(|disk| Some(directory.join(disk.as_str()?))).collect());
        let disks = disks.ok_or_else(|| invalid("\"disks\" must be a list of directories"))?;
        let repository = match document.get("repository").and_then(Item::as_str) {
            Some(url) if url.contains("://") => url.to_owned(),
            Some(path) if !path.is_empty() => directory.join(path).to_string_lossy().into_owned(),
            _ => return Err(invalid("\"repository\" must be a path or an s3:// URL")),
        };
        let mut settings = Settings::new(directory, disks, repository);
        for (name, item) in
            document.iter().filter(|(name, _)| !["format", "disks", "repository"].contains(name))
        {
            let text = match item.as_value() {
                Some(Value::String(text)) => text.value().clone(),
                Some(Value::Integer(number)) => number.value().to_string(),
                Some(Value::Boolean(switch)) => switch.value().to_string(),
                Some(Value::Array(items)) if items.iter().all(Value::is_str) => {
                    items.iter().filter_map(Value::as_str).collect::<Vec<_>>().join(",")
                }
                _ => return Err(invalid(&format!("\"{name}\" must be text, a whole number, true or false"))),
            };
            settings
                .assign(name, &text, FILE_NAME)
                .map_err(|failure| Failure { hint: failure.hint, ..invalid(&failure.message) })?;
        }
        Ok(settings)
    }

    /// Writes a new `keel.toml`. Do it last: it is what makes a directory a database.
    pub fn create(&self) -> Result<()> {
        let mut document = DocumentMut::new();
        document["format"] = value(FORMAT);
        self.put_paths(&mut document)?;
        let mut text = format!("# A Keel database. Changes take effect at the next start.\n{document}");
        for definition in DEFINITIONS {
            let (setting, source) = self.text_and_source(definition);
            let (mark, setting) =
                if source == FILE_NAME { ("", setting) } else { ("# ", definition.default) };
            let (description, name) = (definition.description, definition.name);
            text += &format!("\n# {description}\n{mark}{name} = {}\n", Value::from(setting));
        }
        replace(&self.directory.join(FILE_NAME), text.as_bytes())
    }

    /// Saves `disks` and `repository`, leaving the rest of the file as it is.
    pub fn save_paths(&self) -> Result<()> {
        let mut document = read(&self.directory)?;
        self.put_paths(&mut document)?;
        replace(&self.directory.join(FILE_NAME), document.to_string().as_bytes())
    }

    /// Sets one setting, such that `create` writes it.
    pub fn keep(&mut self, name: &str, text: &str) -> Result<()> {
        self.assign(name, text, FILE_NAME)
    }

    /// Sets one setting here and in the file.
    pub fn save(&mut self, name: &str, text: &str) -> Result<()> {
        self.assign(name, text, FILE_NAME)?;
        let mut document = read(&self.directory)?;
        document[name] = value(text);
        replace(&self.directory.join(FILE_NAME), document.to_string().as_bytes())
    }

    fn put_paths(&self, document: &mut DocumentMut) -> Result<()> {
        let stored = |path: &Path| {
            let inside = path.strip_prefix(&self.directory).unwrap_or(path);
            let text =
                inside.to_str().ok_or_else(|| Failure::file("store", path, "the path is not UTF-8"))?;
            Ok(if text.is_empty() { ".".to_owned() } else { text.to_owned() })
        };
        document["disks"] = value(self.disks.iter().map(|disk| stored(disk)).collect::<Result<Array>>()?);
        document["repository"] = value(stored(Path::new(&self.repository))?);
        Ok(())
    }

    /// Replaces the file `name` in the database directory, whole or not at all.
    pub fn replace_file(&self, name: &str, content: &[u8]) -> Result<()> {
        replace(&self.directory.join(name), content)
    }
}

/// `path` from the root, with the links and `..` of its existing part resolved. It need not exist.
pub fn absolute(path: &Path) -> Result<PathBuf> {
    let mut resolved = PathBuf::new();
    for component in
        std::path::absolute(path).map_err(|error| Failure::file("use", path, error))?.components()
    {
        if component == Component::ParentDir {
            resolved.pop();
        } else {
            resolved.push(component);
            resolved = resolved.canonicalize().unwrap_or(resolved);
        }
    }
    Ok(resolved)
}

fn read(directory: &Path) -> Result<DocumentMut> {
    let path = directory.join(FILE_NAME);
    let mut bytes = Vec::new();
    match File::open(&path).and_then(|file| file.take(MOST_BYTES + 1).read_to_end(&mut bytes)) {
        Ok(length) if length as u64 > MOST_BYTES => {
            return Err(Failure::file("read", &path, "it is over 1 MB"));
        }
        Ok(_) => {}
        Err(error) if matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory) => {
            return Err(not_a_database(directory));
        }
        Err(error) => return Err(Failure::file("read", &path, error)),
    }
    // Editors on other systems add a byte-order mark, or save as UTF-16.
    let (text, _, damaged) = encoding_rs::UTF_8.decode(&bytes);
    if damaged {
        return Err(Failure::file("read", &path, "it is not UTF-8 text"));
    }
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    let document: DocumentMut = text.parse().map_err(|error| Failure::file("read", &path, error))?;
    match document.get("format").and_then(Item::as_integer) {
        Some(FORMAT) => Ok(document),
        Some(format) if format > FORMAT => {
            let why = format!("it has format version {format}, and this Keel reads up to {FORMAT}");
            Err(Failure::file("read", &path, why).safe("Nothing was changed.").hint("use a newer Keel"))
        }
        _ => Err(Failure::file(
            "read",
            &path,
            format!("it must have the line format = {FORMAT}, without quotes"),
        )),
    }
}

fn not_a_database(directory: &Path) -> Failure {
    let shown = directory.display();
    let (why, hint) = if !directory.exists() {
        ("it does not exist", format!("check the path, or make a database with: keel init {shown}"))
    } else if !directory.is_dir() {
        ("it is not a directory", "give the database's directory".to_owned())
    } else if directory.join("PG_VERSION").exists() {
        (
            "it is a PostgreSQL data directory",
            "dump it with pg_dump and load that with keel import".to_owned(),
        )
    } else if directory.join(keel_backups::UNFINISHED_RESTORE).exists() {
        (
            "it is a restore that did not finish",
            "if that is no longer running, run the same command again".to_owned(),
        )
    } else if directory.join("label").exists() {
        (
            "it is one disk of a database",
            "give the directory with keel.toml; keel disk assemble remakes a lost one".to_owned(),
        )
    } else if directory.join("archive").is_dir() {
        ("it looks like a backup repository", format!("keel restore {shown} NEW_DIRECTORY"))
    } else {
        (
            "it has no keel.toml",
            "check the path; keel init makes a database in a new or empty directory".to_owned(),
        )
    };
    Failure::new(Exit::Failed, format!("{shown} is not a Keel database: {why}")).hint(hint)
}

fn replace(path: &Path, content: &[u8]) -> Result<()> {
    let draft = path.with_extension("new");
    let write = || {
        let mut file = File::options().write(true).create(true).truncate(true).mode(0o600).open(&draft)?;
        file.write_all(content)?;
        file.sync_all()?;
        fs::rename(&draft, path)?;
        File::open(path.parent().unwrap_or(path))?.sync_all()
    };
    write().map_err(|error| Failure::file("write", path, error))
}
