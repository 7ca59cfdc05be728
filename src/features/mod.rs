//! What the server offers beside SQL: each part adds views, statements, tasks and status on one subject.

mod accounts;
mod activity;
mod backups;
pub mod disks;
mod durability;
mod overview;
pub mod recorder;
pub mod standby;

use crate::server::Feature;

pub const ALL: &[&Feature] = &[
    &accounts::FEATURE,
    &activity::FEATURE,
    &backups::FEATURE,
    &standby::FEATURE,
    &disks::FEATURE,
    &durability::FEATURE,
    &recorder::FEATURE,
    // Last, so that its verdict on a database that cannot be read stands.
    &overview::FEATURE,
];
