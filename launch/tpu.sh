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
TPU_SPOT=1, TPU_RUNTIME, POLL_SECONDS (60), TPU_VERSIONS: the file that keeps the libraries'
versions, and TPU_FILES: your own files and folders to send along, by relative paths with spaces
between. --dry-run prints the gcloud commands instead.
END
  exit 2
}

fail() {
  echo "tpu.sh: $1" >&2
  exit "${2:-2}"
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

# gcloud waits for every worker, and ssh by default for hours on one that has gone silent.
on_hosts() {
  tpus tpu-vm ssh "$TPU_NAME" "--worker=${worker:-all}" \
    --ssh-flag=-oConnectTimeout=20 --ssh-flag=-oServerAliveInterval=30 "--command=$1"
}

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

# Sets `now`. Giving up would leave the request to be granted with no job, so only the first poll
# may fail: there the cause is likelier a wrong zone or login, and somebody is watching.
poll() {
  until now=$(state); do
    ((answered)) || fail "gcloud cannot list the requests. Mend what it says above." 1
    echo "$TPU_NAME: no answer from gcloud; asking again" >&2
    pause
  done
  answered=1
}

create() {
  if ((dry_run)); then
    request
    return
  fi
  local now before='' asked=0 faults=0
  while true; do
    poll
    [[ $now == "$before" ]] || echo "$TPU_NAME: ${now:-not there}" >&2
    before=$now
    case $now in
      ACTIVE) return ;;
      FAILED)
        ((!asked)) || fail "the request has failed ($(failure)). The same command asks again."
        delete && continue # an earlier request, which keeps the name taken
        ;;
      SUSPENDED) delete && continue ;; # a preempted slice cannot restart, and keeps its name
      '')
        asked=1
        request && continue
        ;;
      *)
        faults=0
        pause
        continue
        ;;
    esac
    # Perhaps only the answer was lost. The next poll tells.
    ((++faults < 3)) || fail "gcloud has failed three times. Mend what it says above." 1
    pause
  done
}

# The file with the versions of the run that these arguments name, or else with the slice's. It is
# on this machine, which outlasts both the slice and this script.
versions_of() {
  local word previous='' workdir='' name=slice-$TPU_NAME sum
  for word; do
    [[ $previous != --workdir ]] || workdir=$word
    [[ $word != --workdir=* ]] || workdir=${word#*=}
    previous=$word
  done
  if [[ $workdir ]]; then
    workdir=${workdir%/}
    sum=$(cksum <<<"$workdir")
    name=${workdir##*/}
    name=run-${name//[^A-Za-z0-9._-]/_}-${sum%% *}
  fi
  echo "${TPU_VERSIONS:-${XDG_STATE_HOME:-$HOME/.local/state}/stagejax/versions/$name.txt}"
}

pack() {
  versions=$(versions_of "$@")
  ((dry_run)) || TPU_VERSIONS=$versions bash "$checkout/launch/host.sh" pack "$archive"
}

install() {
  tpus tpu-vm scp "$archive" "$checkout/launch/host.sh" "$TPU_NAME:" --worker=all &&
    host setup stagejax.tar.gz || return
  ((dry_run)) || [[ $versions == "$(versions_of)" ]] || cp "$versions" "$(versions_of)"
}

setup() {
  pack
  install
}

start() {
  case $1 in
    train | evaluate | sweep | reproduce | find-rate | bench) set -- "$@" --distributed ;;
  esac
  host start "$@"
}

# A run that begins here takes the slice's versions for its own, which a later `resume` installs.
run() {
  local installed own
  installed=$(versions_of)
  own=$(versions_of "$@")
  start "$@"
  if ((dry_run)) || [[ ! -f $installed ]]; then return; fi
  [[ -f $own ]] || cp "$installed" "$own"
  [[ $(<"$own") == "$(<"$installed")" ]] ||
    echo "tpu.sh: the slice has other versions than this run's in $own. resume installs those." >&2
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

# Sets `outcome` to finished, refused, crashed or preempted; or, after five polls that show no
# sound job, to broken if some hosts do not answer, and to silent if none does.
watch() {
  local now hosts whole missed=0
  while pause; do
    poll
    outcome=preempted
    [[ $now == ACTIVE ]] || return 0
    # gcloud fails if any worker does, and still prints what the others said.
    whole=1
    hosts=$(status) || whole=0
    hosts=$(grep -E '^(idle|running|exited)' <<<"$hosts") || whole=0
    outcome=refused
    grep -qx 'exited 2' <<<"$hosts" && return
    outcome=finished
    if grep -qx running <<<"$hosts"; then outcome=running; fi
    if grep -qvxE 'running|exited 0' <<<"$hosts"; then outcome=crashed; fi
    if [[ $outcome == running ]]; then
      missed=0 # JAX would have ended these hosts, had another died
    elif ((whole)); then
      return
    elif ((++missed == 5)); then
      if [[ $hosts ]]; then outcome=broken; else outcome=silent; fi
      return
    fi
  done
}

# Starts the job, or joins it if it is running, and sets `outcome`.
attempt() {
  local said
  if [[ $(status) == *running* ]]; then
    # By the hosts' words, since an unreachable worker's status can hide another's refusal.
    said=$(start "$@" 2>&1) || true
    echo "$said" >&2
    case $said in
      *'another job is running'*) exit 2 ;;
      *': already running'* | *': started'*) watch ;;
      *) outcome=silent ;;
    esac
  elif install && start "$@"; then
    watch
  elif status &>/dev/null; then
    outcome=crashed
  else
    watch
    case $outcome in finished | refused) outcome=crashed ;; esac # those are of an earlier job
  fi
}

resume() {
  pack "$@" # once, and before anything is billed
  if ((dry_run)); then
    create && install && start "$@"
    return
  fi
  local outcome crashes=0
  while ((crashes < 3)); do
    create
    attempt "$@"
    echo "$TPU_NAME: $outcome" >&2
    case $outcome in
      finished | refused) break ;;
      preempted) crashes=0 ;;
      crashed)
        crashes=$((crashes + 1))
        stop || pause
        ;;
      broken)
        # Nothing that must last is kept on a spot slice. Another kind may be hard to get back.
        if [[ ${TPU_SPOT:-0} == 0 ]] || ((++crashes == 3)); then
          fail "a worker does not answer, and the job does not run. Delete the slice, and resume." 1
        fi
        delete || pause
        ;;
      silent) fail "no worker answers over ssh, though the job may be running. Mend that, and resume." 1 ;;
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
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
archive=$scratch/stagejax.tar.gz
answered=0
command=$1
trap leave EXIT
"$@"
