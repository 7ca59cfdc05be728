//! COPY FROM STDIN and COPY TO STDOUT, in the text and CSV formats.

mod dialect;
mod load;
mod split;

pub(crate) use dialect::Dialect;
pub(crate) use load::load;
