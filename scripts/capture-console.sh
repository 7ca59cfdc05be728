#!/usr/bin/env bash
# Captures the README's picture from the running demo. Needs tmux.
#
#   scripts/capture-console.sh [OUTPUT]      (default: docs/console.svg)
#
# KEEL names the binary, and WARM_UP the seconds for the charts to fill.
set -euo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
output=${1:-$root/docs/console.svg}
keel=${KEEL:-$root/target/release/keel}
if [[ ! -x $keel ]]; then
  echo "$keel is missing: run cargo build --release, or set KEEL" >&2
  exit 1
fi

work=$(mktemp -d)
terminal() { env -u NO_COLOR -u COLORFGBG KEEL_HISTORY= tmux -u -f /dev/null -S "$work/tmux" "$@"; }
is_running() { terminal has-session 2>/dev/null; }
finish() {
  if is_running; then terminal send-keys C-q; fi
  for _ in {1..100}; do
    is_running || break
    sleep 0.1
  done
  if is_running; then terminal kill-server; fi
  rm -rf -- "$work"
}
trap finish EXIT

# Leaves in $work/screen the first screen that matches the pattern.
wait_for() {
  for _ in {1..600}; do
    terminal capture-pane -e -N -p >"$work/screen"
    if grep -Eq "$1" "$work/screen"; then return; fi
    sleep 0.2
  done
  echo "the demo never showed: $1" >&2
  exit 1
}

cargo build --quiet --manifest-path "$root/Cargo.toml" --example ansi_to_svg
terminal new-session -d -x 150 -y 44 "$keel" demo "$work/bank"
wait_for 'unchanged in'
terminal send-keys F12
wait_for 'Deadlocks'
sleep "${WARM_UP:-50}"
terminal send-keys C-l
terminal send-keys -l 'select count(*) as accounts, sum(balance) as total from account; '
terminal send-keys Enter Tab Tab
wait_for '\(1 row\)'
wait_for 'blocks [2-9]'
cargo run --quiet --manifest-path "$root/Cargo.toml" --example ansi_to_svg <"$work/screen" >"$work/picture.svg"
cp -- "$work/picture.svg" "$output"
echo "wrote $output"
