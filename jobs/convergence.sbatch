#!/bin/bash
# One run of a convergence study or, outside a job array, its table and figures. jobs/convergence.sh submits both.
#SBATCH --job-name=parladdr-convergence
#SBATCH --ntasks=2
#SBATCH --time=01:00:00
set -e

source "${PARLADDR_SITE:-jobs/site.sh}"
load_environment
export SLURM_WAIT=${SLURM_WAIT:-20} # or srun would leave the other ranks waiting for one that was killed
if [[ $SLURM_ARRAY_TASK_ID ]]; then
    "${LAUNCHER[@]}" parladdr study convergence --only "$SLURM_ARRAY_TASK_ID" "$@"
else
    "${LAUNCHER[@]}" parladdr study convergence --collect "$@"
fi
