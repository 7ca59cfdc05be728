//! `keel export`.

use std::path::{Path, PathBuf};

use crate::door::Door;
use crate::failure::{Exit, Failure, Result};
use crate::output::Output;
use crate::transfer::export::{self, Style};
use crate::transfer::{self, Format, count, csv};

/// Write the database or some tables, from one snapshot, as SQL or CSV
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  keel export shop --output shop.sql.zst\n  keel export shop --table price --output prices.csv"
)]
pub struct Args {
    /// The database's directory
    #[arg(value_name = "DB")]
    database: PathBuf,
    /// Only this table or view; may be repeated
    #[arg(long, value_name = "T")]
    table: Vec<String>,
    /// The file, compressed if it ends in .zst, or a folder for several CSV files [default: standard output]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// [default: by the file's name; else csv if a CSV option is given]
    #[arg(long)]
    format: Option<Format>,
    /// CSV: the character between cells, or "tab"
    #[arg(long, value_name = "CHAR", value_parser = csv::parse_delimiter)]
    delimiter: Option<u8>,
    /// CSV that is safe to open in a spreadsheet: no cell can run as a formula
    #[arg(long)]
    spreadsheet: bool,
}

pub fn run(args: Args, output: Output) -> Result<Exit> {
    let file = args.output.as_deref().filter(|&path| path != Path::new("-"));
    let has_csv_options = args.spreadsheet || args.delimiter.is_some();
    let by_options = if has_csv_options { Format::Csv } else { Format::Sql };
    let format = args.format.or(file.and_then(Format::of_path)).unwrap_or(by_options);
    if format == Format::Sql && has_csv_options {
        return Err(
            Failure::usage("--spreadsheet and --delimiter apply only to CSV").hint("add --format csv")
        );
    }
    if output.json && file.is_none() {
        return Err(Failure::usage("the export and its JSON report cannot share standard output")
            .hint("add --output FILE"));
    }
    let style = if args.spreadsheet { Style::Spreadsheet } else { Style::Exact };
    let options =
        export::Options { format, tables: &args.table, output: file, delimiter: args.delimiter, style };
    let door = Door::open(&args.database)?;
    let exported = export::export(&mut transfer::connect(&door, "keel export")?, &options)?;
    if let Some(file) = file {
        let (tables, rows) = (count(exported.tables, "table"), count(exported.rows, "row"));
        output.result(&exported, || format!("Exported {tables} and {rows} to {}.", file.display()))?;
    }
    Ok(Exit::Done)
}
