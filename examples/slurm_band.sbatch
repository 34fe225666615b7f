#!/bin/bash
# One analysis on four machines. This example has NOT been run on Slurm.
#
# Submit it from the jcaroc folder, on a file system that every node sees:
#     sbatch examples/slurm_band.sbatch study.csv
# If the job is stopped, submit it again: it resumes from the checkpoint, on any number of nodes.
#SBATCH --job-name=jcaroc
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --time=01:00:00
# For GPUs, install ".[cuda]" and add --gpus-per-node=1 to sbatch. Under Slurm, JAX gives each task one.

srun --kill-on-bad-exit --cpus-per-task="$SLURM_CPUS_PER_TASK" .venv/bin/jcaroc analyze "$1" \
    --formula "marker ~ age + sex + site" --status disease --resamples 20000 \
    --distributed --checkpoint out/checkpoint --out out/results
