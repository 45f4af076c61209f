#!/bin/bash
# One analysis for each configuration in a folder. Submit from an active environment, or set PYTHON:
#
#     sbatch --array=0-LAST jobs/array.sbatch CONFIGS OUTPUT [--set table.key=value ...]
#
# Task i runs the i-th CONFIGS/*.toml, sorted and counted from 0, into OUTPUT/<its name>.
# Two minutes before the time limit each run saves a checkpoint and exits with code 75.
# Submit the same command again to continue; finished runs are left alone. A task whose run
# reached its limit without converging ends with code 3, each time.
#
#SBATCH --job-name=hpcgaps
#SBATCH --nodes=1
#SBATCH --ntasks=4
#SBATCH --mem-per-cpu=2G
#SBATCH --time=01:00:00
#SBATCH --signal=USR1@120

refuse() {
    echo "$1" >&2
    exit 2
}

(($# >= 2)) || refuse "Usage: sbatch --array=0-LAST jobs/array.sbatch CONFIGS OUTPUT [options of hpcgaps]"
folder=$1 output=$2
shift 2

mapfile -d '' configs < <(find -L "$folder" -maxdepth 1 -name '[!.]*.toml' -print0 | LC_ALL=C sort -z)
count=${#configs[@]}
((count)) || refuse "$folder holds no *.toml."
((${SLURM_ARRAY_TASK_ID:-count} < count)) ||
    refuse "$folder holds $count configurations: submit with --array=0-$((count - 1))."
config=${configs[SLURM_ARRAY_TASK_ID]}

# Outlive a cancellation's SIGTERM, so that the ranks can save a checkpoint.
trap : TERM

# --wait ends the job if one rank is killed; --kill-on-bad-exit could mask the exit code 75.
srun --wait=20 "${PYTHON:-python}" -m hpcgaps "$config" --output "$output/$(basename "$config" .toml)" "$@"
