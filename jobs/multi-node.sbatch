#!/bin/bash
# One long analysis on 64 ranks. Submit from an active environment, or set PYTHON:
#
#     sbatch jobs/multi-node.sbatch CONFIG.toml --output DIR
#
# Five minutes before each time limit the run saves a checkpoint and the job requeues itself,
# at most MAX_REQUEUES times (default 50). DIR must be on a file system that all nodes share.
# A run that reaches its limit without converging ends the job with code 3, and is not requeued.
#
#SBATCH --job-name=hpcgaps
#SBATCH --nodes=2
#SBATCH --ntasks=64
#SBATCH --mem-per-cpu=2G
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

if [[ " $* " == *" --overwrite "* ]]; then
    echo "--overwrite would discard the run at every requeue. Remove the output folder instead." >&2
    exit 2
fi

# Outlive a cancellation's SIGTERM, so that the ranks can save a checkpoint, but do not come back.
trap 'cancelled=1' TERM

# --wait ends the job if one rank is killed; --kill-on-bad-exit could mask the exit code 75.
srun --wait=20 "${PYTHON:-python}" -m hpcgaps "$@"
code=$?

if ((code == 75 && !cancelled && SLURM_RESTART_COUNT < ${MAX_REQUEUES:-50})); then
    echo "Requeueing job $SLURM_JOB_ID"
    scontrol requeue "$SLURM_JOB_ID"
elif ((code == 3)); then
    echo "Not requeueing job $SLURM_JOB_ID: more time would not help a run that has reached its limit"
fi
exit $code
