//! COPY TO STDOUT.

use super::binary::{HEADER, TRAILER, write_tuple};
use super::dialect::Dialect;
use crate::error::Result;
use crate::output::{Output, ResultColumn};
use crate::syntax::ast::CopyOptions;
use crate::value::{Context, Value};

/// Sends a message for each row. Drivers expect the binary header in the same message as what follows it.
pub(crate) struct Exporter<'a> {
    dialect: Dialect,
    columns: &'a [ResultColumn],
    message: Vec<u8>,
    text: Vec<u8>,
}

impl<'a> Exporter<'a> {
    pub fn begin(
        options: &CopyOptions,
        columns: &'a [ResultColumn],
        output: &mut dyn Output,
    ) -> Result<Exporter<'a>> {
        let names: Vec<&str> = columns.iter().map(|column| column.name.as_str()).collect();
        let mut exporter = Exporter {
            dialect: Dialect::new(options, &names, false)?,
            columns,
            message: Vec::new(),
            text: Vec::new(),
        };
        output.begin_copy_out(columns.len(), exporter.dialect.format());
        if exporter.dialect.binary {
            exporter.message.extend_from_slice(HEADER);
        } else if exporter.dialect.has_header() {
            for (position, name) in names.iter().enumerate() {
                exporter.dialect.write_field(position, Some(name.as_bytes()), false, &mut exporter.message);
            }
            exporter.send(b"\n", output);
        }
        Ok(exporter)
    }

    fn send(&mut self, ending: &[u8], output: &mut dyn Output) {
        self.message.extend_from_slice(ending);
        output.write_copy(&self.message);
        self.message.clear();
    }

    pub fn row(&mut self, values: &[Value], context: &Context, output: &mut dyn Output) {
        if self.dialect.binary {
            write_tuple(values, self.columns, &mut self.message);
            return self.send(b"", output);
        }
        for (position, (value, column)) in values.iter().zip(self.columns).enumerate() {
            self.text.clear();
            value.write_text(column.ty, context, &mut self.text);
            self.dialect.write_field(
                position,
                (!value.is_null()).then_some(&self.text),
                true,
                &mut self.message,
            );
        }
        self.send(b"\n", output);
    }

    pub fn end(mut self, output: &mut dyn Output) {
        if self.dialect.binary {
            self.send(&TRAILER, output);
        }
        output.end_copy_out();
    }
}
