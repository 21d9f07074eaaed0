#!/usr/bin/env bash
# What each host does, however it was provisioned: tpu.sh calls it over ssh, and a Compute Engine
# VM from its startup script. The first command is for your own machine, in a checkout.
#
#   host.sh pack ARCHIVE [EXTRA]         archive the checkout, TPU_FILES and the versions to install
#   host.sh setup ARCHIVE [EXTRA]        install it, with a Python of its own
#   host.sh start ARGUMENT...            run `stagejax ARGUMENT...`, which outlives the ssh session
#   host.sh resume ARCHIVE ARGUMENT...   setup and start, again after a crash, and wait for the end
#   host.sh status                       print idle, running, or exited and the status
#   host.sh logs [TAIL_OPTION...]
#   host.sh stop                         have it save and exit; kill it after GRACE_SECONDS (120)
#
# pack keeps the versions in TPU_VERSIONS (default: beside the archive). The others keep everything
# in HOST_FOLDER (default: ~/stagejax-host).
set -euo pipefail

[[ ${HOME:-} ]] || export HOME=~ # a startup script has none
root=${HOST_FOLDER:-$HOME/stagejax-host}
python=3.12
pinned=stagejax-versions.txt
commits=stagejax-commits.sh

fail() {
  echo "$HOSTNAME: $1" >&2
  exit 2
}

# The job holds this lock for as long as it lives, so a reboot leaves nothing stale.
is_running() { ! flock --nonblock --shared "$root/lock" true; }

# The machine's Python may be too old for JAX, but it can fetch uv, which brings another.
find_uv() {
  PATH=$PATH:$1/bin
  command -v uv >/dev/null || python3 -m pip install --quiet --target "$1" uv ||
    fail "uv is missing, and pip could not fetch it. Install uv, or python3-pip."
}

# Leaves the versions in the file $1, and asks an index only if they were for other requirements.
resolve() {
  local versions=$1 extra=$2 purpose
  purpose="# For stagejax[$extra], Python $python, pyproject.toml $(cksum <"$checkout/pyproject.toml")"
  if [[ -f $versions ]] && grep -qxF "$purpose" "$versions"; then
    echo "keeping the versions in $versions. Delete it to get the newest." >&2
    return
  fi
  find_uv "$scratch/uv"
  # uv keeps each version in its output file that the requirements still allow.
  [[ ! -f $versions ]] || cp "$versions" "$scratch/resolved"
  uv pip compile --quiet --no-header --no-annotate --python-version "$python" \
    --python-platform x86_64-manylinux_2_35 --extra "$extra" --output-file "$scratch/resolved" \
    "$checkout/pyproject.toml" >/dev/null ||
    fail "uv found no versions to install, for the reason above. Check the network and pyproject.toml."
  mkdir -p "$(dirname "$versions")"
  printf '%s\n' "$purpose" "$(<"$scratch/resolved")" >"$versions.partial"
  mv "$versions.partial" "$versions"
  echo "resolved the versions into $versions" >&2
}

# Prints nothing outside a repository.
commit_of() {
  local commit
  commit=$(git -C "$1" rev-parse --verify HEAD 2>/dev/null) || return 0
  [[ -z $(git -C "$1" --no-optional-locks status --porcelain --untracked-files=no) ]] || commit+=-dirty
  echo "$commit"
}

