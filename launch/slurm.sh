#!/usr/bin/env bash
# One run over several GPUs, a task for each; or an array whose members share a sweep or `prepare`.
#
#   sbatch --nodes=2 --ntasks-per-node=4 --gpus-per-node=4 launch/slurm.sh train ARGUMENT...
#   sbatch --array=0-7 --gpus-per-node=1 launch/slurm.sh sweep ARGUMENT...
#
# Not --gpus-per-task: JAX takes a node's GPU number SLURM_LOCALID, so a task must see them all.
# Five minutes before the time limit, or when preempted, the job saves and is queued again.
#SBATCH --job-name=stagejax
#SBATCH --requeue
#SBATCH --signal=B:USR1@300
#SBATCH --open-mode=append
set -euo pipefail

fail() {
  echo "slurm.sh: $1" >&2
  exit 2
}

# A preemption's grace time begins with SIGTERM to the tasks alone. Slurm before 24.05 takes a job
# that then exits for one that has ended by itself; later ones apply the site's PreemptMode.
preempted_unnoticed() {
  local about
  [[ $(scontrol --version) =~ ([0-9]+)\.([0-9]+) ]] || return 1
  ((BASH_REMATCH[1] * 100 + 10#${BASH_REMATCH[2]} < 2405)) || return 1
  about=$(scontrol show job "$job") || return 1
  [[ $about == *JobState=RUNNING* && $about == *PreemptTime=* && $about != *PreemptTime=None* ]]
}

[[ $# -gt 0 && ${SLURM_JOB_ID:-} ]] || fail "usage: sbatch OPTION... launch/slurm.sh ARGUMENT..."
job=$SLURM_JOB_ID
if [[ ${SLURM_ARRAY_TASK_ID:-} ]]; then
  # One member's plain id is also the array's, and would stand for all of them.
  job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
  [[ $1 == sweep || $1 == prepare ]] || fail "an array can share sweep or prepare, not $1."
  first=${SLURM_ARRAY_TASK_MIN:?}
  ((SLURM_ARRAY_TASK_MAX - first + 1 == SLURM_ARRAY_TASK_COUNT)) ||
    fail "give --array a range without gaps. What is finished is skipped anyway."
  set -- "$@" "--shard=$((SLURM_ARRAY_TASK_ID - first))/$SLURM_ARRAY_TASK_COUNT"
fi
# Some releases of srun do not inherit it.
[[ -z ${SLURM_CPUS_PER_TASK:-} ]] || export SRUN_CPUS_PER_TASK=$SLURM_CPUS_PER_TASK

# Through scancel, which reaches the tasks: srun itself answers SIGTERM by killing them.
out_of_time=0
trap 'out_of_time=1; scancel --signal=TERM "$job" || true' USR1
# When Slurm ends the job it signals the tasks too. The script must last until they have saved.
trap : TERM

# shellcheck disable=SC2016
srun --kill-on-bad-exit=1 bash -c \
  'if ((SLURM_NTASKS > 1)); then set -- "$@" --distributed; fi; exec stagejax "$@"' stagejax "$@" &
step=$!
# A signal ends `wait` early.
while kill -0 "$step" 2>/dev/null; do wait "$step" || true; done
status=0
wait "$step" || status=$?

if ((out_of_time && status != 0 && status != 2)) || { ((status > 128)) && preempted_unnoticed; }; then
  scontrol requeue "$job"
fi
exit "$status"
