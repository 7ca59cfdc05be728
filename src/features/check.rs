//! `CHECK DATABASE`: `keel check` on a running server.

use crate::check::{examine_with, summary};
use crate::failure::Result;
use crate::row;
use crate::server::{Access, Call, Feature, Row, Statement, Words};

pub const FEATURE: Feature = Feature {
    statements: &[Statement {
        name: "CHECK DATABASE",
        syntax: "CHECK DATABASE",
        description: "Verifies disks, trees, indexes and free space: a summary, then a row for each problem",
        columns: "message covered:b page:n table_name pages:n free_pages:n entries:n",
        access: Access::Administrator,
        run: check,
    }],
    ..Feature::NONE
};

fn check(call: &Call, words: &mut Words) -> Result<Vec<Row>> {
    words.end()?;
    let engine = call.server.engine()?;
    let report = call.server.jobs.run("check", "", Some(call.client), |job| {
        examine_with(engine.database(), Ok(engine.clone()), &|done, total| job.progress(done, total))
    })?;
    let none = None::<u64>;
    let mut rows =
        vec![row![summary(&report), none, none, none, report.pages, report.free_pages, report.entries]];
    rows.extend(report.problems.into_iter().map(|problem| {
        row![
            problem.message,
            problem.covered,
            problem.page.map(|page| page.0),
            problem.table,
            none,
            none,
            none
        ]
    }));
    Ok(rows)
}
