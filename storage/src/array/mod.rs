//! The disk array: pages, log files and small documents on one or more disks.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::io::Io;
use crate::{Lsn, Page, PageId, Result};

/// Parses from and displays as `single`, `mirror`, `parity`, `parity2`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Layout { Single, Mirror, Parity, Parity2 }
impl std::fmt::Display for Layout { fn fmt(&self, _: &mut std::fmt::Formatter<'_>) -> std::fmt::Result { todo!() } }
impl std::str::FromStr for Layout { type Err = String; fn from_str(_: &str) -> Result<Layout, String> { todo!() } }
impl Layout {
    /// Says why this layout cannot have that many disks.
    pub fn check_disk_count(self, _disks: usize) -> Result<(), String> { todo!() }
}

#[derive(Clone, Debug)]
pub struct ArraySpec { pub layout: Layout, pub disks: Vec<PathBuf>, pub identity: u128 }

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access { ReadWrite, ReadOnly }

#[derive(Clone, Debug, Default)]
pub struct OpenReport { pub journal_batches: u64, pub journal_pages: u64, pub torn_pages_repaired: u64, pub notes: Vec<String> }

/// Displays as `ok`, `degraded`, `failed`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum Health { Ok, Degraded, Failed }
impl std::fmt::Display for Health { fn fmt(&self, _: &mut std::fmt::Formatter<'_>) -> std::fmt::Result { todo!() } }

/// Displays as `ok`, `failed`, `missing`, `stale`, `rebuilding`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum DiskState { Ok, Failed, Missing, Stale, Rebuilding }
impl std::fmt::Display for DiskState { fn fmt(&self, _: &mut std::fmt::Formatter<'_>) -> std::fmt::Result { todo!() } }

#[derive(Clone, Debug, Serialize)]
pub struct DiskStatus { pub slot: usize, pub path: PathBuf, pub state: DiskState, pub detail: Option<String>, pub free_bytes: Option<u64> }

/// What the labels say, read without a lock.
pub struct Peek { pub identity: u128, pub layout: Layout, pub health: Health, pub disks: Vec<DiskStatus>, pub locked: bool }
impl Peek {
    pub fn document(&self, _name: &str) -> Result<Option<Vec<u8>>> { todo!() }
    /// Every copy of each log file on current disks, by name.
    pub fn log_directories(&self) -> Vec<PathBuf> { todo!() }
}

pub struct Array;
impl Array {
    pub fn create(_io: Arc<dyn Io>, _home: &Path, _spec: &ArraySpec) -> Result<Array> { todo!() }
    pub fn open(_io: Arc<dyn Io>, _home: &Path, _disks: &[PathBuf], _access: Access) -> Result<Array> { todo!() }
    pub fn peek(_io: Arc<dyn Io>, _home: &Path, _disks: &[PathBuf]) -> Result<Peek> { todo!() }
    pub fn identity(&self) -> u128 { todo!() }
    pub fn close(&self) { todo!() }
    /// The identity in the label of one disk, if it has a label.
    pub fn identity_of(_io: &dyn Io, _disk: &Path) -> Result<Option<u128>> { todo!() }
    pub fn layout(&self) -> Layout { todo!() }
    pub fn opened(&self) -> &OpenReport { todo!() }
    pub fn health(&self) -> Health { todo!() }
    pub fn disks(&self) -> Vec<DiskStatus> { todo!() }
    pub fn read(&self, _id: PageId, _page: &mut Page) -> Result<()> { todo!() }
    pub fn read_run(&self, _first: PageId, _pages: &mut [Page]) -> Vec<Result<()>> { todo!() }
    /// Every page must have a non-zero LSN.
    pub fn write(&self, _pages: &mut [Page], _durable_log: Lsn) -> Result<()> { todo!() }
    pub fn load(&self, _pages: &mut [Page]) -> Result<()> { todo!() }
    pub fn sync(&self) -> Result<()> { todo!() }
    pub fn version(&self, _id: PageId) -> Result<Lsn> { todo!() }
    /// Pages whose version is at or above `lsn`, in order.
    pub fn changed_since(&self, _lsn: Lsn) -> Result<Vec<PageId>> { todo!() }
    pub fn durable_log(&self) -> Lsn { todo!() }
    pub fn grow(&self, _page_count: u32) -> Result<()> { todo!() }
    pub fn log_files(&self) -> Result<Vec<String>> { todo!() }
    pub fn create_log_file(&self, _name: &str, _bytes: u64) -> Result<Arc<Replicated>> { todo!() }
    pub fn open_log_file(&self, _name: &str) -> Result<Arc<Replicated>> { todo!() }
    pub fn rename_log_file(&self, _old: &str, _new: &str) -> Result<()> { todo!() }
    pub fn remove_log_file(&self, _name: &str) -> Result<()> { todo!() }
    pub fn save_document(&self, _name: &str, _bytes: &[u8]) -> Result<()> { todo!() }
    pub fn load_document(&self, _name: &str) -> Result<Option<Vec<u8>>> { todo!() }
}

pub struct Replicated;
impl Replicated {
    pub fn bytes(&self) -> u64 { todo!() }
    pub fn write_at(&self, _bytes: &[u8], _offset: u64) -> Result<()> { todo!() }
    pub fn sync(&self) -> Result<()> { todo!() }
    pub fn write_and_sync(&self, _bytes: &[u8], _offset: u64) -> Result<()> { todo!() }
    pub fn copies(&self) -> usize { todo!() }
    /// An error concerns this copy only: try the next.
    pub fn read_copy(&self, _copy: usize, _buffer: &mut [u8], _offset: u64) -> Result<()> { todo!() }
    pub fn note_healed(&self, _copy: usize) { todo!() }
}
