-- A wait for a row shows as a wait for its writer's transaction. The waiter's tuple lock names the row.
-- pg_blocking_pids gives 0 for a prepared transaction, which is then found by the locks that it holds.
WITH locks AS MATERIALIZED (SELECT * FROM pg_locks)
SELECT waiter.pid AS txn,
       coalesce(nullif(blocker, 0), -prepared.transactionid::text::bigint, 0) AS blocker,
       coalesce(target.relation::regclass::text || coalesce(' (ctid=(' || target.page || ',' || target.tuple || '))', ''),
                waiter.locktype || coalesce(' ' || waiter.transactionid, '')) AS resource,
       CASE WHEN target.locktype = 'tuple' THEN CASE WHEN target.mode LIKE '%Exclusive%' THEN 'X' ELSE 'S' END
            ELSE replace(waiter.mode, 'Lock', '') END AS mode,
       CASE WHEN waiter.locktype NOT IN ('transactionid', 'tuple') THEN replace(held.mode, 'Lock', '') END AS blocker_mode,
       (extract(epoch FROM clock_timestamp() - waiter.waitstart) * 1000)::bigint AS wait_ms
FROM locks AS waiter
CROSS JOIN unnest(pg_blocking_pids(waiter.pid)) AS blocker
LEFT JOIN LATERAL (SELECT * FROM locks
                   WHERE pid = waiter.pid AND relation IS NOT NULL AND (NOT granted OR locktype = 'tuple')
                   ORDER BY granted LIMIT 1) AS target ON true
LEFT JOIN LATERAL (SELECT mode, virtualtransaction FROM locks
                   WHERE coalesce(pid, 0) = blocker AND granted AND locktype = waiter.locktype
                     AND (relation, page, tuple, transactionid, objid) IS NOT DISTINCT FROM
                         (waiter.relation, waiter.page, waiter.tuple, waiter.transactionid, waiter.objid)
                   LIMIT 1) AS held ON true
LEFT JOIN locks AS prepared
       ON blocker = 0 AND prepared.virtualtransaction = held.virtualtransaction AND prepared.locktype = 'transactionid'
WHERE NOT waiter.granted
