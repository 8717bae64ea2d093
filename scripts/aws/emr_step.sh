#!/usr/bin/env bash
# Runs on the cluster's primary node. $0 is the project's prefix on S3; then come the place for the output,
# the program and its arguments.
output=$1 program=$2
shift 2
work=$(mktemp -d) || exit 1
trap 'rm -rf "$work"' EXIT

# The output is encrypted as the job's own objects are.
encryption=() previous=
for argument; do
  [[ $argument != --*=* ]] || previous=${argument%%=*} argument=${argument#*=}
  case $previous in
    --sse) encryption+=(--sse "$argument") ;;
    --sse-kms-key-id) encryption+=(--sse aws:kms --sse-kms-key-id "$argument") ;;
  esac
  previous=$argument
done

# EMR cancels a step by signalling this process alone.
{ aws s3 cp --only-show-errors "$0/bin/$program" "$work/$program" && chmod +x "$work/$program" && exec "$work/$program" "$@"; } >"$work/log" 2>&1 &
child=$! is_cancelled=false
trap 'is_cancelled=true; kill -TERM "$child" 2>/dev/null' TERM INT
wait "$child"
code=$?
if $is_cancelled; then
  wait "$child"
  code=75
fi

echo "medallion exit code $code" >>"$work/log"
cat "$work/log"
aws s3 cp --only-show-errors "${encryption[@]}" "$work/log" "$output"
exit "$code"
