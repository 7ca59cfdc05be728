# shellcheck shell=bash disable=SC2154
# Restart, backup and restore; and how they, and memory, go with the size of the database.

# hold NAME SQL: runs it in a transaction that stays open until `release`.
hold() {
  rm -f "$work/held"
  exec {holder}> >(psql -qAtX -h "$work/$1" >/dev/null 2>&1)
  printf '%s; %s;\n\\! touch "%s"\n' 'begin isolation level repeatable read' "$2" "$work/held" >&"$holder"
  until [[ -e $work/held ]]; do sleep 0.05; done
}

release() { exec {holder}>&-; }

start_and_commit() {
  start "$1" "$2"
  sql "$1" 'update pgbench_branches set bbalance = 0 where bid = 1'
}

# From starting the process to the first commit, after a crash with 500,000 rows uncommitted.
restart_seconds() {
  sql "$1" 'drop table if exists unfinished; create table unfinished (id int primary key, value int)'
  hold "$1" 'insert into unfinished select aid, bid from pgbench_accounts where aid <= 500000'
  DURATION=10 tps "$1" -c 8 >/dev/null
  crash "$1"
  release
  timed start_and_commit "$1" "$2"
  local seconds=$figure
  # Neither side's remaining work may fall into the other's turn.
  sql "$1" 'drop table unfinished'
  sql "$1" checkpoint
  figure=$seconds
}

section_restart() {
  loaded keel 1GB 20
  loaded postgres 1GB 20
  compare "first commit after a crash, seconds" less keel postgres restart_seconds 1GB
}

backrest=(pgbackrest --config="$work/pgbackrest.conf" --stanza=bench)

set_up_pgbackrest() {
  peer_directory "$work/store"
  printf '%s\n' '[global]' "repo1-path=$work/store/repo" "lock-path=$work/store/lock" log-level-file=off \
    log-level-console=error log-level-stderr=error compress-type=zst process-max=2 start-fast=y repo1-bundle=y repo1-retention-full=99 \
    exclude=.s.PGSQL.5432 exclude=.s.PGSQL.5432.lock \
    '[bench]' "pg1-path=$work/postgres" "pg1-socket-path=$work/postgres" >"$work/pgbackrest.conf"
  stop postgres
  start postgres 1GB -c archive_mode=on -c archive_command="${backrest[*]} archive-push %p"
  "${as_peer[@]}" "${backrest[@]}" stanza-create
}

# backup_seconds NAME full|incremental, after 300 transactions.
backup_seconds() {
  pgbench -h "$work/$1" -n -t 300 >/dev/null
  if is_postgres "$1"; then
    timed "${as_peer[@]}" "${backrest[@]}" backup --type="${2:0:4}"
  else
    timed "$KEEL" backup create "$work/$1" --type "$2"
  fi
}

restore_and_commit() {
  if is_postgres "$1"; then
    peer_directory "$work/$1-copy"
    "${as_peer[@]}" "${backrest[@]}" restore --pg1-path="$work/$1-copy" --archive-mode=off
    start "$1-copy" 1GB -c hot_standby=off
  else
    "$KEEL" restore "$work/$1-backups" "$work/$1-copy"
    start "$1-copy" 1GB
  fi
  sql "$1-copy" 'delete from pgbench_history'
}

restore_seconds() {
  timed restore_and_commit "$1"
  crash "$1-copy"
  rm -rf -- "$work/$1-copy"
}

section_backup() {
  loaded keel 1GB 20
  loaded postgres 1GB 20
  set_up_pgbackrest
  compare "full backup, seconds" less keel postgres backup_seconds full
  compare "small incremental, seconds" less keel postgres backup_seconds incremental
  compare "restore and first commit, seconds" less keel postgres restore_seconds
}

command_seconds() { timed "$KEEL" "${@:2}" "$work/$1"; }

reload_seconds() { timed load "$1" "${1#scale}"; }

# The ratios here are the larger database's time over the smaller one's.
section_scale() {
  local size
  for size in scale20 scale200; do
    create $size
    start $size 256MB
  done
  ROUNDS=1 compare "load and index, seconds" less scale20 scale200 reload_seconds
  for size in scale20 scale200; do sql $size checkpoint; done
  ROUNDS=3 compare "full backup, seconds" less scale20 scale200 backup_seconds full
  ROUNDS=3 compare "small incremental, seconds" less scale20 scale200 backup_seconds incremental
  ROUNDS=3 compare "check, seconds" less scale20 scale200 command_seconds check
  ROUNDS=3 compare "scrub, seconds" less scale20 scale200 command_seconds disk scrub
  for size in scale20 scale200; do
    printf '%-44s %s\n' "peak MB at $size, with a pool of 256" "$(memory $size VmHWM)"
  done
  ROUNDS=3 compare "first commit after a crash, seconds" less scale20 scale200 restart_seconds 256MB
}

processor_ticks() { awk '{ print $14 + $15 }' "/proc/${pid_of[$1]}/stat"; }

section_memory() {
  local ticks
  loaded keel 256MB 50
  stop keel
  start keel 256MB
  sleep 2
  ticks=$(processor_ticks keel)
  sleep 20
  printf '%-44s %s\n' "idle: MB" "$(memory keel VmRSS)" \
    "idle: processor ms in 20 s" $((($(processor_ticks keel) - ticks) * 1000 / $(getconf CLK_TCK)))
  hold keel 'select count(*) from pgbench_branches'
  timed sql keel 'update pgbench_accounts set abalance = abalance + 1'
  release
  printf '%-44s %s\n' "update of 5,000,000 rows: seconds" "$figure" "  peak MB, with a pool of 256" "$(memory keel VmHWM)"
}
