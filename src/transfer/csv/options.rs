//! The flags that settle what a CSV file leaves open.

use super::spelling::Convention;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Decimal {
    Point,
    Comma,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum DateOrder {
    Dmy,
    Mdy,
    Ymd,
    /// A spreadsheet's count of days
    Serial,
}

#[derive(Default, PartialEq, clap::Args)]
#[group(id = "csv")]
#[command(next_help_heading = "CSV")]
pub struct Options {
    /// The table to add to or to create [default: named after the file]
    #[arg(long, value_name = "T")]
    pub table: Option<String>,
    /// The character between cells, or "tab" [default: detected]
    #[arg(long, value_name = "CHAR", value_parser = parse_delimiter)]
    pub(super) delimiter: Option<u8>,
    /// The decimal mark [default: detected]
    #[arg(long, value_name = "MARK")]
    decimal: Option<Decimal>,
    /// How to read dates such as 01/02/2026 [default: detected]
    #[arg(long, value_name = "ORDER")]
    date_order: Option<DateOrder>,
    /// The line that names the columns [default: detected]
    #[arg(long, value_name = "N", conflicts_with = "no_header")]
    pub(super) header_line: Option<u64>,
    /// No line names the columns: they are in the table's order
    #[arg(long)]
    pub(super) no_header: bool,
    /// Text that means no value, such as n/a; may be repeated
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    pub(super) null: Vec<String>,
    /// Leave out this line, such as units or totals; may be repeated
    #[arg(long, value_name = "N")]
    pub(super) skip_line: Vec<u64>,
    /// Leave out this column, by name or number; may be repeated
    #[arg(long, value_name = "COLUMN")]
    pub(super) ignore_column: Vec<String>,
    /// Fill rows that have too few cells with NULL
    #[arg(long)]
    pub(super) pad_rows: bool,
    /// The first line is the header, every other is a row, and blanks around text are kept
    #[arg(long)]
    pub(super) verbatim: bool,
}

pub fn parse_delimiter(text: &str) -> Result<u8, String> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        [single] if !b"\"\r\n".contains(single) && !single.is_ascii_alphanumeric() => Ok(*single),
        _ => Err("a delimiter is one ASCII punctuation mark other than a quote, or \"tab\"".to_owned()),
    }
}

impl Options {
    pub(super) fn decimal_convention(&self) -> Option<Convention> {
        self.decimal.map(|decimal| match decimal {
            Decimal::Point => Convention::DecimalPoint,
            Decimal::Comma => Convention::DecimalComma,
        })
    }

    pub(super) fn date_convention(&self) -> Option<Convention> {
        self.date_order.map(|order| match order {
            DateOrder::Dmy => Convention::DayFirst,
            DateOrder::Mdy => Convention::MonthFirst,
            DateOrder::Ymd => Convention::YearFirst,
            DateOrder::Serial => Convention::Serial,
        })
    }
}
