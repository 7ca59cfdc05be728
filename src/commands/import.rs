//! `keel import`.

use std::path::PathBuf;

use crate::door::Door;
use crate::failure::{Exit, Failure, Result};
use crate::output::Output;
use crate::transfer::source::Source;
use crate::transfer::{self, Encoding, Format, count, csv, dump};

/// Load an SQL dump or a CSV file, all of it or nothing
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  keel import shop dump.sql\n  keel import shop prices.csv --table price")]
pub struct Args {
    /// The database's directory
    #[arg(value_name = "DB")]
    database: PathBuf,
    /// The file, which may be compressed with zstd, or - for standard input
    file: PathBuf,
    /// [default: by the file's name; else csv if a CSV option is given]
    #[arg(long)]
    format: Option<Format>,
    /// Such as windows-1252 or gb18030 [default: detected]
    #[arg(long, value_name = "NAME")]
    encoding: Option<Encoding>,
    /// Load a dump without the functions, triggers and types that Keel lacks, and list them
    #[arg(long)]
    skip_unsupported: bool,
    #[command(flatten)]
    csv: csv::Options,
}

pub fn run(args: Args, output: Output) -> Result<Exit> {
    let has_csv_options = args.csv != csv::Options::default();
    let by_options = if has_csv_options { Format::Csv } else { Format::Sql };
    let format = args.format.or(Format::of_path(&args.file)).unwrap_or(by_options);
    if format == Format::Sql && has_csv_options {
        return Err(Failure::usage("--table and the other CSV options do not apply to an SQL dump")
            .hint("leave them out, or add --format csv"));
    }
    let mut source = Source::open(&args.file)?;
    let door = Door::open(&args.database)?;
    let loaded =
        transfer::all_or_nothing(transfer::connect(&door, "keel import")?, |connection| match format {
            Format::Csv => csv::import(connection, &mut source, args.encoding, &args.csv),
            Format::Sql => {
                let options =
                    dump::Options { encoding: args.encoding, skip_unsupported: args.skip_unsupported };
                dump::import(connection, &source, &options)
            }
        })?;
    drop(source);
    let rows = count(loaded.rows, "row");
    output.result(&loaded, || match &loaded.table {
        Some(table) => format!("Imported {rows} into {table}."),
        None => format!("Imported {} and {rows}.", count(loaded.tables_created, "new table")),
    })?;
    Ok(Exit::Done)
}
