#!/usr/bin/env bash
# Runs on the cluster's primary node. $0 is the project's prefix on S3; then come the place for the output,
# the program and its arguments.
output=$1 program=$2
shift 2
work=$(mktemp -d) || exit 1
trap 'rm -rf "$work"' EXIT
{ aws s3 cp --only-show-errors "$0/bin/$program" "$work/$program" && chmod +x "$work/$program" && "$work/$program" "$@"; } >"$work/log" 2>&1
code=$?
echo "medallion exit code $code" >>"$work/log"
cat "$work/log"
aws s3 cp --only-show-errors "$work/log" "$output"
exit "$code"
