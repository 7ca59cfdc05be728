//! The SQL shell. `keel shell` and the console's shell pane are two faces of one [`session::Session`].

pub(crate) mod complete;
mod copy;
mod describe;
mod diagnose;
mod error;
pub(crate) mod format;
pub(crate) mod history;
pub(crate) mod interrupt;
pub mod lexer;
mod line;
mod meta;
pub(crate) mod names;
pub(crate) mod output;
mod read_only;
pub mod script;
pub(crate) mod session;
mod terminal;

pub use error::ShellError;
pub use format::Format;
pub use line::{Input, Options, run};
pub use terminal::log_in;
