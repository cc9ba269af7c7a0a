#!/bin/bash
# One run:
#
#     jobs/submit [--ntasks=N] [--time=HH:MM:SS] jobs/run.sbatch CASE [OPTION of parladdr run]...
#
# It stops with a checkpoint shortly before the time limit. Submit it again with --restart to go on.
#SBATCH --job-name=parladdr
#SBATCH --ntasks=2
#SBATCH --time=01:00:00
set -e

source "${PARLADDR_SITE:-jobs/site.sh}"
load_environment
export SLURM_WAIT=${SLURM_WAIT:-20} # or srun would leave the other ranks waiting for one that was killed
"${LAUNCHER[@]}" parladdr run "$@"
