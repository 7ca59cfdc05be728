//! Keel's backups: repository, archive, restore and retention.
