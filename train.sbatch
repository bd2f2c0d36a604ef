#!/usr/bin/env bash
# Trains, then evaluates. A job that is preempted or runs out of time goes back in the queue, and resumes.
#
#   sbatch train.sbatch runs/voc07 --config voc07_vgg16 --data VOCdevkit
#   sbatch --gpus-per-node=8 --cpus-per-task=32 train.sbatch runs/fast --config voc07_vgg16_8gpu --data VOCdevkit
#
# Submit it from the environment in which `oicr` is installed, with your cluster's --partition and --account.
# All nodes must see the workdir. One task drives all of a node's GPUs.
#SBATCH --job-name=oicr
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=1
#SBATCH --gpus-per-node=2
#SBATCH --cpus-per-task=8
#SBATCH --mem=48G
#SBATCH --time=08:00:00
#SBATCH --requeue
#SBATCH --signal=B:USR1@180
#SBATCH --open-mode=append
#SBATCH --output=oicr-%j.log
set -u
workdir=${1:?usage: sbatch train.sbatch WORKDIR --config NAME --data PATH ...}
shift

# Requeueing ends a job as cancelling does: srun tries to kill its tasks, and SLURM kills them KillWait seconds
# later. So the tasks are asked to save first, and the job is requeued only once they have ended.
cancelled=
out_of_time=
trap 'cancelled=1' TERM
trap 'out_of_time=1; scancel --signal=TERM "$SLURM_JOB_ID"' USR1 # this reaches the tasks, not srun or this shell

requeue() {
  [ -n "$cancelled" ] || scontrol requeue "$SLURM_JOB_ID"
  exit 143
}

step() {
  [ -z "$out_of_time$cancelled" ] || requeue

  # In the background, or the traps would wait for it. Some versions of srun do not inherit the CPU count.
  srun --cpus-per-task="$SLURM_CPUS_PER_TASK" --kill-on-bad-exit=1 oicr "$@" &
  local srun=$!
  while kill -0 "$srun" 2>/dev/null; do wait "$srun"; done # a signal ends `wait` early
  wait "$srun"
  local status=$?

  [ "$status" != 0 ] || return 0
  [ -z "$out_of_time" ] || requeue

  # Only the tasks get the SIGTERM that starts a preemption's grace time. They save, and end with 143.
  if [ "$status" = 143 ]; then
    sleep 2 # a cancellation's SIGTERM reaches this shell a moment after the tasks
    requeue
  fi
  exit "$status"
}

step train --workdir "$workdir" "$@"
step evaluate --ckpt "$workdir" --json "$workdir/eval.json" --report "$workdir/report"
