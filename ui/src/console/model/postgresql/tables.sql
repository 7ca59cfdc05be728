SELECT relid::regclass::text AS name, 'table' AS kind, relid::regclass::text AS table_name, NULL AS definition,
       n_live_tup AS rows, pg_table_size(relid) AS bytes, seq_tup_read + coalesce(idx_tup_fetch, 0) AS reads,
       n_tup_ins AS inserts, n_tup_upd AS updates, n_tup_del AS deletes
FROM pg_stat_user_tables
UNION ALL
SELECT indexrelname, 'index', relid::regclass::text, substring(pg_get_indexdef(indexrelid) FROM '\(.*'),
       NULL, pg_relation_size(indexrelid), idx_tup_read, NULL, NULL, NULL
FROM pg_stat_user_indexes
