# shellcheck shell=bash
# use_venv NAME REQUIREMENTS: puts a Python environment first on PATH, making it when the requirements are new.
CACHE=${XDG_CACHE_HOME:-$HOME/.cache}/medallion-jobs

use_venv() {
  local folder=$CACHE/$1
  if ! cmp -s "$2" "$folder/requirements.txt"; then
    python3 -m venv "$folder"
    "$folder/bin/pip" install --quiet --disable-pip-version-check --requirement "$2"
    cp "$2" "$folder/requirements.txt"
  fi
  PATH=$folder/bin:$PATH
}
