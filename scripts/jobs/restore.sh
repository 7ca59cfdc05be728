#!/usr/bin/env bash
# The restore job: shows the plan, restores, and checks the result. The flags are those of keel restore.
set -euo pipefail
# shellcheck source-path=SCRIPTDIR source=common.sh
source "$(dirname "$0")/common.sh"

[[ $# -ge 2 && $1 != -* && $2 != -* ]] || usage "REPO DB [FLAG]..."

if [[ " ${*:3} " == *" --dry-run "* ]]; then
  step restore "$@"
  exit
fi
step restore "$@" --dry-run
step restore "$@"
step check "$2"
