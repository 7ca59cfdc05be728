//! COPY FROM STDIN and COPY TO STDOUT, in the text, CSV and binary formats.

mod binary;
mod dialect;
mod export;
mod load;
mod split;

pub(crate) use export::Exporter;
pub(crate) use load::load;
