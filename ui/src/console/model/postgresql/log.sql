-- Follows a `wanted` clause. Only the log since the last redo point, and the rest of that point's segment,
-- is sure to be on disk still.
bounds AS (
    SELECT coalesce(before, pg_current_wal_flush_lsn()) AS last,
           redo_lsn - (redo_lsn - '0/0') % pg_size_bytes(current_setting('wal_segment_size')) AS oldest
    FROM wanted, pg_control_checkpoint()
), records AS (
    SELECT start_lsn AS lsn, nullif(xid::text::bigint, 0) AS txn, lower(split_part(record_type, '+', 1)) AS kind,
           pg_filenode_relation(0, substring(block_ref FROM 'rel \d+/\d+/(\d+)')::oid)::text AS table_name,
           resource_manager || ' ' || coalesce(description, '') AS detail
    FROM wanted, (SELECT * FROM bounds WHERE oldest < last OFFSET 0) AS bounds,
         pg_get_wal_records_info(greatest(last - reach, oldest), last)
)
SELECT * FROM (
    SELECT records.* FROM records, wanted
    WHERE (wanted.txn IS NULL OR records.txn = wanted.txn)
      AND (wanted.table_name IS NULL OR records.table_name = wanted.table_name)
    ORDER BY lsn DESC LIMIT (SELECT wanted.records FROM wanted)
) AS newest
ORDER BY lsn
