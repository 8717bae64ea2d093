#!/usr/bin/env bash
# Copies the project to s3://BUCKET/PREFIX. It never deletes anything there.
#
#   upload.sh [configs] [data] [programs]     (default: configs data)
#
# configs: the pipeline's folder, dq_rules and the EMR launchers. programs: the binaries, for EMR steps.
# shellcheck source=scripts/lib/common.sh
source "$(dirname "$(readlink -f "$0")")/lib/common.sh"
require_settings BUCKET
require_program aws

home=s3://$BUCKET/$PREFIX
copy() { aws s3 "$@" --only-show-errors "${UPLOAD_FLAGS[@]}"; }

(($#)) || set -- configs data
for what; do
  case $what in
    configs)
      folder=$(dirname "$(absolute "$PIPELINE")")
      # Not `sync`, which passes over an edit that keeps the size and has an older time.
      copy cp --recursive "$folder" "$home/config" --exclude '*' --include '*.yaml' --include '*.yml'
      [[ ! -d $folder/../dq_rules ]] || copy cp --recursive "$folder/../dq_rules" "$home/dq_rules"
      copy cp --recursive "$ROOT/scripts/aws" "$home/launchers" --exclude '*' --include 'emr_*'
      ;;
    data)
      folder=$(local_data_folder)
      [[ -d $folder ]] || refuse "there is no folder $folder; set DATA"
      [[ $DATA == *://* ]] || DATA=$(uploaded_data)
      copy sync "$folder" "$DATA" --exclude '*.part'
      ;;
    programs)
      # The one program goes by the name that it is called by.
      require_program medallion
      for name in bronze silver gold medallion; do
        copy cp "$(command -v medallion)" "$home/bin/$name"
      done
      ;;
    *) refuse "cannot upload $what; name configs, data or programs" ;;
  esac
  say "uploaded $what"
done
