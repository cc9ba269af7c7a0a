#!/bin/bash
# A run that goes back into the queue at each time limit, until it is finished:
#
#     jobs/submit [--ntasks=N] [--time=HH:MM:SS] jobs/requeue.sbatch CASE [OPTION of parladdr run]...
#
# It ends for good when it finishes, fails or is cancelled.
#SBATCH --job-name=parladdr
#SBATCH --ntasks=2
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -e

MOST_REQUEUES=100 # so that a run which gets nowhere cannot use up the account

source "${PARLADDR_SITE:-jobs/site.sh}"
load_environment
export SLURM_WAIT=${SLURM_WAIT:-20} # or srun would leave the other ranks waiting for one that was killed

case_name=${1##*/}
out=${case_name%.*}-out
for word in "$@"; do
    [[ $word == -- ]] && break
    [[ $previous == --out ]] && out=$word
    [[ $word == --out=* ]] && out=${word#--out=}
    previous=$word
done
summary() { cat -- "${out/#\~\//$HOME/}/summary.json" 2>/dev/null || true; }

# The launcher's status cannot tell: it may kill the other ranks when the first has stopped, and report that.
earlier=$(summary) status=0
"${LAUNCHER[@]}" parladdr run --restart "$@" || status=$?
latest=$(summary)
if [[ $latest == "$earlier" || $latest != *'"status": "stopped"'* ]]; then
    exit "$status"
elif ((${SLURM_RESTART_COUNT:-0} >= MOST_REQUEUES)); then
    echo "Still unfinished after $MOST_REQUEUES requeues. Submit the job again to go on." >&2
    exit "$status"
fi
scontrol requeue "$SLURM_JOB_ID"
