//! Keel's console and shell.
