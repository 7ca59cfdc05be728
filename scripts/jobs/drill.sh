#!/usr/bin/env bash
# The drill job: restores to scratch space and checks the result.
#
#   KEEL_SCRATCH        a directory with room for the whole database (default: /var/tmp)
#   KEEL_DRILL_SECONDS  fail if the drill takes this long or longer (default: no limit)
set -euo pipefail
# shellcheck source-path=SCRIPTDIR source=common.sh
source "$(dirname "$0")/common.sh"

[[ $# -eq 1 ]] || usage REPO
limit=${KEEL_DRILL_SECONDS:-}
[[ $limit =~ ^(0|[1-9][0-9]{0,8})?$ ]] || fail 2 "$current" "KEEL_DRILL_SECONDS must be a number of seconds."

step backup drill "$1" --scratch "${KEEL_SCRATCH:-/var/tmp}"
if [[ -n $limit ]] && ((SECONDS >= limit)); then
  fail 3 "$current" "The drill passed, but took $SECONDS s; the limit is $limit s."
fi
