//! A standby and its primary.
//!
//! The standby asks for log with `STREAM LOG` on an ordinary connection. Asking from a position confirms
//! that it holds all before it durably, which is what a synchronous commit waits for.

mod following;
mod primary;

pub use following::{Upstream, announce, follow, not_promoted};

use crate::server::{Access, Feature, Statement};

pub const FEATURE: Feature = Feature {
    statements: &[
        Statement {
            name: "STREAM LOG",
            syntax: "STREAM LOG FROM 'lsn' TIMELINE n DATABASE 'identity' [SYNCHRONOUS]",
            description: "What a standby runs: confirms the log before the position, and waits briefly for more",
            columns: "next_lsn durable_lsn archived_lsn records:x",
            access: Access::Administrator,
            run: primary::stream_log,
        },
        Statement {
            name: "RELEASE STANDBY",
            syntax: "RELEASE STANDBY",
            description: "Stops waiting for a synchronous standby, until one connects again",
            columns: "message",
            access: Access::Administrator,
            run: primary::release,
        },
        Statement {
            name: "PROMOTE",
            syntax: "PROMOTE [WITHOUT REPOSITORY]",
            description: "Makes this standby the primary, on a new timeline",
            columns: "timeline:n lsn message",
            access: Access::EarlyAdministrator,
            run: following::promote,
        },
    ],
    opened: primary::opened,
    status: |server, status| {
        primary::status(server, status);
        following::status(server, status);
    },
    status_at_rest: following::status_at_rest,
    ..Feature::NONE
};
