# shellcheck shell=bash disable=SC2154,SC2034
# Durable commits through pgbench. Every commit is synced on both sides.

rate() { figure=$(tps "$@"); }

load_seconds() { timed load "$@"; }

# The 99th percentile of a transaction's milliseconds, while a checkpoint writes what the clients have changed.
latency_across_a_checkpoint() {
  tps "$1" -c 8 >/dev/null
  tps "$1" -c 8 --log --log-prefix="$work/latency" >/dev/null &
  sleep 0.5
  sql "$1" checkpoint
  wait $!
  figure=$(cut -d ' ' -f 3 "$work"/latency.* | sort -n | awk '{ all[NR] = $1 } END { print all[int(NR * 0.99)] / 1000 }')
  rm "$work"/latency.*
}

log_position() {
  local position
  position=$(sql "$1" 'select pg_current_wal_lsn()')
  echo $((16#${position%/*} << 32 | 16#${position#*/}))
}

log_bytes() {
  local before
  before=$(log_position "$1")
  pgbench -h "$work/$1" -n -M prepared -c 8 -t 500 >/dev/null
  figure=$((($(log_position "$1") - before) / 4000))
}

# Small overwrites, each synced, as a log's are.
sync_rate() {
  dd if=/dev/zero of="$work/synced" bs=16k count=128 conv=fsync status=none
  timed dd if=/dev/zero of="$work/synced" bs=256 count=4000 oflag=dsync conv=notrunc status=none
  awk -v seconds="$figure" 'BEGIN { printf "%-44s %d\n", "synced writes a second", 4000 / seconds }'
}

section_commits() {
  local side clients
  for side in keel postgres; do loaded $side 1GB 20; done
  sync_rate
  for clients in 1 8 32; do compare "TPC-B, $clients at once, tps" more keel postgres rate -c $clients; done
  compare "select only, 8 at once, tps" more keel postgres rate -S -c 8
  echo 'select 1;' >"$work/empty.sql"
  for clients in 1 8; do
    compare "empty statements, $clients at once, tps" more keel postgres rate -f "$work/empty.sql" -c $clients
  done
  sync_rate
  compare "99th percentile across a checkpoint, ms" less keel postgres latency_across_a_checkpoint

  for side in keel postgres; do
    stop $side
    start $side 30MB
  done
  compare "TPC-B, 8 at once, 30 MB of cache, tps" more keel postgres rate -c 8

  for side in keel postgres; do
    stop $side
    start $side 1GB
  done
  compare "load and index, seconds" less keel postgres load_seconds 20

  for side in keel postgres; do
    load $side 1
    sql $side checkpoint
  done
  compare "TPC-B on one branch, 32 at once, tps" more keel postgres rate -c 32
  # By now every page has been changed since the checkpoint, so PostgreSQL logs no page images.
  compare "log bytes a transaction" less keel postgres log_bytes
}

section_layouts() {
  loaded single 1GB 20
  loaded mirror 1GB 20 --layout mirror --disk "$work/m0" --disk "$work/m1"
  loaded parity 1GB 20 --layout parity --disk "$work/p0" --disk "$work/p1" --disk "$work/p2" --disk "$work/p3"
  compare "two-way mirror, 8 at once, tps" more mirror single rate -c 8
  compare "3+1 parity, 8 at once, tps" more parity single rate -c 8
}
