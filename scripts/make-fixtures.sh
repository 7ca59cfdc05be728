#!/usr/bin/env bash
# Writes the stored files that every later release must open. Run it once for each new format version, and
# never over the fixtures of a release. It needs zstd.
#
# usage: scripts/make-fixtures.sh tests/fixtures/vN      KEEL names the binary.
set -euo pipefail

project=$(cd "$(dirname "$0")/.." && pwd)
keel=$(realpath "${KEEL:-$project/target/release/keel}")
mkdir "${1:?usage: $0 tests/fixtures/vN}"
output=$(realpath "$1")
work=$(mktemp -d -t keel-fixtures.XXXX)
trap 'rm -rf -- "$work"' EXIT
cd "$work"
exec >/dev/null

make() {
  "$keel" init "$@"
  "$keel" shell "$1" -f "$project/tests/fixtures/data.sql"
}
enter() { "$keel" shell "$1" -c "INSERT INTO ledger VALUES ($2)"; }
pack() {
  tar --create --sort=name --owner=0 --group=0 --numeric-owner --exclude='.s.PGSQL.*' --directory "$2" . |
    zstd -19 --quiet -o "$output/$1.tar.zst"
}

make clean
pack clean clean

# Entry 2 is only in the log, entry 3 is prepared, and entry 4 is a loser's.
make crashed
"$keel" serve crashed &
server=$!
until [[ -S crashed/.s.PGSQL.5432 ]]; do sleep 0.1; done
"$keel" shell crashed -c "BEGIN; INSERT INTO ledger VALUES (3); PREPARE TRANSACTION 'transfer'"
"$keel" shell crashed -c 'BEGIN; INSERT INTO ledger VALUES (4); DELETE FROM shop.page; SELECT pg_sleep(60)' || true &
sleep 2
"$keel" shell crashed -c CHECKPOINT
enter crashed 2
kill -KILL "$server"
wait
pack crashed crashed

# Two of five disks are gone, so that reading needs both parity blocks.
make degraded --layout parity2 --disk degraded/a --disk degraded/b --disk degraded/c --disk degraded/d --disk degraded/e
rm -r degraded/b degraded/d
enter degraded 2
pack degraded degraded

# Timeline 1 has the entries 1 to 4. Timeline 2 leaves it after entry 3, and adds entry 5.
make first --repo chain
"$keel" backup create first
enter first 2
"$keel" backup create first --type differential
enter first 3
"$keel" backup create first --type incremental
"$keel" shell first -c "SELECT pg_create_restore_point('fork')"
enter first 4
"$keel" backup archive first
"$keel" restore chain second --take-over --to-point fork
enter second 5
"$keel" backup archive second
"$keel" backup drill chain
pack chain chain

export KEEL_BACKUP_KEY='the key of the fixture'
make vault --repo encrypted
"$keel" backup create vault
enter vault 2
"$keel" backup archive vault
pack encrypted encrypted
