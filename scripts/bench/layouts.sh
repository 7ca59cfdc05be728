#!/usr/bin/env bash
# Commit rate of a two-way mirror and of 3+1 parity beside a single disk: pgbench with 8 clients.
#
#   scripts/bench/layouts.sh [DIR0 DIR1 DIR2 DIR3]
#
# Give four directories on four devices, or all disks share one under TMPDIR.
# KEEL names the binary, DURATION the seconds of each run and SCALE pgbench's scale.
set -euo pipefail

keel=${KEEL:-target/release/keel}
work=$(mktemp -d)
places=()
server=
finish() {
  if [[ -n $server ]]; then kill "$server" && wait "$server"; fi
  rm -rf -- "$work" "${places[@]}"
}
trap finish EXIT

if (($# != 0 && $# != 4)); then
  echo "usage: $0 [DIR0 DIR1 DIR2 DIR3]" >&2
  exit 2
fi
(($# == 4)) || set -- "$work" "$work" "$work" "$work"
for device in "$@"; do places+=("$(mktemp -d -p "$device")"); done

single=
for shape in single:1 mirror:2 parity:4; do
  layout=${shape%:*}
  db=$work/$layout
  flags=()
  for place in "${places[@]:0:${shape#*:}}"; do flags+=(--disk "$place/$layout"); done
  "$keel" init "$db" --layout "$layout" "${flags[@]}" >/dev/null
  "$keel" serve "$db" 2>"$work/$layout.log" &
  server=$!
  until pg_isready -q -h "$db"; do
    kill -0 "$server"
    sleep 0.1
  done
  pgbench -h "$db" -i -q -s "${SCALE:-10}" postgres 2>"$work/load.log"
  rate=$(pgbench -h "$db" -n -M prepared -c 8 -j 2 -T "${DURATION:-20}" postgres | awk '/^tps/ { printf "%d", $3 }')
  kill "$server"
  wait "$server"
  server=
  single=${single:-$rate}
  printf '%-7s %6d commits/s  %3d%% of a single disk\n' "$layout" "$rate" $((100 * rate / single))
done
