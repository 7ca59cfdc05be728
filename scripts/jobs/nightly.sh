#!/usr/bin/env bash
# The nightly job: a weekly full or a daily incremental backup, then copy, verify, expire and status.
# It stops at the first failure, so nothing is expired from a repository that did not verify.
#
#   KEEL_FULL_DAYS  days between full backups (default: 7)
#   KEEL_KEEP_FULL  full backups to keep (default: 2)
#   KEEL_KEEP_DAYS  days that must stay restorable (default: 7)
#   KEEL_COPY_TO    a second repository to keep up to date (default: none)
set -euo pipefail
# shellcheck source-path=SCRIPTDIR source=common.sh
source "$(dirname "$0")/common.sh"

[[ $# -eq 1 ]] || usage DB
db=$1
full_days=${KEEL_FULL_DAYS:-7}
retention=(--keep-full "${KEEL_KEEP_FULL:-2}" --keep-days "${KEEL_KEEP_DAYS:-7}" --wait)
[[ $full_days =~ ^(0|[1-9][0-9]{0,3})$ ]] || fail 2 "$current" "KEEL_FULL_DAYS must be a number of days."

# By age rather than by weekday, so that a night missed does not postpone the full backup by a week.
# Half a day less allows for jobs that start a little earlier than the week before.
hours=$((full_days * 24 - 12))
step shell "$db" --format csv -c \
  "SELECT count(*) FROM sys.backups WHERE type = 'full' AND finished_at > now() - interval '$hours hours'" >/dev/null
if grep -qx 0 <<<"$said"; then type=full; else type=incremental; fi

step backup create "$db" --type "$type" --wait
# The copy checks all that it takes, and goes first so that old damage here does not let it fall behind.
if [[ -n ${KEEL_COPY_TO:-} ]]; then
  step backup copy "$db" "$KEEL_COPY_TO" --wait
fi
step backup verify "$db"
step backup expire "$db" "${retention[@]}"
step status "$db" >/dev/null
