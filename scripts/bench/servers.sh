# shellcheck shell=bash
# Scratch servers, known by name. One whose name starts with "postgres" is PostgreSQL, and any other is Keel.

postgres_tools=$(printf '%s\n' /usr/lib/postgresql/*/bin | sort -V | tail -n 1)
if [[ ! -x $postgres_tools/pgbench ]]; then
  echo "PostgreSQL is missing: apt-get install postgresql pgbackrest" >&2
  exit 1
fi
PATH=$postgres_tools:$PATH
unset "${!PG@}"
export PGUSER=postgres PGDATABASE=postgres PGPORT=5432 PGOPTIONS='-c client_min_messages=warning'

work=$(mktemp -d)
chmod 755 "$work"
cd "$work" || exit
declare -A pid_of=()
trap 'remove_servers; rm -rf -- "$work"' EXIT

# PostgreSQL refuses to run as root.
as_peer=()
if ((EUID == 0)); then as_peer=(setpriv --reuid=postgres --regid=postgres --init-groups); fi

is_postgres() { [[ $1 == postgres* ]]; }

peer_directory() {
  mkdir -m 700 "$1"
  if ((EUID == 0)); then chown postgres "$1"; fi
}

# create NAME [FLAG OF keel init]...
create() {
  if is_postgres "$1"; then
    peer_directory "$work/$1"
    "${as_peer[@]}" initdb --data-checksums -A trust -U postgres -E UTF8 --no-locale "$work/$1" >/dev/null
  else
    "$KEEL" init "$work/$1" "${@:2}" >/dev/null
  fi
}

# start NAME CACHE [FLAG]...: returns once it takes connections.
start() {
  local name=$1 home=$work/$1 cache=$2
  shift 2
  if is_postgres "$name"; then
    "${as_peer[@]}" postgres -D "$home" -k "$home" -c listen_addresses= -c shared_buffers="$cache" "$@" &>"$home.log" &
  else
    "$KEEL" serve "$home" --set buffer_pool="$cache" "$@" &>"$home.log" &
  fi
  pid_of[$name]=$!
  until pg_isready -q -h "$home"; do
    kill -0 "${pid_of[$name]}" 2>/dev/null || { cat "$home.log" >&2 && return 1; }
  done
}

stop() {
  kill -INT "${pid_of[$1]}"
  wait "${pid_of[$1]}"
  unset "pid_of[$1]"
}

# Ends a server and its children with no chance to tidy up.
crash() {
  local pid=${pid_of[$1]} children=() child
  unset "pid_of[$1]"
  kill -STOP "$pid" 2>/dev/null || return 0
  mapfile -t children < <(pgrep -P "$pid")
  kill -KILL "${children[@]}" "$pid" 2>/dev/null || true
  wait "$pid" 2>/dev/null || true
  for child in "${children[@]}"; do
    while [[ $(ps -o state= -p "$child") == [RSD] ]]; do sleep 0.01; done
  done
}

remove_servers() {
  local name
  for name in "${!pid_of[@]}"; do crash "$name"; done
  find "$work" -mindepth 1 -delete
}

sql() { psql -qAtX -v ON_ERROR_STOP=1 -h "$work/$1" -c "$2"; }

# load NAME SCALE
load() { pgbench -h "$work/$1" -i -q -s "$2" 2>"$work/load.log" || { cat "$work/load.log" >&2 && return 1; }; }

# loaded NAME CACHE SCALE [FLAG OF keel init]...: a running server with pgbench's tables, warm and checkpointed.
loaded() {
  create "$1" "${@:4}"
  start "$1" "$2"
  load "$1" "$3"
  sql "$1" checkpoint
  sql "$1" 'select sum(abalance) from pgbench_accounts' >/dev/null
  sync
}

# tps NAME [FLAG OF pgbench]...
tps() {
  pgbench -h "$work/$1" -n -M prepared -T "${DURATION:-3}" "${@:2}" | awk '/^tps/ { printf "%d\n", $3 }'
}

# memory NAME FIELD: megabytes, by a field of the process's status.
memory() { awk -v field="$2:" '$1 == field { printf "%d\n", $2 / 1024 }' "/proc/${pid_of[$1]}/status"; }
