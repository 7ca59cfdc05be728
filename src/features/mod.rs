//! What the server offers beside SQL: each part adds views, statements, tasks and status on one subject.

mod accounts;
mod activity;
mod backups;
mod check;
pub mod disks;
mod durability;
mod log;
mod overview;
pub mod recorder;
mod recoveries;
mod schedule;
pub mod standby;

use crate::server::Feature;

pub const ALL: &[&Feature] = &[
    &accounts::FEATURE,
    &activity::FEATURE,
    &backups::FEATURE,
    &standby::FEATURE,
    &disks::FEATURE,
    &durability::FEATURE,
    &check::FEATURE,
    &log::FEATURE,
    &recorder::FEATURE,
    &recoveries::FEATURE,
    &schedule::FEATURE,
    // Last, so that its verdict on a database that cannot be read stands.
    &overview::FEATURE,
];
