-- A transaction that has written nothing has no id, so waits refer to `node`: the process id, or minus the id
-- of a prepared transaction.
SELECT pid, pid::bigint AS node, backend_xid::text AS txn, usename AS user_name, application_name AS application,
       CASE WHEN wait_event_type = 'Lock' THEN 'waiting' WHEN state LIKE '%(aborted)' THEN 'failed' ELSE state END AS state,
       (extract(epoch FROM clock_timestamp() - xact_start) * 1000)::bigint AS age_ms,
       held.locks, held.tables, left(query, 1000) AS statement, NULL AS gid
FROM pg_stat_activity
LEFT JOIN (SELECT pid, count(*) AS locks, string_agg(DISTINCT relname, ', ') AS tables
           FROM pg_locks
           LEFT JOIN pg_class ON pg_class.oid = relation AND relkind IN ('r', 'p')
                AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
           WHERE granted
           GROUP BY pid) AS held USING (pid)
WHERE backend_type = 'client backend' OR backend_xid IS NOT NULL
   OR (backend_type IS NULL AND usename IS NOT NULL AND datname IS NOT NULL)
UNION ALL
SELECT NULL, -transaction::text::bigint, transaction::text, owner, NULL, 'prepared',
       (extract(epoch FROM clock_timestamp() - prepared) * 1000)::bigint, NULL, NULL, NULL, gid
FROM pg_prepared_xacts
