#!/bin/sh
# Runs a restore or a drill as a Slurm array, one shard for each task. See ../shards.md.
#
#   export RESTIC_REPOSITORY=s3:s3.amazonaws.com/backups RESTIC_PASSWORD_FILE=~/.restic-password
#   sbatch --array=1-8 restore.sbatch restore latest --target /shared/restored
#
# Submit it from a directory that all nodes share. The job directory is made there, unless
# RESTIC_RUSH_JOB_DIR names another. restic-rush must be on the PATH of every node.
#
#SBATCH --job-name=restic-rush
#SBATCH --array=1-8
#SBATCH --cpus-per-task=2
#SBATCH --mem=2G
#SBATCH --requeue
#SBATCH --open-mode=append

restic-rush "$@" --shard auto --job-dir "${RESTIC_RUSH_JOB_DIR:-$SLURM_SUBMIT_DIR/restic-rush-job-$SLURM_ARRAY_JOB_ID}"
status=$?

# Slurm queues a task again if its node fails or it is preempted, but not if its program is killed.
if [ "$status" -eq 137 ] && [ "${SLURM_RESTART_COUNT:-0}" -lt 3 ]; then
	scontrol requeue "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID" && sleep 60 # Slurm ends this attempt.
fi
exit "$status"
