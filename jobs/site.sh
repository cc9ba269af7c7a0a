# shellcheck shell=bash disable=SC2034
# What every job needs to know about your cluster. This is the one file to edit: see docs/clusters.md.

# Given to every sbatch, for instance (--account=ab12 --partition=normal).
SBATCH_OPTIONS=()

# Starts the ranks. "-n N" may be appended. "srun --mpi=list" shows the choices, and (mpirun) also works.
LAUNCHER=(srun --mpi=pmix)

# Where parladdr is installed: by default, where ./dev setup put it.
VENV=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)/.venv

load_environment() {
    # module load openmpi petsc python
    export PATH="$VENV/bin:$PATH"
}
