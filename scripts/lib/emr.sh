# shellcheck shell=bash
# Submits a command to EMR and waits for it. EMR says only whether a job failed, so the launchers in
# scripts/aws end their output with the program's exit code, and it is read from there.

readonly PASSING_ERRORS='Throttl|TooManyRequests|Rate exceeded|InternalServer|InternalFailure|ServiceUnavailable|Could not connect|timeout|Connection was closed'

json_list() {
  local item separator=
  printf '['
  for item; do
    item=${item//\\/\\\\} item=${item//\"/\\\"} item=${item//$'\n'/\\n} item=${item//$'\t'/\\t} item=${item//$'\r'/\\r}
    printf '%s"%s"' "$separator" "$item"
    separator=,
  done
  printf ']'
}

json_text() {
  local list
  list=$(json_list "$1")
  printf '%s' "${list:1:-1}"
}

# Prints what an `aws` call that starts a job gives. A refusal that will pass exits 75, and any other 2.
submit() {
  local errors code=0
  { errors=$(aws "$@" --output text 2>&1 >&3) || code=$?; } 3>&1
  [[ -z $errors ]] || printf '%s\n' "$errors" >&2
  ((code != 0)) || return 0
  [[ $errors =~ $PASSING_ERRORS ]] || refuse "EMR did not take the job"
  say "EMR is busy or out of reach"
  exit 75
}

# Prints the last state, once it is a final one. The arguments are the `aws` call that gives the state.
await_end() {
  local state last='' misses=0
  while true; do
    if state=$(aws "$@" --output text); then
      misses=0
      [[ $state == "$last" ]] || say "state: $state"
      last=$state
      [[ ! $state =~ ^(SUCCESS|COMPLETED|FAILED|CANCELLED|INTERRUPTED)$ ]] || break
    elif ((++misses >= 10)); then
      state=UNKNOWN
      break
    fi
    sleep "$POLL_SECONDS"
  done
  printf '%s' "$state"
}

# conclude STATE OUTPUT
conclude() {
  local code
  printf '%s\n' "$2"
  code=$(sed -n 's/^medallion exit code \([0-9]\{1,3\}\)$/\1/p' <<<"$2" | tail -n 1)
  say "the job on EMR ended as $1${code:+, with exit code $code}"
  case $1 in
    SUCCESS | COMPLETED) exit 0 ;;
    # The machine went away under it.
    INTERRUPTED) exit 75 ;;
    # Unwatched, it could run for days. A second job beside it is safe.
    UNKNOWN)
      "${cancel[@]}" >/dev/null || say "it could not be cancelled, and may still be running"
      exit "${code:-75}"
      ;;
    *) exit "${code:-1}" ;;
  esac
}

# Waits for `await_end` in a way that SIGTERM can interrupt, and sets `state`.
watch_until_end() {
  local watcher
  exec 8< <(exec 9>&- && await_end "$@")
  watcher=$!
  trap 'kill "$watcher" 2>/dev/null; say "cancelling the job on EMR"; "${cancel[@]}" >/dev/null; exit 75' TERM
  read -r state <&8 || true
}

run_emr_serverless() {
  require_settings EMR_APPLICATION_ID EMR_ROLE_ARN
  require_program aws
  local home=s3://$BUCKET/$PREFIX application=(--application-id "$EMR_APPLICATION_ID") id state cancel stream
  # The work is in our program, so the JVM gets little and the rest of the driver's memory is overhead.
  local spark="--conf spark.driver.cores=$EMR_DRIVER_CORES --conf spark.driver.memory=1g"
  spark+=" --conf spark.driver.memoryOverhead=${EMR_DRIVER_MEMORY_GB}g"
  spark+=" --conf spark.emr-serverless.driver.disk=${EMR_DRIVER_DISK_GB}G"
  # Spark starts as many executors as the larger of these two says, and takes 0 only with dynamic allocation.
  spark+=" --conf spark.dynamicAllocation.enabled=true"
  spark+=" --conf spark.dynamicAllocation.initialExecutors=0 --conf spark.executor.instances=0"
  id=$(submit emr-serverless start-job-run "${application[@]}" --execution-role-arn "$EMR_ROLE_ARN" --name "medallion-$1" \
    --job-driver "{\"sparkSubmit\": {\"entryPoint\": $(json_text "$home/launchers/emr_serverless.py"),
      \"entryPointArguments\": $(json_list "$@"), \"sparkSubmitParameters\": $(json_text "$spark")}}" \
    --configuration-overrides "{\"monitoringConfiguration\": {\"s3MonitoringConfiguration\":
      {\"logUri\": $(json_text "$home/logs")}}}" \
    --execution-timeout-minutes $(((TIMEOUT_SECONDS + 59) / 60)) --query jobRunId) || exit
  say "job run $id"
  cancel=(aws emr-serverless cancel-job-run "${application[@]}" --job-run-id "$id")
  watch_until_end emr-serverless get-job-run "${application[@]}" --job-run-id "$id" --query jobRun.state
  stream=$home/logs/applications/$EMR_APPLICATION_ID/jobs/$id/SPARK_DRIVER/stdout.gz
  conclude "$state" "$(aws s3 cp "$stream" - | gunzip ||
    aws emr-serverless get-job-run "${application[@]}" --job-run-id "$id" --query jobRun.stateDetails --output text)"
}

run_emr_step() {
  require_settings EMR_CLUSTER_ID
  require_program aws
  local home=s3://$BUCKET/$PREFIX cluster=(--cluster-id "$EMR_CLUSTER_ID") id state cancel output
  output=$home/logs/steps/$(date -u +%Y%m%dT%H%M%SZ)-$$-$RANDOM.log
  # shellcheck disable=SC2016 # The cluster's shell expands these.
  local fetch_and_run='launcher=$(aws s3 cp "$0/launchers/emr_step.sh" -) && exec bash -c "$launcher" "$0" "$@"'
  id=$(submit emr add-steps "${cluster[@]}" --steps "[{\"Type\": \"CUSTOM_JAR\", \"Name\": $(json_text "medallion-$1"),
      \"ActionOnFailure\": \"CONTINUE\", \"Jar\": \"command-runner.jar\",
      \"Args\": $(json_list bash -c "$fetch_and_run" "$home" "$output" "$@")}]" \
    --query 'StepIds[0]') || exit
  say "step $id"
  cancel=(aws emr cancel-steps "${cluster[@]}" --step-ids "$id" --step-cancellation-option TERMINATE_PROCESS)
  watch_until_end emr describe-step "${cluster[@]}" --step-id "$id" --query Step.Status.State
  conclude "$state" "$(aws s3 cp "$output" - ||
    aws emr describe-step "${cluster[@]}" --step-id "$id" --query Step.Status --output text)"
}
