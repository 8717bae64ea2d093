# shellcheck shell=bash
# Reads the settings, in an environment as bare as cron's.

set -euo pipefail
ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
export HOME=${HOME:-$(getent passwd "$(id -u)" | cut -d: -f6)}
export PATH=$PATH:/usr/local/bin:/usr/bin:/bin:$HOME/.cargo/bin:$HOME/.local/bin

say() { printf '%s %s\n' "$(date -u +%FT%TZ)" "$*" >&2; }

refuse() {
  say "error: $*"
  exit 2
}

require_settings() {
  local name
  for name; do [[ -n ${!name} ]] || refuse "set $name in ${JOBS_SETTINGS:-$ROOT/scripts/settings.sh}"; done
}

require_program() {
  command -v "$1" >/dev/null || refuse "cannot find $1; install it, or add its folder to PATH in the settings"
}

# A folder made absolute; an s3:// prefix as it is.
absolute() {
  if [[ $1 == *://* || $1 == /* ]]; then printf '%s' "$1"; else printf '%s' "$ROOT/$1"; fi
}

# Where the named pipeline's own `data` points in config/, unless DATA is a folder.
local_data_folder() {
  if [[ -n $DATA && $DATA != *://* ]]; then absolute "$DATA"; else absolute "data/$(basename "$PIPELINE" .yaml)"; fi
}

require_bash() { "$BASH" -O extglob -n "$1" 2>/dev/null || refuse "$1 is not valid Bash"; }

# `set -e` would also stop at a last line such as `[ -d x ] && LAKE=x`, which is no mistake.
set +e
trap '[[ ${BASH_SOURCE[0]} == */lib/common.sh ]] || refuse "line $LINENO of ${BASH_SOURCE[0]} failed"' ERR
# shellcheck source=scripts/settings.sh
source "$ROOT/scripts/settings.sh"
require_bash "$ROOT/scripts/settings.sh"
if [[ -n ${JOBS_SETTINGS:-} ]]; then
  [[ -r $JOBS_SETTINGS ]] || refuse "cannot read JOBS_SETTINGS ($JOBS_SETTINGS)"
  # shellcheck source=/dev/null
  source "$JOBS_SETTINGS"
  require_bash "$JOBS_SETTINGS"
fi
trap - ERR
set -e
[[ -z $BIN_DIR ]] || PATH=$(absolute "$BIN_DIR"):$PATH

# Where upload.sh puts the data. It mirrors the project, so a pipeline's relative paths hold on S3 too.
uploaded_data() { printf '%s' "s3://$BUCKET/$PREFIX/data/$(basename "$PIPELINE" .yaml)"; }
