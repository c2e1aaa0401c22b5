#!/bin/bash
# A sweep as a Slurm job. It is untested on a cluster: adapt the resources and the launcher to yours.
# Submit it from the checkout with feemg's environment active. If time runs out, submit it again: it resumes.
#SBATCH --job-name=feemg
#SBATCH --ntasks=8
#SBATCH --cpus-per-task=2
#SBATCH --mem-per-cpu=2G
#SBATCH --time=01:00:00
set -euo pipefail
export FEEMG_THREADS=${SLURM_CPUS_PER_TASK:-1}

mpiexec -n "${SLURM_NTASKS:-2}" feemg sweep "${SCENARIO:-examples/biceps.toml}" -o sweep \
    --vary anatomy.fat_mm=2,6 --seeds "${SEEDS:-1-20}"
