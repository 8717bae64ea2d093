#!/usr/bin/env bash
# Copies the project to s3://BUCKET/PREFIX. It never deletes anything there.
#
#   upload.sh [configs] [data] [programs]     (default: configs data)
#
# configs: the pipeline's folder with its fix sheets, dq_rules and the EMR launchers. programs: the binaries, for EMR steps.
# shellcheck source=scripts/lib/common.sh
source "$(dirname "$(readlink -f "$0")")/lib/common.sh"
require_settings BUCKET
require_program aws

home=s3://$BUCKET/$PREFIX
copy() { aws s3 "$@" --only-show-errors "${UPLOAD_FLAGS[@]}"; }

# `sync` passes over a correction that keeps the size and has an older time, as one that is moved into place has.
# Nothing sets back a file's status time, so those that changed since the last upload are copied outright.
sync_data() {
  local mark file
  mark=$(absolute "$LOG_DIR")/uploaded-$(printf '%s %s' "$1" "$DATA" | cksum | cut -d' ' -f1)
  mkdir -p "$(dirname "$mark")"
  touch "$mark.next"
  if [[ -e $mark ]]; then
    while IFS= read -r -d '' file; do
      copy cp "$1/$file" "${DATA%/}/$file" </dev/null
    done < <(find -L "$1" -type f ! -name '*.part' -cnewer "$mark" -printf '%P\0')
    copy sync "$1" "$DATA" --exclude '*.part'
  else
    copy cp --recursive "$1" "$DATA" --exclude '*.part'
  fi
  mv "$mark.next" "$mark"
}

(($#)) || set -- configs data
for what; do
  case $what in
    configs)
      folder=$(dirname "$(absolute "$PIPELINE")")
      # Not `sync`, which passes over an edit that keeps the size and has an older time.
      copy cp --recursive "$folder" "$home/config" --exclude '*' --include '*.yaml' --include '*.yml' --include '*.csv'
      [[ ! -d $folder/../dq_rules ]] || copy cp --recursive "$folder/../dq_rules" "$home/dq_rules"
      copy cp --recursive "$ROOT/scripts/aws" "$home/launchers" --exclude '*' --include 'emr_*'
      ;;
    data)
      folder=$(local_data_folder)
      [[ -d $folder ]] || refuse "there is no folder $folder; set DATA"
      [[ $DATA == *://* ]] || DATA=$(uploaded_data)
      sync_data "$folder"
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
