#!/usr/bin/env bash
# Several processes on this machine as one run. When one ends, the others do too.
#
#   launch/local.sh 2 train --config=demo --data shards --workdir run
#
# Process I gets GPU I, if there are GPUs. PORT (default: a random one) is the coordinator's, and
# GRACE_SECONDS (default 60) is how long the others get to end by themselves.
set -euo pipefail

if [[ $# -lt 2 || ! $1 =~ ^[1-9][0-9]*$ ]]; then
  echo "usage: $0 PROCESSES train|evaluate|sweep|reproduce|find-rate|bench ARGUMENT..." >&2
  exit 2
fi
count=$1
shift

# As JAX finds them: by Google's PCI ids, of which some are not TPUs. Tests set PCI_DEVICES.
has_tpu() {
  local device
  for device in "${PCI_DEVICES:-/sys/bus/pci/devices}"/*; do
    [[ -r $device/vendor && $(<"$device/vendor") == 0x1ae0 ]] || continue
    case $(<"$device/device") in 0x0027 | 0x0056 | 0x005e | 0x0062 | 0x0063 | 0x006f | 0x0076) return ;; esac
  done
  return 1
}

# JAX_LOCAL_DEVICE_IDS divides only GPUs.
if ((count > 1)) && [[ ${JAX_PLATFORMS:-tpu} == *tpu* ]] && has_tpu; then
  echo "local.sh: on a TPU each process would open every chip, and only one can. Run stagejax" \
    "itself, which uses them all; or set JAX_PLATFORMS=cpu." >&2
  exit 2
fi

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
