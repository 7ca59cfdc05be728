//! The reports that starts leave: `sys.recoveries`, its phases and losers, and `SHOW RECOVERY`.

use crate::failure::{Failure, Result};
use crate::row;
use crate::server::{Access, Call, Feature, Row, Rows, Statement, View, Words, rows};

pub const FEATURE: Feature = Feature {
    views: &[
        View {
            name: "recoveries",
            columns: "id:n started_at:t cause finished:b verdict last_alive_at:t last_commit_at:t checkpoint_lsn \
                      end_lsn open_ms:n torn_pages:n torn_tail_bytes:n in_doubt:n last_commit_txn:n losers:n",
            rows: starts,
        },
        View {
            name: "recovery_phases",
            columns: "recovery:n phase from_lsn to_lsn records:n pages:n duration_ms:n finished:b",
            rows: phases,
        },
        View {
            name: "recovery_losers",
            columns: "recovery:n txn:n application tables rows_undone:n first_lsn last_lsn user_name",
            rows: losers,
        },
    ],
    statements: &[Statement {
        name: "SHOW RECOVERY",
        syntax: "SHOW RECOVERY",
        description: "The verdict on this server's start, and its whole report as JSON",
        columns: "verdict report",
        access: Access::Monitor,
        run: latest,
    }],
    ..Feature::NONE
};

fn starts(call: &Call) -> Result<Rows> {
    rows(call.server.database()?.recoveries().iter().map(|report| {
        row![
            report.number,
            report.started,
            format!("{:?}", report.cause).to_lowercase(),
            report.finished,
            report.verdict(),
            report.last_sign_of_life,
            report.last_commit.map(|(_, time)| time),
            report.checkpoint,
            report.log_end,
            report.open_micros / 1000,
            report.torn_pages_repaired,
            report.torn_tail_bytes,
            report.in_doubt.len(),
            report.last_commit.map(|(txn, _)| txn),
            report.losers.len(),
        ]
    }))
}

fn phases(call: &Call) -> Result<Rows> {
    rows(call.server.database()?.recoveries().iter().flat_map(|report| {
        report.phases.iter().map(|phase| {
            let (name, milliseconds) = (&phase.name, phase.micros / 1000);
            row![
                report.number,
                name,
                phase.from,
                phase.to,
                phase.records,
                phase.pages,
                milliseconds,
                phase.finished
            ]
        })
    }))
}

fn losers(call: &Call) -> Result<Rows> {
    rows(call.server.database()?.recoveries().iter().flat_map(|report| {
        report.losers.iter().map(|loser| {
            let (tables, first, last) = (loser.tables.join(", "), loser.first_lsn, loser.last_lsn);
            row![
                report.number,
                loser.txn,
                &loser.application,
                tables,
                loser.rows_undone,
                first,
                last,
                &loser.user
            ]
        })
    }))
}

fn latest(call: &Call, words: &mut Words) -> Result<Vec<Row>> {
    words.end()?;
    let Some(report) = call.server.database()?.recoveries().pop() else { return Ok(Vec::new()) };
    Ok(vec![row![report.verdict(), serde_json::to_string(&report).map_err(Failure::failed)?]])
}
