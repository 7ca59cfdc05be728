//! Backups of a real engine on a simulated machine, whose disks fill up, fail and lose power.

mod archive;
mod damage;
mod power;
mod retention;
mod standby;
mod targets;
mod world;
mod years;
