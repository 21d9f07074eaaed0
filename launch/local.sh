#!/usr/bin/env bash
# Several processes on this machine as one run. When one ends, the others do too.
#
#   launch/local.sh 2 train --config=demo --data shards --workdir run
#
# Process I gets GPU I, if there are GPUs. PORT (default: a random one) is the coordinator's, and
# GRACE_SECONDS (default 60) is how long the others get to end by themselves.
set -euo pipefail

if [[ $# -lt 2 || ! $1 =~ ^[1-9][0-9]*$ ]]; then
  echo "usage: $0 PROCESSES train|evaluate|sweep ARGUMENT..." >&2
  exit 2
fi
count=$1
shift
port=${PORT:-$((20000 + RANDOM % 10000))} # below those that the kernel hands out

pids=()
signal_all() {
  for pid in ${pids[@]+"${pids[@]}"}; do kill "-$1" "$pid" 2>/dev/null || true; done
}
trap 'signal_all TERM' TERM INT HUP

for ((id = 0; id < count; id++)); do
  JAX_LOCAL_DEVICE_IDS=$id stagejax "$@" \
    --coordinator "127.0.0.1:$port" --num-processes "$count" --process-id "$id" &
  pids[id]=$!
done

# Polled, since the bash of macOS has no `wait -n`.
status=0
deadline=
while ((${#pids[@]})); do
  for id in "${!pids[@]}"; do
    kill -0 "${pids[id]}" 2>/dev/null && continue
    ended=0
    wait "${pids[id]}" || ended=$?
    unset "pids[id]"
    if ((ended && !status)); then
      status=$ended
      deadline=$((SECONDS + ${GRACE_SECONDS:-60}))
      # With 2 and 143 the processes have agreed to stop, and are saying why.
      ((ended == 2 || ended == 143)) || signal_all TERM
    fi
  done
  if [[ $deadline ]] && ((SECONDS > deadline)); then signal_all KILL; fi
  sleep 0.2 || true
done
exit "$status"
