# shellcheck shell=bash
# Runs one job: under a lock, with a log, retries, a timeout and the hooks.

# call_hook PROGRAM CODE
call_hook() {
  [[ -z $1 ]] || (cd "$ROOT" && "$1" "$job" "$2" "$log") 9>&- || say "the hook $1 failed"
}

# Wrong settings, and a log that cannot be written, must ring too.
job=$(basename "$(readlink -f "$0")" .sh) && job=${job#run_} log=/dev/null
trap 'call_hook "${ON_FAILURE:-}" "$?"' EXIT

# shellcheck source=scripts/lib/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"
# shellcheck source=scripts/lib/emr.sh
source "$ROOT/scripts/lib/emr.sh"

readonly SAFE_TO_RETRY=75 TIMED_OUT=124
# How long a job has to stop by itself. Cancelling one on EMR takes a few calls.
readonly GRACE_SECONDS=60

run_local() {
  # Binutils has a `gold` too, so ours is the one beside `medallion`.
  [[ -z $BIN_DIR || -x $(absolute "$BIN_DIR")/medallion ]] || say "warning: BIN_DIR ($BIN_DIR) has no medallion, so PATH is tried"
  require_program medallion
  exec "$(dirname "$(command -v medallion)")/$1" "${@:2}"
}

run_container() {
  require_program "${CONTAINER_ENGINE[0]}"
  local flags=(--rm --read-only --user "$(id -u):$(id -g)") name folder file
  # By name only, so that no credential shows in the list of processes.
  for name in $(compgen -e); do [[ $name != AWS_* && $name != MEDALLION_* ]] || flags+=(--env "$name"); done
  for folder in "${MOUNTS[@]}"; do flags+=(--volume "$(absolute "$folder"):$(absolute "$folder")"); done
  # The container's user has no home, so the files that hold a profile or a token are named to it.
  local -A files=(
    [AWS_CONFIG_FILE]=${AWS_CONFIG_FILE:-${AWS_PROFILE:+$HOME/.aws/config}}
    [AWS_SHARED_CREDENTIALS_FILE]=${AWS_SHARED_CREDENTIALS_FILE:-${AWS_PROFILE:+$HOME/.aws/credentials}}
    [AWS_WEB_IDENTITY_TOKEN_FILE]=${AWS_WEB_IDENTITY_TOKEN_FILE:-}
    [AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE]=${AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE:-}
  )
  for name in "${!files[@]}"; do
    file=${files[$name]}
    [[ ! -f $file ]] || flags+=(--volume "$file:$file:ro" --env "$name=$file")
  done
  exec "${CONTAINER_ENGINE[@]}" run "${flags[@]}" "${CONTAINER_FLAGS[@]}" "$IMAGE" "$@"
}

# Adds the settings to the array `command`.
add_settings() {
  local pipeline data lake pair
  pipeline=$(absolute "$PIPELINE") data=${DATA:+$(absolute "$DATA")} lake=${LAKE:+$(absolute "$LAKE")}
  if [[ $RUN_ON == emr-* ]]; then
    require_settings BUCKET
    [[ $pipeline == *://* ]] || pipeline=s3://$BUCKET/$PREFIX/config/$(basename "$pipeline")
    [[ $data == *://* ]] || data=$(uploaded_data)
    [[ -z $lake || $lake == *://* ]] || refuse "a job on EMR cannot reach LAKE=$LAKE; give an s3:// prefix, or none"
  fi
  command+=("$pipeline" ${data:+--data "$data"} ${lake:+--lake "$lake"} ${CLUSTER:+--cluster "$CLUSTER"})
  for pair in "${VARS[@]}"; do command+=(--var "$pair"); done
  if [[ $job == maintain ]]; then add_process_flags "${FLAGS[@]}"; else command+=("${FLAGS[@]}"); fi
}

# Leaves out the flags that only a loading job takes.
add_process_flags() {
  local flag
  for flag; do
    [[ $flag =~ ^--(json|force|full-refresh|take-over|skip-bad-files|drop-missing|fail-on-warning)$ ]] || command+=("$flag")
  done
}

# stop_after SECONDS PID. It ends with the process, so that it never signals a later owner of that number.
stop_after() {
  exec 9>&-
  trap - EXIT
  local due=$((SECONDS + $1)) signal
  for signal in TERM KILL; do
    while ((SECONDS < due)); do
      kill -0 "$2" 2>/dev/null || return 0
      sleep 1 >/dev/null 2>&1
    done
    kill "-$signal" "$2" 2>/dev/null || return 0
    due=$((SECONDS + GRACE_SECONDS))
  done
}

# Runs a command, passes SIGTERM on to it, and waits until it has ended.
patiently() {
  local child code=0
  "$@" &
  child=$!
  ((TIMEOUT_SECONDS == 0)) || stop_after $((deadline - SECONDS)) "$child" >/dev/null 2>&1 &
  trap 'is_stopping=true; kill -TERM "$child" 2>/dev/null || true' TERM INT
  wait "$child" || code=$?
  if $is_stopping; then
    wait "$child" 2>/dev/null || true
    code=$SAFE_TO_RETRY
  elif ((code != 0 && TIMEOUT_SECONDS > 0 && SECONDS >= deadline)); then
    say "$job was stopped, as it took over $TIMEOUT_SECONDS s"
    code=$TIMED_OUT
  fi
  return "$code"
}

attempts() {
  local attempt code pause=$RETRY_WAIT_SECONDS deadline=$((SECONDS + TIMEOUT_SECONDS))
  for ((attempt = 0; ; attempt++)); do
    code=0
    say "starting $job on $RUN_ON"
    patiently "run_${RUN_ON//-/_}" "${command[@]}" || code=$?
    if ((code != SAFE_TO_RETRY || attempt >= RETRIES)) || $is_stopping; then break; fi
    say "$job ended with $code; trying again in $pause s"
    patiently sleep "$pause" || { code=$? && break; }
    pause=$((pause * 2))
  done
  say "$job ended with exit code $code"
  return "$code"
}

# The lock's file holds the time at which it was taken.
take_lock() {
  local since
  exec 9>>"$1"
  if flock --nonblock 9; then
    date +%s >"$1"
    return
  fi
  since=$(<"$1")
  say "another job of $name is still running, so $job does not start" 2>>"$log"
  if [[ $since =~ ^[0-9]+$ ]] && (($(date +%s) - since >= LOCK_ALERT_SECONDS)); then
    say "it has held the lock since $(date -u -d "@$since" +%FT%TZ)" 2>>"$log"
  else
    trap - EXIT
  fi
  cat "$log" >&2
  exit "$SAFE_TO_RETRY"
}

# run_job bronze|silver|gold|all|maintain [FLAGS...]
run_job() {
  # Not local, as the trap outlives this function.
  job=$1
  local command=("$1") is_stopping=false code=0 logs name setting
  shift
  [[ $job != all ]] || command=(medallion run)
  [[ $job != maintain ]] || command=(medallion maintain)
  for setting in RETRIES RETRY_WAIT_SECONDS TIMEOUT_SECONDS LOCK_ALERT_SECONDS; do
    [[ ${!setting} =~ ^(0|[1-9][0-9]*)$ ]] || refuse "$setting must be a whole number"
  done
  [[ $RUN_ON =~ ^(local|container|emr-serverless|emr-step)$ ]] ||
    refuse "RUN_ON is $RUN_ON; use local, container, emr-serverless or emr-step"
  add_settings
  command+=("$@")

  logs=$(absolute "$LOG_DIR") name=$(basename "$PIPELINE" .yaml)
  mkdir -p "$logs" || refuse "cannot make the folder $logs; set LOG_DIR"
  log=$logs/$name-$job-$(date -u +%Y%m%dT%H%M%SZ)-$$.log
  require_program flock
  take_lock "$logs/$name.lock"
  find "$logs" -maxdepth 1 -name '*Z-[0-9]*.log' -mtime "+$KEEP_LOGS_DAYS" -delete

  # Cron mails any output, so off a terminal only a failure is shown.
  if [[ -t 1 ]]; then
    attempts > >(trap '' INT; tee "$log" 9>&-) 2>&1 || code=$?
  else
    attempts >"$log" 2>&1 || code=$?
    ((code == 0)) || tail -n 40 "$log" >&2
  fi
  exec 9>&-
  ((code == 0)) || exit "$code"
  trap - EXIT
  call_hook "$ON_SUCCESS" 0
}
