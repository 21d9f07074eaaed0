#!/usr/bin/env bash
# A Cloud TPU slice, from a checkout on your own machine. host.sh does the work on each host.
set -euo pipefail

usage() {
  cat >&2 <<'END'
usage: launch/tpu.sh [--dry-run] COMMAND

  create               queue for the slice, and wait for it
  setup                install this checkout on every host
  run ARGUMENT...      start `stagejax ARGUMENT...` on every host, and return
  resume ARGUMENT...   create, setup and run, again after each preemption, until it has finished
  status               each host's state
  logs [WORKER] [-f]   the end of a host's log; by default of every host's
  stop                 have the job save and exit
  delete               give the slice back

Set TPU_NAME and TPU_ZONE; to create, TPU_TYPE (such as v5litepod-16). Optional: TPU_PROJECT,
TPU_SPOT=1, TPU_RUNTIME, POLL_SECONDS (60), and TPU_FILES: your own files and folders to send
along, by relative paths with spaces between. --dry-run prints the gcloud commands instead.
END
  exit 2
}

fail() {
  echo "tpu.sh: $1" >&2
  exit 2
}

# For any POSIX shell; bash's %q is for bash alone.
quote() {
  local word line='' escaped="'\\''"
  for word; do
    [[ $word =~ ^[A-Za-z0-9_./:=,+@-]+$ ]] || word="'${word//\'/$escaped}'"
    line+=" $word"
  done
  printf '%s\n' "${line# }"
}

tpus() {
  set -- gcloud compute tpus "$@" "--zone=$TPU_ZONE" ${TPU_PROJECT:+"--project=$TPU_PROJECT"} --quiet
  if ((dry_run)); then quote "$@"; else "$@"; fi
}

on_hosts() { tpus tpu-vm ssh "$TPU_NAME" "--worker=${worker:-all}" "--command=$1"; }
host() { on_hosts "$(quote bash host.sh "$@")"; }
pause() { sleep "${POLL_SECONDS:-60}"; }

# Empty if there is no such request. Unlike describe, list then succeeds, so failing means a fault.
state() { tpus queued-resources list "--filter=name~/$TPU_NAME\$" '--format=value(state.state)'; }

# gcloud will not copy to several workers if ssh-agent holds keys and not its own. With an empty
# agent it goes on, and then stalls if the key has a passphrase. Either shows only on a paid slice.
require_key() {
  [[ $TPU_TYPE != *-[148] ]] || return 0 # one worker
  local key=$HOME/.ssh/google_compute_engine fingerprint held remedy
  remedy="ssh-add $key"
  fingerprint=$(ssh-keygen -lf "$key" 2>/dev/null) || remedy="ssh-keygen -t rsa -f $key && $remedy"
  read -r _ fingerprint _ <<<"$fingerprint"
  if held=$(ssh-add -l 2>/dev/null); then
    [[ $fingerprint && $held == *"$fingerprint"* ]] ||
      fail "gcloud cannot copy to several workers unless its key is in ssh-agent. Run: $remedy"
  elif [[ $fingerprint ]] && ! ssh-keygen -y -P '' -f "$key" &>/dev/null; then
    fail "gcloud's key has a passphrase, and is in no ssh-agent. Run: eval \"\$(ssh-agent)\"; $remedy"
  fi
}

failure() {
  tpus queued-resources describe "$TPU_NAME" '--format=value(state.failedData.error.message)'
}

report_cost() {
  local now until='until launch/tpu.sh delete.'
  now=$(state 2>/dev/null) || now=unknown
  case $now in
    '' | FAILED | SUSPENDED) echo "$TPU_NAME holds no slice, so it costs nothing." ;;
    ACTIVE) echo "$TPU_NAME is billed $until" ;;
    SUSPENDING | DELETING) echo "$TPU_NAME is being given back." ;;
    unknown) echo "gcloud does not answer, so $TPU_NAME may be billed $until" ;;
    *) echo "$TPU_NAME is still asked for. Once granted, it is billed $until" ;;
  esac >&2
}

