//! `\copy`: a `COPY` whose file is on the client's machine.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use super::ShellError;
use super::error::Stop;
use super::lexer::{self, Kind};
use super::meta::{file_name, usage};
use super::output::Output;
use super::script::Script;
use super::session::{CopyEnd, Session};

#[derive(Debug, PartialEq, Eq)]
struct Plan {
    sql: String,
    into_table: bool,
    /// `None` stands for the script or the output.
    file: Option<PathBuf>,
}

impl Session {
    pub(super) fn copy(
        &mut self,
        argument: &str,
        script: &mut Script,
        output: &mut dyn Output,
    ) -> Result<(), Stop> {
        let Plan { sql, into_table, file } = plan(argument).ok_or_else(|| usage("\\copy"))?;
        let Some(path) = file else { return self.execute(&sql, 1, script, CopyEnd::Inline, output) };
        let mut no_script = Script::from_text("");
        if into_table {
            let is_binary = lexer::significant(&sql).any(|token| token.is("binary"));
            let mut source: Box<dyn io::Read> = match is_binary {
                true => Box::new(File::open(&path).map_err(|error| failed("read", &path, error))?),
                false => self.open_file(&path)?,
            };
            return self.execute(&sql, 1, &mut no_script, CopyEnd::Source(&mut source), output);
        }
        let mut target = Target::create(&path).map_err(|error| failed("write", &path, error))?;
        self.execute(&sql, 1, &mut no_script, CopyEnd::Sink(&mut target.writer), output)?;
        Ok(target.finish().map_err(|error| failed("write", &path, error))?)
    }
}

fn failed(action: &str, path: &Path, error: io::Error) -> ShellError {
    ShellError::new(format!("cannot {action} {}: {error}", path.display()))
}

/// A file that replaces its namesake only once it is whole, so a failed copy destroys nothing.
struct Target {
    writer: BufWriter<File>,
    /// The temporary name and the final one. A device or a pipe is written directly.
    rename: Option<(tempfile::TempPath, PathBuf)>,
}

impl Target {
    fn create(path: &Path) -> io::Result<Target> {
        if path.metadata().is_ok_and(|existing| !existing.is_file()) {
            return Ok(Target { writer: BufWriter::new(File::create(path)?), rename: None });
        }
        let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
        let (file, temporary) = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(&path))?.into_parts();
        if let Ok(existing) = path.metadata() {
            file.set_permissions(existing.permissions())?;
        }
        Ok(Target { writer: BufWriter::new(file), rename: Some((temporary, path)) })
    }

    fn finish(mut self) -> io::Result<()> {
        self.writer.flush()?;
        let Some((temporary, path)) = self.rename else { return Ok(()) };
        self.writer.get_ref().sync_all()?;
        Ok(temporary.persist(path)?)
    }
}

fn plan(argument: &str) -> Option<Plan> {
    let mut depth = 0;
    let direction = lexer::significant(argument).find(|token| {
        depth += i32::from(token.is("(")) - i32::from(token.is(")"));
        depth == 0 && token.is_any("from to")
    })?;
    let (subject, rest) = (argument[..direction.start].trim(), argument[direction.end()..].trim_start());
    let first = lexer::tokens(rest)
        .next()
        .filter(|first| first.closed && !first.is("program") && !subject.is_empty())?;
    let length = match first.kind {
        Kind::Text | Kind::QuotedName => first.end(),
        _ => rest.find(char::is_whitespace).unwrap_or(rest.len()),
    };
    let (file, options) = rest.split_at(length);
    let into_table = direction.is("from");
    let is_stream = file.eq_ignore_ascii_case("stdin") || file.eq_ignore_ascii_case("stdout");
    let end = if into_table { "FROM STDIN" } else { "TO STDOUT" };
    Some(Plan {
        sql: format!("COPY {subject} {end}{options}"),
        into_table,
        file: (!is_stream).then(|| file_name(file)),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_file_is_taken_out_of_the_statement() {
        let query = plan("(select a from t) to 'my ''a''.csv' with (format csv)").unwrap();
        assert_eq!(query.sql, "COPY (select a from t) TO STDOUT with (format csv)");
        assert_eq!((query.into_table, query.file), (false, Some("my 'a'.csv".into())));
        let table = plan("t (a, b) FROM /data/t.csv csv header").unwrap();
        assert_eq!((table.sql.as_str(), table.into_table), ("COPY t (a, b) FROM STDIN csv header", true));
        assert_eq!(
            [plan("t"), plan("t from"), plan("t to 'open"), plan("t to program 'x'")],
            [None, None, None, None]
        );
    }
}
