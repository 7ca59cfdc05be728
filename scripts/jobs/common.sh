# shellcheck shell=bash
# What the jobs share: the keel command, steps, and the alert on failure.
#
#   KEEL        the keel binary (default: keel)
#   KEEL_ALERT  a program that is run when a job fails, with a one-line subject as its argument
#               and the failed step's output on its standard input

keel=${KEEL:-keel}
job=$(basename "$0" .sh)

usage() {
  echo "usage: $job.sh $1" >&2
  exit 2
}

# fail CODE STEP OUTPUT: reports the failure, runs the alert hook and ends the job with CODE.
fail() {
  local subject="keel $job on $HOSTNAME failed with exit $1 at: $2"
  printf '%s\n%s\n' "$subject" "$3" >&2
  if [[ -n ${KEEL_ALERT:-} ]] && ! "$KEEL_ALERT" "$subject" <<<"$3"; then
    echo "the alert hook $KEEL_ALERT failed too" >&2
  fi
  exit "$1"
}

# step ARGUMENT...: runs keel and prints what it says, which is also left in $said. A failure ends the job.
step() {
  current="keel $*"
  said=$("$keel" "$@" 2>&1) || fail $? "$current" "$said"
  printf '%s\n' "$said"
}

current=start
trap 'fail 130 "$current" "The job was interrupted."' INT
trap 'fail 143 "$current" "The job was stopped."' TERM
