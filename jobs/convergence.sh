#!/bin/bash
# A convergence study as a job array, and a last job that makes the table and the figures:
#
#     jobs/convergence.sh DIR CASE [OPTION of parladdr study convergence]...
#
# The ranks and the time of each run are in convergence.sbatch. Submitted again, it skips the finished runs.
set -e

jobs=$(dirname "$0")
study=(--out "${1:?usage: $0 DIR CASE [OPTION]...}" "${@:2}")
source "${PARLADDR_SITE:-$jobs/site.sh}"
runs=$(load_environment >&2 && parladdr study convergence --count "${study[@]}")

array=$("$jobs/submit" --parsable --array="0-$((runs - 1))" "$jobs/convergence.sbatch" "${study[@]}")
array=${array%%;*} # a cluster's name may follow the number
echo "Submitted $runs runs as job array $array"
"$jobs/submit" --ntasks=1 --time=00:10:00 --dependency="afterany:$array" "$jobs/convergence.sbatch" "${study[@]}"
