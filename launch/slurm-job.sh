#!/usr/bin/env bash
# One distspca command as a Slurm job. Submit it from the checkout:
#
#   sbatch launch/slurm-job.sh lasso --out runs/first
#   sbatch --ntasks=65 launch/slurm-job.sh lasso --rows 10000 --cols 50000 --checkpoint runs/big.ckpt --out runs/big
#
# Ask for P + 1 tasks: P local processors or base stations, and the central one.
#SBATCH --job-name=distspca
#SBATCH --ntasks=9
#SBATCH --time=01:00:00
# A warning two minutes before the time limit, on which the run stops and saves what it has.
#SBATCH --signal=USR1@120

# Site settings. Remove one # to set a partition or an account.
##SBATCH --partition=PARTITION
##SBATCH --account=ACCOUNT
# To use the site's MPI:  module load openmpi; export DISTSPCA_MPI=site DISTSPCA_PMI=pmix
pmi=${DISTSPCA_PMI:-pmi2} # `srun --mpi=list` shows the choices
run=${DISTSPCA_HOME:-$SLURM_SUBMIT_DIR}/launch/run

set -u
[ -x "$run" ] || { echo "$run is missing: submit from the checkout, or set DISTSPCA_HOME" >&2; exit 2; }
"$run" true "$@" || exit # installs once, before the tasks start
# On scancel this shell must outlive the ranks, or Slurm kills them before they have saved.
trap : TERM
srun --mpi="$pmi" --kill-on-bad-exit=1 "$run" distspca "${@:-lasso}"
