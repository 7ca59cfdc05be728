//! Rows kept in order for reading later, any number of times.

use super::{Budget, Tape, TapeReader};
use crate::error::Result;
use crate::value::Value;

pub struct Spool {
    tape: Tape,
    record: Vec<u8>,
}

impl Spool {
    pub fn new(budget: &Budget) -> Spool {
        Spool { tape: Tape::new(&budget.directory, budget.bytes), record: Vec::new() }
    }

    pub fn push(&mut self, row: &[Value]) -> Result<()> {
        self.record.clear();
        row.iter().for_each(|value| value.encode_spill(&mut self.record));
        self.tape.push(&[], &self.record)
    }

    /// Reads the rows pushed so far, from the first.
    pub fn reader(&self) -> Result<SpoolReader> {
        Ok(SpoolReader(self.tape.read_all()))
    }
}

pub struct SpoolReader(TapeReader);

impl SpoolReader {
    /// Replaces `row` with the next one. False at the end.
    pub fn next(&mut self, row: &mut Vec<Value>) -> Result<bool> {
        row.clear();
        if !self.0.advance()? {
            return Ok(false);
        }
        let mut bytes = self.0.payload();
        while !bytes.is_empty() {
            row.push(Value::decode_spill(&mut bytes)?);
        }
        Ok(true)
    }
}