request() {
  local runtime=${TPU_RUNTIME:-} spot=
  [[ ${TPU_TYPE:-} ]] || fail "set TPU_TYPE, such as v5litepod-16."
  [[ $runtime ]] || case $TPU_TYPE in
    v6e-*) runtime=v2-alpha-tpuv6e ;;
    v5p-*) runtime=v2-alpha-tpuv5 ;;
    v5litepod-*) runtime=v2-alpha-tpuv5-lite ;;
    v4-*) runtime=tpu-ubuntu2204-base ;;
    *) fail "no runtime is known for $TPU_TYPE. Set TPU_RUNTIME." ;;
  esac
  [[ ${TPU_SPOT:-0} == 0 ]] || spot=--spot
  ((dry_run)) || require_key
  tpus queued-resources create "$TPU_NAME" "--node-id=$TPU_NAME" \
    "--accelerator-type=$TPU_TYPE" "--runtime-version=$runtime" $spot
}

create() {
  if ((dry_run)); then
    request
    return
  fi
  local now before='' asked=0
  while true; do
    now=$(state)
    [[ $now == "$before" ]] || echo "$TPU_NAME: ${now:-not there}" >&2
    before=$now
    case $now in
      ACTIVE) return ;;
      FAILED)
        ((!asked)) || fail "the request has failed ($(failure)). The same command asks again."
        delete # an earlier request, which keeps the name taken
        ;;
      SUSPENDED) delete ;; # a preempted slice cannot be restarted, and its name stays taken
      '')
        request
        asked=1
        ;;
      *) pause ;;
    esac
  done
}

setup() {
  local archive=$scratch/stagejax.tar.gz
  COPYFILE_DISABLE=1 tar -czf "$archive" -C "$checkout" --exclude=__pycache__ \
    pyproject.toml README.md LICENSE stagejax configs ${files[@]+-C "$PWD" "${files[@]}"} &&
    tpus tpu-vm scp "$archive" "$checkout/launch/host.sh" "$TPU_NAME:" --worker=all &&
    host setup stagejax.tar.gz
}

run() {
  case $1 in train | evaluate | sweep | bench) set -- "$@" --distributed ;; esac
  host start "$@"
}

status() { on_hosts 'if [ -f host.sh ]; then bash host.sh status; else echo idle; fi'; }
stop() { host stop; }
delete() { tpus queued-resources delete "$TPU_NAME" --force; }

logs() {
  local worker=all
  if [[ ${1:-} =~ ^[0-9]+$ ]]; then
    worker=$1
    shift
  fi
  host logs "$@"
}

# Sets `outcome` to finished, refused, crashed or preempted. A dropped connection is none of them.
watch() {
  local now hosts
  while pause; do
    now=$(state) || continue
    outcome=preempted
    [[ $now == ACTIVE ]] || return 0
    hosts=$(status | grep -E '^(idle|running|exited)') || continue
    outcome=refused
    grep -qx 'exited 2' <<<"$hosts" && return
    outcome=crashed
    grep -qvxE 'running|exited 0' <<<"$hosts" && return
    outcome=finished
    grep -qx running <<<"$hosts" || return 0
  done
}

resume() {
  if ((dry_run)); then
    create && setup && run "$@"
    return
  fi
  local outcome crashes=0
  while ((crashes < 3)); do
    create
    outcome=crashed
    if [[ $(status) == *running* ]]; then
      run "$@" # refuses unless it is this very job
      watch
    elif setup && run "$@"; then
      watch
    fi
    echo "$TPU_NAME: $outcome" >&2
    case $outcome in
      finished | refused) break ;;
      preempted) crashes=0 ;;
      crashed)
        crashes=$((crashes + 1))
        stop || pause
        ;;
    esac
  done
  [[ $outcome == finished ]] || host logs >&2 || true
  case $outcome in finished) exit 0 ;; refused) exit 2 ;; *) exit 1 ;; esac
}

# However the script ends: a signal and a failing gcloud come through here too.
leave() {
  local status=$?
  rm -rf "$scratch"
  ((dry_run)) || case $command in
    create | resume) report_cost ;;
    setup | run | delete) ((status == 0)) || report_cost ;;
  esac
}

dry_run=0
if [[ ${1:-} == --dry-run ]]; then
  dry_run=1
  shift
fi
case ${1:-} in
  create | setup | status | stop | delete) (($# == 1)) || usage ;;
  run | resume) (($# > 1)) || usage ;;
  logs) ;;
  *) usage ;;
esac
[[ ${TPU_NAME:-} && ${TPU_ZONE:-} ]] || fail "set TPU_NAME and TPU_ZONE."
read -r -a files <<<"${TPU_FILES:-}"
for file in ${files[@]+"${files[@]}"}; do
  [[ -e $file && $file != [-/]* && /$file/ != */../* ]] ||
    fail "TPU_FILES has $file. Name files and folders that are below the working folder."
done
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
command=$1
trap leave EXIT
"$@"
