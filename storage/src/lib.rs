//! Keel's transactional storage engine.