pack() {
  local extra=${2:-tpu} versions=${TPU_VERSIONS:-${1%.tar.gz}.versions.txt} files file
  checkout=$(cd "$(dirname "$0")/.." && pwd)
  [[ -d $checkout/stagejax && -f $checkout/pyproject.toml ]] ||
    fail "this copy of host.sh is in no checkout. Pack with a checkout's launch/host.sh."
  read -r -a files <<<"${TPU_FILES:-}"
  for file in ${files[@]+"${files[@]}"}; do
    [[ -e $file && $file != [-/]* && /$file/ != */../* ]] ||
      fail "TPU_FILES has $file. Name files and folders that are below the working folder."
  done
  scratch=$(mktemp -d)
  trap 'rm -rf "$scratch"' EXIT
  resolve "$versions" "$extra"
  cp "$versions" "$scratch/$pinned"
  # For the run's provenance, as a host gets no repository.
  echo "export STAGEJAX_COMMIT=$(commit_of "$checkout") STAGEJAX_USER_COMMIT=$(commit_of .)" \
    >"$scratch/$commits"
  COPYFILE_DISABLE=1 tar -czf "$1" --exclude=__pycache__ -C "$scratch" "$pinned" "$commits" \
    -C "$checkout" pyproject.toml README.md LICENSE stagejax configs launch/host.sh launch/Dockerfile \
    ${files[@]+-C "$PWD" "${files[@]}"}
}

setup() {
  local extra=${2:-} versions=$root/source/$pinned
  if is_running; then fail "a job is running on the installed code. Stop it first."; fi
  rm -rf "$root/installed" "$root/source" "$root/venv"
  mkdir "$root/source"
  tar -xzf "$1" -C "$root/source"
  if [[ ! -f $versions ]]; then
    echo "$HOSTNAME: $1 is not from host.sh pack, so it gets the newest versions" >&2
    : >"$versions"
  fi
  if [[ -z $extra && $(<"$versions") =~ stagejax\[([a-z]+)\] ]]; then extra=${BASH_REMATCH[1]}; fi
  find_uv "$root/uv"
  uv venv --quiet --python "$python" "$root/venv"
  # From there, since uv splits the path of constraints at spaces.
  (cd "$root/source" && uv pip install --quiet --python "$root/venv/bin/python" \
    --constraint "$pinned" "$root/source[${extra:-tpu}]")
  cksum <"$1" >"$root/installed"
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
  rm -f "$root/pid" "$root/status" "$root/stopped"
  echo "$command" >"$root/command"
  echo "== $(date -u +%FT%TZ) stagejax$command" >>"$root/log"
  cd "$root/source"
  # shellcheck disable=SC1090
  [[ ! -f $commits ]] || source "./$commits"
  # A TPU's driver locks memory, and a startup script lacks a login's limits.
  ulimit -l unlimited 2>/dev/null || true
  # shellcheck disable=SC2016
  setsid bash -c '"$0/venv/bin/stagejax" "$@" & echo $! >"$0/pid"; wait $!; echo $? >"$0/status"' \
    "$root" "$@" </dev/null >>"$root/log" 2>&1 &
  until [[ -s $root/pid ]] || ! kill -0 $! 2>/dev/null; do sleep 0.1; done
  echo "$HOSTNAME: started"
}

resume() {
  local archive=$1 crashes ended
  shift
  # A VM that was only restarted still has it, and the files that the job left.
  [[ -f $root/installed && $(<"$root/installed") == "$(cksum <"$archive")" ]] || setup "$archive"
  for crashes in 1 2 3; do
    (start "$@") # in a subshell, so that only the job keeps the lock
    flock --shared "$root/lock" true
    ended=$(status)
    echo "$HOSTNAME: $ended"
    case $ended in
      'exited 0') return ;;
      'exited 2') logs -n 20 >&2 && exit 2 ;;
      'exited 143') exit 143 ;;
    esac
    # Longer than JAX's heartbeat, so that the other hosts have ended too.
    [[ -e $root/stopped ]] || ((crashes == 3)) || sleep "${RETRY_SECONDS:-120}"
    [[ ! -e $root/stopped ]] || exit 143
  done
  logs -n 20 >&2
  exit 1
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
  : >"$root/stopped"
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

usage() { fail "usage: host.sh pack|setup|start|resume|status|logs|stop. Its first lines say more."; }

case ${1:-} in
  pack | setup) (($# == 2 || $# == 3)) || usage ;;
  resume) (($# > 2)) || usage ;;
  start | status | stop | logs) ;;
  *) usage ;;
esac
if [[ $1 == setup || $1 == resume ]]; then
  [[ -f $2 ]] || fail "there is no archive $2. Make one with host.sh pack, and copy it here."
fi
[[ $root == /* ]] || fail "HOST_FOLDER is $root. Give an absolute path."
[[ $1 == pack ]] || mkdir -p "$root"
"$@"
