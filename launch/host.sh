#!/usr/bin/env bash
# What each host does, however it was provisioned. tpu.sh calls it over ssh.
#
#   host.sh setup ARCHIVE [EXTRA]   install the archived checkout, with a Python of its own
#   host.sh start ARGUMENT...       run `stagejax ARGUMENT...`, which outlives the ssh session
#   host.sh status                  print idle, running, or exited and the status
#   host.sh logs [TAIL_OPTION...]
#   host.sh stop                    have it save and exit; kill it after GRACE_SECONDS (120)
set -euo pipefail

root=$HOME/stagejax-host
mkdir -p "$root"

fail() {
  echo "$HOSTNAME: $1" >&2
  exit 2
}

# The job holds this lock for as long as it lives, so a reboot leaves nothing stale.
is_running() { ! flock --nonblock --shared "$root/lock" true; }

setup() {
  if is_running; then fail "a job is running on the installed code. Stop it first."; fi
  rm -rf "$root/source" "$root/venv"
  mkdir "$root/source"
  tar -xzf "$1" -C "$root/source"
  # The image's Python may be too old for JAX, but it can fetch uv, which brings another.
  PATH=$PATH:$root/uv/bin
  command -v uv >/dev/null || python3 -m pip install --quiet --target "$root/uv" uv
  uv venv --quiet --python 3.12 "$root/venv"
  uv pip install --quiet --python "$root/venv/bin/python" "$root/source[${2:-tpu}]"
  echo "$HOSTNAME: set up"
}

start() {
  [[ -x $root/venv/bin/stagejax ]] || fail "nothing is installed. Run setup first."
  local command
  command=$(printf ' %q' "$@")
  exec 9>"$root/lock"
  if ! flock --wait 1 9; then
    # gcloud repeats a command when its connection drops.
    [[ $(<"$root/command") == "$command" ]] || fail "another job is running. Stop it first."
    echo "$HOSTNAME: already running"
    return
  fi
  rm -f "$root/pid" "$root/status"
  echo "$command" >"$root/command"
  echo "== $(date -u +%FT%TZ) stagejax$command" >>"$root/log"
  cd "$root/source"
  # shellcheck disable=SC2016
  setsid bash -c '"$0/venv/bin/stagejax" "$@" & echo $! >"$0/pid"; wait $!; echo $? >"$0/status"' \
    "$root" "$@" </dev/null >>"$root/log" 2>&1 &
  until [[ -s $root/pid ]] || ! kill -0 $! 2>/dev/null; do sleep 0.1; done
  echo "$HOSTNAME: started"
}

status() {
  if is_running; then
    echo running
  elif [[ -s $root/status ]]; then
    echo "exited $(<"$root/status")"
  else
    echo idle
  fi
}

stop() {
  is_running || return 0
  kill -TERM "$(<"$root/pid")" 2>/dev/null || true
  flock --wait "${GRACE_SECONDS:-120}" --shared "$root/lock" true && return
  kill -KILL "$(<"$root/pid")" 2>/dev/null || true
  flock --wait 30 --shared "$root/lock" true || fail "the job does not end."
}

logs() {
  [[ -f $root/log ]] || fail "nothing has run yet."
  tail -n 40 "$@" "$root/log"
}

case ${1:-} in
  setup | start | status | stop | logs) "$@" ;;
  *) fail "usage: host.sh setup|start|status|logs|stop" ;;
esac
