//! Decoded log records and their positions.

use std::collections::HashMap;

use super::{Time, time};
use crate::client::{Row, Rows};

#[derive(Clone, Debug)]
pub struct Record {
    pub lsn: i64,
    pub at: Option<Time>,
    pub txn: Option<i64>,
    pub application: String,
    pub kind: String,
    pub table: String,
    pub key: String,
    pub old: String,
    pub new: String,
    pub detail: String,
}

pub fn records(rows: &Rows) -> Vec<Record> {
    // Only a transaction's first record names its application.
    let named = |row| Some((Row::number(row, "txn")?, row.get("application")?));
    let applications: HashMap<i64, &str> = rows.iter().filter_map(named).collect();
    let record = |row: Row| {
        let txn = row.number("txn");
        Some(Record {
            lsn: lsn(row, "lsn")?,
            at: time(row, "at"),
            txn,
            application: txn.and_then(|txn| applications.get(&txn).copied()).unwrap_or_default().into(),
            kind: row.text("kind").into(),
            table: row.text("table_name").into(),
            key: row.text("key").into(),
            old: row.text("old").into(),
            new: row.text("new").into(),
            detail: row.text("detail").into(),
        })
    };
    rows.iter().filter_map(record).collect()
}

/// A position such as `1/A28`, as a byte offset.
pub fn lsn(row: Row, column: &str) -> Option<i64> {
    let (high, low) = row.get(column)?.split_once('/')?;
    let half = |digits| u32::from_str_radix(digits, 16).ok().map(i64::from);
    half(high)?.checked_mul(1 << 32)?.checked_add(half(low)?)
}

pub fn lsn_text(lsn: i64) -> String {
    format!("{:X}/{:X}", lsn >> 32, lsn & 0xffff_ffff)
}
