# shellcheck shell=bash disable=SC2154
# Runs a measurement on two servers in turn, and prints the ratio with its spread.

# timed COMMAND...: leaves its seconds in `figure`.
timed() {
  local started=${EPOCHREALTIME/[.,]/}
  "$@" >/dev/null
  figure=$(awk -v micros=$((${EPOCHREALTIME/[.,]/} - started)) 'BEGIN { printf "%.3f", micros / 1e6 }')
}

# compare TITLE more|less OURS PEER MEASURE [ARGUMENT]...
# MEASURE gets a server's name and the arguments, and leaves a number in `figure`. Above 1, ours is ahead.
compare() {
  local title=$1 better=$2 sides=("$3" "$4") round side pair=() pairs=()
  shift 4
  for ((round = 0; round < ${ROUNDS:-5}; round++)); do
    for side in $((round % 2)) $((1 - round % 2)); do
      "$1" "${sides[side]}" "${@:2}"
      pair[side]=$figure
    done
    pairs+=("${pair[*]}")
  done
  printf '%s\n' "${pairs[@]}" | awk -v title="$title" -v better="$better" -v ours="${sides[0]}" -v peer="${sides[1]}" '
    function median(values,    i, j, held) {
      for (i = 2; i <= NR; i++)
        for (j = i; j > 1 && values[j - 1] > values[j]; j--) {
          held = values[j]; values[j] = values[j - 1]; values[j - 1] = held
        }
      return (values[int((NR + 1) / 2)] + values[int(NR / 2) + 1]) / 2
    }
    { first[NR] = $1; second[NR] = $2; ratios[NR] = better == "more" ? $1 / $2 : $2 / $1 }
    END {
      ratio = median(ratios)
      printf "%-44s %s %-8g %s %-8g %5.2fx (%.2f to %.2f)\n",
        title, ours, median(first), peer, median(second), ratio, ratios[1], ratios[NR]
    }'
}
