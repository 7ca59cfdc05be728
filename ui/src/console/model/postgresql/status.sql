SELECT current_database() AS database, split_part(current_setting('server_version'), ' ', 1) AS version,
       CASE WHEN pg_is_in_recovery() THEN 'standby' ELSE 'primary' END AS role,
       pg_postmaster_start_time() AS started_at, clock_timestamp() AS now,
       CASE WHEN pg_is_in_recovery() THEN pg_last_wal_replay_lsn() ELSE pg_current_wal_insert_lsn() END AS current_lsn,
       CASE WHEN pg_is_in_recovery() THEN pg_last_wal_replay_lsn() ELSE pg_current_wal_flush_lsn() END AS durable_lsn,
       checkpoint_lsn, redo_lsn
FROM pg_control_checkpoint()
