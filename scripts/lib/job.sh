# shellcheck shell=bash
# Runs one job: under a lock, with a log, retries and the failure hook.

# shellcheck source=scripts/lib/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"
# shellcheck source=scripts/lib/emr.sh
source "$ROOT/scripts/lib/emr.sh"

readonly SAFE_TO_RETRY=75

run_local() {
  # Binutils has a `gold` too, so ours is the one beside `medallion`.
  require_program medallion
  exec "$(dirname "$(command -v medallion)")/$1" "${@:2}"
}

run_container() {
  require_program "${CONTAINER_ENGINE[0]}"
  local flags=(--rm --read-only --user "$(id -u):$(id -g)") name folder
  # By name only, so that no credential shows in the list of processes.
  for name in $(compgen -e); do [[ $name != AWS_* && $name != MEDALLION_* ]] || flags+=(--env "$name"); done
  for folder in "${MOUNTS[@]}"; do flags+=(--volume "$(absolute "$folder"):$(absolute "$folder")"); done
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
  command+=("${FLAGS[@]}")
}

# Runs a command, passes SIGTERM on to it, and waits until it has ended.
patiently() {
  local child code=0
  "$@" &
  child=$!
  trap 'is_stopping=true; kill -TERM "$child" 2>/dev/null || true' TERM INT
  wait "$child" || code=$?
  if $is_stopping; then
    wait "$child" 2>/dev/null || true
    code=$SAFE_TO_RETRY
  fi
  return "$code"
}

attempts() {
  local attempt code pause=$RETRY_WAIT_SECONDS
  for ((attempt = 0; ; attempt++)); do
    code=0
    say "starting $job on $RUN_ON"
    patiently "run_${RUN_ON//-/_}" "${command[@]}" || code=$?
    if ((code != SAFE_TO_RETRY || attempt >= RETRIES)) || $is_stopping; then break; fi
    say "$job ended with $code; trying again in $pause s"
    patiently sleep "$pause" || break
    pause=$((pause * 2))
  done
  say "$job ended with exit code $code"
  return "$code"
}

# run_job bronze|silver|gold|all [FLAGS...]
run_job() {
  local job=$1 command=("$1") is_stopping=false code=0 logs name log
  shift
  [[ $job != all ]] || command=(medallion run)
  [[ $RUN_ON =~ ^(local|container|emr-serverless|emr-step)$ ]] ||
    refuse "RUN_ON is $RUN_ON; use local, container, emr-serverless or emr-step"
  add_settings
  command+=("$@")

  logs=$(absolute "$LOG_DIR") name=$(basename "$PIPELINE" .yaml)
  log=$logs/$name-$job-$(date -u +%Y%m%dT%H%M%SZ)-$$.log
  mkdir -p "$logs"
  require_program flock
  exec 9>"$logs/$name.lock"
  if ! flock --nonblock 9; then
    say "another job of $name is still running, so $job does not start" 2>>"$log"
    cat "$log" >&2
    exit "$SAFE_TO_RETRY"
  fi
  find "$logs" -maxdepth 1 -name '*Z-[0-9]*.log' -mtime "+$KEEP_LOGS_DAYS" -delete

  # Cron mails any output, so off a terminal only a failure is shown.
  if [[ -t 1 ]]; then
    attempts > >(trap '' INT; tee "$log" 9>&-) 2>&1 || code=$?
  else
    attempts >"$log" 2>&1 || code=$?
    ((code == 0)) || tail -n 40 "$log" >&2
  fi
  exec 9>&-
  if ((code != 0)) && [[ -n $ON_FAILURE ]]; then
    (cd "$ROOT" && "$ON_FAILURE" "$job" "$code" "$log") || say "the failure hook $ON_FAILURE failed too"
  fi
  exit "$code"
}
