SELECT counter.name, sum(counter.value) AS value
FROM pg_stat_database,
     LATERAL (VALUES ('commits', xact_commit), ('cache_hits', blks_hit), ('cache_misses', blks_read)) AS counter (name, value)
GROUP BY counter.name
