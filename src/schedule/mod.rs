//! Explains a schedule such as `r1(x) w2(x) w1(x) c1 c2`: its classes, or how a protocol plays it.
//!
//! This is the textbook's model and needs no database.

mod classify;
mod graph;
mod operation;
mod parse;
mod play;
mod protocol;
#[cfg(test)]
mod tests;
mod text;
mod view;

use serde::Serialize;

use self::operation::{Operation, list};
pub use self::parse::MAX_TEXT_BYTES;
use self::protocol::Protocol;
use crate::failure::Result;

#[derive(Serialize)]
pub struct Explanation {
    schedule: Vec<Operation>,
    #[serde(flatten)]
    classes: classify::Classes,
    #[serde(skip_serializing_if = "Option::is_none")]
    play: Option<play::Play>,
}

pub fn explain(schedule: &str, protocol: Option<&str>) -> Result<Explanation> {
    let protocol = protocol.map(Protocol::named).transpose()?;
    let schedule = parse::parse(schedule)?;
    let play = protocol.map(|protocol| play::play(&schedule, protocol));
    Ok(Explanation { classes: classify::classify(&schedule), play, schedule })
}

impl Explanation {
    pub fn lines(&self) -> Vec<String> {
        let mut lines = vec![format!("Schedule: {}", text::spell(&self.schedule))];
        let (aborted, unfinished) =
            (operation::aborted(&self.schedule), operation::unfinished(&self.schedule));
        if let Some(play) = &self.play {
            if !unfinished.is_empty() {
                lines.push(format!("Taken to commit at the end: {}", list(unfinished)));
            }
            lines.extend(text::play(play));
            return lines;
        }
        if !aborted.is_empty() {
            lines.push(format!("Aborted, so left out of the graph: {}", list(aborted)));
        }
        if !unfinished.is_empty() {
            lines.push(format!("Unfinished, and kept in the graph: {}", list(unfinished)));
        }
        lines.push(String::new());
        lines.extend(text::classes(&self.classes));
        lines
    }
}

/// A line for each protocol, for the help.
pub fn protocol_help() -> String {
    let line = |protocol: &Protocol| format!("\n  {:23}{}", protocol.name, protocol.title);
    format!("Protocols:{}", protocol::PROTOCOLS.iter().map(line).collect::<String>())
}
