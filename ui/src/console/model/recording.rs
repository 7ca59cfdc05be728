//! The flight recorder's frames, read back.

use serde_json::{Map, Value};

use super::pulse::Pulse;
use super::view::View;
use super::{Readings, Time, World, time};
use crate::client::{Column, Rows};

pub struct Frame {
    pub at: Time,
    pub readings: Readings,
    /// The rates as the header had them at this frame.
    pub pulse: Pulse,
    pub waiting: usize,
    /// The server that wrote this frame wrote no more, and a later one did.
    pub last_of_its_run: bool,
}

/// The frames that can be read. The last before a crash may well be torn.
pub fn frames(texts: &[String]) -> Vec<Frame> {
    let mut frames: Vec<Frame> = Vec::new();
    let mut world = World::default();
    for readings in texts.iter().filter_map(|text| readings(text)) {
        let started_before = time(world.status(), "started_at");
        world.absorb(readings.clone());
        let Some(at) = world.now() else { continue };
        if let Some(previous) = frames.last_mut() {
            previous.last_of_its_run = time(world.status(), "started_at") != started_before;
        }
        let (pulse, waiting) = (world.pulse.clone(), world.activity.waiting());
        frames.push(Frame { at, readings, pulse, waiting, last_of_its_run: false });
    }
    frames
}

fn readings(text: &str) -> Option<Readings> {
    let views: Map<String, Value> = serde_json::from_str(text).ok()?;
    let reading = |(name, value): (&String, &Value)| Some((View::named(name)?, Ok(rows(value.as_array()?))));
    Some(views.iter().filter_map(reading).collect())
}

fn rows(objects: &[Value]) -> Rows {
    let names: Vec<&String> =
        objects.first().and_then(Value::as_object).into_iter().flat_map(Map::keys).collect();
    let mut rows =
        Rows::new(names.iter().map(|name| Column { name: (*name).clone(), type_oid: 0 }).collect());
    for object in objects {
        rows.push(names.iter().map(|name| object.get(name)?.as_str().map(str::to_owned)).collect());
    }
    rows
}
