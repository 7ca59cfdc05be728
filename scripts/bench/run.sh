#!/usr/bin/env bash
# Measures Keel beside its peers, in alternating rounds. docs/benchmarks.md has the method and the figures.
#
#   scripts/bench/run.sh [SECTION]...     (default: all, which takes about half an hour)
#
# Sections: commits layouts restart backup scale memory engines array console
# It needs Debian's postgresql and pgbackrest, and works under TMPDIR.
#
#   KEEL      the binary (default: a release build of this project)
#   ROUNDS    rounds of each comparison (default: 5)
#   DURATION  seconds of each pgbench run (default: 3)
# shellcheck source-path=SCRIPTDIR
set -euo pipefail
shopt -s inherit_errexit
bench=$(cd "$(dirname "$0")" && pwd)
project=${bench%/scripts/bench}
sections=(commits layouts restart backup scale memory engines array console)
for section in "$@"; do
  if [[ " ${sections[*]} " != *" $section "* ]]; then
    echo "usage: $0 [SECTION]...   Sections: ${sections[*]}" >&2
    exit 2
  fi
done
(($#)) || set -- "${sections[@]}"

if [[ -z ${KEEL:-} ]]; then
  cargo build --release --locked --quiet --manifest-path "$project/Cargo.toml"
  KEEL=${CARGO_TARGET_DIR:-$project/target}/release/keel
fi
KEEL=$(realpath "$KEEL")

source "$bench/servers.sh"
source "$bench/rounds.sh"
source "$bench/commits.sh"
source "$bench/upkeep.sh"

section_engines() { cargo bench --locked --quiet --manifest-path "$bench/engines/Cargo.toml"; }
section_array() { (cd "$project" && cargo bench --locked --quiet -p keel-storage --bench array); }
section_console() { (cd "$project" && cargo bench --locked --quiet --bench console); }

for section in "$@"; do
  printf '\n== %s\n' "$section"
  "section_$section"
  remove_servers
done
