#!/usr/bin/env bash
# A sweep as a Slurm array, a task for each combination. Submit it from the checkout:
#
#   count=$(launch/run distspca sweep launch/sweep.toml --count)
#   sbatch --array=0-$((count - 1)) launch/slurm-array.sh launch/sweep.toml
#   launch/run distspca sweep launch/sweep.toml --merge
#
# Ask for P + 1 tasks. Where the sweep varies P, the counts are right on any number of tasks, even one.
#SBATCH --job-name=distspca-sweep
#SBATCH --ntasks=9
#SBATCH --time=01:00:00

# Site settings. Remove one # to set a partition or an account.
##SBATCH --partition=PARTITION
##SBATCH --account=ACCOUNT
# To use the site's MPI:  module load openmpi; export DISTSPCA_MPI=site DISTSPCA_PMI=pmix
pmi=${DISTSPCA_PMI:-pmi2} # `srun --mpi=list` shows the choices
run=${DISTSPCA_HOME:-$SLURM_SUBMIT_DIR}/launch/run

set -u
[ -x "$run" ] || { echo "$run is missing: submit from the checkout, or set DISTSPCA_HOME" >&2; exit 2; }
"$run" true || exit # installs once, before the tasks start
srun --mpi="$pmi" --kill-on-bad-exit=1 "$run" distspca sweep "$@" --task "${SLURM_ARRAY_TASK_ID:?submit with --array}"
