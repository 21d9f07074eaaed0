#!/usr/bin/env bash
# One run over several GPUs; or an array whose members share a sweep or `prepare`.
#
#   sbatch --nodes=2 --ntasks-per-node=4 --gpus-per-node=4 launch/slurm.sh train ARGUMENT...
#   sbatch --array=0-7 --gpus-per-node=1 launch/slurm.sh sweep ARGUMENT...
#
# A node's GPUs are divided among its tasks, unless you set JAX_LOCAL_DEVICE_IDS.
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

# Left alone, JAX gives each task that joins others one GPU, however many the node has.
# shellcheck disable=SC2317,SC2329
share_gpus() {
  local gpus=$SLURM_GPUS_ON_NODE most=1 count share first here ids='' id
  if [[ ${SLURM_GPUS_PER_TASK:-} ]]; then # then it sees only its own
    share=${SLURM_GPUS_PER_TASK##*:} first=0
  else
    # Such as 4(x2),3. The fullest node decides, since all tasks need as many devices.
    for count in ${SLURM_STEP_TASKS_PER_NODE//,/ }; do
      ((${count%%\(*} <= most)) || most=${count%%\(*}
    done
    share=$((gpus / most))
    ((share)) || fail "$most tasks cannot share $gpus GPUs. Ask for at most one task a GPU."
    first=$((SLURM_LOCALID * share))
    IFS=, read -r -a here <<<"$SLURM_GTIDS"
    ((SLURM_LOCALID || ${#here[@]} * share == gpus)) ||
      echo "slurm.sh: $HOSTNAME uses $((${#here[@]} * share)) of its $gpus GPUs." \
        "Give --ntasks-per-node a number that divides them." >&2
  fi
  for ((id = first; id < first + share; id++)); do ids+=,$id; done
  export JAX_LOCAL_DEVICE_IDS=${ids#,}
}

# shellcheck disable=SC2317,SC2329
task() {
  if ((SLURM_NTASKS > 1)); then
    set -- "$@" --distributed
    if ((${SLURM_GPUS_ON_NODE:-0})) && [[ -z ${JAX_LOCAL_DEVICE_IDS:-} ]]; then share_gpus; fi
  fi
  exec stagejax "$@"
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

# As text, since sbatch copies this script to the first node only.
srun --kill-on-bad-exit=1 bash -c "$(declare -f fail share_gpus task); task \"\$@\"" stagejax "$@" &
step=$!
# A signal ends `wait` early.
while kill -0 "$step" 2>/dev/null; do wait "$step" || true; done
status=0
wait "$step" || status=$?

if ((out_of_time && status != 0 && status != 2)) || { ((status > 128)) && preempted_unnoticed; }; then
  scontrol requeue "$job"
fi
exit "$status"
