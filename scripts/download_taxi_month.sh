#!/usr/bin/env bash
# Fetches one month of New York taxi trips, and the zone list, into the data folder.
#
#   download_taxi_month.sh YYYY-MM [yellow|green]
# shellcheck source=scripts/lib/common.sh
source "$(dirname "$(readlink -f "$0")")/lib/common.sh"
month=${1:-} fleet=${2:-yellow}
[[ $month =~ ^20[0-9]{2}-(0[1-9]|1[0-2])$ && $fleet =~ ^(yellow|green)$ ]] ||
  refuse "usage: download_taxi_month.sh YYYY-MM [yellow|green]"
require_program curl
folder=$(local_data_folder)
mkdir -p "$folder"

fetch() {
  local file=$folder/${1##*/} status
  [[ ! -s $file ]] || return 0
  # Bronze skips .part files, so it never sees half a download.
  if status=$(curl --fail --silent --show-error --location --retry 2 --write-out '%{http_code}' \
    --output "$file.part" "$TAXI_URL/$1"); then
    mv "$file.part" "$file"
    say "fetched $file"
    return
  fi
  rm -f "$file.part"
  [[ $status == 403 || $status == 404 ]] || exit 75
  say "error: ${1##*/} is not published; a month appears about two months after it ends"
  exit 4
}

fetch "trip-data/${fleet}_tripdata_$month.parquet"
fetch misc/taxi_zone_lookup.csv
