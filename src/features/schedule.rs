//! `SCHEDULE`: what `keel schedule` prints, for the shell and the console.

use crate::failure::Result;
use crate::server::{Access, Call, Feature, Row, Statement, Words};
use crate::{row, schedule};

pub const FEATURE: Feature = Feature {
    statements: &[Statement {
        name: "SCHEDULE",
        syntax: "SCHEDULE 'r1(x) w2(x) c1 c2' [PROTOCOL 'name']",
        description: "Classifies a schedule, or plays it under a protocol",
        columns: "line",
        access: Access::Monitor,
        run: explain,
    }],
    ..Feature::NONE
};

fn explain(_: &Call, words: &mut Words) -> Result<Vec<Row>> {
    let text = words.string()?;
    let protocol = words.keyword("PROTOCOL").then(|| words.name().or_else(|_| words.string())).transpose()?;
    words.end()?;
    Ok(schedule::explain(&text, protocol.as_deref())?.lines().into_iter().map(|line| row![line]).collect())
}
