//! The disk array and the I/O layer under simulated faults, on every layout.
//!
//! `KEEL_ARRAY_SEEDS=N` makes the seeded runs longer. A failure names its layout and seed.

mod crashes;
mod healing;
mod io;
mod membership;
mod rig;
mod threads;
