#!/bin/bash
# One analysis on one node. Submit from an active environment, or set PYTHON:
#
#     sbatch jobs/single-node.sbatch CONFIG.toml --output DIR
#
# Two minutes before the time limit the run saves a checkpoint and exits with code 75.
# Submit the same command again to continue. Code 3 means that the run reached its limit without
# converging, so that a job with --dependency=afterok does not start; submitting it again changes nothing.
#
#SBATCH --job-name=hpcgaps
#SBATCH --nodes=1
#SBATCH --ntasks=8
#SBATCH --mem-per-cpu=2G
#SBATCH --time=01:00:00
#SBATCH --signal=USR1@120

# Outlive a cancellation's SIGTERM, so that the ranks can save a checkpoint.
trap : TERM

# --wait ends the job if one rank is killed; --kill-on-bad-exit could mask the exit code 75.
srun --wait=20 "${PYTHON:-python}" -m hpcgaps "$@"
