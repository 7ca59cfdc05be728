//! Keel's SQL: values, catalog, planner and executor.
