//! The engine through its public interface: trees, transactions, locks and restart.

mod backups;
mod full_disk;
mod gate;
mod locks;
mod rig;
mod snapshots;
mod trees;
