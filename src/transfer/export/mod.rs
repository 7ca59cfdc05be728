//! Exporting the database or some of its tables, all from one snapshot.

mod definitions;
mod sheet;
mod sink;

use std::path::Path;

use keel_ui::client::{Connection, Reply};
use serde::Serialize;

use self::definitions::Definitions;
pub use self::sheet::Style;
use self::sink::Sink;
use super::relation::{Kind, Relation};
use super::{Format, extension};
use crate::failure::{Failure, Result};

pub struct Options<'a> {
    pub format: Format,
    /// Empty for the whole database.
    pub tables: &'a [String],
    /// None for standard output.
    pub output: Option<&'a Path>,
    pub delimiter: Option<u8>,
    pub style: Style,
}

#[derive(Default, Serialize)]
pub struct Exported {
    pub tables: u64,
    pub rows: u64,
}

pub fn export(connection: &mut Connection, options: &Options<'_>) -> Result<Exported> {
    // With no search path, the catalog spells out the schema of every name.
    connection.query("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET search_path = ''")?;
    let all = Relation::all(connection)?;
    let named = options.tables.iter().map(|name| {
        let missing = || {
            Failure::failed(format!("there is no table \"{name}\""))
                .hint("keel shell DB -c '\\dt' lists the tables")
        };
        Relation::find(&all, name)?.map(|relation| relation.oid).ok_or_else(missing)
    });
    let named = named.collect::<Result<Vec<i64>>>()?;
    let wanted = |relation: &&Relation| match options.format {
        _ if !named.is_empty() => named.contains(&relation.oid),
        Format::Sql => true,
        Format::Csv => relation.kind == Kind::Table,
    };
    let chosen: Vec<&Relation> = all.iter().filter(wanted).collect();
    match options.format {
        Format::Sql => {
            let definitions = Definitions::read(connection, &all, &chosen, named.is_empty())?;
            write_sql(connection, &definitions, options.output)
        }
        Format::Csv => write_csv(connection, &chosen, named.len() == 1, options),
    }
}

/// The dump is one transaction, so that a copy which is cut short loads nothing.
fn write_sql(
    connection: &mut Connection,
    definitions: &Definitions,
    output: Option<&Path>,
) -> Result<Exported> {
    let mut sink = Sink::create(output)?;
    let mut exported = Exported::default();
    sink.write(
        format!(
            "-- Exported by Keel {}. Load it with keel import, or with psql.\n\n",
            env!("CARGO_PKG_VERSION")
        )
        .as_bytes(),
    )?;
    sink.write(b"SET client_encoding = 'UTF8';\nSET standard_conforming_strings = on;\n\nBEGIN;\n\n")?;
    let write_all = |sink: &mut Sink, statements: &[String]| {
        statements.iter().try_for_each(|sql| sink.write(format!("{sql};\n\n").as_bytes()))
    };
    write_all(&mut sink, &definitions.before_rows)?;
    for table in &definitions.copies {
        sink.write(format!("COPY {table} FROM stdin;\n").as_bytes())?;
        connection.send(&format!("COPY {table} TO STDOUT"))?;
        while let Some(reply) = connection.next_reply()? {
            if let Reply::CopyData(data) = reply {
                exported.rows += data.iter().filter(|&&byte| byte == b'\n').count() as u64;
                sink.write(&data)?;
            }
        }
        sink.write(b"\\.\n\n")?;
        exported.tables += 1;
    }
    write_all(&mut sink, &definitions.after_rows)?;
    sink.write(b"COMMIT;\n")?;
    sink.finish()?.publish()?;
    Ok(exported)
}

/// One table goes to a file, and several to a file each in a folder.
fn write_csv(
    connection: &mut Connection,
    tables: &[&Relation],
    one_named: bool,
    options: &Options<'_>,
) -> Result<Exported> {
    let is_folder = |path: &&Path| {
        path.is_dir() || !one_named && Format::of_path(path).is_none() && !super::is_compressed(path)
    };
    let folder = options.output.filter(is_folder);
    if let Some(folder) = folder {
        std::fs::create_dir_all(folder).map_err(|error| Failure::file("create", folder, error))?;
    } else if tables.len() != 1 {
        return Err(Failure::usage(format!("a CSV file holds one table, not {}", tables.len()))
            .hint("name one with --table, or give a folder as --output with --format csv"));
    }
    let tabs = options.output.is_some_and(|path| matches!(extension(path).as_str(), "tsv" | "tab"));
    let delimiter = options.delimiter.unwrap_or(if tabs { b'\t' } else { b',' });
    let (mut exported, mut written) = (Exported::default(), Vec::new());
    for table in tables {
        let path = folder.map(|folder| folder.join(file_name(table)));
        let mut sink = Sink::create(path.as_deref().or(options.output))?;
        connection.send(&format!("SELECT * FROM {}", table.sql_name()))?;
        exported.rows += sheet::write(connection, delimiter, options.style, &mut sink)?;
        exported.tables += 1;
        written.push(sink.finish()?);
    }
    written.into_iter().try_for_each(sink::Written::publish)?;
    Ok(exported)
}

/// Different for each table, and never a path.
fn file_name(table: &Relation) -> String {
    let escaped = |name: &str| name.replace('%', "%25").replace('/', "%2F").replace('.', "%2E");
    let schema = if table.schema == "public" { String::new() } else { escaped(&table.schema) + "." };
    format!("{schema}{}.csv", escaped(&table.name))
}
