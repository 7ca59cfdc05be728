//! A repository: one database's backups, archived log and timelines.

mod drill;
#[cfg(test)]
mod fuzz;
mod inventory;
mod lineage;
mod log_file;
mod log_reader;
mod manifest;
mod names;
mod numbers;
mod open;
mod pages;
mod timeline;
mod windows;

pub use drill::Drill;
pub use inventory::{Inventory, Unreadable};
pub(crate) use lineage::{Lineage, Origin, Stretch};
pub(crate) use log_file::Summary;
pub use log_reader::LogReader;
pub(crate) use manifest::Part;
pub use manifest::{BackupKind, Manifest};
pub(crate) use names::*;
pub use open::{Location, Repository};
pub(crate) use pages::PART_PAGES;
pub(crate) use timeline::Timeline;
pub use windows::{Window, WindowKind};
